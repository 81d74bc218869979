"""How differential equations are stepped, as data that the kernels and their NumPy twins share."""

from enum import IntEnum
from typing import NamedTuple


class Tableau(NamedTuple):
    """An explicit Runge-Kutta method."""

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
PAIR = Tableau(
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


class Rules(NamedTuple):
    """The numbers of step control. control.cuh has them in capitals."""

    # The next step is this one times gain/(offset + error^(1/4)). Near an error of 1 that is the usual
    # 0.8 error^(-1/5); it is cheaper, and bounds the growth by itself.
    gain: float = 0.97
    offset: float = 0.2
    least_factor: float = 0.2
    stretch: float = 1.05  # of a step, to reach the end of a season
    tangent_slack: float = 4  # no verdict needs a tangent as exact as the state
    swing_share: float = 1e-2  # a state that changes sign has no less than this share of its peak for a scale
    # Below this share of the longest step, errors are measured against peaks. A state that leaves zero at a
    # kink, or like a high power of time, has the same relative error at any step.
    cornered: float = 1e-9
    nowhere: float = 1e-13  # a relative move so small that a NaN after it is the edge of the model's domain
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
    gauge_rounding: float = 1e-12
    resting: float = 1e-7  # a rate away from a switch, over the other side's towards it, that is none
    # So many steps in a row that end after this share of their length are going nowhere.
    most_stalls: float = 12
    stall: float = 2**-20
    piled_up: float = 1e-6  # the time between two firings of an event, over the longest so far
    most_cascades: float = 16  # of events that set each other off at one moment


class TopSearch(NamedTuple):
    """The numbers of the search for an extreme within a step. yearly_extremes.cuh has them in capitals."""

    top_gain: float = 1e-11  # it ends once the top can be no higher than by this share of the quantity
    top_margin: float = 1 / 16  # of what is left of the step: the least that a round cuts off
    most_top_rounds: float = 48


class Trouble(IntEnum):
    """Why a run with switches could not go on. Zero is none."""

    NO_SLIDING = 1
    PILE_UP = 2


def method(controlled: bool) -> Tableau:
    """For points that take their own steps. Without error control only a switch shortens one."""
    return PAIR if controlled else RK4._replace(errors=(0,) * len(RK4.weights))


def rules(precision: int, controlled: bool = True) -> Rules:
    found = Rules() if controlled else Rules(stretch=1 + 1e-6, most_steps=2**21)
    if precision == 64:
        return found
    return found._replace(
        cornered=1e-5,
        nowhere=1e-6,
        halvings=20,
        on_switch=2**-16,
        gauge_rounding=2e-6,
        resting=1e-4,
        stall=2**-12,
        piled_up=1e-4,
    )


def top_search(precision: int) -> TopSearch:
    return TopSearch() if precision == 64 else TopSearch(top_gain=1e-7)


def constants(wide: Rules | TopSearch, narrow: Rules | TopSearch) -> list[str]:
    """C++ for numbers that differ between float64 and float32."""
    return [
        f"constexpr Scalar {name.upper()} = Scalar(RS_PRECISION == 64 ? {a!r} : {b!r});"
        for name, a, b in zip(wide._fields, wide, narrow, strict=True)
    ]


def declarations(controlled: bool) -> list[str]:
    """C++ for the pair and the rules. The tables are functions, since device code cannot index a host's."""
    # The weights are a matrix: a row for each stage, then one for the result and one for its error.
    pair = method(controlled)
    width = len(pair.errors)
    matrix = [(*row, *[0] * (width - len(row))) for row in ((), *pair.stages, pair.weights, pair.errors)]
    tables = {"weight": [a for row in matrix for a in row], "time": pair.times}
    lines = [f"constexpr int STAGES = {width};", f"constexpr bool FIXED = {int(not controlled)};"]
    lines += [f"constexpr Scalar {trouble.name} = {trouble.value};" for trouble in Trouble]
    for name, values in tables.items():
        numbers = ", ".join(f"Scalar({value!r})" for value in values)
        lines.append(
            f"RS_INLINE Scalar pair_{name}(int i) {{ constexpr Scalar t[] = {{{numbers}}}; return t[i]; }}"
        )
    return lines + constants(rules(64, controlled), rules(32, controlled))
