"""Degenerate places: nothing false is reported there, and nothing is lost."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from small_models import MODELS, curves_of, curves_of_file, only, places, polar

import scan

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*unresolved", "ignore:.*not smooth")
QUICK = {"effort": "quick"}


def test_a_centre_has_no_hopf_curve():
    """Its roots are imaginary everywhere, whether or not the parameters are in the rates."""
    assert curves_of_file("pest", {"p": "0.1:0.9:12", "tau": "0.05:2.5:12"}, 4).empty
    cull = [{"when": "x >= 0.8*b", "set": {"x": "x/2", "y": "y + a"}}]
    rates, axes = {"x": "x*(1 - y)", "y": "b*y*(x/b - 1)"}, {"a": "0.05:2.5:12", "b": "0.8:1.2:6"}
    assert curves_of("flow", {"x": 0.3, "y": 0.3}, rates, axes, 4, QUICK, events=cull).empty


def test_a_food_chains_hopf_curve_ends_on_the_top_predators_threshold():
    table = curves_of_file("chain", {"d1": "0.65:0.9:8", "d2": "0.014:0.02:8"})
    assert set(table["special"]) == {"", "hopf-branch"}
    assert places(table, "hopf-branch") == pytest.approx(np.tile([5 / 6, 2 / 115], (3, 1)), rel=1e-5)
    with_all = table[(table["type"] == "hopf") & (table["d1"] < 0.8333)]
    assert set(with_all["criticality"]) == {"sub"}
    threshold = only(table, "branch", orbit="equilibrium").query("special == ''")
    assert (threshold["stable"] == (threshold["d1"] > 5 / 6)).all()


def test_the_cubic_term_jumps_where_a_population_vanishes_and_makes_no_bautin_point():
    """With z = b - s, the radius grows at the rate a - 2 b + s. Without z, it grows at a - s."""
    rates = polar("a - s - 2*z") | {"z": "z*(b - z - x^2 - y^2)"}
    table = curves_of("flow", {"x": 0.1, "y": 0, "z": 1}, rates, {"a": "-1:1:8", "b": "-0.5:0.4:8"}, 1, QUICK)
    assert set(table["special"]) == {"", "hopf-branch"} and abs(places(table, "hopf-branch")).max() < 1e-5
    hopf = table[(table["type"] == "hopf") & (table["special"] == "")]
    assert (hopf["criticality"] == np.where(hopf["a"] > 1e-9, "sub", "super")).all()
    assert only(table, "branch", orbit="cycle").eval("a - b").values == pytest.approx(0, abs=1e-5)


def test_three_like_genes_break_their_symmetry_at_a_double_root():
    table = curves_of_file("triad", {"al": "1:5:8", "n": "2.2:6:8"})
    line = only(table, "branch")
    assert line["al"].values == pytest.approx(line.eval("n*(n - 2)**(-1 - 1/n)").values, abs=1e-7)
    assert [line["n"].max(), line["al"].max()] == pytest.approx([6, 5]) and line["stable"].all()


def test_four_like_competitors_break_their_symmetry_at_a_triple_root():
    rates = {x: f"m + {x}*(1 - {x} - c*(u + v + w + z - {x}))" for x in "uvwz"}
    start, axes = {"u": 0.2, "v": 0.21, "w": 0.19, "z": 0.205}, {"c": "1.5:3:8", "m": "0.005:0.06:8"}
    line = only(curves_of("flow", start, rates, axes, 1, QUICK), "branch")
    assert line["m"].values == pytest.approx(line.eval("(c - 1)/(4*(1 + c)**2)").values, abs=1e-8)
    assert line["c"].iloc[[0, -1]].tolist() == pytest.approx([1.5, 3]) and set(line["special"]) == {""}


def test_a_multiplier_that_is_double_all_along_makes_no_resonance():
    table = curves_of_file("logistic3", {"r": "2:3.2:12", "c": "0.02:0.25:12"})
    flip = only(table, "flip")
    assert flip["r"].values == pytest.approx(3 - 3 * flip["c"].values, abs=1e-8)
    assert set(flip["special"]) == {""} and flip["stable"].all()


def test_three_like_oscillators_share_one_hopf_curve():
    """The two modes that are out of step grow at the rate a + 3 c."""
    rates = {}
    for k in "123":
        gain = f"(a - x{k}^2 - y{k}^2)"
        rates[f"x{k}"] = f"{gain}*x{k} - y{k} + c*(3*x{k} - x1 - x2 - x3)"
        rates[f"y{k}"] = f"{gain}*y{k} + x{k} + c*(3*y{k} - y1 - y2 - y3)"
    start = {name: 0.01 * k for k, name in enumerate(rates)}
    hopf = only(curves_of("flow", start, rates, {"a": "-1:-0.2:5", "c": "0.1:0.2:4"}, 1, QUICK), "hopf")
    assert hopf.eval("a + 3*c").values == pytest.approx(0, abs=1e-8) and np.ptp(hopf["c"]) == pytest.approx(
        0.1
    )
    assert set(hopf["special"]) == {""} and hopf["stable"].all()


def test_fitzhugh_nagumos_fold_of_cycles_goes_on_through_the_canards():
    """AUTO-07p has the fold at I = 0.324179, where b = 0.8."""
    table = curves_of_file("fhn", {"I": "0:0.4:5", "b": "0.4:0.8:5"})
    fold = only(table, "fold")[["I", "b"]].to_numpy()
    assert fold[0] == pytest.approx([0.11891, 0.51042], abs=1e-3)
    assert fold[-1] == pytest.approx([0.324179, 0.8], abs=1e-6)
    ds = scan.orbit(MODELS / "fhn.toml", {"I": "0.2:0.5:6"}, branches=True, samples=2)
    assert ds["branch_at"].values[ds["branch_type"] == "fold"] == pytest.approx([0.324179], abs=1e-6)


def test_morris_and_lecars_fold_of_cycles_has_no_bautin_point_in_view():
    rates = {
        "v": "(I - 2*(v + 60) - 8*n*(v + 84) - 2.2*(1 + tanh((v + 1.2)/18))*(v - 120))/20",
        "n": "phi*((1 + tanh((v - 2)/30))/2 - n)*cosh((v - 2)/60)",
    }
    table = curves_of("flow", {"v": -27, "n": 0.12}, rates, {"I": "80:100:4", "phi": "0.03:0.04:3"}, 1, QUICK)
    fold = only(table, "fold").sort_values("phi")
    assert fold["phi"].iloc[[0, -1]].tolist() == pytest.approx([0.03, 0.04])

    def keeps_firing(current):
        def field(_, state):
            v, n = state
            calcium = 2.2 * (1 + np.tanh((v + 1.2) / 18)) * (v - 120)
            opening = ((1 + np.tanh((v - 2) / 30)) / 2 - n) * np.cosh((v - 2) / 60)
            return (current - 2 * (v + 60) - 8 * n * (v + 84) - calcium) / 20, 0.04 * opening

        run = solve_ivp(field, (0, 2000), [0, 0], "LSODA", rtol=1e-9, atol=1e-11)
        return run.y[0, run.t > 1700].max() > 0

    assert [keeps_firing(fold["I"].iloc[-1] + shift) for shift in (-0.002, 0.002)] == [False, True]


def test_a_backward_bifurcation_begins_at_a_named_point():
    table = curves_of_file("backward", {"beta": "1:15:8", "phi": "0:1:8"})
    phi = np.roots(np.polysub(np.polymul([0.1, 0.15], [0.1, 0.15]), [3.1 * 0.1 * 0.9, 0])).min()
    beta = 3.1 * (0.15 + phi) / (0.15 + 0.1 * phi)
    assert places(table, "fold-branch") == pytest.approx(np.array([[beta, phi]]), rel=1e-5)


@pytest.mark.parametrize(
    ("kind", "equation"), [("map", "x*exp((a + b*x - x^2)/4)"), ("flow", "x*(a + b*x^2 - x^4)")]
)
def test_an_allee_effect_and_a_pitchfork_turn_backward(kind, equation):
    table = curves_of(kind, {"x": 1.5}, {"x": equation}, {"a": "-0.5:0.4:8", "b": "-1:1:8"}, 1, QUICK)
    fold = only(table, "fold")
    assert fold["a"].values == pytest.approx(-(fold["b"].values ** 2) / 4, abs=1e-7)
    assert places(table, "fold-branch") == pytest.approx(np.zeros((1, 2)), abs=1e-4)


def test_a_straight_fold_of_cycles_has_no_cusp():
    table = curves_of_file("zh", {"p": "-0.2:1:12", "q": "-0.6:0.4:12"})
    fold = only(table, "fold", orbit="cycle")
    assert fold["q"].values == pytest.approx(-0.25, abs=1e-5) and set(fold["special"]) == {""}
    assert places(table, "zero-hopf") == pytest.approx(np.zeros((2, 2)), abs=1e-6)
    equation = {"x": "-x*(1 + a - (x^2 - b)^2)"}
    fold = only(curves_of("map", {"x": 0.3}, equation, {"a": "-0.05:0.1:8", "b": "-0.2:0.3:8"}, 2), "fold", 2)
    assert abs(fold["a"]).max() < 1e-7 and set(fold["special"]) == {""} and fold["b"].min() < 0.01


def test_the_forced_van_der_pol_oscillator_unlocks_supercritically():
    """By SciPy, the variance of its yearly samples grows from zero in proportion to the distance."""
    torus = only(curves_of_file("vdp", {"om": "1.2:1.5:6", "F": "1:1.5:6"}), "neimark-sacker")
    assert set(torus[torus["special"] == ""]["criticality"]) == {"super"}


def test_a_strong_quintic_term_does_not_hide_the_cubic_one():
    axes = {"a": "-0.5:0.5:4", "b": "20:30:3"}
    table = curves_of("seasonal", {"x": 1, "y": 0}, polar("a - b*s - 3000*b*s^2"), axes, 1, QUICK)
    assert set(only(table, "neimark-sacker")["criticality"]) == {"super"}


def test_a_hopf_curve_of_centres_has_no_criticality():
    """At a = 0 this is Lotka and Volterra's model, whose cycles are all neutral."""
    rates = {"x": "x*(1 - y + a*(1 - x))", "y": "b*y*(x - 1)"}
    table = curves_of("flow", {"x": 1.2, "y": 1}, rates, {"a": "-0.2:0.5:6", "b": "0.8:1.2:5"}, 1, QUICK)
    assert abs(only(table, "hopf")["a"]).max() < 1e-8
    assert set(table["criticality"]) == set(table["special"]) == {""}


