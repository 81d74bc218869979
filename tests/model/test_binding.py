import numpy as np
import pytest
from language_tools import model

from scan._errors import InputError
from scan._model.binding import Binding
from scan._model.load import load_model
from scan._model.model import Model

TIED = model(
    "a*x",
    top='valid = "a < 10*b"',
    parameters='a = { default = 2, above = 0 }\nb = { default = 3, max = 5 }\nc = "a + b"',
    state='x = { initial = "2*c", min = 0 }',
    tables='[let]\nhalf = "a/2"',
)


def test_defaults_follow_what_is_varied_and_set():
    binding = Binding(TIED, ["k"], {"b": "half + shift", "a": "2*k", "shift": np.float32(0.5)})
    points = binding.points({"k": np.array([1, 2])}, 2)
    assert points.parameters.tolist() == [[2, 4], [1.5, 2.5], [3.5, 6.5]]
    assert points.initial.tolist() == [[7, 13]]


def test_points_outside_the_domain_are_invalid():
    columns = {
        "a": [1, 0, 1, 1, 1, np.nan, 1],
        "b": [5, 1, 5.1, 0.1, 1, 1, 1],
        "x": [0, 1, 1, 1, -1, 1, np.inf],
    }
    assert Binding(TIED, list(columns)).points(columns, 7).valid.tolist() == [True] + [False] * 6


def test_a_missing_value_is_invalid_even_if_a_branch_hides_it():
    binding = Binding(TIED, ["k"], {"a": "1 if k > 0 else 2"})
    assert binding.points({"k": [1, np.nan]}, 2).valid.tolist() == [True, False]


def test_state_axes():
    assert Binding(TIED, ["a", "k"], {"x": "k*a"}).state_axes == ("k",)
    assert Binding(TIED, ["x"], {"a": "x"}).state_axes == ()


def test_arrays_and_sizes_are_set():
    years = load_model("schouten-n-year")
    for start, expected in (("lambda i: k*i", [0, 4, 8]), ("k", [4, 4, 4]), ((1, "k", 3), [1, 4, 3])):
        binding = Binding(years, ["k"], {"n": 3, "j": start})
        assert binding.points({"k": [4]}, 1).initial[:3, 0].tolist() == expected
        assert binding.system is Binding(years, [], {"n": "1 + 2"}).system


@pytest.mark.parametrize(
    ("varied", "settings", "message"),
    [
        (["thetta"], {}, "did you mean 'theta'"),
        ([], {"Delta": 1}, "did you mean 'delta'"),
        ([], {"theta": "2*detla"}, "setting theta: unknown name 'detla'; did you mean 'delta'"),
        (["q", "q"], {}, "varied twice"),
        (["q"], {"q": 1}, "both varied and set"),
        ([], {"q": "2*q"}, "circular definition: q needs q"),
        ([], {"q": "k", "k": "rho", "rho": "q"}, "circular"),
        ([], {"q": "k", "k": "m", "m": "k"}, "circular"),
        ([], {"beta": 1}, r"computed in \[let\]"),
        (["n"], {}, "is a size"),
        (["j"], {}, "is an array"),
        ([], {"n": 2.5}, "whole number"),
        ([], {"n": "theta"}, "whole number"),
        ([], {"n": 0}, "must be >= 1"),
        ([], {"n": 5000}, "at most 2,048 states"),
        ([], {"q": None}, "expected a number"),
        ([], {"q": np.nan}, "finite"),
        ([], {"q": "9**9**9**9"}, "too large"),
        ([], {"q": [1, 2]}, "an array stands"),
        ([3], {}, "not a name"),
    ],
)
def test_mistakes(varied, settings, message):
    with pytest.raises(InputError, match=message):
        Binding(load_model("schouten-n-year"), varied, settings)


def test_start_ranges():
    states = {
        "prey": 2,
        "share": {"initial": 0.5, "max": 1},
        "store": 0,
        "signed": -3,
        "constant": 4,
        "declared": {"initial": 1, "range": ["K/10", "K"]},
        "kept": {"initial": 7, "range": "fixed"},
    }
    made = Model.from_dict(
        kind="seasonal",
        parameters={"K": 5},
        state=states,
        rates=dict.fromkeys(states, "prey") | {"constant": 0},
        populations={"all": "prey*share + store + declared"},
    )
    binding = Binding(made, ["K"])
    low, high, log = binding.start_ranges(binding.points({"K": [20, -1]}, 2))
    assert low[:, 0].tolist() == [0.02, 0.005, 0, -6, 4, 2, 7]
    assert high[:, 0].tolist() == [20, 1, 0, 0, 4, 20, 7]
    assert log.tolist() == [True, True, False, False, False, True, False]
    assert (low[5, 1], high[5, 1]) == (1, 1)  # no usable range at K = -1
