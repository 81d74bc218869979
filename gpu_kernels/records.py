"""The rows of the arrays that kernels and their callers share, by name.

This is their one definition: the C++ is generated from it, and NumPy code takes its views from it.
"""

from dataclasses import dataclass
from types import SimpleNamespace

from gpu_kernels.interface import Array

PARTS = 8  # the tangent's growth is totalled for each of so many parts of a window
KEPT = 192  # the latest crossings of a section
MOST_ITERATIONS = 9  # of Newton's method
FLOW_INTERVAL, DELAY_INTERVAL = 4, 16  # the steps after which several tangents are made orthogonal again
VANISHED = -800  # a logarithm whose exponential is zero

ROW = None  # a field of one row, which has no index


class Record:
    """Fields in order, each with its number of rows."""

    def __init__(self, **fields: int | None) -> None:
        self.starts: dict[str, int] = {}
        self.size = 0
        self._places: dict[str, int | slice] = {}
        for name, rows in fields.items():
            self.starts[name] = start = self.size
            self.size += 1 if rows is ROW else rows
            self._places[name] = start if rows is ROW else slice(start, self.size)

    def view(self, array: Array) -> SimpleNamespace:
        """Each field as a view of `array`, which is shaped (size, points)."""
        return SimpleNamespace(**{name: array[place] for name, place in self._places.items()})


@dataclass(frozen=True)
class Records:
    """For one model."""

    control: Record
    extremes: Record
    returns: Record
    growth: Record
    turns: Record
    section: Record
    crossings: Record
    jacobians: Record
    survey: Record
    progress: Record
    eigenvalue: Record
    plan: Record
    stretching: Record

    @classmethod
    def sized(
        cls,
        kind: str,
        paced: bool,
        states: int,
        active: int,
        observables: int,
        signals: int,
        seasons: int,
        triggers: int | None,
    ) -> "Records":
        """`triggers` is None without switches to locate."""
        discrete, uneven = kind in ("map", "seasonal"), paced and kind == "flow"
        turning = signals if discrete else 1
        ring = 0 if discrete else KEPT
        memories: dict[str, dict[str, int | None]] = {
            # The first step of each season, and the steps tried in the last year: infinite if too many.
            "seasonal": {"openings": seasons, "tried": ROW},
            # The next step; the time that this window may take, and the time that it has taken.
            "flow": {"step": ROW, "room": ROW, "span": ROW},
            # The sum of the errors of this window's steps, in tolerances.
            "delay": {"defect": ROW},
        }
        # Why the run ended; for each event on a state, the time since it fired, and the longest such time.
        located = {} if triggers is None else {"trouble": ROW, "since": triggers, "longest_wait": triggers}
        return cls(
            # What error control remembers from launch to launch.
            control=Record(lowest=states, highest=states, **memories[kind], **located) if paced else Record(),
            extremes=Record(low=observables, high=observables),
            # From the anchor: the distance after one tick; the best distance, and after how many ticks.
            returns=Record(step=ROW, best=ROW, period=ROW, anchor=active),
            # Logarithms: a tapered sum over the window, and the plain totals of its parts.
            # Uneven steps add the time in each, and the total weight of the tapered sums of observables.
            growth=Record(
                tapered=ROW, parts=PARTS, tapered_span=uneven, spans=PARTS * uneven, taper_total=uneven
            ),
            # The number of peaks, and the ticks of the first and the last; the signal and its last change.
            turns=Record(count=turning, first=turning, last=turning, signal=turning, change=turning),
            # The least turn is the move back from a peak or a trough that makes it one.
            section=Record(normal=active, level=ROW, least_turn=ROW),
            # The last crossing's place among even ticks, or the time since it; the steps before this one; and
            # the height's turns so far, its direction and its furthest reach. Then three rings: of the time
            # since the crossing before, the state's signature, and the turns so far.
            crossings=Record(
                count=ROW,
                tick=ROW,
                fraction=ROW,
                since=ROW,
                heights=3,
                signatures=3,
                turns=ROW,
                sense=ROW,
                reach=ROW,
                gaps=ring,
                marks=ring,
                tallies=ring,
            ),
            # Of the scaled return map, row-major: where the run is, and on the orbit.
            jacobians=Record(first=active**2, last=active**2),
            survey=Record(
                converged=ROW,
                least_period=ROW,
                low=observables,
                high=observables,
                sum=observables,
                peaks=signals,
            ),
            # Where one launch of Newton's method has left off.
            progress=Record(
                busy=ROW,
                last_size=ROW,
                residual=ROW,
                start=active,
                state=states,
                tangent=active,
                signal=signals,
                change=signals,
                first_change=signals,
            ),
            eigenvalue=Record(log_radius=ROW, real=ROW, imaginary=ROW),
            # How many strides to take, and the time in each of a flow's.
            plan=Record(strides=ROW, pace=ROW),
            # The time to measure for, and that so far. Two tapered sums for each tangent follow: of its log
            # growth, and of the time in which it was lost.
            stretching=Record(goal=ROW, clock=ROW, tapered_span=ROW, growths=0),
        )

    def declarations(self) -> list[str]:
        """C++ in which `rows::returns::best` is the first row of that field."""
        lines = [
            f"constexpr int PARTS = {PARTS}, KEPT = {KEPT}, MOST_ITERATIONS = {MOST_ITERATIONS};",
            f"constexpr int FLOW_INTERVAL = {FLOW_INTERVAL}, DELAY_INTERVAL = {DELAY_INTERVAL};",
            f"constexpr Scalar VANISHED = {VANISHED};",
        ]
        for name, record in vars(self).items():
            fields = ", ".join(f"{field} = {start}" for field, start in record.starts.items())
            lines += [f"namespace rows::{name} {{ constexpr int {fields}; }}"] if fields else []
        return lines
