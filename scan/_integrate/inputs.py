"""Turns points into the arrays that the kernels start from, and finds those that cannot be run."""

from typing import NamedTuple

import numpy as np

from gpu_kernels.interface import Array
from scan._codegen.algebra.logarithms import ABSENT
from scan._codegen.program import Program
from scan._errors import InputError
from scan._model.graph import evaluate
from scan._model.system import Points

MOST_STEPS = 10**6  # in one year, or in one delay


class Inputs(NamedTuple):
    parameters: Array
    state: Array
    runnable: Array
    span: float  # the longest year or delay among the runnable points

    def take(self, points: Array) -> "Inputs":
        """`points` are in rising order."""
        if len(points) and points[-1] - points[0] == len(points) - 1:
            points = slice(points[0], points[-1] + 1)
        return Inputs(self.parameters[:, points], self.state[:, points], self.runnable[points], self.span)

    def check_step(self, step: float) -> None:
        if self.span / step > MOST_STEPS:
            raise InputError(
                f"a year or delay of {self.span:g} is over {MOST_STEPS:,} steps of {step:g}; raise the step"
            )


def prepare(program: Program, points: Points, threshold: float | None = None) -> Inputs:
    count = len(points.valid)
    parameters = points.parameters
    if threshold is not None:
        parameters = np.concatenate([parameters, np.full((1, count), threshold)])
    runnable = points.valid & ~np.isnan(parameters).any(axis=0) & np.isfinite(points.initial).all(axis=0)
    state = np.zeros((program.rows, count))
    with np.errstate(all="ignore"):
        for row, origin in enumerate(program.origin):
            state[row] = points.initial[origin]
            if program.log[row]:
                runnable &= state[row] >= 0
                state[row] = np.maximum(np.log(state[row]), ABSENT)

        for total in program.totals:
            weights = evaluate([*total.values()], {"param": parameters})
            value = sum(
                w * points.initial[program.origin[row]] for row, w in zip(total, weights, strict=True)
            )
            parameters = np.vstack([parameters, value])

        events = program.breaks[: len(program.events)]
        year, *times = evaluate([program.year, *events, *program.delays], {"param": parameters})
        spans = [year, *times[len(events) :]]
        if program.kind.has_seasons:
            runnable &= (year > 0) & (year < np.inf)
        for time in times[: len(events)]:
            runnable &= (time >= -1e-9 * year) & (time <= year * (1 + 1e-9))
        for delay in spans[1:]:
            runnable &= (delay >= 0) & (delay < np.inf)
    longest = max(float(np.max(np.broadcast_to(span, count), where=runnable, initial=0)) for span in spans)
    return Inputs(parameters, state, runnable, longest)
