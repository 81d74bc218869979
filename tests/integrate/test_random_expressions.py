"""A random expression has the same value and tangent on every backend, and they are the true ones.

The truth comes from mpmath, which evaluates the expression's text and takes a difference at 60 digits.
Many expressions share one model, since a build costs far more than a check.
"""

from functools import cache

import mpmath
import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st
from test_backend_contract import backend_for

import scan
from scan._codegen.lowering import lower
from scan._integrate.backends import open_backend
from scan._integrate.kernels import ModelKernels, Stepping

POINTS = 19
DIRECTION = (0.75, -0.25)

# Each keeps its argument inside the function's domain, and its result moderate.
UNARY = [
    *(f"{name}({{}})" for name in ("sin", "cos", "tanh", "atan", "abs", "sign", "floor", "-")),
    *(f"{name}(3*sin({{}}))" for name in ("exp", "expm1", "exprel")),
    *(f"{name}(0.5 + abs({{}}))" for name in ("log", "log1p", "log10", "sqrt")),
    *("tan(cos({}))", "({})**2", "({})**3", "(2 + cos({}))**-2"),
    *(f"{name}({{}})" for name in ("asinh", "erf", "ceil", "round", "heaviside")),
    *(f"{name}(0.99*sin({{}}))" for name in ("sinh", "cosh", "asin", "acos")),
    *("log2(0.5 + abs({}))", "(1 - exp(sin({})))", "log(1 + abs({}))"),
]
BINARY = [
    *("({} + {})", "({} - {})", "({})*({})", "({})/(1.5 + sin({}))", "(0.5 + abs({}))**cos({})"),
    *("min({}, {})", "max({}, {})", "({} if x < y else {})", "({} if a > 0 and not y >= 1 or x > 1 else {})"),
    *("atan2({} + x/8, {})", "hypot({}, 0.1 + {})", "mod({}, 1.7 + sin({}))"),
    "(log(x) + {} if x > 0 else {})",  # a NaN in the branch not taken
]
MPMATH = {
    name: getattr(mpmath, name) for name in ("sin", "cos", "tan", "tanh", "atan", "sign", "floor", "sqrt")
}
MPMATH |= {name: getattr(mpmath, name) for name in ("exp", "expm1", "log", "log1p", "log10")}
MPMATH |= {name: getattr(mpmath, name) for name in ("sinh", "cosh", "asin", "acos", "atan2", "asinh", "erf")}
MPMATH |= {"ceil": mpmath.ceil, "round": mpmath.nint, "hypot": mpmath.hypot, "mod": lambda a, b: a % b}
MPMATH |= {"log2": lambda x: mpmath.log(x, 2), "heaviside": lambda x: (1 + mpmath.sign(x)) / 2}
MPMATH["exprel"] = lambda x: mpmath.expm1(x) / x if x else mpmath.mpf(1)


@cache
def expressions():
    """Every form is the outermost of some expression."""
    drawn = []

    def apply(forms, inner):
        return st.builds(str.format, st.sampled_from(forms), inner, inner)

    leaves = st.sampled_from(["x", "y", "x*y", "a*x", "a", "0.3", "2"])
    trees = st.recursive(leaves, lambda inner: apply(UNARY + BINARY, inner), max_leaves=5)

    @seed(7)
    @settings(
        max_examples=100, database=None, phases=[Phase.generate], suppress_health_check=list(HealthCheck)
    )
    @given(trees.filter(lambda text: "x" in text or "y" in text))
    def draw(text):
        drawn.append(text)

    draw()
    inner = iter(np.random.default_rng(7).choice(sorted(set(drawn)), 2 * len(UNARY + BINARY)))
    return [form.format(next(inner), next(inner)) for form in UNARY + BINARY]


@cache
def points():
    """Rows: a, x, y."""
    return np.random.default_rng(8).uniform(-2, 2, (3, POINTS))


@cache
def truth():
    def value(text, a, x, y, shift):
        a, x, y = mpmath.mpf(a), x + shift * DIRECTION[0], y + shift * DIRECTION[1]
        return eval(text, MPMATH | {"a": a, "x": x, "y": y})

    with mpmath.workdps(60):
        h = mpmath.mpf(10) ** -25
        values = [[value(text, *point, 0 * h) for point in points().T] for text in expressions()]
        slopes = [
            [(value(text, *point, h) - value(text, *point, -h)) / (2 * h) for point in points().T]
            for text in expressions()
        ]
    return np.array(values, float), np.array(slopes, float)


@cache
def system():
    names = [f"e{k}" for k in range(len(expressions()))]
    lines = ['name = "random"', 'kind = "map"', "parameters = { a = 1 }", "[state]", "x = 1", "y = 1"]
    lines += [*(f"{name} = 0" for name in names), "[next]", 'x = "y/2"', 'y = "x"']
    lines += [f'{name} = "{text}"' for name, text in zip(names, expressions(), strict=True)]
    return scan.Model.from_toml("\n".join(lines))._system


def one_iteration(backend):
    """The expressions' values and tangents, from the kernel that scans use."""
    program = lower(system())
    assert program.origin == tuple(range(program.rows)) and program.active == program.rows
    state = np.zeros((program.rows, POINTS))
    state[:2] = points()[1:]
    with backend.acquire(), np.errstate(all="ignore"):
        kernels = ModelKernels(program, backend, 64, Stepping(1.0))
        direction = np.zeros_like(state)
        direction[0], direction[1] = DIRECTION
        batch = kernels.start(points()[:1], state, tangent=direction)
        kernels.measure(batch, kernels.device.upload(np.ones_like(state)), 1)
        end = batch.runs.download()
    values, tangent = end.state, end.tangent
    # The kernel rescales the tangent. The new y is the old x, which shows by how much.
    return values[2:], tangent[2:] * (DIRECTION[0] / tangent[1])


@pytest.mark.parametrize("name", ["native", "numpy", "shim", pytest.param("gpu", marks=pytest.mark.gpu)])
def test_values_and_tangents_are_right(name):
    with backend_for(name) as backend:
        found = one_iteration(open_backend(backend))
    for what, rows, exact_rows in zip(("value", "tangent"), found, truth(), strict=True):
        for text, row, exact in zip(expressions(), rows, exact_rows, strict=True):
            np.testing.assert_allclose(row, exact, rtol=1e-9, atol=1e-9, err_msg=f"{what} of {text}")
