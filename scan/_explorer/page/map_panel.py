"""The map itself, with its gestures."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from bokeh import events
from bokeh.layouts import column, row
from bokeh.models import (
    BoxZoomTool,
    ColumnDataSource,
    PanTool,
    PlainText,
    Range1d,
    WheelZoomTool,
)
from bokeh.models.annotations.geometry import BoxAnnotation
from bokeh.plotting import figure

from scan._explorer.axis_range import AxisRange
from scan._explorer.page import markup
from scan._explorer.page.actions import RunAction
from scan._explorer.page.legend import PIXELS_A_POINT, dashes, legend_html
from scan._explorer.picture import Picture
from scan._explorer.session import ExplorerSession
from scan._explorer.view import ViewSpec
from scan._plot.captions import Captions
from scan._plot.curves import (
    LINES,
    DrawnCurve,
    crowds,
    line_width,
    marker_style,
    read_curves,
    special_points,
    tag_of,
)

_HINT = "Scroll to zoom, drag to pan, and click a point to see its orbit."
_STALE = 0.2  # the opacity of a picture that answers an earlier question
_LINE = 60  # letters along an axis
_NO_IMAGE: dict[str, Any] = {"image": [], "x": [], "y": [], "dw": [], "dh": []}
_LINE_COLUMNS = ("xs", "ys", "width", "alpha", "rim")
_MARKER_COLUMNS = ("x", "y", "size", "fill", "marker", "angle")
# By matplotlib's marker: Bokeh's, and the angle by which that is turned.
_MARKERS = {
    "^": ("triangle", 0), "v": ("inverted_triangle", 0), "s": ("square", 0), "D": ("square", 45),
    "d": ("diamond", 0), "*": ("star", 0), "P": ("plus", 0), "X": ("plus", 45),
}  # fmt: skip
_FAINT, _RIM = 0.35, 0.7  # opacities: of a stretch that bounds no attractor, and of the rim of one that does


class MapPanel:
    """The map with its curves, its legend, and the line that describes the cell under the pointer."""

    def __init__(self, session: ExplorerSession, run_action: RunAction) -> None:
        self._session, self._run_action = session, run_action
        model = session.view.model
        self._captions = Captions({"kind": model.kind, "model": model.text})
        self._holder = column(sizing_mode="stretch_both", styles={"min-width": "0"})
        self._legend = markup.block("legend", {"font-size": "12px"}, width=150, sizing_mode=None)
        self.layout = row(self._holder, self._legend, sizing_mode="stretch_both", min_height=300)
        self.readout = markup.block("readout", {"min-height": "1.5em"})
        self._figure_key: object = None  # what cannot change without a new figure
        self._shown_ranges: tuple[AxisRange, ...] = ()
        self._picture: Picture | None = None
        self._table: object = None
        self._pointer: tuple[float, float] | None = None

    def refresh(self) -> None:
        """Sends the browser whatever has changed in the session."""
        session = self._session
        state, ranges = session.state, session.view.ranges
        key = [(axis.name, axis.log) for axis in ranges]
        if key != self._figure_key:
            self._figure_key, self._picture, self._table = key, None, None
            self._legend.text = ""
            self._holder.children = [self._new_figure(ranges) if len(ranges) == 2 else _empty_prompt()]
        if len(ranges) < 2:
            markup.write(self.readout, "")
            return
        if ranges != self._shown_ranges:
            self._shown_ranges = ranges
            for scale, axis in zip(self._ranges, ranges, strict=True):
                scale.update(start=axis.frame[0], end=axis.frame[1])
        picture, table = state.picture, state.curves if session.wants_curves else None
        new_picture = picture if picture is not self._picture else None
        if new_picture or table is not self._table:
            curves = [] if table is None else read_curves(table, state.view.names)
            if table is not self._table:
                self._draw_curves(curves, ranges)
            if new_picture:
                self._draw(new_picture)
            self._picture, self._table = picture or self._picture, table
            self._legend.text = legend_html(self._picture.legend, curves) if self._picture else ""
        self._image.glyph.global_alpha = 1 if picture or state.earlier else _STALE
        x, y = ([value] for value in session.inspection.coordinates) if session.inspection else ([], [])
        if self._marker.data != {"x": x, "y": y}:
            self._marker.data = {"x": x, "y": y}
        self._read_out()

    def _new_figure(self, ranges: Sequence[AxisRange]) -> Any:
        self._ranges = [Range1d(start=axis.frame[0], end=axis.frame[1]) for axis in ranges]
        wheel = WheelZoomTool()
        across, up = ("log" if axis.log else "linear" for axis in ranges)
        options: dict[str, Any] = {
            "x_range": self._ranges[0], "y_range": self._ranges[1], "x_axis_type": across, "y_axis_type": up,
            "tools": [PanTool(), BoxZoomTool(), wheel], "active_scroll": wheel,
        }  # fmt: skip
        plot: Any = figure(name="map", sizing_mode="stretch_both", outline_line_color="#222222", **options)
        plot.toolbar.logo, plot.grid.visible = None, False
        for plot_axis, axis in zip((plot.xaxis, plot.yaxis), ranges, strict=True):
            caption = textwrap.fill(self._captions.axis(axis.name), _LINE, max_lines=2, placeholder=" ...")
            plot_axis.axis_label = PlainText(text=caption)
            plot_axis.axis_label_text_font_style = "normal"
        hatching: dict[str, Any] = {"hatch_pattern": "/", "hatch_color": "#aaaaaa", "hatch_scale": 8}
        plot.add_layout(
            BoxAnnotation(level="underlay", fill_color=None, hatch_alpha=1, line_color=None, **hatching)
        )
        self._image = plot.image_rgba(source=ColumnDataSource(_NO_IMAGE, name="pixels"), level="glyph")
        self._lines = {kind: ColumnDataSource({c: [] for c in _LINE_COLUMNS}, name=kind) for kind in LINES}
        for source in self._lines.values():
            plot.multi_line(source=source, line_color="white", line_alpha="rim", line_width=3)
        for kind, source in self._lines.items():
            plot.multi_line(
                source=source,
                line_color="black",
                line_alpha="alpha",
                line_width="width",
                line_dash=dashes(kind) or "solid",
            )
        self._special = ColumnDataSource({c: [] for c in _MARKER_COLUMNS}, name="special points")
        looks = {"marker": "marker", "size": "size", "fill_color": "fill", "angle": "angle"}
        plot.scatter(source=self._special, line_color="black", angle_units="deg", **looks)
        self._tags = ColumnDataSource({"x": [], "y": [], "text": []}, name="tags")
        backing: dict[str, Any] = {"background_fill_color": "white", "background_fill_alpha": 0.8}
        plot.text(
            source=self._tags, text_font_size="11px", text_color="black", x_offset=5, y_offset=-4, **backing
        )
        self._marker = ColumnDataSource({"x": [], "y": []})
        for colour, width in (("white", 4), ("black", 1.5)):
            plot.scatter(source=self._marker, size=12, fill_color=None, line_color=colour, line_width=width)
        plot.on_event(events.RangesUpdate, self._on_zoom)
        plot.on_event(events.Tap, self._on_click)
        plot.on_event(events.MouseMove, self._on_hover)
        plot.on_event(events.MouseLeave, self._on_hover)
        return plot

    def _draw(self, picture: Picture) -> None:
        across, up = picture.raster.edges
        self._image.data_source.data = {
            "image": [picture.pixels.view(np.uint32)[..., 0]],
            "x": [across[0]], "y": [up[0]], "dw": [across[-1] - across[0]], "dh": [up[-1] - up[0]],
        }  # fmt: skip

    def _draw_curves(self, curves: Sequence[DrawnCurve], ranges: Sequence[AxisRange]) -> None:
        for kind, source in self._lines.items():
            rows = [
                (
                    *places.T.copy(),
                    line_width(curve.orbit, kind) * PIXELS_A_POINT,
                    1 if stable else _FAINT,
                    _RIM * stable,
                )
                for curve in curves
                if curve.type == kind
                for stable in (True, False)
                for places in curve.stretches(stable)
            ]
            source.data = _by_column(_LINE_COLUMNS, rows)
        markers, tags = [], []
        taken: list[Any] = []
        for name, place, curve in special_points(curves):
            style = marker_style(name, curve.orbit)
            size = style["markersize"] * PIXELS_A_POINT
            markers.append((*place.tolist(), size, style["markerfacecolor"], *_MARKERS[style["marker"]]))
            at = np.array([_fraction(axis, value) for axis, value in zip(ranges, place, strict=True)])
            if not crowds(at, taken):
                taken.append(at)
                tags.append((*place.tolist(), tag_of(name)))
        self._special.data = _by_column(_MARKER_COLUMNS, markers[::-1])  # so that the simplest are on top
        self._tags.data = _by_column(("x", "y", "text"), tags)

    def _on_zoom(self, event: Any) -> None:
        def zoom() -> None:
            view = self._session.view
            self._shown_ranges = ()  # if the zoom is refused, the old frame comes back
            self._session.show(_zoomed(view, (event.x0, event.x1), (event.y0, event.y1)), gesture="zoom")
            self._shown_ranges = self._session.view.ranges  # otherwise it stays where the user has put it

        if event.model in self._holder.children:
            self._run_action(zoom)

    def _on_click(self, event: Any) -> None:
        if None not in (event.x, event.y):
            self._run_action(lambda: self._session.pick(event.x, event.y))

    def _on_hover(self, event: Any) -> None:
        inside = isinstance(event, events.MouseMove) and None not in (event.x, event.y)
        self._pointer = (event.x, event.y) if inside else None
        self._read_out()

    def _read_out(self) -> None:
        picture = self._session.state.picture
        cell = picture.raster.cell_at(*self._pointer) if picture and self._pointer else None
        markup.write(self.readout, picture.describe_cell(cell) if picture and cell else _HINT)


def _by_column(names: Sequence[str], rows: Sequence[Sequence[Any]]) -> dict[str, Any]:
    return {name: [row[k] for row in rows] for k, name in enumerate(names)}


def _fraction(axis: AxisRange, value: float) -> float:
    low, high, at = (np.log if axis.log else np.asarray)([*axis.frame, value])
    return float((at - low) / (high - low))


def _zoomed(view: ViewSpec, *frames: tuple[float, float]) -> ViewSpec:
    across, up = (axis.zoomed_to(*frame) for axis, frame in zip(view.ranges, frames, strict=True))
    return replace(view, across=across, up=up)


def _empty_prompt() -> Any:
    text = markup.plain("Choose what runs across and what runs up, on the left.")
    return markup.block("invitation", {"font-size": "16px", "padding": "60px"} | markup.MUTED, text=text)
