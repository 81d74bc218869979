"""Clocks, fresh processes and tables."""

import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar
from unittest import mock

Result = TypeVar("Result")


@dataclass(frozen=True)
class Effort:
    quick: bool
    repeats: int
    models: tuple[str, ...]
    against: str | None = None  # a commit to compare with

    @property
    def seconds(self) -> float:
        """The least that one timed run of fixed-length work should last."""
        return 0.0 if self.quick else 0.7

    def best(self, run: Callable[[], Result]) -> tuple[float, Result]:
        """The shortest time, since all that disturbs a run lengthens it."""
        return min((timed(run) for _ in range(self.repeats)), key=lambda pair: pair[0])


def timed(run: Callable[[], Result]) -> tuple[float, Result]:
    began = time.perf_counter()
    result = run()
    return time.perf_counter() - began, result


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def empty_cache() -> Iterator[str]:
    with (
        tempfile.TemporaryDirectory(prefix="regimescan-bench-") as folder,
        mock.patch.dict(os.environ, REGIMESCAN_CACHE=folder),
    ):
        yield folder


def isolated(environment: Mapping[str, str], function: Callable[..., Result], *arguments: Any) -> Result:
    """Call it in a new process with nothing built, so that no contestant's threads outlive its turn."""
    context = multiprocessing.get_context("spawn")
    with empty_cache(), mock.patch.dict(os.environ, environment), ProcessPoolExecutor(1, context) as pool:
        return pool.submit(function, *arguments).result()


def table(title: str, note: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints each row as it is measured."""
    print(f"\n## {title}\n\n{note}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
