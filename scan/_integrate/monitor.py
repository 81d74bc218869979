"""What a task and those who wait for it tell each other: to stop, and how much work is left."""

import threading
from typing import NamedTuple

from scan._errors import ScanError

_MANY = 64


class Cancelled(ScanError):
    """The caller asked for the work to stop."""


class TaskProgress(NamedTuple):
    """Of one task. Times are those spent in kernels, so building them is left out."""

    points: int
    busy: float
    left: float  # a forecast
    open: int  # the runs that have begun and have no label yet
    trust: float  # in the forecast, from 0 to 1


class TaskMonitor:
    """Written by the task's thread, and read by any."""

    def __init__(self, points: int = 0, starts: int = 1, cancel: threading.Event | None = None) -> None:
        self._points, self._runs, self._cancel = points, points * starts, cancel
        self._begun = self._open = self.ticks_spent = 0
        self._busy = self._ticks_left = self._seconds_a_tick = self._trust = 0.0

    def aside(self) -> "TaskMonitor":
        """A monitor for other work, which stops with this one, and has no part in its forecast."""
        return TaskMonitor(cancel=self._cancel)

    def check(self) -> None:
        if self._cancel is not None and self._cancel.is_set():
            raise Cancelled("the scan was interrupted")

    def expect(self, ticks: float, begun: int = 0, ended: int = 0, trust: float = 0) -> None:
        """The open runs are likely to need so many ticks more, or fewer, in all."""
        self._begun += begun
        self._trust = max(self._trust, trust)
        self._open += begun - ended
        self._ticks_left = self._ticks_left + ticks if self._open else 0.0

    def expect_further(self, ticks: float) -> None:
        """For runs that have their labels, and go on for a further measurement."""
        self._ticks_left = max(self._ticks_left, 0) + ticks

    def spend(self, seconds: float, ticks: int = 0, points: int = 0) -> None:
        self._busy += seconds
        self.ticks_spent += ticks
        self._ticks_left -= ticks
        # A few points cost more each than many, so the pace is that of the latest launch that was typical.
        if ticks and (points >= min(self._open / 4, _MANY) or not self._seconds_a_tick):
            self._seconds_a_tick = seconds / ticks

    def progress(self) -> TaskProgress:
        left = max(self._ticks_left, 0) * self._seconds_a_tick
        waiting = max(self._runs - self._begun, 0) * (self._busy + left) / max(self._begun, 1)
        return TaskProgress(self._points, self._busy, left + waiting, self._open, self._trust)
