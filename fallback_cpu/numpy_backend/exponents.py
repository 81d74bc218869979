"""The `exponents` kernel, for several Lyapunov exponents. exponents.cuh describes the method."""

from typing import Any

import numpy as np

from fallback_cpu.numpy_backend.kinds import stepper_for
from fallback_cpu.numpy_backend.model import Model
from fallback_cpu.numpy_backend.propagate import stride
from fallback_cpu.numpy_backend.runge_kutta import column_sum, smallest
from fallback_cpu.numpy_backend.step_flow import VariableStepFlowStepper
from fallback_cpu.numpy_backend.stepper import Setup, Stepper, generic_direction
from fallback_cpu.numpy_backend.window import birkhoff_weight
from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.layout import layout
from gpu_kernels.records import DELAY_INTERVAL, FLOW_INTERVAL, SpectrumSums


class _TangentBasis:
    """The tangents, and in a delay equation a stepper for each, with its own history."""

    def __init__(self, steppers: list[Stepper], tangents: Floats, given: Floats) -> None:
        self.tangents, self.given = tangents.reshape(len(steppers), *given.shape), given
        self.steppers, self.smallest = steppers, smallest(given.dtype)

    def weigh(self, x: Floats) -> None:
        self.weight = np.where(self.given < 0, 1 / (abs(x[: len(self.given)]) + self.smallest), self.given)

    def product(self, j: int, k: int) -> Floats:
        total = column_sum((self.tangents[j] * self.weight) * (self.tangents[k] * self.weight))
        return total + self.steppers[j].history_product(self.steppers[k], self.weight)

    def combine(self, k: int, own: Floats | float, j: int, other: Floats | float) -> None:
        self.tangents[k] = np.where(self.weight > 0, own * self.tangents[k] + other * self.tangents[j], 0)
        self.steppers[k].combine_history(own, self.steppers[j], other, self.weight)

    def orthonormalise(self, k: int, chosen: Booleans | bool) -> tuple[Floats, Floats]:
        removed = np.zeros_like(self.weight[0])
        for j in range(k):
            overlap = np.where(chosen, self.product(j, k), 0)
            removed += overlap * overlap
            self.combine(k, 1, j, -overlap)
        length = np.sqrt(self.product(k, k))
        self.combine(k, np.where(chosen, 1 / (length + self.smallest), 1), k, 0)
        return length, removed

    def renew(self, k: int, lost: Booleans) -> None:
        direction = np.concatenate(
            [generic_direction(1, (i + 1) * (i + k + 1)) for i in range(len(self.weight))]
        )
        np.copyto(self.tangents[k], np.where(self.weight > 0, direction / self.weight, 0), "same_kind", lost)
        self.orthonormalise(k, lost)


def exponents(model: type[Model], *arguments: Any) -> None:
    """Runs the tangents over some intervals, and adds up their growth after each orthonormalisation.

    Tangents that are carried together run side by side, each with a copy of the points.
    """
    parameters, x, history, control, given, tangents, spectrum_sums, vectors, finest = arguments[:9]
    step, tolerance, most, slots, age, first, last = arguments[9:]
    together, count = model.tangents, x.shape[1]
    parameters, controls = np.tile(parameters, together), np.tile(control, together)
    steppers = [
        stepper_for(model, Setup(parameters, ring, controls, step, tolerance, slots, together))
        for ring in np.split(history, vectors if slots else 1)
    ]
    if not slots:  # without a history, all tangents share one stepper
        steppers *= vectors
    basis, fields = _TangentBasis(steppers, tangents, given), layout(SpectrumSums, model.sizes)
    sums, growths = fields.view(spectrum_sums), spectrum_sums[fields.size :]
    ticks = DELAY_INTERVAL if slots and not model.sizes.yearly else 1  # in an interval
    durations = np.full(together * count, 1 if model.sizes.yearly else step * ticks, x.dtype)
    basis.weigh(x)
    for interval in range(first, last):
        running = (sums.elapsed < sums.goal) & np.isfinite(x[: model.sizes.active]).all(axis=0)
        if not running.any():
            break
        start = steppers[0].wrap_angles(np.tile(x, together))
        own_step = steppers[0].control.step if isinstance(steppers[0], VariableStepFlowStepper) else None
        if own_step is not None:
            first_step, following, durations = (
                own_step.copy(),
                np.full_like(durations, step),
                own_step * FLOW_INTERVAL,
            )
        for k in reversed(range(0, vectors, together)):
            stepper, carried, end = steppers[k], basis.tangents[k : k + together], start.copy()
            v = np.hstack([*carried, *[np.zeros_like(carried[0])] * (together - len(carried))])
            if model.sizes.has_variable_steps:
                end[0, np.tile(~running, together)] = np.nan
            if slots:
                stepper.resume(age + interval * ticks, end, v)
            elif own_step is not None:
                own_step[:] = first_step
            for _ in range(ticks):
                stride(stepper, durations, most, end, v, np.tile(basis.weight, together))
            if own_step is not None:
                own_step[:] = following = np.minimum(following, own_step)
            carried[:] = np.hsplit(v, together)[: len(carried)]
        duration = durations[:count]
        np.copyto(x, end[:, :count], where=running)
        basis.weigh(x)
        share = np.minimum(1, (sums.elapsed + duration / 2) / sums.goal)
        taper = birkhoff_weight(share)
        for k in range(vectors):
            length, removed = basis.orthonormalise(k, True)
            least = np.sqrt(removed) * finest + basis.smallest
            lost = ~((length > least) & (length < np.inf))
            gain = taper * np.log(np.where(lost, least, length))
            growths[2 * k] += np.where(running & ~np.isnan(length), gain, 0)
            if lost.any():
                growths[2 * k + 1] += np.where(running & lost, taper * duration, 0)
                basis.renew(k, lost)
        sums.tapered_span += np.where(running, taper * duration, 0)
        sums.elapsed += np.where(running, duration, 0)
    control[:] = controls[:, :count]
