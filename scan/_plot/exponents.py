"""The colour scale of Lyapunov exponents: white at zero, and each sign fitted by itself.

Negative exponents plunge without bound near superstable orbits, and elsewhere may differ by a few percent.
So their half of the scale is cut at their quartiles, and each piece gets an equal range of colour.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import FuncNorm, LinearSegmentedColormap, Normalize

from gpu_kernels.arrays import Floats

_QUANTILES = (0.02, 0.25, 0.5, 0.75, 0.98)  # of the negative exponents, below each tick
_LEAST_TICK_GAP = 0.01  # of an exponent's size: ticks are no closer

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
    levels = [0.0]
    for level in np.quantile(exponents, _QUANTILES)[::-1].tolist() if exponents.size else ():
        if levels[-1] - level > max(noise, -_LEAST_TICK_GAP * level):
            levels.append(level)
    # Exponents that run on to zero need no tick just short of it.
    if len(levels) > 2 and levels[1] > levels[2] / 3:
        del levels[1]
    gaps = -np.diff([*levels, -np.inf])
    room = np.minimum(gaps[:-1], gaps[1:]).tolist()
    decimals = [-math.floor(math.log10(gap / 3)) for gap in room]
    return [round(level, digits) for level, digits in zip(levels[1:], decimals, strict=True)][::-1]


def _rounded(value: Any) -> float:
    return float(f"{value:.2g}")


def _piecewise_linear(knots: Floats, levels: Floats, x: Any) -> Any:
    """Interpolate linearly, and extrapolate at the mean slope."""
    beyond = (x - np.clip(x, knots[0], knots[-1])) * (np.ptp(levels) / np.ptp(knots))
    return beyond + np.interp(x, knots, levels)
