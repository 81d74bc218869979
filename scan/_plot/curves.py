"""Bifurcation curves over a map, or alone in black and white."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import Normal, TickedStroke, withStroke
from numpy.typing import NDArray

from gpu_kernels.arrays import Booleans, Floats
from scan._classify.outcomes import free_name
from scan._errors import InputError
from scan._plot.text import add_legend, set_plain_text

if TYPE_CHECKING:
    import pandas as pd

# By type: the words in a legend, and the dashes.
LINES: dict[str, tuple[str, Any]] = {
    "branch": ("branch point", (0, (1, 1.6))),
    "fold": ("fold", "-"),
    "hopf": ("Hopf", (0, (6, 1.6, 1, 1.6))),
    "neimark-sacker": ("Neimark-Sacker", (0, (6, 1.6, 1, 1.6, 1, 1.6))),
    "flip": ("flip", (0, (4, 2))),
    "homoclinic": ("homoclinic loop", (0, (11, 2.2))),
}
# By special point: its tag, and what the legend says of it. A resonance is tagged with its ratio.
TAGS = {
    "cusp": ("CP", "cusp"),
    "bogdanov-takens": ("BT", "Bogdanov-Takens"),
    "bautin": ("GH", "Bautin"),
    "chenciner": ("CH", "Chenciner"),
    "generalised-flip": ("GF", "generalised flip"),
    "zero-hopf": ("ZH", "zero-Hopf"),
    "double-hopf": ("HH", "double Hopf"),
    "fold-flip": ("FF", "fold-flip"),
    "fold-branch": ("FB", "fold-branch"),
    "hopf-branch": ("HB", "Hopf-branch"),
}
# By special point: the shape of its marker, and its colour. Small circles are left for the user's own marks.
_MARKERS = {
    "cusp": ("^", "white"),
    "bogdanov-takens": ("s", "black"),
    "bautin": ("D", "white"),
    "chenciner": ("D", "black"),
    "generalised-flip": ("d", "white"),
    "zero-hopf": ("*", "white"),
    "double-hopf": ("*", "black"),
    "fold-flip": ("X", "white"),
    "fold-branch": ("v", "black"),
    "hopf-branch": ("P", "white"),
}
_RESONANCE = ("s", "white")
_WIDTHS, _MARKER_SIZES = {"equilibrium": 1.4, "cycle": 0.75}, {"equilibrium": 5.5, "cycle": 3.8}  # in points
_SIZE_FACTORS = {"*": 1.7, "s": 0.8, "D": 0.85}  # by shape, so that all markers look equally large
FAINT_WORDS = "faint: bounds no attractor"
_FAINT, _FAINT_WIDTH = 0.4, 0.6  # the opacity and the relative width of a stretch that bounds no attractor
_TICKS = [TickedStroke(spacing=5, angle=90, length=0.8)]  # beside a subcritical stretch
_TAG_SIZE = np.array([0.055, 0.04])  # as fractions of the axes' width and height


@dataclass(frozen=True)
class DrawnCurve:
    """One bifurcation curve. `type` is a key of LINES, and `orbit` is "equilibrium" or "cycle"."""

    type: str
    orbit: str
    period: int
    places: Floats  # (points, 2); a row of NaN is a gap
    special: NDArray[Any]  # (points,): the name of a special point, or ""
    stable: Booleans  # (points,): where it bounds an attractor
    subcritical: Booleans  # (points,)

    def stretches(self, stable: bool) -> list[Floats]:
        """Return the places of each stretch that bounds an attractor, or of each that does not."""
        return self._stretches((self.stable[:-1] & self.stable[1:]) == stable)

    def subcritical_stretches(self) -> list[Floats]:
        """Return the same for the stretches at which an attractor gives way with a jump."""
        subcritical = self.subcritical[:-1] | self.subcritical[1:]
        return self._stretches(subcritical & self.stable[:-1] & self.stable[1:])

    def _stretches(self, steps: Booleans) -> list[Floats]:
        steps = steps & np.isfinite(self.places[:-1] + self.places[1:]).all(axis=1)
        edges = np.flatnonzero(np.diff(steps, prepend=False, append=False)).reshape(-1, 2)
        return [self.places[first : last + 1] for first, last in edges]


def read_curves(
    table: pd.DataFrame, axes: Sequence[str], panel: Mapping[str, float] | None = None
) -> list[DrawnCurve]:
    """Return the curves in a table from `scan.curves`, which may have been filtered or saved.

    `axes` names the columns to draw across and up. `panel` has the values of the further axes that set one
    panel apart, and chooses the rows with those values.
    """
    names = {column: free_name(column, axes) for column in ("curve", "type", "orbit", "period", "special")}
    if not hasattr(table, "groupby") or not hasattr(table, "columns"):
        raise InputError("curves must be a table, as scan.curves gives")
    if len(axes) != 2:
        raise InputError("curves can only be drawn over a map of two axes")
    if missing := [name for name in (*axes, *names.values()) if name not in table.columns]:
        raise InputError(f"the curves have no column '{missing[0]}', so they are not of this plane")
    for name, value in (panel or {}).items():
        if name not in table.columns:
            raise InputError(
                f"each panel has curves of its own, so their table needs a column '{name}', as from "
                f'pd.concat(scan.curves(ds, sel={{"{name}": v}}).assign({name}=v) for v in ds.{name}.values)'
            )
        table = table[np.isclose(table[name].to_numpy(float), value, rtol=1e-9, atol=0)]
    curves = []
    for _, rows in table.groupby(names["curve"], sort=False):
        bifurcation, orbit, period = (rows[names[column]].iloc[0] for column in ("type", "orbit", "period"))
        if bifurcation not in LINES or orbit not in _WIDTHS:
            raise InputError(
                f"the curves have an unknown type or orbit: {str(bifurcation)[:40]}, {str(orbit)[:40]}"
            )
        places = rows[list(axes)].to_numpy(float)
        special = rows[names["special"]].astype(object).fillna("").astype(str).to_numpy()
        # Rows that were filtered out leave a gap in the line.
        gaps: Any = np.flatnonzero(np.diff(rows.index) != 1) + 1 if rows.index.dtype.kind == "i" else []
        places, special = np.insert(places, gaps, np.nan, 0), np.insert(special, gaps, "")
        # A table that was saved or cut down may lack these two columns.
        stable = np.broadcast_to(np.asarray(rows.get(free_name("stable", axes), True), bool), len(rows))
        sub = np.broadcast_to(
            np.asarray(rows.get(free_name("criticality", axes), ""), str) == "sub", len(rows)
        )
        stable, sub = np.insert(stable, gaps, True), np.insert(sub, gaps, False)
        curves.append(DrawnCurve(bifurcation, orbit, int(period), places, special, stable, sub))
    return curves


def draw_curves(ax: Axes, curves: Sequence[DrawnCurve], alone: bool) -> None:
    """Draw the curves and tag their special points. `alone` means that no field lies beneath."""
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    for curve in curves:
        width, dashes = line_width(curve.orbit, curve.type), LINES[curve.type][1]
        for bold in curve.stretches(stable=True):
            if not alone:  # a white rim keeps the line visible on any colour
                ax.plot(*bold.T, color="white", linewidth=width + 0.9, alpha=0.75, zorder=2)
            ax.plot(*bold.T, color="black", linewidth=width, linestyle=dashes, zorder=2.1, gid="stable")
        for faint in curve.stretches(stable=False):
            style: dict[str, Any] = {"linewidth": _FAINT_WIDTH * width, "alpha": _FAINT, "zorder": 1.9}
            if not alone:
                ax.plot(*faint.T, color="white", **style)
            ax.plot(*faint.T, color="black", linestyle=dashes, gid="unstable", **style)
        for sub in curve.subcritical_stretches():
            ax.plot(*sub.T, color="black", linewidth=0.6, path_effects=_TICKS, zorder=2.1, gid="subcritical")
    ax.set(**limits)
    tagged = _mark_special_points(ax, curves)
    if alone:
        _number_cycles(ax, curves, tagged)
    if curves:
        _add_curve_legend(ax, curves)


def line_width(orbit: str, bifurcation: str) -> float:
    """Return a curve's width in points. A homoclinic loop belongs to an equilibrium as much as to a cycle."""
    return _WIDTHS["equilibrium" if bifurcation == "homoclinic" else orbit]


