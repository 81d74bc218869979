"""The functions that are composed of others. Their tangents are checked among the random expressions."""

from pathlib import Path

import numpy as np
import pytest
from scipy import special

import scan
from scan._model.graph import evaluate

EDGES = np.array([-7, -2.5, -1.5, -1, -0.5, -1e-200, 0, 1e-9, 0.3, 0.5, 1, 1.5, 2.5, 4, 30])
X, Y = (a.ravel() for a in np.meshgrid(EDGES, [-3, -1, 0, 0.5, 2]))
FORMS = {
    "sinh(x)": lambda x, y: np.sinh(x),
    "cosh(x)": lambda x, y: np.cosh(x),
    "asin(x)": lambda x, y: np.arcsin(x),
    "acos(x)": lambda x, y: np.arccos(x),
    "atan2(x, y)": lambda x, y: np.arctan2(x, y),
    "asinh(x)": lambda x, y: np.arcsinh(x),
    "erf(x)": lambda x, y: special.erf(x),
    "ceil(x)": lambda x, y: np.ceil(x),
    "round(x)": lambda x, y: np.round(x),
    "log2(x)": lambda x, y: np.log2(x),
    "hypot(x, y + 4)": lambda x, y: np.hypot(x, y + 4),
    "mod(x, y + 4)": lambda x, y: np.mod(x, y + 4),
    "heaviside(x)": lambda x, y: np.heaviside(x, 0.5),
    "heaviside(x, y)": lambda x, y: np.heaviside(x, y),
}


def written(text, **tables):
    return scan.Model.from_dict(kind="map", state={"x": 1, "y": 1}, next={"x": text, "y": "y"}, **tables)


@pytest.mark.parametrize("text", FORMS)
def test_files_and_python_give_numpys_values(text):
    traced = scan.Model.from_function(lambda x, y: (FORMS[text](x, y), y), kind="map", state={"x": 1, "y": 1})
    with np.errstate(all="ignore"):
        expected = FORMS[text](X, Y)
    for model in (written(text), traced):
        [found] = evaluate(model._system.equations[:1], {"state": [X, Y]})
        np.testing.assert_allclose(found, expected, rtol=1e-14)


def test_a_name_of_the_models_own_still_wins():
    model = written("erf*cosh(x) + erf(0)", parameters={"erf": 3}, let={"cosh": "lambda u: u + 1"})
    assert evaluate(model._system.equations[:1], {"state": [1.0], "param": [3.0]}) == [6]


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("coth(x)", "write 1/tanh"),
        ("acosh(x)", "write log"),
        ("arcsin(x)", "write asin"),
        ("atan2(x)", "atan2 takes two arguments, not 1"),
        ("x + asin(2)", "comes out as nan"),
    ],
)
def test_hints_do_not_lead_to_another_function(text, hint):
    with pytest.raises(scan.InputError, match=hint):
        written(text)


def test_the_morris_lecar_membrane_has_the_period_that_dop853_finds():
    results = scan.run(Path(__file__).parents[1] / "data" / "models" / "morris-lecar.toml")
    assert (int(results["regime"]), float(results["cycle_time"])) == (3, pytest.approx(16.4745, rel=0.005))
