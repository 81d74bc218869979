"""One user's sitting at the explorer: what they ask for, the work that it sets off, and what it finds.

One thread calls the methods. Background work writes only to the `Showing` or `Inspection` that it was begun
for, so a late result cannot appear under a newer question.
"""

import dataclasses
import re
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from threading import Event
from typing import TYPE_CHECKING

from scan._errors import InputError
from scan._explorer.commands import point_command, run_command
from scan._explorer.drawing import view_file
from scan._explorer.heap import trim_heap
from scan._explorer.inspection import SEARCHING_STARTS, Inspection
from scan._explorer.knobs import domain_complaint, list_knobs
from scan._explorer.lane import Lane
from scan._explorer.picture import Picture, paint
from scan._explorer.scene import Scene
from scan._explorer.sheet import Sheet, Source
from scan._explorer.subject import Subject
from scan._explorer.survey import Survey
from scan._plot.view import MOST_CELLS
from scan._run.request.spec import MAX_STARTS, ScanSpec
from scan._run.summary import remarks

if TYPE_CHECKING:
    import pandas as pd

_MOST_STEPS_BACK = 100
_SEEDING_POINTS = (32, 128)  # a side: the least from which curves are sought, and the most that are used
PERIODS = (1, 2, 4, 8)  # to which curves may be followed
_HEAD_START = 0.3  # seconds, at most, for the first picture to get out before every core is taken again
_PAUSE = 0.7  # seconds, which end a gesture


@dataclass
class Showing:
    """One scene, and all that has been found for it so far."""

    scene: Scene
    spec: ScanSpec
    backdrop: Sheet | None  # an earlier sheet of the same plane
    complaint: str = ""
    source: Source | None = None
    settled: bool = False  # the source is the last, and has finished
    picture: Picture | None = None
    seen: Event = dataclasses.field(default_factory=Event)  # the page has had a picture
    progress: str = ""
    remarks: tuple[str, ...] = ()
    final: bool = False  # the picture is that of the settled source
    stopped: bool = False  # by a failure
    curves: "pd.DataFrame | None" = None
    curves_final: bool | None = None  # whether they were sought on the final map; None if never
    curves_note: str = ""


@dataclass(frozen=True, eq=False)
class Download:
    name: str
    content: bytes


