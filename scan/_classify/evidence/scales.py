"""What each active state's movements are measured against, and which states are left out as they die."""

import math

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.records import Extremes, Run
from scan._classify.evidence.context import Context
from scan._classify.evidence.trends import Trends, slopes
from scan._codegen.rules.vocabulary import constant, max_of

_PLUNGING = 1  # a state that is no population and falls faster may be bound for zero
_SHARE_OF_EFFECT = 1e-3  # below this, a state has no part in a population
_UNSEEN = -700  # a logged state below this is zero as a plain number


def scales(context: Context, trends: Trends) -> Floats:
    """Each state's recent size, or 1 for a logarithm.

    One that changes sign, or sinks without being a population, may be bound for zero or be rounding
    noise. It is measured against no less than a share of its peak.
    """
    active, roles, tolerances = context.active, context.roles, context.tolerances
    level, plunging = trends.level[:active], trends.fall[:active] > _PLUNGING
    relative = trends.one_signed & (roles.living[:active] | ~plunging) & (level > -np.inf)
    floored = np.maximum(level, trends.peak[:active] + math.log(tolerances.floor))
    floored = np.maximum(np.where(floored == -np.inf, 0, floored), math.log(tolerances.tiny))
    return np.exp(np.where(roles.logged, 0, np.where(relative, level, floored)))


def peak_scales(context: Context, trends: Trends) -> Floats:
    """Each state's greatest size ever, or 1 for a logarithm and for what has always been zero."""
    peak = trends.peak[: context.active]
    return np.exp(np.where(context.roles.logged | (peak == -np.inf), 0, peak))


def newton_scales(context: Context, trends: Trends, run: Run) -> Floats:
    """The units in which Newton's method solves: a state's present size, if it keeps away from zero."""
    size, roles = abs(run.state[: context.active]), context.roles
    own = trends.one_signed & ~roles.logged & ~roles.angles & (size > context.tolerances.tiny)
    return np.where(own, size, scales(context, trends))


def weights(context: Context, trends: Trends, run: Run) -> Floats:
    """The tangent weights: one over each state's scale, and zero for what is fading away."""
    return ~left_out(context, trends.fading, trends, run) / scales(context, trends)


def left_out(context: Context, marks: Booleans, trends: Trends, run: Run) -> Booleans:
    """The states that go with the marked states and populations: for (1 - p)*N at p = 1, p and not N."""
    active, roles = context.active, context.roles
    states = marks[:active] & (roles.logged | trends.dead[:active])
    for k, population in enumerate(context.program.populations):
        carrying = roles.members[k]
        if not population.removable:
            effect = abs(slopes(context, population, run.parameters, run.state)) * peak_scales(
                context, trends
            )
            carrying = effect > _SHARE_OF_EFFECT * max_of(effect)
        states = states | (marks[active + k] & carrying)
    return states


def relative_ranges(context: Context, seen: Extremes, weight: Floats) -> Floats:
    """Each state's range over its scale; zero for what is fading away."""
    return np.where(weight > 0, (seen.high[: context.active] - seen.low[: context.active]) * weight, 0)


def moving_signals(context: Context, seen: Extremes) -> Booleans:
    """The signals whose peaks are more than rounding noise."""
    program, signals = context.program, [*context.program.signals]
    low, high = seen.low[signals], seen.high[signals]
    logged = constant([row < program.active and program.log[row] for row in signals], np.bool_)
    return (high - low > context.tolerances.noise * np.maximum(high, -low)) & ~(logged & (high <= _UNSEEN))
