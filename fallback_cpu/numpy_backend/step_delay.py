"""Delay equations: one tick is one RK4 step, and the past is a ring of nodes."""

import numpy as np

from fallback_cpu.numpy_backend.model import Model
from fallback_cpu.numpy_backend.runge_kutta import ErrorScales, Time, column_sum
from fallback_cpu.numpy_backend.stepper import Setup, Stepper, generic_direction, rk4
from gpu_kernels.arrays import Booleans, Floats, Integers
from gpu_kernels.records import VANISHED


class DelayStepper(Stepper):
    """Takes RK4 steps, and reads the past by cubic Hermite interpolation."""

    def __init__(self, model_class: type[Model], setup: Setup) -> None:
        super().__init__(model_class, setup)
        history, step = setup.history, setup.step
        assert history is not None
        self.remembered = list(self.model.remembered)
        self.nodes = history.reshape(setup.slots, len(self.remembered), 4, history.shape[1])
        self.sources = np.array(self.model.lag_sources, int)[:, None]
        self.columns = np.arange(history.shape[1])
        self.stencils = [self._stencil(ahead - self.times[1:] / step) for ahead in (0.5, 1)]

    def _stencil(self, position: Floats) -> tuple[Integers, list[Floats]]:
        left = np.fmin(-1, np.floor(position))
        s = position - left
        newer = s * s * (3 - 2 * s)
        return left.astype(int), [1 - newer, s * (1 - s) ** 2 * self.step, newer, s * s * (s - 1) * self.step]

    def _read_past(self, which: int, with_tangent: bool) -> None:
        left, w = self.stencils[which]
        older, newer = (
            self.nodes[(self.newest + left + side) % len(self.nodes), self.sources, :, self.columns]
            for side in (0, 1)
        )
        newer[left == -1 - self.newest, 1] = 0  # the constant history has no slope

        def interpolate(i: int) -> Floats:
            return (
                w[0] * older[..., i]
                + w[1] * older[..., i + 1]
                + w[2] * newer[..., i]
                + w[3] * newer[..., i + 1]
            )

        self.past, self.past_v = interpolate(0), interpolate(2) if with_tangent else None

    def resume(self, tick: int, x: Floats, v: Floats | None) -> None:
        self.newest = tick - 1
        self._read_past(1, v is not None)

    def rates(self, stage: int, z: Floats, into: Floats) -> None:
        rows = self.rows
        if stage % 2:
            self._read_past(stage // 2, len(z) > rows)
        self.field(z, into, None, self.past, self.past_v)
        if stage == 0:
            self.newest += 1
            for i, values in enumerate((z, into, z[rows:], into[rows:]) if len(z) > rows else (z, into)):
                self.nodes[self.newest % len(self.nodes), :, i] = values[self.remembered]

    def tick(self, x: Floats, v: Floats | None, weight: Floats | None) -> None:
        rk4(self.rates, self.step, x, v)
        self.finish(x, v)

    def rescale_history(self, factor: Floats, lost: Booleans, fresh: Floats) -> None:
        self.nodes[:, :, 2] = np.where(
            lost, fresh[self.remembered], self.nodes[:, :, 2] * factor[self.remembered]
        )
        self.nodes[:, :, 3] = np.where(lost, 0, self.nodes[:, :, 3] * factor[self.remembered])

    def history_product(self, other: Stepper, weight: Floats) -> Floats:
        assert isinstance(other, DelayStepper)
        nodes = 1 - self.stencils[0][0].min(axis=0, initial=0)
        back, weight = np.arange(nodes.max()), weight[self.remembered]
        a, b = (each.nodes[(self.newest - back) % len(self.nodes), :, 2] * weight for each in (self, other))
        terms = np.where((back[:, None, None] < nodes) & (weight > 0), a * b, 0)
        return np.asarray(column_sum(terms.reshape(-1, len(nodes))) / nodes.astype(a.dtype))

    def combine_history(self, own: Time, source: Stepper, other: Time, weight: Floats) -> None:
        assert isinstance(source, DelayStepper)
        to, given = self.nodes[:, :, 2:], source.nodes[:, :, 2:]
        to[...] = np.where(weight[self.remembered, None] > 0, own * to + other * given, 0)

    def history_signature(self, weight: Floats) -> Floats | float:
        lags = len(self.sources)
        scale = weight[self.remembered][self.sources[:, 0]] * generic_direction(lags, self.model.sizes.active)
        scale *= ~np.array(self.model.angular)[self.remembered][self.sources]
        return column_sum(scale * self.past) / max(lags, 1)


class ControlledDelayStepper(DelayStepper):
    """Also adds up the defect: the residual of Simpson's rule over each two steps."""

    def __init__(self, model_class: type[Model], setup: Setup) -> None:
        super().__init__(model_class, setup)
        self.scales = ErrorScales(self.model, self.control)

    def resume(self, tick: int, x: Floats, v: Floats | None) -> None:
        super().resume(tick, x, v)
        self.scales.refresh()
        self.earlier: list[tuple[Floats, Floats]] = []

    def tick(self, x: Floats, v: Floats | None, weight: Floats | None) -> None:
        self.weight = weight
        super().tick(x, v, weight)

    def rates(self, stage: int, z: Floats, into: Floats) -> None:
        super().rates(stage, z, into)
        if stage == 0 and self.weight is not None:
            self.scales.record(z[: self.rows])
            if len(self.earlier) == 2:
                self.control.defect += self._defect(z, into, self.weight)
            self.earlier = [*self.earlier[-1:], (z, into)]

    def _defect(self, z: Floats, rate: Floats, weight: Floats) -> Floats:
        (before, first), (_, middle) = self.earlier
        miss = z - before - self.step / 3 * (first + 4 * middle + rate)
        return defect_in_tolerances(self, self.scales, miss, before, z, weight, weight)


def defect_in_tolerances(
    stepper: Stepper,
    scales: ErrorScales,
    miss: Floats,
    before: Floats,
    after: Floats,
    per_size: Floats,
    weight: Floats,
) -> Floats:
    """The size of a stacked residual. A relative error counts only up to a limit: a state may leave zero."""
    rows, active, most = stepper.rows, len(weight), scales.constants.most_relative_defect
    own = scales.relative_error(miss, before, after)[:active] / stepper.tolerance
    overall = abs(miss[:active]) * per_size / stepper.tolerance
    errors = np.minimum(own, np.fmax(most, overall))
    if stepper.model.has_correction:  # the jump of a state that has been removed is no error
        errors[np.where(scales.logged[:active], after[:active] <= VANISHED, after[:active] == 0)] = 0
    worst: Floats = np.fmax.reduce(errors, initial=0)
    if len(after) > rows and not stepper.model.ramped:
        share = scales.of_tangent(miss[rows:], abs(after[rows:]) + abs(before[rows:]), weight)
        worst = np.fmax(worst, np.minimum(share / stepper.tolerance, most))
    return worst
