"""Bifurcation curves over a map, or alone in black and white."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from scan._classify.outcomes import free_name
from scan._errors import InputError
from scan._plot.text import add_legend, write

if TYPE_CHECKING:
    import pandas as pd

# By type: the words in a legend, and the dashes.
LINES: dict[str, tuple[str, Any]] = {
    "branch": ("branch point", (0, (1, 1.6))),
    "fold": ("fold", "-"),
    "hopf": ("Hopf", (0, (6, 1.6, 1, 1.6))),
    "neimark-sacker": ("Neimark-Sacker", (0, (6, 1.6, 1, 1.6, 1, 1.6))),
    "flip": ("flip", (0, (4, 2))),
}
# By special point: its tag, and what the legend says of it. A resonance is tagged with its ratio.
TAGS = {
    "cusp": ("CP", "cusp"),
    "bogdanov-takens": ("BT", "Bogdanov-Takens"),
    "bautin": ("GH", "Bautin"),
    "chenciner": ("CH", "Chenciner"),
    "generalised-flip": ("GF", "generalised flip"),
}
WIDTHS = {"equilibrium": 1.4, "cycle": 0.75}
_DOT: dict[str, Any] = {"linestyle": "", "marker": "s", "color": "black", "markerfacecolor": "white"}
_ROOM = np.array([0.055, 0.04])  # of the axes, that a tag needs


@dataclass(frozen=True)
class Curve:
    type: str
    orbit: str
    period: int
    places: Any  # (points, 2)
    special: Any


def read_curves(table: pd.DataFrame, axes: Sequence[str]) -> list[Curve]:
    """`axes` are the names across and up. The table may have been filtered, or have been through a file."""
    names = {column: free_name(column, axes) for column in ("curve", "type", "orbit", "period", "special")}
    if not hasattr(table, "groupby") or not hasattr(table, "columns"):
        raise InputError("curves must be a table, as scan.curves gives")
    if len(axes) != 2:
        raise InputError("curves can only be drawn over a map of two axes")
    if missing := [name for name in (*axes, *names.values()) if name not in table.columns]:
        raise InputError(f"the curves have no column '{missing[0]}', so they are not of this plane")
    curves = []
    for _, rows in table.groupby(names["curve"], sort=False):
        kind, orbit, period = (rows[names[column]].iloc[0] for column in ("type", "orbit", "period"))
        if kind not in LINES or orbit not in WIDTHS:
            raise InputError(f"the curves have an unknown type or orbit: {str(kind)[:40]}, {str(orbit)[:40]}")
        places, special = (
            rows[list(axes)].to_numpy(float),
            rows[names["special"]].astype(object).fillna("").astype(str).to_numpy(),
        )
        # Rows that were filtered out leave a gap, and no bridge.
        gaps: Any = np.flatnonzero(np.diff(rows.index) != 1) + 1 if rows.index.dtype.kind == "i" else []
        curves.append(
            Curve(kind, orbit, int(period), np.insert(places, gaps, np.nan, 0), np.insert(special, gaps, ""))
        )
    return curves


def draw_curves(ax: Axes, curves: Sequence[Curve], legend: bool, alone: bool) -> None:
    """Over a field, a white rim keeps the lines visible on any colour."""
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    for curve in curves:
        width = WIDTHS[curve.orbit]
        if not alone:
            ax.plot(*curve.places.T, color="white", linewidth=width + 0.9, alpha=0.75, zorder=2)
        ax.plot(*curve.places.T, color="black", linewidth=width, linestyle=LINES[curve.type][1], zorder=2.1)
    ax.set(**limits)
    tagged = _mark_special_points(ax, curves)
    if alone:
        _number_cycles(ax, curves, tagged)
    if legend and curves:
        _add_key(ax, curves)


def special_points(curves: Sequence[Curve]) -> Iterator[tuple[str, Any, Curve]]:
    """Those of the simplest orbits first. Of a cycle's resonances, only those where curves meet."""
    for curve in sorted(curves, key=lambda curve: (curve.orbit != "equilibrium", curve.period)):
        for name, place in zip(curve.special, curve.places, strict=True):
            weak = name.startswith("resonance") and name[-2:] not in (":1", ":2")
            if name and not (weak and curve.period > 1):
                yield name, place, curve


def tag_of(special: str) -> str:
    return TAGS[special][0] if special in TAGS else special.removeprefix("resonance ")


def crowds(at: Any, taken: Sequence[Any]) -> bool:
    """Whether a tag at that share of the axes is in the way of another."""
    return any((abs(at - other) < _ROOM).all() for other in taken)


def _mark_special_points(ax: Axes, curves: Sequence[Curve]) -> list[Any]:
    taken: list[Any] = []
    for name, place, curve in special_points(curves):
        size = 4.5 if curve.orbit == "equilibrium" else 3
        ax.plot(*place, markersize=size, markeredgewidth=0.8, zorder=3, scalex=False, scaley=False, **_DOT)
        _tag(ax, tag_of(name), place, taken)
    return taken


def _number_cycles(ax: Axes, curves: Sequence[Curve], taken: list[Any]) -> None:
    """With no colours to tell the period, it is written beside each curve that has room."""
    for curve in sorted((c for c in curves if c.orbit == "cycle"), key=lambda curve: curve.period):
        places = curve.places[np.isfinite(curve.places[:, 0])]
        along = np.linalg.norm(np.diff(_on_axes(ax, places), axis=0), axis=1).cumsum()
        for share in (0.5, 0.3, 0.7, 0.15, 0.85) if len(along) else ():
            if _tag(ax, str(curve.period), places[np.searchsorted(along, share * along[-1])], taken, (0, 0)):
                break


def _on_axes(ax: Axes, places: Any) -> Any:
    return ax.transAxes.inverted().transform(ax.transData.transform(places))


def _tag(ax: Axes, words: str, place: Any, taken: list[Any], offset: tuple[int, int] = (4, 4)) -> bool:
    """Unless another is in the way."""
    at = _on_axes(ax, place)
    if crowds(at, taken):
        return False
    taken.append(at)
    right, top = at > 1 - _ROOM
    where: dict[str, Any] = {"ha": "center", "va": "center", "style": "italic"}
    if any(offset):
        where = {"ha": "right" if right else "left", "va": "top" if top else "bottom"}
    tag = ax.annotate(
        "", place, (offset[0] * (1 - 2 * right), offset[1] * (1 - 2 * top)), zorder=4,
        textcoords="offset points",
        fontsize="x-small", path_effects=[withStroke(linewidth=2.2, foreground="white")],
        **where,
    )  # fmt: skip
    write(tag, words)
    tag.set_in_layout(False)
    return True


def _add_key(ax: Axes, curves: Sequence[Curve]) -> None:
    """Beneath the picture, since the field's own legend or colour bar is beside it."""
    handles, names = [], []
    for orbit, width in WIDTHS.items():
        for kind, (words, dashes) in LINES.items():
            if any((curve.type, curve.orbit) == (kind, orbit) for curve in curves):
                handles.append(Line2D([], [], color="black", linewidth=width, linestyle=dashes))
                names.append(words + " of a cycle" * (orbit == "cycle"))
    special = dict.fromkeys(name if name in TAGS else "" for name, _, _ in special_points(curves))
    for name in special:
        handles.append(Line2D([], [], markersize=4.5, markeredgewidth=0.8, **_DOT))
        names.append(": ".join(TAGS[name]) if name else "1:q: resonance")
    add_legend(ax, handles, names, below=True, lines=True)
