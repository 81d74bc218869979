"""A field and a slider for each name that is not an axis."""

import math
from contextlib import suppress

from bokeh.layouts import column, row
from bokeh.models.widgets import Slider, TextInput

from scan._errors import InputError
from scan._explorer.knobs import Knob, middle_values, value_text
from scan._explorer.page import words
from scan._explorer.sitting import Sitting
from scan._explorer.spans import rounded
from scan._model.text import canonical

_STEPS = 200  # along a slider, at least


class KnobFields:
    def __init__(self, sitting: Sitting, knob: Knob, act: words.Act) -> None:
        self._sitting, self.knob = sitting, knob
        self._field = TextInput(name=f"value {knob.name}", placeholder=knob.default, width=92, margin=(0, 5))
        self._field.on_change("value", lambda attr, old, new: act(lambda: self._typed(new.strip())))
        self._slider = Slider(
            name=f"slider {knob.name}", start=0, end=1, value=0, show_value=False, tooltips=False,
            sizing_mode="stretch_width", align="center", margin=(0, 12, 0, 8), visible=knob.scalar,
        )  # fmt: skip
        self._slider.on_change("value", lambda attr, old, new: act(lambda: self._slid(new)))
        self._ranged, self._slid_to = False, math.nan
        doc = "; ".join(filter(None, [" ".join(knob.bounds.doc.split()), knob.bounds.domain]))
        text = f'<b>{words.plain(knob.name)}</b> <span style="color: #555">{words.plain(doc)}</span>'
        label = words.block(f"doc {knob.name}", {"font-size": "12px"}, text=text, margin=(6, 5, 1, 5))
        inputs = row(self._field, self._slider, sizing_mode="stretch_width")
        self.layout = column(label, inputs, sizing_mode="stretch_width")

    def refresh(self, values: dict[str, float]) -> None:
        scene, name, slider = self._sitting.scene, self.knob.name, self._slider
        self.layout.visible = name not in scene.names
        self._field.value = value_text(scene.values.get(name, self.knob.default))
        value = values.get(canonical(name), math.nan)
        # A slider that is being dragged must not be sent back to where it has been.
        if not (self.knob.scalar and self.layout.visible and math.isfinite(value)) or value == self._slid_to:
            return
        if not (self._ranged and slider.start <= value <= slider.end):
            stored = self._sitting.subject.span_of(name)
            inside = stored and stored.low <= value <= stored.high
            low, high = (stored.low, stored.high) if stored and inside else self.knob.range_around(value)
            slider.update(start=low, end=high, step=10.0 ** math.floor(math.log10((high - low) / _STEPS)))
        slider.value = min(max(value, slider.start), slider.end)
        self._ranged, self._slid_to = True, math.nan

    def _typed(self, text: str) -> None:
        value: float | str | None = text if text not in ("", self.knob.default) else None
        with suppress(ValueError):
            if value is not None and not math.isfinite(value := float(text)):
                value = text
        if value is None and self.knob.role == "new name":
            raise InputError(f"{self.knob.name} has no default: give it a value")
        scene = self._sitting.scene
        if text and value is None and self.knob.name in self._sitting.subject.first.values:
            with suppress(ValueError):
                value = float(text)  # a store is matched by the values that it was given
        self._sitting.show(scene.with_value(self.knob.name, value))

    def _slid(self, value: float) -> None:
        name, stored = self.knob.name, self._sitting.subject.stored
        value = rounded(value, self._slider.step / 1000)
        if stored and (span := self._sitting.subject.span_of(name)) and span.low <= value <= span.high:
            value = stored.axes[name].nearest(value)  # so that the map is read, and not computed
        self._slid_to = value
        self._sitting.show(self._sitting.scene.with_value(name, value), gesture=f"slide {name}")


class Parameters:
    def __init__(self, sitting: Sitting, act: words.Act) -> None:
        self._sitting = sitting
        self._fields = [KnobFields(sitting, knob, act) for knob in sitting.knobs]
        self._headings = {
            role: words.heading(f"{role.capitalize()}s") for role in (k.role for k in sitting.knobs)
        }
        self.layout = column(sizing_mode="stretch_width")
        self.layout.children = [
            part
            for role, heading in self._headings.items()
            for part in (heading, *(fields.layout for fields in self._fields if fields.knob.role == role))
        ]

    def refresh(self) -> None:
        values = middle_values(self._sitting.showing.spec)
        for fields in self._fields:
            fields.refresh(values)
        for role, heading in self._headings.items():
            heading.visible = any(f.layout.visible for f in self._fields if f.knob.role == role)
