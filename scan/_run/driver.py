"""One scan from start to end: check it, claim the store, compute what is missing, finish."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

import scan
from gpu_kernels.arrays import Integers
from scan._codegen.structure.totals_in_words import conservation_note
from scan._errors import ScanError
from scan._integrate.monitor import TaskProgress
from scan._run.job import Job, ScanClassifier, TaskResult
from scan._run.plan import Resources, choose_tiling, group_tiles
from scan._run.progress_reporter import ProgressReporter
from scan._run.record import (
    check_names,
    describe,
    make_layout,
    refuse_differences,
    setting_differences,
    stored_layout,
)
from scan._run.request.spec import ScanSpec
from scan._run.resume import (
    StoreContents,
    check_tiles,
    defaulted,
    join_backends,
    split_backends,
    version_warning,
    versions_of,
    with_stored_defaults,
)
from scan._run.tally import Tally
from scan._run.upgrade import UpgradeSource
from scan._run.vanishing import vanishing_thresholds
from scan._store.folder import Folder
from scan._store.layout import read_root
from scan._store.lease import ignores_case, is_held, lease
from scan._store.overlap import same_store_error
from scan._store.writing import MemoryWriter, StoreWriter

if TYPE_CHECKING:
    import xarray as xr


class Executor(Protocol):
    """Where tasks run: on local threads, or on a cluster."""

    def resolve(self, spec: ScanSpec) -> ScanSpec:
        """The scan with its settings checked and completed, which may take a pilot run."""

    def open_backends(self, classifier: ScanClassifier, lease: tuple[Folder, str] | None) -> Resources:
        """Open the backend wherever tasks will run. `lease` is the store and its token, if there is one."""

    def task_progress(self) -> list[TaskProgress]:
        """The progress of each running task."""

    def run(self, job: Job, tasks: Sequence[Sequence[int]], done: Callable[[TaskResult], None]) -> None:
        """Compute each task's tiles, and call `done` on this thread as each task ends."""


@dataclass(frozen=True)
class Messages:
    """Where a scan sends its three kinds of message for the user."""

    note: Callable[[str], None]  # what is being done; only the command line prints these
    warn: Callable[[str], None]
    wait: Callable[[str], None]  # why the user has to wait, and for how long


