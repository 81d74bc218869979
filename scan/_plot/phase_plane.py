"""Nullclines and equilibria, beneath the phase portrait of a flow of two states."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from gpu_kernels.arrays import Floats
from scan._plot import palette
from scan._plot.planar_flow import NOT_HYPERBOLIC, PlanarFlow
from scan._plot.text import add_legend

_GRID, _STARTS = 200, 24  # points a side, for the nullclines and for Newton's method
_REACH = 4  # in widths of the orbit's own view: the picture grows to show equilibria as near as this
_MARGIN = 0.06
_MOST_ISOLATED = 20  # more equilibria that are not hyperbolic are samples of a whole line of them
_NULLCLINE_COLOURS = palette.SERIES[:2]  # as those of the time series
_MARKS: dict[str, dict[str, Any]] = {
    "stable node": {"marker": "s"},
    "stable focus": {"marker": "o"},
    "saddle": {"marker": "X", "markerfacecolor": "white", "markersize": 7.5},
    "unstable node": {"marker": "s", "markerfacecolor": "white"},
    "unstable focus": {"marker": "o", "markerfacecolor": "white"},
    NOT_HYPERBOLIC: {"marker": "D", "markerfacecolor": "#aaaaaa", "markersize": 5},
}


def draw_phase_plane(ax: Axes, ds: xr.Dataset, flow: PlanarFlow, x: str, y: str, log: bool) -> None:
    """Add them to the portrait in `ax`, if `x` and `y` are the flow's two states. Otherwise do nothing."""
    shown = [ds[name].attrs.get("long_name", name) for name in (x, y)]
    if sorted(shown) != sorted(flow.names):
        return
    order = [flow.names.index(name) for name in shown]  # an exchange, so it is its own inverse
    forward, back = (np.log, np.exp) if log else (np.asarray, np.asarray)
    with np.errstate(all="ignore"):
        orbit = [forward(np.append(ds[name], ds[f"settled_{name}"])) for name in (x, y)]
        view = np.array([_orbit_range(values[np.isfinite(values)], log) for values in orbit])[order]
        # The negative side is of no interest for a state that is never there.
        floor = np.where((view[:, 0] == 0) & (not log), 0, -np.inf)
        # Beyond one turn, an angle has only the same equilibria again.
        widths = np.array([[0 if "angle" in ds[name].attrs else _REACH] for name in (x, y)])[order]
        reach = widths * np.diff(view) * [-1, 1]
        sought = np.fmax(view + reach, floor[:, None])
        found = flow.equilibria([back(_starts(*ends)) for ends in sought])
        for place, sort in found:
            if sort != NOT_HYPERBOLIC and _within(forward(place), sought):
                view = np.column_stack(
                    [np.fmin(view[:, 0], forward(place)), np.fmax(view[:, 1], forward(place))]
                )
        view = view + _MARGIN * np.diff(view) * [-1, 1]
        grids = [back(np.linspace(low, high, _GRID)) for low, high in view]
        for row, colour in enumerate(_NULLCLINE_COLOURS):
            look: dict[str, Any] = {"color": colour, "linewidth": 1.1, "zorder": 1.5}
            for line in flow.nullclines(row, grids):
                ax.plot(*line[order], **look)
            add_legend(ax, [Line2D([], [], **look)], [f"d{flow.names[row]}/dt = 0"], below=True)
        found = flow.equilibria([back(_starts(*ends)) for ends in view]) + found
        seen: dict[tuple[float, ...], tuple[Floats, str]] = {}
        for place, sort in found:
            if _within(forward(place), view):
                seen.setdefault(tuple(np.round(forward(place) / np.diff(view)[:, 0], 5)), (place, sort))
    for sort, mark in _MARKS.items():
        if places := [place[order] for place, each in seen.values() if each == sort]:
            look = {"linestyle": "", "color": "black", "markersize": 6, "markeredgewidth": 0.9, **mark}
            if sort == NOT_HYPERBOLIC and len(places) > _MOST_ISOLATED:
                look, sort = look | {"marker": ".", "markersize": 2}, "line of equilibria"
            ax.plot(*np.transpose(places), zorder=3, **look)
            add_legend(ax, [Line2D([], [], **look)], [sort], below=True)
    ax.set(xlim=back(view[order[0]]), ylim=back(view[order[1]]))


def _orbit_range(values: Floats, log: bool) -> tuple[float, float]:
    """The range of one state. It reaches to zero if it can, where a population model has equilibria."""
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    if not log:
        low, high = min(low, 0), max(high, 0)
    return (low, high) if high - low > 1e-6 * log else (low - 1, high + 1)


def _starts(low: float, high: float) -> Floats:
    """Even steps, and some more near zero, where equilibria crowd."""
    near_zero = high * np.geomspace(1e-6, 0.02, 5 if low <= 0 < high else 0)
    return np.concatenate([np.linspace(low, high, _STARTS), near_zero])


def _within(place: Floats, ranges: Floats) -> bool:
    slack = 1e-9 * np.diff(ranges)[:, 0]
    return bool(((ranges[:, 0] - slack <= place) & (place <= ranges[:, 1] + slack)).all())
