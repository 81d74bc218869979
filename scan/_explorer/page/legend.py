"""The legend beside the map, as HTML."""

from collections.abc import Sequence

from matplotlib.markers import MarkerStyle

from scan._explorer.page.markup import plain
from scan._explorer.picture import ColourBar, Legend
from scan._plot import palette
from scan._plot.curves import (
    FAINT_WORDS,
    LINES,
    DrawnCurve,
    line_names,
    line_width,
    marker_names,
    marker_style,
)

_HATCHED = "repeating-linear-gradient(135deg, #fff 0 3px, #aaa 3px 4px)"
PIXELS_A_POINT = 4 / 3


def dashes(kind: str) -> str:
    """The dash pattern of a type of curve, in pixels; empty if it is solid."""
    style = LINES[kind][1]
    return "" if isinstance(style, str) else " ".join(str(round(2 * length)) for length in style[1])


def legend_html(legend: Legend, curves: Sequence[DrawnCurve]) -> str:
    """The legend of the colours, and then of the curves and their special points."""
    parts = [f'<div style="margin-bottom: 4px">{plain(legend.title)}</div>'] if legend.title else []
    parts += [_bar(legend.bar)] if legend.bar else []
    for words, colour in legend.entries:
        fill = _HATCHED if colour == palette.CLEAR else colour
        box = f"flex: none; width: 16px; height: 11px; border: 1px solid {palette.INK}; background: {fill}"
        parts.append(_entry(f'<span class="swatch" style="{box}"></span>', words))
    if curves:
        parts.append('<div style="height: 8px"></div>')
    for (orbit, kind), words in line_names(curves).items():
        width = line_width(orbit, kind) * PIXELS_A_POINT
        stroke = f'stroke="black" stroke-width="{width}" stroke-dasharray="{dashes(kind)}"'
        mark = f'<svg width="30" height="10" style="flex: none"><path d="M0 5H30" {stroke}/></svg>'
        parts.append(_entry(mark, words))
    if any(curve.stretches(stable=False) for curve in curves):
        parts.append(_entry("", FAINT_WORDS))
    parts += [_entry(_marker(name), words) for name, words in marker_names(curves).items()]
    return "".join(parts)


def _marker(special: str) -> str:
    """A special point's marker as SVG, from the outline that matplotlib draws."""
    style = marker_style(special)
    shape = MarkerStyle(style["marker"])
    corners = shape.get_transform().transform(shape.get_path().vertices)[:-1] * [1, -1]
    points = " ".join(f"{x:.1f},{y:.1f}" for x, y in corners * style["markersize"] * PIXELS_A_POINT)
    polygon = f'<polygon points="{points}" stroke="black" fill="{style["markerfacecolor"]}"/>'
    return f'<svg width="30" height="12" viewBox="-15 -7 30 12" style="flex: none">{polygon}</svg>'


def _entry(mark: str, words: str) -> str:
    style = "display: flex; gap: 6px; align-items: baseline; margin-bottom: 2px"
    return f'<div style="{style}">{mark}{plain(words)}</div>'


def _bar(bar: ColourBar) -> str:
    ticks = "".join(
        f'<span style="position: absolute; left: 16px; bottom: calc({100 * share:.2f}% - 0.7em); '
        f'white-space: nowrap">- {label}</span>'
        for share, label in bar.ticks
    )
    fill = f"linear-gradient(to top, {', '.join(bar.colours)})"
    box = f"position: relative; width: 16px; height: 240px; margin: 12px 0; border: 1px solid {palette.INK}"
    return f'<div style="{box}; background: {fill}">{ticks}</div>'
