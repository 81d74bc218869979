"""Sums that are conserved only from a start at one level, as in a replicator equation."""

import pytest
from label_tools import model, regimes

import scan
from scan._codegen.structure.totals_in_words import described_totals


def hawks_and_doves(hawks=30, doves=70):
    """In numbers out of N. The rest is at a share V/C of hawks, whatever the baseline payoff."""
    return model(
        "flow",
        {"V": 1.0, "C": 4.0, "baseline": 0.0, "N": 100.0},
        {"H": hawks, "D": doves},
        {"H": "H*(of_hawk - mean)", "D": "D*(of_dove - mean)"},
        let={
            "of_hawk": "baseline + (H*(V - C)/2 + D*V)/N",
            "of_dove": "baseline + D*V/2/N",
            "mean": "(H*of_hawk + D*of_dove)/N",
        },
        populations={"hawks": "H", "doves": "D"},
    )


@pytest.mark.parametrize("options", [{}, {"step": 0.05}, {"precision": 32}, {"starts": 4}])
def test_a_baseline_payoff_changes_nothing(options):
    found = scan.run(hawks_and_doves(), {"baseline": [-3, -0.3, 2]}, **options)
    assert regimes(found) == ["equilibrium"] * 3
    assert found["mean_H"].values == pytest.approx(25, rel=1e-3)
    assert found["lyapunov"].values == pytest.approx(-0.25 * 0.75 * 4 / 2, rel=0.01)
    assert found.attrs["conserved"] == "H + D from a start at N"
    assert "starts" not in options or (found["attractors"] == 1).all()


def test_a_start_off_the_simplex_is_not_held():
    assert regimes(scan.run(hawks_and_doves(30, 60), params={"baseline": -3})) == ["extinction"]


def test_two_populations_of_players_keep_a_simplex_each():
    rates = {
        "x1": "x1*(c + 2*y1 - mx)",
        "x2": "x2*(c + y2 - mx)",
        "y1": "y1*(c + x1 - my)",
        "y2": "y2*(c + 2*x2 - my)",
    }
    means = {"mx": "x1*(c + 2*y1) + x2*(c + y2)", "my": "y1*(c + x1) + y2*(c + 2*x2)"}
    game = model("flow", {"c": -5.0}, {"x1": 0.8, "x2": 0.2, "y1": 0.7, "y2": 0.3}, rates, let=means)
    found = scan.run(game)
    assert regimes(found) == ["equilibrium"]
    assert [float(found[f"mean_{name}"]) for name in rates] == pytest.approx([1, 0, 1, 0], abs=1e-6)


def test_a_sum_that_relaxes_by_constant_births_keeps_its_exponent():
    rates = {"S": "m - 20*S*I - m*S", "I": "20*S*I - (1 + m)*I", "R": "I - m*R"}
    found = scan.run(model("flow", {"m": 0.02}, {"S": 0.5, "I": 0.25, "R": 0.25}, rates))
    assert "conserved" not in found.attrs
    assert float(found["lyapunov"]) == pytest.approx(-0.02, rel=1e-3)


@pytest.mark.parametrize(
    ("share", "level"),
    [("0.01*{}", "100"), ("(1/N)*{}", "N"), ("{}/(2*N)", "a level that the parameters set")],
)
def test_the_level_may_be_written_in_any_way(share, level):
    game = model(
        "flow",
        {"N": 50.0 if "2*N" in share else 100.0},
        {"H": 20, "D": 80},
        {"H": "H*(of_hawk - mean)", "D": "D*(of_dove - mean)"},
        let={
            "h": share.format("H"),
            "d": share.format("D"),
            "of_hawk": "2*d - h - 5",
            "of_dove": "d - 5",
            "mean": "h*of_hawk + d*of_dove",
        },
    )
    found = scan.run(game)
    assert float(found["mean_H"]) == pytest.approx(50, rel=1e-6)
    assert found.attrs["conserved"] == f"H + D from a start at {level}"


def test_a_mean_payoff_may_be_multiplied_out():
    rates = {"x": "x*(x^2 - 2 - mean)", "y": "y*(-1.5 - mean)"}
    game = model("flow", {}, {"x": 0.5, "y": 0.5}, rates, let={"mean": "x^3 - 2*x - 1.5*y"})
    assert described_totals(game._system) == ["x + y from a start at 1"]
