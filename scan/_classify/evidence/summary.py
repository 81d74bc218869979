"""One window with a tangent, in the terms that the rules use, and what is remembered of earlier ones."""

from dataclasses import dataclass

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.layout import rows
from gpu_kernels.records import PARTS, Measurement, Returns, Run, Window
from scan._classify.evidence.context import Context
from scan._classify.evidence.growth import Parts, RateBounds
from scan._classify.evidence.loops import Loops
from scan._classify.evidence.scales import relative_ranges
from scan._classify.evidence.troughs import Troughs
from scan._codegen.rules.vocabulary import ZERO, counting, max_of

MOST_REGULAR_GROWTH = 3  # a log growth that the changing speed along a regular orbit can explain
_DRIFT_A_LOOP = 0.05  # what the error of the steps may add to it


@dataclass
class WindowSummary:
    """The size of the motion in one window, the growth of its tangent, and how nearly it repeats."""

    length: Floats  # in ticks
    span: Floats
    size: Floats  # the widest range of a state, over its scale
    growth: Floats  # of the tangent, by a weighted Birkhoff average; a logarithm
    parts: Parts
    low: Floats = rows("active")  # these three are zero for what is fading
    high: Floats = rows("active")
    scale: Floats = rows("active")
    returns: Returns = rows(when="yearly")
    loops: Loops = rows(when="continuous")


@dataclass
class Observation:
    """What is remembered of a point once its windows have a tangent."""

    latest: WindowSummary
    rate_bounds: RateBounds
    troughs: Troughs


def summarise(
    context: Context, run: Run, window: Window, measured: Measurement, weight: Floats, loops: Loops
) -> WindowSummary:
    """The summary of the window that has just been run, for the states that have a `weight`."""
    seen, active, counted = window.extremes, context.active, weight > 0
    size = max_of(relative_ranges(context, seen, weight))
    return WindowSummary(
        length=ZERO + context.length,
        span=ZERO + context.span(run),
        size=size,
        growth=tapered_growth(context, run, measured),
        parts=Parts(measured.growth.parts, _part_spans(context, measured)),
        low=np.where(counted, seen.low[:active], 0),
        high=np.where(counted, seen.high[:active], 0),
        scale=np.where(counted, 1 / weight, 0),
        returns=window.returns,
        loops=loops,
    )


def tapered_growth(context: Context, run: Run, measured: Measurement) -> Floats:
    """The logarithm of the tangent's growth over the window, by a weighted Birkhoff average."""
    growth = measured.growth
    if context.program.is_variable_step_flow:
        return growth.tapered * (run.control.span / growth.tapered_span)
    return growth.tapered * context.growth_factor


def tapered_means(context: Context, measured: Measurement) -> Floats:
    """The mean of each observable over the window, with the same weights."""
    if context.program.is_variable_step_flow:
        return measured.sums / measured.growth.taper_total
    return measured.sums * context.mean_factor


def _part_spans(context: Context, measured: Measurement) -> Floats:
    """A block of ticks belongs to the part in which it starts."""
    if context.program.is_variable_step_flow:
        return measured.growth.spans
    block = context.program.kind.block_ticks
    edges = np.ceil(counting(0, PARTS) * np.ceil(np.divide(context.length, PARTS)) / block) * block
    edges = np.minimum(edges, context.length)
    spans: Floats = edges[1:] - edges[:-1]
    return spans


def is_bounded(context: Context, growth: Floats, crossings: Floats) -> Booleans:
    """Along a flow's cycle the tangent neither grows nor shrinks, though a short window may not show that."""
    # It does shrink if a clock keeps the phase.
    change = growth if context.program.has_clock else abs(growth)
    # In a plane nothing unstable can be followed, and what growth there is comes from the step.
    return (change < MOST_REGULAR_GROWTH + _DRIFT_A_LOOP * crossings) | context.program.planar


def within(a: Floats, b: Floats, share: Floats | float) -> Booleans:
    """Whether two positive numbers differ by no more than a share of the greater."""
    return abs(a - b) <= share * np.maximum(a, b)
