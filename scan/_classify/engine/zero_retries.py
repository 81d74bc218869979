"""Second attempts in a form that copes better with zero, so that no user has to know which form that is."""

from collections.abc import Iterable, Iterator

import numpy as np

from gpu_kernels.arrays import Booleans, Values
from scan._classify.engine.retries import Classify, overwrite
from scan._classify.outcomes import Reason, Regime
from scan._classify.stages.results import SUNK
from scan._codegen.structure.positivity import (
    Reformulation,
    has_logged_classes,
    logged_behind_plain,
    logged_differences,
    loggings,
    with_logs,
)
from scan._codegen.transforms.absorption import absorptions
from scan._codegen.transforms.accumulators import accumulator_loggings
from scan._model.system import Points, System

# In the order in which they are tried, each with whether it is on trial.
LOGGINGS = [(on_trial, forms) for on_trial in (False, True) for forms in (loggings, accumulator_loggings)]

_CURED_BY_LOGS = (Reason.UNDERFLOW, Reason.ROUNDING, Reason.TOO_STIFF)
_CURED_BY_TIME = (Reason.EXPONENT_UNCERTAIN, Reason.HETEROCLINIC, Reason.STILL_SETTLING)
_TOO_FAST = (Reason.TOO_STIFF, Reason.STEP_TOO_LONG)
_DEEP_TROUGH = 1e-12  # of the peak


def retry_with_absorption(system: System, points: Points, values: Values, classify: Classify) -> None:
    """Runs failed points again where a state may have reached zero in a finite time, and gone past it."""
    failed = (values["regime"] == Regime.DIVERGENT) | np.isin(values["reason"], _CURED_BY_LOGS)
    for form, suits in suited(absorptions(system) if failed.any() else (), points):
        [chosen] = (suits & failed).nonzero()
        if len(chosen):
            again = classify(form.system, points.take(chosen))
            cured = (again["regime"] != Regime.DIVERGENT) & (again["reason"] != Reason.TOO_STIFF)
            overwrite(values, chosen, again, cured)


def retry_in_logs(
    system: System, points: Points, values: Values, classify: Classify, classify_longer: Classify | None
) -> None:
    """Runs points again with logarithms where a plain state underflowed, and may have set the label.

    Accumulators are logged only if that is still so without them, since each costs one more state. Outbreaks
    are then centuries apart, so what is left undecided goes to `classify_longer`. Last come the states that
    the equations do not show to be positive.
    """
    for on_trial, forms in LOGGINGS:
        # On a confirmed stable orbit a zero attracts, so it is no accident.
        stable_orbit = (values["period"] > 0) & (values["lyapunov"] < 0)
        underflowed = values[SUNK] & ~stable_orbit[:, None]
        stuck = np.isin(values["reason"], _CURED_BY_LOGS)
        # Steps can carry a tiny state through zero, and from there to infinity.
        doubtful = stuck | ((values["regime"] == Regime.DIVERGENT) & system.kind.has_rates)
        if on_trial:  # which is in vain for a state that does change sign, so it takes a clear underflow
            doubtful = values["reason"] == Reason.UNDERFLOW
            underflowed &= (values["extinct"] == 0)[:, None]
        doubtful = doubtful | _is_blurred_by_troughs(values)
        if not (doubtful.any() or underflowed.any()):
            return
        for form, suits in suited(forms(system, on_trial), points):
            [chosen] = (suits & (doubtful | underflowed[:, [*form.states]].any(axis=1))).nonzero()
            if not len(chosen):
                continue
            started = form.started(points.take(chosen))
            again = classify(form.system, started)
            [undecided] = np.isin(again["reason"], _CURED_BY_TIME).nonzero()
            if forms is accumulator_loggings and classify_longer and len(undecided):
                longer = classify_longer(form.system, started.take(undecided))
                overwrite(again, undecided, longer, longer["regime"] != Regime.DIVERGENT)
            # Logarithms can make it worse: they cannot follow a state that really does reach zero.
            worse = np.isin(again["regime"], (Regime.DIVERGENT, Regime.INVALID))
            worse |= np.isin(again["reason"], _TOO_FAST) & (on_trial | ~stuck[chosen])
            # On a torus with empty year classes, their logarithms never settle.
            torus = values["regime"][chosen] == Regime.QUASIPERIODIC
            worse |= torus & (again["regime"] == Regime.UNRESOLVED)
            # What hides a state's sign is a difference, and rounding can make that zero for good.
            worse |= on_trial & (again["regime"] == Regime.EXTINCTION)
            overwrite(values, chosen, again, ~worse)


def _is_blurred_by_troughs(values: Values) -> Booleans:
    """A plain tangent shrinks and grows with each deep trough, which can hide a small exponent."""
    blurred = np.zeros(len(values["reason"]), bool)
    [uncertain] = (values["reason"] == Reason.EXPONENT_UNCERTAIN).nonzero()
    for name in (name.removeprefix("min_") for name in values if name.startswith("min_")):
        low, high = values[f"min_{name}"][uncertain], values[f"max_{name}"][uncertain]
        blurred[uncertain] |= (low > 0) & (low < _DEEP_TROUGH * high)
    return blurred


def retry_without_logs(system: System, points: Points, values: Values, classify: Classify) -> None:
    """Runs the unsettled points of a yearly model with age classes again, with no logarithms.

    A class that is empty in some years settles as a plain number, but its logarithm never does. And where
    it is computed from plain numbers, only a plain tangent tells an extinction from their rounding.
    """
    doubtful = values["reason"] == Reason.UNDERFLOW
    if logged_differences(system):  # which may rest on its own rounding error
        doubtful |= values["regime"] == Regime.EQUILIBRIUM
    [chosen] = doubtful.nonzero()
    if len(chosen) and logged_behind_plain(system):
        again = classify(with_logs(system, frozenset()), points.take(chosen))
        overwrite(values, chosen, again, again["regime"] == Regime.EXTINCTION)
    [chosen] = np.isin(values["reason"], (Reason.STILL_SETTLING, Reason.HETEROCLINIC)).nonzero()
    if len(chosen) and system.kind.yearly and has_logged_classes(system):
        again = classify(with_logs(system, frozenset()), points.take(chosen))
        confirmed = (again["period"] > 0) & (again["lyapunov"] < 0) & (again["reason"] == Reason.NONE)
        overwrite(values, chosen, again, confirmed | (again["regime"] == Regime.QUASIPERIODIC))


def suited(forms: Iterable[Reformulation], points: Points) -> Iterator[tuple[Reformulation, Booleans]]:
    """Each of the forms, with the points for which it is the first that suits."""
    left = points.valid.copy()
    for form in forms:
        suits = left & form.suits(points)
        yield form, suits
        left = left & ~suits
