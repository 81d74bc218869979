"""What the kernels work on, and what they hand back. `gpu_kernels/records.py` gives the rows."""

from dataclasses import dataclass

from gpu_kernels.interface import Array
from scan._integrate.columns import Columns


@dataclass
class Batch(Columns):
    parameters: Array
    state: Array
    tangent: Array
    history: Array  # (slots * 4 * remembered states, points)
    control: Array  # what error control remembers
    clock: Array  # each point's time so far, where ticks are uneven; else None
    slots: int
    age: int = 0  # ticks so far

    def __len__(self) -> int:
        return int(self.state.shape[1])


@dataclass
class Returns(Columns):
    """Of a map or a seasonal model, near the end of a window. Distances are relative."""

    step: Array  # the distance after one tick
    best: Array
    period: Array  # the ticks after which it was best


@dataclass
class Turns(Columns):
    """The peaks of each signal."""

    count: Array
    first: Array  # the tick of the first
    last: Array


@dataclass
class Crossings(Columns):
    """Of a section, by a flow or a delay equation. Crossing number n is in row n % KEPT."""

    count: Array
    gaps: Array  # the time since the one before
    marks: Array  # the signature of the state
    tallies: Array  # the peaks and troughs so far, of the state that carries the section


@dataclass
class Study(Columns):
    """What only a window with a tangent sees."""

    mean: Array  # of each observable, tapered
    growth: Array  # the tangent's log growth over the window, by a tapered average
    parts: Array  # the plain totals of that growth over each part of the window
    spans: Array  # of those parts
    turns: Turns
    crossings: Crossings


@dataclass
class Window(Columns):
    length: int  # in ticks
    search: int  # the ticks at its end in which near-returns were sought
    span: Array  # its length; but where ticks are uneven, each point's time
    low: Array  # of each observable
    high: Array
    returns: Returns
    study: Study | None


@dataclass
class Orbit(Columns):
    """What Newton's method found. Where it did not converge, the rest means nothing."""

    converged: Array
    state: Array
    least_period: Array
    low: Array
    high: Array
    mean: Array
    peaks: Array  # of each signal, in one period
    first_jacobian: Array  # (active, active, points), of the scaled return map at the start
    jacobian: Array  # the same on the orbit


@dataclass
class Eigenvalue(Columns):
    """A dominant one."""

    log_radius: Array
    real: Array
    imaginary: Array


@dataclass
class Stretching(Columns):
    """Of several tangents, each a row. NaN where the run failed."""

    rates: Array  # of log growth
    lost: Array  # the share of the time in which it shrank too fast to follow
