"""The records that the integrating kernels read and write.

This is their one definition: the C++ constants, the NumPy kernels' views and the rules' arguments follow.
"""

import re
from dataclasses import dataclass

from gpu_kernels.arrays import Floats
from gpu_kernels.layout import Sizes, layout, rows

PARTS = 8  # the tangent's growth is totalled for each of so many parts of a window
KEPT = 192  # the latest crossings of a section
MOST_ITERATIONS = 9  # of Newton's method
FLOW_INTERVAL, DELAY_INTERVAL = 4, 16  # the steps after which several tangents are made orthogonal again
SAME_PHASE = 1e-4  # of a turn
VANISHED = -800  # a logarithm whose exponential is zero

# The ticks of a `Ring` are counted round a circle, which float32 holds exactly. An unused segment has tick 0,
# and so lies far in the past.
TICK_CIRCLE, FIRST_TICK = 2**22, 2**21
SMOOTH = 3  # a discontinuity of this order or a higher one costs RK4 no accuracy


def _has_variable_seasons(sizes: Sizes) -> bool:
    return sizes.has_variable_steps and sizes.yearly


def _peak_signals(sizes: Sizes) -> int:
    return sizes.signals if sizes.yearly else 1


@dataclass
class Control:
    """What step control remembers from launch to launch."""

    lowest: Floats = rows("states", when="has_variable_steps")  # of each state, ever
    highest: Floats = rows("states", when="has_variable_steps")
    allowance: Floats = rows(when="has_variable_steps")  # the steps that this launch may still take
    first_steps: Floats = rows("seasons", when=_has_variable_seasons)  # the first step of each season
    tried: Floats = rows(when=_has_variable_seasons)  # the steps of the last year; infinite if too many
    step: Floats = rows(when="is_variable_step_flow")  # the next to try
    elapsed: Floats = rows(when="is_variable_step_flow")  # the time before the latest window
    time_limit: Floats = rows(when="is_variable_step_flow")  # the time that this window may take
    span: Floats = rows(when="is_variable_step_flow")  # and the time that it has taken
    # The sum of the errors of a delay equation's steps in this window, in tolerances.
    defect: Floats = rows(when=lambda sizes: sizes.has_variable_steps and sizes.has_delays)
    failure: Floats = rows(when="cuts_steps")  # why the run ended
    since: Floats = rows("triggers")  # the time since each event on a state fired
    longest_wait: Floats = rows("triggers")  # and the longest such time


@dataclass
class Run:
    """One point on its way from one start."""

    parameters: Floats = rows("parameters")
    state: Floats = rows("states")
    tangent: Floats = rows("active")
    control: Control = rows()


@dataclass
class Segment:
    """One step in the past of a delay equation whose discontinuities are tracked."""

    tick: Floats  # in which it starts
    start: Floats  # the time within that tick
    order: Floats  # of the lowest derivative that may jump there; at most `SMOOTH`
    shift: Floats  # of that time along the tangent
    # For each state and then its tangent: a cubic in the time since the start, the constant first.
    cubics: Floats = rows("remembered", 2, 4)


@dataclass
class Ring:
    """The first rows of such an equation's history. Its segments follow."""

    span: Floats  # the longest delay
    capacity: Floats  # the slots that this point uses
    open: Floats  # the slot of the next segment, which has only its first four rows
    tick: Floats
    cursors: Floats = rows("lags")  # the slot from which each lag reads
    conditions: Floats = rows("triggers")  # whether that of each event holds
    segments: Floats = rows(0)


def segments_in(history: Floats, sizes: Sizes) -> Segment:
    """Views into a history on the host, whose last two dimensions are the slots and the points."""
    fields, first = layout(Segment, sizes), layout(Ring, sizes).size
    by_slot = history[first:].reshape(-1, fields.size, history.shape[1])
    tick, start, order, shift = (by_slot[:, row] for row in range(4))
    cubics = by_slot[:, 4:].reshape(len(by_slot), sizes.remembered, 2, 4, history.shape[1])
    return Segment(tick, start, order, shift, cubics.transpose(1, 2, 3, 0, 4))


@dataclass
class Extremes:
    """The least and the greatest value of each observable."""

    low: Floats = rows("observables")
    high: Floats = rows("observables")


@dataclass
class Returns:
    """How closely a yearly model comes back to an anchor near a window's end. Distances are relative."""

    after_one_tick: Floats
    best: Floats
    period: Floats  # the ticks after which it was best
    anchor: Floats = rows(lambda sizes: sizes.active + sizes.phases)


@dataclass
class Window:
    """What every window records."""

    extremes: Extremes
    returns: Returns = rows(when="yearly")


@dataclass
class Growth:
    """The logarithm of the tangent's growth in a window."""

    tapered: Floats  # a sum with the weights of a Birkhoff average
    parts: Floats = rows(PARTS)  # the plain total of each part of the window
    tapered_span: Floats = rows(when="is_variable_step_flow")  # the time, with the same weights
    spans: Floats = rows(PARTS, when="is_variable_step_flow")  # the time in each part
    taper_total: Floats = rows(when="is_variable_step_flow")  # the total weight in the sums of observables


