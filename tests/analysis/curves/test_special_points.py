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


def test_a_torus_of_a_flows_cycle_changes_criticality_where_theory_says():
    """With q = u^2 + v^2, s settles at 1 + 2 q, and then q grows at the rate a + b q - 3 q^2.

    The speed along the cycle varies with q and s. The curve lies on an unresolved column of the scan."""
    s, q = "(x^2 + y^2)", "(u^2 + v^2)"
    radial, speed = f"(1 - {s} + 2*{q})", f"(1 + 3*{q} + {s})"
    gain, turn = f"(a + (b - 1)*{q} + ({s} - 1)/2 - 3*{q}^2)", f"(0.3 + {s}/2)"
    rates = {"x": f"{radial}*x - {speed}*y", "y": f"{radial}*y + {speed}*x"}
    rates |= {"u": f"{gain}*u - {turn}*v", "v": f"{gain}*v + {turn}*u"}
    start, axes = {"x": 1, "y": 0, "u": 0.1, "v": 0}, {"a": "-0.1:0.1:5", "b": "-1:1:6"}
    torus = only(curves_of("flow", start, rates, axes, 1, QUICK), "neimark-sacker")
    assert places(torus, "chenciner") == pytest.approx(np.zeros((1, 2)), abs=1e-3)
    plain = torus[abs(torus["b"]) > 0.1]
    assert (plain["criticality"] == np.where(plain["b"] > 0, "sub", "super")).all()


def twisted_band(height):
    """The unit circle at that height, on a Moebius band. At the distance p along the band's width, p grows
    at the rate a + b p^2 - 20 p^4, and the circle is run round faster. Across the band, the rate is -1."""
    r, z = "sqrt(x^2 + y^2)", f"(z - {height})"
    out = f"({r} - 1)"
    mirrored = f"({out}*x + {z}*y)/{r}", f"({out}*y - {z}*x)/{r}"
    square = f"(({out}^2 + {z}^2 + {out}*{mirrored[0]} + {z}*{mirrored[1]})/2)"
    gain, speed = f"(a + b*{square} - 20*{square}^2)", f"(1 + 2*{square})"
    radial = f"(({gain} - 1)*{out} + ({gain} + 1)*{mirrored[0]} - {speed}*{z})/2"
    rates = {"x": f"{radial}*x/{r} - {speed}*y", "y": f"{radial}*y/{r} + {speed}*x"}
    return rates | {"z": f"(({gain} - 1)*{z} + ({gain} + 1)*{mirrored[1]} + {speed}*{out})/2"}


def test_a_flip_of_a_flows_cycle_turns_subcritical_where_its_fold_begins():
    start, axes = {"x": 1.1, "y": 0, "z": 2}, {"a": "-0.02:0.02:5", "b": "-1:1:4"}
    table = curves_of("flow", start, twisted_band(2), axes, 2, QUICK)
    assert places(table, "generalised-flip") == pytest.approx(np.zeros((1, 2)), abs=1e-3)
    flip = only(table, "flip").query("special == ''")
    assert (flip["criticality"] == np.where(flip["b"] > 0, "sub", "super")).all()
    assert only(table, "fold", 2).eval("a + b**2/80").values == pytest.approx(0, abs=1e-6)


def test_a_state_turns_negative_where_a_parameter_does():
    """At the default a = 1, z could not. The cycle has z = b - s/2, and there the trace is -2 b."""
    rates = polar("b - z - s/2") | {"z": "a - z^2 + x^2 + y^2"}
    axes = {"a": "-0.2:0.3:8", "b": "-0.4:0.6:8"}
    table = curves_of("flow", {"x": 0.1, "y": 0, "z": 0.5}, rates, axes, 1, QUICK)
    assert places(table, "zero-hopf") == pytest.approx(np.zeros((2, 2)), abs=1e-6)
    assert not len(places(table, "bautin"))  # the cubic term has a pole there
    assert abs(only(table, "fold")["a"]).max() < 1e-8 and abs(only(table, "neimark-sacker")["b"]).max() < 1e-5
    assert only(table, "hopf")["b"].min() == pytest.approx(-0.4)
    assert set(only(table, "neimark-sacker")["criticality"]) == {""}  # at b = 0, (s, z) has a centre


def test_a_generalised_henon_map_has_a_torus_curve_of_twice_the_period_from_its_resonance():
    """The fixed point x has the determinant b - x/5 and the trace -9 x/5, and a = (1 + b) x + 4 x^2/5."""
    equations = {"x": "y", "y": "a - b*x - y^2 + x*y/5"}
    table = curves_of("map", {"x": 0.1, "y": 0.1}, equations, {"a": "-1:4:10", "b": "0:1.6:10"}, 2)
    ends = [[(2 + x / 5) * x + 0.8 * x**2, 1 + x / 5] for x in (-10 / 9, 10 / 9)]
    axes = ["a", "b"]
    assert only(table, "neimark-sacker")[axes].values[[0, -1]] == pytest.approx(np.array(ends), abs=1e-5)
    assert only(table, "neimark-sacker", 2)[axes].values[0] == pytest.approx(ends[1], abs=1e-5)


