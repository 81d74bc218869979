"""The point that was clicked."""

from base64 import b64encode

from bokeh.layouts import column, row
from bokeh.models.widgets import Button

from scan._explorer.page import words
from scan._explorer.page.takeaway import CommandLine
from scan._explorer.sitting import Sitting

WIDTH = 420


class PointPanel:
    def __init__(self, sitting: Sitting, act: words.Act) -> None:
        self._sitting = sitting
        columns = words.CODE | {"overflow-x": "auto", "font-size": "10px"}
        self._place = words.block("place", {"font-weight": "bold"}, align="center")
        self._report, self._table = words.block("report", columns), words.block("attractor table", columns)
        self._failure = words.block("point failure", words.ALARM)
        self._status = words.block("point status", words.FAINT)
        self._orbit, self._attractors = words.block("orbit"), words.block("attractors")
        self._seek = Button(name="seek attractors", margin=(2, 5))
        self._seek.on_click(lambda: act(sitting.seek_attractors))
        self._command = CommandLine("point command")
        self._drawn = (b"", b"")
        self.layout = column(
            row(self._place, sizing_mode="stretch_width", margin=(8, 0, 0, 0)), self._report, self._failure,
            self._seek, self._table, self._attractors, self._status, self._orbit, self._command.layout,
            width=WIDTH, sizing_mode="stretch_height",
            styles={"overflow": "hidden auto", "border-left": "1px solid #ddd", "flex": "none"},
        )  # fmt: skip

    def refresh(self) -> None:
        sitting, point = self._sitting, self._sitting.inspection
        self._seek.visible = point is not None
        self._command.show(sitting.point_command())
        report, _, table = (point.text if point else "").partition("\nattractors: ")
        words.write(self._report, report.removeprefix(f"{sitting.scene.model.name}: ").rstrip(), True)
        words.write(self._table, table and f"attractors: {table}", True)
        words.write(self._failure, point.failure if point else "")
        if point is None:
            words.write(self._place, "")
            words.write(self._status, "\nClick the map to see a point's label, numbers and orbit here.")
        else:
            places = zip(sitting.scene.names, point.place, strict=True)
            words.write(self._place, ", ".join(f"{name} = {value:.10g}" for name, value in places))
            waiting = not point.finished and not sitting.showing.stopped
            words.write(self._status, "Following the orbit ..." * waiting)
            self._seek.label = f"Seek coexisting attractors from {sitting.next_starts} starts"
            self._seek.disabled = sitting.next_starts <= point.starts
        if (pictures := (point.orbit, point.attractors) if point else (b"", b"")) != self._drawn:
            self._drawn = pictures
            self._orbit.text = _image(pictures[0], "time series and phase portrait")
            self._attractors.text = _image(pictures[1], "a phase portrait of each attractor")


def _image(png: bytes, meaning: str) -> str:
    source = f"data:image/png;base64,{b64encode(png).decode()}"
    return f'<img alt="{meaning}" style="width: 100%" src="{source}">' if png else ""
