"""Follows the size of every state and population from window to window.

Sizes are kept as logarithms, called levels, so that only ratios enter a rule and units do not.
"""

import math
from dataclasses import dataclass

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.tolerances import Tolerances
from scan._codegen.logarithms import ABSENT
from scan._integrate.columns import Columns, some, total
from scan._integrate.evidence import Batch, Window
from scan._integrate.kernels import Kernels

RARE = math.log(1e6)  # the fall from its peak at which something no longer shapes the attractor
FALLING = 0.01  # a fall from one window to the next that is more than noise
_PLUNGING = 1  # a state that is no population and falls faster may be bound for zero
_SHARE_OF_EFFECT = 1e-3  # below this, a state has no part in a population
_UNSEEN = -700  # a logged state below this is zero as a plain number


@dataclass
class Trends(Columns):
    """Rows: the active states, then the populations. A level of minus infinity is a numerical zero."""

    level: Array  # the highest in the last window
    peak: Array  # the highest ever, the start included
    fall: Array  # from the window before to the last
    earlier_fall: Array
    one_signed: Array  # in the last window; states only

    @property
    def dead(self) -> Array:
        return self.level == -np.inf

    @property
    def absent(self) -> Array:
        return self.peak == -np.inf

    @property
    def fading(self) -> Array:
        return self.dead | ((self.fall > FALLING) & (self.level < self.peak - RARE))


