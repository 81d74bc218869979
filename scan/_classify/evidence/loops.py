"""Reads the crossings of a Poincare section, which a flow or a delay equation makes once a loop."""

from dataclasses import dataclass, replace

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.records import KEPT, Crossings, Extremes, Section
from scan._classify.evidence.context import Context
from scan._classify.evidence.scales import relative_ranges
from scan._codegen.rules.vocabulary import (
    NAN,
    NEVER,
    ZERO,
    any_of,
    count_of,
    counting,
    first_true,
    max_of,
    min_of,
    rows_at,
    total,
)

FEWEST_REPEATS = 3
_TAKES_PART = 0.1  # of the widest relative range, for a state to carry the section
# In placing a crossing, over the fourth power of the angle that a step turns.
_CUBIC_ERROR, _HERMITE_ERROR = 0.1, 0.01
_LEAST_TURN = 1e-4  # of its range: a smaller bump is no peak
_CLEARLY_BETTER = 5  # a longer period that is less so only fits the noise
_LONGEST_SHOT, _NEARLY = 16, 0.02  # the loops, and the error, of a return from which Newton's method starts
_ROUGHLY = 1e-2  # a kink in the field, or a long step, can keep a cycle from closing any better
_MISSED_CROSSING = 0.1  # an error of a repeat that a crossing more or less can explain
_CROWDED = 1 / 8  # of the crossings: on a torus, no one state is met so often
_OLDEST = 3 / 4  # of the way back through the crossings
_RAISE = 1 / 32  # of the way from a section to the top of the orbit


@dataclass
class Loops:
    """Errors are relative to the size of the orbit, and to the mean time between crossings."""

    count: Floats  # of crossings in the window
    period: Floats  # the fewest after which they repeat closely, else roughly; else 0
    error: Floats  # of that repeat; without one, the least of any period
    gap: Floats  # the least error of any shorter period
    duration: Floats  # of one period; without one, of one loop
    closed: Booleans  # whether the repeat is a close one
    peaks: Floats  # in one period, of the state that carries the section
    grazing: Booleans  # whether a peak or a trough seems to touch the section, and to cross it only at times


def unread_loops(count: Floats) -> Loops:
    """So many crossings, in which no repeat has been sought."""
    return Loops(count, ZERO, NAN, NAN, NAN, NEVER, ZERO, NEVER)


def choose_section(context: Context, seen: Extremes, centre: Floats, weight: Floats) -> Section:
    """The section of the first state that takes part in the oscillation, at the observables' `centre`."""
    size = np.minimum(relative_ranges(context, seen, weight), 1)
    chosen = counting(0, context.active - 1) == first_true(size >= _TAKES_PART * max_of(size))
    least_turn = np.maximum(_LEAST_TURN * size, context.tolerances.noise) / weight
    level, turn = (total(np.where(chosen, values, 0)) for values in (centre[: context.active], least_turn))
    return Section(np.where(chosen, 1, 0), level, turn)


def raised(context: Context, section: Section, seen: Extremes, times: Floats) -> Section:
    """The section, moved up a little so many `times`, to be clear of a peak or a trough that touched it."""
    top = total(np.where(section.normal > 0, seen.high[: context.active], 0))
    level = np.where(times > 0, section.level + times * _RAISE * (top - section.level), section.level)
    return replace(section, level=level)


def latest_return(context: Context, crossings: Crossings, size: Floats) -> tuple[Booleans, Floats]:
    """Whether the last crossings nearly repeat, and the span after which they do."""
    back = counting(0, _LONGEST_SHOT + 1)
    times, marks = (_looking_back(ring, crossings.count, back) for ring in (crossings.gaps, crossings.marks))
    misses = [
        abs(series[k + 1 : k + 1 + _LONGEST_SHOT] - series[k])
        for series in (times / times[0], marks / size)
        for k in (0, 1)
    ]
    errors = np.maximum(np.maximum(misses[0], misses[1]), np.maximum(misses[2], misses[3]))
    # An attempt may cost about as much as the window did.
    affordable = counting(1, _LONGEST_SHOT) * max(context.active, FEWEST_REPEATS) < crossings.count
    errors = np.where(affordable, errors, np.inf)
    best = min_of(errors)
    period = first_true(errors <= np.maximum(_CLEARLY_BETTER * best, context.tolerances.closed)) + 1
    return best < _NEARLY, total(np.where(back < period, times, 0))


