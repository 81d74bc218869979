"""How differential equations are stepped, as data that the kernels and their NumPy twins share."""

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


def rules(precision: int) -> Rules:
    return Rules() if precision == 64 else Rules(cornered=1e-5, nowhere=1e-6)


def declarations() -> list[str]:
    """C++ for the pair and the rules. The tables are functions, since device code cannot index a host's."""
    # The weights are a matrix: a row for each stage, then one for the result and one for its error.
    width = len(PAIR.errors)
    matrix = [(*row, *[0] * (width - len(row))) for row in ((), *PAIR.stages, PAIR.weights, PAIR.errors)]
    tables = {"weight": [a for row in matrix for a in row], "time": PAIR.times}
    lines = [f"constexpr int STAGES = {width};"]
    for name, values in tables.items():
        numbers = ", ".join(f"Scalar({value!r})" for value in values)
        lines.append(
            f"RS_INLINE Scalar pair_{name}(int i) {{ constexpr Scalar t[] = {{{numbers}}}; return t[i]; }}"
        )
    for name, wide, narrow in zip(Rules._fields, rules(64), rules(32), strict=True):
        lines.append(f"constexpr Scalar {name.upper()} = Scalar(RS_PRECISION == 64 ? {wide!r} : {narrow!r});")
    return lines
