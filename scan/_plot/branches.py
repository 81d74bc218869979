"""The branches of an orbit diagram: solid where they are stable, and dashed where not."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from scan._plot import palette
from scan._plot.curves import LINES

_MARKERS = {"fold": "^", "branch": "s", "flip": "D", "hopf": "o", "neimark-sacker": "o"}
_COLOURS = {"equilibrium": palette.SERIES[0], "cycle": palette.SERIES[5]}
_POINT: dict[str, Any] = {"linestyle": "", "color": "black", "markerfacecolor": "white", "markersize": 4.5}
# A branch may run off to infinity, so the picture grows for it by at most this share of its range.
_MOST_GROWTH = 0.6


def draw_branches(ax: Axes, ds: xr.Dataset, names: Mapping[str, str], field: str) -> dict[str, Artist]:
    """Draw the branches of `field` and their bifurcation points. Returns the legend's handles by label.

    `names` is the attribute `branch_variables`, which says in which variable of `ds` each column is.
    """
    columns = ("number", "at", "orbit", "stable", "type")
    number, at, orbit, stable, bifurcation = (ds[names[column]].values for column in columns)
    values = ds[names[f"of {field}"]].values
    legend: dict[str, Artist] = {}
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(ax.get_ylim())
    on_one_branch = number[1:] == number[:-1]
    # A segment is stable if either of its ends is, since a bifurcation point is not.
    is_stable = stable[1:] | stable[:-1]
    for orbit_type, colour in _COLOURS.items():
        for solid in (True, False):
            segments = on_one_branch & (is_stable == solid) & (orbit[1:] == orbit_type)
            if not segments.any():
                continue
            dashes = "-" if solid else (0, (4, 2.5))
            style: dict[str, Any] = {"color": colour, "linewidth": 0.9, "linestyle": dashes}
            edges = np.flatnonzero(np.diff(segments, prepend=False, append=False)).reshape(-1, 2)
            for first, last in edges.tolist():
                ax.plot(at[first : last + 1], values[first : last + 1], zorder=1.5, **style)
            legend[f"{'stable' if solid else 'unstable'} {orbit_type}"] = Line2D([], [], **style)
    for name, marker in _MARKERS.items():
        rows = bifurcation == name
        if rows.any():
            style = {"marker": marker, "markeredgewidth": 0.8, **_POINT}
            ax.plot(at[rows], np.fmax.reduce(values[rows], axis=1), zorder=3, **style)
            legend[LINES[name][0]] = Line2D([], [], **style)
    reached, room = scale.transform(ax.get_ylim()), _MOST_GROWTH * (high - low)
    ax.set_ylim(*scale.inverted().transform(np.clip(reached, low - room, high + room)))
    return legend
