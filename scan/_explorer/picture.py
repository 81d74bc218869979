"""A sheet in the colours of our plots: its pixels, its legend, and the words for each point."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.colors import to_hex, to_rgba_array
from matplotlib.ticker import LogLocator, MaxNLocator
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from scan._analysis.labels import describe
from scan._classify.outcomes import Reason, Regime
from scan._explorer.sheet import LABELS, Cell, Sheet
from scan._explorer.spans import Span
from scan._plot import palette
from scan._plot.categories import Painting
from scan._plot.maps import long_name, paint_field, scale_field
from scan._plot.scales import Scale, Style

NOT_COMPUTED = "not yet computed"
_LEAST_PIXELS, _UNEVEN_PIXELS = 512, 1024  # a side; hatching needs more than a coarse grid has
_HATCH_PERIOD, _HATCH_WIDTH = 16, 4
_BAR_COLOURS = 64


@dataclass(frozen=True)
class Bar:
    colours: list[str]  # from the lowest value to the highest
    ticks: list[tuple[float, str]]  # the share of the way up, and the label


@dataclass(frozen=True)
class Legend:
    title: str
    entries: list[tuple[str, str]]  # words and colour
    bar: Bar | None = None


@dataclass(frozen=True, eq=False)
class Picture:
    sheet: Sheet
    field: str
    pixels: NDArray[np.uint8]  # (up, across, RGBA), even on the scale of the axes, over the sheet's edges
    legend: Legend

    def words_at(self, cell: Cell) -> str:
        sheet, view = self.sheet, self.sheet.view
        place = ", ".join(
            f"{axis.name} = {value:.{_digits(axis.values, cell[side])}g}"
            for side, (axis, value) in enumerate(zip(view.axes, sheet.place_of(cell), strict=True))
        )
        if not sheet.computed[cell]:
            return f"{place}: {NOT_COMPUTED}"
        regime, reason, extinct, period = (int(sheet.arrays[name][cell]) for name in LABELS)
        populations = str(sheet.described["extinct"].get("flag_meanings", "")).split()
        label = view.captions.label(describe(regime, extinct, period, populations, reason))
        if Reason(reason).advice:
            label += f" ({'what survives: ' * bool(extinct)}{Reason(reason).name.lower().replace('_', ' ')})"
        if self.field in LABELS or regime == Regime.INVALID:
            return f"{place}: {label}"
        return f"{place}: {label}; {self.field} = {sheet.arrays[self.field][cell]:.6g}"


def paint(sheet: Sheet, field: str, spans: tuple[Span, ...]) -> Picture:
    if painting := paint_field(sheet.view, field, detail=True):
        colours, title, bar = _colours(painting), painting.title, None
    else:
        scale, painting = scale_field(sheet.view, field, Style())
        shades = scale.cmap(scale.norm(np.ma.masked_invalid(scale.values).ravel()), bytes=True)
        colours = np.where(
            painting.codes[..., None] < 0, shades.reshape(*scale.values.shape, 4), _colours(painting)
        )
        title, bar = long_name(sheet.view, field), _bar(scale)
    entries = [
        entry for entry in zip(painting.names, painting.colours, strict=True) if entry[1] != palette.CLEAR
    ]
    if not sheet.computed.all():
        entries.append((NOT_COMPUTED, palette.CLEAR))
    return Picture(sheet, field, _pixels(sheet, colours, spans), Legend(title, entries, bar))


def _colours(painting: Painting) -> NDArray[np.uint8]:
    table = np.round(255 * to_rgba_array([*painting.colours, palette.CLEAR])).astype(np.uint8)
    return np.take(table, painting.codes, axis=0)


def _pixels(sheet: Sheet, colours: NDArray[np.uint8], spans: tuple[Span, ...]) -> NDArray[np.uint8]:
    """A colour that is only borrowed gets pale stripes."""
    cells = []
    for side, span in enumerate(spans):
        edges = np.log(sheet.edges[side]) if span.log else sheet.edges[side]
        widths = np.diff(edges)
        even = np.ptp(widths) <= 1e-3 * widths.mean()
        count = len(widths) * math.ceil(_LEAST_PIXELS / len(widths)) if even else _UNEVEN_PIXELS
        middles = edges[0] + (np.arange(count) + 0.5) / count * (edges[-1] - edges[0])
        cells.append(np.searchsorted(edges[1:-1], middles))
    across, up = cells
    whole = np.ascontiguousarray(colours).view(np.uint32)[..., 0]
    pixels = np.ascontiguousarray(whole[across].T[up])[..., None].view(np.uint8)
    if not sheet.computed.all():
        diagonals = np.arange(len(across) + len(up) - 1) % _HATCH_PERIOD < _HATCH_WIDTH
        stripes = sliding_window_view(diagonals, len(across))[::-1]
        veiled = stripes & ~sheet.computed[across].T[up]
        pixels += (~pixels // 3) * (veiled & (pixels[..., 3] > 0))[..., None].repeat(4, axis=2)
    return pixels


def _bar(scale: Scale) -> Bar:
    low, high = float(scale.norm.vmin or 0), float(scale.norm.vmax or 0)
    locator = LogLocator(subs=(1, 2, 5)) if scale.log else MaxNLocator(6)
    ticks = np.array([t for t in scale.ticks or locator.tick_values(low, high) if low <= t <= high], float)
    labels = [f"{tick:.10g}".replace("-", "\N{MINUS SIGN}") for tick in ticks]
    colours = [to_hex(colour) for colour in scale.cmap(np.linspace(0, 1, _BAR_COLOURS))]
    return Bar(colours, list(zip(np.asarray(scale.norm(ticks)).tolist(), labels, strict=True)))


def _digits(values: NDArray[Any], position: int) -> int:
    """Enough to tell a point from its neighbours, however deep the zoom."""
    gap = np.diff(values[max(position - 1, 0) : position + 2]).min()
    return int(np.clip(math.log10(max(abs(values[position]) / gap, 1)) + 3, 6, 17))
