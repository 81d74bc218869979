"""The largest Lyapunov exponents, and the Kaplan-Yorke dimension."""

import numpy as np

from gpu_kernels.arrays import Floats, Integers, Values
from scan._classify.engine.probes import FinishedRuns
from scan._classify.exponents.lyapunov import lyapunov_exponents
from scan._classify.outcomes import Regime, ResultVariable


class SpectrumProbe:
    """Gives `spectrum` and `kaplan_yorke`. Like `lyapunov`, they describe the survivors."""

    def __init__(self, count: int, unit: str) -> None:
        self._count, real = count, np.dtype(np.float64)
        self.variables = {
            "spectrum": ResultVariable(real, np.nan, {"long_name": f"Lyapunov exponent (per {unit})"}, count),
            "kaplan_yorke": ResultVariable(real, np.nan, {"long_name": "Kaplan-Yorke dimension"}),
        }

    def __call__(self, ends: FinishedRuns) -> Values:
        program, motion, weight = ends.launcher.program, ends.end_state.motion, ends.end_state.weight
        present = weight != 0
        conserved = sum(
            present[[row for row in total if row < program.active]].any(axis=0) for total in program.totals
        )
        has_history = present[[*program.remembered]].any(axis=0)
        dimensions = np.where(has_history, np.inf, present.sum(axis=0) - conserved)
        rates = lyapunov_exponents(ends, weight, self._count, dimensions)
        all_extinct = ~present.any(axis=0) & (motion == Regime.EQUILIBRIUM)
        rates[all_extinct, 0] = ends.values["lyapunov"][all_extinct]
        # Along a cycle or a torus nothing grows, and the sign of an error must not decide a dimension.
        neutral = np.zeros(len(ends), int)
        if not program.has_clock:
            along_the_flow = 0 if program.kind.yearly else 1
            neutral[motion == Regime.CYCLE] = along_the_flow
            neutral[motion == Regime.QUASIPERIODIC] = along_the_flow + 1
        rates = _with_zeros(rates, neutral)
        dimension = np.where(motion == Regime.EQUILIBRIUM, 0, kaplan_yorke(rates, dimensions))
        return {"spectrum": rates, "kaplan_yorke": np.where(motion == Regime.UNRESOLVED, np.nan, dimension)}


def _with_zeros(rates: Floats, neutral: Integers) -> Floats:
    """Sets the first `neutral` rates to 0. The next one takes their error, since the sum is accurate."""
    place = np.arange(rates.shape[1])
    zero = (place < neutral[:, None]) & np.isfinite(rates)
    error = np.where(zero, rates, 0).sum(axis=1, keepdims=True)
    following = (place == neutral[:, None]) & zero.any(axis=1, keepdims=True)
    rates = np.where(zero, 0, np.where(following, np.minimum(rates + error, 0), rates))
    return -np.sort(-rates, axis=1)


def kaplan_yorke(rates: Floats, dimensions: Floats) -> Floats:
    """The Kaplan-Yorke dimension from (points, count) falling exponents, out of `dimensions` in all.

    It is NaN where the known exponents do not yet sum to less than zero, and there are more.
    """
    sums = np.cumsum(rates, axis=1)
    whole, rows = (sums >= 0).sum(axis=1), np.arange(len(rates))
    before = np.pad(sums, [(0, 0), (1, 0)])[rows, whole]
    following = np.pad(rates, [(0, 0), (0, 1)], constant_values=np.nan)[rows, whole]
    interpolated: Floats = whole + before / -following
    return np.where((whole > 0) & (whole >= dimensions), whole, interpolated)
