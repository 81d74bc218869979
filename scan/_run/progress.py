"""A progress bar on a terminal, and nothing elsewhere."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any


class ProgressBar:
    """One task of a `rich` display. Without a display it shows nothing."""

    def __init__(self, display: Any = None, task: Any = None) -> None:
        self._display, self._task = display, task

    def show(self, done: float, remark: str = "") -> None:
        """Move the bar to `done`, in the units of its total, and put `remark` beside it."""
        if self._display is not None:
            self._display.update(self._task, completed=done, remark=remark)


@contextlib.contextmanager
def progress_bar(title: str, total: int, done: int = 0) -> Iterator[ProgressBar]:
    """A bar on stderr, if that is a terminal, which disappears when the block ends."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield ProgressBar()
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    # With decimals, so that the share moves in a scan of hours too.
    share, remark = TextColumn("{task.percentage:6.2f} %"), TextColumn("{task.fields[remark]}")
    columns = (title, BarColumn(), share, TimeElapsedColumn(), remark)
    console = Console(stderr=True)
    with Progress(
        *columns, console=console, transient=True, refresh_per_second=4, redirect_stdout=False
    ) as display:
        yield ProgressBar(display, display.add_task(title, total=total, completed=done, remark=""))


def format_rate(rate: float) -> str:
    """Points a second as text, to at least three digits."""
    return f"{rate:,.0f} points/s" if rate >= 100 else f"{rate:.3g} points/s"
