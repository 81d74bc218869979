"""Which side of each switch a state is on, and sliding along one. sides.cuh describes the method."""

from typing import Any

import numpy as np

from gpu_kernels.interface import Array
from gpu_kernels.methods import Rules


class Sides:
    """Works on states with their tangents, if any, stacked below them."""

    def __init__(self, model: Any, rules: Rules) -> None:
        self.model, self.rules = model, rules
        self.rows, self.count = len(model.logged), len(model.counts)
        self.counts = np.array(model.counts, bool)[:, None]
        self.levels, self.slid = model.level[:-1], model.level[-1]

    def values(self, name: str, size: int, time: Array, z: Array) -> Array:
        found = np.empty((size, z.shape[1]), z.dtype)
        getattr(self.model, name)(z, None, found, None, time)
        return found

    def rates(self, time: Array, z: Array, into: Array) -> None:
        rows, suffix = self.rows, "_tangent" * (len(z) > self.rows)
        getattr(self.model, "field" + suffix)(z, z[rows:], into, into[rows:], time, time, None, None)
        if (self.slid >= 0).any():
            along = np.empty_like(into)
            getattr(self.model, "slide" + suffix)(z, z[rows:], along, along[rows:], time)
            np.copyto(into, along, where=self.slid >= 0)

    def rates_of(self, time: Array, z: Array) -> Array:
        self.rates(time, z, found := np.empty_like(z))
        return found

    def extended(self, direction: Array, of_time: float) -> Array:
        found = np.zeros((self.rows + 1, direction.shape[1]), direction.dtype)
        found[: len(direction)], found[-1] = direction, of_time
        return found

    def gauges(self, time: Array, z: Array, direction: Array, of_time: float) -> tuple[Array, ...]:
        """The nearest edge of each, its height above that, its rounding error, and its change."""
        both, change = (np.empty((rows * self.count, z.shape[1]), z.dtype) for rows in (2, 1))
        self.model.gauges_tangent(z, self.extended(direction, of_time), both, change, time)
        value, size = both[: self.count], both[self.count :]
        edge = np.where(self.counts, np.floor(value + 0.5), 0)
        return edge, value - edge, size * self.rules.gauge_rounding, change

    def brink(self, time: Array, z: Array) -> tuple[Array, Array, Array]:
        """At the switch that is slid along: the jump in the rates, and the gauge's rate below and above."""
        found = self.values("sides", self.rows + 2, time, z)
        return found[:-2], found[-2], found[-1]

    def ends_slide(self, time: Array, z: Array) -> Array:
        return ~self.holds(*self.brink(time, z)[1:])

    def holds(self, below: Array, above: Array) -> Array:
        firm = np.maximum(below, -above)
        return (firm > 0) & (np.minimum(below, -above) >= -self.rules.resting * firm)

    def crossed(self, time: Array, z: Array) -> Array:
        """The first switch that each state lies beyond, or -1."""
        beyond = abs(self.values("levels", self.count, time, z) - self.levels) > 0
        return (
            np.where(beyond.any(axis=0), beyond.argmax(axis=0), -1) if self.count else np.full(z.shape[1], -1)
        )

    def choose(self, time: Array, z: Array, step: Array, arrived_at: Array) -> None:
        x, levels = z[: self.rows], self.levels
        self.slid[:] = -1
        levels[:] = self.values("levels", self.count, time, x)
        edge, height, rounding, change = self.gauges(time, x, self.rates_of(time, x), 1)
        near = abs(height) <= abs(change) * (step * self.rules.on_switch) + rounding
        near |= np.arange(self.count)[:, None] == arrived_at
        if not near.any():
            return
        chosen, heading = self.slid.copy(), np.zeros_like(levels)
        for k in np.flatnonzero(near.any(axis=1)):
            level, here = levels[k].copy(), near[k] & (chosen < 0)
            self.slid[:], levels[k] = k, edge[k]
            _, below, above = self.brink(time, x)
            slides = here & self.holds(below, above)
            chosen[slides], levels[k] = k, np.where(slides, edge[k], level)
            passes = here & (level == 0) & (np.sign(below) == np.sign(above)) & ~self.counts[k]
            heading[k] = np.where(passes, np.sign(above), 0)
        self.slid[:] = chosen
        levels[:] = np.where(heading == 0, self.values("levels", self.count, time, x), heading)

    def project(self, time: Array, chosen: Array, z: Array) -> None:
        if not chosen.any():
            return
        x, v = z[: self.rows], z[self.rows :]
        jump, below, above = self.brink(time, x)
        _, height, _, change = (of_each(a, self.slid) for a in self.gauges(time, x, v, 0))
        gap, moves = above - below, chosen & (above < below)
        for rows, shift in ((x, height), (v, change)):
            left = rows - jump[: len(rows)] * (shift / gap)
            np.copyto(
                rows, np.where(abs(left) <= abs(rows) * self.rules.gauge_rounding, 0, left), where=moves
            )


def of_each(rows: Array, which: Array) -> Array:
    """Each point's own row."""
    return rows[which.astype(int), np.arange(len(which))]