def marker_style(name: str, orbit: str = "equilibrium") -> dict[str, Any]:
    """Return the keywords of a matplotlib line that marks that special point of that orbit."""
    shape, colour = _MARKERS.get(name, _RESONANCE)
    size = _MARKER_SIZES[orbit] * _SIZE_FACTORS.get(shape, 1.1)
    return {
        "linestyle": "",
        "marker": shape,
        "color": "black",
        "markerfacecolor": colour,
        "markersize": size,
        "markeredgewidth": 0.8,
    }


def special_points(curves: Sequence[DrawnCurve]) -> Iterator[tuple[str, Floats, DrawnCurve]]:
    """Yield the name, place and curve of each special point, those of the simplest orbits first.

    For a period above 1, resonances other than 1:1 and 1:2 are left out, since no curves meet there. So
    are the points of cycles that bound no attractor.
    """
    for curve in sorted(curves, key=lambda curve: (curve.orbit != "equilibrium", curve.period)):
        for name, place, stable in zip(curve.special, curve.places, curve.stable, strict=True):
            weak = name.startswith("resonance") and name[-2:] not in (":1", ":2")
            if name and not (weak and curve.period > 1) and (stable or curve.orbit == "equilibrium"):
                yield name, place, curve


def line_names(curves: Sequence[DrawnCurve]) -> dict[tuple[str, str], str]:
    """Return what a legend calls each sort of curve among these, by its orbit and its type."""
    present = {(curve.orbit, curve.type) for curve in curves}
    return {
        (orbit, bifurcation): words + " of a cycle" * (orbit == "cycle" and bifurcation != "homoclinic")
        for orbit in _WIDTHS
        for bifurcation, (words, _) in LINES.items()
        if (orbit, bifurcation) in present
    }


