"""How differential equations are stepped, as data that the kernels and their NumPy twins share."""

from enum import IntEnum
from typing import NamedTuple


class Tableau(NamedTuple):
    """The Butcher tableau of an explicit Runge-Kutta method."""

    stages: tuple[tuple[float, ...], ...]  # for each stage after the first, the weights of those before it
    weights: tuple[float, ...]  # of the stages, for the result
    errors: tuple[float, ...] = ()  # and for its error

    @property
    def times(self) -> tuple[float, ...]:
        """Each stage's share of the step."""
        return (0, *(round(sum(row), 14) for row in self.stages))


# rk4.cuh spells this one out, since it can do without keeping its stages.
RK4 = Tableau(((1 / 2,), (0, 1 / 2), (0, 0, 1)), (1 / 6, 1 / 3, 1 / 3, 1 / 6))

# Cash and Karp's pair of orders 5 and 4. Dormand and Prince's needs a seventh stage after every break point,
# and took more steps for no smaller error on the catalogue's seasonal models.
_FIFTH = (37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771)
_FOURTH = (2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4)
CASH_KARP = Tableau(
    (
        (1 / 5,),
        (3 / 40, 9 / 40),
        (3 / 10, -9 / 10, 6 / 5),
        (-11 / 54, 5 / 2, -70 / 27, 35 / 27),
        (1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096),
    ),
    _FIFTH,
    tuple(a - b for a, b in zip(_FIFTH, _FOURTH, strict=True)),
)


class StepConstants(NamedTuple):
    """The constants of step control and of event location. The C++ headers have them in capitals."""

    # The next step is this one times safety/(error_offset + error^(1/4)). Near an error of 1 that is the
    # usual 0.8 error^(-1/5); it is cheaper, and bounds the growth by itself.
    safety: float = 0.97
    error_offset: float = 0.2
    least_factor: float = 0.2
    most_stretch: float = 1.05  # of a step, to reach the end of a season
    tangent_slack: float = 4  # no verdict needs a tangent as exact as the state
    sign_change_share: float = 1e-2  # of its peak: the least scale of a state that changes sign
    # Below this share of the longest step, errors are measured against peaks. A state that leaves zero at a
    # kink, or like a high power of time, has the same relative error at any step.
    tiny_step: float = 1e-9
    least_move: float = 1e-13  # a NaN after a smaller relative move marks the edge of the model's domain
    most_steps: float = 2**17  # in one season, or between two samples
    # In Newton's method, over those of the run's last year. A wild guess must not hold up the other lanes.
    most_trial_steps: float = 16
    most_relative_defect: float = 30  # in tolerances, so that a delay equation may leave zero

    # A switch is sought on the cubic through a step's ends, which is exact enough only near them. So after
    # the first few halvings, the step is taken again to end just beyond it.
    first_halvings: float = 8
    halvings: float = 32
    near_an_end: float = 1 / 32
    # A state is on a switch if it would get there in this share of a step, or is within rounding.
    on_switch: float = 2**-26
    switch_rounding: float = 1e-12
    resting_rate: float = (
        1e-7  # a rate away from a switch counts as zero below this share of the other side's
    )
    # So many steps in a row that end after this share of their length are going nowhere.
    most_stalls: float = 12
    stall_share: float = 2**-20
    zeno_ratio: float = 1e-6  # events pile up once the time between two is this share of the longest so far
    most_cascades: float = 16  # of events that set each other off at one moment

    # Where a delay equation tracks its discontinuities, a step is taken in pieces that end on them.
    kink_cuts: float = 2  # only so many pieces end on a kink; all end on a jump
    most_pieces: float = 256  # and four more for each lag
    shortest_trial: float = 1 / 16  # of the step; a shorter piece is read off the cubic of one so long
    same_time: float = 2**-36  # of the longest delay and a tick: times that differ by less count as one
    most_secants: float = 12  # in locating the time at which a lag reaches a discontinuity


class PeakSearch(NamedTuple):
    """The constants of the search for an extreme within a step. yearly_extremes.cuh has them in capitals."""

    peak_tolerance: float = 1e-11  # it ends once the peak can be higher by no more than this share
    peak_margin: float = 1 / 16  # of what is left of the step: the least that a round cuts off
    most_peak_rounds: float = 48


class StepFailure(IntEnum):
    """Why a run whose steps are cut short could not go on. Zero is none."""

    NO_SLIDING = 1
    PILE_UP = 2
    CROWDED = 3  # more discontinuities than the step or the history has room for


def tableau_for(controlled: bool) -> Tableau:
    """The tableau for variable steps. Without error control it is RK4, and only a switch shortens a step."""
    return CASH_KARP if controlled else RK4._replace(errors=(0,) * len(RK4.weights))


def step_constants(precision: int, controlled: bool = True) -> StepConstants:
    """The constants of step control for floats of so many bits."""
    found = StepConstants() if controlled else StepConstants(most_stretch=1 + 1e-6, most_steps=2**21)
    if precision == 64:
        return found
    return found._replace(
        tiny_step=1e-5,
        least_move=1e-6,
        halvings=20,
        on_switch=2**-16,
        switch_rounding=2e-6,
        resting_rate=1e-4,
        stall_share=2**-12,
        zeno_ratio=1e-4,
        same_time=2**-20,
    )


def peak_search(precision: int) -> PeakSearch:
    """The constants of the search for an extreme, for floats of so many bits."""
    return PeakSearch() if precision == 64 else PeakSearch(peak_tolerance=1e-7)


def constants(float64: StepConstants | PeakSearch, float32: StepConstants | PeakSearch) -> list[str]:
    """C++ declarations that choose between the constants for float64 and those for float32."""
    return [
        f"constexpr Scalar {name.upper()} = Scalar(RS_PRECISION == 64 ? {a!r} : {b!r});"
        for name, a, b in zip(float64._fields, float64, float32, strict=True)
    ]


def declarations(controlled: bool) -> list[str]:
    """C++ for the tableau and the constants of step control.

    The tables are functions, since device code cannot index an array of the host.
    """
    # The weights are a matrix: a row for each stage, then one for the result and one for its error.
    tableau = tableau_for(controlled)
    width = len(tableau.errors)
    matrix = [
        (*row, *[0] * (width - len(row))) for row in ((), *tableau.stages, tableau.weights, tableau.errors)
    ]
    tables = {"weight": [a for row in matrix for a in row], "time": tableau.times}
    lines = [f"constexpr int STAGES = {width};", f"constexpr bool ERROR_CONTROL = {int(controlled)};"]
    lines += [f"constexpr Scalar {failure.name} = {failure.value};" for failure in StepFailure]
    for name, values in tables.items():
        numbers = ", ".join(f"Scalar({value!r})" for value in values)
        lines.append(
            f"RS_INLINE Scalar tableau_{name}(int i) {{ constexpr Scalar t[] = {{{numbers}}}; return t[i]; }}"
        )
    return lines + constants(step_constants(64, controlled), step_constants(32, controlled))