def read_loops(context: Context, crossings: Crossings, size: Floats, tick: Floats, depth: int) -> Loops:
    """Looks for a repeat among the latest crossings, of which there are at most `depth`.

    `tick` is the mean span of one, and `size` is that of the orbit.
    """
    kept = np.minimum(crossings.count - 1, KEPT)  # the first crossing has no time since the one before
    back, periods = counting(0, depth - 1), counting(1, depth // FEWEST_REPEATS)
    valid = back < kept
    times = np.where(valid, _looking_back(crossings.gaps, crossings.count, back), 0)
    marks = np.where(valid, _looking_back(crossings.marks, crossings.count, back), 0)
    mean_time = total(times) / kept

    # Against the newest period and not the one before, so that a slow drift adds up.
    newest = np.arange(depth)[:, None] % np.arange(1, len(periods) + 1)
    in_time, in_state = (
        abs(series[:, None] - series[newest]) for series in (times / mean_time, marks / size)
    )
    errors = max_of(np.maximum(in_time, in_state) * valid[:, None])
    errors = np.where(kept >= FEWEST_REPEATS * periods, errors, np.inf)

    # Crossings are placed on a cubic, whose error beats against the step when a loop has few steps.
    angle = 2 * np.pi * tick / mean_time
    misplaced = (_HERMITE_ERROR if context.program.is_variable_step_flow else _CUBIC_ERROR) * angle**4
    close = np.maximum(context.tolerances.closed, misplaced)
    first_close = min_of(np.where(errors <= close, periods, np.inf))
    errors = np.where(periods <= first_close, errors, np.inf)

    best = min_of(errors)
    limit = np.maximum(close, np.where(best <= close, _CLEARLY_BETTER * best, _ROUGHLY))
    repeats = any_of(errors <= limit)
    period = np.where(repeats, first_true(errors <= limit) + 1, 0)
    error = min_of(np.where((periods == period) | ~repeats, errors, np.inf))
    whole = kept // np.maximum(period, 1)
    first, last = (
        _looking_back(crossings.tallies, crossings.count, (periods_back * period)[None])[0]
        for periods_back in (whole - 1, 0)
    )
    gap = min_of(np.where(periods < period, errors, np.inf))

    # A state that comes back more often than the crossings repeat shows that some of them were missed.
    # It must be among the oldest too, or a transient that has just ended would look the same.
    alike = (valid & (abs(marks - marks[k]) <= close * size) for k in (0, 1))
    recurrences = [np.where(any_of(same & (back >= _OLDEST * kept)), count_of(same), 0) for same in alike]
    explained = np.where(repeats, np.ceil(kept / period), np.maximum(_CROWDED * kept, FEWEST_REPEATS))
    grazing = (np.maximum(*recurrences) > explained) & (np.where(repeats, gap, error) > _MISSED_CROSSING)
    if context.program.has_clock:  # whose phase is no part of the state, which can then come back on a torus
        grazing = NEVER
    return Loops(
        count=crossings.count,
        period=period,
        error=error,
        gap=gap,
        duration=np.where(repeats, total(times * (back < whole * period)) / whole, mean_time),
        closed=error <= close,
        peaks=np.where(repeats, np.rint((last - first) / (2 * (whole - 1))), 0),
        grazing=grazing,
    )


def _looking_back(ring: Floats, count: Floats, back: Floats) -> Floats:
    """The entries for the crossings that came `back` before the last."""
    return rows_at(ring, (count - 1 - back) % KEPT)