@dataclass
class ScanRun:
    """One run of a scan. Call `run_in_memory` or `run_into` once; the fields then hold the outcome."""

    spec: ScanSpec
    executor: Executor
    messages: Messages
    source: UpgradeSource | None = None  # a store to take confirmed points from
    attrs: dict[str, Any] = field(default_factory=dict)
    tally: Tally = field(default_factory=Tally)
    computed: int = 0  # how many points this run computed; the others were in the store already
    seconds: float = 0.0
    _results: MemoryWriter | Folder | None = None

    def run_in_memory(self) -> None:
        """Compute every point, and keep the results in memory."""
        classifier, resources = self._prepare(self._resolve(), None)
        tiling = choose_tiling(self.spec.shape, resources)
        writer = self._results = MemoryWriter(make_layout(self.spec, tiling))
        self._compute(classifier, resources, writer, StoreContents(pending=[*range(tiling.count)]))
        if writer.layout.derived:
            writer.values["basin"] = self._basins(writer.values)

    def run_into(self, folder: Folder, overwrite: bool, origin: Folder | None = None) -> None:
        """Compute what the store at `folder` lacks. Unless it is overwritten, it must hold the same scan.

        `origin` is the store that the scan was read from, which is never overwritten.
        """
        root = read_root(folder)
        resumed = None if overwrite else root
        stored = resumed and resumed["attributes"]
        if resumed:
            self.spec = with_stored_defaults(self.spec, folder, resumed)
        attrs = self._resolve()
        if stored:
            refuse_differences(folder.label, list(setting_differences(stored, attrs)))
        with lease(folder, self.messages.wait) as token:
            if read_root(folder) != root:
                raise ScanError(f"another run has just changed {folder.label}; try again")
            # Two URLs, or two mounts of a server, may be one folder. Only a file seen in both shows that.
            if overwrite and origin is not None and is_held(origin, token):
                raise same_store_error(origin)
            classifier, resources = self._prepare(stored or attrs, (folder, token))
            if resumed:
                writer, contents = self._resume(folder, token, resumed)
            else:
                writer = self._begin(folder, token, root, resources)
                contents = StoreContents(pending=[*range(writer.layout.tiling.count)])
            if self.source and contents.pending:
                contents = self._copy_from_source(self.source, writer, contents)
            self._compute(classifier, resources, writer, contents)
            if writer.layout.derived:
                self._store_basins(writer)
        self._results = folder

    def dataset(self) -> "xr.Dataset":
        """The results, which are lazy if they are in a store."""
        if isinstance(self._results, MemoryWriter):
            return self._results.dataset(self.attrs)
        from scan._store.reading import open_store

        assert self._results is not None
        return open_store(self._results)

    def _resolve(self) -> dict[str, Any]:
        """Complete the settings of `spec`, and return the attributes that describe the scan."""
        check_names(self.spec)
        left_open = defaulted(self.spec)
        self.spec = self.executor.resolve(self.spec)
        note = conservation_note(self.spec.binding.system, self.spec.settings.extinct_below)
        if note:
            self.messages.note(f"note: {note}")
        if self.spec.settings.tolerance is None:
            left_open = [name for name in left_open if name != "tolerance"]
        return {**describe(self.spec), "defaulted": left_open}

    def _prepare(
        self, attrs: Mapping[str, Any], lease_held: tuple[Folder, str] | None
    ) -> tuple[ScanClassifier, Resources]:
        classifier = ScanClassifier(self.spec, split_backends(attrs["backend"]) if "backend" in attrs else ())
        resources = self.executor.open_backends(classifier, lease_held)
        self.attrs = {"backend": join_backends(resources.backends), **attrs}
        return classifier, resources

    def _begin(
        self, folder: Folder, token: str, old: Mapping[str, Any] | None, resources: Resources
    ) -> StoreWriter:
        layout = make_layout(self.spec, choose_tiling(self.spec.shape, resources))
        aliases = layout.case_insensitive_aliases()
        if aliases and ignores_case(folder):
            layout = replace(layout, stored_as=aliases)
            self.attrs["stored_as"] = aliases
        writer = StoreWriter(folder, layout, token)
        writer.begin(self.attrs, replacing=old)
        return writer

    def _resume(
        self, folder: Folder, token: str, root: Mapping[str, Any]
    ) -> tuple[StoreWriter, StoreContents]:
        writer = StoreWriter(folder, stored_layout(self.spec, folder, root), token)
        contents = check_tiles(writer, vanishing_thresholds(self.spec))
        stored_backends, named = self.attrs["backend"], self.spec.settings.backend
        if not contents.pending and named not in ("auto", *split_backends(stored_backends)):
            refuse_differences(
                folder.label, [f"backend: {stored_backends} in the store, which is complete, {named} now"]
            )
        versions = versions_of(self.attrs)
        if versions != [scan.__version__]:
            self.messages.warn(version_warning(folder.label, versions, bool(contents.pending)))
        writer.repair()
        if contents.pending:
            writer.extend_flags()
            if scan.__version__ not in versions:
                self.attrs["continued_by"] = [*versions[1:], scan.__version__]
                writer.write_attributes(self.attrs)
        return writer, contents

    def _copy_from_source(
        self, source: UpgradeSource, writer: StoreWriter, contents: StoreContents
    ) -> StoreContents:
        reason = source.why_not_reusable(self.spec.settings, writer.layout.tile_variables)
        if reason:
            self.messages.wait(
                f"Every point is computed again, and none is kept from {source.folder.label}: {reason}."
            )
            return contents
        source.copy_reusable(writer, contents.pending)
        backend = join_backends({*split_backends(self.attrs["backend"]), *source.backends})
        if backend != self.attrs["backend"]:
            self.attrs["backend"] = backend
            writer.write_attributes(self.attrs)
        return check_tiles(writer, vanishing_thresholds(self.spec))

    def _compute(
        self,
        classifier: ScanClassifier,
        resources: Resources,
        writer: StoreWriter | MemoryWriter,
        contents: StoreContents,
    ) -> None:
        self.tally = contents.tally
        if not contents.pending:
            return

        def done(result: TaskResult) -> None:
            self._record_backends(frozenset([result.backend]), writer)  # a worker may have joined since
            self.tally.add(result.tally)
            self.computed += result.tally.points
            reporter.forecast.add_finished(result.tally.points, result.busy, result.seconds)

        self._record_backends(resources.backends, writer)
        tiling, stored = writer.layout.tiling, self.tally.points
        already = f" ({stored:,} more are stored already)" if stored else ""
        threads = f"{resources.threads} threads" if resources.threads > 1 else "1 thread"
        self.messages.note(
            f"{self.spec.model.name}: {self.spec.size - stored:,} points{already}"
            f" on {join_backends(resources.backends)}, {threads}"
        )
        began = time.perf_counter()
        given = {"step", "max_time"}.difference(self.attrs["defaulted"])
        reporter = ProgressReporter(self.spec, resources, self.spec.size - stored, given, self.messages.wait)
        job = Job(classifier, tiling, writer.layout.tile_variables, writer, frozenset(contents.partial))
        with reporter.watching(self.executor.task_progress):
            self.executor.run(job, group_tiles(contents.pending, tiling, resources), done)
        self.seconds = time.perf_counter() - began

    def _record_backends(self, backends: frozenset[str], writer: StoreWriter | MemoryWriter) -> None:
        """Add to the attributes, with a warning, any backend that the scan has not used before."""
        known = split_backends(self.attrs["backend"])
        new = backends.difference(known)
        if new:
            self.messages.warn(
                f"the scan was begun on {self.attrs['backend']} and goes on with {join_backends(new)}; "
                "its last digits, and labels in chaos, may differ from those of one backend alone"
            )
            self.attrs["backend"] = join_backends({*known, *new})
            if isinstance(writer, StoreWriter):
                writer.write_attributes(self.attrs)

    def _basins(self, arrays: Mapping[str, Any]) -> Integers:
        from scan._classify.attractors.basins import BASIN, BasinLabeller

        binding = self.spec.binding
        on_state_axis = [name in binding.state_axes for name in self.spec.dims]
        labeller = BasinLabeller(
            binding.system, self.spec.settings.precision, self.spec.sample(), on_state_axis
        )
        basins = np.zeros(self.spec.shape, BASIN.dtype)
        for region, values in labeller.blocks(arrays):
            basins[region] = values
        return basins

    def _store_basins(self, writer: StoreWriter) -> None:
        from scan._store.reading import open_array

        layout = writer.layout
        tiles = range(layout.tiling.count)
        if not self.computed and all(writer.read(tile, ["basin"]) is not None for tile in tiles):
            return
        arrays = {name: open_array(writer.folder, a.name, a.metadata()) for name, a in layout.arrays.items()}
        basins = self._basins(arrays).reshape(-1)
        for tile in tiles:
            span = layout.tiling.span(tile)
            writer.write(tile, {"basin": basins[span.start : span.stop]})
