"""Reads the crossings of a section, which a flow or a delay equation makes once a loop."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_kernels.interface import Array
from scan._measure.columns import Columns, pick, total, where
from scan._measure.kernels import KEPT

MOST_LOOPS = KEPT // 3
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


def no_loops(xp: Any, count: Array) -> Loops:
    none = xp.full_like(count, np.nan)
    return Loops(count, xp.zeros_like(count), none, none.copy(), none.copy(), xp.zeros(len(count), bool))


def read_loops(xp: Any, crossings: Array, size: Array, wanted: Array, closely: float) -> Loops:
    """Looks for a repeat at the `wanted` points."""
    loops = no_loops(xp, crossings[0].copy())
    points = where(wanted & (loops.count > 8))
    if not len(points):
        return loops
    count = pick(loops.count, points).astype(np.int64)
    kept = xp.minimum(count - 1, KEPT)  # the first crossing has no time since the one before
    back = xp.arange(int(kept.max()))[:, None]
    valid = back < kept
    rows = 9 + 2 * ((count - 1 - back) % KEPT)
    times, marks = (xp.where(valid, crossings[rows + i, points], 0) for i in (0, 1))
    mean_time = total(times) / kept
    series = xp.stack([times / mean_time, marks / pick(size, points)])

    # Crossings are placed on a cubic, whose error beats against the step when a loop has few steps.
    close = xp.maximum(closely, 0.1 * (2 * np.pi / mean_time) ** 4)
    errors = xp.full((MOST_LOOPS, len(points)), np.inf, crossings.dtype)
    left = xp.arange(len(points))
    for period in range(1, MOST_LOOPS + 1):
        left = left[pick(kept, left) >= 3 * period]
        if not len(left):
            break
        part = pick(series, left)
        # Against the newest period and not the one before, so that a slow drift adds up.
        error = (abs(part - part[:, back[:, 0] % period]).max(axis=0) * pick(valid, left)).max(axis=0)
        errors[period - 1, left] = error
        left = left[~(error <= pick(close, left))]

    best = errors.min(axis=0)
    # A longer period must be clearly better, or it only fits the noise.
    limit = xp.maximum(close, xp.where(best <= close, 5 * best, _ROUGHLY))
    repeats = (errors <= limit).any(axis=0)
    period = xp.where(repeats, (errors <= limit).argmax(axis=0) + 1, 0)
    candidates = xp.arange(1, MOST_LOOPS + 1)[:, None]
    whole = kept // xp.maximum(period, 1)
    loops.period[points] = period
    loops.error[points] = xp.where((candidates == period) | ~repeats, errors, np.inf).min(axis=0)
    loops.closed[points] = pick(loops.error, points) <= close
    loops.gap[points] = xp.where(candidates < period, errors, np.inf).min(axis=0)
    loops.duration[points] = xp.where(repeats, total(times * (back < whole * period)) / whole, mean_time)
    return loops
