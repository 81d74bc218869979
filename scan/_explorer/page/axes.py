"""The fields that set one axis."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bokeh.layouts import column, row
from bokeh.models.widgets import Checkbox, Select, TextInput

from scan._errors import InputError
from scan._explorer.knobs import middle_values
from scan._explorer.page import words
from scan._explorer.sitting import Sitting
from scan._explorer.spans import USUAL_POINTS, Span, number_text
from scan._model.text import canonical, quoted

SIDES = ("across", "up")


class AxisFields:
    def __init__(self, sitting: Sitting, side: int, act: words.Act) -> None:
        self._sitting, self._side, word = sitting, side, SIDES[side]
        self._knobs = {knob.name: knob for knob in sitting.knobs if knob.scalar}
        options: Any = [
            (name, "initial " * (knob.role == "initial state") + name) for name, knob in self._knobs.items()
        ]
        self._name = Select(name=word, options=options, sizing_mode="stretch_width", margin=(2, 5))
        self._log = Checkbox(name=f"{word} log", label="log", align="center")
        self._numbers = {
            part: TextInput(name=f"{word} {part}", title=part, sizing_mode="stretch_width", margin=(2, 2))
            for part in ("from", "to", "points")
        }
        self._name.on_change("value", lambda attr, old, new: act(lambda: self._choose(new)))
        self._log.on_change(
            "active", lambda attr, old, new: act(lambda: self._change(lambda s: s.rescaled(new)))
        )
        for field in self._numbers.values():
            field.update(styles={"font-size": "11px", "min-width": "0"})
            field.on_change("value", lambda attr, old, new: act(lambda: self._change(self._typed)))
        self._numbers["points"].update(sizing_mode=None, width=62)
        label = words.block(text=f"<b>{word}</b>", width=44, sizing_mode=None, align="center")
        self._range = row(*self._numbers.values(), sizing_mode="stretch_width", margin=(0, 3, 6, 3))
        chooser = row(label, self._name, self._log, sizing_mode="stretch_width")
        self.layout = column(chooser, self._range, sizing_mode="stretch_width")

    @property
    def _span(self) -> Span | None:
        return (self._sitting.scene.across, self._sitting.scene.up)[self._side]

    def refresh(self) -> None:
        span = self._span
        self._range.visible = self._log.visible = span is not None
        self._name.value = span.name if span else ""
        if span:
            self._log.active = span.log
            for field, value in zip(self._numbers.values(), (span.low, span.high, span.count), strict=True):
                field.value = number_text(value)

    def _choose(self, name: str) -> None:
        sitting, old = self._sitting, self._span
        scene = sitting.scene
        if other := next((span for span in scene.spans if span.name == name), None):
            sitting.show(scene.with_span(1 - self._side, old).with_span(self._side, other))
            return
        if not (span := sitting.subject.span_of(name)):
            low, high = self._knobs[name].range_around(
                middle_values(sitting.showing.spec).get(canonical(name), 1)
            )
            span = Span(name, low, high, old.count if old else USUAL_POINTS)
        if old and self._knobs[old.name].role == "new name" and old.name not in scene.values:
            scene = scene.with_value(old.name, (old.low + old.high) / 2)  # it has no default to go back to
        sitting.show(scene.with_span(self._side, span))

    def _change(self, changed: Callable[[Span], Span]) -> None:
        if span := self._span:
            self._sitting.show(self._sitting.scene.with_span(self._side, changed(span)))

    def _typed(self, span: Span) -> Span:
        low, high, count = (_number(span.name, field.value) for field in self._numbers.values())
        if not count.is_integer():
            raise InputError(f"axis {span.name}: the number of points must be whole, not {count:g}")
        if (
            low == span.low and high <= low
        ):  # the other end is about to be typed, and must not stand in the way
            low = high * span.low / span.high if span.log else high - (span.high - span.low)
        elif high == span.high and low >= high:
            high = low * span.high / span.low if span.log else low + (span.high - span.low)
        return replace(span, low=low, high=high, count=int(count))


def _number(name: str, text: str) -> float:
    try:
        return float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise InputError(f"axis {name}: {quoted(text)} is not a number") from None
