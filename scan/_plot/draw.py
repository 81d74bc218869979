"""`scan.plot`: choose the picture that suits a Dataset."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from numpy.typing import NDArray

from scan._errors import ON_COMMAND_LINE, InputError, warn, with_python_wording
from scan._plot import dynamics
from scan._plot.colouring import Colouring
from scan._plot.curves import draw_curves, read_curves
from scan._plot.legends import show_legends, show_shared_legend
from scan._plot.maps import (
    SCALE_OPTIONS,
    Shading,
    add_colour_bar,
    draw_field,
    draw_frame,
    long_name,
    shade_field,
)
from scan._plot.scales import Style
from scan._plot.text import set_plain_text, set_plain_title, set_wrapped_text
from scan._plot.view import View, make_view
from scan._store.selection import require

if TYPE_CHECKING:
    import pandas as pd

Size = tuple[float, float]  # of a figure, in inches
NewFigure = Callable[[Size], Figure]

_MOST_COLUMNS = 4  # of panels along one axis, after which they go on in a new row
_PANEL_INCHES, _MARGIN_INCHES = 2.4, (2.4, 1.0)


@dataclass(frozen=True)
class AxisRoles:
    """The options of `scan.plot` that decide what becomes of each axis."""

    sel: Mapping[str, float]
    x: str | None = None
    y: str | None = None
    row: str | None = None
    col: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.sel, Mapping):
            raise InputError('sel must be a dict from axes to values, such as {"rho": 20}')
        for option in ("x", "y", "row", "col"):
            if not isinstance(name := getattr(self, option), str | None):
                raise InputError(f"{option} must be one name, not {type(name).__name__}")

    @property
    def panels(self) -> list[str]:
        return [name for name in (self.row, self.col) if name is not None]


@with_python_wording
def plot(
    ds: xr.Dataset,
    field: str | Axes | None = "regime",
    ax: Any = None,
    *,
    sel: Mapping[str, float] | None = None,
    x: str | None = None,
    y: str | None = None,
    col: str | None = None,
    row: str | None = None,
    detail: bool = True,
    legend: bool = True,
    limits: tuple[float, float] | None = None,
    log: bool = False,
    cmap: str | Colormap | None = None,
    colors: Mapping[Any, Any] | None = None,
    curves: pd.DataFrame | None = None,
) -> Any:
    """Draw what `run`, `open`, `orbit`, `trajectory` or `audit` returned, and return the Axes.

    field: any variable. By default a scan gives its regime map, an orbit diagram its first
        quantity, a trajectory its time series and phase portrait (only the portrait, if `ax` is
        given), and an audit its sample.
    ax: where to draw; by default a new pyplot figure. It may stand in the place of `field`.
    sel: where to cut further axes, as in {"rho": 20}. The nearest scanned value is taken.
    x, y: the axes, columns or quantities to draw across and up; by default the first two.
    col, row: further axes that get a panel for each value, with one legend or colour bar. The array of
        Axes is then returned, and `ax` may be such an array.
    detail: whether a regime map also shows each cycle's period and which populations died.
    legend: whether to add the legend or colour bar. `ax.get_legend_handles_labels()` works either way.
    limits, log, cmap: the scale of a field of numbers.
    colors: colours by the words of the legend, as in {"chaos": "firebrick"}.
    curves: a table from `scan.curves`, to draw over the map. With `field=None` they are drawn alone.
        With `col` or `row`, the table needs a column for each of those axes, which says whose a row is.

    An option that has no effect on the picture gives a warning. A map with more points than a page can
    show is thinned by picking points, never by averaging them.
    """
    if not isinstance(ds, xr.Dataset) or "regime" not in ds:
        raise InputError(
            "nothing to plot: expected a Dataset with a `regime`, as scan.run and scan.open give"
        )
    if not isinstance(field, str | None):
        if ax is not None or not isinstance(field, Axes | np.ndarray | list | tuple):
            raise InputError(f"the field must be the name of a variable, not {type(field).__name__}")
        field, ax = "regime", field

    def new_figure(size: Size) -> Figure:
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout="constrained")

    style = Style(detail, legend, limits, log, cmap, colors)
    return draw(ds, field, ax, new_figure, AxisRoles(sel or {}, x, y, row, col), style, curves)


def draw(
    ds: xr.Dataset,
    field: str | None,
    ax: Any,
    new_figure: NewFigure,
    selection: AxisRoles,
    style: Style,
    curves: pd.DataFrame | None = None,
) -> Axes | NDArray[Any]:
    """Do the work of `plot`. If `ax` is None, `new_figure` is called for a figure of the size needed."""
    content = ds.attrs.get("content")
    if field is None and curves is None:
        raise InputError("nothing to plot: with no field, give curves")
    alone, field = field is None, field or "regime"
    require(field, [str(name) for name in ds.data_vars], "field")
    if curves is not None and content in ("trajectory", "orbit"):
        raise InputError("curves can only be drawn over a map of two axes")
    if selection.panels and content in ("trajectory", "orbit"):
        raise InputError(
            "--col and --row draw panels of a scan. Draw a trajectory or an orbit diagram on its own"
        )
    if not selection.panels and not isinstance(ax, Axes | None):
        raise InputError(
            f"ax must be one matplotlib Axes, not {type(ax).__name__}; several need --col or --row"
        )
    if content == "trajectory":
        return _draw_trajectory(ds, field, ax, new_figure, selection, style)
    if content == "orbit" and field == "regime":
        field = dynamics.quantities(ds, "sample")[0]
    diagram = content == "orbit" and "sample" in ds[field].dims
    view = make_view(
        ds, "regime" if diagram else field, selection.sel, selection.x, selection.y, selection.panels
    )
    if selection.y and len(view.axes) == 1:
        _warn_of_unused({"y"}, (), "a picture of one axis")
    if selection.panels:
        return _draw_panels(view, None if alone else field, ax, new_figure, selection, style, curves)
    lines = None if curves is None else read_curves(curves, [axis.name for axis in view.axes])
    height = 3.2
    if diagram or len(view.axes) == 2:
        height = 5.7 if lines else 5  # the curves' legend goes beneath
    panel: Axes = ax or new_figure((6 if alone else 7.2, height)).add_subplot()
    colouring, has_bar = Colouring.of_figure(panel, style.colors), False
    if alone:
        _warn_of_unused(style.changed, (), "curves alone")
        _draw_empty_plane(panel, view)
    elif diagram:
        _warn_of_unused(style.changed, ("detail", "colors", "limits", "log"), "an orbit diagram")
        dynamics.draw_orbit(panel, view, field, style, colouring)
        return panel
    elif content == "audit" and field in ("regime", "changed"):
        _warn_of_unused(style.changed, ("detail", "colors"), "an audit's sample")
        dynamics.draw_audit(panel, view, style, colouring)
    else:
        shading = _shade(view, field, style, colouring)
        drawn = draw_field(panel, view, field, style, shading)
        if style.legend and drawn and shading and shading.scale:
            add_colour_bar([panel], drawn, shading.scale, long_name(view, field))
            has_bar = True
    if lines:
        draw_curves(panel, lines, alone)
    if style.legend:
        show_legends(panel, has_bar)
    return panel


def _draw_empty_plane(ax: Axes, view: View) -> None:
    draw_frame(ax, view)
    ax.set(xlim=view.axes[0].ends, ylim=view.axes[1].ends)


def _shade(view: View, field: str, style: Style, colouring: Colouring) -> Shading | None:
    shading = shade_field(view, field, style, colouring)
    if shading is None:
        _warn_of_unused(style.changed, ("limits", "log"), f"'{field}' along one axis")
    elif shading.scale:
        _warn_of_unused(style.changed, (*SCALE_OPTIONS, "colors"), f"'{field}'")
    else:
        used = ("colors", "detail") if field.endswith("regime") else ("colors",)
        _warn_of_unused(style.changed, used, f"'{field}', which has named colours")
    return shading


def _warn_of_unused(given: set[str], used: Collection[str], picture: str) -> None:
    for name in sorted(given - {"legend", *used}):
        option = f"--{name}".replace("--detail", "--no-detail") if ON_COMMAND_LINE.get() else f"{name}="
        warn(f"{option} has no effect on {picture}")


def _draw_panels(
    view: View,
    field: str | None,
    given: Any,
    new_figure: NewFigure,
    selection: AxisRoles,
    style: Style,
    curves: pd.DataFrame | None,
) -> NDArray[Any]:
    """Draw a panel for each value of the view's leading dimensions, all in the same colours."""
    shape, names = view.panel_shape, [axis.name for axis in view.axes]
    parts = {place: view.panel(place) for place in np.ndindex(shape)}
    lines = {k: [] if curves is None else read_curves(curves, names, part.fixed) for k, part in parts.items()}
    if curves is not None and len(curves) and not any(lines.values()):
        raise InputError(f"no row of the curves has the values of a panel, such as {parts.popitem()[1].cuts}")
    panels = _new_panels(view, new_figure, selection) if given is None else np.ravel(given).tolist()
    if len(panels) != len(parts) or not all(isinstance(panel, Axes) for panel in panels):
        raise InputError(f"ax must be an array of {len(parts)} matplotlib Axes, one for each panel")
    shading = drawn = None
    if field is None:
        _warn_of_unused(style.changed, (), "curves alone")
    else:
        shading = _shade(view, field, style, Colouring.of_figure(panels[0], style.colors))
    for panel, (place, part) in zip(panels, parts.items(), strict=True):
        if field is None:
            _draw_empty_plane(panel, part)
        else:
            drawn = draw_field(panel, part, field, style, shading and shading.panel(place))
        if lines[place]:
            draw_curves(panel, lines[place], field is None)
        set_plain_title(panel, part.cuts)
    if shading is None:  # heights are compared across panels, so they need one scale
        ends = np.array([panel.get_ylim() for panel in panels])
        for panel in panels:
            panel.set_ylim(ends.min(), ends.max())
    _label_outer_panels(panels, view.captions.axis(view.axes[0].name))
    if style.legend:
        if field and drawn and shading and shading.scale:
            add_colour_bar(panels, drawn, shading.scale, long_name(view, field))
        show_shared_legend(panels, drawn is not None)
    return np.array(panels, object).reshape(shape)


