"""Confirms the cycles of flows by Newton's method, on the state and the period together."""

from dataclasses import dataclass

import numpy as np

from gpu_kernels.interface import Array
from gpu_kernels.methods import Rules
from scan._classify.loops import latest_return, read_loops
from scan._classify.outcomes import Regime
from scan._classify.results import Decided, Verdicts
from scan._classify.rules import orbit as rules
from scan._classify.schedule import CLOSER_TOLERANCE
from scan._classify.sighting import is_bounded, within
from scan._classify.trends import Gauge
from scan._classify.undecided import Undecided
from scan._integrate.columns import Columns, joined, pick, to_host, where
from scan._integrate.evidence import Batch, Window

_ITERATIONS = 5
_LOOSEST = {8: 1e-7, 4: 1e-6}  # tolerance, by the bytes in a number
# A last move is this share of the one before, but within these bounds.
_QUADRATIC, _FOUND = 0.03, {8: (1e-7, 1e-4), 4: (5e-5, 1e-3)}
_LEAST_MARGIN = {8: 1e-4, 4: 1e-2}  # of the multiplier: the steps' error makes a centre look that stable
_FURTHEST = 0.1  # a move, after which the run cannot be near
_RIDGE = 1e-12  # keeps a neutral direction from making the equations singular
_STRIDES = 8  # in a period under error control, so that a launch can end soon
_SURVEYED = 8.5  # periods, over which a tapered mean is good to 1e-4 of the range
_SAME_SIZE, _SAME_TIME = 0.25, 0.01


@dataclass
class _Cycles(Columns):
    points: Array  # places among the undecided
    start: Batch
    scale: Array  # zero for a state that is absent
    time: Array  # of one period, in model time
    first_jacobian: Array = None  # of the scaled return map, without the direction of the flow
    jacobian: Array = None
    offset: Array = None  # how far Newton's method has moved
    last_move: Array = None

    def __len__(self) -> int:
        return len(self.points)


