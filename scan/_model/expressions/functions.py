"""The mathematical functions of the language.

The `ELEMENTARY` ones are operations of the graph, which every backend implements. The `COMPOSED` ones are
written here in terms of those, so they need no derivatives or kernel code of their own.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from scan._model.graph import ONE, ZERO, Node, apply

ELEMENTARY = (
    *("exp", "expm1", "exprel", "log", "log1p", "log10", "sqrt"),
    *("sin", "cos", "tan", "tanh", "atan", "abs", "sign", "floor"),
)

_ERF_END = 6.0  # beyond it, erf is 1 in float64
_ERF_BEND = 10.0  # the interpolant's variable is x^2/(x^2 + this), scaled to run from -1 to 1
_ERF_DEGREE = 32


class Function(NamedTuple):
    """What builds a function's graph from those of its arguments, and how many arguments it may take."""

    build: Callable[..., Node]
    argument_counts: tuple[int, ...] = (1,)


def _if_negative(x: Node, then: Node | float, otherwise: Node | float) -> Node:
    """A choice between pieces that join smoothly. An inequality would be located as a switch."""
    return apply("select", apply("eq", apply("max", x, 0), x), otherwise, then)


def _atan2(y: Node, x: Node, cut: bool = True) -> Node:
    """The angle, from the smaller argument over the larger, so that the slope is finite on both axes.

    With `cut`, the jump at the branch cut is an inequality, which the integrator locates as a switch.
    """
    if cut:
        half_turn = apply("select", apply("lt", y, 0), -math.pi, math.pi)
    else:
        half_turn = _if_negative(y, -math.pi, math.pi)
    flat = apply("eq", apply("max", apply("abs", y), apply("abs", x)), apply("abs", x))
    over, under = apply("select", flat, y, x), apply("select", flat, x, y)
    angle = apply("atan", over / apply("select", apply("eq", under, 0), 1, under))
    return apply("select", flat, angle + _if_negative(x, half_turn, 0), half_turn / 2 - angle)


def _sqrt_one_minus_square(x: Node) -> Node:
    return apply("sqrt", (1 - x) * (1 + x))


def _asinh(x: Node) -> Node:
    size = apply("abs", x)
    return _if_negative(x, -1, 1) * apply("log1p", size + size * (size / (1 + apply("sqrt", 1 + x * x))))


def _round(x: Node) -> Node:
    """Halves go to the even neighbour, as in Python, NumPy and R."""
    below = apply("floor", x)
    odd = below - 2 * apply("floor", below / 2)
    up = apply("select", apply("lt", x - below, 0.5), 0, 1)
    return below + apply("select", apply("eq", x - below, 0.5), odd, up)


def _heaviside(x: Node, at_zero: Node | float = 0.5) -> Node:
    return apply("select", apply("eq", x, 0), at_zero, apply("select", apply("lt", 0, x), ONE, ZERO))


def _erf(x: Node) -> Node:
    """erf(x) as tanh(x*p(x)), where the smooth and even p is a Chebyshev interpolant."""
    square = apply("min", x * x, _ERF_END**2)
    place = square / (square + _ERF_BEND) * (2 + 2 * _ERF_BEND / _ERF_END**2) - 1
    factor = ZERO
    for coefficient in reversed(_erf_coefficients()):
        factor = factor * place + coefficient
    return apply("tanh", x * factor)


@cache
def _erf_coefficients() -> list[float]:
    def factor(place: float) -> float:
        share = (place + 1) / (2 + 2 * _ERF_BEND / _ERF_END**2)
        x = math.sqrt(_ERF_BEND * share / (1 - share))
        return math.log1p(2 * math.erf(x) / math.erfc(x)) / (2 * x)

    chebyshev = np.polynomial.chebyshev
    places = chebyshev.chebpts1(_ERF_DEGREE + 1)
    series = chebyshev.chebfit(places, [*map(factor, places)], _ERF_DEGREE)
    return [*map(float, chebyshev.cheb2poly(series))]


COMPOSED = {
    "sinh": Function(lambda x: (apply("expm1", x) - apply("expm1", -x)) / 2),
    "cosh": Function(lambda x: (apply("exp", x) + apply("exp", -x)) / 2),
    "asin": Function(lambda x: _atan2(x, _sqrt_one_minus_square(x), cut=False)),
    "acos": Function(lambda x: _atan2(_sqrt_one_minus_square(x), x, cut=False)),
    "atan2": Function(_atan2, (2,)),
    "asinh": Function(_asinh),
    "erf": Function(_erf),
    "ceil": Function(lambda x: -apply("floor", -x)),
    "round": Function(_round),
    "log2": Function(lambda x: apply("log", x) / math.log(2)),
    "hypot": Function(lambda a, b: apply("sqrt", a * a + b * b), (2,)),
    "mod": Function(lambda a, b: a - b * apply("floor", a / b), (2,)),
    "heaviside": Function(_heaviside, (1, 2)),
}
