"""Judges extinction by growth rates, where Newton's method has confirmed nothing."""

import math
from dataclasses import dataclass

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.records import Extremes, Run
from scan._classify.evidence.context import Context
from scan._classify.evidence.scales import relative_ranges
from scan._classify.evidence.trends import RARE, Trends, present_levels
from scan._classify.evidence.troughs import Troughs
from scan._codegen.rules.vocabulary import all_of, any_of, joined

REGROWTH = 0.5  # a log growth over a window, of something that is not bound to die
_RARE_AT_LAST = math.log(100)
# Windows double, so a steady rate doubles the fall. A power law repeats it, but so does a long descent to a
# very low equilibrium, at first.
_STEADY_FALL, _POWER_LAW_FALL = 1.8, 0.9
_GOES_ON = 0.7  # of the last fall, within the window itself
_DEEPEST_FALL = 500  # a plain state has no room for more
_SINKING, _RISING = 0.02, 0.5  # log changes from window to window that are no longer noise
_PLUNGE = 3  # below the last window's peak, which the peak of a shorter stretch seldom is by chance
_STRETCH_RISE = 4  # a steady rise adds over a quarter of the last one in the shortest stretch
_DROP, _COMES_BACK = 1, 1.5  # below the lowest level before; and times the greatest climb from there
_RESTING = 1e-3  # a relative range
_CREEP = (0.6, 1.1)  # a rise over the one before, when a state grows like a power of time


@dataclass
class Survival:
    """Which populations die, and whether the fate of all else is settled."""

    extinct: Booleans  # for each population: dead, or sure to die
    clear: Booleans  # every other living thing is holding its level


def assess(
    context: Context, run: Run, trends: Trends, unsettled: Booleans, lowest: Floats, final: Booleans
) -> Survival:
    """`unsettled` marks the levels that are not holding, and one below `lowest` has dropped out."""
    active, roles, level_now = context.active, context.roles, present_levels(context, run)
    going = trends.dead | (is_dying(context, trends, level_now, final) & roles.living)
    # A state counts only through its population, unless it is logged: 1 - p may die while N lives.
    in_doubt = joined(roles.logged & unsettled[:active], (unsettled | (level_now < lowest))[active:])
    return Survival(going[active:], ~any_of(in_doubt & ~going))


def is_dying(context: Context, trends: Trends, level_now: Floats, final: Booleans) -> Booleans:
    """Far below its peak, and still falling as fast as before. After the long wait, a power law will do."""
    depth = np.where(final, _RARE_AT_LAST, RARE)
    pace = np.where(context.age >= context.schedule.long_wait, _POWER_LAW_FALL, _STEADY_FALL)
    keeps_pace = (trends.earlier_fall > 0) & (trends.fall >= pace * trends.earlier_fall)
    goes_on = level_now <= trends.level - _GOES_ON * np.minimum(trends.fall, _DEEPEST_FALL)
    return keeps_pace & (trends.level < trends.peak - depth) & goes_on


def lowest_usual_level(context: Context, floor: Floats, climb: Floats) -> Floats:
    """A late collapse leaves a window's highest level as it was, but drops below the `floor` before it."""
    # A year class may be empty by turns.
    return floor - _DROP - (_COMES_BACK * climb if context.program.kind.yearly else 0)


def has_deeper_troughs(context: Context, troughs: Troughs, extinct: Booleans) -> Booleans:
    """Whether a survivor sinks far lower than in the window before, which a section's state may not feel."""
    deeper = troughs.floor < troughs.earlier_floor - _DROP
    return any_of(deeper[context.active :] & ~extinct)


def is_unsettled(trends: Trends) -> Booleans:
    """Whether each level is still sinking or rising."""
    return trends.fading | _is_sinking(trends) | (trends.fall < -_RISING)


def is_unsettled_since(trends: Trends, level: Floats) -> Booleans:
    """The same from the `level` of a later, shorter stretch, which can also show that a trend has ended."""
    change = level - trends.level
    sinks = (_is_sinking(trends) & (change <= -trends.fall)) | (change < -_PLUNGE)
    rises = (change > _RISING) | ((trends.fall < -_RISING) & (change > -trends.fall / _STRETCH_RISE))
    return trends.fading | sinks | rises


def _is_sinking(trends: Trends) -> Booleans:
    return (trends.earlier_fall > 0) & (trends.fall >= np.maximum(trends.earlier_fall, _SINKING))


def is_drifting(context: Context, trends: Trends, run: Run, seen: Extremes, weight: Floats) -> Booleans:
    """All that still moves is not alive, and creeps upward."""
    active, (least, most) = context.active, _CREEP
    rise, earlier_rise = -trends.fall[:active], -trends.earlier_fall[:active]
    at_top = abs(run.state[:active]) >= np.maximum(seen.high[:active], -seen.low[:active])
    like_a_power = (rise > least * earlier_rise) & (rise < most * earlier_rise)
    creeping = ~context.roles.living[:active] & at_top & like_a_power
    resting = relative_ranges(context, seen, weight) <= _RESTING
    return all_of(resting | creeping) & any_of(creeping)
