"""Orbit diagrams, trajectories and audits."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.gridspec import GridSpec
from matplotlib.lines import Line2D

from gpu_kernels.arrays import Floats, Integers
from scan._plot import palette
from scan._plot.branches import draw_branches
from scan._plot.captions import Captions
from scan._plot.colouring import Colouring
from scan._plot.legends import show_legends
from scan._plot.maps import draw_field, fit_exponent_axis, legend_patches, plain_log_ticks, shade_field
from scan._plot.phase_plane import draw_phase_plane
from scan._plot.planar_flow import PlanarFlow
from scan._plot.scales import Style
from scan._plot.text import (
    add_legend,
    advance_layout,
    has_layout,
    label_axes,
    set_plain_text,
    set_plain_title,
)
from scan._plot.view import View

_MOST_SERIES = 4
_RING: dict[str, Any] = {
    "linestyle": "",
    "marker": "o",
    "markersize": 8,
    "fillstyle": "none",
    "color": "#d6008f",
}


def quantities(ds: xr.Dataset, dim: str) -> list[str]:
    """Return the names of the variables that run along `dim`, the model's leading quantities first."""
    names = [name for name in map(str, ds.data_vars) if dim in ds[name].dims]
    return list(dict.fromkeys([name for name in ds.attrs.get("leading", ()) if name in names] + names))


def draw_orbit(ax: Axes, view: View, field: str, style: Style, colouring: Colouring) -> None:
    """Draw an orbit diagram, with the regimes as a band above it and the Lyapunov exponent beneath."""
    axis, values = view.axes[0], view.read(field)
    across = np.broadcast_to(axis.values.reshape(-1, *[1] * (values.ndim - 1)), values.shape)
    shown = np.isfinite(values)
    ax.plot(
        across[shown], values[shown], ".", color=palette.INK, markeredgewidth=0, rasterized=True,
        markersize=float(np.clip(500 / len(axis.values), 1.1, 4)),
        alpha=0.4 if len(axis.values) > 300 else 1,
    )  # fmt: skip
    edges = axis.edges()
    ax.set(xscale="log" if axis.log else "linear", xlim=(edges[0], edges[-1]))
    ax.set_yscale("log" if style.log else "linear")
    names = view.data.attrs.get("branch_variables")
    branch_legend = draw_branches(ax, view.data, names, field) if names else {}
    if style.limits is not None:
        ax.set_ylim(style.limits)
    ax.tick_params(labelbottom=False, which="both")
    label_axes(ax, "", view.captions.samples(str(view.data[field].attrs.get("long_name", field))))

    band = ax.inset_axes((0, 1.015, 1, 0.04), sharex=ax)
    regimes = shade_field(view, "regime", style, colouring)
    assert regimes is not None
    draw_field(band, view, "regime", style, regimes)
    band.tick_params(bottom=False, labelbottom=False, which="both")
    label_axes(band)
    set_plain_title(band, "")
    set_plain_title(ax, view.title, pad=16)
    add_legend(ax, legend_patches(regimes.labels), regimes.labels.names)
    add_legend(ax, [*branch_legend.values()], [*branch_legend])
    if style.legend:
        show_legends(ax)

    if not has_layout(ax):
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom + height * 0.34 / 1.34, width, height / 1.34))
    beneath = ax.inset_axes((0, -0.34, 1, 0.3), sharex=ax)
    exponents = np.asarray(view.read("lyapunov"), np.float64)
    beneath.plot(axis.values, exponents, color=palette.INK, linewidth=0.6)
    fit_exponent_axis(beneath, exponents, view.read("regime"))
    label_axes(beneath, view.captions.axis(axis.name))
    beneath.yaxis.label.set_fontsize("small")
    set_plain_text(beneath.yaxis.label, f"exponent ({view.captions.exponent_unit()})", width=12)
    advance_layout(ax)  # for the insets


def draw_series(ax: Axes, ds: xr.Dataset, field: str, style: Style, colour: str = palette.SERIES[0]) -> None:
    """Draw one variable of a trajectory against time."""
    time = ds[ds[field].dims[0]]
    if time.name == "time" and Captions(ds.attrs).yearly:
        ax.plot(time, ds[field], ".-", color=colour, linewidth=0.5, markersize=3)
    else:
        ax.plot(time, ds[field], color=colour, linewidth=0.9)
    ax.margins(x=0.02)  # or a pulse at the end of the year would hide in the frame
    if style.log:
        ax.set_yscale("log")
    if style.limits is not None:
        ax.set_ylim(style.limits)
    label_axes(ax, time.attrs.get("long_name", time.name), ds[field].attrs.get("long_name", field))


