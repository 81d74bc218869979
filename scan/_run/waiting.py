"""Keeps the user informed while a scan runs: the bar, and a word at once if it will be long."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta

from fallback_cpu.native.compiler import how_to_get_one
from scan._errors import InputError
from scan._integrate.backends import open_backend
from scan._integrate.monitor import Headway
from scan._run.forecast import Forecast, Outlook
from scan._run.plan import Crew
from scan._run.progress import format_rate, progress_bar
from scan._run.request.spec import ScanSpec

LONG_SECONDS = 60.0
TAIL_SECONDS = 15.0  # left to the NumPy backend's last few points
_FEW_POINTS = 1000  # NumPy takes about as long over fewer
_LOOK_SECONDS = 0.25
_FAR_LONGER = 4


class Lookout:
    """`given` holds the settings that the user chose."""

    def __init__(
        self, spec: ScanSpec, crew: Crew, points: int, given: set[str], say: Callable[[str], None]
    ) -> None:
        self._spec, self._given, self._say = spec, given, say
        self._points, self._on_numpy = points, crew.backends == {"numpy"}
        self.forecast = Forecast(points, crew.threads)
        self._said_seconds, self._said_tail = 0.0, False

    @contextlib.contextmanager
    def watching(self, headways: Callable[[], Sequence[Headway]]) -> Iterator[None]:
        stop, stored = threading.Event(), self._spec.size - self._points
        began = time.perf_counter()
        with progress_bar("scanning", self._spec.size, stored) as bar:

            def watch() -> None:
                done = 0.0
                while not stop.wait(_LOOK_SECONDS):
                    running, spent = headways(), time.perf_counter() - began
                    outlook = self.forecast.outlook(running)
                    done = max(done, outlook.done)
                    bar.show(stored + done, self._pace(outlook, spent))
                    for line in self.remarks(outlook, running, spent):
                        self._say(line)

            thread = threading.Thread(target=watch, name="regimescan-progress", daemon=True)
            thread.start()
            try:
                yield
                bar.show(
                    self._spec.size, self._pace(Outlook(self._points, 0, 0), time.perf_counter() - began)
                )
            finally:
                stop.set()
                thread.join(2 * _LOOK_SECONDS)

    def remarks(self, outlook: Outlook, running: Sequence[Headway], spent: float) -> Iterator[str]:
        """Each is made once; but the time again, if it proves far longer."""
        if outlook.seconds_left is None:
            return
        left = outlook.seconds_left * outlook.trust**2  # a young forecast must be far longer to be believed
        if spent + left > max(LONG_SECONDS, _FAR_LONGER * self._said_seconds) and left > LONG_SECONDS / 4:
            longer, self._said_seconds = self._said_seconds > 0, spent + outlook.seconds_left
            whole = "longer: " * longer + f"about {_roughly(self._said_seconds)}"
            yield f"This will take {whole}. To shorten it: {self._shortcuts()}."
        still_open, begun = sum(task.open for task in running), sum(task.points for task in running)
        tail = 0 < still_open < min(_FEW_POINTS, begun * self._spec.starts / 2)
        if (
            self._on_numpy
            and tail
            and not self._said_tail
            and max(task.left for task in running) > TAIL_SECONDS
        ):
            self._said_tail = True
            yield (
                f"The last {still_open:,} points under way need long runs, and the NumPy backend takes as "
                f"long over a few as over a thousand. Compiled kernels are far faster: {_compiler()}."
            )

    def _pace(self, outlook: Outlook, spent: float) -> str:
        if outlook.seconds_left is None:
            return "building kernels"
        rate = self._points / (spent + outlook.seconds_left)
        return f"{format_rate(rate)}, {timedelta(seconds=round(outlook.seconds_left))} left"

    def _shortcuts(self) -> str:
        settings, given = self._spec.settings, self._given
        fixed = self._spec.model.kind == "seasonal" and settings.step is not None
        ways = {
            _compiler() if self._on_numpy else "": self._on_numpy,
            "--effort quick for a first look": settings.effort != "quick",
            "--tolerance 1e-5" + " in place of --step" * ("step" in given): fixed,
            "a lower --max-time": "max_time" in given,
            "fewer --starts": self._spec.starts > 1,
            "fewer --exponents": bool(self._spec.extras.exponents),
            "fewer points": True,
        }
        return "; ".join(way for way, applies in ways.items() if applies)


def _compiler() -> str:
    try:
        open_backend("native")
    except InputError:
        return how_to_get_one()
    return "use --backend native"


def _roughly(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 1.5 * length:
            return f"{float(f'{round(seconds / length):.2g}'):,.0f} {unit}"
    return "a minute"
