"""One axis of the map: a range, a number of points, and a scale."""

import math
from dataclasses import dataclass, replace

import numpy as np

from scan._errors import InputError
from scan._run.request.axes import parse_range

USUAL_POINTS, MOST_POINTS = 512, 1024
_ROUNDING = 0.25  # of a cell: how far an end may move, to be short enough to read


def number_text(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value) + 0.0).removesuffix(".0")


def rounded(value: float, within: float) -> float:
    """The value with as few decimals as keep it within about that distance."""
    return round(value, -math.floor(math.log10(within))) + 0.0 if 0 < within < math.inf else value


@dataclass(frozen=True)
class AxisRange:
    """The name on an axis, and its evenly spaced values. A range that cannot be scanned raises an error."""

    name: str
    low: float
    high: float
    count: int = USUAL_POINTS
    log: bool = False

    def __post_init__(self) -> None:
        where = f"axis {self.name}"
        if not 2 <= self.count <= MOST_POINTS:
            raise InputError(
                f"{where}: the explorer takes 2 to {MOST_POINTS} points a side, not {self.count}. "
                "For more, scan into a store with `regimescan run`, and explore that"
            )
        if not self.low < self.high:
            raise InputError(f"{where}: {self.low:g} to {self.high:g} is no range: put the lower end first")
        if self.log and self.low <= 0:
            raise InputError(f"{where}: a log axis must start above zero, and this starts at {self.low:g}")
        parse_range(self.text, where)

    @classmethod
    def parse(cls, name: str, text: str) -> "AxisRange":
        """The range in an `--axis` option, whose count may be left out here."""
        parts = text.replace("\N{MINUS SIGN}", "-").split(":")
        if len(parts) < 2:
            raise InputError(f"axis {name}: the explorer needs a range, START:STOP[:COUNT][:log]")
        if len(parts) == 2 or parts[2].strip().lower() == "log":
            parts.insert(2, str(USUAL_POINTS))
        spaced = parse_range(":".join(parts), f"axis {name}")
        low, high = sorted((spaced.start, spaced.stop))
        return cls(name, low, high, spaced.count, spaced.log)

    @property
    def text(self) -> str:
        """The range as `--axis` takes it."""
        scale = ":log" if self.log else ""
        return f"{number_text(self.low)}:{number_text(self.high)}:{self.count}{scale}"

    @property
    def frame(self) -> tuple[float, float]:
        """The outer edges of the first cell and the last."""
        return self._widened(self.low, self.high, 0.5 / (self.count - 1))

    def zoomed_to(self, start: float, end: float) -> "AxisRange":
        """The range whose cells fill that frame, with its ends rounded to short numbers."""
        if not (math.isfinite(end - start) and start < end) or (self.log and start <= 0):
            raise InputError(f"axis {self.name}: the map cannot be zoomed that far")
        if np.allclose((start, end), self.frame, rtol=0, atol=1e-6 * min(end - start, self._cell(start))):
            return self
        low, high = self._widened(start, end, -0.5 / self.count)
        exact = replace(self, low=low, high=high)
        low, high = (rounded(value, 2 * _ROUNDING * exact._cell(value)) for value in (low, high))
        return replace(self, low=low, high=high) if low > 0 or not self.log else exact

    def rescaled(self, log: bool) -> "AxisRange":
        """The range on a log or a linear scale. A log axis that would reach zero is given three decades."""
        low = rounded(self.high / 1000, self.high / 1e5) if log and self.low <= 0 < self.high else self.low
        return replace(self, low=low, log=log)

    def _cell(self, at: float) -> float:
        width = at * math.log(self.high / self.low) if self.log else self.high - self.low
        return width / (self.count - 1)

    def _widened(self, low: float, high: float, share: float) -> tuple[float, float]:
        if self.log:
            factor = math.exp(share * (math.log(high) - math.log(low)))
            return low / factor, high * factor
        return low - share * (high - low), high + share * (high - low)
