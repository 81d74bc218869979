import numpy as np
import pytest
from label_tools import model, reasons, regimes
from scipy.special import lambertw

import scan

pytestmark = pytest.mark.filterwarnings("ignore:.*unresolved")


def test_linear_decay_needs_no_step():
    results = scan.run(model("flow", {"a": 0.9}, {"x": 1}, {"x": "-a*x"}), {"a": [0.9, 0, -0.5]})
    assert regimes(results) == ["equilibrium", "equilibrium", "divergent"]
    assert results["lyapunov"].values[:2] == pytest.approx([-0.9, 0], abs=1e-4)


def test_loops_count_doublings():
    results = scan.run("rossler", {"c": [2.5, 3.5, 4, 4.15, 5.3]}, params={"a": 0.2, "b": 0.2})
    assert results["period"].values.tolist() == [1, 2, 4, 8, 3]


def test_two_oscillators_make_a_torus_unless_their_ratio_is_rational():
    def oscillator(x, y, speed):
        return {x: f"{x}*(1 - {x}^2 - {y}^2) - {speed}*{y}", y: f"{y}*(1 - {x}^2 - {y}^2) + {speed}*{x}"}

    start = {"x": 0.5, "y": 0, "u": 0.1, "v": 0.3}
    pair = model("flow", {"w": 1}, start, oscillator("x", "y", 1) | oscillator("u", "v", "w"))
    results = scan.run(pair, {"w": [2**0.5, 1.5]}, step=0.03)
    assert regimes(results) == ["quasiperiodic", "cycle"]
    assert results["cycle_time"].values == pytest.approx([2 * np.pi, 4 * np.pi], rel=1e-4)


def test_a_slow_crawl_is_not_an_equilibrium():
    # Past a saddle at 0, or through the ghost of a fold there, to the equilibrium near 1.
    crawl = model("flow", {"a": 0, "e": 0}, {"x": 0}, {"x": "(e + a*x + x^2)*(1 - x)"})
    results = scan.run(crawl, points={"a": [0.01, 0], "e": [0, 1e-7], "x": [1e-60, -0.1]}, step=0.1)
    assert regimes(results) == ["equilibrium"] * 2
    assert results["mean_x"].values == pytest.approx(1)


def test_a_heteroclinic_cycle_is_no_extinction():
    rates = {a: f"{a}*(1 - {a} - 0.8*{b} - 1.3*{c})" for a, b, c in ("xyz", "yzx", "zxy")}
    cyclic = model("flow", {}, {"x": 0.3, "y": 0.2, "z": 0.1}, rates, populations={a: a for a in "xyz"})
    assert regimes(scan.run(cyclic, step=0.2)) == ["unresolved"]


def test_a_linear_delay_equation_has_lamberts_exponent():
    tau = np.array([0.01, 0.2, 0.777, 1.5])  # the first is shorter than the step
    results = scan.run(model("delay", {"tau": 1}, {"x": 1}, {"x": "-x(t - tau)"}), {"tau": tau}, step=0.03)
    root = lambertw(-tau) / tau
    assert results["lyapunov"].values == pytest.approx(root.real, rel=0.01)
    assert results["cycle_time"].values[2:] == pytest.approx(2 * np.pi / root.imag[2:], rel=0.005)


def test_a_blow_up_that_a_shorter_step_cures_is_not_divergence():
    results = scan.run("schouten-logistic-ode", step=1 / 4)  # the resource renews at a rate of 40
    assert (regimes(results), reasons(results)) == (["unresolved"], ["step_too_long"])


def test_a_planar_flow_is_never_called_chaotic():
    axes = {"alpha": np.linspace(0.01, 0.03, 4), "mu": np.linspace(0.004, 0.011, 4)}
    results = scan.run("vancoller-bazykin-predator", axes, step=0.05, max_time=50_000)
    assert set(regimes(results)) == {"equilibrium", "cycle", "divergent"}


@pytest.mark.parametrize("kind", ["flow", "delay", "seasonal"])
def test_the_false_attractors_of_a_long_step_are_not_reported(kind):
    # With a step of 1, RK4 has a false fixed point from r = 2.785 on, then false cycles and chaos.
    ceiling = "1 + 0.001*x(t - 3)" if kind == "delay" else "1"
    growth = model(kind, {"r": 1}, {"x": 0.3}, {"x": f"r*x*({ceiling} - x)"})
    results = scan.run(growth, {"r": [1, 3.2, 3.45, 3.6]}, step=1, max_time=2048, backend="numpy")
    assert regimes(results) == ["equilibrium"] + ["unresolved"] * 3
    assert reasons(results)[1:] == ["step_too_long"] * 3


def test_a_cycle_of_few_steps_has_one_loop():
    # Nine steps a turn, so the error in placing a crossing nearly repeats after many loops.
    results = scan.run("gourley-liu-migration", params={"D": 0.148495, "r": 19.6304, "nodes": 8}, step=5)
    assert (regimes(results), int(results["period"])) == (["cycle"], 1)


def test_a_double_eigenvalue_is_no_focus():
    rates = {"x": "x*(1 - x - 2*y)", "y": "y*(1 - y - 1.5*x)"}  # at (0, 1), both eigenvalues are -1
    found = scan.trajectory(model("flow", {}, {"x": 0.1, "y": 0.12}, rates))
    assert float(found["lyapunov"]) == pytest.approx(-1, rel=1e-3)
    assert np.isnan(found["cycle_time"])
