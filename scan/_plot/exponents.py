"""The colour scale of Lyapunov exponents: white at zero, and each sign fitted by itself.

Negative exponents span orders of magnitude, and plunge without bound near superstable orbits. So their half
of the scale is cut near their quartiles, and each piece gets an equal range of colour. A piece spans at least
a factor of two, or a difference of a few percent would look like a change of regime.
"""

from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import FuncNorm, LinearSegmentedColormap, Normalize

from gpu_kernels.arrays import Floats

_QUANTILES = (0.02, 0.25, 0.5, 0.75)  # of the negative exponents, below each tick
_LEAST_RATIO = 2  # of one negative tick to the next

# Several hues on the negative side, which tell more levels apart than one can.
_NEGATIVE_COLOURS = ("#081d58", "#253494", "#225ea8", "#1d91c0", "#41b6c4", "#7fcdbb", "#c7e9d4", "#f7f7f7")
COLOURS = LinearSegmentedColormap.from_list(
    "exponents",
    [*_NEGATIVE_COLOURS, *colormaps["RdBu_r"](np.linspace(0.5, 1, len(_NEGATIVE_COLOURS))[1:])],
    255,
)


def exponent_norm(finite: Floats, chaos: Floats, noise: float) -> tuple[Normalize, tuple[float, ...]]:
    """Return the colour scale and its ticks, between which it is linear.

    `finite` holds all finite exponents, and `chaos` those of chaotic points. Differences below `noise` get
    no colours of their own.
    """
    negative = _negative_ticks(finite[finite < -noise], noise)
    positive = chaos if chaos.size else finite[finite > noise]
    if positive.size:
        high = _rounded(max(np.quantile(positive, 0.99), noise))
    else:
        high = _rounded(-negative[0] if negative else noise or 1)
    negative = negative or [-high]
    values = np.array([*negative, 0, high / 2, high])
    places = np.append(np.linspace(0, 0.5, len(negative) + 1), [0.75, 1])
    norm = FuncNorm(
        (partial(_piecewise_linear, values, places), partial(_piecewise_linear, places, values)),
        values[0],
        high,
    )
    return norm, tuple(values.tolist())


def _negative_ticks(exponents: Floats, noise: float) -> list[float]:
    ticks: list[float] = []
    for level in map(_rounded, np.quantile(exponents, _QUANTILES) if exponents.size else ()):
        if not ticks or ticks[-1] <= min(_LEAST_RATIO * level, level - noise):
            ticks.append(level)
    return ticks


def _rounded(value: Any) -> float:
    return float(f"{value:.2g}")


def _piecewise_linear(knots: Floats, levels: Floats, x: Any) -> Any:
    """Interpolate linearly, and extrapolate at the mean slope."""
    beyond = (x - np.clip(x, knots[0], knots[-1])) * (np.ptp(levels) / np.ptp(knots))
    return beyond + np.interp(x, knots, levels)
