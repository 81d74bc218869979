"""The panel for the point that was clicked."""

from base64 import b64encode

from bokeh.layouts import column, row
from bokeh.models.widgets import Button

from scan._explorer.page import markup
from scan._explorer.page.actions import RunAction
from scan._explorer.page.export import CommandLine
from scan._explorer.session import ExplorerSession

WIDTH = 420


class PointPanel:
    """The inspected point's report, its figures and its command line."""

    def __init__(self, session: ExplorerSession, run_action: RunAction) -> None:
        self._session = session
        columns = markup.CODE | {"overflow-x": "auto", "font-size": "10px"}
        self._place = markup.block("place", {"font-weight": "bold"}, align="center")
        self._report, self._table = markup.block("report", columns), markup.block("attractor table", columns)
        self._failure = markup.block("point failure", markup.ERROR)
        self._status = markup.block("point status", markup.MUTED)
        self._orbit, self._attractors = markup.block("orbit"), markup.block("attractors")
        self._seek = Button(name="seek attractors", margin=(2, 5))
        self._seek.on_click(lambda: run_action(session.search_attractors))
        self._command = CommandLine("point command")
        self._drawn = (b"", b"")
        self.layout = column(
            row(self._place, sizing_mode="stretch_width", margin=(8, 0, 0, 0)), self._report, self._failure,
            self._seek, self._table, self._attractors, self._status, self._orbit, self._command.layout,
            width=WIDTH, sizing_mode="stretch_height",
            styles={"overflow": "hidden auto", "border-left": "1px solid #ddd", "flex": "none"},
        )  # fmt: skip

    def refresh(self, with_command: bool) -> None:
        """Shows as much of the session's inspection as is ready."""
        session, point = self._session, self._session.inspection
        self._seek.visible = point is not None
        self._command.show(session.point_command() if with_command else "")
        report, _, table = (point.text if point else "").partition("\nattractors: ")
        markup.write(self._report, report.removeprefix(f"{session.view.model.name}: ").rstrip(), True)
        markup.write(self._table, table and f"attractors: {table}", True)
        markup.write(self._failure, point.failure if point else "")
        if point is None:
            markup.write(self._place, "")
            markup.write(self._status, "\nClick the map to see a point's label, numbers and orbit here.")
        else:
            places = zip(session.view.names, point.coordinates, strict=True)
            markup.write(self._place, ", ".join(f"{name} = {value:.10g}" for name, value in places))
            waiting = not point.finished and not session.state.stopped
            markup.write(self._status, "Following the orbit ..." if waiting else "")
            self._seek.label = f"Seek coexisting attractors from {session.next_starts} starts"
            self._seek.disabled = session.next_starts <= point.starts
        pictures = (point.orbit, point.attractors) if point else (b"", b"")
        if pictures != self._drawn:
            self._drawn = pictures
            self._orbit.text = _image(pictures[0], "time series and phase portrait")
            self._attractors.text = _image(pictures[1], "a phase portrait of each attractor")


def _image(png: bytes, meaning: str) -> str:
    source = f"data:image/png;base64,{b64encode(png).decode()}"
    return f'<img alt="{meaning}" style="width: 100%" src="{source}">' if png else ""
