"""Tasks on a dask.distributed cluster."""

import asyncio
import contextlib
import threading
import time
import uuid
import weakref
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import distributed

import scan
from scan._errors import InputError, ScanError
from scan._integrate.backends import BACKENDS, choose_backend
from scan._integrate.monitor import Headway
from scan._run.cluster_waits import ask_workers, await_workers, completed
from scan._run.driver import Voice
from scan._run.job import Board, Job, Report, Solver
from scan._run.plan import Crew
from scan._run.request.spec import ScanSpec
from scan._store.folder import Folder, StoreError
from scan._store.lease import is_held
from scan._store.writing import MemoryWriter

_CONNECT_SECONDS = 10
_ASKING_SECONDS = 1
_ROLL_CALLS = 5

# On a worker: the running tasks of each scan, since dask can neither look into a thread nor interrupt it.
_boards: weakref.WeakValueDictionary[str, Board] = weakref.WeakValueDictionary()
_boards_lock = threading.Lock()


class ClusterRunner:
    def __init__(self, client: Any, voice: Voice) -> None:
        self._client, self._voice = client, voice
        self._name, self._asked, self._heard = uuid.uuid4().hex, 0.0, list[Headway]()

    def resolve(self, spec: ScanSpec) -> ScanSpec:
        """Any pilot run takes place here, where the workers' backend may be absent."""
        backend = spec.settings.backend
        own = choose_backend("auto")[0].name if backend in ("auto", *BACKENDS) else backend
        here = spec.with_settings(replace(spec.settings, backend=own))
        return spec.with_settings(replace(here.resolved().settings, backend=backend))

    def muster(self, solver: Solver, lease: tuple[Folder, str] | None) -> Crew:
        """Have every worker open its backend and look for the store, before any time is spent."""
        for _ in range(_ROLL_CALLS):
            await_workers(self._client, self._voice.wait)
            if crews := self._call_roll(solver, lease):
                break
        else:
            raise ScanError("the cluster lists workers, but its scheduler cannot reach any of them")
        for excuse in sorted({crew.excuse for crew in crews.values()} - {""}):
            first, *others = (address for address, crew in crews.items() if crew.excuse == excuse)
            self._voice.warn(f"worker {first}{f' and {len(others)} more' * bool(others)}: {excuse}")
        return Crew(
            frozenset().union(*(crew.backends for crew in crews.values())),
            sum(crew.threads for crew in crews.values()),
            min(crew.batch_points for crew in crews.values()),
        )

    def _call_roll(self, solver: Solver, lease: tuple[Folder, str] | None) -> dict[str, Crew]:
        try:
            answers = ask_workers(
                self._client, self._voice.wait, _answer_call, solver, lease, scan.__version__
            )
        except ImportError as error:
            raise ScanError(f"regimescan must be installed throughout the cluster: {error}") from None
        for address, answer in answers.items():
            if isinstance(answer, ScanError):
                raise type(answer)(f"worker {address}: {answer}")
            if not isinstance(answer, Crew | OSError):  # the latter is a worker that has just left
                raise ScanError(f"worker {address} cannot run regimescan: {answer!r}")
        return {address: answer for address, answer in answers.items() if isinstance(answer, Crew)}

    def headways(self) -> list[Headway]:
        if time.monotonic() - self._asked >= _ASKING_SECONDS:
            self._asked = time.monotonic()
            with contextlib.suppress(Exception):  # `run` reports a cluster that is gone
                answers = self._client.sync(
                    self._client.run,
                    _headways,
                    self._name,
                    on_error="ignore",
                    callback_timeout=_ASKING_SECONDS,
                )
                self._heard = [Headway(*headway) for answer in answers.values() for headway in answer]
        return self._heard

    def run(self, job: Job, tasks: Sequence[Sequence[int]], done: Callable[[Report], None]) -> None:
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
            for future in completed(self._client, self._voice.wait, futures):
                report = future.result()
                future.release()  # or the loss of its worker would have it computed again
                while memory and report.unwritten:
                    memory.write(*report.unwritten.popitem())
                done(report)
        except BaseException as error:
            self._abandon(futures, name)
            if isinstance(error, distributed.KilledWorker):
                raise ScanError("one task outlived several workers; do they have enough memory?") from error
            if isinstance(error, OSError | distributed.CancelledError | asyncio.CancelledError):
                raise ScanError(f"lost the cluster: {error}") from error
            raise

    def _abandon(self, futures: Sequence[Any], name: str) -> None:
        for future in futures:
            future.release()
        with contextlib.suppress(Exception):  # the cluster may be gone
            self._client.sync(self._client.run, _stop, name, on_error="ignore", callback_timeout=1)


@contextlib.contextmanager
def connect(scheduler: Any, voice: Voice) -> Iterator[ClusterRunner]:
    """A user's own client is left open."""
    if isinstance(scheduler, distributed.Client):
        yield ClusterRunner(scheduler, voice)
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
        yield ClusterRunner(client, voice)
    finally:
        client.close()


class _Tiles:
    """Keeps dask from searching a long list for keys."""

    def __init__(self, numbers: Sequence[int]) -> None:
        self.numbers = numbers


async def _answer_call(
    solver: Solver, lease: tuple[Folder, str] | None, version: str, dask_worker: Any
) -> Any:
    def check() -> Crew | ScanError:
        try:
            if version != scan.__version__:
                raise ScanError(f"it has regimescan {scan.__version__}, and this machine has {version}")
            if lease is not None:
                _check_access(*lease)
            crew = solver.crew(dask_worker.state.nthreads)
            slow = crew.backends == {"numpy"}
            return replace(crew, excuse=choose_backend(solver.spec.settings.backend)[1]) if slow else crew
        except ScanError as error:
            return error

    return await asyncio.to_thread(check)  # the worker's event loop must keep answering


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


def _compute(tiles: _Tiles, job: Job, name: str) -> Report:
    with _boards_lock:
        board = _boards.setdefault(name, Board())
    return job.compute(tiles.numbers, board)


def _stop(name: str) -> None:
    if board := _boards.get(name):
        board.cancel.set()


def _headways(name: str) -> list[Headway]:
    return board.headways() if (board := _boards.get(name)) else []
