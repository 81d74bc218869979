"""A progress bar on a terminal or in a notebook, and nothing elsewhere."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from html import escape
from importlib import import_module

_REFRESHES_A_SECOND = 4


class ProgressBar:
    """Passes progress on to a display. Without one it shows nothing."""

    def __init__(self, update: Callable[[float, str], None] | None = None) -> None:
        self._update = update

    def show(self, done: float, remark: str = "") -> None:
        """Move the bar to `done`, in the units of its total, and put `remark` beside it."""
        if self._update is not None:
            self._update(done, remark)


def in_notebook() -> bool:
    """Whether this process is a Jupyter kernel, as in JupyterLab, Colab or an editor's notebook."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def progress_bar(title: str, total: int, done: int = 0) -> contextlib.AbstractContextManager[ProgressBar]:
    """A bar in the notebook's cell, or on stderr if that is a terminal. It disappears when the block ends."""
    if in_notebook():
        return _notebook_bar(title, total, done)
    if sys.stderr and sys.stderr.isatty():
        return _terminal_bar(title, total, done)
    return contextlib.nullcontext(ProgressBar())


@contextlib.contextmanager
def _terminal_bar(title: str, total: int, done: int) -> Iterator[ProgressBar]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    # With decimals, so that the share moves in a scan of hours too.
    share, remark = TextColumn("{task.percentage:6.2f} %"), TextColumn("{task.fields[remark]}")
    columns = (title, BarColumn(), share, TimeElapsedColumn(), remark)
    console = Console(stderr=True)
    with Progress(
        *columns,
        console=console,
        transient=True,
        refresh_per_second=_REFRESHES_A_SECOND,
        redirect_stdout=False,
    ) as display:
        task = display.add_task(title, total=total, completed=done, remark="")
        yield ProgressBar(lambda done, remark: display.update(task, completed=done, remark=remark))


@contextlib.contextmanager
def _notebook_bar(title: str, total: int, done: int) -> Iterator[ProgressBar]:
    """Plain HTML, since rich's bar would need ipywidgets and its browser extension."""

    def content(done: float, remark: str) -> dict[str, str]:
        share = done / max(total, 1)
        words = f"{100 * share:.2f} % {remark}"
        html = f'{title} <progress value="{share:.4f}"></progress> {escape(words)}'
        return {"text/html": html, "text/plain": f"{title} {words}"}

    handle = import_module("IPython.display").display(content(done, ""), raw=True, display_id=True)
    due = 0.0

    def update(done: float, remark: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + 1 / _REFRESHES_A_SECOND
            handle.update(content(done, remark), raw=True)

    try:
        yield ProgressBar(update)
    finally:
        due = float("inf")
        handle.update({"text/html": "", "text/plain": ""}, raw=True)


def format_rate(rate: float) -> str:
    """Points a second as text, to at least three digits."""
    return f"{rate:,.0f} points/s" if rate >= 100 else f"{rate:.3g} points/s"
