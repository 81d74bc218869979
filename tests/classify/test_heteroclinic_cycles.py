"""Orbits that are drawn to a ring of saddles, and the long cycles that only look like it."""

import warnings
from pathlib import Path

import pytest
from label_tools import model, reasons, regimes

import scan

MODELS = Path(__file__).parents[1] / "data" / "models"


@pytest.mark.parametrize("kind", ["flow", "map"])
def test_a_ring_of_competitors_is_named_and_gets_no_advice(kind):
    # May and Leonard (1975): with a < 1 < b, the ring attracts if a + b > 2. So it does in the Ricker form.
    names, growth = "xyzxy", "0.3*(1 - {} - a*{} - b*{})"
    form = "{}*exp({})" if kind == "map" else "{}*({})"
    equations = {names[k]: form.format(names[k], growth.format(*names[k : k + 3])) for k in range(3)}
    ring = model(
        kind, {"a": 0.5, "b": 2}, {"x": 0.5, "y": 0.3, "z": 0.1}, equations, populations={n: n for n in "xyz"}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results = scan.run(ring, {"a": [0.3, 0.6], "b": [1.1, 1.9, 2.5, 4]})
    assert reasons(results) == ["none", *["heteroclinic"] * 3] * 2
    assert regimes(results) == ["equilibrium", *["unresolved"] * 3] * 2
    legend = [text.get_text() for text in scan.plot(results).get_legend().get_texts()]
    assert legend == ["equilibrium", "heteroclinic"]


@pytest.mark.parametrize("log", [False, True])
def test_a_lone_year_class_is_a_cycle_only_where_no_other_can_invade(log):
    # The next class grows by ln(R0)*(1 - c/2) in a generation.
    text = (MODELS / "triennial.toml").read_text()
    for start in ("n0 = 1", "n1 = 0.6", "n2 = 0.3") if log else ():
        text = text.replace(start + "\n", f"{start[:4]} {{ initial = {start[5:]}, log = true }}\n")
    results = scan.run(scan.Model.from_toml(text), {"R0": [3, 5], "c": [1.5, 1.7, 1.9, 2.2, 3]})
    assert reasons(results) == [*["heteroclinic"] * 3, "none", "none"] * 2
    assert results["period"].values[:, 3:].tolist() == [[3, 3]] * 2


def test_a_cycle_through_deep_troughs_is_still_a_cycle():
    rates = {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "y*(0.5*x/(1 + x) - 0.1)"}
    results = scan.run(model("flow", {"K": 1}, {"x": 1, "y": 1}, rates), {"K": [20, 100, 400]})
    assert regimes(results) == ["cycle"] * 3
