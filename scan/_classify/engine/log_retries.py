"""Second attempts with other states stored as logarithms, so that no user has to know which should be."""

from collections.abc import Iterator

import numpy as np

from gpu_kernels.arrays import Booleans, Values
from scan._classify.engine.retries import Classify, overwrite
from scan._classify.outcomes import Reason, Regime
from scan._classify.stages.results import SUNK
from scan._codegen.structure.positivity import Logging, has_logged_classes, loggings, with_logs
from scan._model.system import Points, System

_CURED_BY_LOGS = (Reason.UNDERFLOW, Reason.ROUNDING, Reason.TOO_STIFF)


def retry_in_logs(system: System, points: Points, values: Values, classify: Classify) -> None:
    """Runs points again with logarithms where a plain state underflowed, and may have set the label."""
    # On a confirmed stable orbit a zero attracts, so it is no accident.
    stable_orbit = (values["period"] > 0) & (values["lyapunov"] < 0)
    underflowed = values[SUNK] & ~stable_orbit[:, None]
    stuck = np.isin(values["reason"], _CURED_BY_LOGS)
    if not (stuck.any() or underflowed.any()):
        return
    for logging, suits in suited_loggings(system, points):
        [chosen] = (suits & (stuck | underflowed[:, [*logging.states]].any(axis=1))).nonzero()
        if not len(chosen):
            continue
        again = classify(logging.system, points.take(chosen))
        # Logarithms can make it worse: they cannot follow a state that really does reach zero.
        worse = np.isin(again["regime"], (Regime.DIVERGENT, Regime.INVALID))
        worse |= (again["reason"] == Reason.TOO_STIFF) & ~stuck[chosen]
        torus = values["regime"][chosen] == Regime.QUASIPERIODIC  # of a lone year class
        worse |= torus & (again["regime"] == Regime.UNRESOLVED)
        overwrite(values, chosen, again, ~worse)


def retry_without_logs(system: System, points: Points, values: Values, classify: Classify) -> None:
    """Runs the unsettled points of a yearly model with age classes again, with no logarithms.

    A class that is empty in some years settles as a plain number, but its logarithm never does.
    """
    [chosen] = np.isin(values["reason"], (Reason.STILL_SETTLING, Reason.HETEROCLINIC)).nonzero()
    if len(chosen) and system.kind.yearly and has_logged_classes(system):
        again = classify(with_logs(system, frozenset()), points.take(chosen))
        confirmed = (again["period"] > 0) & (again["lyapunov"] < 0) & (again["reason"] == Reason.NONE)
        overwrite(values, chosen, again, confirmed | (again["regime"] == Regime.QUASIPERIODIC))


def suited_loggings(system: System, points: Points) -> Iterator[tuple[Logging, Booleans]]:
    """Each way to store more states as logarithms, with the points for which it is the first that suits."""
    left = points.valid.copy()
    for logging in loggings(system):
        suits = left & logging.suits(points)
        yield logging, suits
        left = left & ~suits
