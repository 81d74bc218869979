"""Follows the lowest level of every state and population from round to round."""

from dataclasses import dataclass

import numpy as np

from gpu_kernels.arrays import Floats
from gpu_kernels.layout import rows
from gpu_kernels.records import Extremes
from scan._classify.evidence.context import Context
from scan._classify.evidence.trends import Trends
from scan._codegen.rules.vocabulary import constant, joined, max_of

_REMEMBERED = 5  # rounds


@dataclass
class Troughs:
    """Rows as in `Trends`. What changes sign has NaN."""

    floor: Floats = rows("levels")  # in the last round
    earlier_floor: Floats = rows("levels")  # NaN after the first
    climb: Floats = rows("levels")  # the greatest so far, from one round's floor to the next one's level
    greatest_climbs: Floats = rows(_REMEMBERED)  # of any state, after each of the last rounds


def next_troughs(context: Context, before: Troughs, trends: Trends, seen: Extremes) -> Troughs:
    """The troughs after one more round, which `trends` already has. At first, `before` is ignored."""
    program, first = context.program, context.is_first_observation
    logged = constant([*program.log[: program.active], *[False] * len(program.populations)], np.bool_)
    low = seen.low[context.roles.level_observables]
    floor = np.where(logged, low, np.log(low))
    climb = np.fmax(np.where(first, 0, before.climb), trends.level - np.where(first, floor, before.floor))
    greatest = max_of(climb[: program.active])
    climbs = np.where(first, greatest, joined(before.greatest_climbs[1:], greatest[None]))
    return Troughs(floor, np.where(first, np.nan, before.floor), climb, climbs)
