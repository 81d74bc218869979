"""A cycle must close in the phase of every clock, and a counter that wraps round is a clock."""

from pathlib import Path

import numpy as np
import pytest
from label_tools import model, regimes

import scan
from scan._codegen.structure.drives import drive_frequencies

MODELS = Path(__file__).parents[1] / "data" / "models"


def test_every_cycle_of_a_forced_delay_equation_lasts_whole_years():
    found = scan.run(MODELS / "seasonal-delay.toml", {"a": [0.02, 0.1, 0.5], "P": np.linspace(40, 300, 14)})
    years = found["cycle_time"].values[found["regime"].values == 3]
    assert len(years) and "quasiperiodic" in regimes(found)
    assert years == pytest.approx(np.rint(years), abs=1e-3)


def test_a_drive_that_is_switched_off_leaves_the_models_own_cycle():
    found = scan.run(MODELS / "seasonal-delay.toml", params={"P": 110, "a": 0})
    assert (regimes(found), int(found["period"])) == (["cycle"], 1)


@pytest.mark.parametrize("phase", ["2*pi*s", "2*pi*mod(s, 1)"])
def test_an_oscillator_locks_just_within_adlers_range(phase):
    adler = model("flow", {"w": 6.0}, {"x": 0.1, "s": 0}, {"x": f"w - sin(x - {phase})", "s": "1"})
    detuning = np.linspace(-2.95, 2.95, 60)
    found = scan.run(adler, {"w": 2 * np.pi + detuning})
    assert regimes(found) == ["cycle" if abs(d) < 1 else "quasiperiodic" for d in detuning]


WRAPPINGS = ["mod(day + 1, 100)", "0 if day >= 99 else day + 1", "day + 1"]


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("wrapping", WRAPPINGS)
def test_a_season_that_ends_at_rest_is_still_part_of_a_yearly_cycle(wrapping, backend):
    day = "mod(day, 100)" if wrapping == "day + 1" else "day"
    crashes = model(
        "map",
        {"r": 1.0},
        {"N": 0.5, "day": 0},
        {"N": f"N*exp(r*(1 - N) - (1 if {day} < 5 else 0))", "day": wrapping},
        populations={"insects": "N"},
    )
    found = scan.run(crashes, {"r": [0.5, 1.5]}, backend=backend, effort="quick", max_time=2048)
    n, growth = np.full(2, 0.5), np.zeros(2)
    for k in range(300):
        factor = np.exp(found["r"].values * (1 - n) - (k % 100 < 5))
        growth += (k >= 200) * np.log(abs(factor * (1 - found["r"].values * n)))
        n = n * factor
    assert (regimes(found), found["period"].values.tolist()) == (["cycle"] * 2, [100] * 2)
    assert found["lyapunov"].values == pytest.approx(growth / 100, rel=0.05)


def test_a_crop_rotation_is_a_cycle_with_the_pests_own_exponent():
    pest = model(
        "seasonal",
        {"r": 0.6},
        {"N": 0.5, "crop": 0},
        {"N": "(r if crop < 2 else -0.2)*N - N^2", "crop": "0"},
        events=[{"at": 1, "set": {"crop": "mod(crop + 1, 3)"}}],
        populations={"pest": "N"},
    )
    found = scan.run(pest)
    assert (regimes(found), int(found["period"])) == (["cycle"], 3)
    assert float(found["lyapunov"]) == pytest.approx(-(2 * 0.6 - 0.2) / 3, rel=1e-3)  # as 1/N is linear


def test_weak_cycles_and_weak_chaos_under_a_wrapping_clock_are_no_tori():
    # Near the ends of doubling cascades. Plain iteration shows cycles of 32 years and more, and chaos.
    rows, columns = np.array([41, 131, 132, 177, 185]), np.array([189, 234, 193, 183, 197])
    points = {"births": 0.004 + 0.036 * rows / 255, "amplitude": 0.01 + 0.89 * columns / 255}
    assert set(regimes(scan.run("tsir", points=points, params={"alpha": 0.99}))) == {"cycle", "chaos"}


def test_a_torus_of_the_models_own_lasts_under_a_wrapping_clock():
    equations = {"x": "r*(1 + 0.002*cos(2*pi*d/26))*x*(1 - y)", "y": "x", "d": "mod(d + 1, 26)"}
    delayed_logistic = model("map", {"r": 2.1}, {"x": 0.3, "y": 0.3, "d": 0}, equations)
    found = scan.run(delayed_logistic, {"r": [1.95, 1.99, 2.01, 2.1]})  # unforced, it loses stability at 2
    assert regimes(found) == ["cycle"] * 2 + ["quasiperiodic"] * 2


def test_a_state_that_doubles_modulo_one_is_no_clock():
    doubling = model(
        "map", {"a": 0.1}, {"y": 0.5, "x": 0.3}, {"y": "a*y + x", "x": "mod(x + x + x + 0.1, 1)"}
    )
    assert float(scan.run(doubling)["lyapunov"]) == pytest.approx(np.log(3), rel=0.01)


def test_a_counter_that_another_one_moves_on_is_a_clock_too():
    equations = {
        "N": "N*exp(0.3 + 0.2*(month < 5 and year < 1) - N)",
        "month": "mod(month + 1, 12)",
        "year": "mod(year + (month == 11), 3)",
    }
    found = scan.run(model("map", {}, {"N": 0.7, "month": 0, "year": 0}, equations))
    n, growth = 0.7, []
    for k in range(360):
        factor = np.exp(0.3 + 0.2 * (k % 36 < 5) - n)
        growth.append(np.log(factor * (1 - n)))
        n *= factor
    assert (regimes(found), int(found["period"])) == (["cycle"], 36)
    assert float(found["lyapunov"]) == pytest.approx(np.mean(growth[-36:]), rel=0.01)


@pytest.mark.parametrize(
    ("drive", "turns"),
    [
        ("floor(12*s) % 12", 1),
        ("round(12*s) % 12", 1),
        ("floor(12*mod(s, 1))", 1),
        ("sin(pi*floor(s)/5)", 0.2),
    ],
)
def test_a_drive_that_moves_in_whole_months_has_its_frequency(drive, turns):
    forced = model("delay", {}, {"x": 1, "s": 0}, {"x": f"({drive}) - x(t - 1)", "s": "1"})
    harmonics = np.array([node.value for node in drive_frequencies(forced._system)]) / turns
    assert harmonics.min() == pytest.approx(1) and harmonics == pytest.approx(np.rint(harmonics))