def test_a_ring_of_four_cells_has_a_turing_curve_for_each_mode():
    """The Brusselator's modes have k^2 = 2, twice, and 4."""
    rates = {}
    for k in range(4):
        u, v = (f"({x}{(k - 1) % 4} + {x}{(k + 1) % 4} - 2*{x}{k})" for x in "uv")
        rates[f"u{k}"] = f"2 - (b + 1)*u{k} + u{k}^2*v{k} + a*{u}"
        rates[f"v{k}"] = f"b*u{k} - u{k}^2*v{k} + 10*a*{v}"
    start = {name: (2 if name[0] == "u" else 1.5) + k**2 / 800 for k, name in enumerate(rates)}
    table = curves_of("flow", start, rates, {"a": "0.15:0.5:6", "b": "2:3.6:8"}, 1, QUICK)
    whole = [rows for _, rows in table.groupby("curve") if np.ptp(rows["a"]) > 0.349]
    for rows, square in zip(whole, (4, 2), strict=True):
        assert rows.eval(f"b - (1 + {square}*a)*(1 + 0.4/({square}*a))").values == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("longest_run", [None, 300])
def test_a_bifurcation_on_a_column_of_the_scan_or_among_unresolved_points_is_found(longest_run):
    equations, axes = {"x": "-(1 + a)*x + b*x^3"}, {"a": "-0.1:0.1:33", "b": "1:2:3"}
    table = curves_of("map", {"x": 0.1}, equations, axes, 1, {"max_time": longest_run})
    assert abs(only(table, "flip")["a"]).max() < 1e-8


