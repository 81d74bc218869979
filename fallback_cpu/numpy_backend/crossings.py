"""Upward crossings of a Poincare section. crossings.cuh describes the method."""

import numpy as np

from fallback_cpu.numpy_backend.pieces import PieceIntegrator
from fallback_cpu.numpy_backend.runge_kutta import column_sum, cubic_at, cubic_slope
from fallback_cpu.numpy_backend.step_flow import VariableStepFlowStepper
from fallback_cpu.numpy_backend.stepper import Stepper
from gpu_kernels.arrays import Floats, Integers
from gpu_kernels.records import KEPT, Crossings, Section


def _root(g: list[Floats], end: Floats, iterations: int) -> Floats:
    """Where a cubic that is below zero at 0 and `end` at 1 passes zero, by Newton's method."""
    s = g[0] / (g[0] - end)
    for _ in range(iterations):
        s = np.fmin(1, np.fmax(0, s - cubic_at(g, s) / (g[1] + s * (2 * g[2] + s * 3 * g[3]))))
    return s


def _cubic(earlier: Floats, d: Floats) -> list[Floats]:
    """The coefficients of the cubic through three earlier values at -1, 0 and 1, and `d` at 2."""
    a, b, c = earlier
    third = (d - a) / 6 + (b - c) / 2
    return [b, (c - a) / 2 - third, (a + c) / 2 - b, third]


class FixedStepCrossings:
    """Records the crossings, each located on the cubic through the last four fixed steps."""

    def __init__(self, section: Section, rows: Crossings, probe: Floats) -> None:
        """`probe` gives a state's signature."""
        self.section, self.rows, self.probe = section, rows, probe

    def _height(self, state: Floats) -> Floats:
        return column_sum(self.section.normal * state[: len(self.probe)]) - self.section.level

    def _count_turns(self, height: Floats) -> None:
        rows = self.rows
        onward = rows.direction * height
        turned = rows.furthest - onward > self.section.least_turn
        np.fmax(rows.furthest, onward, out=rows.furthest)
        if turned.any():
            rows.furthest[turned], rows.direction[turned] = -onward[turned], -rows.direction[turned]
            rows.turns += turned

    def _append(self, crossed: Integers, gap: Floats, mark: Floats) -> None:
        slot = self.rows.count[crossed].astype(int) % KEPT
        self.rows.gaps[slot, crossed], self.rows.marks[slot, crossed] = gap, mark
        self.rows.tallies[slot, crossed] = self.rows.turns[crossed]
        self.rows.count[crossed] += 1

    def record(self, tick: int, stepper: Stepper, state: Floats, observed: Floats, weight: Floats) -> None:
        rows, height = self.rows, self._height(observed)
        self._count_turns(height)
        signature = column_sum(self.probe * observed[: len(weight)]) + stepper.history_signature(weight)
        [crossed] = np.nonzero((rows.heights[1] < 0) & (rows.heights[2] >= 0))
        if tick >= 3 and len(crossed):
            heights = rows.heights[:, crossed]
            s = _root(_cubic(heights, height[crossed]), heights[2], 2 + stepper.model.controlled)
            mark = cubic_at(_cubic(rows.signatures[:, crossed], signature[crossed]), s)
            self._append(crossed, (tick - rows.tick[crossed]) + (s - rows.fraction[crossed]), mark)
            rows.tick[crossed], rows.fraction[crossed] = tick, s
        for earlier, latest in ((rows.heights, height), (rows.signatures, signature)):
            earlier[:2], earlier[2] = earlier[1:], latest


class VariableStepCrossings(FixedStepCrossings):
    """Records the crossings, each located on the interpolant of its own step."""

    def record(self, tick: int, stepper: Stepper, state: Floats, observed: Floats, weight: Floats) -> None:
        assert isinstance(stepper, VariableStepFlowStepper | PieceIntegrator)
        rows, height = self.rows, self._height(observed)
        self._count_turns(height)
        [crossed] = np.nonzero((rows.heights[0] < 0) & (height >= 0))
        if len(crossed):
            interpolant = stepper.interpolant(state)
            before: Floats = rows.heights[0]
            y, there = state.copy(), np.empty_like(observed)

            def visit(share: Floats | float) -> Floats:
                y[: len(weight)] = cubic_at(interpolant, share)
                stepper.model.observe(y, there)
                return self._height(there) - before

            if stepper.model.angles:
                a, b, c = visit(1 / 3), visit(2 / 3), height - before
                first, third = c + 9 * a - 4.5 * b, 4.5 * (c + 3 * (a - b))
                g = [before, first, c - first - third, third]
            else:
                g = [before, *(column_sum(self.section.normal * c) for c in interpolant[1:])]
            s = _root(g, height, 3)
            visit(s)
            early = (s * stepper.last_step)[crossed]
            mark = column_sum(self.probe * there[: len(weight)])[crossed]
            if isinstance(stepper, PieceIntegrator):
                rise = (column_sum(self.section.normal * weight) * cubic_slope(g, s))[crossed]
                rise, step = rise * (rows.since[crossed] + early), stepper.last_step[crossed]
                mark += np.where(step > 0, rise / (2 * np.pi * step + abs(rise)), 0)
            self._append(crossed, rows.since[crossed] + early, mark)
            rows.since[crossed] = -early
        rows.since += stepper.last_step
        rows.heights[0] = height
