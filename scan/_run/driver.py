"""One scan from start to end: check it, claim the store, compute what is missing, finish."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

import scan
from scan._errors import ScanError
from scan._request.spec import ScanSpec
from scan._run.job import Job, Report, Solver
from scan._run.plan import Crew, choose_tiling, group_tiles
from scan._run.progress import progress_bar
from scan._run.record import check_names, describe, make_layout, refuse_differences, setting_differences
from scan._run.resume import continued, defaulted, join_backends, split_backends, take_stock
from scan._run.tally import Tally
from scan._store.folder import Folder
from scan._store.layout import read_root, stored_tiling
from scan._store.lease import ignores_case, lease
from scan._store.writing import MemoryWriter, StoreWriter

if TYPE_CHECKING:
    import xarray as xr


class Runner(Protocol):
    """Where tasks run: on local threads, or on a cluster."""

    def resolve(self, spec: ScanSpec) -> ScanSpec: ...

    def muster(self, solver: Solver, lease: tuple[Folder, str] | None) -> Crew: ...

    def run(self, job: Job, tasks: Sequence[Sequence[int]], done: Callable[[Report], None]) -> None: ...


@dataclass(frozen=True)
class Voice:
    """The command line prints both kinds of message; Python warns of the second, and is otherwise quiet."""

    note: Callable[[str], None]
    warn: Callable[[str], None]


@dataclass
class Scan:
    """Runs once, and then holds the outcome."""

    spec: ScanSpec
    runner: Runner
    voice: Voice
    attrs: dict[str, Any] = field(default_factory=dict)
    tally: Tally = field(default_factory=Tally)
    computed: int = 0  # the other points were in the store already
    seconds: float = 0.0
    _results: MemoryWriter | Folder | None = None

    def in_memory(self) -> None:
        solver, crew = self._prepare(self._resolve(), None)
        writer = self._results = MemoryWriter(make_layout(self.spec, choose_tiling(self.spec.shape, crew)))
        self._compute(solver, crew, writer, range(writer.layout.tiling.count), lambda: None)
        if writer.layout.derived:
            writer.values["basin"] = self._basins(writer.values)

    def into(self, folder: Folder, overwrite: bool) -> None:
        root = read_root(folder)
        resumed = None if overwrite else root
        stored = resumed and resumed["attributes"]
        if resumed:
            self.spec = continued(self.spec, folder, resumed)
        attrs = self._resolve()
        if stored:
            refuse_differences(folder.label, list(setting_differences(stored, attrs)))
        with lease(folder, self.voice.note) as token:
            if read_root(folder) != root:
                raise ScanError(f"another run has just changed {folder.label}; try again")
            solver, crew = self._prepare(stored or attrs, (folder, token))
            if resumed:
                writer, pending = self._resume(folder, token, resumed)
            else:
                writer = self._begin(folder, token, root, crew)
                pending = list(range(writer.layout.tiling.count))
            self._compute(solver, crew, writer, pending, lambda: writer.write_attributes(self.attrs))
            if writer.layout.derived:
                self._store_basins(writer)
        self._results = folder

    def dataset(self) -> "xr.Dataset":
        if isinstance(self._results, MemoryWriter):
            return self._results.dataset(self.attrs)
        from scan._store.reading import open_store

        assert self._results is not None
        return open_store(self._results)

    def _resolve(self) -> dict[str, Any]:
        check_names(self.spec)
        left_open = defaulted(self.spec)
        self.spec = self.runner.resolve(self.spec)
        return {**describe(self.spec), "defaulted": left_open}

    def _prepare(self, attrs: Mapping[str, Any], held: tuple[Folder, str] | None) -> tuple[Solver, Crew]:
        solver = Solver(self.spec, split_backends(attrs["backend"]) if "backend" in attrs else ())
        crew = self.runner.muster(solver, held)
        self.attrs = {"backend": join_backends(crew.backends), **attrs}
        return solver, crew

    def _begin(self, folder: Folder, token: str, old: Mapping[str, Any] | None, crew: Crew) -> StoreWriter:
        layout = make_layout(self.spec, choose_tiling(self.spec.shape, crew))
        if (aliases := layout.case_proof_names()) and ignores_case(folder):
            layout = replace(layout, stored_as=aliases)
            self.attrs["stored_as"] = aliases
        writer = StoreWriter(folder, layout, token)
        writer.begin(self.attrs, replacing=old)
        return writer

    def _resume(self, folder: Folder, token: str, root: Mapping[str, Any]) -> tuple[StoreWriter, list[int]]:
        layout = make_layout(self.spec, stored_tiling(folder, root, self.spec.shape))
        writer = StoreWriter(folder, replace(layout, stored_as=self.attrs.get("stored_as", {})), token)
        pending, self.tally = take_stock(writer)
        there, named = self.attrs["backend"], self.spec.settings.backend
        if not pending and named not in ("auto", *split_backends(there)):
            refuse_differences(
                folder.label, [f"backend: {there} in the store, which is complete, {named} now"]
            )
        if pending and self.attrs.get("version") != scan.__version__:
            self.voice.warn(
                f"{folder.label} was begun by regimescan {self.attrs.get('version')}, "
                f"and is continued by {scan.__version__}; labels on boundaries may differ"
            )
        writer.mend()
        return writer, pending

    def _compute(
        self,
        solver: Solver,
        crew: Crew,
        writer: StoreWriter | MemoryWriter,
        tiles: Sequence[int],
        save_attributes: Callable[[], None],
    ) -> None:
        if not tiles:
            return

        def record(backends: frozenset[str]) -> None:
            known = split_backends(self.attrs["backend"])
            if new := backends.difference(known):
                self.voice.warn(
                    f"the scan was begun on {self.attrs['backend']} and goes on with {join_backends(new)}; "
                    "its last digits, and labels in chaos, may differ from those of one backend alone"
                )
                self.attrs["backend"] = join_backends({*known, *new})
                save_attributes()

        def done(report: Report) -> None:
            record(frozenset([report.backend]))  # a worker may have joined since the start
            self.tally.add(report.tally)
            self.computed += report.tally.points
            advance(report.tally.points)

        record(crew.backends)
        tiling, stored = writer.layout.tiling, self.tally.points
        self.voice.note(
            f"{self.spec.model.name}: {self.spec.size - stored:,} points"
            + f" ({stored:,} more are stored already)" * bool(stored)
            + f" on {join_backends(crew.backends)}, {crew.threads} thread{'s' * (crew.threads > 1)}"
        )
        began = time.perf_counter()
        with progress_bar("scanning", self.spec.size, stored) as advance:
            self.runner.run(Job(solver, tiling, writer), group_tiles(tiles, tiling, crew), done)
        self.seconds = time.perf_counter() - began

    def _basins(self, arrays: Mapping[str, Any]) -> Any:
        from scan._attractors.basins import BASIN, BasinLabeller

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
        if all(writer.read(tile, ["basin"]) is not None for tile in tiles):
            return
        arrays = {name: open_array(writer.folder, a.name, a.metadata()) for name, a in layout.arrays.items()}
        basins = self._basins(arrays).reshape(-1)
        for tile in tiles:
            span = layout.tiling.span(tile)
            writer.write(tile, {"basin": basins[span.start : span.stop]})
