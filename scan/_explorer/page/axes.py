"""The controls that set one axis."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bokeh.layouts import column, row
from bokeh.models.widgets import Checkbox, Select, TextInput

from scan._errors import InputError
from scan._explorer.axis_range import USUAL_POINTS, AxisRange, number_text
from scan._explorer.controls import middle_values
from scan._explorer.page import markup
from scan._explorer.page.actions import RunAction, on_change
from scan._explorer.session import ExplorerSession
from scan._model.text import canonical, quoted

SIDES = ("across", "up")


class AxisControls:
    """The name, the range and the scale of the axis across (side 0) or up (side 1)."""

    def __init__(self, session: ExplorerSession, side: int, run_action: RunAction) -> None:
        self._session, self._side, word = session, side, SIDES[side]
        self._controls = {control.name: control for control in session.controls if control.scalar}
        options: Any = [
            (name, f"initial {name}" if control.role == "initial state" else name)
            for name, control in self._controls.items()
        ]
        self._name = Select(name=word, options=options, sizing_mode="stretch_width", margin=(2, 5))
        self._log = Checkbox(name=f"{word} log", label="log", align="center")
        self._numbers = {
            part: TextInput(name=f"{word} {part}", title=part, sizing_mode="stretch_width", margin=(2, 2))
            for part in ("from", "to", "points")
        }
        on_change(self._name, "value", run_action, self._choose)
        on_change(self._log, "active", run_action, lambda new: self._change(lambda s: s.rescaled(new)))
        for field in self._numbers.values():
            field.update(styles={"font-size": "11px", "min-width": "0"})
            on_change(field, "value", run_action, lambda _: self._change(self._typed))
        self._numbers["points"].update(sizing_mode=None, width=62)
        label = markup.block(text=f"<b>{word}</b>", width=44, sizing_mode=None, align="center")
        self._range = row(*self._numbers.values(), sizing_mode="stretch_width", margin=(0, 3, 6, 3))
        chooser = row(label, self._name, self._log, sizing_mode="stretch_width")
        self.layout = column(chooser, self._range, sizing_mode="stretch_width")

    @property
    def _axis_range(self) -> AxisRange | None:
        return (self._session.view.across, self._session.view.up)[self._side]

    def refresh(self) -> None:
        """Shows the session's view in the controls."""
        axis = self._axis_range
        self._range.visible = self._log.visible = axis is not None
        self._name.value = axis.name if axis else ""
        if axis:
            self._log.active = axis.log
            for field, value in zip(self._numbers.values(), (axis.low, axis.high, axis.count), strict=True):
                field.value = number_text(value)

    def _choose(self, name: str) -> None:
        session, old = self._session, self._axis_range
        view = session.view
        if name in view.names:  # the two axes change places
            other = view.ranges[view.names.index(name)]
            session.show(view.with_range(1 - self._side, old).with_range(self._side, other))
            return
        axis = session.startup.full_range(name)
        if not axis:
            middle = middle_values(session.state.spec).get(canonical(name), 1)
            low, high = self._controls[name].range_around(middle)
            axis = AxisRange(name, low, high, old.count if old else USUAL_POINTS)
        if old and self._controls[old.name].role == "new name" and old.name not in view.values:
            view = view.with_value(old.name, (old.low + old.high) / 2)  # it has no default to go back to
        session.show(view.with_range(self._side, axis))

    def _change(self, changed: Callable[[AxisRange], AxisRange]) -> None:
        if axis := self._axis_range:
            self._session.show(self._session.view.with_range(self._side, changed(axis)))

    def _typed(self, axis: AxisRange) -> AxisRange:
        low, high, count = (_number(axis.name, field.value) for field in self._numbers.values())
        if not count.is_integer():
            raise InputError(f"axis {axis.name}: the number of points must be whole, not {count:g}")
        # If one end has passed the other, that one is about to be typed, and must not stand in the way.
        if low == axis.low and high <= low:
            low = high * axis.low / axis.high if axis.log else high - (axis.high - axis.low)
        elif high == axis.high and low >= high:
            high = low * axis.high / axis.low if axis.log else low + (axis.high - axis.low)
        return replace(axis, low=low, high=high, count=int(count))


def _number(name: str, text: str) -> float:
    try:
        return float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise InputError(f"axis {name}: {quoted(text)} is not a number") from None