@dataclass
class Peaks:
    """The peaks of each signal. In a delay equation, the one signal is the tangent."""

    count: Floats = rows(_peak_signals)
    first: Floats = rows(_peak_signals)  # the tick of the first
    last: Floats = rows(_peak_signals)
    signal: Floats = rows(_peak_signals)  # its last value
    change: Floats = rows(_peak_signals)  # and its last change


@dataclass
class Section:
    """A Poincare section among the observables."""

    normal: Floats = rows("active")
    level: Floats = rows()
    least_turn: Floats = rows()  # the move back from a peak or a trough that makes it one


@dataclass
class Crossings:
    """The upward crossings of the section. Crossing number n is in row n % KEPT of the last three fields."""

    count: Floats
    tick: Floats  # of the last crossing, where ticks are even
    fraction: Floats  # of a step, after that tick
    since: Floats  # the time since it, where ticks are uneven
    heights: Floats = rows(3)  # above the section, in the steps before this one
    signatures: Floats = rows(3)
    turns: Floats = rows()  # the height's peaks and troughs so far
    direction: Floats = rows()  # its direction
    furthest: Floats = rows()  # and its furthest value in that direction
    gaps: Floats = rows(KEPT)  # the time since the crossing before
    marks: Floats = rows(KEPT)  # the state's signature: one number that tells states apart
    tallies: Floats = rows(KEPT)  # `turns` at the crossing


@dataclass
class Measurement:
    """What a window with a tangent records besides. Only a detailed one has peaks and crossings."""

    growth: Growth
    sums: Floats = rows("observables")  # with the weights of a Birkhoff average
    peaks: Peaks = rows()
    crossings: Crossings = rows(when="continuous")


@dataclass
class Jacobians:
    """Of the return map, in scaled states."""

    first: Floats = rows("active", "active")  # where the run is
    last: Floats = rows("active", "active")  # on the orbit


@dataclass
class Survey:
    """One pass along a periodic orbit. Unless Newton's method has converged, the rest means nothing."""

    converged: Floats
    least_period: Floats
    low: Floats = rows("observables")
    high: Floats = rows("observables")
    sum: Floats = rows("observables")
    peaks: Floats = rows("signals")


@dataclass
class NewtonState:
    """Where one launch of Newton's method has left off."""

    busy: Floats
    last_size: Floats
    residual: Floats
    start: Floats = rows("active")
    state: Floats = rows("states")
    signal: Floats = rows("signals")
    change: Floats = rows("signals")
    first_change: Floats = rows("signals")
    tangents: Floats = rows(0)  # as many follow as are carried together


@dataclass
class Eigenvalue:
    """The dominant one of a matrix. Of a complex pair, that with the positive imaginary part."""

    log_radius: Floats
    real: Floats
    imaginary: Floats


@dataclass
class Propagation:
    """How far `propagate` takes a point."""

    strides: Floats
    duration: Floats  # the time in each stride of a flow


@dataclass
class SpectrumSums:
    """The growth of several tangents, for a Lyapunov spectrum."""

    goal: Floats  # the time to measure for
    elapsed: Floats  # and that so far
    tapered_span: Floats
    # Two tapered sums for each tangent follow: of its log growth, and of the time in which it was lost.
    growths: Floats = rows(0)


_OF_WINDOWS = (Control, Extremes, Returns, Growth, Peaks, Section, Crossings)
_OF_ORBITS = (Jacobians, Survey, NewtonState, Eigenvalue, Propagation, SpectrumSums)


def declarations(sizes: Sizes) -> list[str]:
    """C++ in which `rows::returns::best` is the first row of that field."""
    lines = [
        f"constexpr int PARTS = {PARTS}, KEPT = {KEPT}, MOST_ITERATIONS = {MOST_ITERATIONS};",
        f"constexpr int FLOW_INTERVAL = {FLOW_INTERVAL}, DELAY_INTERVAL = {DELAY_INTERVAL};",
        f"constexpr Scalar VANISHED = {VANISHED}, SAME_PHASE = {SAME_PHASE};",
    ]
    if sizes.tracks_discontinuities:
        lines.append(
            f"constexpr Scalar TICK_CIRCLE = {TICK_CIRCLE}, FIRST_TICK = {FIRST_TICK}, SMOOTH = {SMOOTH};"
        )
    for record in (*_OF_WINDOWS, *_OF_ORBITS, *([Segment, Ring] if sizes.tracks_discontinuities else [])):
        fields = ", ".join(f"{name} = {span.start}" for name, span in layout(record, sizes).rows.items())
        namespace = re.sub("(?<=.)(?=[A-Z])", "_", record.__name__).lower()
        lines.append(f"namespace rows::{namespace} {{ constexpr int {fields}; }}")
    return lines
