"""Which side of each switch a state is on, and sliding along one. switches.cuh describes the method."""

import numpy as np

from fallback_cpu.numpy_backend.model import Model
from fallback_cpu.numpy_backend.runge_kutta import Time
from gpu_kernels.arrays import Booleans, Floats, Integers
from gpu_kernels.methods import StepConstants


class LockedField:
    """The field with every switch locked at a level, and the choice of those levels."""

    def __init__(self, model: Model, constants: StepConstants) -> None:
        self.model, self.constants = model, constants
        self.rows, self.count = len(model.logged), len(model.is_floor)
        self.is_floor = np.array(model.is_floor, bool)[:, None]
        self.levels, self.sliding_switch = model.level[:-1], model.level[-1]

    def values(self, name: str, size: int, time: Time, z: Floats) -> Floats:
        """The `size` rows that the model's function of this name gives."""
        found = np.empty((size, z.shape[1]), z.dtype)
        getattr(self.model, name)(z, None, found, None, time)
        return found

    def rates(self, time: Time, z: Floats, into: Floats) -> None:
        rows, suffix = self.rows, "_tangent" if len(z) > self.rows else ""
        getattr(self.model, "field" + suffix)(z, z[rows:], into, into[rows:], time, None, None)
        if (self.sliding_switch >= 0).any():
            along = np.empty_like(into)
            getattr(self.model, "slide" + suffix)(z, z[rows:], along, along[rows:], time)
            np.copyto(into, along, where=self.sliding_switch >= 0)

    def rates_of(self, time: Time, z: Floats) -> Floats:
        found = np.empty_like(z)
        self.rates(time, z, found)
        return found

    def extended(self, direction: Floats, of_time: float) -> Floats:
        """A direction with a row for every row of the state, and one for the time."""
        found = np.zeros((self.rows + 1, direction.shape[1]), direction.dtype)
        found[: len(direction)], found[-1] = direction, of_time
        return found

    def switching_functions(
        self, time: Time, z: Floats, direction: Floats, of_time: float
    ) -> tuple[Floats, ...]:
        """Of each switching function: its nearest switch, its height above that, its rounding, its change."""
        both, change = (np.empty((rows * self.count, z.shape[1]), z.dtype) for rows in (2, 1))
        self.model.switching_functions_tangent(z, self.extended(direction, of_time), both, change, time)
        value, size = both[: self.count], both[self.count :]
        edge = np.where(self.is_floor, np.floor(value + 0.5), 0)
        return edge, value - edge, size * self.constants.switch_rounding, change

    def sides(self, time: Time, z: Floats) -> tuple[Floats, Floats, Floats]:
        """At the switch that is slid along: the jump in the rates, and its function's rate on each side."""
        found = self.values("sides", self.rows + 2, time, z)
        return found[:-2], found[-2], found[-1]

    def ends_slide(self, time: Time, z: Floats) -> Booleans:
        return ~self.holds(*self.sides(time, z)[1:])

    def holds(self, below: Floats, above: Floats) -> Booleans:
        """Whether both sides push towards the switch, so that a state slides along it."""
        firm = np.maximum(below, -above)
        return (firm > 0) & (np.minimum(below, -above) >= -self.constants.resting_rate * firm)

    def crossed(self, time: Time, z: Floats) -> Integers:
        """The first switch that each state lies beyond, or -1."""
        beyond = abs(self.values("levels", self.count, time, z) - self.levels) > 0
        if not self.count:
            return np.full(z.shape[1], -1)
        return np.where(beyond.any(axis=0), beyond.argmax(axis=0), -1)

    def choose(self, time: Time, z: Floats, step: Time, arrived_at: Integers) -> None:
        """Sets the levels from the state. One on a switch slides, or has the side that it heads for."""
        x, levels = z[: self.rows], self.levels
        self.sliding_switch[:] = -1
        levels[:] = self.values("levels", self.count, time, x)
        edge, height, rounding, change = self.switching_functions(time, x, self.rates_of(time, x), 1)
        near = abs(height) <= abs(change) * (step * self.constants.on_switch) + rounding
        near |= np.arange(self.count)[:, None] == arrived_at
        if not near.any():
            return
        chosen, heading = self.sliding_switch.copy(), np.zeros_like(levels)
        for k in np.flatnonzero(near.any(axis=1)):
            level, here = levels[k].copy(), near[k] & (chosen < 0)
            self.sliding_switch[:], levels[k] = k, edge[k]
            _, below, above = self.sides(time, x)
            slides = here & self.holds(below, above)
            chosen[slides], levels[k] = k, np.where(slides, edge[k], level)
            passes = here & (level == 0) & (np.sign(below) == np.sign(above)) & ~self.is_floor[k]
            heading[k] = np.where(passes, np.sign(above), 0)
        self.sliding_switch[:] = chosen
        levels[:] = np.where(heading == 0, self.values("levels", self.count, time, x), heading)

    def project(self, time: Time, chosen: Booleans, z: Floats) -> None:
        """Puts the `chosen` points, which slide, back on their switch."""
        if not chosen.any():
            return
        x, v = z[: self.rows], z[self.rows :]
        jump, below, above = self.sides(time, x)
        _, height, _, change = (
            own_row(a, self.sliding_switch) for a in self.switching_functions(time, x, v, 0)
        )
        gap, moves = above - below, chosen & (above < below)
        for rows, shift in ((x, height), (v, change)):
            left = rows - jump[: len(rows)] * (shift / gap)
            cancels = abs(left) <= abs(rows) * self.constants.switch_rounding
            np.copyto(rows, np.where(cancels, 0, left), where=moves)


def own_row(rows: Floats, which: Floats | Integers) -> Floats:
    """For each point, its value in the row that `which` names."""
    return np.take_along_axis(rows, which.astype(int)[None], axis=0).ravel()
