"""Keeps the user informed while a scan runs: a progress bar, and an early notice if it will be long."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta

from fallback_cpu.native.compiler import how_to_get_one
from scan._errors import InputError
from scan._integrate.backends import open_backend
from scan._integrate.monitor import TaskProgress
from scan._run.forecast import Estimate, Forecast
from scan._run.plan import Resources
from scan._run.progress import format_rate, progress_bar
from scan._run.request.spec import ScanSpec

LONG_SECONDS = 60.0  # a scan that will take longer says so
TAIL_SECONDS = 15.0  # left to the NumPy backend's last few points
_FEW_POINTS = 1000  # NumPy takes about as long over fewer
_POLL_SECONDS = 0.25
_FAR_LONGER = 4  # times the duration that was announced, before it is announced again


class ProgressReporter:
    """Reports on the `points` that a scan has to compute. `given` names the settings that the user chose."""

    def __init__(
        self, spec: ScanSpec, resources: Resources, points: int, given: set[str], say: Callable[[str], None]
    ) -> None:
        self._spec, self._given, self._say = spec, given, say
        self._points, self._on_numpy = points, resources.backends == {"numpy"}
        self.forecast = Forecast(points, resources.threads)
        self._said_seconds, self._said_tail = 0.0, False

    @contextlib.contextmanager
    def watching(self, task_progress: Callable[[], Sequence[TaskProgress]]) -> Iterator[None]:
        """While the block runs, poll `task_progress` from a thread to move the bar and give any notices."""
        stop, stored = threading.Event(), self._spec.size - self._points
        began = time.perf_counter()
        with progress_bar("scanning", self._spec.size, stored) as bar:

            def watch() -> None:
                done = 0.0
                while not stop.wait(_POLL_SECONDS):
                    running, spent = task_progress(), time.perf_counter() - began
                    estimate = self.forecast.estimate(running)
                    done = max(done, estimate.done)
                    bar.show(stored + done, self._rate_and_time_left(estimate, spent))
                    for line in self.notices(estimate, running, spent):
                        self._say(line)

            thread = threading.Thread(target=watch, name="regimescan-progress", daemon=True)
            thread.start()
            try:
                yield
                finished = Estimate(self._points, 0, 0)
                bar.show(self._spec.size, self._rate_and_time_left(finished, time.perf_counter() - began))
            finally:
                stop.set()
                thread.join(2 * _POLL_SECONDS)

    def notices(self, estimate: Estimate, running: Sequence[TaskProgress], spent: float) -> Iterator[str]:
        """The notices that are due after `spent` seconds: that the scan is long, or has a slow tail.

        Each is given once, but the duration again if it proves far longer.
        """
        if estimate.seconds_left is None:
            return
        left = estimate.seconds_left * estimate.confidence**2  # an early forecast must be far longer to count
        if spent + left > max(LONG_SECONDS, _FAR_LONGER * self._said_seconds) and left > LONG_SECONDS / 4:
            opening = "This will take longer:" if self._said_seconds > 0 else "This will take"
            self._said_seconds = spent + estimate.seconds_left
            yield f"{opening} about {_roughly(self._said_seconds)}. To shorten it: {self._shortcuts()}."
        if not self._on_numpy or self._said_tail:
            return
        still_open, begun = sum(task.open for task in running), sum(task.points for task in running)
        few_left = 0 < still_open < min(_FEW_POINTS, begun * self._spec.starts / 2)
        if few_left and max(task.left for task in running) > TAIL_SECONDS:
            self._said_tail = True
            yield (
                f"The last {still_open:,} points under way need long runs, and the NumPy backend takes as "
                f"long over a few as over a thousand. Compiled kernels are far faster: {_how_to_compile()}."
            )

    def _rate_and_time_left(self, estimate: Estimate, spent: float) -> str:
        if estimate.seconds_left is None:
            return "building kernels"
        rate = self._points / (spent + estimate.seconds_left)
        return f"{format_rate(rate)}, {timedelta(seconds=round(estimate.seconds_left))} left"

    def _shortcuts(self) -> str:
        settings, given = self._spec.settings, self._given
        fixed_steps = self._spec.binding.system.kind.has_seasons and settings.step is not None
        ways = {
            _how_to_compile() if self._on_numpy else "": self._on_numpy,
            "--effort quick for a first look": settings.effort != "quick",
            "--tolerance 1e-5 in place of --step" if "step" in given else "--tolerance 1e-5": fixed_steps,
            "a lower --max-time": "max_time" in given,
            "fewer --starts": self._spec.starts > 1,
            "fewer --exponents": bool(self._spec.extras.exponents),
            "fewer points": True,
        }
        return "; ".join(way for way, applies in ways.items() if applies)


def _how_to_compile() -> str:
    try:
        open_backend("native")
    except InputError:
        return how_to_get_one()
    return "use --backend native"


def _roughly(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 1.5 * length:
            two_digits = float(f"{round(seconds / length):.2g}")
            return f"{two_digits:,.0f} {unit}"
    return "a minute"
