"""Follows the size of every state and population from window to window.

Sizes are kept as logarithms, called levels, so that only ratios enter a rule and units do not.
"""

import math
from dataclasses import dataclass

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.layout import rows
from gpu_kernels.records import Extremes, Run
from scan._classify.evidence.context import Context
from scan._codegen.algebra.logarithms import ABSENT
from scan._codegen.program import Population
from scan._codegen.rules.vocabulary import ZERO, evaluated, joined, max_of, total
from scan._model.graph import const

RARE = math.log(1e6)  # the fall from its peak at which something no longer shapes the attractor
FALLING = 0.01  # a fall from one window to the next that is more than noise


@dataclass
class Trends:
    """Rows: the active states, then the populations. A level of minus infinity is a numerical zero."""

    level: Floats = rows("levels")  # the highest in the last window
    peak: Floats = rows("levels")  # the highest ever, the start included
    fall: Floats = rows("levels")  # from the window before to the last
    earlier_fall: Floats = rows("levels")
    one_signed: Booleans = rows("active")  # in the last window

    @property
    def dead(self) -> Booleans:
        return np.equal(self.level, -np.inf)

    @property
    def absent(self) -> Booleans:
        """Zero from the start, or set to zero by an event."""
        return np.equal(self.peak, -np.inf)

    @property
    def underflowed(self) -> Booleans:
        return self.dead & ~self.absent

    @property
    def fading(self) -> Booleans:
        return self.dead | ((self.fall > FALLING) & (self.level < self.peak - RARE))


def first_trends(context: Context, run: Run) -> Trends:
    """The trends at the start of a run."""
    level = present_levels(context, run)
    return Trends(level, level, ZERO, ZERO, np.not_equal(run.state[: context.active], 0))


def next_trends(context: Context, before: Trends, run: Run, seen: Extremes) -> Trends:
    """The trends after one more window."""
    level, active = levels(context, run, seen), context.active
    # A zero that an event has made is no underflow.
    peak = np.where(context.roles.emptied & (level == -np.inf), -np.inf, np.fmax(before.peak, level))
    one_signed = (seen.low[:active] > 0) | (seen.high[:active] < 0)
    return Trends(level, peak, before.level - level, before.fall, one_signed)


def present_levels(context: Context, run: Run) -> Floats:
    """The level of each state and population where the run is now."""
    seen = evaluated(context.program.observables, run.parameters, run.state)
    return levels(context, run, Extremes(seen, seen))


def levels(context: Context, run: Run, seen: Extremes) -> Floats:
    """The level of each state and population, from the extremes of the observables."""
    program, active, tolerances = context.program, context.active, context.tolerances

    def level_of(size: Floats) -> Floats:
        return np.log(np.where(size < tolerances.tiny, 0, size))

    high, sizes = seen.high[:active], np.maximum(seen.high, -seen.low)
    states = np.where(
        context.roles.logged, np.where(high < ABSENT / 2, -np.inf, high), level_of(sizes[:active])
    )
    found = [states]
    for population in program.populations:
        size = sizes[population.observable]
        if not population.removable:
            size = np.where(size <= rounding_error(context, population, run.parameters, run.state), 0, size)
        level = level_of(size)
        if population.removable and any(program.log[row] for row in population.gradient):
            # A logarithm may lie far below any plain number.
            level = np.where(level == -np.inf, max_of(states[[*population.gradient]]), level)
        found.append(level[None])
    return joined(*found)


def slopes(context: Context, population: Population, parameters: Floats, state: Floats) -> Floats:
    """The derivative of a population by each active state, as that is stored."""
    gradient = [population.gradient.get(row, const(0)) for row in range(context.active)]
    return evaluated(gradient, parameters, state)


def rounding_error(context: Context, population: Population, parameters: Floats, state: Floats) -> Floats:
    """The size below which a population such as (1 - p)*N is zero, for all that its terms can tell."""
    sizes = np.where(context.roles.logged, 1, state[: context.active])
    terms = abs(slopes(context, population, parameters, state) * sizes)
    return context.tolerances.cancellation * total(terms)
