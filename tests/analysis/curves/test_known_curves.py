"""Small models whose curves, and their criticality, follow from theory."""

import numpy as np
import pytest
from small_models import curves_of, only, polar

import scan

pytestmark = pytest.mark.filterwarnings("ignore:.*unresolved")


def test_henons_cascade_is_found_in_bands_thinner_than_a_pixel():
    table = scan.curves(scan.run("henon", {"a": "0:1.5:8", "b": "-0.4:0.4:8"}))
    first, second = only(table, "flip"), only(table, "flip", 2)
    assert first["a"].values == pytest.approx(0.75 * (1 - first["b"].values) ** 2, abs=1e-9)
    assert second["a"].values == pytest.approx(
        (1 - second["b"].values) ** 2 + (1 + second["b"].values) ** 2 / 4, abs=1e-9
    )
    for period, onset in ((4, 1.3680989), (8, 1.3940462)):  # at b = 0, those of the quadratic map
        rows = table[(table["type"] == "flip") & (table["period"] == period)].sort_values("b")
        assert np.interp(0, rows["b"], rows["a"]) == pytest.approx(onset, abs=1e-4)
    assert set(first["criticality"]) == {"super"} and set(second["orbit"]) == {"cycle"}


def test_a_fold_of_cycles_leaves_a_bautin_point():
    table = curves_of("flow", {"x": 1.5, "y": 0}, polar("a + b*s - s^2"), {"a": "-1:1:8", "b": "-2:2:8"})
    hopf, fold = only(table, "hopf"), only(table, "fold")
    assert abs(hopf["a"]).max() < 1e-9 and set(fold["orbit"]) == {"cycle"} and set(fold["special"]) == {""}
    assert fold["a"].values == pytest.approx(-(fold["b"].values ** 2) / 4, abs=2e-5)
    assert fold["b"].min() < 0.01 and fold["b"].max() == pytest.approx(2)
    assert set(hopf[hopf["b"] < -1e-3]["criticality"]) == {"super"}
    assert set(hopf[hopf["b"] > 1e-3]["criticality"]) == {"sub"}
    assert hopf[hopf["special"] == "bautin"]["b"].tolist() == pytest.approx([0], abs=1e-5)


def test_a_closed_curve_comes_once_and_a_linear_centre_gets_no_criticality():
    axes = {"a": "-1.5:1.5:8", "b": "-1.5:1.5:8"}
    ring = only(curves_of("flow", {"x": 0.3, "y": 0}, polar("1 - a^2 - b^2"), axes), "hopf")
    assert np.hypot(ring["a"], ring["b"]).values == pytest.approx(1, abs=1e-9)
    assert abs(np.ptp(np.unwrap(np.arctan2(ring["b"], ring["a"])))) == pytest.approx(2 * np.pi, abs=1e-3)
    assert set(ring["criticality"]) == {""}


def test_a_subcritical_hopf_point_where_one_state_is_never_seen_to_move():
    table = curves_of("flow", {"x": 0.1, "y": 0}, polar("a + b*s"), {"a": "-1:1:8", "b": "0.5:2:8"})
    assert set(only(table, "hopf")["criticality"]) == {"sub"}


def test_a_generalised_flip():
    table = curves_of(
        "map", {"x": 0.05}, {"x": "-(1 + a)*x + b*x^3 + x^5"}, {"a": "-0.1:0.1:8", "b": "-0.5:0.5:8"}, 2
    )
    flip, fold = only(table, "flip"), only(table, "fold", 2)
    assert set(flip[flip["b"] > 1e-3]["criticality"]) == {"super"} and set(
        flip[flip["b"] < -1e-3]["criticality"]
    ) == {"sub"}
    assert flip[flip["special"] == "generalised-flip"]["b"].tolist() == pytest.approx([0], abs=1e-6)
    assert fold["a"].values == pytest.approx(-(fold["b"].values ** 2) / 4, abs=1e-8)


def test_a_chenciner_point():
    gain = "(1 + a + b*(x^2 + y^2) - (x^2 + y^2)^2)"
    turn = {"x": f"{gain}*(cos(1)*x - sin(1)*y)", "y": f"{gain}*(sin(1)*x + cos(1)*y)"}
    torus = only(
        curves_of("map", {"x": 0.05, "y": 0}, turn, {"a": "-0.1:0.1:6", "b": "-0.5:0.5:6"}), "neimark-sacker"
    )
    named = torus[torus["criticality"] != ""]
    assert (named["criticality"] == np.where(named["b"] < 0, "super", "sub")).all()
    assert abs(torus.drop(named.index)["b"]).max() < 0.02  # only beside the point may the sign be in doubt
    assert torus[torus["special"] == "chenciner"]["b"].tolist() == pytest.approx([0], abs=1e-6)


def test_a_branch_point_between_two_living_equilibria_changes_no_label():
    table = curves_of("flow", {"x": 3}, {"x": "x*(x/A - 1)*(1 - x/K)"}, {"A": "0.2:2:8", "K": "0.3:1.9:8"})
    line = only(table, "branch")
    assert line["A"].values == pytest.approx(line["K"].values, abs=1e-7)
    assert line["K"].iloc[[0, -1]].tolist() == pytest.approx([0.3, 1.9])
    assert table.attrs["boundary_pixels"] == 0


def test_an_epidemic_threshold_on_a_conserved_total():
    rates = {"S": "-b*S*I + 0.1*R", "I": "b*S*I - g*I", "R": "g*I - 0.1*R"}
    table = curves_of(
        "flow",
        {"S": 1.9, "I": 0.1, "R": 0},
        rates,
        {"b": "0.1:3:8:log", "g": "0.3:2:8"},
        populations={"I": "I"},
    )
    assert (only(table, "branch").eval("2*b/g")).values == pytest.approx(1, abs=1e-7)
    assert table["curve"].nunique() == 1 and table.attrs["explained"] == 1


