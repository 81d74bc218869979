"""Points of codimension two, the curves that begin at them, and the stretches that bound an attractor."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from small_models import curves_of, curves_of_file, only, places, polar

import scan

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*unresolved")
QUICK = {"effort": "quick"}


def test_a_torus_curve_joins_two_resonances_of_a_forced_predator_and_prey():
    """The values are from shooting with SciPy, where the determinant is 1."""
    table = curves_of_file("forcedrm", {"eps": "0:0.9:10", "b0": "0.1:0.6:10"}, 2)
    torus = only(table, "neimark-sacker", 2)
    assert torus["special"].iloc[[0, -1]].tolist() == ["resonance 1:1", "resonance 1:2"]
    assert np.interp([0.64, 0.67, 0.70, 0.73], torus["eps"], torus["b0"]) == pytest.approx(
        [0.176086, 0.176821, 0.178762, 0.181825], abs=2e-5
    )


def test_lorenz_84_has_a_zero_hopf_point_at_which_its_fold_loses_stability():
    table = curves_of_file("lorenz84", {"F": "1.2:2.2:6", "G": "1.2:2.2:6"})
    assert places(table, "zero-hopf") == pytest.approx(np.tile([1.68406, 1.68297], (2, 1)), abs=2e-5)
    fold = only(table, "fold").query("special == ''")
    assert (fold["stable"] == (fold["G"] < 1.68297)).all()
    assert only(table, "neimark-sacker")[["F", "G"]].iloc[0].tolist() == pytest.approx(
        [1.684, 1.683], abs=1e-3
    )


def test_torus_curves_of_unstable_cycles_leave_a_double_hopf_point():
    """On the cycle s = -a, the second pair grows at the rate b - 2 a; and the other way round."""
    gain = "(b + u^2 + v^2 + 3*(x^2 + y^2))"
    rates = polar("a + s + 2*(u^2 + v^2)") | {"u": f"{gain}*u - 1.37*v", "v": f"1.37*u + {gain}*v"}
    start = {"x": 0.1, "y": 0, "u": 0.1, "v": 0}
    table = curves_of("flow", start, rates, {"a": "-0.3:0.2:4", "b": "-0.3:0.2:4"}, 1, QUICK)
    assert places(table, "double-hopf") == pytest.approx(np.zeros((2, 2)), abs=1e-7)
    tori = [rows for _, rows in table[table["type"] == "neimark-sacker"].groupby("curve")]
    assert len(tori) == 2 and not any(rows["stable"].any() for rows in tori)
    assert tori[0].eval("a - 2*b").values == pytest.approx(0, abs=1e-5)
    assert tori[1].eval("b - 3*a").values == pytest.approx(0, abs=1e-5)


def test_a_torus_curve_of_twice_the_period_leaves_a_fold_flip_point():
    """The 2-cycle has x = b, and y^2 = a - b^2. There the determinant is 1 - 2 b + 2 y^2."""
    equations = {"x": "x + a - x^2 - y^2", "y": "-y*(1 + x - b)"}
    table = curves_of("map", {"x": 0.1, "y": 0.01}, equations, {"a": "-0.05:0.1:6", "b": "-0.2:0.3:6"}, 2)
    assert places(table, "fold-flip") == pytest.approx(np.zeros((2, 2)), abs=1e-6)
    torus = only(table, "neimark-sacker", 2)
    assert torus.eval("a - b - b**2").values == pytest.approx(0, abs=1e-7)
    assert torus["a"].iloc[[0, -1]].tolist() == pytest.approx([0, 0.1], abs=1e-4)


def test_a_fold_at_which_a_second_species_can_just_invade():
    rates = {"x": "a - (x - 1)^2", "y": "y*(b - x - y)"}
    table = curves_of("flow", {"x": 2, "y": 0.1}, rates, {"a": "-0.2:0.3:6", "b": "0.5:1.4:6"}, 1, QUICK)
    assert set(table["special"]) == {"", "fold-branch"}
    assert abs(places(table, "fold-branch") - [0, 1]).max() < 1e-5


def test_a_picture_tells_the_stretches_and_the_special_points_apart():
    model = scan.Model.from_dict(
        kind="map",
        parameters={"a": 0, "b": 0},
        state={"x": 0.05, "y": 0.01},
        next={"x": "-(1 + a)*x + b*x^3 + x^5", "y": "(0.7 - b)*y - y^3"},
    )
    ds = scan.run(model, {"a": "-0.1:0.1:6", "b": "-0.5:0.5:6"})
    table = scan.curves(ds, max_period=1)
    [number] = table[~table["stable"] & (table["type"] == "flip") & (table["b"] < -0.4)]["curve"].unique()
    flip = table[table["curve"] == number]
    ax = scan.plot(ds, None, curves=flip)
    lines = {line.get_gid(): line for line in ax.lines}
    spans = {
        name: np.sort(lines[name].get_ydata()[[0, -1]]) for name in ("stable", "unstable", "subcritical")
    }
    assert np.concatenate([*spans.values()]) == pytest.approx([-0.3, 0.5, -0.5, -0.3, -0.3, 0], abs=0.05)
    assert (
        lines["unstable"].get_linewidth() < lines["stable"].get_linewidth()
        and lines["unstable"].get_alpha() < 1
    )
    assert len(scan.plot(ds, None, curves=flip.drop(columns=["stable", "criticality"])).lines) == 2

    names = [
        "cusp",
        "bogdanov-takens",
        "bautin",
        "chenciner",
        "generalised-flip",
        "resonance 1:1",
        "zero-hopf",
    ]
    names += ["double-hopf", "fold-flip", "fold-branch", "hopf-branch"]
    marks = scan.plot(ds, None, curves=flip[: len(names)].assign(special=names)).lines[-len(names) :]
    assert len({(mark.get_marker(), mark.get_markerfacecolor()) for mark in marks}) == len(names)
    plt.close("all")