def _new_panels(view: View, new_figure: NewFigure, selection: AxisRoles) -> list[Axes]:
    shape, count = view.panel_shape, math.prod(view.panel_shape)
    columns = shape[-1] if selection.col else 1
    if len(shape) == 1:
        columns = math.ceil(columns / math.ceil(columns / _MOST_COLUMNS))
    rows, aspect = math.ceil(count / columns), 1 if len(view.axes) == 2 else 0.6
    width, height = np.array([columns, rows * aspect]) * _PANEL_INCHES + _MARGIN_INCHES
    figure = new_figure((width, height))
    set_plain_text(figure.suptitle("", fontsize="medium"), view.title)
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def _label_outer_panels(panels: list[Axes], across: str) -> None:
    """A panel needs no caption or numbers on a side where another of these panels has them beyond it."""
    boxes = [panel.get_position() for panel in panels]
    for panel, box in zip(panels, boxes, strict=True):
        set_wrapped_text(panel.xaxis.label, across, panel.bbox.width / panel.figure.dpi)
        if any(other.x0 < box.x0 and other.fully_containsy(box.intervaly.mean()) for other in boxes):
            panel.set_ylabel("")
            panel.tick_params(labelleft=False, which="both")
        if any(other.y0 < box.y0 and other.fully_containsx(box.intervalx.mean()) for other in boxes):
            panel.set_xlabel("")
            panel.tick_params(labelbottom=False, which="both")


def _draw_trajectory(
    ds: xr.Dataset,
    field: str,
    ax: Axes | None,
    new_figure: NewFigure,
    selection: AxisRoles,
    style: Style,
) -> Axes:
    names, x, y = dynamics.quantities(ds, "time"), selection.x, selection.y
    given = style.changed | {name for name, value in vars(selection).items() if value}
    if field == "regime":
        _warn_of_unused(given, ("x", "y", "log", *["limits"] * (ax is None)), "a phase portrait")
    else:
        _warn_of_unused(given, ("limits", "log"), "a time series")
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
