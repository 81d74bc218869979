"""A blow-up, and the collapse that can look like one."""

import math

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.trends import Gauge, Trends
from scan._measure.evidence import Window


def has_escaped(gauge: Gauge, window: Window) -> Array:
    huge, low, high = gauge.tolerances.huge, window.low[: gauge.active], window.high[: gauge.active]
    ceiling = np.where(gauge.logged, math.log(huge), huge).astype(high.dtype)
    return ((high > ceiling) | (~gauge.logged & (low < -ceiling))).any(axis=0)


def has_collapsed(gauge: Gauge, window: Window, trends: Trends) -> Array:
    """A plain population that underflows can leave 0/0 behind, which is no escape."""
    program, collapsed = gauge.program, gauge.xp.zeros(window.low.shape[1], bool)
    for k, population in enumerate(program.populations):
        if not any(program.log[row] for row in population.gradient):
            least = window.low[population.observable]
            collapsed |= (least >= 0) & (least < gauge.tolerances.tiny) & ~trends.absent[gauge.active + k]
    return collapsed