class Shooting:
    def __init__(self, gauge: Gauge) -> None:
        self.gauge, self.xp, self.program = gauge, gauge.xp, gauge.program
        self._bytes = gauge.kernels.dtype.itemsize
        self.kernels = gauge.kernels.but(tolerance=min(gauge.kernels.tolerance, _LOOSEST[self._bytes]))

    def confirm(self, points: Undecided, window: Window, wanted: Array) -> Decided | None:
        """After a window with crossings. `points.section` is that for the next one."""
        gauge, xp, trends, now, study = self.gauge, self.xp, points.trends, points.sighting, window.study
        assert now is not None and study is not None
        # What is dying out is left to observation.
        steady = ~(trends.fading & ~trends.absent).any(axis=0) & (now.size > gauge.tolerances.moving)
        chosen = where(wanted & steady & is_bounded(gauge, study))
        chosen, span = latest_return(gauge, study.crossings, now.size, chosen)
        if not len(chosen):
            return None
        start, trends = points.batch.take(chosen), trends.take(chosen)
        size = abs(start.state[: gauge.active])
        own = trends.one_signed & ~gauge.logged & ~gauge.angles & (size > gauge.tolerances.tiny)
        scale = xp.where(own, size, gauge.scale(trends)) * (gauge.weight(trends, start) > 0)
        cycles = self._solve(_Cycles(chosen, start, scale, span * self.kernels.span_time))
        if cycles is None:
            return None
        growth = self.kernels.spectrum(cycles.jacobian).log_radius
        attracts = rules.is_near(cycles.offset, self.program.switching is not None, gauge.tolerances)
        attracts &= rules.changes_little(abs(cycles.jacobian - cycles.first_jacobian), growth)
        cycles = cycles.take(where(attracts & (growth < -_LEAST_MARGIN[self._bytes])))
        return self._survey(points, window, cycles) if len(cycles) else None

    def _solve(self, cycles: _Cycles) -> _Cycles | None:
        """Those on which Newton's method converges."""
        xp, active, found = self.xp, self.gauge.active, []
        cycles.offset = cycles.last_move = xp.zeros_like(cycles.time)
        # Under fixed steps their number stays, or the return map would jump.
        strides = (
            xp.full_like(cycles.time, _STRIDES)
            if self.program.uneven
            else xp.ceil(cycles.time / self.kernels.step)
        )
        for iteration in range(_ITERATIONS):
            move, cycles.jacobian = self._step(cycles, strides)
            cycles.first_jacobian = cycles.first_jacobian if iteration else cycles.jacobian
            cycles.start.state[:active] += move[:active] * cycles.scale
            cycles.time, size, before = (
                cycles.time * (1 + move[active]),
                abs(move).max(axis=0),
                cycles.last_move,
            )
            cycles.offset, cycles.last_move = cycles.offset + abs(move[:active]).max(axis=0), size
            # Never after one step: a long cycle's Jacobian can change within the smallest move.
            done = (size <= xp.clip(_QUADRATIC * before, *_FOUND[self._bytes])) & (iteration > 0)
            found.append(cycles.take(where(done)))
            going = where(~done & (size < _FURTHEST) & (cycles.offset < _FURTHEST))
            if not len(going):
                break
            cycles, strides = cycles.take(going), pick(strides, going)
        return joined(found) if sum(map(len, found)) else None

    def _step(self, cycles: _Cycles, strides: Array) -> tuple[Array, Array]:
        """The scaled move of the state and the period, at right angles to the flow; and the Jacobian."""
        xp, kernels, active, count = self.xp, self.kernels, self.gauge.active, len(cycles)
        order = xp.asarray(np.argsort(to_host(cycles.time), kind="stable"))  # so that lanes finish together
        lanes, back = xp.tile(order, active), xp.asarray(np.argsort(to_host(order)))
        batch, scale = cycles.start.take(lanes), pick(cycles.scale, lanes)
        batch.tangent[...] = xp.asarray(np.repeat(np.eye(active, dtype=kernels.dtype), count, axis=1)) * scale
        weight, pace = xp.where(scale > 0, 1 / scale, 0), pick(cycles.time / strides, lanes)
        rates, _ = kernels.propagate(batch, weight, pick(strides, lanes), pace, Rules().most_steps)
        miss = pick(batch.state[:active], back) - cycles.start.state[:active]
        for row, turn in self.program.turns.items():
            [whole] = kernels.evaluate([turn], cycles.start.parameters)
            miss[row] -= whole * xp.rint(miss[row] / whole)
        weight = pick(weight, back)
        whole_return = pick(batch.tangent.reshape(active, active, count), back) * weight[:, None]
        jacobian, flow, miss = (
            to_host(a).astype(float)
            for a in (whole_return, pick(rates, back) * weight * cycles.time, miss * weight)
        )

        matrix = np.zeros((count, active + 1, active + 1))
        matrix[:, :active, :active] = jacobian.transpose(2, 0, 1) - np.eye(active)
        matrix[:, :active, active] = matrix[:, active, :active] = flow.T
        matrix -= _RIDGE * np.eye(active + 1)
        move = np.linalg.solve(matrix, -np.pad(miss.T, [(0, 0), (0, 1)])[..., None])[..., 0].T
        along = sum(flow[:, None] * jacobian) / sum(flow * flow)
        across = jacobian - flow[:, None] * along
        return xp.asarray(move.astype(kernels.dtype)), xp.asarray(across.astype(kernels.dtype))

    def _survey(self, points: Undecided, window: Window, cycles: _Cycles) -> Decided | None:
        """A window on each orbit gives its numbers, and shows that it is the cycle which the run was on."""
        gauge, xp, kernels, parts = self.gauge, self.xp, self.gauge.kernels, []
        kernels = kernels.but(tolerance=min(kernels.tolerance, CLOSER_TOLERANCE))
        assert points.sighting is not None
        ticks = cycles.time / kernels.span_time * pick(window.length / points.sighting.span, cycles.points)
        if kernels.tolerance:
            ticks *= (gauge.kernels.tolerance / kernels.tolerance) ** 0.2
        lengths = to_host(2 ** (xp.ceil(2 * xp.log2(_SURVEYED * ticks)) / 2)).round().astype(int)
        for length in np.unique(lengths).tolist():
            some = cycles.take(xp.asarray(np.flatnonzero(lengths == length)))
            trends, state = points.trends.take(some.points), some.start.state.copy()
            weight, section = gauge.weight(trends, some.start), pick(points.section, some.points)
            seen = kernels.measure(some.start, weight, length, detailed=True, section=section)
            assert seen.study is not None
            size, everywhere = gauge.ranges(seen, weight).max(axis=0), xp.ones(len(some), bool)
            loops = read_loops(
                gauge, seen.study.crossings, size, everywhere, xp.zeros_like(size) + seen.span / length
            )
            laps = some.time / (loops.duration * kernels.span_time)
            same = loops.closed & within(size, pick(points.sighting.size, some.points), _SAME_SIZE)
            none = xp.zeros_like(size)
            verdicts = Verdicts(
                regime=xp.full(len(some), np.uint8(Regime.CYCLE)),
                reason=xp.zeros(len(some), np.uint8),
                extinct=trends.dead[gauge.active :],
                period=loops.period,
                cycle_time=some.time / (xp.rint(laps) * kernels.span_time),
                exponent=none,
                error=none.copy(),
                mean=seen.study.mean,
                low=seen.low,
                high=seen.high,
                peaks=loops.peaks,
                state=state,
            )
            kept = where(same & within(laps, xp.rint(laps), _SAME_TIME))
            parts.append(Decided(pick(some.points, kept), verdicts.take(kept)))
        decided = Decided(*map(joined, zip(*parts, strict=True)))
        return decided if len(decided.points) else None
