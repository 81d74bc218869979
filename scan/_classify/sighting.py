"""One window with a tangent, in the terms that the rules use."""

from dataclasses import dataclass

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.growth import Growth
from scan._classify.loops import Loops, no_loops, read_loops
from scan._classify.trends import Gauge
from scan._integrate.columns import Columns
from scan._integrate.evidence import Returns, Study, Window

BOUNDED = 3  # a log growth that the changing speed along a regular orbit can explain
_DRIFT_A_LOOP = 0.05  # what the error of the steps may add to it


@dataclass
class Sighting(Columns):
    length: Array  # in ticks
    span: Array
    size: Array  # the widest range of a state, over its scale
    extent: Array  # (2, states, points): the lowest and highest values; zero for what is fading
    scale: Array  # of each state; zero for what is fading
    growth: Array  # of the tangent over the window, tapered; a logarithm
    parts: Growth
    returns: Returns
    loops: Loops


def sight(gauge: Gauge, window: Window, study: Study, weight: Array) -> Sighting:
    xp, active = gauge.xp, gauge.active
    size = gauge.ranges(window, weight).max(axis=0)
    length, span = xp.full_like(size, window.length), xp.zeros_like(size) + window.span
    if gauge.program.kind.yearly:
        loops = no_loops(xp, xp.zeros_like(size))
    else:
        wanted = is_bounded(gauge, study) & (size > gauge.tolerances.noise)
        loops = read_loops(gauge, study.crossings, size, wanted, span / length)
    extent = xp.where(weight > 0, xp.stack([window.low[:active], window.high[:active]]), 0)
    scale = xp.where(weight > 0, 1 / weight, 0)
    parts = Growth(study.parts, study.spans)
    return Sighting(length, span, size, extent, scale, study.growth, parts, window.returns, loops)


def is_bounded(gauge: Gauge, study: Study) -> Array:
    """Along a flow's cycle the tangent neither grows nor shrinks, though a short window may not show that."""
    growth = (
        study.growth if gauge.program.driven else abs(study.growth)
    )  # it shrinks if a clock keeps the phase
    # In a plane nothing unstable can be followed, and what growth there is comes from the step.
    return (growth < BOUNDED + _DRIFT_A_LOOP * study.crossings.count) | gauge.program.planar


def within(a: Array, b: Array, share: Array) -> Array:
    return abs(a - b) <= share * np.maximum(a, b)
