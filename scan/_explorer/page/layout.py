"""Puts the page together, and keeps it in step with the session."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models import Row
from bokeh.models.widgets import Button, Checkbox, Select

from scan._classify.schedule import EFFORTS
from scan._errors import ScanError
from scan._explorer.model_file import WatchedModel, carried_over
from scan._explorer.page import markup
from scan._explorer.page.actions import on_change
from scan._explorer.page.axes import AxisControls
from scan._explorer.page.export import CommandLine, Downloads
from scan._explorer.page.map_panel import MapPanel
from scan._explorer.page.parameters import ParameterPanel
from scan._explorer.page.point import PointPanel
from scan._explorer.session import PERIODS, ExplorerSession
from scan._explorer.view import ViewSpec
from scan._model.display import equations

_SIDE_WIDTH = 270
_FILE_CHECK_MS = 1000
_STARTING = "Starting. A model's first run builds its kernels, which takes some seconds."


@dataclass
class Workspace:
    """What outlives a page: the model, and the session that was last used, so that a reload loses nothing."""

    model: WatchedModel
    latest: ExplorerSession | None = None


class Page:
    """One browser tab: it fills Bokeh's document, and owns a session."""

    def __init__(self, document: Document, workspace: Workspace) -> None:
        self._document, self._workspace = document, workspace
        self._refresh_due = threading.Lock()  # held while one is waiting, so that they cannot pile up
        workspace.model.check()
        self._build(workspace.latest)
        document.on_session_destroyed(lambda context: self.close())
        if workspace.model.startup.model_path:
            document.add_periodic_callback(self._follow_model_file, _FILE_CHECK_MS)

    def _follow_model_file(self) -> None:
        model = self._workspace.model
        model.check()
        if model.startup is not self._session.startup:
            self.close()
            self._document.clear()
            self._build(self._session)
        elif model.error != self._file_error:
            self._refresh()

    def _build(self, earlier: ExplorerSession | None) -> None:
        """Fills the document, with the view and the choices of an `earlier` session if there is one."""
        document, startup = self._document, self._workspace.model.startup
        view = carried_over(earlier.view, startup.initial_view.model) if earlier else startup.initial_view
        self._refreshing, self._input_error, self._file_error = False, "", ""
        self._view_in_controls: ViewSpec | None = None
        session = self._session = ExplorerSession(startup, view, self._schedule_refresh)
        if earlier:
            session.carry_on_from(earlier)
        self._workspace.latest = session
        self._axes = [AxisControls(session, side, self._run_action) for side in range(2)]
        self._parameters = ParameterPanel(session, self._run_action)
        self._map, self._point = MapPanel(session, self._run_action), PointPanel(session, self._run_action)
        self._command, self._downloads = CommandLine("command"), Downloads()
        self._message = markup.block("message", markup.ERROR | {"max-height": "7em", "overflow-y": "auto"})
        notes = markup.MUTED | {"font-size": "12px", "height": "4.3em", "overflow-y": "auto"}
        self._status = markup.block("status", notes)

        title = markup.block(text=f"<b>{markup.plain(view.model.name)}</b>", styles={"font-size": "15px"})
        side = column(
            title, *(axis.layout for axis in self._axes), self._effort_row(), self._parameters.layout,
            markup.heading("The model"),
            markup.block("model doc", markup.MUTED, text=markup.plain(" ".join(view.model.doc.split()))),
            markup.block("equations", markup.CODE, text=markup.plain("\n".join(equations(view.model.text)))),
            width=_SIDE_WIDTH, sizing_mode="stretch_height",
            styles={"overflow": "hidden auto", "background": "#f7f7f7", "padding": "6px 0", "flex": "none"},
        )  # fmt: skip
        middle = column(
            self._tool_row(), self._map.layout, self._message, self._map.readout, self._status,
            self._command.layout, sizing_mode="stretch_both", styles={"min-width": "480px"},
        )  # fmt: skip
        whole = row(side, middle, self._point.layout, sizing_mode="stretch_both")
        document.title = f"{view.model.name} - regimescan"
        document.add_root(whole)
        document.add_root(self._downloads.source)
        self._refresh()

    def close(self) -> None:
        self._session.close()

    def _effort_row(self) -> Row:
        session = self._session

        def choose(effort: str) -> None:
            first = session.startup.initial_view.settings.effort
            chosen = first if effort == (first or "standard") else effort
            session.show(replace(session.view, settings=replace(session.view.settings, effort=chosen)))

        efforts: Any = list(EFFORTS)
        self._effort = Select(name="effort", options=efforts, sizing_mode="stretch_width", margin=(2, 5))
        on_change(self._effort, "value", self._run_action, choose)
        label = markup.block(text="<b>effort</b>", width=44, sizing_mode=None, align="center")
        return row(label, self._effort, sizing_mode="stretch_width")

    def _tool_row(self) -> Row:
        session = self._session

        def button(label: str, action: Callable[[], None]) -> Button:
            made = Button(name=label, label=label, margin=(5, 2))
            made.on_click(lambda: self._run_action(action))
            return made

        fields: Any = [session.field]
        self._field = Select(name="field", options=fields, value=session.field, width=110)
        on_change(self._field, "value", self._run_action, session.choose_field)
        curves = Checkbox(name="curves", label="curves", active=session.wants_curves, align="center")
        on_change(curves, "active", self._run_action, session.toggle_curves)
        periods: Any = [(str(period), f"to period {period}") for period in PERIODS]
        period = Select(
            name="longest period",
            options=periods,
            value=str(session.longest_period),
            width=115,
            margin=(5, 5, 5, 0),
        )
        on_change(period, "value", self._run_action, lambda new: session.choose_period(int(new)))
        self._back = button("Back", session.go_back)
        buttons = [self._back, button("Whole map", session.zoom_out)]
        buttons += [
            button("Save PNG", lambda: session.save("png")),
            button("Save PDF", lambda: session.save("pdf")),
        ]
        if session.startup.model_file:
            buttons.append(button("Save model", session.save_model))
        return row(
            self._field, curves, period, *buttons, sizing_mode="stretch_width", styles={"flex-wrap": "wrap"}
        )

    def _run_action(self, action: Callable[[], None]) -> None:
        """Runs a user's action, and then shows its effect, or the mistake in it."""
        if self._refreshing:  # Bokeh also reports the changes that we make ourselves
            return
        try:
            action()
            self._input_error = ""
        except ScanError as error:
            self._input_error = str(error)
        self._view_in_controls = None
        self._workspace.latest = self._session
        self._refresh()

    def _schedule_refresh(self) -> None:
        """Any thread may call this."""

        def refresh() -> None:
            self._refresh_due.release()
            self._refresh()

        if self._refresh_due.acquire(blocking=False):
            with suppress(AttributeError, RuntimeError):  # the page has been closed
                self._document.add_next_tick_callback(refresh)

    def _refresh(self) -> None:
        self._refreshing = True
        try:
            self._session.start_waiting_work()
            self._map.refresh()
            self._file_error = self._workspace.model.error
            self._point.refresh(with_command=not self._file_error)
            self._refresh_controls()
            self._refresh_messages()
            self._downloads.send(self._session.download)
        finally:
            self._refreshing = False

    def _refresh_controls(self) -> None:
        session, state = self._session, self._session.state
        if state.source and state.picture:
            self._field.update(options=state.source.fields)
            self._field.value = session.field if session.field in state.source.fields else "regime"
        # Only after an action: a picture's arrival must not undo what is being typed.
        if self._view_in_controls is not session.view:
            self._view_in_controls = session.view
            for axis in self._axes:
                axis.refresh()
            self._parameters.refresh()
            self._effort.value = session.view.settings.effort or "standard"
            self._back.disabled = not session.history

    def _refresh_messages(self) -> None:
        session, startup = self._session, self._session.startup
        state = session.state
        markup.write(self._message, self._input_error or self._file_error or state.error)
        progress = state.progress or ("Computing ..." if session.history else _STARTING)
        if state.stopped or len(state.view.ranges) < 2:
            progress = "Stopped. Any change tries again." if state.stopped else ""
        curves_note = state.curves_note if session.wants_curves else ""
        lines = [progress, session.notice, curves_note, *state.remarks, startup.note]
        if startup.model_file:
            lines.append(f"The commands need the model as a file: Save model gives {startup.model_file}.")
        markup.write(self._status, "\n".join(filter(None, lines)))
        self._command.show("" if self._file_error else session.run_command())  # it would read the broken file
