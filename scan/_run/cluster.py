"""Tasks on a dask.distributed cluster."""

import asyncio
import contextlib
import math
import sys
import threading
import time
import uuid
import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import distributed

import scan
from gpu_kernels.cuda import CudaBackend
from scan._errors import InputError, ScanError
from scan._integrate.backends import BACKENDS, choose_backend
from scan._integrate.monitor import TaskProgress
from scan._run.cluster_waits import ask_workers, await_workers, completed
from scan._run.driver import Messages
from scan._run.job import Job, RunningTasks, ScanClassifier, TaskResult
from scan._run.plan import Resources
from scan._run.request.spec import ScanSpec
from scan._store.folder import Folder, StoreError
from scan._store.lease import is_held
from scan._store.writing import MemoryWriter

_CONNECT_SECONDS = 10
_POLL_SECONDS = 1  # between two requests for the tasks' progress
_MOST_ATTEMPTS = 5  # to get an answer from at least one worker

# On a worker: the running tasks of each scan, since dask can neither look into a thread nor interrupt it.
_running_by_scan: weakref.WeakValueDictionary[str, RunningTasks] = weakref.WeakValueDictionary()
_running_lock = threading.Lock()


class ClusterExecutor:
    """The `Executor` that sends tasks to the workers of a dask `Client`."""

    def __init__(self, client: Any, messages: Messages) -> None:
        self._client, self._messages = client, messages
        self._name = uuid.uuid4().hex  # of this scan, on the workers
        self._polled_at = 0.0
        self._progress: list[TaskProgress] = []

    def resolve(self, spec: ScanSpec) -> ScanSpec:
        """Resolve the settings on this machine's own backend, since it may lack that of the workers."""
        backend = spec.settings.backend
        own = choose_backend("auto")[0].name if backend in ("auto", *BACKENDS) else backend
        here = spec.with_settings(replace(spec.settings, backend=own))
        return spec.with_settings(replace(here.resolved().settings, backend=backend))

    def open_backends(self, classifier: ScanClassifier, lease: tuple[Folder, str] | None) -> Resources:
        """Have every worker open its backend and look for the store, before any time is spent."""
        for _ in range(_MOST_ATTEMPTS):
            await_workers(self._client, self._messages.wait)
            by_worker = self._ask_for_resources(classifier, lease)
            if by_worker:
                break
        else:
            raise ScanError("the cluster lists workers, but its scheduler cannot reach any of them")
        for reason in sorted({resources.fallback_reason for resources in by_worker.values()} - {""}):
            first, *others = (name for name, found in by_worker.items() if found.fallback_reason == reason)
            more = f" and {len(others)} more" if others else ""
            self._messages.warn(f"worker {first}{more}: {reason}")
        return Resources(
            frozenset().union(*(resources.backends for resources in by_worker.values())),
            sum(resources.threads for resources in by_worker.values()),
            min(resources.batch_points for resources in by_worker.values()),
            sum(resources.gpus for resources in by_worker.values()),
        )

    def _ask_for_resources(
        self, classifier: ScanClassifier, lease: tuple[Folder, str] | None
    ) -> dict[str, Resources]:
        try:
            answers = ask_workers(
                self._client, self._messages.wait, _worker_resources, classifier, lease, scan.__version__
            )
        except ImportError as error:
            raise ScanError(f"regimescan must be installed throughout the cluster: {error}") from None
        for address, answer in answers.items():
            if isinstance(answer, ScanError):
                raise type(answer)(f"worker {address}: {answer}")
            if not isinstance(answer, Resources | OSError):  # the latter is a worker that has just left
                raise ScanError(f"worker {address} cannot run regimescan: {answer!r}")
        return {address: answer for address, answer in answers.items() if isinstance(answer, Resources)}

    def task_progress(self) -> list[TaskProgress]:
        if time.monotonic() - self._polled_at >= _POLL_SECONDS:
            self._polled_at = time.monotonic()
            with contextlib.suppress(Exception):  # `run` reports a cluster that is gone
                answers = self._client.sync(
                    self._client.run,
                    _progress,
                    self._name,
                    on_error="ignore",
                    callback_timeout=_POLL_SECONDS,
                )
                self._progress = [
                    TaskProgress(*progress) for answer in answers.values() for progress in answer
                ]
        return self._progress

    def run(self, job: Job, tasks: Sequence[Sequence[int]], done: Callable[[TaskResult], None]) -> None:
        name = self._name
        memory = job.writer if isinstance(job.writer, MemoryWriter) else None
        # The result of a task, unlike scattered data, is made again if its worker dies.
        shared = self._client.submit(
            _identity, replace(job, writer=None) if memory else job, key=f"scan-{name}"
        )
        keys = [f"tiles-{name}-{k}" for k in range(len(tasks))]
        futures = self._client.map(
            _compute, [_Tiles(tiles) for tiles in tasks], key=keys, job=shared, name=name
        )
        try:
            for future in completed(self._client, self._messages.wait, futures):
                result = future.result()
                future.release()  # or the loss of its worker would have it computed again
                while memory and result.unwritten:
                    memory.write(*result.unwritten.popitem())
                done(result)
        except BaseException as error:
            self._cancel(futures, name)
            if isinstance(error, distributed.KilledWorker):
                raise ScanError("one task outlived several workers; do they have enough memory?") from error
            if isinstance(error, OSError | distributed.CancelledError | asyncio.CancelledError):
                raise ScanError(f"lost the cluster: {error}") from error
            raise

    def _cancel(self, futures: Sequence[Any], name: str) -> None:
        for future in futures:
            future.release()
        with contextlib.suppress(Exception):  # the cluster may be gone
            self._client.sync(self._client.run, _stop, name, on_error="ignore", callback_timeout=1)


