"""Turns points into the arrays that the kernels start from, and finds those that cannot be run."""

from typing import NamedTuple

import numpy as np

from gpu_kernels.arrays import Booleans, Floats, Integers
from scan._codegen.algebra.logarithms import ABSENT
from scan._codegen.program import Program
from scan._errors import InputError
from scan._model.graph import evaluate
from scan._model.system import Points

MOST_STEPS = 10**6  # in one year, or in one delay


class Inputs(NamedTuple):
    """Points as a program's kernels take them."""

    parameters: Floats  # (parameters, points): the model's, any extinction threshold, and totals
    state: Floats  # (rows, points), in the program's order, and as logarithms where it says so
    runnable: Booleans  # (points,)
    span: float  # the longest year or delay among the runnable points

    def take(self, points: Integers) -> "Inputs":
        """Some of the points, which must be in rising order. Consecutive ones are not copied."""
        consecutive = len(points) and points[-1] - points[0] == len(points) - 1
        which = slice(points[0], points[-1] + 1) if consecutive else points
        return Inputs(self.parameters[:, which], self.state[:, which], self.runnable[which], self.span)

    def check_step(self, step: float) -> None:
        """Refuses a step that is far too short for the year or the delay."""
        if self.span / step > MOST_STEPS:
            raise InputError(
                f"a year or delay of {self.span:g} is over {MOST_STEPS:,} steps of {step:g}; raise the step"
            )


def prepare(program: Program, points: Points, threshold: float | None = None) -> Inputs:
    """The inputs of these points. `threshold` is `extinct_below`, for a program that has one."""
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
            terms = [w * points.initial[program.origin[row]] for row, w in zip(total, weights, strict=True)]
            parameters = np.vstack([parameters, sum(terms)])

        if program.seasonal_totals:
            parameters = np.vstack([parameters, state[[*program.seasonal_totals]]])

        events = program.breaks[: len(program.events)]
        year, *times = evaluate([program.year, *events, *program.delays], {"param": parameters})
        event_times, delays = times[: len(events)], times[len(events) :]
        if program.kind.has_seasons:
            runnable &= (year > 0) & (year < np.inf)
        if program.repeats:
            [jumps] = evaluate([program.repeats.jumps], {"param": parameters})
            runnable &= (jumps <= MOST_STEPS) | ~np.isfinite(jumps)  # a period of 0 has no break points
        for time in event_times:
            runnable &= (time >= -1e-9 * year) & (time <= year * (1 + 1e-9))
        for delay in delays:
            runnable &= (delay >= 0) & (delay < np.inf)
    spans = [np.broadcast_to(span, count) for span in (year, *delays)]
    longest = max(float(span.max(where=runnable, initial=0)) for span in spans)
    return Inputs(parameters, state, runnable, longest)
