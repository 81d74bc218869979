"""Steps that end on switches, and the events that fire there. located.cuh describes the method."""

from typing import Any

import numpy as np

from fallback_cpu.numpy_backend.runge_kutta import Pair, Scales, cubic_at, hermite
from fallback_cpu.numpy_backend.sides import Sides, of_each
from gpu_kernels.interface import Array
from gpu_kernels.methods import Trouble


class Search:
    """For the first share of a step at which its levels no longer hold, or its slide ends."""

    def __init__(self, sides: Sides, time: Array, h: Array, ends: list[Array], rates: list[Array]) -> None:
        self.sides, self.time, self.h = sides, time, h
        self.course = hermite(ends[0], ends[1], h * rates[0], h * rates[1])
        self.low, self.high = np.zeros_like(h), np.ones_like(h)
        self.crossed, self.leaves = sides.crossed(time + h, ends[1]), sides.slid >= 0
        if self.leaves.any():
            self.leaves &= sides.ends_slide(time + h, ends[1])
        first, last = (
            sides.gauges(now, z, rate[: sides.rows], 1)[-1]
            for now, z, rate in zip((time, time + h), ends, rates, strict=True)
        )
        for k, share in enumerate(first / (first - last)):
            if (turns := (share > 0) & (share < self.high) & (sides.slid != k)).any():
                there = sides.crossed(time + h * share, cubic_at(self.course, share))
                self._close_in(turns & (there >= 0), share, there)
        self.found = self.leaves | (self.crossed >= 0)

    def narrow(self, halvings: float) -> None:
        course, leaving = [c[: self.sides.rows] for c in self.course], self.leaves.any()
        for _ in range(int(halvings)):
            share = (self.low + self.high) / 2
            now, y = self.time + self.h * share, cubic_at(course, share)
            there = self.sides.crossed(now, y)
            beyond = (there >= 0) | (leaving and self.leaves & self.sides.ends_slide(now, y))
            self.low = np.where(beyond, self.low, share)
            self._close_in(beyond, share, there)

    def _close_in(self, beyond: Array, share: Array, there: Array) -> None:
        self.high, self.crossed = np.where(beyond, share, self.high), np.where(beyond, there, self.crossed)


