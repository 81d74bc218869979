"""Models that conserve a weighted sum of their states."""

import numpy as np
import pytest
from label_tools import extinct, model, regimes

import scan
from scan._cli.app import invoke
from scan._codegen.structure.totals_in_words import described_totals

# A closed jar: the nutrient and the algae hold T = N + A/Y between them.
JAR = model(
    "flow",
    {"Y": 0.5, "m": 0.5},
    {"N": 3, "A": 0.5},
    {"N": "(m*A - N*A)/Y", "A": "N*A - m*A"},
    populations={"algae": "A"},
)


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_the_exponent_is_that_on_the_level_set(backend):
    yields = np.array([0.2, 1, 7])
    results = scan.run(JAR, {"Y": yields}, backend=backend)
    total = 3 + 0.5 / yields
    assert regimes(results) == ["equilibrium"] * 3
    assert results["mean_A"].values == pytest.approx(yields * (total - 0.5), rel=1e-6)
    assert results["lyapunov"].values == pytest.approx(0.5 - total, rel=1e-4)
    assert results.attrs["conserved"] == "a weighted sum of N, A"


def test_a_threshold_releases_the_total_and_the_note_says_so(tmp_path, capsys):
    (model := tmp_path / "jar.toml").write_text(JAR.text)
    assert invoke(["point", str(model), "--extinct-below", "1e-9"]) == 0
    report = capsys.readouterr().out
    assert "neutral direction" in report and "keep to" not in report
    assert float(scan.run(JAR, extinct_below=1e-9)["lyapunov"]) == pytest.approx(0, abs=1e-4)


def test_further_starts_keep_the_total():
    results = scan.run(JAR, starts=8)
    assert int(results["attractors"]) == 1
    assert (results["start_initial_N"] + 2 * results["start_initial_A"]).values == pytest.approx(4)
    assert len(set(results["start_initial_A"].values)) == 8


def test_a_population_can_die_out_on_the_level_set():
    results = scan.run(JAR, params={"m": 5})
    assert (extinct(results), float(results["mean_N"])) == ({"algae"}, pytest.approx(4))


def test_two_totals_that_share_a_state():
    # Binding: with totals of 2 and 3, (2 - C)*(3 - C) = 2*C at C = 1, where the slope is -5.
    rates = {"A": "2*C - A*B", "B": "2*C - A*B", "C": "A*B - 2*C"}
    results = scan.run(model("flow", {}, {"A": 2, "B": 3, "C": 0}, rates), starts=6)
    assert (int(results["attractors"]), float(results["mean_C"])) == (1, pytest.approx(1))
    assert float(results["lyapunov"]) == pytest.approx(-5, rel=1e-4)


def test_a_redundant_state_changes_no_result():
    # The logistic map, with y = 1 - x beside it.
    axes = {"r": np.random.default_rng(3).uniform(2.5, 4, 64)}
    alone = scan.run(model("map", {"r": 3}, {"x": 0.3}, {"x": "r*x*(1 - x)"}), points=axes)
    both = scan.run(
        model("map", {"r": 3}, {"x": 0.3, "y": 0.7}, {"x": "r*x*y", "y": "x + y - r*x*y"}), points=axes
    )
    assert regimes(both) == regimes(alone) and (both["period"] == alone["period"]).all()
    assert both["lyapunov"].values == pytest.approx(alone["lyapunov"].values, abs=0.04)


@pytest.mark.parametrize(
    ("x", "y", "events", "totals"),
    [
        ("y - a*x", "a*x - y", [], ["x + y"]),
        ("0.1*(y - exp(x))", "(1 - 0.9)*3*(y - exp(x))", [], ["x - 0.333333*y"]),
        ("y - x if x > 1 else y", "x - y if x > 1 else -y", [], ["x + y"]),
        ("y - x", "x - y", [{"when": "x > 1", "set": {"x": "0", "y": "x + y"}}], ["x + y"]),
        ("y - x", "x - y", [{"when": "x > 1", "set": {"x": "0"}}], []),
        ("y - x - (x if x > 1e9 else 0)", "x - y", [], []),
        ("y - x - max(x - 1e9, 0)", "x - y", [], []),
        ("y - x - 1e-30*x", "x - y", [], []),
        ("y - x", "a*x - y", [], []),
    ],
)
def test_only_an_exact_total_counts(x, y, events, totals):
    system = model("flow", {"a": 1}, {"x": 1, "y": 1}, {"x": x, "y": y}, events=events)._system
    assert described_totals(system) == totals


def test_past_states_are_no_weights_of_a_total():
    apart = model("delay", {}, {"x": 1, "y": 2}, {"x": "-x(t - 1)", "y": "-y(t - 1)"})
    assert described_totals(apart._system) == []
