"""`scan.plot`: choose the picture that suits a Dataset."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scan._errors import InputError
from scan._plot import dynamics
from scan._plot.curves import draw_curves, read_curves
from scan._plot.maps import draw_field, draw_frame
from scan._plot.scales import Style
from scan._plot.view import make_view
from scan._store.selection import require

if TYPE_CHECKING:
    import pandas as pd

Size = tuple[float, float]  # of a figure, in inches


def plot(
    ds: xr.Dataset,
    field: str | None = "regime",
    ax: Axes | None = None,
    *,
    sel: Mapping[str, float] | None = None,
    x: str | None = None,
    y: str | None = None,
    detail: bool = True,
    legend: bool = True,
    limits: tuple[float, float] | None = None,
    log: bool = False,
    cmap: str | None = None,
    curves: pd.DataFrame | None = None,
) -> Axes:
    """Draw what `run`, `open`, `orbit`, `trajectory` or `audit` returned, and return the Axes.

    field: any variable. By default a scan gives its regime map, an orbit diagram its first
        quantity, a trajectory its time series and phase portrait (only the portrait, if `ax` is
        given), and an audit its sample.
    ax: where to draw; by default a new pyplot figure.
    sel: where to cut further axes, as in {"rho": 20}. The nearest scanned value is taken.
    x, y: the axes, columns or quantities to draw across and up; by default the first two.
    detail: whether a regime map also shows each cycle's period and which populations died.
    legend: whether to add the legend or colour bar.
    limits, log, cmap: the scale of a field of numbers.
    curves: a table from `scan.curves`, to draw over the map. With `field=None` they are drawn alone.

    A map with more points than a page can show is thinned by picking points, never by averaging them.
    """
    if not isinstance(ds, xr.Dataset) or "regime" not in ds:
        raise InputError(
            "nothing to plot: expected a Dataset with a `regime`, as scan.run and scan.open give"
        )

    def new_figure(size: Size) -> Figure:
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout="constrained")

    return draw(ds, field, ax, new_figure, sel or {}, x, y, Style(detail, legend, limits, log, cmap), curves)


def draw(
    ds: xr.Dataset,
    field: str | None,
    ax: Axes | None,
    new_figure: Callable[[Size], Figure],
    sel: Mapping[str, float],
    x: str | None,
    y: str | None,
    style: Style,
    curves: pd.DataFrame | None = None,
) -> Axes:
    """Do the work of `plot`. If `ax` is None, `new_figure` is called for a figure of the size needed."""
    content = ds.attrs.get("content")
    if field is None and curves is None:
        raise InputError("nothing to plot: with no field, give curves")
    alone, field = field is None, field or "regime"
    require(field, [str(name) for name in ds.data_vars], "field")
    if curves is not None and content in ("trajectory", "orbit"):
        raise InputError("curves can only be drawn over a map of two axes")
    if content == "trajectory":
        return _draw_trajectory(ds, field, ax, new_figure, x, y, style)
    if content == "orbit" and field == "regime":
        field = dynamics.quantities(ds, "sample")[0]
    diagram = content == "orbit" and "sample" in ds[field].dims
    view = make_view(ds, "regime" if diagram else field, sel, x, y)
    lines = None if curves is None else read_curves(curves, [axis.name for axis in view.axes])
    height = 3.2
    if diagram or len(view.axes) == 2:
        height = 5.7 if lines else 5  # the curves' legend goes beneath
    ax = ax or new_figure((6 if alone else 7.2, height)).add_subplot()
    if alone:
        draw_frame(ax, view)
        ax.set(xlim=view.axes[0].ends, ylim=view.axes[1].ends)
    elif diagram:
        dynamics.draw_orbit(ax, view, field, style)
    elif content == "audit" and field in ("regime", "changed"):
        dynamics.draw_audit(ax, view, style)
    else:
        draw_field(ax, view, field, style)
    if lines:
        draw_curves(ax, lines, style.legend, alone)
    return ax


def _draw_trajectory(
    ds: xr.Dataset,
    field: str,
    ax: Axes | None,
    new_figure: Callable[[Size], Figure],
    x: str | None,
    y: str | None,
    style: Style,
) -> Axes:
    names = dynamics.quantities(ds, "time")
    for name in filter(None, (x, y)):
        require(name, names, "quantity")
    if field != "regime":
        require(field, [str(name) for name in ds.data_vars if ds[name].ndim == 1], "time series")
        ax = ax or new_figure((7.2, 3.2)).add_subplot()
        dynamics.draw_series(ax, ds, field, style)
    elif ax is not None:
        dynamics.draw_portrait(ax, ds, x, y, style)
    else:
        size = (12.5 if "season_time" in ds.dims else 9.5, 5.5 if len(names) > 2 else 4.2)
        ax = dynamics.draw_trajectory(new_figure(size), ds, x, y, style)
    return ax