def marker_names(curves: Sequence[DrawnCurve]) -> dict[str, str]:
    """Return the same for their special points. All resonances share one entry."""
    names = (name if name in TAGS else "resonance" for name, _, _ in special_points(curves))
    return {name: ": ".join(TAGS.get(name, ("1:q", name))) for name in names}


def tag_of(special: str) -> str:
    """Return a special point's short tag, such as "BT" or "1:2"."""
    return TAGS[special][0] if special in TAGS else special.removeprefix("resonance ")


def crowds(at: Floats, taken: Sequence[Floats]) -> bool:
    """Whether a tag at `at` would overlap one of those `taken`. Positions are fractions of the axes."""
    return any((abs(at - other) < _TAG_SIZE).all() for other in taken)


def _mark_special_points(ax: Axes, curves: Sequence[DrawnCurve]) -> list[Floats]:
    taken: list[Floats] = []
    for name, place, curve in special_points(curves):
        # Where markers crowd, the one that has the tag lies on top.
        zorder = 3 if _tag(ax, tag_of(name), place, taken) else 2.9
        ax.plot(*place, zorder=zorder, scalex=False, scaley=False, **marker_style(name, curve.orbit))
    return taken


def _number_cycles(ax: Axes, curves: Sequence[DrawnCurve], taken: list[Floats]) -> None:
    """With no colours to tell the period, it is written beside each curve that has room."""
    for curve in sorted(
        (c for c in curves if c.orbit == "cycle" and c.type != "homoclinic"), key=lambda curve: curve.period
    ):
        places = curve.places[np.isfinite(curve.places[:, 0])]
        along = np.linalg.norm(np.diff(_axes_fractions(ax, places), axis=0), axis=1).cumsum()
        if not len(along):
            continue
        for share in (0.5, 0.3, 0.7, 0.15, 0.85):
            place = places[np.searchsorted(along, share * along[-1])]
            if _tag(ax, str(curve.period), place, taken, (0, 0)):
                break


def _axes_fractions(ax: Axes, places: Floats) -> Floats:
    return np.asarray(ax.transAxes.inverted().transform(ax.transData.transform(places)))


def _tag(ax: Axes, words: str, place: Floats, taken: list[Floats], offset: tuple[int, int] = (4, 4)) -> bool:
    """Write a tag at `place` unless another is in the way, and return whether it was written."""
    at = _axes_fractions(ax, place)
    if crowds(at, taken):
        return False
    taken.append(at)
    right, top = at > 1 - _TAG_SIZE
    where: dict[str, Any] = {"ha": "center", "va": "center", "style": "italic"}
    if any(offset):
        where = {"ha": "right" if right else "left", "va": "top" if top else "bottom"}
    shift = (-offset[0] if right else offset[0], -offset[1] if top else offset[1])  # away from the frame
    tag = ax.annotate(
        "", tuple(place), shift, textcoords="offset points", zorder=4,
        fontsize="x-small", path_effects=[withStroke(linewidth=2.2, foreground="white")],
        **where,
    )  # fmt: skip
    set_plain_text(tag, words)
    tag.set_in_layout(False)
    return True


def _add_curve_legend(ax: Axes, curves: Sequence[DrawnCurve]) -> None:
    """Put the legend beneath the picture, since the field's own legend or colour bar is beside it."""
    handles, names = [], []
    for (orbit, bifurcation), words in line_names(curves).items():
        width, dashes = line_width(orbit, bifurcation), LINES[bifurcation][1]
        handles.append(Line2D([], [], color="black", linewidth=width, linestyle=dashes))
        names.append(words)
    if any(curve.subcritical_stretches() for curve in curves):
        ticked = [Normal(), *_TICKS]
        handles.append(Line2D([], [], color="black", linewidth=0.6, path_effects=ticked))
        names.append("ticks: subcritical")
    if any(curve.stretches(stable=False) for curve in curves):
        handles.append(
            Line2D([], [], color="black", linewidth=_FAINT_WIDTH * _WIDTHS["equilibrium"], alpha=_FAINT)
        )
        names.append(FAINT_WORDS)
    for name, words in marker_names(curves).items():
        handles.append(Line2D([], [], **marker_style(name)))
        names.append(words)
    add_legend(ax, handles, names, below=True, lines=True)
