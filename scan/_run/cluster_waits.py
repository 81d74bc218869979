"""Waiting for a cluster. Each wait says what it is for, and has an end."""

import asyncio
import concurrent.futures
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import distributed

from scan._errors import ScanError

Say = Callable[[str], None]

LONGEST_SECONDS = 1800.0  # workers may be in a batch system's queue
REMINDER_SECONDS = 60.0
QUIET_SECONDS = 10.0  # without a result or an answer, before the cluster is in doubt
_WORKERS_POLL_SECONDS = 0.25
_RESULTS_POLL_SECONDS = 0.01


class _Wait:
    """One wait: says now and then what it is for, and raises a `ScanError` once it is too long."""

    def __init__(self, say: Say) -> None:
        self._say, self._began, self._next_reminder = say, time.monotonic(), 0.0

    def remind_or_give_up(self, problem: str) -> None:
        waited = time.monotonic() - self._began
        if waited >= LONGEST_SECONDS:
            raise ScanError(
                f"{problem}, after {_duration(LONGEST_SECONDS)} of waiting. "
                "Any finished tiles are kept; once that is mended, run it again"
            )
        if waited >= self._next_reminder:
            self._next_reminder = waited + REMINDER_SECONDS
            self._say(f"{problem.capitalize()}; waiting up to {_duration(LONGEST_SECONDS - waited)}.")


def await_workers(client: Any, say: Say, stop_if: Callable[[], bool] = lambda: False) -> None:
    """Return once the cluster has a worker, or `stop_if()` is true."""
    wait = _Wait(say)
    while not stop_if():
        problem = _problem(client)
        if not problem:
            return
        wait.remind_or_give_up(problem)
        time.sleep(_WORKERS_POLL_SECONDS)


def ask_workers(client: Any, say: Say, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
    """Call `function` on every worker. Gives what it returned or raised, by the worker's address."""

    async def ask() -> dict[str, Any]:
        return dict(await client.run(function, *arguments, on_error="return"))

    asking, wait = asyncio.run_coroutine_threadsafe(ask(), client.loop.asyncio_loop), _Wait(say)
    try:
        while not concurrent.futures.wait([asking], QUIET_SECONDS).done:
            wait.remind_or_give_up("not every worker has answered")
        return asking.result()
    finally:
        asking.cancel()


def completed(client: Any, say: Say, futures: Sequence[Any]) -> Iterator[Any]:
    """Yield the futures as they end. dask alone would wait for ever once the last worker has gone."""
    ending: Any = distributed.as_completed(futures, loop=client.loop)  # type: ignore[no-untyped-call]
    for _ in futures:
        heard = time.monotonic()
        while not ending.has_ready():
            time.sleep(_RESULTS_POLL_SECONDS)
            if time.monotonic() - heard >= QUIET_SECONDS:
                await_workers(client, say, stop_if=ending.has_ready)
                heard = time.monotonic()
        yield next(ending)


def _problem(client: Any) -> str:
    """Why the cluster cannot run a task now, or an empty text if it can."""
    if client.status != "running":
        raise ScanError("lost the cluster: the connection to its scheduler has closed")
    try:
        threads = client.sync(client.nthreads, callback_timeout=QUIET_SECONDS)
    except TimeoutError:
        return "the scheduler does not answer"
    except OSError as error:
        raise ScanError(f"lost the cluster: {error}") from error
    return "" if threads else "the cluster has no workers"


def _duration(seconds: float) -> str:
    return f"{seconds / 60:.0f} minutes" if seconds >= 90 else f"{seconds:.0f} s"
