"""A blow-up, and the collapse that can look like one."""

import math
from dataclasses import dataclass

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.trends import Gauge, Trends
from scan._integrate.columns import Columns
from scan._integrate.evidence import Window

# Each window has twice the steps of the last. If they only make up for a state that has doubled, and this
# goes on to far beyond the start, it is escaping.
_RISE, _NO_LONGER, _SPEEDING_WINDOWS, _FAR = 0.3, 1.25, 6, math.log(3e4)


def has_escaped(gauge: Gauge, window: Window) -> Array:
    huge, low, high = gauge.tolerances.huge, window.low[: gauge.active], window.high[: gauge.active]
    ceiling = np.where(gauge.logged, math.log(huge), huge).astype(high.dtype)
    return ((high > ceiling) | (~gauge.logged & (low < -ceiling))).any(axis=0)


@dataclass
class Speeding(Columns):
    """Of a flow under error control. One that stiffens as it escapes would need for ever to get far."""

    origin: Array  # the highest level at the start
    span: Array  # of the last window
    windows: Array  # in a row that took no more time than the one before, and reached higher

    @classmethod
    def at_start(cls, trends: Trends) -> "Speeding":
        origin = trends.level.max(axis=0)
        return cls(np.where(origin > -np.inf, origin, 0), np.zeros_like(origin), np.zeros_like(origin))

    def runs_away(self, window: Window, trends: Trends) -> Array:
        """Notes one more window."""
        level = trends.level.max(axis=0)
        rose = ((trends.level == level) & (trends.fall < -_RISE)).any(axis=0)
        self.windows = (self.windows + 1) * (rose & (window.span <= _NO_LONGER * self.span))
        self.span = window.span
        return (self.windows >= _SPEEDING_WINDOWS) & (level - self.origin >= _FAR)


def has_collapsed(gauge: Gauge, window: Window, trends: Trends) -> Array:
    """A plain population that underflows can leave 0/0 behind, which is no escape."""
    program, collapsed = gauge.program, gauge.xp.zeros(window.low.shape[1], bool)
    for k, population in enumerate(program.populations):
        if not any(program.log[row] for row in population.gradient):
            least = window.low[population.observable]
            collapsed |= (least >= 0) & (least < gauge.tolerances.tiny) & ~trends.absent[gauge.active + k]
    return collapsed
