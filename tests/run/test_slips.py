"""Ordinary mistakes that would give a wrong map are warned of, and sound requests are not."""

import itertools
import random
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import scan
from scan._explorer.startup import prepare_startup
from scan._model.load import catalogue_names, load_model
from scan._run.request.from_options import spec_from
from scan._run.request.models import find_model

ROOT = Path(__file__).parents[2]


def warned_by(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return "\n".join(str(warning.message) for warning in caught)


def warned(model, axes=None, points=None, **options):
    return warned_by(lambda: spec_from(model, axes, options, points))


def forced(forcing, year=1, **keys):
    parameters = {"P": 1, "a": 0.5, "off": 0}
    rates = {"x": f"x*({forcing}) - x^2"}
    return scan.Model.from_dict(
        kind="seasonal", year=year, parameters=parameters, state={"x": 1}, rates=rates, **keys
    )


@pytest.mark.parametrize(
    ("forcing", "year", "advice"),
    [
        ("1 + a*sin(2*pi*t/365)", 1, "Set year = 365"),
        ("cos(2*pi*(t - 180)/365.25)", 1, "Set year = 365.25"),
        ("cos(pi*t/12)^2", 1, "Set year = 12"),
        ("sin(t)", 1, "Set year = 6.28319"),
        ("sin(0.0172*t + x)", 1, "Set year = 365.3"),
        ("max(0, sin(2*pi*(t - 100)/365))", 1, "Set year = 365"),
        ("sin(2*pi*t/52) > 0", 1, "Set year = 52"),
        ("cos(pi*t)", 1, "Set year = 2"),
        ("sin(2*pi*t/365)*x(t - 10)", 1, "Set year = 365"),
        ("sin(2*pi*t/365)", 12, "Set year = 365"),
        ("sin(2*pi*floor(t)/365)", 1, "Set year = 365"),
        ("sin(2*pi*t) + sin(2*pi*t/4)", 1, "common multiple"),
        ("t % 365 < 120", 1, "Set year = 365"),
        ("mod(t, 0.3) < 0.1", 1, "Set year = 0.3"),
        ("t/12 - floor(t/12) < 0.5", 1, "Set year = 12"),
        ("120 < t < 240", 1, "date t = 120"),
        ("3 <= t", 1, "date t = 3"),
        ("t/365 > 0.5", 1, "date t = 182.5"),
        ("floor(t/30) == 4", 1, "date t = 120"),
        ("t // 30", 1, "date t = 30"),
        ("heaviside(t - 90)", 1, "date t = 90"),
        ("abs(t - 180) < 30", 1, "date t = 180"),
        ("exp(-((t - 180)/20)^2)", 1, "date t = 180"),
        ("tanh(120 - t)", 12, "date t = 120"),
        ("sin(2*pi*t)*(t > 120)", 1, "date t = 120"),
        ("sin(2*pi*t)", 365, "Set year = 1"),
        ("0.3 < t < 0.6", 365, "fractions of the year"),
    ],
)
def test_forcing_that_does_not_fit_the_year(forcing, year, advice):
    assert advice in warned(forced(forcing, year))


@pytest.mark.parametrize(
    ("forcing", "year"),
    [
        ("sin(2*pi*t/365)", 365),
        ("sin(2*pi*t/365.25) + cos(4*pi*t/365.25)", 365),
        ("sin(6.28*t)", 1),
        ("sin(2*pi*(t - 30)/P)", "P"),
        ("sin(4*pi*t)", 1),
        ("sin(2*pi*t/365)*(2 + sin(2*pi*t))", 365),
        ("sin(pi*t)", 1),
        ("cos(pi*(t - 0.2))^2", 1),
        ("abs(cos(pi*t))", 1),
        ("sin(pi*(t - 0.2)/0.37) if 0.2 < t < 0.57 else 0", 1),
        ("sin(pi*t/0.37)*(t < 0.37)", 1),
        ("1 + off*sin(t)", 1),
        ("t % 1 < 0.35", 1),
        ("t % 1 < 0.35", 3),
        ("mod(t - 7.1, 0.25) < 0.1", 1),
        ("floor(12*t)", 1),
        ("t // 30", 365),
        ("120 < t < 240", 365),
        ("120 < 365*t < 240", 1),
        ("t < 1", 365),
        ("0 <= t <= 1", 1),
        ("0.7 < t < 1.2 or t < 0.2", 1),
        ("0.7 < t < 1e9", 1),
        ("sum(exp(-((t - 0.9 - k)/0.1)^2) for k in range(-2, 3))", 1),
        ("2 - t", 1),
        ("max(1 - t/10, 0)*exp(2 - 0.1*t)", 1),
        ("t < x", 1),
        ("t < x(t - 0.3)", 1),
        ("sin(pi*t)*x(t - 0.3)", 1),
    ],
)
def test_forcing_that_fits(forcing, year):
    assert warned(forced(forcing, year)) == ""


def test_the_forcing_is_judged_at_the_values_that_are_scanned():
    wave, season = forced("sin(2*pi*t/P)"), forced("t < P")
    assert "Set year = 365" in warned(wave, params={"P": 365})
    assert "expression of the parameters" in warned(wave, {"P": "0.5:3:20"})
    assert "date t" in warned(season, {"P": "0:365:1000"})
    assert "repeats every" in warned(forced("off*sin(t)"), {"off": "0:1:5"})
    assert warned(forced("sin(2*pi*t/P)", "P"), {"P": "0.5:3:20"}) == warned(season, {"P": "0:3:20"}) == ""


def test_the_dates_of_events_are_judged_too():
    halved = {"x": "x/2"}
    assert "date t = 120" in warned(forced("1", events=[{"at": "P", "set": halved}]), params={"P": 120})
    assert "date t = 120" in warned(forced("1", events=[{"when": "t > 120 and x > 1", "set": halved}]))


@pytest.mark.parametrize("kind", ["flow", "delay"])
def test_the_refusal_of_t_mentions_the_year(kind):
    with pytest.raises(scan.InputError, match=r"seasonal.*`year`"):
        scan.Model.from_dict(kind=kind, state={"x": 1}, rates={"x": "sin(t) - x"})


CHAIN = scan.Model.from_dict(
    kind="map",
    sizes={"n": 2, "idle": 2},
    parameters={
        "r": 2,
        "growth": "r",
        "spare": {"default": 1, "min": 0},
        "x0": 1,
        "price": 1,
        "on": 0,
        "h": 1,
    },
    state={"x": "x0"},
    let={"forgotten": "2*spare"},
    next={"x": "x*exp(growth - n*x - on*h)"},
    outputs={"income": "price*x"},
)


@pytest.mark.parametrize(
    ("request_", "expected"),
    [
        ({"axes": {"spare": "1:2:9"}}, "uses spare,"),
        ({"points": {"r": [1, 2], "spare": [1, 2]}}, "uses spare,"),
        ({"params": {"spare": 3}}, "uses spare,"),
        ({"params": {"idle": 3}}, "uses idle,"),
        ({"axes": {"r": "1:2:9"}, "params": {"growth": 2}}, "uses r,"),
        ({"axes": {"u": "1:2:9"}, "params": {"v": "2*u", "spare": "v"}}, "uses u, v, spare,"),
        ({"axes": {"h": "1:2:9"}}, "no result depends on h while on = 0;"),
        ({"axes": {"h": "1:2:9", "on": "0:1:2"}}, ""),
        ({"axes": {"r": "1:2:9", "x0": "1:2:9", "price": "1:2:9"}, "params": {"n": 3, "h": 2}}, ""),
        ({"axes": {"u": "1:2:9", "x": "1:2:9"}, "params": {"v": "2*u", "w": "v", "r": "w"}}, ""),
    ],
)
def test_names_without_effect(request_, expected):
    found = warned(CHAIN, **request_)
    assert expected in found and bool(found) == bool(expected)


def test_a_function_that_closes_over_its_parameters():
    values = {"r": 2}
    model = scan.Model.from_function(
        lambda x: x * np.exp(values["r"] - x), kind="map", state={"x": 1}, parameters=values
    )
    for call in (
        lambda: scan.run(model, {"r": "1:3:4"}),
        lambda: scan.orbit(model, {"r": "1:3:4"}),
        lambda: scan.trajectory(model, params={"r": 3}),
    ):
        assert warned_by(call).count("as an argument") == 1


@pytest.mark.parametrize("line", ["run {} --axis a=0:1:2", "orbit {} --axis a=0:1:2", "point {} --set a=1"])
def test_the_commands_warn_once(line, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.toml").write_text(forced("1 + (120 < t < 240)").text)
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        code, _, messages = command(line.format("m.toml"))
    assert (code, messages.count("year = 365"), messages.count("nothing in the model uses a")) == (0, 1, 1)


def test_the_explorer_warns(tmp_path):
    (tmp_path / "m.toml").write_text(forced("a + (120 < t < 240)").text)
    found = warned_by(lambda: prepare_startup(str(tmp_path / "m.toml"), {"a": "0:1", "P": "1:2"}, {}))
    assert "year = 365" in found and "uses P," in found


def traced(function, **keys):
    return warned_by(lambda: scan.Model.from_function(function, kind="map", state={"x": 1}, **keys))


def test_functions_that_do_not_repeat():
    generator, counter, once = np.random.default_rng(0), itertools.count(), iter([0.5])
    for function in (
        lambda x: x * np.exp(np.random.normal()),
        lambda x: x * random.random(),
        lambda x: x * np.random.default_rng().random(),
        lambda x: x / 2 if np.random.rand() < 1e-9 else x,
        lambda x: x / 2 if generator.random() < 1e-9 else x,
        lambda x: x + next(counter),
        lambda x: x * next(once),
    ):
        assert "make it a parameter" in traced(function)
    assert "random" in traced(lambda x: x, outputs={"seen": lambda x: x + np.random.normal()})


def test_functions_that_repeat():
    drawn = np.random.rand()

    def seeded(x):
        np.random.seed(1)
        return x * np.random.rand()

    for function in (seeded, lambda x: x * drawn, lambda x: {"x": x * np.random.default_rng(1).random()}):
        assert traced(function) == ""


def test_the_first_call_makes_the_model():
    counter, result = itertools.count(2), [0]

    def function(x):
        result[0] = next(counter) * x
        return result

    with pytest.warns(UserWarning, match="second call"):
        assert '"2*x"' in scan.Model.from_function(function, kind="map", state={"x": 1}).text


@pytest.mark.parametrize(
    ("values", "advice"),
    [
        ((0.5, 6, 50), '"0.5:6:50"'),
        ((1, 10, 100), '"1:10:100"'),
        ((0, 100, 20.0), '"0:100:20"'),
        ([0.5, 6, 50], '"0.5:6:50"'),
        ([0, 100, 20], '"0:100:20"'),
        ("0.5,6,50", "0.5:6:50"),
        ((0, 4, 0.1), '"0:4:41"'),
        ((0, 10, 1), '"0:10:11"'),
        ([0, 1, 0.01], '"0:1:101"'),
        ("0,1,0.01", "0:1:101; if you mean just these values, write 0.0,0.01,1.0"),
        ((0.5, 6), '"0.5:6:COUNT"'),
        (range(1, 6, 50), '"1:6:50"'),
    ],
)
def test_a_range_that_is_read_as_values(values, advice):
    with pytest.warns(UserWarning, match=advice):
        [axis] = spec_from("ricker", {"r": values}, {}).axes
    assert len(axis) == (3 if isinstance(values, str) else len(values))


@pytest.mark.parametrize(
    "values",
    [
        (1, 2, 3),
        (1.5, 2.2, 3.1),
        (1, 2, 5, 50),
        [0.5, 6],
        [1, 10, 100],
        [10, 28, 160],
        [0.5, 6.0, 50.0],
        np.array([0.5, 6, 50]),
        "0.5,6.0,50.0",
        "3,7,12",
        "0.0,0.01,1.0",
        [1, 3, 2],
        [-2, -0.002, 0.002],
        "1,2",
        range(3),
    ],
    ids=str,
)
def test_plain_values_on_an_axis(values):
    assert warned("ricker", {"r": values}) == ""


@pytest.mark.parametrize("values", [(1, 6, 50, "log"), (1, 6, 50j), slice(1, 6, 50), (1, 50, 50)], ids=str)
def test_other_forms_of_a_range_are_refused_with_the_right_one(values):
    with pytest.raises(scan.InputError, match="for a range, write text"):
        spec_from("ricker", {"r": values}, {})


SITES = "site,r,x\nA,1.5,0.2\nB,2.25,0.4\nC,3,0.3\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (SITES + "Total,6.75,0.9", "row 5 ('Total') looks like a summary"),
        (SITES + "\nGrand total:,6.75,", "row 6 ('Grand total:')"),
        (SITES + "North Subtotal,1,1\nD,2,2", "row 5 ('North Subtotal')"),
        (SITES + "Mean,2.25,0.3\nStd. dev.,0.75,0.1", "row 5 ('Mean'), row 6 ('Std. dev.') look"),
        (SITES + ",6.75,0.9", "row 5 (the sum of the others)"),
        (SITES + "Yhteensä,6.75,", "row 5 (the sum of the others)"),
        (",r\nA,1.5\nSumme,1.5", "row 3 ('Summe')"),
        (SITES + "total exclusion,2,1", ""),
        (SITES + "D,6.75,0.5", ""),
        ("case,r\nmin,1\nmean,2\nmax,3", ""),
        ("r\n1\n2\n3\n6", ""),
    ],
)
def test_summary_rows_in_a_file(text, expected, tmp_path):
    (tmp_path / "points.csv").write_text(text, encoding="utf-8")
    found = warned("ricker", points=tmp_path / "points.csv")
    assert expected in found and ("delete" in found) == bool(expected)


def test_summary_rows_in_a_data_frame_and_a_workbook(tmp_path):
    table = pd.DataFrame({"r": [1.5, 2, 3]}, index=list("ABC"))
    assert warned("ricker", points=table) == ""
    table.loc["Total"] = table.sum()
    table.to_excel(tmp_path / "points.xlsx")
    assert "row 4 ('Total')" in warned("ricker", points=table)
    assert "row 4 ('Total')" in warned("ricker", points=table.reset_index())
    assert "row 5 ('Total')" in warned("ricker", points=tmp_path / "points.xlsx")


@pytest.mark.parametrize("name", catalogue_names())
def test_the_catalogue_is_quiet(name):
    model = load_model(name)
    values = zip(model.parameters, model._system.defaults, strict=True)
    assert warned(model) == ""
    assert warned(model, points={name: [value, 1.01 * value + 1e-3] for name, value in values}) == ""


@pytest.mark.parametrize("path", sorted((ROOT / "tests/data/models").iterdir()), ids=lambda path: path.stem)
def test_the_models_of_the_tests_are_quiet(path):
    assert warned(find_model(path)) == ""
