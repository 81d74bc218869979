import math

import numpy as np
import pytest
from language_tools import Point, model, value

from scan._errors import InputError
from scan._model.model import Model


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a*x^2 + 1", 51),
        ("-a^2", -4),
        ("a^b^a", 512),
        ("a**-1", 0.5),
        ("x - a - b", 0),
        ("x/a/a", 1.25),
        ("x // a + 10*(x % b)", 22),
        ("-x % b", 1),
        ("-x // b", -2),
        ("1 < a <= 2 < x", 1),
        ("1 < x < b", 0),
        ("(x > a)*b + (x == a) + (x != a) + (x >= 5)", 5),
        ("1 if a - 2 else 7", 7),
        ("not x", 0),
        ("x > a and not b > x or False", 1),
        ("min(x, b, a, 4) + max(1, a, x)", 7),
        ("x if a > 0 else log(-1)", 5),
        ("sqrt(-x) if a < 0 else 0/0 if b < 0 else 1", 1),
        ("sum(k^2 for k in range(1, 5) if k != 2)", 26),
        ("sum(i*j for i in range(3) for j in range(i + 1))", 7),
        ("prod([a, b, x]) + sum([]) + max([a, x])", 35),
        ("(lambda f, x: f(f(x)))(lambda y: y*x, a)", 50),
        ("exprel(0) + exprel(a)", 1 + math.expm1(2) / 2),
        ("cos(pi) + cos(\u03c0)", -2),
        ("1_000 + .5 + 1. + 2e-1 + 007", 1008.7),
        ("a +  # a comment\n b", 5),
        ("x \u2212 a\u00d7b \u2013 1e\u22121", -1.1),
        ("x\u00b2 + a\u207b\u00b9", 25.5),
        ("a \u2264 b", 1),
        ("integral(lambda s: s^3, a, x, nodes=2)", (5**4 - 2**4) / 4),
        ("integral(lambda s: integral(lambda u: u*s, 0, s, 3), 0, a, 3)", 2),
        ("integral(lambda s: exp(-s), 0, x)", -math.expm1(-5)),
        ("+".join(["a"] * 1000), 2000),
    ],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    "name", ["exp", "expm1", "log", "log1p", "log10", "sqrt", "sin", "cos", "tan", "tanh", "atan", "floor"]
)
def test_functions(name):
    assert value(f"{name}(x/b)") == pytest.approx(getattr(math, name)(5 / 3), rel=1e-14)


@pytest.mark.parametrize(
    "name",
    [
        *("lambda", "gamma", "E", "int", "in", "is", "if", "or", "for", "del", "class", "None", "True"),
        *("exp", "min", "sum", "range", "pi", "t", "__import__", "n0", "\u03bb", "\u0394T", "x\u2081"),
    ],
)
def test_any_word_is_a_name(name):
    text = f"(lambda y: {name}*y)(x) + exp(0*{name}) + min({name}, 9) + sum({name} for k in range(2))"
    assert value(text, parameters=f"{name} = 7") == 35 + 1 + 7 + 14


def test_a_helper_can_take_lambda_and_replace_a_function():
    lets = '[let]\nexp = "lambda lambda: 2*lambda"\nmax = "max(a, b)"'
    assert value("exp(x) + max", tables=lets) == 13


@pytest.mark.parametrize(
    ("declared", "used"), [("\u00b5", "\u03bc"), ("\u03b5", "\u03f5"), ("\u03d5", "\u03c6")]
)
def test_look_alike_letters_are_one_name(declared, used):
    made = model(f"{used}*x", parameters=f"{declared} = 7")
    assert list(made.parameters) == [declared]
    assert Point(made, **{used: 2}).equations()[0] == 10
    with pytest.raises(InputError, match="two spellings"):
        model(parameters=f"{declared} = 1\n{used} = 2")


def test_declarations_come_in_any_order():
    lets = '[let]\nfirst = "twice(second)"\nsecond = "x + a"\ntwice = "lambda first: 2*first"'
    assert value("first", parameters='a = "b + 1"\nb = 3', tables=lets) == 18


def test_a_long_chain_of_lets_is_not_nesting():
    lets = "\n".join(f'v{k} = "v{k + 1} + a"' for k in range(2000))
    assert value("v0", tables=f'[let]\n{lets}\nv2000 = "x"') == 4005


LESLIE = """
kind = "map"
[state]
n = { size = "ages", initial = "lambda i: i + 1" }
grid = { size = [2, 3], initial = [[1, 2, 3], [4, 5, 6]] }
[let]
ages = "oldest + 1"
survival = [0.5, "s", 0.1, 0.1]
[next]
n = "lambda i: 2*sum(n[1:]) if i == 0 else survival[i - 1]*n[i - 1]"
grid = "lambda i, j: grid[i, (j + 1) % 3] + (i > 0 and grid[i - 1][j] > 1)"
[parameters]
s = 0.25
[sizes]
oldest = { default = 2, min = 1 }
"""


def test_arrays():
    point = Point(Model.from_toml(LESLIE))
    assert point.equations().tolist() == [10, 0.5, 0.5, 2, 3, 1, 5, 7, 5]
    assert [state.name for state in point.system.states[2:5]] == ["n[2]", "grid[0, 0]", "grid[0, 1]"]
    assert not any(state.scalar for state in point.system.states)


def test_a_size_can_be_set():
    point = Point(Model.from_toml(LESLIE), oldest="3")
    assert point.equations()[:4] == pytest.approx([18, 0.5, 0.5, 0.3])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x(t - a)", -2),
        ("x(t - a - b)", -5),
        ("x(-a*b + t)", -6),
        ("x(t) + 1", 1),
        ("x(t - (a if b > 0 else 1))", -2),
        ("x(t - a if b < 0 else t - 1)", -1),
        ("twice(t - b)", -6),
        ("(x(t - a))(t - b)", -5),
        ("integral(lambda u: x(t - a - u), 0, b, nodes=2)", -10.5),
        ("integral(lambda s: (t - s)*x(s), t - b, t, nodes=2)", -9),
    ],
)
def test_past_states(text, expected):
    point = Point(model(text, kind="delay", tables='[let]\ntwice = "2*x"'))
    assert point.rates_after(lambda ago: np.array([-ago]))[0] == pytest.approx(expected)


def test_past_cells():
    made = model("lambda i: x[1 - i](t - a) + sum(x(t - b))", kind="delay", state="x = [1, 2]")
    assert Point(made).rates_after(lambda ago: np.array([ago, 10 * ago])).tolist() == [53, 35]


def test_outputs_and_events():
    tables = """
    [[events]]
    at = "a/4"
    set = { x = "b*x" }
    [populations]
    x = "x"
    [outputs]
    plain = "2*x"
    mean = { value = "x*t", average = true }
    early = { value = "x", at = "a/4", before = true }
    [defaults]
    step = "1/64"
    """
    point = Point(model("-a*x", kind="seasonal", tables=tables))
    kinds = [(output.when, output.before) for output in point.system.outputs]
    assert kinds == [("sample", False), ("average", False), ("day", True)]
    assert point.evaluate([point.system.outputs[2].day]) == [0.5]
    assert point.system.step == 1 / 64
    assert point.next_year([5.0]) == pytest.approx(15 * math.exp(-2))