def test_a_flat_cycle_has_its_fold_right_up_to_the_bautin_point():
    """Against their sizes, x moves a thousand times less than y does."""
    rates = {name: rate.replace("x", "(x - 30)") for name, rate in polar("a + b*s - s^2").items()}
    table = curves_of("flow", {"x": 31, "y": 0.3}, rates, {"a": "-0.1:0.05:5", "b": "-0.3:0.5:5"}, 1, QUICK)
    fold = only(table, "fold")
    assert fold.eval("a + b**2/4").values == pytest.approx(0, abs=1e-6) and set(fold["special"]) == {""}
    assert fold["b"].iloc[[0, -1]].tolist() == pytest.approx([0.5, 0], abs=1e-3)


def test_a_population_that_affects_no_other_gets_a_curve_with_it_and_one_without():
    """The delayed logistic map loses stability at a = 2. Its equilibrium, 1/2, lets z in above that b."""
    equations = {"x": "a*x*(1 - y)", "y": "x", "z": "z*exp(b - y - z)"}
    axes = {"a": "1.5:2.2:6", "b": "0.2:0.8:6"}
    table = curves_of("map", {"x": 0.5, "y": 0.4, "z": 0.1}, equations, axes, 1, QUICK)
    tori = table[(table["type"] == "neimark-sacker") & table["stable"]]
    assert tori["a"].values == pytest.approx(2, abs=1e-8)
    spans = tori.groupby("curve")["b"].agg(["min", "max"]).to_numpy()
    assert spans == pytest.approx(np.array([[0.2, 0.5], [0.5, 0.8]]), abs=1e-5)


def test_an_equilibrium_is_followed_to_its_fold_where_the_scan_no_longer_reaches_it():
    """A rare infection dies out below a = 3. A common one lasts while (1 + b x)(a - 1 - a x) can reach 2."""
    rates = {"x": "a*x*(1 - x) - x - 2*x/(1 + b*x)"}
    fold = only(curves_of("flow", {"x": 1e-4}, rates, {"a": "1:5:16", "b": "6:12:4"}, 1, QUICK), "fold")
    assert fold.eval("(a + b*(a - 1))**2/(4*a*b)").values == pytest.approx(2, abs=1e-7)
    assert np.ptp(fold["b"]) == pytest.approx(6) and fold["stable"].all()