class Sitting:
    def __init__(self, subject: Subject, scene: Scene, changed: Callable[[], None]) -> None:
        """Any thread calls `changed` when there is more to show; `advance` should follow."""
        self.subject, self._changed = subject, changed
        self.knobs = list_knobs(subject.first)
        self.field, self.wants_curves, self.longest_period = "regime", False, 4
        self.inspection: Inspection | None = None
        self.download: Download | None = None
        self.notice = ""
        self.history: deque[Scene] = deque(maxlen=_MOST_STEPS_BACK)
        self._inspected: Inspection | None = None
        self._gesture = "", 0.0
        self._whole = {span.name: subject.span_of(span.name) or span for span in scene.spans}
        self._lanes = [Lane() for _ in range(5)]
        self._computing, self._painting, self._inspecting, self._tracing, self._saving = self._lanes
        self.showing = Showing(scene, scene.spec(), None)
        self._begin()

    @property
    def scene(self) -> Scene:
        return self.showing.scene

    @property
    def busy(self) -> bool:
        return any(lane.busy for lane in self._lanes)

    def show(self, scene: Scene, gesture: str = "", remember: bool = True) -> None:
        """A scene with a mistake raises, and changes nothing. The steps of one `gesture` go back as one."""
        old = self.showing
        if scene == old.scene and not old.stopped:
            return
        spec = scene.spec()
        (last, then), now = self._gesture, time.monotonic()
        self._gesture = gesture, now
        if remember and scene != old.scene and not (gesture and gesture == last and now - then < _PAUSE):
            self.history.append(old.scene)
        self._whole = {span.name: span for span in scene.spans} | self._whole
        backdrop = curves = None
        if scene.same_plane(old.scene):
            curves = old.curves  # still true, until those of the new view come
            backdrop = old.picture.sheet if old.picture else old.backdrop
        elif point := self.inspection:
            self._inspecting.cancel()
            stays = scene.names == old.scene.names
            self.inspection = Inspection(point.place, max(point.starts, scene.starts)) if stays else None
        self.showing, self.notice = Showing(scene, spec, backdrop, curves=curves), ""
        self._begin()

    def go_back(self) -> None:
        if self.history:
            self.show(self.history.pop(), remember=False)

    def zoom_out(self) -> None:
        """To the ranges that the axes began with."""
        scene = self.scene
        for side, span in enumerate((scene.across, scene.up)):
            scene = scene.with_span(side, self._whole.get(span.name, span) if span else None)
        self.show(scene)

    def choose_field(self, field: str) -> None:
        self.field = field
        self._repaint(self.showing)

    def switch_curves(self, on: bool) -> None:
        self.wants_curves, showing = on, self.showing
        if not on and (showing.curves is None or self._tracing.busy):
            self._tracing.cancel()
            showing.curves_final = None

    def choose_period(self, longest: int) -> None:
        self._tracing.cancel()
        self.longest_period, self.showing.curves_final = longest, None

    def pick(self, x: float, y: float) -> None:
        """The point of the grid whose cell that is."""
        picture = self.showing.picture
        if picture and (cell := picture.sheet.cell_at(x, y)):
            self.inspection = Inspection(picture.sheet.place_of(cell), self.scene.starts)

    def seek_attractors(self) -> None:
        """Each further request doubles the starts."""
        if point := self.inspection:
            self.inspection = replace(
                point, starts=self.next_starts, attractors=b"", failure="", finished=False
            )

    @property
    def next_starts(self) -> int:
        return min(max(SEARCHING_STARTS, 2 * self.inspection.starts if self.inspection else 0), MAX_STARTS)

    def advance(self) -> None:
        """Begins the work that had to wait for the map."""
        showing, point = self.showing, self.inspection
        if not (showing.source and showing.picture):
            return
        showing.seen.set()
        if point and point is not self._inspected:
            self._inspected = point
            self._inspecting.submit(
                partial(self._inspect, point, showing.source.spec), partial(self._fail, point)
            )
        fine_enough = showing.picture.sheet.grain.min() * _SEEDING_POINTS[0] <= max(showing.spec.shape)
        due = (
            showing.curves_final is not True
            if showing.final
            else showing.curves_final is None and fine_enough
        )
        if self.wants_curves and due:
            showing.curves_final, showing.curves_note = showing.final, "Following bifurcation curves ..."
            self._tracing.submit(
                partial(self._trace, showing, showing.source, self.longest_period),
                partial(self._lose_curves, showing),
            )

    def save(self, suffix: str) -> None:
        showing, field = self.showing, self.field
        if not (source := showing.source) or not showing.picture:
            raise InputError("there is no map to save yet")
        curves = showing.curves if self.wants_curves else None
        stem = re.sub(r"[^\w-]+", "_", f"{showing.scene.model.name}-{field}")

        def work(cancel: Event) -> None:
            unfinished, results = not showing.settled, source.results(MOST_CELLS)
            content = view_file(results, field, showing.scene.names, suffix, curves)
            sides = " \N{MULTIPLICATION SIGN} ".join(str(results.sizes[name]) for name in showing.scene.names)
            self.download = Download(f"{stem}.{suffix}", content)
            self._tell(
                f"Saved {stem}.{suffix}" + f", with the {sides} points complete so far" * unfinished + "."
            )

        self.notice = "Drawing the file ..."
        self._saving.submit(work, self._tell)

    def save_model(self) -> None:
        self.download = Download(self.subject.model_file or "model.toml", self.scene.model.text.encode())

    def run_command(self) -> str:
        scene, source = self.scene, self.showing.source
        axes = source.axis_texts if source and self.showing.settled else {s.name: s.text for s in scene.spans}
        return run_command(self.subject.model_words, scene, axes, self.field) if len(axes) == 2 else ""

    def point_command(self) -> str:
        point = self.inspection
        return point_command(self.subject.model_words, self.scene, point.place, point.starts) if point else ""

    def close(self) -> None:
        for lane in self._lanes:
            lane.cancel()

    def _begin(self) -> None:
        showing = self.showing
        self._computing.cancel()
        self._tracing.cancel()
        if len(showing.scene.spans) == 2:
            self._computing.submit(partial(self._compute, showing), partial(self._stop, showing))

    def _compute(self, showing: Showing, cancel: Event) -> None:
        showing.complaint = domain_complaint(showing.spec, self.knobs)
        stored = self.subject.stored
        if part := stored and stored.part(showing.scene):
            self._follow(showing, part, cancel)
            if not part.is_enough:
                showing.backdrop = part.sheet(self.field) if self.field in part.fields else None
        if not (part and part.is_enough):
            self._follow(showing, Survey(showing.spec, self.subject.workers), cancel)
        showing.settled = True
        self._repaint(showing)
        trim_heap()

    def _follow(self, showing: Showing, source: Source, cancel: Event) -> None:
        for step, _ in enumerate(source.run(cancel)):
            showing.source = source
            if not source.finished or not isinstance(source, Survey):
                self._repaint(showing)
                showing.seen.wait(_HEAD_START)
            if step == 0:  # of the last view, now that this one has its first picture
                trim_heap()

    def _repaint(self, showing: Showing) -> None:
        if showing is self.showing:
            self._painting.submit(self._paint, partial(self._stop, showing))

    def _paint(self, cancel: Event) -> None:
        showing = self.showing
        settled, source = showing.settled, showing.source
        if source is None:
            return
        field = self.field if self.field in source.fields else "regime"
        progress, sheet = source.progress(), source.sheet(field)
        # Basins are numbered afresh in each view, so those of another cannot be mixed in.
        if showing.backdrop and field != "basin" and isinstance(source, Survey):
            sheet = sheet.over(showing.backdrop)
        picture = paint(sheet, field, showing.scene.spans)
        if settled:
            showing.backdrop = None
            showing.remarks = tuple(remarks(source.spec, source.tally()))
        showing.picture, showing.progress, showing.final = picture, progress, settled
        self._changed()

    def _inspect(self, point: Inspection, plane: ScanSpec, cancel: Event) -> None:
        for _ in point.run(plane, cancel):
            self._changed()

    def _trace(self, showing: Showing, source: Source, longest: int, cancel: Event) -> None:
        from scan._analysis.curves.api import find_curves  # brings in SciPy and pandas

        table = find_curves(source.results(_SEEDING_POINTS[1]), {}, longest, cancel)
        if cancel.is_set():  # too late to stop, and perhaps to another period
            return
        notes = [*table.attrs["notes"], *table.attrs["abandoned"]]
        if table.empty:
            notes.insert(0, "No bifurcation curve was found in this view.")
        showing.curves, showing.curves_note = table, "\n".join(notes)
        self._changed()

    def _stop(self, showing: Showing, cause: str) -> None:
        showing.complaint, showing.stopped = cause, True
        self._changed()

    def _fail(self, point: Inspection, cause: str) -> None:
        point.failure, point.finished = cause, True
        self._changed()

    def _lose_curves(self, showing: Showing, cause: str) -> None:
        showing.curves, showing.curves_note = None, f"No curves: {cause}"
        self._changed()

    def _tell(self, notice: str) -> None:
        self.notice = notice
        self._changed()
