"""Reads the crossings of a section, which a flow or a delay equation makes once a loop."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_kernels.interface import Array
from gpu_kernels.records import KEPT
from scan._classify.trends import Gauge
from scan._integrate.columns import Columns, pick, to_host, total, where
from scan._integrate.evidence import Crossings, Window

_FEWEST_REPEATS = 3
MOST_LOOPS = KEPT // _FEWEST_REPEATS
_TAKES_PART = 0.1  # of the widest relative range, for a state to carry the section
# In placing a crossing, over the fourth power of the angle that a step turns.
_CUBIC_ERROR, _HERMITE_ERROR = 0.1, 0.01
_LEAST_TURN = 1e-4  # of its range: a smaller bump is no peak
_CLEARLY_BETTER = 5  # a longer period that is less so only fits the noise
_LONGEST_SHOT, _NEARLY = 16, 0.02  # the loops, and the error, of a return from which Newton's method starts
_ROUGHLY = 1e-2  # a kink in the field, or a long step, can keep a cycle from closing any better


@dataclass
class Loops(Columns):
    """Errors are relative to the size of the orbit, and to the mean time between crossings."""

    count: Array  # of crossings in the window
    period: Array  # the fewest after which they repeat closely, else roughly; else 0
    error: Array  # of that repeat; without one, the least of any period
    gap: Array  # the least error of any shorter period
    duration: Array  # of one period; without one, of one loop
    closed: Array  # whether the repeat is a close one
    peaks: Array  # in one period, of the state that carries the section


def choose_section(gauge: Gauge, window: Window, weight: Array) -> Array:
    """The first state that takes part in the oscillation, at its mean."""
    xp, record, columns = gauge.xp, gauge.program.records.section, gauge.xp.arange(weight.shape[1])
    size = xp.minimum(gauge.ranges(window, weight), 1)
    chosen = (size >= _TAKES_PART * size.max(axis=0)).argmax(axis=0)
    centre = (window.low + window.high) / 2 if window.study is None else window.study.mean
    section = xp.zeros((record.size, len(columns)), gauge.kernels.dtype)
    fields = record.view(section)
    fields.normal[chosen, columns] = 1
    fields.level[...] = centre[chosen, columns]
    turn = xp.maximum(_LEAST_TURN * size, gauge.tolerances.noise) / weight
    fields.least_turn[...] = turn[chosen, columns]
    return section


def no_loops(xp: Any, count: Array) -> Loops:
    none = xp.full_like(count, np.nan)
    return Loops(
        count,
        xp.zeros_like(count),
        none,
        none.copy(),
        none.copy(),
        xp.zeros(len(count), bool),
        xp.zeros_like(count),
    )


def latest_return(gauge: Gauge, crossings: Crossings, size: Array, points: Array) -> tuple[Array, Array]:
    """Those of the `points` whose last crossings nearly repeat, and the span after which they do."""
    xp = gauge.xp
    points = points[pick(crossings.count, points) > _FEWEST_REPEATS]
    if not len(points):
        return points, points
    count, back = pick(crossings.count, points).astype(np.int64), xp.arange(_LONGEST_SHOT + 2)[:, None]
    times, marks = (ring[(count - 1 - back) % KEPT, points] for ring in (crossings.gaps, crossings.marks))
    series = xp.stack([times / times[0], marks / pick(size, points)])
    errors = xp.maximum(
        *(abs(series[:, k + 1 : k + 1 + _LONGEST_SHOT] - series[:, k : k + 1]).max(axis=0) for k in (0, 1))
    )
    # An attempt may cost about as much as the window did.
    errors = xp.where(back[1:-1] * max(gauge.active, _FEWEST_REPEATS) < count, errors, np.inf)
    best = errors.min(axis=0)
    period = (errors <= xp.maximum(_CLEARLY_BETTER * best, gauge.tolerances.closed)).argmax(axis=0) + 1
    near = where(best < _NEARLY)
    return pick(points, near), pick(total(xp.where(back < period, times, 0)), near)


def read_loops(gauge: Gauge, crossings: Crossings, size: Array, wanted: Array, tick: Array) -> Loops:
    """Looks for a repeat at the `wanted` points. `tick` is the mean span of one."""
    xp = gauge.xp
    loops = no_loops(xp, crossings.count.copy())
    points = where(wanted & (loops.count > _FEWEST_REPEATS))
    if not len(points):
        return loops
    count = pick(loops.count, points).astype(np.int64)
    kept = xp.minimum(count - 1, KEPT)  # the first crossing has no time since the one before
    back = xp.arange(int(to_host(kept).max()))[:, None]
    valid = back < kept
    rows = (count - 1 - back) % KEPT
    times, marks = (xp.where(valid, ring[rows, points], 0) for ring in (crossings.gaps, crossings.marks))
    mean_time = total(times) / kept
    series = xp.stack([times / mean_time, marks / pick(size, points)])

    # Crossings are placed on a cubic, whose error beats against the step when a loop has few steps.
    misplaced = (_HERMITE_ERROR if gauge.program.uneven else _CUBIC_ERROR) * (
        2 * np.pi * pick(tick, points) / mean_time
    ) ** 4
    close = xp.maximum(gauge.tolerances.closed, misplaced)
    errors = xp.full((MOST_LOOPS, len(points)), np.inf, size.dtype)
    left = xp.arange(len(points))
    for period in range(1, MOST_LOOPS + 1):
        left = left[pick(kept, left) >= _FEWEST_REPEATS * period]
        if not len(left):
            break
        part = pick(series, left)
        # Against the newest period and not the one before, so that a slow drift adds up.
        error = (abs(part - part[:, back[:, 0] % period]).max(axis=0) * pick(valid, left)).max(axis=0)
        errors[period - 1, left] = error
        left = left[~(error <= pick(close, left))]

    best = errors.min(axis=0)
    limit = xp.maximum(close, xp.where(best <= close, _CLEARLY_BETTER * best, _ROUGHLY))
    repeats = (errors <= limit).any(axis=0)
    period = xp.where(repeats, (errors <= limit).argmax(axis=0) + 1, 0)
    candidates = xp.arange(1, MOST_LOOPS + 1)[:, None]
    whole = kept // xp.maximum(period, 1)
    loops.period[points] = period
    loops.error[points] = xp.where((candidates == period) | ~repeats, errors, np.inf).min(axis=0)
    loops.closed[points] = pick(loops.error, points) <= close
    loops.gap[points] = xp.where(candidates < period, errors, np.inf).min(axis=0)
    loops.duration[points] = xp.where(repeats, total(times * (back < whole * period)) / whole, mean_time)
    first, last = (crossings.tallies[(count - 1 - n) % KEPT, points] for n in ((whole - 1) * period, 0))
    loops.peaks[points] = xp.where(repeats, xp.rint((last - first) / (2 * (whole - 1))), 0)
    return loops
