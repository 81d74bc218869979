"""Whether float32 can carry a point through the wait for chaos. Each test reads that point alone."""

import math

import numpy as np

from gpu_kernels.arrays import Booleans
from gpu_kernels.records import Extremes, Run
from scan._classify.evidence.context import Context
from scan._classify.evidence.summary import WindowSummary
from scan._classify.evidence.trends import Trends
from scan._codegen.algebra.tangent import partials
from scan._codegen.program import Program
from scan._codegen.rules.vocabulary import NEVER, all_of, any_of, evaluated
from scan._model.graph import TIME, ZERO, Node, leaf, substitute

_RANGE = 1e25  # of a plain state, and its inverse; this leaves room for what happens between samples
_DEEPEST_LOG = 200  # a logarithm of this size is still good to 1e-5
_DEEPEST_SEASONAL_LOG = 500  # and this to 2e-5, well within the error of a seasonal model's loose steps
_SLOW = 1e-2  # a state with a smaller relative range may move by less than a rounding error in a step
_LEAST_FRICTION = 1e-2  # the shrinking of volumes in a year, which must outweigh the error of the steps
_MOST_DIFFERENTIATED = 10  # states


def can_start(context: Context, run: Run, trends: Trends, latest: WindowSummary) -> Booleans:
    """Nothing is dying out or slow, and loose steps could not pass for friction."""
    ranges = latest.high - latest.low
    slow = (ranges > 0) & (ranges < _SLOW * latest.scale)
    sizes = abs(run.parameters)
    fits = all_of((sizes == 0) | ((sizes > 1 / _RANGE) & (sizes < _RANGE)))
    dying = trends.fading & ~trends.absent
    return fits & ~any_of(dying) & ~any_of(slow) & ~_is_frictionless(context, run)


def has_carried(context: Context, trends: Trends, seen: Extremes) -> Booleans:
    """Every state has stayed within range, and kept any sign that it had."""
    low, high, active = seen.low[: context.active], seen.high[: context.active], context.active
    size = np.maximum(high, -low)
    clear_of_zero = np.where(trends.one_signed, np.maximum(low, -high), size) > 1 / _RANGE
    deepest = _DEEPEST_SEASONAL_LOG if context.program.kind.has_seasons else _DEEPEST_LOG
    within = np.where(context.roles.logged, size < deepest, (size < _RANGE) & clear_of_zero)
    return all_of(within | trends.absent[:active])


def _is_frictionless(context: Context, run: Run) -> Booleans:
    """Whether a seasonal model keeps volumes here, in its states or in their logarithms."""
    program = context.program
    if not program.kind.has_seasons or program.active > _MOST_DIFFERENTIATED:
        return NEVER
    return any_of(abs(evaluated(_yearly_divergences(program), run.parameters, run.state)) < _LEAST_FRICTION)


def _yearly_divergences(program: Program) -> list[Node]:
    rates = {row: program.field.values[row] for row in range(program.active)}
    as_stored = sum((partials([rate], row)[0] for row, rate in rates.items()), ZERO)
    growth = sum((rate / leaf("state", row) for row, rate in rates.items() if not program.log[row]), ZERO)
    any_time = dict.fromkeys((TIME, leaf("season")), program.year / math.e)
    return substitute([as_stored * program.year, (as_stored - growth) * program.year], any_time)
