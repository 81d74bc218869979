"""A progress bar on a terminal, and nothing elsewhere."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from datetime import timedelta


@contextlib.contextmanager
def progress_bar(title: str, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
    """Gives the function to call with the number of points newly done."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda points: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    pace = TextColumn("{task.fields[pace]}")
    columns = (title, BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), pace)
    console = Console(stderr=True)
    with Progress(
        *columns, console=console, transient=True, refresh_per_second=4, redirect_stdout=False
    ) as bar:
        task = bar.add_task(title, total=total, completed=done, pace="")
        began, fresh = time.perf_counter(), 0

        def advance(points: int) -> None:
            # Tasks sample the whole scan, so the mean rate so far is the best forecast.
            nonlocal fresh
            fresh += points
            rate = fresh / (time.perf_counter() - began)
            left = timedelta(seconds=round((total - done - fresh) / rate))
            bar.update(task, advance=points, pace=f"{format_rate(rate)}, {left} left")

        yield advance


def format_rate(rate: float) -> str:
    return f"{rate:,.0f} points/s" if rate >= 100 else f"{rate:.3g} points/s"
