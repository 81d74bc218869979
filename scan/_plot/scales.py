"""Fields that hold numbers: their colour scales."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Literal

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, LogNorm, Normalize
from numpy.typing import NDArray

from gpu_kernels.arrays import Booleans, Floats
from scan._errors import InputError
from scan._plot.colouring import read_colors
from scan._plot.exponents import COLOURS, exponent_norm
from scan._plot.view import View
from scan._store.selection import require

_EXPONENT_NOISE = 20  # over max_time: a few times the least exponent that a run can tell from zero
_ROUNDING: dict[Any, float] = {64: 1e-6, 32: 1e-4}  # relative, by precision
_NOISE_PER_AMPLITUDE = 1e-3

Extend = Literal["neither", "min", "max", "both"]  # the ends of a colour bar that some values lie beyond


@dataclass(frozen=True)
class Style:
    """The options of `scan.plot` that decide how a field looks."""

    detail: bool = True
    legend: bool = True
    limits: tuple[float, float] | None = None
    log: bool = False
    cmap: str | Colormap | None = None
    colors: Mapping[Any, Any] | None = None

    @property
    def changed(self) -> set[str]:
        """The names of the options that differ from their defaults."""
        values = ((each.name, getattr(self, each.name), each.default) for each in fields(self))
        return {
            name for name, value, usual in values if (value is not None if usual is None else value != usual)
        }

    def __post_init__(self) -> None:
        read_colors(self.colors)
        if isinstance(self.cmap, str):
            require(self.cmap, list(colormaps), "colour map")
        elif not isinstance(self.cmap, Colormap | None):
            raise InputError(
                f"cmap must be a matplotlib Colormap or its name, not {type(self.cmap).__name__}"
            )
        if self.limits is None:
            return
        numbers = np.array(self.limits, object).ndim == 1 and all(
            isinstance(end, Real) or getattr(end, "ndim", None) == 0 for end in self.limits
        )
        if not (numbers and len(self.limits) == 2 and -np.inf < self.limits[0] < self.limits[1] < np.inf):
            raise InputError(f"limits must be two finite numbers, the lower first, not {self.limits}")
        if self.log and self.limits[0] <= 0:
            raise InputError("the limits of a logarithmic scale must be positive")


@dataclass(frozen=True)
class Scale:
    """A field of numbers with its colour scale."""

    norm: Normalize
    cmap: Colormap
    values: Floats  # with infinities brought to just beyond the limits, NaN for gaps
    extend: Extend
    ticks: tuple[float, ...] = ()  # if the usual ones will not do

    @property
    def log(self) -> bool:
        return isinstance(self.norm, LogNorm)


def is_growth_rate(field: str) -> bool:
    """Whether the field is a Lyapunov exponent or an invasion rate, whose sign matters most."""
    return field.rstrip("_") in ("lyapunov", "start_lyapunov", "spectrum") or field.startswith("invasion_")


def noise_level(view: View, field: str, values: NDArray[Any]) -> float:
    """Return the size of the differences in a field that may be only rounding or integration error."""
    attrs, finite = view.data.attrs, np.abs(values[np.isfinite(values)])
    if is_growth_rate(field) or field == "lyapunov_error":
        return _EXPONENT_NOISE / float(attrs.get("max_time", np.inf))
    share = max(_ROUNDING.get(attrs.get("precision"), _ROUNDING[64]), float(attrs.get("tolerance", 0)))
    noise = share * float(finite.max(initial=0))
    ends = [field.replace("mean_", end, 1) for end in ("min_", "max_")]
    if field.startswith("mean_") and all(end in view.data for end in ends):
        swing = view.read(ends[1]) - view.read(ends[0])
        swing = swing[np.isfinite(swing)]
        if swing.size:  # the mean of a symmetric cycle is noise around zero
            noise = max(noise, _NOISE_PER_AMPLITUDE * float(np.median(swing)))
    return noise


def make_scale(field: str, values: NDArray[Any], chaotic: Booleans, style: Style, noise: float = 0) -> Scale:
    """Fit a colour scale to `values`, unless `style` sets one. `chaotic` marks where chaos may be."""
    values = np.array(values, np.float64)
    if style.log:
        values[values <= 0] = np.nan
    finite = values[np.isfinite(values)]
    signed = is_growth_rate(field) and not style.log
    norm: Normalize | None = None
    ticks: tuple[float, ...] = ()
    if style.limits is not None:
        low, high = style.limits
    elif signed:
        chaotic = chaotic & field.endswith("lyapunov")
        norm, ticks = exponent_norm(finite, values[chaotic & (values > noise) & np.isfinite(values)], noise)
        low, high = ticks[0], ticks[-1]
    else:
        low, high = _range(finite, noise, style.log, trim=field.removeprefix("start_") == "cycle_time")
    below, above = bool((values < low).any()), bool((values > high).any())
    extend: Extend = "max" if above else "neither"
    if below:
        extend = "both" if above else "min"
    values[values == -np.inf] = 2 * low - high
    values[values == np.inf] = 2 * high - low
    return Scale(
        norm or (LogNorm if style.log else Normalize)(low, high),
        # Points without a value have colours of their own, which must show through.
        colormaps.get_cmap(style.cmap or (COLOURS if signed else "viridis")).with_extremes(bad="none"),
        values,
        extend,
        ticks,
    )


def _range(finite: Floats, noise: float, log: bool, trim: bool) -> tuple[float, float]:
    if not finite.size:
        return 1.0, 10.0
    # A cycle's time grows without bound towards a homoclinic loop, or where a focus becomes a node.
    low, high = float(finite.min()), float(np.quantile(finite, 0.99) if trim else finite.max())
    if high - low > max(noise, 1e-9 * abs(high)):
        return low, high
    margin = max(abs(low), abs(high), noise / _NOISE_PER_AMPLITUDE) / 2 or 0.5
    return (low / 2, high * 2) if log else (low - margin, high + margin)