class Located(Pair):
    locates = True

    def __init__(self, model: Any, scales: Scales, longest: float, tolerance: float) -> None:
        self.model, self.memory, self.sides = model, scales.memory, Sides(model, scales.rules)
        super().__init__(self.sides.rates, scales, longest, tolerance)

    def _choose(self, time: Array, z: Array) -> None:
        self.sides.choose(time, z, self.step if self.model.kind == "flow" else self.longest, self.met)

    def resume(self, time: Array, z: Array) -> None:
        self.stalls, self.lag = np.zeros((2, z.shape[1]), z.dtype)
        self.met = np.full(z.shape[1], -1)
        self.k = np.zeros((1, *z.shape), z.dtype)
        if self.model.triggers:
            self._choose(time, z)
            self.was = self.sides.values("conditions", self.model.triggers, time, z)

    def begin(self, time: Array, z: Array, moved: Array = True) -> None:
        sides, rows = self.sides, self.sides.rows
        arrival, v, rounds = sides.extended(self.k[0, :rows], 1), z[rows:], 0
        self._choose(time, z)
        while self.model.triggers and (fired := self._fire(time, moved & ~np.isnan(z[0]), z, arrival)).any():
            if (rounds := rounds + 1) >= self.rules.most_cascades:
                self._give_up(fired, Trouble.PILE_UP, z)
            self.met[fired] = -1
            self._choose(time, z)
            if self.watch:
                self.watch(time, z)
        if len(v) and (late := moved & (self.lag != 0)).any():
            gap = arrival[: len(v)] - sides.rates_of(time, z[:rows])[: len(v)]
            np.copyto(v, v + gap * self.lag, where=late)
        self.lag[:], self.met[:] = 0, -1
        sides.project(time, moved & (sides.slid >= 0), z)
        super().begin(time, z)

    def attempt(
        self, time: Array, h: Array, wanted: Array, cut_short: Array, z: Array, weight: Array
    ) -> Array:
        """Shortens `h` in place."""
        sides, rules, rows = self.sides, self.rules, self.sides.rows
        whole, start, crossed = h.copy(), z.copy(), np.full(len(h), -1)
        trying, taken, landed = wanted, np.zeros(len(h), bool), np.zeros(len(h), bool)
        for second in (False, True):
            if not trying.any():
                break
            trying = super().attempt(time, h, trying, cut_short | second, z, weight)
            search = Search(sides, time, h, [start, z], [self.k[0], sides.rates_of(time + h, z)])
            again = found = trying & search.found
            if found.any():
                search.narrow(rules.first_halvings)
                rough = search.high
                again = found & (not second) & (abs(rough - 0.5) < 0.5 - rules.near_an_end)
                if (lands := found & ~again).any():
                    search.narrow(rules.halvings - rules.first_halvings)
                np.copyto(z, cubic_at(search.course, search.high), where=lands & (search.high < 1))
                np.copyto(z, start, where=again)
                np.copyto(h, h * np.where(again, rough, search.high), where=found)
                crossed, landed = np.where(lands, search.crossed, crossed), landed | lands
            taken, trying = taken | (trying & ~again), again
        sides.project(time + h, taken & (sides.slid >= 0) & (crossed < 0), z[:rows])
        sides.rates(time + h, z[:rows], self.k[0, :rows])
        self.met = crossed
        if len(z) > rows and (crossed >= 0).any():
            self._find_lag(time + h, crossed, z)
        self.memory.since += np.where(taken, h, 0)
        np.copyto(self.stalls, (self.stalls + 1) * (landed & (h <= whole * rules.stall)), where=taken)
        self._give_up(taken & (self.stalls >= rules.most_stalls), Trouble.NO_SLIDING, z)
        return taken

    def _find_lag(self, time: Array, crossed: Array, z: Array) -> None:
        sides, rows = self.sides, self.sides.rows
        lags = -sides.gauges(time, z, z[rows:], 0)[-1] / sides.gauges(time, z, self.k[0, :rows], 1)[-1]
        arrives = np.isfinite(lags) & ((sides.levels != 0) | sides.counts)
        np.copyto(self.lag, of_each(lags, crossed), where=(crossed >= 0) & of_each(arrives, crossed))

    def _fire(self, time: Array, wanted: Array, z: Array, arrival: Array) -> Array:
        memory, rows, sides = self.memory, self.sides.rows, self.sides
        x, v, now = z[:rows], z[rows:], sides.values("conditions", self.model.triggers, time, z)
        dues = wanted & (now > self.was)
        np.copyto(self.was, now, where=wanted)
        for e in np.flatnonzero(dues.any(axis=1)):
            due, y, event = dues[e], x.copy(), getattr(self.model, f"trigger_{e}_tangent")
            for direction, extended in ((arrival[:rows], arrival), (v, sides.extended(v, 0))):
                event(x, extended, y, w := extended.copy(), time)
                np.copyto(direction, w[: len(direction)], where=due)
            y[0, np.isnan(x[0])] = np.nan
            np.copyto(x, y, where=due)
            piled = memory.since[e] < memory.longest_wait[e] * self.rules.piled_up
            self._give_up(due & (piled | (self.stalls >= self.rules.most_stalls / 2)), Trouble.PILE_UP, z)
            np.maximum(memory.longest_wait[e], memory.since[e], out=memory.longest_wait[e], where=due)
            memory.since[e, due] = 0
        return dues.any(axis=0)

    def _give_up(self, points: Array, why: Trouble, z: Array) -> None:
        if points.any():
            self.memory.trouble[points & (self.memory.trouble == 0)] = why
            z[0, points] = np.nan


def pair_for(model: Any, field: Any, memory: Any, longest: float, tolerance: float) -> Pair:
    scales = Scales(model, memory)
    if model.counts is None:
        return Pair(field, scales, longest, tolerance)
    return Located(model, scales, longest, tolerance)
