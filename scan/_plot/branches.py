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
_BEYOND = (
    0.6  # of the attractors' range: how far the picture grows for a branch, which may run off to infinity
)


def draw_branches(ax: Axes, ds: xr.Dataset, names: Mapping[str, str], field: str) -> dict[str, Artist]:
    """`names` gives the variable for each column, and for each quantity's own. Returns the legend."""
    number, at, orbit, stable, kind = (
        ds[names[c]].values for c in ("number", "at", "orbit", "stable", "type")
    )
    values, key = ds[names[f"of {field}"]].values, dict[str, Artist]()
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(ax.get_ylim())
    # A stretch is stable if either of its ends is, since a bifurcation point is not.
    joined, holds = number[1:] == number[:-1], stable[1:] | stable[:-1]
    for which, colour in _COLOURS.items():
        for solid in (True, False):
            if (stretches := joined & (holds == solid) & (orbit[1:] == which)).any():
                style: dict[str, Any] = {
                    "color": colour,
                    "linewidth": 0.9,
                    "linestyle": "-" if solid else (0, (4, 2.5)),
                }
                edges = np.flatnonzero(np.diff(stretches, prepend=False, append=False)).reshape(-1, 2)
                for first, last in edges.tolist():
                    ax.plot(at[first : last + 1], values[first : last + 1], zorder=1.5, **style)
                key[f"{'stable' if solid else 'unstable'} {which}"] = Line2D([], [], **style)
    for name, marker in _MARKERS.items():
        if (rows := kind == name).any():
            style = {"marker": marker, "markeredgewidth": 0.8, **_POINT}
            ax.plot(at[rows], np.fmax.reduce(values[rows], axis=1), zorder=3, **style)
            key[LINES[name][0]] = Line2D([], [], **style)
    reached, room = scale.transform(ax.get_ylim()), _BEYOND * (high - low)
    ax.set_ylim(*scale.inverted().transform(np.clip(reached, low - room, high + room)))
    return key
