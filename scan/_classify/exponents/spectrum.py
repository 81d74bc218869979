"""The largest Lyapunov exponents, and the Kaplan-Yorke dimension."""

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.engine.ends import Ends
from scan._classify.exponents.growth import growth_rates
from scan._classify.outcomes import Regime, Variable


class Spectrum:
    """A probe. Like `lyapunov`, it describes the survivors."""

    def __init__(self, count: int, unit: str) -> None:
        self._count, real = count, np.dtype(np.float64)
        self.variables = {
            "spectrum": Variable(real, np.nan, {"long_name": f"Lyapunov exponent (per {unit})"}, count),
            "kaplan_yorke": Variable(real, np.nan, {"long_name": "Kaplan-Yorke dimension"}),
        }

    def __call__(self, ends: Ends) -> dict[str, Array]:
        program, motion, weight = ends.launcher.program, ends.resting.motion, ends.resting.weight
        present = weight != 0
        held = sum(
            present[[row for row in total if row < program.active]].any(axis=0) for total in program.totals
        )
        dimensions = np.where(present[[*program.remembered]].any(axis=0), np.inf, present.sum(axis=0) - held)
        rates = growth_rates(ends, weight, self._count, dimensions)
        bereft = ~present.any(axis=0) & (motion == Regime.EQUILIBRIUM)
        rates[bereft, 0] = ends.values["lyapunov"][bereft]
        # Along a cycle or a torus nothing grows, and the sign of an error must not decide a dimension.
        neutral = (motion == Regime.QUASIPERIODIC) * (1 if program.kind.yearly else 2)
        neutral = neutral + (motion == Regime.CYCLE) * (not program.kind.yearly)
        rates = _with_zeros(rates, neutral * (not program.has_clock))
        dimension = np.where(bereft | (motion == Regime.EQUILIBRIUM), 0, kaplan_yorke(rates, dimensions))
        return {"spectrum": rates, "kaplan_yorke": np.where(motion == Regime.UNRESOLVED, np.nan, dimension)}


def _with_zeros(rates: Array, neutral: Array) -> Array:
    """The first `neutral` rates become 0. Their error was the next one's too, since volumes are exact."""
    place = np.arange(rates.shape[1])
    zero = (place < neutral[:, None]) & np.isfinite(rates)
    error = np.where(zero, rates, 0).sum(axis=1, keepdims=True)
    following = (place == neutral[:, None]) & zero.any(axis=1, keepdims=True)
    rates = np.where(zero, 0, np.where(following, np.minimum(rates + error, 0), rates))
    return -np.sort(-rates, axis=1)


def kaplan_yorke(rates: Array, dimensions: Array) -> Array:
    """NaN where the sum of all the `rates` that are known is not yet negative, and there are more."""
    sums = np.cumsum(rates, axis=1)
    whole, rows = (sums >= 0).sum(axis=1), np.arange(len(rates))
    before = np.pad(sums, [(0, 0), (1, 0)])[rows, whole]
    following = np.pad(rates, [(0, 0), (0, 1)], constant_values=np.nan)[rows, whole]
    return np.where((whole > 0) & (whole >= dimensions), whole, whole + before / -following)
