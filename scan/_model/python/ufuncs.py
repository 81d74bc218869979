"""The graph that each of NumPy's and SciPy's ufuncs makes of its arguments."""

import math
from collections.abc import Callable
from functools import partial

from scan._model import graph
from scan._model.expressions.functions import COMPOSED, ELEMENTARY
from scan._model.graph import Node, apply


def _extreme(op: str, a: Node, b: Node) -> Node:
    no_bound = graph.const(math.inf if op == "min" else -math.inf)  # which text cannot hold
    if b is no_bound:
        return a
    return b if a is no_bound else apply(op, a, b)


def _logaddexp(a: Node, b: Node) -> Node:
    """With `abs` beside `max`, the two could take the slopes of opposite sides where a = b."""
    greater = apply("max", a, b)
    return greater + apply("log1p", apply("exp", (a - greater) + (b - greater)))


def trunc(a: Node) -> Node:
    return apply("sign", a) * apply("floor", apply("abs", a))


ON_NUMBERS: dict[str, Callable[..., Node]] = {
    **{name: partial(apply, name) for name in ELEMENTARY},
    **{name: function.build for name, function in COMPOSED.items()},
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: graph.ZERO if b is graph.const(math.inf) else a / b,  # as in N/K with no limit K
    "floor_divide": lambda a, b: apply("floor", a / b),
    "remainder": COMPOSED["mod"].build,
    "rint": COMPOSED["round"].build,
    "trunc": trunc,
    "fmod": lambda a, b: a - b * trunc(a / b),
    "copysign": lambda a, b: apply("select", apply("lt", b, 0), -1, 1) * apply("abs", a),
    **dict.fromkeys(("radians", "deg2rad"), lambda a: a * (math.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda a: a * (180 / math.pi)),
    "arccosh": lambda a: apply("log", a + apply("sqrt", (a - 1) * (a + 1))),
    "arctanh": lambda a: (apply("log1p", a) - apply("log1p", -a)) / 2,
    "logaddexp": _logaddexp,
    "erfc": lambda a: 1 - COMPOSED["erf"].build(a),
    "ndtr": lambda a: (1 + COMPOSED["erf"].build(a / math.sqrt(2))) / 2,
    "isnan": lambda a: apply("ne", a, a),
    "isinf": lambda a: apply("and", apply("eq", a, a), apply("ne", a - a, 0)),
    "isfinite": lambda a: apply("eq", a - a, 0),
    "negative": lambda a: -a,
    "reciprocal": lambda a: 1 / a,
    "square": lambda a: apply("pow", a, 2),
    "cbrt": lambda a: apply("sign", a) * apply("pow", apply("abs", a), 1 / 3),
    "exp2": lambda a: apply("pow", 2, a),
    "expit": lambda a: 1 / (1 + apply("exp", -a)),
    "logit": lambda a: apply("log", a / (1 - a)),
    "arctan": partial(apply, "atan"),
    **{f"arc{name}": COMPOSED[f"a{name}"].build for name in ("sin", "cos", "tan2", "sinh")},
    "less": partial(apply, "lt"),
    "less_equal": partial(apply, "le"),
    "greater": lambda a, b: apply("lt", b, a),
    "greater_equal": lambda a, b: apply("le", b, a),
    "equal": partial(apply, "eq"),
    "not_equal": partial(apply, "ne"),
    **dict.fromkeys(("positive", "conjugate"), lambda a: a),
    **dict.fromkeys(("power", "float_power"), partial(apply, "pow")),
    **dict.fromkeys(("absolute", "fabs"), partial(apply, "abs")),
    **dict.fromkeys(("minimum", "fmin"), partial(_extreme, "min")),
    **dict.fromkeys(("maximum", "fmax"), partial(_extreme, "max")),
    "clip": lambda a, low, high: _extreme("min", _extreme("max", a, low), high),
}
ON_TRUTHS = {
    **dict.fromkeys(("logical_and", "bitwise_and"), "and"),
    **dict.fromkeys(("logical_or", "bitwise_or"), "or"),
    **dict.fromkeys(("logical_not", "invert"), "not"),
}
