"""A field and a slider for each name that is not an axis."""

import math
from contextlib import suppress

from bokeh.layouts import column, row
from bokeh.models.widgets import Slider, TextInput

from scan._errors import InputError
from scan._explorer.axis_range import rounded
from scan._explorer.controls import ParameterControl, middle_values, value_text
from scan._explorer.page import markup
from scan._explorer.page.actions import RunAction, on_change
from scan._explorer.session import ExplorerSession
from scan._model.text import canonical

_STEPS = 200  # along a slider, at least


class ControlRow:
    """The label, the text field and the slider of one control."""

    def __init__(self, session: ExplorerSession, control: ParameterControl, run_action: RunAction) -> None:
        self._session, self.control = session, control
        self._field = TextInput(
            name=f"value {control.name}", placeholder=control.default, width=92, margin=(0, 5)
        )
        on_change(self._field, "value", run_action, lambda new: self._typed(new.strip()))
        self._slider = Slider(
            name=f"slider {control.name}", start=0, end=1, value=0, show_value=False, tooltips=False,
            sizing_mode="stretch_width", align="center", margin=(0, 12, 0, 8), visible=control.scalar,
        )  # fmt: skip
        on_change(self._slider, "value", run_action, self._slid)
        self._has_range, self._slid_to = False, math.nan
        doc = "; ".join(filter(None, [" ".join(control.bounds.doc.split()), control.bounds.domain]))
        text = f'<b>{markup.plain(control.name)}</b> <span style="color: #555">{markup.plain(doc)}</span>'
        label = markup.block(f"doc {control.name}", {"font-size": "12px"}, text=text, margin=(6, 5, 1, 5))
        inputs = row(self._field, self._slider, sizing_mode="stretch_width")
        self.layout = column(label, inputs, sizing_mode="stretch_width")

    def refresh(self, values: dict[str, float]) -> None:
        """Shows the view's value. `values` has each name's number in the middle of the map."""
        view, name, slider = self._session.view, self.control.name, self._slider
        self.layout.visible = name not in view.names
        self._field.value = value_text(view.values.get(name, self.control.default))
        value = values.get(canonical(name), math.nan)
        has_slider = self.control.scalar and self.layout.visible and math.isfinite(value)
        # A slider that is being dragged must not be sent back to where it has been.
        if not has_slider or value == self._slid_to:
            return
        if not (self._has_range and slider.start <= value <= slider.end):
            stored = self._session.startup.full_range(name)
            inside = stored and stored.low <= value <= stored.high
            low, high = (stored.low, stored.high) if stored and inside else self.control.range_around(value)
            slider.update(start=low, end=high, step=10.0 ** math.floor(math.log10((high - low) / _STEPS)))
        slider.value = min(max(value, slider.start), slider.end)
        self._has_range, self._slid_to = True, math.nan

    def _typed(self, text: str) -> None:
        value: float | str | None = text if text not in ("", self.control.default) else None
        with suppress(ValueError):
            if value is not None and math.isfinite(float(text)):
                value = float(text)
        if value is None and self.control.role == "new name":
            raise InputError(f"{self.control.name} has no default: give it a value")
        view = self._session.view
        if text and value is None and self.control.name in self._session.startup.initial_view.values:
            with suppress(ValueError):
                value = float(text)  # a store is matched by the values that it was given
        self._session.show(view.with_value(self.control.name, value))

    def _slid(self, value: float) -> None:
        name, stored = self.control.name, self._session.startup.stored
        value = rounded(value, self._slider.step / 1000)
        whole = self._session.startup.full_range(name)
        if stored and whole and whole.low <= value <= whole.high:
            value = stored.axes[name].nearest(value)  # so that the map is read, and not computed
        self._slid_to = value
        self._session.show(self._session.view.with_value(name, value), gesture=f"slide {name}")


class ParameterPanel:
    """The rows of all controls, under a heading for each role."""

    def __init__(self, session: ExplorerSession, run_action: RunAction) -> None:
        self._session = session
        self._rows = [ControlRow(session, control, run_action) for control in session.controls]
        self._headings = {
            role: markup.heading(f"{role.capitalize()}s") for role in (k.role for k in session.controls)
        }
        self.layout = column(sizing_mode="stretch_width")
        self.layout.children = [
            part
            for role, heading in self._headings.items()
            for part in (heading, *(each.layout for each in self._rows if each.control.role == role))
        ]

    def refresh(self) -> None:
        """Shows the session's view, and hides the rows of its axes."""
        values = middle_values(self._session.state.spec)
        for each in self._rows:
            each.refresh(values)
        for role, heading in self._headings.items():
            heading.visible = any(f.layout.visible for f in self._rows if f.control.role == role)
