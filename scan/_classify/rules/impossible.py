"""The last check on every verdict, whichever rule gave it: what repels is no attractor."""

from scan._classify.outcomes import Reason
from scan._classify.results import Decided
from scan._classify.trends import Gauge
from scan._classify.undecided import Undecided
from scan._integrate.columns import pick, where
from scan._integrate.evidence import Window

_REPELLING = 1  # a log growth over a window, beyond what rounding and the steps can add


def withdraw_repelling(gauge: Gauge, points: Undecided, decided: Decided, window: Window) -> None:
    """An equilibrium or cycle with a positive exponent. Only a start from nothing may stay on one."""
    (chosen, verdicts), tolerances = decided, gauge.tolerances
    span = pick(window.span, chosen) if gauge.program.uneven else window.span
    allowed = _REPELLING + (tolerances.neutral + tolerances.drift) * window.length
    if not len(false := where((verdicts.period > 0) & (verdicts.exponent * span > allowed))):
        return
    false = false[~pick(points.trends.absent[: gauge.active], pick(chosen, false)).all(axis=0)]
    sunk = (abs(pick(verdicts.low[: gauge.active], false)) < tolerances.tiny).any(axis=0)
    verdicts.withdraw(false[sunk], Reason.UNDERFLOW)
    verdicts.withdraw(false[~sunk], Reason.ROUNDING)
