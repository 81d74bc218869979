"""Puts the page together, and keeps it in step with the sitting."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models import Row
from bokeh.models.widgets import Button, Checkbox, Select

from scan._classify.schedule import EFFORTS
from scan._errors import ScanError
from scan._explorer.page import words
from scan._explorer.page.axes import AxisFields
from scan._explorer.page.chart import Chart
from scan._explorer.page.parameters import Parameters
from scan._explorer.page.point import PointPanel
from scan._explorer.page.takeaway import CommandLine, Downloads
from scan._explorer.scene import Scene
from scan._explorer.sitting import PERIODS, Sitting
from scan._explorer.subject import Subject

_SIDE_WIDTH = 270
_STARTING = "Starting. A model's first run builds its kernels, which takes some seconds."


class Page:
    def __init__(
        self, document: Document, subject: Subject, scene: Scene, moved: Callable[[Scene], None]
    ) -> None:
        self._document, self._moved = document, moved
        self._refresh_due = threading.Lock()  # held while one is waiting, so that they cannot pile up
        self._refreshing, self._mistake = False, ""
        self._controls_show: Scene | None = None
        sitting = self._sitting = Sitting(subject, scene, self._wake)
        self._axes = [AxisFields(sitting, side, self._act) for side in range(2)]
        self._parameters = Parameters(sitting, self._act)
        self._chart, self._point = Chart(sitting, self._act), PointPanel(sitting, self._act)
        self._command, self._downloads = CommandLine("command"), Downloads()
        self._message = words.block("message", words.ALARM | {"max-height": "7em", "overflow-y": "auto"})
        notes = words.FAINT | {"font-size": "12px", "height": "4.3em", "overflow-y": "auto"}
        self._status = words.block("status", notes)

        title = words.block(text=f"<b>{words.plain(scene.model.name)}</b>", styles={"font-size": "15px"})
        side = column(
            title, *(axis.layout for axis in self._axes), self._effort_row(), self._parameters.layout,
            words.heading("The model"),
            words.block("model doc", words.FAINT, text=words.plain(" ".join(scene.model.doc.split()))),
            width=_SIDE_WIDTH, sizing_mode="stretch_height",
            styles={"overflow": "hidden auto", "background": "#f7f7f7", "padding": "6px 0", "flex": "none"},
        )  # fmt: skip
        middle = column(
            self._tool_row(), self._chart.layout, self._message, self._chart.readout, self._status,
            self._command.layout, sizing_mode="stretch_both", styles={"min-width": "480px"},
        )  # fmt: skip
        whole = row(side, middle, self._point.layout, sizing_mode="stretch_both")
        document.title = f"{scene.model.name} - regimescan"
        document.add_root(whole)
        document.add_root(self._downloads.source)
        document.on_session_destroyed(lambda context: self.close())
        self._refresh()

    def close(self) -> None:
        self._sitting.close()

    def _effort_row(self) -> Row:
        sitting = self._sitting

        def choose(effort: str) -> None:
            first = sitting.subject.first.settings.effort
            chosen = first if effort == (first or "standard") else effort
            sitting.show(replace(sitting.scene, settings=replace(sitting.scene.settings, effort=chosen)))

        efforts: Any = list(EFFORTS)
        self._effort = Select(name="effort", options=efforts, sizing_mode="stretch_width", margin=(2, 5))
        self._effort.on_change("value", lambda attr, old, new: self._act(lambda: choose(new)))
        label = words.block(text="<b>effort</b>", width=44, sizing_mode=None, align="center")
        return row(label, self._effort, sizing_mode="stretch_width")

    def _tool_row(self) -> Row:
        sitting = self._sitting

        def button(label: str, action: Callable[[], None]) -> Button:
            made = Button(name=label, label=label, margin=(5, 2))
            made.on_click(lambda: self._act(action))
            return made

        fields: Any = ["regime"]
        self._field = Select(name="field", options=fields, value="regime", width=110)
        self._field.on_change("value", lambda attr, old, new: self._act(lambda: sitting.choose_field(new)))
        curves = Checkbox(name="curves", label="curves", align="center")
        curves.on_change("active", lambda attr, old, new: self._act(lambda: sitting.switch_curves(new)))
        periods: Any = [(str(period), f"to period {period}") for period in PERIODS]
        period = Select(
            name="longest period",
            options=periods,
            value=str(sitting.longest_period),
            width=115,
            margin=(5, 5, 5, 0),
        )
        period.on_change("value", lambda attr, old, new: self._act(lambda: sitting.choose_period(int(new))))
        self._back = button("Back", sitting.go_back)
        buttons = [self._back, button("Whole map", sitting.zoom_out)]
        buttons += [
            button("Save PNG", lambda: sitting.save("png")),
            button("Save PDF", lambda: sitting.save("pdf")),
        ]
        buttons += [button("Save model", sitting.save_model)] * bool(sitting.subject.model_file)
        return row(
            self._field, curves, period, *buttons, sizing_mode="stretch_width", styles={"flex-wrap": "wrap"}
        )

    def _act(self, action: Callable[[], None]) -> None:
        if self._refreshing:  # Bokeh also reports the changes that we make ourselves
            return
        try:
            action()
            self._mistake = ""
        except ScanError as error:
            self._mistake = str(error)
        self._controls_show = None
        self._moved(self._sitting.scene)
        self._refresh()

    def _wake(self) -> None:
        def refresh() -> None:
            self._refresh_due.release()
            self._refresh()

        if self._refresh_due.acquire(blocking=False):
            with suppress(AttributeError, RuntimeError):  # the page has been closed
                self._document.add_next_tick_callback(refresh)

    def _refresh(self) -> None:
        self._refreshing = True
        try:
            self._sitting.advance()
            self._chart.refresh()
            self._point.refresh()
            self._refresh_controls()
            self._refresh_words()
            self._downloads.send(self._sitting.download)
        finally:
            self._refreshing = False

    def _refresh_controls(self) -> None:
        sitting = self._sitting
        if (showing := sitting.showing).source and showing.picture:
            self._field.update(options=showing.source.fields)
            self._field.value = sitting.field
        # Only after an action: a picture's arrival must not undo what is being typed.
        if self._controls_show is not sitting.scene:
            self._controls_show = sitting.scene
            for axis in self._axes:
                axis.refresh()
            self._parameters.refresh()
            self._effort.value = sitting.scene.settings.effort or "standard"
            self._back.disabled = not sitting.history

    def _refresh_words(self) -> None:
        sitting, subject = self._sitting, self._sitting.subject
        showing = sitting.showing
        words.write(self._message, self._mistake or showing.complaint)
        progress = showing.progress or ("Computing ..." if sitting.history else _STARTING)
        if showing.stopped or len(showing.scene.spans) < 2:
            progress = "Stopped. Any change tries again." * showing.stopped
        file = (
            subject.model_file
            and f"The commands need the store's model: Save model gives {subject.model_file}."
        )
        lines = [progress, sitting.notice, showing.curves_note * sitting.wants_curves, *showing.remarks]
        words.write(self._status, "\n".join(filter(None, [*lines, subject.note, file])))
        self._command.show(sitting.run_command())
