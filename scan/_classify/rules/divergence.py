"""A blow-up, and the collapse that can look like one."""

import math
from dataclasses import dataclass

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.records import Extremes
from scan._classify.evidence.context import Context
from scan._classify.evidence.trends import Trends
from scan._codegen.rules.vocabulary import NEVER, ZERO, any_of, max_of

# Each window has twice the steps of the last. If they only make up for a state that has doubled, and this
# goes on to far beyond the start, it is escaping.
_RISE, _NO_LONGER, _ESCAPING_WINDOWS, _FAR = 0.3, 1.25, 6, math.log(3e4)


def has_escaped(context: Context, seen: Extremes) -> Booleans:
    """Whether a state has passed every plausible size."""
    huge, low, high = context.tolerances.huge, seen.low[: context.active], seen.high[: context.active]
    beyond = np.where(context.roles.logged, high > math.log(huge), (high > huge) | (low < -huge))
    return any_of(beyond)


@dataclass
class StiffEscape:
    """Watches a flow under error control. One that stiffens as it escapes would need for ever to get far."""

    origin: Floats  # the highest level at the start
    span: Floats  # of the last window
    windows: Floats  # in a row that took no more time than the one before, and reached higher

    @classmethod
    def at_start(cls, trends: Trends) -> "StiffEscape":
        origin = max_of(trends.level)
        return cls(np.where(origin > -np.inf, origin, 0), ZERO, ZERO)

    def after(self, span: Floats, trends: Trends) -> "StiffEscape":
        """With one more window, which `trends` already has."""
        rose = any_of((trends.level == max_of(trends.level)) & (trends.fall < -_RISE))
        return StiffEscape(self.origin, span, (self.windows + 1) * (rose & (span <= _NO_LONGER * self.span)))

    def is_certain(self, trends: Trends) -> Booleans:
        far: Booleans = max_of(trends.level) - self.origin >= _FAR
        return (self.windows >= _ESCAPING_WINDOWS) & far


def has_collapsed(context: Context, seen: Extremes, trends: Trends) -> Booleans:
    """A plain population that underflows can leave 0/0 behind, which is no escape."""
    program = context.program
    collapsed: Booleans = NEVER
    for k, population in enumerate(program.populations):
        if not any(program.log[row] for row in population.gradient):
            least = seen.low[population.observable]
            sunk = (least >= 0) & (least < context.tolerances.tiny)
            collapsed = collapsed | (sunk & ~trends.absent[program.active + k])
    return collapsed
