"""What outlives an extinction. The regime says only `extinction`, and the other results describe the rest."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scan._classify.outcomes import Regime, shown_class

MOTION_VARIABLES = ("reason", "period", "peaks", "lyapunov", "elapsed")

# The least growth of the tangent on which the rules name chaos. A torus stays far below it.
_LEAST_LOG_GROWTH = 20


def motion_of(results: Mapping[str, NDArray[Any]], yearly: bool) -> NDArray[Any]:
    """The index into `CLASS_NAMES` of what the living do, from those `MOTION_VARIABLES` that a scan has."""
    period, reason = results["period"], results.get("reason", 0)
    exponent = results.get("lyapunov", np.nan)
    oscillates = period > 1
    if not yearly:  # a flow's simplest cycle has period 1 too, and an exponent of exactly zero
        oscillates |= results["peaks"] > 0 if "peaks" in results else exponent == 0
    with np.errstate(invalid="ignore"):
        chaotic = exponent * results.get("elapsed", np.inf) >= _LEAST_LOG_GROWTH
    motion = np.select(
        [reason > 0, oscillates, period == 1, chaotic, np.isfinite(exponent)],
        [Regime.UNRESOLVED, Regime.CYCLE, Regime.EQUILIBRIUM, Regime.CHAOS, Regime.QUASIPERIODIC],
        Regime.UNRESOLVED,
    )
    return np.asarray(shown_class(motion, reason))