def test_lorenzs_mirror_images_share_their_curves():
    ds = scan.run("lorenz", {"rho": "0.5:30:8", "sigma": "8:14:4"}, effort="quick", starts=3)
    table = scan.curves(ds)
    hopf = only(table, "hopf")
    assert only(table, "branch")["rho"].values == pytest.approx(1, abs=1e-7)
    assert hopf["rho"].values == pytest.approx(
        hopf.eval("sigma*(sigma + 8/3 + 3)/(sigma - 8/3 - 1)").values, abs=1e-6
    )
    assert set(hopf["criticality"]) == {"sub"}


def test_the_flip_branch_and_torus_curves_of_a_limit_cycle():
    """The unit circle has a period of 2 pi. Across it, (u, v) grows at the rate `a - b`."""
    axes, start = {"a": "-0.5:0.5:6", "b": "-0.2:0.2:4"}, {"x": 1, "y": 0, "u": 0.1, "v": 0.05}
    damping = "(a - b - u^2 - v^2)"
    across = {
        "neimark-sacker": {"u": f"{damping}*u - 0.29*v", "v": f"0.29*u + {damping}*v"},
        "branch": {"u": f"{damping}*u", "v": "-v"},
        # Half a twist a loop, with one direction weaker than the other.
        "flip": {
            "u": f"({damping} - 1)*u + x*u + y*v - v/2",
            "v": f"({damping} - 1)*v + y*u - x*v + u/2",
        },
    }
    for kind, rates in across.items():
        table = curves_of("flow", start, polar("1 - s") | rates, axes, 1, {"effort": "quick"})
        curve = only(table, kind)
        assert curve["a"].values == pytest.approx(curve["b"].values, abs=1e-5)
        assert set(curve["orbit"]) == {"cycle"} and len(curve) == len(table)
        assert set(curve["criticality"]) == {"" if kind == "branch" else "super"}


def test_the_tongues_of_a_circle_map():
    state = {"x": {"initial": 0.1, "wrap": 1}}
    table = curves_of(
        "map", state, {"x": "x + w - k/(2*pi)*sin(2*pi*x)"}, {"w": "0.02:0.45:32", "k": "0.2:1:8"}, 4
    )
    edge = only(table, "fold")
    assert edge["w"].values == pytest.approx(edge["k"].values / (2 * np.pi), abs=1e-9)
    spans = table[table["period"] > 1].groupby(["period", "curve"])["k"].agg(["min", "max"])
    assert spans.index.get_level_values("period").tolist() == [3, 3, 4, 4]
    assert spans.to_numpy().ravel().tolist() == pytest.approx([0.2, 1] * 4)


@pytest.mark.filterwarnings("ignore:in a delay equation")
@pytest.mark.parametrize(("cubic", "criticality"), [("-", "super"), ("+", "sub")])
def test_a_hopf_curve_along_a_delay(cubic, criticality):
    rates = {"x": f"-r*x(t - tau)*(1 {cubic} x(t - tau)^2/(1 + x(t - tau)^4))"}
    hopf = only(
        curves_of(
            "delay",
            {"x": 0.01},
            rates,
            {"r": "0.5:2:5", "tau": "0.5:2:5"},
            8,
            {"effort": "quick", "step": 0.05},
        ),
        "hopf",
    )
    assert hopf.eval("r*tau").values == pytest.approx(np.pi / 2, abs=1e-7)
    assert set(hopf["criticality"]) == {criticality}


def test_a_delay_that_depends_on_the_state_has_its_hopf_curve_but_no_criticality():
    model = scan.Model.from_dict(
        kind="delay",
        max_delay=3,
        parameters={"r": 1, "c": 1},
        state={"x": 1.01},
        rates={"x": "-r*tanh(x(t - min(max(0.5 + c*x/2, 0.2), 3)) - 1)"},
    )
    ds = scan.run(model, {"r": "0.8:2:8", "c": "0.5:1.5:8"}, effort="quick")
    with pytest.warns(UserWarning, match="criticality of Hopf points is not given"):
        hopf = only(scan.curves(ds), "hopf")
    assert hopf.eval("r*(0.5 + c/2)").values == pytest.approx(np.pi / 2, abs=1e-7)
    assert set(hopf["criticality"]) == {""}


def test_a_seasonal_model_with_a_delay_is_refused():
    model = scan.Model.from_dict(
        kind="seasonal",
        parameters={"a": 1, "tau": 0.5},
        state={"x": 0},
        rates={"x": "cos(2*pi*t) - a*x(t - tau)"},
    )
    ds = scan.run(model, {"a": "0.5:1:2", "tau": "0.3:0.6:2"}, effort="quick")
    with pytest.raises(scan.InputError, match="both seasons and delays"):
        scan.curves(ds)
    with pytest.raises(scan.InputError, match="both seasons and delays"):
        scan.orbit(model, {"a": "0.5:1:4"}, branches=True)


def test_a_kink_ends_a_curve_and_is_named():
    with pytest.warns(UserWarning, match="not smooth"):
        table = curves_of(
            "map", {"x": 0.3}, {"x": "min(x*exp(r - x), cap)"}, {"r": "1:3:8", "cap": "0.5:5:8"}, 1
        )
    flip = only(table, "flip")
    assert flip["r"].values == pytest.approx(2, abs=1e-6)
    assert [flip["cap"].min(), flip["cap"].max()] == pytest.approx([2, 5], abs=1e-3)
    assert len(table.attrs["abandoned"]) == 1 and "cap = 2" in table.attrs["abandoned"][0]