def draw_portrait(
    ax: Axes, ds: xr.Dataset, x: str | None, y: str | None, style: Style, plane: bool = True
) -> None:
    """Draw a trajectory's phase portrait: the transient in grey, and the attractor in colour.

    With `plane`, a flow of two states also gets its nullclines and equilibria.
    """
    names, flow = ds.attrs["leading"], PlanarFlow.of_trajectory(ds.attrs) if plane else None
    if flow:  # even a state that stays at zero has its side of the plane
        names = [n for n in quantities(ds, "time") if ds[n].attrs.get("long_name") in flow.names] or names
    x = x or next((name for name in names if name != y), names[0])
    y = y or next((name for name in names if name != x), x)
    yearly = Captions(ds.attrs).yearly
    lag = 0.0
    if x == y:  # a single quantity is drawn against its own later value
        lag = 1 if yearly else _embedding_lag(ds, x)

    def pairs(prefix: str) -> tuple[Floats, Floats]:
        time, across, up = (ds[f"{prefix}{name}"].values for name in ("time", x, y))
        if not lag:
            wraps = [_wraps(values) for name, values in ((x, across), (y, up)) if "angle" in ds[name].attrs]
            gaps = np.concatenate([np.empty(0, int), *wraps])
            return np.insert(across, gaps, np.nan), np.insert(up, gaps, np.nan)
        if prefix and int(ds["period"]) and (yearly or np.isfinite(ds["cycle_time"])):
            turn = float(ds["period"] if yearly else ds["cycle_time"])
            return across, np.interp(time + lag, time, up, period=turn)  # so that the loop closes
        return across, np.interp(time + lag, time, up, right=np.nan)

    if ds.attrs.get("skipped", 0) == 0:
        ax.plot(*pairs(""), "." if yearly else "-", color="#aaaaaa", linewidth=0.5, markersize=3)
    settled, colour = pairs("settled_"), palette.SERIES[5]
    if int(ds["period"]) > 0 and (yearly or not np.isfinite(ds["cycle_time"]) or _is_constant(settled[0])):
        ax.plot(*settled, "o", color=colour, markersize=4)
    elif yearly:
        ax.plot(*settled, ".", color=colour, markersize=1.5, rasterized=True)
    else:
        ax.plot(*settled, color=colour, linewidth=1.2 if int(ds["period"]) else 0.3)
    if style.log:
        ax.set(xscale="log", yscale="log")
    later = "a year" if yearly else f"{lag:.3g}"
    label_axes(ax, x, f"{y}, {later} later" if lag else y)
    if flow:
        draw_phase_plane(ax, ds, flow, x, y, style.log)
    if style.log:
        plain_log_ticks(ax.xaxis, *ax.get_xlim())
        plain_log_ticks(ax.yaxis, *ax.get_ylim())
    if style.legend:
        show_legends(ax)


def series_shape(ds: xr.Dataset) -> tuple[int, int]:
    """Return the rows and columns of time series that a trajectory gets. A second column shows the year."""
    return min(len(ds.attrs["leading"]), _MOST_SERIES), 1 + ("season_time" in ds.dims)


def draw_leading_series(figure: FigureBase, grid: GridSpec, ds: xr.Dataset, style: Style) -> None:
    """Draw those time series in the first columns of `grid`."""
    rows, columns = series_shape(ds)
    for row, name in enumerate(quantities(ds, "time")[:rows]):
        for column, field in enumerate([name, f"season_{name}"][:columns]):
            if field in ds:
                ax = figure.add_subplot(grid[row, column])
                draw_series(ax, ds, field, style, palette.SERIES[row])
                if row < rows - 1:
                    ax.set_xlabel("")


def draw_trajectory(figure: Figure, ds: xr.Dataset, x: str | None, y: str | None, style: Style) -> Axes:
    """Draw time series, the course of the year if there is one, and a phase portrait (returned)."""
    rows, columns = series_shape(ds)
    grid = figure.add_gridspec(rows, columns + 1, width_ratios=[1.2] + [1] * columns)
    draw_leading_series(figure, grid, ds, style)
    portrait = figure.add_subplot(grid[:, -1])
    draw_portrait(portrait, ds, x, y, style)
    summary = Captions(ds.attrs).label(str(ds.attrs.get("summary", "")))
    if remark := ds.attrs.get("remark"):
        summary += f" ({remark})"
    set_plain_text(figure.suptitle(""), f"{ds.attrs.get('model_name', '')}: {summary}", 120)
    return portrait


def draw_audit(ax: Axes, view: View, style: Style, colouring: Colouring) -> None:
    """Draw the audited points in their stored colours, with a ring round each that changed."""
    draw_field(ax, view, "regime", style, shade_field(view, "regime", style, colouring))
    changed = view.read("changed").astype(bool)
    across = view.axes[0].values[changed]
    up = view.axes[1].values[changed] if len(view.axes) == 2 else np.zeros_like(across)
    ax.add_line(Line2D(across, up, **_RING))
    set_plain_title(ax, f"{view.title}: {changed.sum()} of {changed.size} audited labels change")
    add_legend(ax, [Line2D([], [], **_RING)], ["changed"])


def _wraps(angle: Floats) -> Integers:
    """Return the positions before which an angle has jumped by a turn, where a line must not be drawn."""
    return np.flatnonzero(abs(np.diff(angle)) > np.ptp(angle) / 2) + 1


def _is_constant(values: Floats) -> bool:
    return bool(values.size == 0 or np.ptp(values) <= 1e-3 * np.abs(values).max())


def _embedding_lag(ds: xr.Dataset, name: str) -> float:
    """Return about a quarter of a period: the lag at which a delay embedding opens into a loop."""
    series, time = ds[name].values, ds["time"].values
    crossings = int(np.diff(series > np.median(series)).sum())
    return float(time[-1] - time[0]) / max(2 * crossings, 40)