@contextlib.contextmanager
def connect(scheduler: Any, messages: Messages) -> Iterator[ClusterExecutor]:
    """An executor for a scheduler's address or a `Client`. A user's own client is left open afterwards."""
    if isinstance(scheduler, distributed.Client):
        yield ClusterExecutor(scheduler, messages)
        return
    if not (isinstance(scheduler, str) and scheduler) and not hasattr(scheduler, "scheduler_address"):
        raise InputError("scheduler must be an address, such as tcp://host:8786, or a dask Client")
    try:
        client: Any = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except ValueError as error:
        raise InputError(f"scheduler {scheduler}: {error}; write tcp://HOST:PORT") from None
    except OSError:
        raise ScanError(f"no dask scheduler answered at {scheduler} within {_CONNECT_SECONDS} s") from None
    try:
        yield ClusterExecutor(client, messages)
    finally:
        client.close()


class _Tiles:
    """A task's tile numbers, wrapped to keep dask from searching a long list for keys."""

    def __init__(self, numbers: Sequence[int]) -> None:
        self.numbers = numbers


async def _worker_resources(
    classifier: ScanClassifier, lease: tuple[Folder, str] | None, version: str, dask_worker: Any
) -> Resources | ScanError:
    """On a worker: check its version and its access to the store, and open its backend."""

    def check() -> Resources | ScanError:
        try:
            if version != scan.__version__:
                raise ScanError(f"it has regimescan {scan.__version__}, and this machine has {version}")
            if lease is not None:
                _check_access(*lease)
            _keep_to_own_gpus(classifier, dask_worker)
            resources = classifier.resources(dask_worker.state.nthreads)
            _, reason = choose_backend(classifier.spec.settings.backend)
            return replace(resources, fallback_reason=reason)
        except ScanError as error:
            return error

    return await asyncio.to_thread(check)  # the worker's event loop must keep answering


def _keep_to_own_gpus(classifier: ScanClassifier, worker: Any) -> None:
    """A dask-cuda worker sees every GPU, with its own first. Any other worker needs two threads for each."""
    backend = classifier.engine.launcher.backend
    if isinstance(backend, CudaBackend):
        backend.keep_to_first(1 if "dask_cuda" in sys.modules else math.ceil(worker.state.nthreads / 2))


def _check_access(folder: Folder, token: str) -> None:
    advice = "give --out a path on a shared file system, or a URL"
    try:
        if not is_held(folder, token):
            raise InputError(f"it cannot see the store at {folder.address}; {advice}")
        folder.check_writable()
    except StoreError as error:
        raise InputError(f"{error}; {advice}") from None


def _identity(job: Job) -> Job:
    return job


def _compute(tiles: _Tiles, job: Job, name: str) -> TaskResult:
    _keep_to_own_gpus(job.classifier, distributed.get_worker())  # it may have joined since the start
    with _running_lock:
        running = _running_by_scan.setdefault(name, RunningTasks())
    return job.compute(tiles.numbers, running)


def _stop(name: str) -> None:
    if running := _running_by_scan.get(name):
        running.cancel.set()


def _progress(name: str) -> list[TaskProgress]:
    running = _running_by_scan.get(name)
    return running.task_progress() if running else []
