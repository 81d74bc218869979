"""Tasks on this machine's threads, through dask's threaded scheduler."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from scan._integrate.monitor import TaskProgress
from scan._run.job import Job, RunningTasks, ScanClassifier, TaskResult
from scan._run.plan import Resources
from scan._run.request.spec import ScanSpec
from scan._store.folder import Folder

_GRACE_SECONDS = 1.0  # for tasks to stop; one that is waiting for a compiler is left behind


class LocalExecutor:
    """The `Executor` that runs tasks on so many `threads`, or by default on the engine's usual number."""

    def __init__(self, threads: int | None) -> None:
        self._threads, self._running = threads, RunningTasks()

    def resolve(self, spec: ScanSpec) -> ScanSpec:
        return spec.resolved()

    def open_backends(self, classifier: ScanClassifier, lease: tuple[Folder, str] | None) -> Resources:
        return classifier.resources(self._threads)

    def task_progress(self) -> list[TaskProgress]:
        return self._running.task_progress()

    def run(self, job: Job, tasks: Sequence[Sequence[int]], done: Callable[[TaskResult], None]) -> None:
        import dask.threaded

        threads: list[threading.Thread] = []
        pool = ThreadPoolExecutor(
            job.classifier.resources(self._threads).threads,
            "regimescan",
            initializer=lambda: threads.append(threading.current_thread()),
        )
        graph = {("tiles", k): (partial(job.compute, tiles, self._running),) for k, tiles in enumerate(tasks)}

        def after_task(key: Any, result: TaskResult, *_: Any) -> None:
            done(result)

        try:
            dask.threaded.get(
                graph, list(graph), pool=pool, chunksize=1, callbacks=[(None, None, None, after_task, None)]
            )
        finally:
            self._running.cancel.set()
            pool.shutdown(wait=False, cancel_futures=True)
            deadline = time.monotonic() + _GRACE_SECONDS
            for thread in threads:
                thread.join(max(0, deadline - time.monotonic()))
