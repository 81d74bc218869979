"""One user's session: the view that they ask for, the work that it sets off, and what that finds.

One thread calls the methods. Background work writes only to the `ViewState` or `PointInspection` that it was
begun for, so a late result cannot appear in a newer view.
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
from scan._explorer.controls import domain_error, list_controls
from scan._explorer.figures import view_file
from scan._explorer.heap import trim_heap
from scan._explorer.inspection import SEARCHING_STARTS, PointInspection
from scan._explorer.picture import Picture, paint
from scan._explorer.progressive import ProgressiveScan
from scan._explorer.raster import Raster, ResultSource
from scan._explorer.startup import Startup
from scan._explorer.view import ViewSpec
from scan._explorer.worker import BackgroundWorker
from scan._plot.view import MOST_CELLS
from scan._run.request.slips import likely_slips
from scan._run.request.spec import MAX_STARTS, ScanSpec
from scan._run.summary import remarks

if TYPE_CHECKING:
    import pandas as pd

_MOST_STEPS_BACK = 100
_CURVE_GRID = (32, 128)  # a side: the least from which curves are sought, and the most that are used
PERIODS = (1, 2, 4, 8)  # to which curves may be followed
_FIRST_PICTURE_WAIT = 0.3  # seconds, at most, in which the cores are left free to send the first picture
_GESTURE_PAUSE = 0.7  # seconds, which end a gesture


@dataclass
class ViewState:
    """One view, and all that has been found for it so far."""

    view: ViewSpec
    spec: ScanSpec
    earlier: Raster | None  # of the same plane, to fill the cells that are not yet computed
    error: str = ""
    source: ResultSource | None = None
    complete: bool = False  # the source is the last, and has finished
    picture: Picture | None = None
    displayed: Event = dataclasses.field(default_factory=Event)  # the page has had a picture
    progress: str = ""
    remarks: tuple[str, ...] = ()
    final: bool = False  # the picture is that of the complete source
    stopped: bool = False  # by a failure
    curves: "pd.DataFrame | None" = None
    curves_final: bool | None = None  # whether they were sought on the final map; None if never
    curves_note: str = ""


@dataclass(frozen=True, eq=False)
class Download:
    """A file for the browser to save."""

    name: str
    content: bytes


class ExplorerSession:
    """The state behind one page. Its public methods are the user's actions, and it knows nothing of Bokeh."""

    def __init__(self, startup: Startup, view: ViewSpec, on_update: Callable[[], None]) -> None:
        """Any thread calls `on_update` when there is more to show; `start_waiting_work` should follow."""
        self.startup, self._on_update = startup, on_update
        self.controls = list_controls(startup.initial_view)
        self.field, self.wants_curves, self.longest_period = "regime", False, 4
        self.inspection: PointInspection | None = None
        self.download: Download | None = None
        self.notice = ""
        self.history: deque[ViewSpec] = deque(maxlen=_MOST_STEPS_BACK)
        self._inspected: PointInspection | None = None
        self._gesture = "", 0.0
        self._full_ranges = {axis.name: startup.full_range(axis.name) or axis for axis in view.ranges}
        self._workers = [BackgroundWorker() for _ in range(5)]
        self._computing, self._painting, self._inspecting, self._continuing, self._saving = self._workers
        self.state = ViewState(view, view.spec(), None)
        self._begin()

    @property
    def view(self) -> ViewSpec:
        return self.state.view

    @property
    def busy(self) -> bool:
        return any(worker.busy for worker in self._workers)

    def show(self, view: ViewSpec, gesture: str = "", remember: bool = True) -> None:
        """Changes to that view. If it has a mistake, this raises and changes nothing.

        Quick changes with the same `gesture`, such as a drag, make one step of the history."""
        old = self.state
        if view == old.view and not old.stopped:
            return
        spec = view.spec()
        (last, then), now = self._gesture, time.monotonic()
        self._gesture = gesture, now
        continues_gesture = gesture and gesture == last and now - then < _GESTURE_PAUSE
        if remember and view != old.view and not continues_gesture:
            self.history.append(old.view)
        self._full_ranges = {axis.name: axis for axis in view.ranges} | self._full_ranges
        earlier = curves = None
        if view.has_same_plane(old.view):
            curves = old.curves  # still true, until those of the new view come
            earlier = old.picture.raster if old.picture else old.earlier
        elif point := self.inspection:
            self._inspecting.cancel()
            again = PointInspection(point.coordinates, max(point.starts, view.starts))
            self.inspection = again if view.names == old.view.names else None
        self.state, self.notice = ViewState(view, spec, earlier, curves=curves), ""
        self._begin()

    def go_back(self) -> None:
        """Returns to the last view in the history."""
        if self.history:
            self.show(self.history.pop(), remember=False)

    def zoom_out(self) -> None:
        """Returns to the ranges that the axes began with."""
        view = self.view
        for side, axis in enumerate((view.across, view.up)):
            view = view.with_range(side, self._full_ranges.get(axis.name, axis) if axis else None)
        self.show(view)

    def choose_field(self, field: str) -> None:
        """Colours the map by that result variable."""
        self.field = field
        self._repaint(self.state)

    def toggle_curves(self, on: bool) -> None:
        """Shows or hides the bifurcation curves."""
        self.wants_curves, state = on, self.state
        if not on and (state.curves is None or self._continuing.busy):
            self._continuing.cancel()
            state.curves_final = None

    def choose_period(self, longest: int) -> None:
        """Sets the longest period to which curves are followed."""
        self._continuing.cancel()
        self.longest_period, self.state.curves_final = longest, None

    def pick(self, x: float, y: float) -> None:
        """Inspects the point of the grid whose cell holds those coordinates."""
        picture = self.state.picture
        if picture and (cell := picture.raster.cell_at(x, y)):
            self.inspection = PointInspection(picture.raster.coordinates_of(cell), self.view.starts)

    def search_attractors(self) -> None:
        """Runs the inspected point from more starts. Each further request doubles them."""
        if point := self.inspection:
            self.inspection = replace(
                point, starts=self.next_starts, attractors=b"", failure="", finished=False
            )

    @property
    def next_starts(self) -> int:
        return min(max(SEARCHING_STARTS, 2 * self.inspection.starts if self.inspection else 0), MAX_STARTS)

    def start_waiting_work(self) -> None:
        """Begins the inspection and the curves, which wait until the page has a picture of the map."""
        state, point = self.state, self.inspection
        if not (state.source and state.picture):
            return
        state.displayed.set()
        if point and point is not self._inspected:
            self._inspected = point
            self._inspecting.submit(
                partial(self._inspect, point, state.source.spec), partial(self._inspection_failed, point)
            )
        fine_enough = state.picture.raster.spacing.min() * _CURVE_GRID[0] <= max(state.spec.shape)
        due = not state.curves_final if state.final else state.curves_final is None and fine_enough
        if self.wants_curves and due:
            state.curves_final, state.curves_note = state.final, "Following bifurcation curves ..."
            self._continuing.submit(
                partial(self._find_curves, state, state.source, self.longest_period),
                partial(self._curves_failed, state),
            )

    def save(self, suffix: str) -> None:
        """Draws the map as a file of that type, which then becomes the `download`."""
        state, source, field = self.state, self.state.source, self.field
        if not (source and state.picture):
            raise InputError("there is no map to save yet")
        curves = state.curves if self.wants_curves else None
        stem = re.sub(r"[^\w-]+", "_", f"{state.view.model.name}-{field}")

        def work(cancel: Event) -> None:
            unfinished, results = not state.complete, source.results(MOST_CELLS)
            content = view_file(results, field, state.view.names, suffix, curves)
            sides = " \N{MULTIPLICATION SIGN} ".join(str(results.sizes[name]) for name in state.view.names)
            self.download = Download(f"{stem}.{suffix}", content)
            partly = f", with the {sides} points complete so far" if unfinished else ""
            self._notify(f"Saved {stem}.{suffix}{partly}.")

        self.notice = "Drawing the file ..."
        self._saving.submit(work, self._notify)

    def save_model(self) -> None:
        """Makes the model's file the `download`."""
        self.download = Download(self.startup.model_file or "model.toml", self.view.model.text.encode())

    def run_command(self) -> str:
        """The command line that remakes the map; empty until it has two axes."""
        view, source = self.view, self.state.source
        field = self.field if source is None or self.field in source.fields else "regime"
        axes = source.axis_texts if source and self.state.complete else {s.name: s.text for s in view.ranges}
        return run_command(self.startup.model_words, view, axes, field) if len(axes) == 2 else ""

    def point_command(self) -> str:
        """The command line that reports the inspected point; empty if there is none."""
        point, model = self.inspection, self.startup.model_words
        return point_command(model, self.view, point.coordinates, point.starts) if point else ""

    def carry_on_from(self, earlier: "ExplorerSession") -> None:
        """Takes over what the user chose in a session before a reload, or before an edit of the model."""
        self.field, self.wants_curves = earlier.field, earlier.wants_curves
        self.longest_period = earlier.longest_period
        if earlier.view.model == self.view.model:
            self.history, self._full_ranges = earlier.history.copy(), dict(earlier._full_ranges)
        if (point := earlier.inspection) and earlier.view.names == self.view.names:
            self.inspection = PointInspection(point.coordinates, point.starts)

    def close(self) -> None:
        """Cancels all work."""
        for worker in self._workers:
            worker.cancel()

    def _begin(self) -> None:
        state = self.state
        self._computing.cancel()
        self._continuing.cancel()
        if len(state.view.ranges) == 2:
            self._computing.submit(partial(self._compute, state), partial(self._map_failed, state))

    def _compute(self, state: ViewState, cancel: Event) -> None:
        state.error = domain_error(state.spec, self.controls)
        stored = self.startup.stored
        part = stored.part(state.view) if stored else None
        if part:
            self._run_source(state, part, cancel)
            if not part.covers_view:
                state.earlier = part.raster(self.field) if self.field in part.fields else None
        if not (part and part.covers_view):
            self._run_source(state, ProgressiveScan(state.spec, self.startup.workers), cancel)
        state.complete = True
        self._repaint(state)
        trim_heap()

    def _run_source(self, state: ViewState, source: ResultSource, cancel: Event) -> None:
        for step, _ in enumerate(source.run(cancel)):
            state.source = source
            if not source.finished or not isinstance(source, ProgressiveScan):
                self._repaint(state)
                state.displayed.wait(_FIRST_PICTURE_WAIT)
            if step == 0:  # of the last view, now that this one has its first picture
                trim_heap()

    def _repaint(self, state: ViewState) -> None:
        if state is self.state:
            self._painting.submit(self._paint, partial(self._map_failed, state))

    def _paint(self, cancel: Event) -> None:
        state = self.state
        complete, source = state.complete, state.source
        if source is None:
            return
        field = self.field if self.field in source.fields else "regime"
        progress, raster = source.progress(), source.raster(field)
        # Basins are numbered afresh in each view, so those of another cannot be mixed in.
        if state.earlier and field != "basin" and isinstance(source, ProgressiveScan):
            raster = raster.filled_from(state.earlier)
        picture = paint(raster, field, state.view.ranges)
        if complete:
            state.earlier = None
            state.remarks = (*likely_slips(state.spec), *remarks(source.spec, source.tally()))
        state.picture, state.progress, state.final = picture, progress, complete
        self._on_update()

    def _inspect(self, point: PointInspection, plane: ScanSpec, cancel: Event) -> None:
        for _ in point.run(plane, cancel):
            self._on_update()

    def _find_curves(self, state: ViewState, source: ResultSource, longest: int, cancel: Event) -> None:
        from scan._analysis.curves.api import find_curves  # brings in SciPy and pandas

        table = find_curves(source.results(_CURVE_GRID[1]), {}, longest, cancel)
        if cancel.is_set():  # these curves are no longer wanted, and may be to another period
            return
        notes = [*table.attrs["notes"], *table.attrs["abandoned"]]
        if table.empty:
            notes.insert(0, "No bifurcation curve was found in this view.")
        state.curves, state.curves_note = table, "\n".join(notes)
        self._on_update()

    def _map_failed(self, state: ViewState, cause: str) -> None:
        state.error, state.stopped = cause, True
        self._on_update()

    def _inspection_failed(self, point: PointInspection, cause: str) -> None:
        point.failure, point.finished = cause, True
        self._on_update()

    def _curves_failed(self, state: ViewState, cause: str) -> None:
        state.curves, state.curves_note = None, f"No curves: {cause}"
        self._on_update()

    def _notify(self, notice: str) -> None:
        self.notice = notice
        self._on_update()
