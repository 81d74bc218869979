"""Second attempts with other states logged, so that no user has to know which should be."""

from collections.abc import Callable, Iterator

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.engine.retries import Values, overwrite
from scan._classify.outcomes import Reason, Regime
from scan._classify.stages.results import SUNK
from scan._codegen.structure.positivity import Logging, has_logged_classes, loggings, with_logs
from scan._model.system import Points, System

Classify = Callable[[System, Points], Values]

_CURED_BY_LOGS = (Reason.UNDERFLOW, Reason.ROUNDING, Reason.TOO_STIFF)


def retry_in_logs(system: System, points: Points, values: Values, classify: Classify) -> None:
    """Where a plain state sank out of range, and that may have decided the label."""
    exact = (values["period"] > 0) & (values["lyapunov"] < 0)  # zero attracts there, so it is no accident
    sunk = values[SUNK] & ~exact[:, None]
    stuck = np.isin(values["reason"], _CURED_BY_LOGS)
    if not (stuck.any() or sunk.any()):
        return
    for logging, suits in suited_loggings(system, points):
        [chosen] = (suits & (stuck | sunk[:, [*logging.states]].any(axis=1))).nonzero()
        if len(chosen):
            again = classify(logging.system, points.take(chosen))
            # Unless logarithms made it worse: they cannot follow a state that really does reach zero.
            worse = np.isin(again["regime"], (Regime.DIVERGENT, Regime.INVALID))
            worse |= (again["reason"] == Reason.TOO_STIFF) & ~stuck[chosen]
            torus = values["regime"][chosen] == Regime.QUASIPERIODIC  # of a lone year class
            overwrite(values, chosen, again, ~(worse | (torus & (again["regime"] == Regime.UNRESOLVED))))


def retry_without_logs(system: System, points: Points, values: Values, classify: Classify) -> None:
    """An age class that is empty in some years has a logarithm that never settles. As a number it does."""
    [chosen] = np.isin(values["reason"], (Reason.STILL_SETTLING, Reason.HETEROCLINIC)).nonzero()
    if len(chosen) and system.kind.yearly and has_logged_classes(system):
        again = classify(with_logs(system, frozenset()), points.take(chosen))
        confirmed = (again["period"] > 0) & (again["lyapunov"] < 0) & (again["reason"] == Reason.NONE)
        overwrite(values, chosen, again, confirmed | (again["regime"] == Regime.QUASIPERIODIC))


def suited_loggings(system: System, points: Points) -> Iterator[tuple[Logging, Array]]:
    """Each way to log more states, and the points for which it is the fullest that will do."""
    left = points.valid.copy()
    for logging in loggings(system):
        suits = left & logging.suits(points)
        yield logging, suits
        left = left & ~suits
