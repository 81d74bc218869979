"""One scan from start to end: check it, claim the store, compute what is missing, finish."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

import scan
from scan._codegen.conservation import conservation_note
from scan._errors import ScanError
from scan._integrate.monitor import Headway
from scan._run.job import Job, Report, Solver
from scan._run.plan import Crew, choose_tiling, group_tiles
from scan._run.record import (
    check_names,
    describe,
    make_layout,
    refuse_differences,
    setting_differences,
    stored_layout,
)
from scan._run.request.spec import ScanSpec
from scan._run.resume import Stock, continued, defaulted, join_backends, split_backends, take_stock
from scan._run.tally import Tally
from scan._run.upgrade import Source
from scan._run.vanishing import floors_of
from scan._run.waiting import Lookout
from scan._store.folder import Folder
from scan._store.layout import read_root
from scan._store.lease import ignores_case, lease
from scan._store.writing import MemoryWriter, StoreWriter

if TYPE_CHECKING:
    import xarray as xr


class Runner(Protocol):
    """Where tasks run: on local threads, or on a cluster."""

    def resolve(self, spec: ScanSpec) -> ScanSpec: ...

    def muster(self, solver: Solver, lease: tuple[Folder, str] | None) -> Crew: ...

    def headways(self) -> list[Headway]: ...

    def run(self, job: Job, tasks: Sequence[Sequence[int]], done: Callable[[Report], None]) -> None: ...


@dataclass(frozen=True)
class Voice:
    """The command line prints all three. Python warns, and prints only what explains a wait."""

    note: Callable[[str], None]
    warn: Callable[[str], None]
    wait: Callable[[str], None]


@dataclass
class Scan:
    """Runs once, and then holds the outcome."""

    spec: ScanSpec
    runner: Runner
    voice: Voice
    source: Source | None = None  # a store to take confirmed points from
    attrs: dict[str, Any] = field(default_factory=dict)
    tally: Tally = field(default_factory=Tally)
    computed: int = 0  # the other points were in the store already
    seconds: float = 0.0
    _results: MemoryWriter | Folder | None = None

    def in_memory(self) -> None:
        solver, crew = self._prepare(self._resolve(), None)
        writer = self._results = MemoryWriter(make_layout(self.spec, choose_tiling(self.spec.shape, crew)))
        self._compute(solver, crew, writer, Stock(pending=[*range(writer.layout.tiling.count)]), lambda: None)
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
        with lease(folder, self.voice.wait) as token:
            if read_root(folder) != root:
                raise ScanError(f"another run has just changed {folder.label}; try again")
            solver, crew = self._prepare(stored or attrs, (folder, token))
            if resumed:
                writer, stock = self._resume(folder, token, resumed)
            else:
                writer = self._begin(folder, token, root, crew)
                stock = Stock(pending=[*range(writer.layout.tiling.count)])
            if self.source and stock.pending:
                stock = self._inherit(self.source, writer, stock)
            self._compute(solver, crew, writer, stock, lambda: writer.write_attributes(self.attrs))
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
        if note := conservation_note(self.spec.binding.system, self.spec.settings.extinct_below):
            self.voice.note(f"note: {note}")
        if self.spec.settings.tolerance is None:
            left_open = [name for name in left_open if name != "tolerance"]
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

    def _resume(self, folder: Folder, token: str, root: Mapping[str, Any]) -> tuple[StoreWriter, Stock]:
        writer = StoreWriter(folder, stored_layout(self.spec, folder, root), token)
        stock = take_stock(writer, floors_of(self.spec))
        there, named = self.attrs["backend"], self.spec.settings.backend
        if not stock.pending and named not in ("auto", *split_backends(there)):
            refuse_differences(
                folder.label, [f"backend: {there} in the store, which is complete, {named} now"]
            )
        if stock.pending and self.attrs.get("version") != scan.__version__:
            self.voice.warn(
                f"{folder.label} was begun by regimescan {self.attrs.get('version')}, "
                f"and is continued by {scan.__version__}; labels on boundaries may differ"
            )
        writer.mend()
        return writer, stock

    def _inherit(self, source: Source, writer: StoreWriter, stock: Stock) -> Stock:
        if obstacle := source.obstacle(self.spec.settings):
            self.voice.wait(
                f"Every point is computed again, and none is kept from {source.folder.label}: {obstacle}."
            )
            return stock
        source.copy_confirmed(writer, stock.pending)
        if (
            backend := join_backends({*split_backends(self.attrs["backend"]), *source.backends})
        ) != self.attrs["backend"]:
            self.attrs["backend"] = backend
            writer.write_attributes(self.attrs)
        return take_stock(writer, floors_of(self.spec))

    def _compute(
        self,
        solver: Solver,
        crew: Crew,
        writer: StoreWriter | MemoryWriter,
        stock: Stock,
        save_attributes: Callable[[], None],
    ) -> None:
        self.tally = stock.tally
        if not stock.pending:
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
            lookout.forecast.finish(report.tally.points, report.busy, report.seconds)

        record(crew.backends)
        tiling, stored = writer.layout.tiling, self.tally.points
        self.voice.note(
            f"{self.spec.model.name}: {self.spec.size - stored:,} points"
            + f" ({stored:,} more are stored already)" * bool(stored)
            + f" on {join_backends(crew.backends)}, {crew.threads} thread{'s' * (crew.threads > 1)}"
        )
        began = time.perf_counter()
        given = {"step", "max_time"}.difference(self.attrs["defaulted"])
        lookout = Lookout(self.spec, crew, self.spec.size - stored, given, self.voice.wait)
        job = Job(solver, tiling, writer.layout.tiled, writer, frozenset(stock.partial))
        with lookout.watching(self.runner.headways):
            self.runner.run(job, group_tiles(stock.pending, tiling, crew), done)
        self.seconds = time.perf_counter() - began

    def _basins(self, arrays: Mapping[str, Any]) -> Any:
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
        if all(writer.read(tile, ["basin"]) is not None for tile in tiles):
            return
        arrays = {name: open_array(writer.folder, a.name, a.metadata()) for name, a in layout.arrays.items()}
        basins = self._basins(arrays).reshape(-1)
        for tile in tiles:
            span = layout.tiling.span(tile)
            writer.write(tile, {"basin": basins[span.start : span.stop]})
