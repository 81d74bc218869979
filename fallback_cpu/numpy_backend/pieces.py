"""The steps of a delay equation whose discontinuities are tracked. pieces.cuh describes the method."""

from collections.abc import Callable

import numpy as np

from fallback_cpu.numpy_backend.model import Model
from fallback_cpu.numpy_backend.runge_kutta import ErrorScales, Time, cubic_at, cubic_slope
from fallback_cpu.numpy_backend.segments import (
    LOCK_AT_JUMPS,
    LOCK_AT_KINKS,
    UNLOCKED,
    PastReader,
    SegmentRing,
)
from fallback_cpu.numpy_backend.step_delay import defect_in_tolerances
from fallback_cpu.numpy_backend.stepper import Setup, Stepper, stacked, unstack
from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.methods import StepFailure, step_constants
from gpu_kernels.records import SMOOTH


class PieceIntegrator(Stepper):
    """Takes RK4 steps in pieces, which end where a lag reaches a discontinuity or an event comes due."""

    def __init__(self, model_class: type[Model], setup: Setup) -> None:
        super().__init__(model_class, setup)
        assert setup.history is not None
        self.ring = SegmentRing(
            self.model, setup.history, self.times[0] if self.model.has_seasons else self.step
        )
        self.past = PastReader(self.model, self.ring, self.step)
        self.constants = step_constants(8 * setup.parameters.itemsize, self.model.controlled)
        self.scales = ErrorScales(self.model, self.control) if self.model.controlled else None
        self.cubics: Floats  # (4, rows, points): of the last piece, in powers of the time since its start
        self.length: Floats
        self.last_step: Floats  # that length in ticks
        self.watch: Callable[[Floats], None] = lambda time: None  # called on both sides of each cut

    def resume(self, tick: int, x: Floats, v: Floats | None) -> None:
        if self.scales:
            self.scales.refresh()

    def rescale_history(self, factor: Floats, lost: Booleans, fresh: Floats) -> None:
        segments, rows = self.ring.segments, self.ring.remembered
        segments.shift[:] = np.where(lost, 0, segments.shift * np.fmax.reduce(factor, initial=0))
        segments.cubics[:, 1] = np.where(lost, 0, segments.cubics[:, 1] * factor[rows, None, None])
        np.copyto(segments.cubics[:, 1, 0], fresh[rows, None], where=lost)

    def history_size(self, weight: Floats) -> Floats:
        size: Floats = np.fmax.reduce(abs(self.ring.tangents_in_reach(weight)[0]), axis=(0, 1), initial=0)
        return size if self.model.sizes.yearly else size / 64

    def history_product(self, other: Stepper, weight: Floats) -> Floats:
        assert isinstance(other, PieceIntegrator)
        return self.ring.product(other.ring, weight)

    def combine_history(self, own: Time, source: Stepper, other: Time, weight: Floats) -> None:
        assert isinstance(source, PieceIntegrator)
        to, given = self.ring.segments, source.ring.segments
        to.shift[:] = own * to.shift + other * given.shift
        is_kept = weight[self.ring.remembered, None, None] > 0
        to.cubics[:, 1] = np.where(is_kept, own * to.cubics[:, 1] + other * given.cubics[:, 1], 0)

    def interpolant(self, x: Floats) -> list[Floats]:
        """The cubic that each active state followed in the last piece, in powers of its share of that."""
        return [c[: self.model.sizes.active] * self.length**power for power, c in enumerate(self.cubics)]

    def take_step(
        self, time: Floats, end: Floats, going: Booleans, x: Floats, v: Floats | None, weight: Floats | None
    ) -> None:
        """One step from `time` to `end`, at the points that are `going`."""
        past, constants, piece = self.past, self.constants, 0
        most = np.full_like(time, np.inf)
        while (going := going & ~np.isnan(x[0])).any():
            past.lanes, past.lock = going, LOCK_AT_KINKS if piece < constants.kink_cuts else LOCK_AT_JUMPS
            left = end - time
            self._fit_cubics(time, np.fmax(left, self.step * constants.shortest_trial), stacked(x, v))
            self.length = np.where(going, self._until_discontinuity(time, np.minimum(left, most)), 0)
            has_event = self._cut_at_event(time)
            self.check_piece(time, weight)
            self.visit(time, self.length)  # leaves the cursors there, whatever others have had visited
            is_cut = self.length < left
            time = np.where(is_cut, time + self.length, end)
            unstack(cubic_at(self.cubics, self.length), x, v, going)
            needed = time - self.ring.head.span - self.step
            self._give_up(
                self.ring.append(going, self.cubics, self.rows, time, needed), StepFailure.CROWDED, x
            )
            piles_up = has_event & (self.length < self.step * constants.zeno_ratio)
            self._give_up(piles_up & (piece >= constants.most_stalls), StepFailure.PILE_UP, x)
            self._give_up(
                going & (piece >= constants.most_pieces + 4 * len(past.values)), StepFailure.CROWDED, x
            )
            self.last_step = self.length / self.step
            self.end_piece(going)
            self.watch(time)
            self.settle(time, going, x, v, just_ended=True)
            self.last_step = self.length = np.zeros_like(time)
            self.cubics[0, : self.rows] = x
            self.watch(time)
            going, piece = going & is_cut, piece + 1
            # A condition that its event leaves true, as at an impact, must be seen to turn false.
            holds = has_event & self.ring.head.conditions.any(axis=0)
            most[:] = np.where(holds, self.step * constants.zeno_ratio / 8, np.inf)

    def end_piece(self, lanes: Booleans) -> None:
        """Called once the length of a piece is known, and before any event at its end."""

    def _give_up(self, lanes: Booleans, why: StepFailure, x: Floats) -> None:
        self.control.failure[lanes & (self.control.failure == 0)] = why
        x[0, lanes] = np.nan

    def extended(self, v: Floats | None) -> Floats | None:
        """The tangent as a direction that moves neither the counters nor the time."""
        return (
            None
            if v is None
            else np.concatenate([v, np.zeros((self.rows + 1 - len(v), v.shape[1]), v.dtype)])
        )

    def _rates(self, time: Floats, z: Floats) -> Floats:
        rates = np.empty_like(z)
        self.past.read(time, z, self.extended(z[self.rows :] if len(z) > self.rows else None))
        self.field(z, rates, time, self.past.values, self.past.changes)
        return rates

    def visit(self, start: Floats, elapsed: Floats) -> Floats:
        """The state at a time `elapsed` into the piece, where the past is read too."""
        y = cubic_at(self.cubics[:, : self.rows], elapsed)
        self.past.read(start + elapsed, y, None)
        return y

    def _fit_cubics(self, time: Floats, h: Floats, z: Floats) -> None:
        first = self._rates(time, z)
        second = self._rates(time + h / 2, z + h / 2 * first)
        third = self._rates(time + h / 2, z + h / 2 * second)
        middle, last = (second - first) + (third - first), self._rates(time + h, z + h * third) - first
        self.cubics = np.array([z, first, (middle - last / 2) / h, (last - middle) * (2 / 3 / h**2)])

    def _until_discontinuity(self, start: Floats, left: Floats) -> Floats:
        past, same = self.past, self.past.margin
        self.visit(start, left)
        sides, edges = past.sides.copy(), past.edges.copy()

        def overshoot() -> Floats:
            most: Floats = np.fmax.reduce(sides * (past.times - edges), where=sides != 0, initial=-np.inf)
            return most

        low, high, above = np.zeros_like(left), left, overshoot()
        seeking = past.lanes & (above > same)
        if not seeking.any():
            return left
        self.visit(start, low)
        below = overshoot()
        for _ in range(int(self.constants.most_secants)):
            guess = low + (high - low) * np.fmax(0, below / (below - above))
            self.visit(start, np.where(seeking, guess, high))
            there = overshoot()
            is_there = seeking & (there >= -same / 2)
            is_short = seeking & ~is_there
            high, above = np.where(is_there, guess, high), np.where(is_there, there, above)
            low, below = np.where(is_short, guess, low), np.where(is_short, there, below)
            seeking = seeking & (abs(there) > same / 2)
            if not seeking.any():
                break
        return high

    def _conditions(self, time: Floats, x: Floats) -> tuple[Floats, Booleans]:
        """Whether each event's condition holds, and where it has turned true."""
        now = np.empty_like(self.ring.head.conditions)
        self.call("conditions_0", x, None, now, None, time, self.past.values, None)
        return now, (now > self.ring.head.conditions) & self.past.lanes

    def _cut_at_event(self, start: Floats) -> Booleans:
        def is_due(elapsed: Floats) -> Booleans:
            return np.asarray(self._conditions(start + elapsed, self.visit(start, elapsed))[1].any(axis=0))

        found = is_due(self.length) if self.model.sizes.triggers else np.zeros(len(start), bool)
        low = np.zeros_like(start)
        for _ in range(int(self.constants.halvings) if found.any() else 0):
            middle = (low + self.length) / 2
            due = is_due(middle)
            self.length, low = np.where(found & due, middle, self.length), np.where(due, low, middle)
        return found

    def check_piece(self, start: Floats, weight: Floats | None) -> None:
        """Shows the piece to error control."""
        if not self.scales or weight is None:
            return
        scales, elapsed, before = self.scales, self.length * 0.75, self.cubics[0]
        rate = self._rates(start + elapsed, cubic_at(self.cubics, elapsed))
        miss, after = (
            (cubic_slope(self.cubics, elapsed) - rate) * self.length,
            cubic_at(self.cubics, self.length),
        )
        scales.record(before[: self.rows])
        per_size = np.where(
            scales.logged[: len(weight)], weight, np.fmin(weight, 1 / scales.peak[: len(weight)])
        )
        worst = defect_in_tolerances(self, scales, miss, before, after, per_size, weight)
        self.control.defect += np.where(self.past.lanes, worst * (self.length / self.ring.tick_length), 0)

    def settle(
        self, time: Floats, lanes: Booleans, x: Floats, v: Floats | None, just_ended: bool = False
    ) -> None:
        """Lets each lag pass the discontinuities that it has reached, and fires the events that are due."""
        past, shift = self.past, np.zeros_like(time)
        past.lanes, past.lock, past.passed[:] = lanes & ~np.isnan(x[0]), LOCK_AT_JUMPS, SMOOTH
        past.read(time, x, None)
        now, due = self._conditions(time, x)
        sudden, fired = due.any(axis=0) | (past.lanes & past.sides.any(axis=0)), np.zeros(len(time), bool)
        if sudden.any():
            direction = self.extended(v)
            if direction is not None and just_ended:
                shift = self._follow_shifted_time(time, sudden, x, direction)
            past.lock = UNLOCKED
            fired = self._fire_events(time, x, direction)
            if v is not None and direction is not None:
                v[:] = direction[: len(v)] - np.where(shift != 0, self._rates(time, x)[: len(v)] * shift, 0)
        else:
            np.copyto(self.ring.head.conditions, now, where=past.lanes)
        is_rough = fired | (past.passed + 1 < SMOOTH)
        if is_rough.any():
            self.ring.mark(is_rough, np.where(fired, 0, past.passed + 1), shift)

    def _follow_shifted_time(self, time: Floats, lanes: Booleans, x: Floats, direction: Floats) -> Floats:
        past = self.past
        value, slope, change = np.empty((3, self.model.switches, len(time)), x.dtype)
        onward = np.vstack([cubic_slope(self.cubics[:, : self.rows], self.length), np.ones_like(time)])
        past.read(time, x, onward, of_history=False)
        speeds = past.time_changes.copy()
        self.call("switching_functions_0", x, onward, value, slope, time, past.values, past.changes)
        past.read(time, x, direction)
        self.call("switching_functions_0", x, direction, value, change, time, past.values, past.changes)
        shift, nearest = np.zeros_like(time), np.full_like(time, np.inf)
        for wait, own in zip(abs(value / slope), -change / slope, strict=True):
            shift, nearest = np.where(wait < nearest, own, shift), np.fmin(nearest, wait)
        for side, own in zip(past.sides, (past.shifts - past.time_changes) / speeds, strict=True):
            shift = np.where(side != 0, own, shift)
        shift = np.where(lanes & np.isfinite(shift), shift, 0)
        direction += np.where(shift != 0, onward * shift, 0)
        return shift

    def _fire_events(self, time: Floats, x: Floats, direction: Floats | None) -> Booleans:
        past, fired, cascades = self.past, np.zeros(len(time), bool), 0
        while True:
            past.read(time, x, direction)
            now, due = self._conditions(time, x)
            due &= ~np.isnan(x[0])
            np.copyto(self.ring.head.conditions, now, where=past.lanes)
            if not due.any():
                return fired
            for event in np.flatnonzero(due.any(axis=1)):
                y, w = x.copy(), None if direction is None else direction.copy()
                self.call(f"trigger_{event}", x, direction, y, w, time, past.values, past.changes)
                unstack(stacked(y, w), x, direction, due[event])
            fired |= due.any(axis=0)
            if cascades >= self.constants.most_cascades:
                self._give_up(np.asarray(due.any(axis=0)), StepFailure.PILE_UP, x)
            cascades += 1