def test_a_curve_that_must_begin_at_a_special_point_is_missed_aloud(monkeypatch):
    monkeypatch.setattr("scan._analysis.curves.search._homoclinic_curves", lambda *_: ([], []))
    rates, axes = {"x": "y", "y": "a + b*x + x^2 + x*y"}, {"a": "-0.3:0.1:8", "b": "-1:0.5:8"}
    with pytest.warns(UserWarning, match="homoclinic curve that begins at the bogdanov-takens point"):
        curves_of("flow", {"x": -0.3, "y": 0}, rates, axes, 1, QUICK)


def test_a_torus_curve_does_not_step_over_two_resonances_that_are_close_together():
    """The determinant is 1 + a. The pair is real where the trace is below -2, which needs |b| < 0.004."""
    equations = {"x": "y", "y": "(b^2 - 2.000016)*y - (1 + a)*x + x^3"}
    table = curves_of("map", {"x": 0.01, "y": 0}, equations, {"a": "-0.3:0.2:6", "b": "-1:0.9:6"}, 1, QUICK)
    torus = table[table["type"] == "neimark-sacker"]
    assert places(torus, "resonance 1:2") == pytest.approx(np.array([[0, -0.004], [0, 0.004]]), abs=1e-6)
    assert abs(torus["b"]).min() > 0.0039


def test_a_pair_that_turns_real_on_a_branch_point_is_a_double_zero_root():
    """The equilibrium x = a has the trace b - a and the determinant a."""
    rates, axes = {"x": "y", "y": "x*(a - x) + (b - x)*y"}, {"a": "-0.2:0.3:5", "b": "-0.2:0.35:5"}
    table = curves_of("flow", {"x": 0.1, "y": 0}, rates, axes, 1, QUICK)
    assert set(table["special"]) == {"", "bogdanov-takens"}
    assert abs(places(table, "bogdanov-takens")).max() < 1e-4


def test_lorenz_84_with_a_fourth_state_has_each_curve_that_its_special_points_call_for():
    """Its Bogdanov-Takens and Bautin points are those of a saddle, and y passes through zero."""
    rates = {"x": "(a - x)/4 - y^2 - z^2 - 0.987*u^2", "y": "x*y - x*z - y + 0.25", "z": "x*y + x*z - z"}
    rates["u"] = "(0.987*x - 1.04)*u + b"
    start, axes = {"x": 1, "y": 0.1, "z": 0.1, "u": -0.3}, {"a": "1:3:12", "b": "0.00001:0.1:12"}
    table = curves_of("flow", start, rates, axes, 1, QUICK)
    folds = table[(table["type"] == "fold") & (table["orbit"] == "cycle") & (table["b"] > 0.001)]
    assert only(folds, "fold")[["a", "b"]].values[:1] == pytest.approx(places(table, "bautin"), abs=1e-3)
    assert only(table, "homoclinic")["special"].iloc[0] == "bogdanov-takens"


def test_a_torus_curve_that_must_end_at_a_resonance_is_missed_aloud(monkeypatch):
    """On the fold a = 0 the second multiplier is 1 + b."""
    monkeypatch.setattr(
        "scan._analysis.curves.search._is_genuine", lambda curve, _: curve.type.name == "FOLD"
    )
    push = "y + a + b*y + x^2 - x*y"
    equations, axes = {"x": f"x + {push}", "y": push}, {"a": "-0.1:0.05:6", "b": "-0.5:0.4:6"}
    with pytest.warns(UserWarning, match="neimark-sacker curve that begins at the resonance 1:1 point"):
        curves_of("map", {"x": -0.1, "y": 0}, equations, axes, 1, QUICK)


def test_a_delay_equation_of_one_state_has_a_double_zero_root():
    """On the fold a = 0, the characteristic function has the slope 1 - b at zero."""
    axes = {"a": "-0.2:0.05:8", "b": "0.5:1.5:8"}
    with pytest.warns(UserWarning, match="homoclinic curve"):
        table = curves_of("delay", {"x": -0.3}, {"x": "a+b*(x-x(t-1))+x^2"}, axes, 1, QUICK)
    assert set(table["special"]) == {"", "bogdanov-takens"}
    assert places(table, "bogdanov-takens") == pytest.approx(np.tile([0, 1], (2, 1)), abs=1e-5)


def test_a_flip_is_found_where_a_state_that_never_turns_negative_rests_at_zero():
    """On the centre manifold y = 2 x^2, so the cubic term is b + 1."""
    equations = {"x": "-(1+a)*x+b*x^3+x^5+0.5*x*y", "y": "0.5*y+x^2"}
    table = curves_of("map", {"x": 0.3, "y": 0}, equations, {"a": "-0.1:0.1:8", "b": "-2:0:8"}, 2, QUICK)
    assert abs(only(table, "flip")["a"]).max() < 1e-8
    assert places(table, "generalised-flip") == pytest.approx(np.array([[0, -1]]), abs=1e-4)
