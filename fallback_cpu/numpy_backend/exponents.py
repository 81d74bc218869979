"""The `exponents` kernel. The method is described in the C++ header."""

from typing import Any

import numpy as np

from fallback_cpu.numpy_backend.kinds import stepper_for
from fallback_cpu.numpy_backend.runge_kutta import column_sum, smallest
from fallback_cpu.numpy_backend.step_delay import DelayStepper
from fallback_cpu.numpy_backend.step_flow import ControlledFlowStepper
from fallback_cpu.numpy_backend.stepper import Setup, Stepper, irregular
from fallback_cpu.numpy_backend.strides import stride
from fallback_cpu.numpy_backend.window import bump
from gpu_kernels.interface import Array
from gpu_kernels.layout import layout
from gpu_kernels.records import DELAY_INTERVAL, FLOW_INTERVAL, Stretching


class _Frame:
    """The tangents, and in a delay equation a stepper for each, with its own history."""

    def __init__(self, steppers: list[Stepper], tangents: Array, given: Array) -> None:
        self.tangents, self.given = tangents.reshape(len(steppers), *given.shape), given
        self.rings = [stepper for stepper in steppers if isinstance(stepper, DelayStepper)]
        self.smallest = smallest(given.dtype)
        if self.rings:
            self.reach = 1 - self.rings[0].taps[0][0].min(axis=0, initial=0)

    def weigh(self, x: Array) -> None:
        self.weight = np.where(self.given < 0, 1 / (abs(x[: len(self.given)]) + self.smallest), self.given)

    def product(self, j: int, k: int) -> Array:
        total = column_sum((self.tangents[j] * self.weight) * (self.tangents[k] * self.weight))
        if not self.rings:
            return total
        ring, back = self.rings[0], np.arange(self.reach.max())
        weight, slots = self.weight[ring.kept], (ring.newest - back) % len(ring.nodes)
        a, b = (self.rings[which].nodes[slots, :, 2] * weight for which in (j, k))
        terms = np.where((back[:, None, None] < self.reach) & (weight > 0), a * b, 0)
        return total + column_sum(terms.reshape(-1, len(total))) / self.reach.astype(total.dtype)

    def combine(self, k: int, own: Array, j: int, other: Array) -> None:
        self.tangents[k] = np.where(self.weight > 0, own * self.tangents[k] + other * self.tangents[j], 0)
        if self.rings:
            to, source = (self.rings[which].nodes[:, :, 2:] for which in (k, j))
            to[...] = np.where(self.weight[self.rings[0].kept, None] > 0, own * to + other * source, 0)

    def orthonormalise(self, k: int, chosen: Array) -> tuple[Array, Array]:
        removed = np.zeros_like(self.weight[0])
        for j in range(k):
            overlap = np.where(chosen, self.product(j, k), 0)
            removed += overlap * overlap
            self.combine(k, 1, j, -overlap)
        length = np.sqrt(self.product(k, k))
        self.combine(k, np.where(chosen, 1 / (length + self.smallest), 1), k, 0)
        return length, removed

    def renew(self, k: int, lost: Array) -> None:
        direction = np.concatenate([irregular(1, (i + 1) * (i + k + 1)) for i in range(len(self.weight))])
        np.copyto(self.tangents[k], np.where(self.weight > 0, direction / self.weight, 0), "same_kind", lost)
        self.orthonormalise(k, lost)


def exponents(model: Any, *arguments: Any) -> None:
    parameters, x, history, control, given, tangents, stretching, vectors, finest = arguments[:9]
    step, tolerance, most, slots, age, first, last = arguments[9:]
    steppers = [
        stepper_for(model, Setup(parameters, ring, control, step, tolerance, slots))
        for ring in np.split(history, vectors if slots else 1)
    ] * (1 if slots else vectors)
    frame, record = _Frame(steppers, tangents, given), layout(Stretching, model.sizes)
    seen, growths = record.view(stretching), stretching[record.size :]
    pace = np.full_like(seen.goal, 1 if model.discrete else step * (DELAY_INTERVAL if slots else 1))
    frame.weigh(x)
    for interval in range(first, last):
        if not (running := (seen.clock < seen.goal) & np.isfinite(x[: model.active]).all(axis=0)).any():
            break
        steppers[0].unwound(x)
        own_step = steppers[0].memory.step if isinstance(steppers[0], ControlledFlowStepper) else None
        if own_step is not None:
            opening, following, pace = own_step.copy(), np.full_like(pace, step), own_step * FLOW_INTERVAL
        for stepper, v in zip(steppers[::-1], frame.tangents[::-1], strict=True):
            end = x.copy()
            if model.has_variable_steps:
                end[0, ~running] = np.nan
            if slots:
                stepper.resume(age + interval * DELAY_INTERVAL, end, v)
            elif own_step is not None:
                own_step[:] = opening
            for _ in range(DELAY_INTERVAL if slots else 1):
                stride(stepper, pace, most, end, v, frame.weight)
            if own_step is not None:
                own_step[:] = following = np.minimum(following, own_step)
        np.copyto(x, end, where=running)
        frame.weigh(x)
        share = np.minimum(1, (seen.clock + pace / 2) / seen.goal)
        taper = bump(share)
        for k in range(vectors):
            length, removed = frame.orthonormalise(k, True)
            least = np.sqrt(removed) * finest + frame.smallest
            lost = ~((length > least) & (length < np.inf))
            gain = taper * np.log(np.where(lost, least, length))
            growths[2 * k] += np.where(running & ~np.isnan(length), gain, 0)
            if lost.any():
                growths[2 * k + 1] += np.where(running & lost, taper * pace, 0)
                frame.renew(k, lost)
        seen.tapered_span += np.where(running, taper * pace, 0)
        seen.clock += np.where(running, pace, 0)
