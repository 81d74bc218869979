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

from scan._explorer.page import words
from scan._explorer.page.legend import dashes, legend_html, line_width
from scan._explorer.picture import Picture
from scan._explorer.scene import Scene
from scan._explorer.sitting import Sitting
from scan._explorer.spans import Span
from scan._plot.captions import Captions
from scan._plot.curves import LINES, Curve, crowds, read_curves, special_points, tag_of

_HINT = "Scroll to zoom, drag to pan, and click a point to see its orbit."
_STALE = 0.2  # the opacity of a picture that answers an earlier question
_LINE = 60  # letters along an axis
_NO_IMAGE: dict[str, Any] = {"image": [], "x": [], "y": [], "dw": [], "dh": []}


class Chart:
    def __init__(self, sitting: Sitting, act: words.Act) -> None:
        self._sitting, self._act = sitting, act
        model = sitting.scene.model
        self._captions = Captions({"kind": model.kind, "model": model.text})
        self._holder = column(sizing_mode="stretch_both", styles={"min-width": "0"})
        self._legend = words.block("legend", {"font-size": "12px"}, width=150, sizing_mode=None)
        self.layout = row(self._holder, self._legend, sizing_mode="stretch_both", min_height=300)
        self.readout = words.block("readout", {"min-height": "1.5em"})
        self._shape: object = None  # what cannot change without a new figure
        self._framed: tuple[Span, ...] = ()
        self._picture: Picture | None = None
        self._table: object = None
        self._pointer: tuple[float, float] | None = None

    def refresh(self) -> None:
        sitting = self._sitting
        showing, spans = sitting.showing, sitting.scene.spans
        if (shape := [(span.name, span.log) for span in spans]) != self._shape:
            self._shape, self._picture, self._table = shape, None, None
            self._legend.text = ""
            self._holder.children = [self._new_figure(spans) if len(spans) == 2 else _invitation()]
        if len(spans) < 2:
            words.write(self.readout, "")
            return
        if spans != self._framed:
            self._framed = spans
            for scale, span in zip(self._ranges, spans, strict=True):
                scale.update(start=span.frame[0], end=span.frame[1])
        picture, table = showing.picture, showing.curves if sitting.wants_curves else None
        if (picture and picture is not self._picture) or table is not self._table:
            curves = [] if table is None else read_curves(table, showing.scene.names)
            if table is not self._table:
                self._draw_curves(curves, spans)
            if picture and picture is not self._picture:
                self._draw(picture)
            self._picture, self._table = picture or self._picture, table
            self._legend.text = legend_html(self._picture.legend, curves) if self._picture else ""
        self._image.glyph.global_alpha = 1 if picture or showing.backdrop else _STALE
        x, y = ([value] for value in sitting.inspection.place) if sitting.inspection else ([], [])
        if self._mark.data != {"x": x, "y": y}:
            self._mark.data = {"x": x, "y": y}
        self._read_out()

    def _new_figure(self, spans: Sequence[Span]) -> Any:
        self._ranges = [Range1d(start=span.frame[0], end=span.frame[1]) for span in spans]
        wheel = WheelZoomTool()
        across, up = ("log" if span.log else "linear" for span in spans)
        options: dict[str, Any] = {
            "x_range": self._ranges[0], "y_range": self._ranges[1], "x_axis_type": across, "y_axis_type": up,
            "tools": [PanTool(), BoxZoomTool(), wheel], "active_scroll": wheel,
        }  # fmt: skip
        plot: Any = figure(name="map", sizing_mode="stretch_both", outline_line_color="#222222", **options)
        plot.toolbar.logo, plot.grid.visible = None, False
        for axis, span in zip((plot.xaxis, plot.yaxis), spans, strict=True):
            caption = self._captions.axis(span.name)
            axis.axis_label = PlainText(text=textwrap.fill(caption, _LINE, max_lines=2, placeholder=" ..."))
            axis.axis_label_text_font_style = "normal"
        hatching: dict[str, Any] = {"hatch_pattern": "/", "hatch_color": "#aaaaaa", "hatch_scale": 8}
        plot.add_layout(
            BoxAnnotation(level="underlay", fill_color=None, hatch_alpha=1, line_color=None, **hatching)
        )
        self._image = plot.image_rgba(source=ColumnDataSource(_NO_IMAGE, name="pixels"), level="glyph")
        self._lines = {kind: ColumnDataSource({"xs": [], "ys": [], "width": []}, name=kind) for kind in LINES}
        for source in self._lines.values():
            plot.multi_line(source=source, line_color="white", line_alpha=0.7, line_width=3)
        for kind, source in self._lines.items():
            plot.multi_line(
                source=source, line_color="black", line_width="width", line_dash=dashes(kind) or "solid"
            )
        self._special = ColumnDataSource({"x": [], "y": []})
        plot.scatter(source=self._special, marker="square", size=6, line_color="black", fill_color="white")
        self._tags = ColumnDataSource({"x": [], "y": [], "text": []}, name="tags")
        backing: dict[str, Any] = {"background_fill_color": "white", "background_fill_alpha": 0.8}
        plot.text(
            source=self._tags, text_font_size="11px", text_color="black", x_offset=5, y_offset=-4, **backing
        )
        self._mark = ColumnDataSource({"x": [], "y": []})
        for colour, width in (("white", 4), ("black", 1.5)):
            plot.scatter(source=self._mark, size=12, fill_color=None, line_color=colour, line_width=width)
        plot.on_event(events.RangesUpdate, self._moved)
        plot.on_event(events.Tap, self._clicked)
        plot.on_event(events.MouseMove, self._hovered)
        plot.on_event(events.MouseLeave, self._hovered)
        return plot

    def _draw(self, picture: Picture) -> None:
        across, up = picture.sheet.edges
        self._image.data_source.data = {
            "image": [picture.pixels.view(np.uint32)[..., 0]],
            "x": [across[0]], "y": [up[0]], "dw": [across[-1] - across[0]], "dh": [up[-1] - up[0]],
        }  # fmt: skip

    def _draw_curves(self, curves: Sequence[Curve], spans: Sequence[Span]) -> None:
        for kind, source in self._lines.items():
            own = [curve for curve in curves if curve.type == kind]
            xs, ys = ([curve.places[:, side].copy() for curve in own] for side in range(2))
            source.data = {"xs": xs, "ys": ys, "width": [line_width(curve.orbit) for curve in own]}
        dots: dict[str, Any] = {"x": [], "y": []}
        tags: dict[str, Any] = {"x": [], "y": [], "text": []}
        taken: list[Any] = []
        for name, place, _ in special_points(curves):
            for column_name, value in zip("xy", place.tolist(), strict=True):
                dots[column_name].append(value)
            at = np.array([_share(span, value) for span, value in zip(spans, place, strict=True)])
            if not crowds(at, taken):
                taken.append(at)
                for column_name, entry in zip(tags, (*place.tolist(), tag_of(name)), strict=True):
                    tags[column_name].append(entry)
        self._special.data, self._tags.data = dots, tags

    def _moved(self, event: Any) -> None:
        def zoom() -> None:
            scene = self._sitting.scene
            self._framed = ()  # if the zoom is refused, the old frame comes back
            self._sitting.show(_framed(scene, (event.x0, event.x1), (event.y0, event.y1)), gesture="zoom")
            self._framed = self._sitting.scene.spans  # and otherwise the hand is not fought

        if event.model in self._holder.children:
            self._act(zoom)

    def _clicked(self, event: Any) -> None:
        if None not in (event.x, event.y):
            self._act(lambda: self._sitting.pick(event.x, event.y))

    def _hovered(self, event: Any) -> None:
        inside = isinstance(event, events.MouseMove) and None not in (event.x, event.y)
        self._pointer = (event.x, event.y) if inside else None
        self._read_out()

    def _read_out(self) -> None:
        picture = self._sitting.showing.picture
        cell = picture.sheet.cell_at(*self._pointer) if picture and self._pointer else None
        words.write(self.readout, picture.words_at(cell) if picture and cell else _HINT)


def _share(span: Span, value: float) -> float:
    low, high, at = (np.log if span.log else np.asarray)([*span.frame, value])
    return float((at - low) / (high - low))


def _framed(scene: Scene, *frames: tuple[float, float]) -> Scene:
    across, up = (span.framed(*frame) for span, frame in zip(scene.spans, frames, strict=True))
    return replace(scene, across=across, up=up)


def _invitation() -> Any:
    text = words.plain("Choose what runs across and what runs up, on the left.")
    return words.block("invitation", {"font-size": "16px", "padding": "60px"} | words.FAINT, text=text)
