"""Switches on a state: crossing them, sliding along them, and the tangent's jump."""

import numpy as np
import pytest
from label_tools import model, reasons, regimes
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import scan
from scan._codegen.lowering import lower

pytestmark = pytest.mark.filterwarnings("ignore:.*unresolved")
HARVEST = model(
    "flow",
    {"ET": 0.6, "q": 0.8},
    {"x": 0.2},
    {"x": "x*(1 - x) - catch"},
    let={"catch": "q*x if x > ET else 0"},
    outputs={"landed": "catch"},
)


@pytest.mark.parametrize("options", [{}, {"step": 0.05}, {"effort": "quick"}, {"precision": 32}])
def test_a_stock_rests_below_on_or_above_its_threshold(options):
    results = scan.run(
        HARVEST, {"ET": np.linspace(0.11, 1.21, 12), "q": np.linspace(0.05, 1.45, 8)}, **options
    )
    threshold, effort = np.meshgrid(results["ET"], results["q"], indexing="ij")
    stock = np.clip(threshold, 1 - effort, 1)
    assert set(regimes(results)) == {"equilibrium"}
    assert results["mean_x"].values == pytest.approx(stock, rel=1e-4)
    assert results["mean_landed"].values == pytest.approx(stock * (1 - stock), abs=1e-4)


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_a_cycle_that_slides_for_a_while_has_its_exact_period(backend):
    # An outward spiral meets y = 1, and slides along it until x = -a.
    rates = {"x": "a*x - y", "y": "-9 if y >= 1 else x + a*y"}
    growth = np.array([0.05, 0.1, 0.2])
    results = scan.run(model("flow", {"a": 0.1}, {"x": 0.5, "y": 0}, rates), {"a": growth}, backend=backend)

    def period(a):
        def place(t):
            return (-a + 1j) * np.exp((a + 1j) * t)

        flight = brentq(lambda t: place(t).imag - 1, 4, 2 * np.pi)
        return flight + np.log((1 + a * a) / (1 - a * place(flight).real)) / a

    assert regimes(results) == ["cycle"] * 3
    assert results["cycle_time"].values == pytest.approx([*map(period, growth)], rel=1e-4)
    assert results["max_y"].values == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"step": 0.05}, {"precision": 32}, {"backend": "numpy"}])
def test_a_quota_beyond_the_greatest_yield_empties_the_stock(options):
    quota = model(
        "flow", {"h": 0.1}, {"x": 0.9}, {"x": "x*(1 - x) - (h if x > 0 else 0)"}, populations={"stock": "x"}
    )
    results = scan.run(quota, {"h": [0.16, 0.26, 0.4, 3]}, **options)
    assert regimes(results) == ["equilibrium", *["extinction"] * 3] and set(reasons(results)) == {"none"}
    assert results["mean_x"].values == pytest.approx([0.8, 0, 0, 0], rel=1e-4)


def test_dry_friction_stops_a_spring():
    # Every half swing is shorter by twice the friction: 1, -0.7, 0.4, -0.1.
    results = scan.run(model("flow", {}, {"x": 1, "y": 0}, {"x": "y", "y": "-x - 0.15*sign(y)"}))
    assert (regimes(results), float(results["mean_x"])) == (["equilibrium"], pytest.approx(-0.1, rel=1e-3))


@pytest.mark.parametrize(("backend", "step"), [("native", None), ("native", 0.02), ("numpy", None)])
def test_the_tangent_jumps_at_a_crossing(backend, step):
    def year(x):
        t = 0
        while t < 1:
            side = np.sign(x)

            def zero(t, y):
                return y[0]

            zero.terminal, zero.direction = True, -side
            run = solve_ivp(
                lambda t, y, s=side: -y + 3 * np.sin(2 * np.pi * t) - s,
                (t, 1),
                [x],
                "DOP853",
                events=zero,
                rtol=1e-12,
                atol=1e-14,
                max_step=0.02,
            )
            t, x = run.t[-1], -side * 1e-300 if run.status else run.y[0, -1]
        return x

    fixed = brentq(lambda x: year(x) - x, -1, -0.1)
    multiplier = (year(fixed + 1e-5) - year(fixed - 1e-5)) / 2e-5
    forced = model("seasonal", {}, {"x": 0.3}, {"x": "-x + 3*sin(2*pi*t) - sign(x)"})
    results = scan.run(forced, backend=backend, step=step)
    assert np.log(multiplier) < -2  # without the jumps it would be -1
    assert (regimes(results), float(results["mean_x"])) == (["equilibrium"], pytest.approx(fixed, rel=1e-4))
    assert float(results["lyapunov"]) == pytest.approx(np.log(multiplier), rel=1e-3)


def test_a_floor_is_crossed_and_slid_along():
    rates = {"x": "a - floor(x)", "y": "x - y + (sqrt(x - 2) if x > 2 else 0)"}
    results = scan.run(model("flow", {"a": 1}, {"x": 4.5, "y": 0}, rates), {"a": [-1.5, 2.5, 5.5]})
    assert regimes(results) == ["equilibrium"] * 3
    assert results["mean_y"].values == pytest.approx([-1, 3 + 1, 6 + 2])
    assert results["lyapunov"].values == pytest.approx(-1, rel=1e-3)


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_sliding_on_two_switches_at_once_is_reported(backend):
    rates = {"x": "-sign(x - 1) + 0.3*sign(y - 2)", "y": "-sign(y - 2) + 0.2"}
    results = scan.run(model("flow", {}, {"x": 0.3, "y": 0.1}, rates), backend=backend)
    assert (regimes(results), reasons(results)) == (["unresolved"], ["no_sliding"])


def test_a_delay_equation_slides_too():
    # Held at c, the delayed term is c as well, and fishing takes what it would add.
    rates = {"x": "x*(1 - x(t - 0.5)) - (2*x if x > c else 0)"}
    results = scan.run(model("delay", {"c": 0.5}, {"x": 0.1}, rates), {"c": np.linspace(0.2, 0.9, 15)})
    assert regimes(results) == ["equilibrium"] * 15
    assert results["mean_x"].values == pytest.approx(results["c"].values, rel=1e-4)


def test_a_delayed_relay_has_its_exact_period():
    # Slopes of 1 up and b down, each kept for a delay past the switch.
    down = np.array([0.5, 1, 3])
    relay = model("delay", {"b": 1}, {"x": 0.3}, {"x": "1 if x(t - 1) < 0 else -b"})
    results = scan.run(relay, {"b": down})
    assert regimes(results) == ["cycle"] * 3
    assert results["cycle_time"].values == pytest.approx(2 + down + 1 / down, rel=2e-3)


@pytest.mark.parametrize(
    ("rate", "switches"),
    [
        ("asinh(x) - asin(x/9) + acos(x/9) - abs(x) + max(x, 0)", 0),
        ("-x if a > 1 else (1 if x == 2 else 0)", 0),
        ("(x > a) + (x <= a) + sign(a - x) + heaviside(x - a)", 1),
        ("(x > a) + (x > 2*a) + floor(x)", 3),
    ],
)
def test_only_true_switches_are_paid_for(rate, switches):
    program = lower(model("flow", {"a": 1}, {"x": 1}, {"x": rate})._system)
    assert (len(program.switching.counts) if program.switching else 0) == switches
