"""Models made from functions and dicts."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from language_tools import Point
from scipy import special

from scan._errors import InputError
from scan._model.load import catalogue_names, load_model
from scan._model.model import Model
from scan._model.python.unparse import unparse


def test_a_function_becomes_the_same_model_as_its_file():
    def ricker(x, r=2.5):
        return x * np.exp(r * (1 - x))

    made = Model.from_function(ricker, kind="map", state={"x": 0.3}, populations={"all": lambda x: x})
    assert made._system.equations == load_model("ricker")._system.equations
    assert (made.name, made.parameters["r"].default) == ("ricker", 2.5)
    assert Model.from_toml(made.text) == made
    assert 'x = "x*exp(r*(1 - x))"' in made.text


def test_one_argument_may_hold_all_states():
    def lorenz(t, u, sigma, rho, beta):
        x, y, z = u
        return np.array([sigma * (y - x), x * (rho - z) - y, x * y - beta * z])

    parameters = {"sigma": np.int64(10), "rho": 28, "beta": 8 / 3}
    made = Model.from_function(lorenz, kind="flow", state=dict.fromkeys("xyz", 1), parameters=parameters)
    assert made._system.equations == load_model("lorenz")._system.equations


def test_states_keep_their_order():
    state = {"x": {"initial": 1, "doc": "a table before a number"}, "y": 2}
    made = Model.from_function(lambda x, y: (10 * x, y), kind="map", state=state)
    assert list(made.states) == ["x", "y"]
    assert Point(made).equations().tolist() == [10, 2]


def test_past_states():
    def blood(x, t, beta=0.2, gamma=0.1, n=10, tau=17):
        return beta * x(t - tau) / (1 + x(t - tau) ** n) - gamma * x

    made = Model.from_function(blood, kind="delay", state={"x": 1.2})
    assert made._system.equations == load_model("mackey-glass")._system.equations


def test_seasons_and_events():
    made = Model.from_function(
        lambda t, x, r=2.0: {"x": np.where((t > 0.25) & (t < 0.5), r * x, 0)},
        kind="seasonal",
        state={"x": 1},
        events=[{"at": 1, "set": lambda x, r: {"x": x / r}}],
    )
    assert Point(made).next_year([1.0]) == pytest.approx(math.exp(0.5) / 2)


def _in_place(x, r):
    x += 1
    x *= r
    return x


@pytest.mark.parametrize(
    "function",
    [
        _in_place,
        lambda x, r: -(x**2) + (-x) ** 2 - (r - x) - (-2) ** 2 / (x / r) + 2**-x + (x**r) ** x,
        lambda x, r: np.clip(x, 0, r) + np.clip(x, None, 0.1) + np.clip(x, 0.9, np.inf) + np.minimum(x, r),
        lambda x, r: np.select([x > r, ~(x > 0.7) | (x == r)], [1, r], 5) * (x < r) + np.where(x, 1, np.nan),
        lambda x, r: np.sinh(x) + np.cosh(x) + np.log2(x) + np.cbrt(-x) + np.hypot(x, r) + np.ceil(x),
        lambda x, r: special.exprel(x) + special.expit(x) + abs(-x) + np.heaviside(x, 0.5) + r % x + r // x,
        lambda x, r: np.sum(np.exp(np.array([x, r])) * np.array([1.0, 2.0])) + np.float64(2) * np.sum(x),
        lambda x, r: np.polyval([1, 2, 3], x) + np.mean([x, r]) + np.sum(np.sqrt(x * np.arange(3))),
    ],
)
def test_a_traced_function_gives_numpys_value(function):
    made = Model.from_function(function, kind="map", state={"x": 0.6}, parameters={"r": 1.7})
    assert Point(made).equations()[0] == pytest.approx(function(np.float64(0.6), 1.7), rel=1e-14)


def _filled(n, r):
    new = np.zeros_like(n)
    new[0] = r * n[1:].sum()
    new[1:] = 0.5 * n[:-1]
    new[1:] += 1
    return new


@pytest.mark.parametrize(
    "function",
    [
        _filled,
        lambda n, r: np.arange(9.0).reshape(3, 3) @ n * np.exp(-r * np.sum(n)),
        lambda n, r: np.where(n > r, np.roll(n, 1), np.maximum(n, 1.5)) / n.max() + np.dot(n, n) + n.mean(),
        lambda n, r: np.concatenate([[r], np.diff(n)]) + np.cumsum(n) + n[:0].sum() + np.append(n[1:], r),
    ],
)
def test_array_states(function):
    start = np.array([1.0, 2.0, 4.0])
    made = Model.from_function(function, kind="map", state={"n": start}, parameters={"r": 1.7})
    assert Point(made).equations() == pytest.approx(function(start, 1.7), rel=1e-14)


def test_reused_values_are_written_once():
    def iterated(x, r=3.2):
        for _ in range(200):
            x = r * x * (1 - x)
        return x

    made = Model.from_function(iterated, kind="map", state={"x": 0.3})
    assert Point(made).equations()[0] == iterated(0.3)


@pytest.mark.parametrize("name", catalogue_names())
def test_written_graphs_read_back_unchanged(name):
    original = load_model(name)
    system = original._system
    texts, lets = unparse(system.equations, system, ())
    equations = iter(texts[equation] for equation in system.equations)
    sizes = {name: sum(s.name.startswith(f"{name}[") for s in system.states) for name in original.states}
    copy = Model.from_dict(
        {"next" if not system.kind.has_rates else "rates": {
            name: [next(equations) for _ in range(size)] if size else next(equations)
            for name, size in sizes.items()
        }},
        kind=system.kind.name,
        parameters=dict.fromkeys(system.parameters, 1),
        state={name: [1] * size if size else 1 for name, size in sizes.items()},
        let=lets,
        max_delay=1 if system.max_delay else None,
    )  # fmt: skip
    assert copy._system.equations == system.equations


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: special.gamma(x), "no function gamma"),
        (lambda x, r: r * x, "'r' is neither a state nor a parameter"),
        (lambda x: (x, x), "returns 2 value"),
        (lambda x: None, "returns nothing"),
        (lambda x: "x", "expected a number"),
        (lambda x: {"y": x}, "y: not declared"),
        (lambda x, t: x * t, 'kind = "seasonal"'),
        (lambda *x: x, "name each argument"),
        (lambda x: x + "1", "expected a number"),
        ("x", "from_dict"),
    ],
)
def test_mistakes_in_functions(function, message):
    with pytest.raises(InputError, match=message):
        Model.from_function(function, kind="map", state={"x": 1})


def test_dicts():
    made = Model.from_dict(
        {"kind": "map", "doc": 'a "quoted"\nline', "valid": None},
        parameters={"\u03bb": np.float32(0.5)},
        state={"x": {"initial": 4, "range": (1, 2)}},
        next={"x": "\u03bb*x"},
    )
    assert Point(made).equations()[0] == 2
    assert made.doc == 'a "quoted"\nline'
    with pytest.raises(InputError, match=r"next: x: .*from_function"):
        Model.from_dict(kind="map", state={"x": 1}, next={"x": abs})


def test_the_manuals_examples():
    manual = (Path(__file__).parents[2] / "docs/models.md").read_text(encoding="utf-8")
    files = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    assert [Model.from_toml(text).kind for text in files] == ["seasonal", "flow", "delay", "seasonal", "map"]
    [code] = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    made = {}
    exec(code, made)
    assert made["same"] == made["model"]
    assert Point(made["seasonal"]).equations([0.5, 1], t=0.2) == pytest.approx([0.5, 0.3])
    assert Point(made["model"]).equations() == pytest.approx([5 * math.exp(0.5), -5 * math.expm1(-0.5)])
