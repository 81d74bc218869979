"""The highest and lowest values within the year, against exact solutions and SciPy."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import scan
from scan._classify.engine.engine import Engine
from scan._classify.engine.series import time_series
from scan._classify.engine.settings import Settings
from scan._cli.app import invoke
from scan._model.binding import Binding

BOTH = pytest.mark.parametrize("backend", ["native", "numpy"])


def both_ends(**values):
    return {
        f"{end}_{name}": {"value": v, end: True}
        for name, v in values.items()
        for end in ("highest", "lowest")
    }


def first_year(model, columns, backend, **settings):
    binding = Binding(model, list(columns), {})
    points = binding.points(columns, len(next(iter(columns.values()))))
    engine = Engine(binding.system, Settings(backend, **settings))
    return {name: series[0] for name, series in time_series(engine, points, 1, 1)[1].items()}


# x = exp(sin(2 pi t + phase) - sin(phase)), and y is the same in logarithms.
WAVE = scan.Model.from_dict(
    kind="seasonal",
    parameters={"phase": 0},
    state={"x": 1, "y": {"initial": 1, "log": True}},
    rates={name: f"2*pi*cos(2*pi*t + phase)*{name}" for name in "xy"},
    outputs=both_ends(x="x", y="y", kink="abs(x - 1.1)", fast="t*sin(20*t)", early="x if t < 0.1 else 0"),
)
PHASES = np.linspace(0.05, 0.8, 23)


@BOTH
@pytest.mark.parametrize(
    ("settings", "error"),
    # Sampling at the steps would be out by 2e-3 and 1e-4, and by more under error control.
    [
        ({"step": 1 / 50}, 1e-5),
        ({"step": 1 / 200}, 4e-8),
        ({"tolerance": 1e-6}, 5e-6),
        ({"tolerance": 1e-10}, 5e-10),
    ],
)
def test_a_top_between_two_steps_is_as_exact_as_the_steps(backend, settings, error):
    found = first_year(WAVE, {"phase": PHASES}, backend, **settings)
    for name in "xy":
        assert found[f"highest_{name}"] == pytest.approx(np.exp(1 - np.sin(PHASES)), rel=error)
        assert found[f"lowest_{name}"] == pytest.approx(np.exp(-1 - np.sin(PHASES)), rel=error)
    fast = minimize_scalar(lambda t: t * np.sin(20 * t), bounds=(0.8, 0.9), options={"xatol": 1e-12}).fun
    assert found["lowest_fast"] == pytest.approx(fast, rel=error)
    assert found["highest_fast"] == pytest.approx(np.sin(20), rel=error)  # at the very end
    assert found["lowest_kink"] == pytest.approx(0, abs=3 * error)
    assert found["highest_early"] == pytest.approx(
        np.exp(np.sin(0.2 * np.pi + PHASES) - np.sin(PHASES)), rel=error
    )


@BOTH
def test_a_point_does_not_depend_on_its_neighbours(backend):
    together = first_year(WAVE, {"phase": PHASES}, backend, tolerance=1e-6)
    alone = first_year(WAVE, {"phase": PHASES[7:8]}, backend, tolerance=1e-6)
    assert {name: values[7] for name, values in together.items()} == {n: v[0] for n, v in alone.items()}


# x is culled whenever it reaches `top`. z slides along 1 under a harvest, until its growth turns to decline.
MANAGED = scan.Model.from_dict(
    kind="seasonal",
    parameters={"top": 2},
    state={"x": 1, "z": 0.99, "w": 1},
    let={"harvest": "5 if z > 1 else 0"},
    rates={"x": "3*x", "z": "top*sin(2*pi*t) - harvest", "w": "-w"},
    events=[
        {"when": "x >= top", "set": {"x": "x/4"}},
        {"at": 0.4, "set": {"w": "3*w"}},
        {"at": 1, "set": {"w": "100"}},
    ],
    outputs=both_ends(x="x", z="z", w="w", harvest="harvest"),
)


@BOTH
@pytest.mark.parametrize("settings", [{"step": 1 / 101}, {"tolerance": 1e-9}])
def test_both_sides_of_events_count_and_a_slide_has_its_mixed_rate(backend, settings):
    top = np.array([1.7, 2, 3.1])
    found = first_year(MANAGED, {"top": top}, backend, **settings)
    exact = {
        "x": (top / 4, top),
        "z": (1 - top / np.pi, 1),
        "w": (np.exp(-0.4), 3 * np.exp(-0.4)),  # what the last event sets belongs to the next year
        "harvest": (0, top),
    }
    for name, (lowest, highest) in exact.items():
        assert found[f"lowest_{name}"] == pytest.approx(lowest, abs=1e-7), name
        assert found[f"highest_{name}"] == pytest.approx(highest, abs=1e-7), name


def sir(S, I, t, b1=0.05):  # noqa: E741
    infected = 17 * 28.1 * (1 + b1 * np.cos(2 * np.pi * t)) * S * I
    return 0.02 - infected - 0.02 * S, infected - 28.1 * I


def test_the_peaks_of_a_two_year_epidemic_cycle_and_no_other_result_changes():
    keys = {"kind": "seasonal", "state": {"S": 0.06, "I": 1e-3}, "populations": {"I": "I"}}
    plain = scan.run(scan.Model.from_function(sir, **keys), params={"b1": 0.2}, tolerance=1e-9)
    model = scan.Model.from_function(sir, **keys, outputs=both_ends(I=lambda I: I))  # noqa: E741
    ds = scan.run(model, params={"b1": 0.2}, tolerance=1e-9)
    orbit = solve_ivp(
        lambda t, y: sir(*y, t, 0.2), (0, 200), [0.06, 1e-3], "DOP853", dense_output=True, rtol=1e-11, atol=0
    )
    years = np.array([orbit.sol(np.linspace(k, k + 1, 100_001))[1] for k in (198, 199)])
    assert ds.period == 2
    assert [ds.min_highest_I, ds.max_highest_I] == pytest.approx(sorted(years.max(axis=1)), rel=1e-6)
    assert [ds.min_lowest_I, ds.max_lowest_I] == pytest.approx(sorted(years.min(axis=1)), rel=1e-6)
    assert ds.max_highest_I > 2 * ds.max_I
    for name in plain.data_vars:
        assert ds[name].item() == pytest.approx(plain[name].item(), rel=1e-9, nan_ok=True), name


def test_the_words_stay_free_as_names():
    model = scan.Model.from_function(
        lambda lowest, t, highest=3.0: highest * np.cos(2 * np.pi * t) - lowest,
        kind="seasonal",
        state={"lowest": 0},
        outputs={"highest": {"value": "lowest", "highest": True}},
    )
    ds = scan.run(model, {"highest": [1.0, 3.0]}, backend="numpy", step=0.05, max_time=64)
    assert ds.max_highest.values == pytest.approx(np.array([1, 3]) / np.hypot(1, 2 * np.pi), rel=1e-4)


@pytest.mark.parametrize(
    ("kind", "entry", "message"),
    [
        ("flow", {"highest": True}, "`highest` is only for"),
        ("seasonal", {"highest": True, "lowest": True}, "`highest` or `lowest`, not both"),
        ("seasonal", {"lowest": True, "at": 0.5}, "`lowest` or `at`, not both"),
        ("seasonal", {"lowest": "x"}, "true or false"),
    ],
)
def test_mistakes_are_named(kind, entry, message):
    with pytest.raises(scan.InputError, match=message):
        scan.Model.from_dict(
            kind=kind, state={"x": 1}, rates={"x": "-x"}, outputs={"y": {"value": "x", **entry}}
        )


@pytest.mark.parametrize("sign", [1, -1])
def test_point_shows_the_whole_year_of_a_model_without_such_outputs(capsys, tmp_path, sign):
    # log x is a sine wave about 0, which at the end of the year is at 0. y changes sign every year.
    (file := tmp_path / "wave.toml").write_text(
        """kind = "seasonal"
        parameters = { sign = 1 }
        state = { x = 1.5, y = 1 }
        rates = { x = "x*(2*pi*cos(2*pi*t) + sin(2*pi*t) - log(x))", y = "y*(1 - y*y)" }
        events = [{ at = 1, set = { y = "sign*y" } }]"""
    )
    arguments = ["point", str(file), "--step=0.02", f"--set=sign={sign}"]
    if sign > 0:
        assert invoke(arguments) == 0
        lines = capsys.readouterr().out.splitlines()
        assert lines[0] == "wave: equilibrium (annual cycle)"
        [cells] = [line.split()[1:] for line in lines if line.startswith("  x ")]
        assert [*map(float, cells)] == pytest.approx([1, 1, 1, 1 / np.e, np.e], rel=1e-4)
    else:
        assert invoke([*arguments, "--json"]) == 0
        record = json.loads(capsys.readouterr().out)
        assert record["period"] == 2
        assert record["within_year"]["x"] == pytest.approx({"lowest": 1 / np.e, "highest": np.e}, rel=1e-4)
