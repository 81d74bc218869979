"""Follows the lowest level of every state and population from round to round."""

from dataclasses import dataclass

from gpu_kernels.interface import Array
from scan._classify.trends import Gauge, Trends
from scan._integrate.columns import Columns

_REMEMBERED = 5  # rounds


@dataclass
class Troughs(Columns):
    """Rows as in `Trends`. What changes sign has NaN."""

    floor: Array  # in the last round
    earlier_floor: Array  # NaN after the first
    climb: Array  # the greatest so far, from one round's floor to the next one's level
    records: Array  # the greatest climb of any state, after each of the last rounds


def follow_troughs(gauge: Gauge, before: Troughs | None, trends: Trends, low: Array) -> Troughs:
    """`trends` already has this round, in which `low` were the least observables."""
    xp, active = gauge.xp, gauge.active
    low = low[[*range(active), *(population.observable for population in gauge.program.populations)]]
    floor = xp.log(low)
    floor[:active] = xp.where(gauge.logged, low[:active], floor[:active])
    earlier = before.floor if before else floor
    climb = xp.fmax(before.climb if before else 0, trends.level - earlier)
    record = climb[:active].max(axis=0)[None]
    records = xp.concatenate([before.records[1:], record] if before else [record] * _REMEMBERED)
    return Troughs(floor, earlier if before else floor * xp.nan, climb, records)
