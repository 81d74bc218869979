"""Tasks on this machine's threads, through dask's threaded scheduler."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from scan._integrate.monitor import Headway
from scan._run.job import Board, Job, Report, Solver
from scan._run.plan import Crew
from scan._run.request.spec import ScanSpec
from scan._store.folder import Folder

_GRACE_SECONDS = 1.0  # for tasks to stop; one that is waiting for a compiler is left behind


class LocalRunner:
    def __init__(self, threads: int | None) -> None:
        self._threads, self._board = threads, Board()

    def resolve(self, spec: ScanSpec) -> ScanSpec:
        return spec.resolved()

    def muster(self, solver: Solver, lease: tuple[Folder, str] | None) -> Crew:
        return solver.crew(self._threads)

    def headways(self) -> list[Headway]:
        return self._board.headways()

    def run(self, job: Job, tasks: Sequence[Sequence[int]], done: Callable[[Report], None]) -> None:
        import dask.threaded

        threads: list[threading.Thread] = []
        pool = ThreadPoolExecutor(
            job.solver.crew(self._threads).threads,
            "regimescan",
            initializer=lambda: threads.append(threading.current_thread()),
        )
        graph = {("tiles", k): (partial(job.compute, tiles, self._board),) for k, tiles in enumerate(tasks)}

        def after_task(key: Any, report: Report, *_: Any) -> None:
            done(report)

        try:
            dask.threaded.get(
                graph, list(graph), pool=pool, chunksize=1, callbacks=[(None, None, None, after_task, None)]
            )
        finally:
            self._board.cancel.set()
            pool.shutdown(wait=False, cancel_futures=True)
            deadline = time.monotonic() + _GRACE_SECONDS
            for thread in threads:
                thread.join(max(0, deadline - time.monotonic()))
