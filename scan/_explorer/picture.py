"""A raster in the colours of our plots: its pixels, its legend, and a description of each cell."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.colors import to_hex, to_rgba_array
from matplotlib.ticker import LogLocator, MaxNLocator
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from gpu_kernels.arrays import Floats
from scan._analysis.labels import label_text
from scan._classify.outcomes import Reason, Regime
from scan._explorer.axis_range import AxisRange
from scan._explorer.raster import LABELS, Cell, Raster
from scan._plot import palette
from scan._plot.categories import LabelColours
from scan._plot.colouring import Colouring
from scan._plot.maps import long_name, paint_field, scale_field
from scan._plot.scales import Scale, Style

NOT_COMPUTED = "not yet computed"
_LEAST_PIXELS, _UNEVEN_PIXELS = 512, 1024  # a side; hatching needs more than a coarse grid has
_HATCH_PERIOD, _HATCH_WIDTH = 16, 4
_BAR_COLOURS = 64


@dataclass(frozen=True)
class ColourBar:
    """The scale of a continuous field."""

    colours: list[str]  # from the lowest value to the highest
    ticks: list[tuple[float, str]]  # the share of the way up, and the label


@dataclass(frozen=True)
class Legend:
    """What the colours of a picture mean."""

    title: str
    entries: list[tuple[str, str]]  # words and colour
    bar: ColourBar | None = None


@dataclass(frozen=True, eq=False)
class Picture:
    """One field of a raster, ready for the page to show."""

    raster: Raster
    field: str
    pixels: NDArray[np.uint8]  # (up, across, RGBA), even on the scale of the axes, over the raster's edges
    legend: Legend

    def describe_cell(self, cell: Cell) -> str:
        """The cell's coordinates, label and value, for the line under the map."""
        raster, plot_view = self.raster, self.raster.plot_view
        place = ", ".join(
            f"{axis.name} = {value:.{_digits(axis.values, cell[side])}g}"
            for side, (axis, value) in enumerate(
                zip(plot_view.axes, raster.coordinates_of(cell), strict=True)
            )
        )
        if not raster.computed[cell]:
            return f"{place}: {NOT_COMPUTED}"
        regime, reason, extinct, period = (int(raster.arrays[name][cell]) for name in LABELS)
        populations = str(raster.array_attrs["extinct"].get("flag_meanings", "")).split()
        label = plot_view.captions.label(label_text(regime, extinct, period, populations, reason))
        if Reason(reason).advice:
            prefix = "what survives: " if extinct else ""
            label += f" ({prefix}{Reason(reason).name.lower().replace('_', ' ')})"
        if self.field in LABELS or regime == Regime.INVALID:
            return f"{place}: {label}"
        return f"{place}: {label}; {self.field} = {raster.arrays[self.field][cell]:.6g}"


def paint(raster: Raster, field: str, ranges: tuple[AxisRange, ...]) -> Picture:
    """Colours one field of the raster, as `scan.plot` would."""
    if painting := paint_field(raster.plot_view, field, True, Colouring()):
        colours, title, bar = _colours(painting), painting.title, None
    else:
        scale, painting = scale_field(raster.plot_view, field, Style())
        shades = scale.cmap(scale.norm(np.ma.masked_invalid(scale.values).ravel()), bytes=True)
        shades = shades.reshape(*scale.values.shape, 4)
        colours = np.where(painting.codes[..., None] < 0, shades, _colours(painting))
        title, bar = long_name(raster.plot_view, field), _bar(scale)
    named = zip(painting.names, painting.colours, strict=True)
    entries = [(name, colour) for name, colour in named if colour != palette.CLEAR]
    if not raster.computed.all():
        entries.append((NOT_COMPUTED, palette.CLEAR))
    return Picture(raster, field, _pixels(raster, colours, ranges), Legend(title, entries, bar))


def _colours(painting: LabelColours) -> NDArray[np.uint8]:
    table = np.round(255 * to_rgba_array([*painting.colours, palette.CLEAR])).astype(np.uint8)
    return np.take(table, painting.codes, axis=0)


def _pixels(raster: Raster, colours: NDArray[np.uint8], ranges: tuple[AxisRange, ...]) -> NDArray[np.uint8]:
    """The cells' colours on an even grid of pixels, with pale stripes where a cell is not yet computed."""
    cells = []
    for side, axis in enumerate(ranges):
        edges = np.log(raster.edges[side]) if axis.log else raster.edges[side]
        widths = np.diff(edges)
        even = np.ptp(widths) <= 1e-3 * widths.mean()
        count = len(widths) * math.ceil(_LEAST_PIXELS / len(widths)) if even else _UNEVEN_PIXELS
        middles = edges[0] + (np.arange(count) + 0.5) / count * (edges[-1] - edges[0])
        cells.append(np.searchsorted(edges[1:-1], middles))
    across, up = cells
    whole = np.ascontiguousarray(colours).view(np.uint32)[..., 0]
    pixels = np.ascontiguousarray(whole[across].T[up])[..., None].view(np.uint8)
    if not raster.computed.all():
        diagonals = np.arange(len(across) + len(up) - 1) % _HATCH_PERIOD < _HATCH_WIDTH
        stripes = sliding_window_view(diagonals, len(across))[::-1]
        hatched = stripes & ~raster.computed[across].T[up]
        pixels += (~pixels // 3) * (hatched & (pixels[..., 3] > 0))[..., None].repeat(4, axis=2)
    return pixels


def _bar(scale: Scale) -> ColourBar:
    low, high = float(scale.norm.vmin or 0), float(scale.norm.vmax or 0)
    locator = LogLocator(subs=(1, 2, 5)) if scale.log else MaxNLocator(6)
    ticks = np.array([t for t in scale.ticks or locator.tick_values(low, high) if low <= t <= high], float)
    labels = [f"{tick:.10g}".replace("-", "\N{MINUS SIGN}") for tick in ticks]
    colours = [to_hex(colour) for colour in scale.cmap(np.linspace(0, 1, _BAR_COLOURS))]
    return ColourBar(colours, list(zip(np.asarray(scale.norm(ticks)).tolist(), labels, strict=True)))


def _digits(values: Floats, position: int) -> int:
    """Enough to tell a point from its neighbours, however deep the zoom."""
    gap = np.diff(values[max(position - 1, 0) : position + 2]).min()
    return int(np.clip(math.log10(max(abs(values[position]) / gap, 1)) + 3, 6, 17))