class Gauge:
    """Reads levels and scales for one program."""

    def __init__(self, kernels: Kernels, tolerances: Tolerances) -> None:
        self.kernels, self.tolerances = kernels, tolerances
        self.program = program = kernels.program
        self.xp = xp = kernels.xp
        self.active = program.active
        self.logged = xp.asarray(np.array(program.log[: self.active])[:, None])
        self._logged_rows = [row for row in range(self.active) if program.log[row]]
        self.angles = xp.asarray(np.array([row in program.turns for row in range(self.active)])[:, None])
        self._removable = [row for row in program.emptied if row < self.active]
        self._removable += [
            self.active + k for k, p in enumerate(program.populations) if program.emptied >= p.gradient.keys()
        ]
        members = {row for population in program.populations for row in population.gradient}
        living = [program.log[row] or row in members for row in range(self.active)]
        self.living = xp.asarray(np.array(living + [True] * len(program.populations))[:, None])

    def levels(self, batch: Batch, low: Array, high: Array) -> Array:
        """The level of each state and population, from the extremes of the observables."""
        xp, active = self.xp, self.active
        rows = [*range(active), *(population.observable for population in self.program.populations)]
        level = self.kernels.rows(len(rows), len(batch))
        for i, row in enumerate(rows):
            xp.maximum(high[row], -low[row], out=level[i])
        for k, population in enumerate(self.program.populations):
            if not population.removable:
                size = level[active + k]
                size[size <= self.tolerances.cancellation * self.terms(k, batch.parameters, batch.state)] = 0
        level[level < self.tolerances.tiny] = 0
        xp.log(level, out=level)
        for row in self._logged_rows:
            level[row] = xp.where(high[row] < ABSENT / 2, -np.inf, high[row])
        for k, population in enumerate(self.program.populations):
            if population.removable and any(self.program.log[row] for row in population.gradient):
                unseen = xp.stack([level[row] for row in population.gradient]).max(axis=0)
                level[active + k] = xp.where(level[active + k] == -np.inf, unseen, level[active + k])
        return level

    def terms(self, population: int, parameters: Array, state: Array) -> Array:
        """The size of the terms that a population is made of, which sets its rounding error."""
        gradient = self.program.populations[population].gradient
        slopes = self.kernels.evaluate([*gradient.values()], parameters, state)
        sizes = [
            abs(s if self.program.log[row] else s * state[row])
            for row, s in zip(gradient, slopes, strict=True)
        ]
        return total(sizes) if sizes else 0

    def levels_now(self, batch: Batch) -> Array:
        seen = self.kernels.evaluate(self.program.observables, batch.parameters, batch.state)
        return self.levels(batch, seen, seen)

    def begin(self, batch: Batch) -> Trends:
        level = self.levels_now(batch)
        none = self.xp.zeros_like(level)
        return Trends(level, level, none, none, batch.state[: self.active] != 0)

    def follow(self, before: Trends, batch: Batch, low: Array, high: Array) -> Trends:
        level = self.levels(batch, low, high)
        one_signed = (low[: self.active] > 0) | (high[: self.active] < 0)
        peak = self.xp.fmax(before.peak, level)
        for row in self._removable:  # a zero that an event has made is no underflow
            peak[row] = self.xp.where(level[row] == -np.inf, -np.inf, peak[row])
        return Trends(level, peak, before.level - level, before.fall, one_signed)

    def states_of(self, populations: Array, trends: Trends, parameters: Array, state: Array) -> Array:
        """The states that carry the marked populations: for (1 - p)*N at p = 1, that is p and not N."""
        xp = self.xp
        carried = xp.zeros((self.active, populations.shape[1]), bool)
        for population, marked in zip(self.program.populations, populations, strict=True):
            rows = list(population.gradient)
            if population.removable:
                for row in rows:
                    carried[row] |= marked
            elif rows and some(marked):
                slopes = self.kernels.evaluate([*population.gradient.values()], parameters, state)
                effect = abs(slopes) * self.peak_scale(trends)[rows]
                carried[rows] |= marked & (effect > _SHARE_OF_EFFECT * effect.max(axis=0))
        return carried

    def left_out(self, marks: Array, trends: Trends, batch: Batch) -> Array:
        """The states that go with the marked states and populations."""
        if not some(marks):
            return marks[: self.active]
        own = marks[: self.active] & (self.logged | trends.dead[: self.active])
        return own | self.states_of(marks[self.active :], trends, batch.parameters, batch.state)

    def peak_scale(self, trends: Trends) -> Array:
        peak = trends.peak[: self.active]
        return self.xp.exp(self.xp.where(self.logged | (peak == -np.inf), 0, peak))

    def scale(self, trends: Trends) -> Array:
        """What each state's movements are measured against: its recent size, or 1 for a logarithm.

        One that changes sign, or sinks without being a population, may be bound for zero or be rounding
        noise. It is measured against no less than a share of its peak.
        """
        xp, active = self.xp, self.active
        level = trends.level[:active]
        relative = (
            trends.one_signed
            & (self.living[:active] | ~(trends.fall[:active] > _PLUNGING))
            & (level > -np.inf)
        )
        if some(~relative):
            floored = xp.maximum(level, trends.peak[:active] + math.log(self.tolerances.floor))
            floored[floored == -np.inf] = 0
            level = xp.where(relative, level, xp.maximum(floored, math.log(self.tolerances.tiny)))
        return xp.exp(xp.where(self.logged, 0, level) if self._logged_rows else level)

    def ranges(self, window: Window, weight: Array) -> Array:
        """Each state's range over its scale; zero for what is fading away."""
        return self.xp.where(weight > 0, (window.high[: self.active] - window.low[: self.active]) * weight, 0)

    def swings(self, batch: Batch) -> Array:
        """Under error control: how far each state has been on both sides of zero."""
        memory = self.kernels.memory(batch)
        return self.xp.minimum(-memory.lowest, memory.highest)[: self.active]

    def moving_signals(self, low: Array, high: Array) -> Array:
        """The signals whose peaks are more than rounding noise."""
        rows = list(self.program.signals)
        low, high = low[rows], high[rows]
        logged = self.xp.asarray([[row in self._logged_rows] for row in rows])
        return (high - low > self.tolerances.noise * self.xp.maximum(high, -low)) & ~(
            logged & (high <= _UNSEEN)
        )

    def weight(self, trends: Trends, batch: Batch) -> Array:
        """One over the scale, and zero for what is fading away."""
        return ~self.left_out(trends.fading, trends, batch) / self.scale(trends)
