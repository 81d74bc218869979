"""Delay equations with a history, seasons, events, or delays that vary."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.special import lambertw

import scan
from scan import Regime
from scan._classify.outcomes import Reason
from scan._codegen.lowering import lower
from scan._integrate.backends import open_backend
from scan._integrate.inputs import prepare
from scan._integrate.kernels import ModelKernels, Stepping
from scan._model.binding import Binding

model = scan.Model.from_dict

FORCED = model(
    kind="seasonal",
    year=2,
    parameters={"a": 0.8, "tau": 0.73},
    state={"x": 0},
    rates={"x": "cos(pi*t) - a*x(t - tau)"},
    outputs={
        "top": {"value": "x", "highest": True},
        "earlier": {"value": "x(t - tau)", "at": 1},
    },
)
# The past is `level` from -1 to `until`, and zero after that.
INOCULATED = model(
    kind="delay",
    parameters={"tau": 0.73, "level": 0, "until": -0.31},
    state={"x": {"initial": 1, "history": "level if t < until else 0"}},
    rates={"x": "-x(t - tau)"},
)
RESTOCKED = model(
    kind="delay",
    max_delay=2,
    parameters={"tau": 0.6, "c": 0.0},
    state={"x": {"initial": 1.2, "history": "0.4"}},
    rates={"x": "-0.2*x - 0.5*x(t - tau - c*x)"},
    events=[{"when": "x <= 0.5", "set": {"x": "x + 1 + 0.1*x(t - 0.25)"}}],
)
HARVESTED = model(
    kind="seasonal",
    max_delay=2,
    parameters={"c": 0.1},
    state={"x": {"initial": 1.2, "history": "0.4"}},
    let={"rate": "interp(t, [0, 0.3, 0.55, 1], [1, 3, 2, 1])"},
    rates={"x": "rate*x*(1 - x(t - 0.45 - c*x - 0.1*sin(2*pi*t)))"},
    events=[
        {"at": 0.7, "set": {"x": "0.5*x + 0.1*x(t - 0.2)"}},
        {"when": "x >= 1.1 + 0.1*t", "set": {"x": "0.8*x"}},
    ],
)


def started(of, step, backend="native", precision=64, **values):
    columns = dict(zip(values, np.broadcast_arrays(*map(np.atleast_1d, values.values())), strict=True))
    binding = Binding(of, [*columns])
    program = lower(binding.system)
    inputs = prepare(program, binding.points(columns, max(map(len, columns.values()), default=1)))
    kernels = ModelKernels(program, open_backend(backend), precision, Stepping(step))
    return kernels, kernels.start(
        inputs.parameters, inputs.state, inputs.span, np.ones_like(inputs.state[:1])
    )


def state_after(of, ticks, step, **options):
    kernels, batch = started(of, step, **options)
    return kernels.trace(batch, 1, ticks)[0, 0]


def fundamental(t, tau):
    """The solution of x' = -x(t - tau) that jumps from 0 to 1 at time 0."""
    return sum((tau * k - t) ** k / math.factorial(k) for k in range(int(t / tau) + 1)) if t >= 0 else 0


def method_of_steps(rate, start, history, end, pieces, events):
    """SciPy's solution over intervals that are shorter than every delay. An event is (function, jump)."""
    solved, time, x = [], 0.0, start

    def past(when):
        return next((s(when)[0] for begin, s in reversed(solved) if begin <= when), history)

    for stop in np.linspace(0, end, pieces + 1)[1:]:
        while time < stop:
            for function, _ in events:
                function.terminal, function.direction = True, 1
            found = solve_ivp(
                lambda t, y: [rate(t, y[0], past)],
                (time, stop),
                [x],
                "DOP853",
                dense_output=True,
                events=[function for function, _ in events],
                rtol=1e-12,
                atol=1e-13,
            )
            solved.append((time, found.sol))
            time, x = found.t[-1], found.y[0, -1]
            for times, (_, jump) in zip(found.t_events, events, strict=True):
                if len(times):
                    x, time = jump(time, x, past), time + 1e-13
    return x


def test_a_forced_linear_equation_has_its_orbit_and_its_exponents():
    a, tau = np.array([0.8, 0.8, 0.3, 0.5]), np.array([0.73, 0, 0.01, 2.5])
    ds = scan.run(FORCED, points={"a": a, "tau": tau}, exponents=2)
    amplitude = 1 / (1j * np.pi + a * np.exp(-1j * np.pi * tau))
    assert (ds.regime == Regime.EQUILIBRIUM).all() and (ds.period == 1).all()
    np.testing.assert_allclose(ds.mean_x, amplitude.real, atol=1e-6)
    np.testing.assert_allclose(ds.mean_top, abs(amplitude), atol=1e-6)
    np.testing.assert_allclose(ds.mean_earlier, (amplitude * np.exp(1j * np.pi * (1 - tau))).real, atol=1e-6)
    roots = np.where(tau > 0, lambertw(-a * tau).real / np.where(tau > 0, tau, 1), -a)
    np.testing.assert_allclose(ds.lyapunov, 2 * roots, rtol=1e-3)
    # The leading roots are a complex pair at the first and the last point.
    np.testing.assert_allclose(ds.spectrum[[0, 3], 1], 2 * roots[[0, 3]], rtol=2e-3)


@pytest.mark.parametrize("level", [0, 2])
def test_the_jumps_of_a_history_cost_no_order_of_accuracy(level):
    tau, until, end = 0.73, -0.31, 6
    kinks = [end - tau * k for k in range(9)]
    pulse = quad(lambda s: fundamental(end - s, tau), 0, tau + until, points=kinks, epsabs=1e-14)[0]
    exact = fundamental(end, tau) - level * pulse
    errors = [abs(state_after(INOCULATED, end * n, 1 / n, level=level)[0] - exact) for n in (4, 32)]
    assert errors[0] < 1e-4 and errors[0] > errors[-1] * 8**3.7


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_a_spiral_of_one_state_that_dies_slowly_is_no_cycle(backend):
    hutchinson = model(
        kind="delay",
        parameters={"r": 1},
        state={"N": {"initial": 0.5, "history": 0}},
        rates={"N": "r*N*(1 - N(t - 1))"},
    )
    r = np.array([1.52, 2] if backend == "numpy" else [1.52, 1.54, 1.565, 1.58, 2, 4])
    ds = scan.run(hutchinson, {"r": r}, backend=backend, step=0.125 if backend == "numpy" else None)
    assert ds.regime.values.tolist() == np.where(r < np.pi / 2, Regime.EQUILIBRIUM, Regime.CYCLE).tolist()
    np.testing.assert_allclose(ds.lyapunov, np.minimum(lambertw(-r).real, 0), atol=1e-6)


@pytest.mark.parametrize("start", [0.5, {"initial": 0.5, "history": 0}], ids=["plain", "tracked"])
def test_a_slow_spiral_into_zero_is_no_cycle(start):
    feedback = model(kind="delay", parameters={"r": 1}, state={"x": start}, rates={"x": "-r*tanh(x(t - 1))"})
    r = np.array([1.555, 1.562, 1.568, 1.572, 1.58])
    regimes = scan.run(feedback, {"r": r}).regime.values
    assert regimes.tolist() == np.where(r < np.pi / 2, Regime.EQUILIBRIUM, Regime.CYCLE).tolist()


def test_a_history_may_be_a_function_of_time_and_of_the_start():
    # With this history the solution is the same wave for ever.
    wave = model(
        kind="delay",
        state={"x": {"initial": 2, "history": "x*cos(t)"}},
        rates={"x": "-x(t - pi/2)"},
    )
    np.testing.assert_allclose(
        state_after(wave, 200, 0.05, x=[1, 3]), np.cos(10) * np.array([1, 3]), atol=1e-6
    )


def test_a_history_may_be_a_table():
    times, values = [-1, -0.77, -0.52, -0.13, 0], [3, 0, 2, 2, 1]
    fed = model(
        kind="delay",
        state={"x": {"initial": 0, "history": f"interp(t, {times}, {values})"}},
        rates={"x": "x(t - 1)"},
    )
    assert state_after(fed, 4, 0.25)[0] == pytest.approx(np.trapezoid(values, times), rel=1e-9)


@pytest.mark.parametrize("c", [0, 0.3])
def test_events_and_a_delay_that_depends_on_the_state(c):
    exact = method_of_steps(
        lambda t, x, past: -0.2 * x - 0.5 * past(t - 0.6 - c * x),
        1.2,
        0.4,
        8,
        64,
        [(lambda t, y: 0.5 - y[0], lambda t, x, past: x + 1 + 0.1 * past(t - 0.25))],
    )
    errors = [abs(state_after(RESTOCKED, 8 * n, 1 / n, c=c)[0] - exact) for n in (4, 32)]
    assert errors[1] < 1e-7 and errors[0] > errors[1] * 8**3.3


def test_seasons_with_both_kinds_of_event_and_a_delay_that_varies():
    def rate(t, x, past):
        delay = 0.45 + 0.1 * x + 0.1 * np.sin(2 * np.pi * t)
        return np.interp(t % 1, [0, 0.3, 0.55, 1], [1, 3, 2, 1]) * x * (1 - past(t - delay))

    harvests = [
        (lambda t, y, at=at: t - at, lambda t, x, past: 0.5 * x + 0.1 * past(t - 0.2))
        for at in (0.7, 1.7, 2.7)
    ]
    culls = [(lambda t, y: y[0] - 1.1 - 0.1 * (t % 1), lambda t, x, past: 0.8 * x)]
    exact = method_of_steps(rate, 0.9, 0.4, 3, 29, harvests + culls)
    assert state_after(HARVESTED, 3, 1 / 128, x=0.9)[0] == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize(("of", "ticks", "start"), [(RESTOCKED, 256, 1.2), (HARVESTED, 2, 0.9)])
def test_the_tangent_is_the_derivative(of, ticks, start, backend):
    nudge = 1e-6
    kernels, batch = started(of, 1 / 32, backend, x=start + np.array([0, -nudge, nudge]), c=0.2)
    _, measured = kernels.measure(batch, kernels.device.upload(np.ones((1, 3))), ticks)
    end = batch.runs.download()
    tangent = end.tangent[0, 0] * np.exp(kernels.device.download(measured["growth.parts"])[:, 0].sum())
    assert tangent == pytest.approx((end.state[0, 2] - end.state[0, 1]) / (2 * nudge), rel=2e-4)


@pytest.mark.parametrize(("of", "ticks"), [(RESTOCKED, 256), (HARVESTED, 8)])
def test_a_point_does_not_depend_on_its_neighbours(of, ticks):
    c = np.linspace(0, 0.4, 11)
    together = state_after(of, ticks, 1 / 8, c=c, x=0.9)
    assert together.tolist() == [state_after(of, ticks, 1 / 8, c=each, x=0.9)[0] for each in c]


def test_a_cycle_that_is_made_of_jumps():
    sawtooth = model(
        kind="delay",
        parameters={"tau": 0.3},
        state={"x": 1.5},
        rates={"x": "-1 - 0.5*x(t - tau)"},
        events=[{"when": "x <= 0.5", "set": {"x": "1.5"}}],
    )
    ds = scan.run(sawtooth, {"tau": [0, 0.3]})
    assert ds.regime.values.tolist() == [Regime.CYCLE] * 2 and ds.period.values.tolist() == [1, 1]
    np.testing.assert_allclose([ds.min_x, ds.max_x], [[0.5] * 2, [1.5] * 2], atol=1e-8)
    assert float(ds.cycle_time[0]) == pytest.approx(2 * math.log(3.5 / 2.5), rel=1e-6)


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_the_mean_of_jumps_that_keep_time_with_the_steps(backend):
    # The state falls from 3 to 1 in every eighth step.
    sawtooth = model(
        kind="delay",
        state={"x": 2.9, "y": 0},
        rates={"x": "-2", "y": "x(t - 0.3) - y"},
        events=[{"when": "x <= 1", "set": {"x": "3"}}],
        outputs={"square": "x^2"},
    )
    ds = scan.run(sawtooth, step=0.125, backend=backend)
    assert int(ds.regime) == Regime.CYCLE
    np.testing.assert_allclose([ds.mean_x, ds.mean_square, ds.mean_y], [2, 13 / 3, 2], rtol=1e-4)


@pytest.mark.parametrize(("backend", "options"), [("native", {}), ("numpy", {"step": 0.125, "max_time": 32})])
def test_an_orbit_diagram_has_the_top_of_each_jump(backend, options):
    # x is highest just after its jump, and y just before.
    sawtooth = model(
        kind="delay",
        parameters={"top": 3},
        state={"x": 2.9, "y": 0},
        rates={"x": "-2 - 0.1*y(t - 0.3)", "y": "2 + 0.1*y(t - 0.3)"},
        events=[{"when": "x <= 1", "set": {"x": "top", "y": "0"}}],
    )
    ds = scan.orbit(sawtooth, {"top": [3, 4]}, samples=1, backend=backend, **options)
    np.testing.assert_allclose([ds.x[:, 0], ds.y[:, 0]], [[3, 4], [2, 3]], rtol=1e-6)


def test_an_argument_that_is_piecewise_constant_gives_a_map():
    # Over a year, x' = x*(r - x(0)) is Ricker's map.
    ricker = model(
        kind="seasonal",
        max_delay=1,
        parameters={"r": 1},
        state={"x": 0.3},
        rates={"x": "x*(r - x(floor(t)))"},
    )
    ds = scan.run(ricker, {"r": [1.5, 2.3, 2.6]})
    assert ds.period.values.tolist() == [1, 2, 4]
    assert float(ds.lyapunov[0]) == pytest.approx(math.log(0.5), rel=1e-4)


def test_a_population_that_winters_only_in_its_past():
    # Adults die at the year's end. Each year's are recruited from those of the year before, by Ricker's map.
    annual = model(
        kind="seasonal",
        parameters={"r": 1},
        state={"A": {"initial": 0, "history": "0.3"}},
        let={"parents": "A(t - 0.7)"},
        rates={"A": "10*parents*exp(r - parents) if 0.2 < t < 0.3 else 0"},
        events=[{"at": 0.9, "set": {"A": "0"}}],
        populations={"adults": "A"},
        outputs={"summer": {"value": "A", "at": 0.5}},
    )
    ds = scan.run(annual, {"r": [-0.5, 1.5, 2.3, 3.0]})
    assert ds.regime.values.tolist() == [Regime.EXTINCTION, Regime.EQUILIBRIUM, Regime.CYCLE, Regime.CHAOS]
    assert ds.period.values.tolist()[1:3] == [1, 2]
    assert float(ds.mean_summer[1]) == pytest.approx(1.5)
    assert float(ds.lyapunov[1]) == pytest.approx(math.log(0.5), rel=1e-4)


def maturing(kind, speed, forcing="0", **keys):
    """Hutchinson's equation in a physiological time that runs at `speed`, as Nisbet and Gurney write it."""
    return model(
        kind=kind,
        max_delay=4,
        parameters={"r": 1},
        state={"x": 0.5, "tau": keys.pop("tau")},
        let={"speed": speed},
        rates={"x": f"speed*r*x*(1 - x(t - tau) + {forcing})", "tau": "1 - speed/speed(t - tau)"},
        **keys,
    )


def test_a_maturation_delay_that_follows_a_state():
    ds = scan.run(maturing("delay", "0.5 + x", tau=1), {"r": [1.2, 1.8]})
    plain = scan.run(
        model(kind="delay", state={"x": 0.5}, rates={"x": "1.8*x*(1 - x(t - 1))"}), tolerance=1e-8
    )
    assert ds.regime.values.tolist() == [Regime.EQUILIBRIUM, Regime.CYCLE]
    assert float(ds.mean_tau[0]) == pytest.approx(1 / 1.5, rel=1e-5)
    assert float(ds.lyapunov[0]) == pytest.approx(1.5 * lambertw(-1.2).real, rel=1e-4)
    assert float(ds.max_x[1]) == pytest.approx(float(plain.max_x), rel=1e-3)


@pytest.mark.parametrize(
    "speed", ["1 + 0.5*sin(2*pi*t)", "interp(t, [0, 0.25, 0.5, 0.75, 1], [1, 1.5, 1, 0.5, 1])"]
)
def test_a_maturation_delay_that_follows_the_seasons(speed):
    # Both speeds have the mean 1, and are odd about that. So the delay at the start is 0.5 less a hump.
    hump = 0.5 / np.pi if "sin" in speed else 0.125
    ds = scan.run(maturing("seasonal", speed, tau=0.5), {"r": [3.0]})
    assert ds.regime.values.tolist() == [Regime.EQUILIBRIUM]
    assert float(ds.min_tau[0]) == float(ds.max_tau[0]) == 0.5
    assert float(ds.lyapunov[0]) == pytest.approx(lambertw(-3 * (0.5 - hump)).real / (0.5 - hump), rel=1e-3)


def test_the_exponent_of_an_extinction_beside_a_delay_that_follows_the_seasons():
    # In physiological time this is x' = b*x(t - lag) - x, and a year lasts 1.
    dying = model(
        kind="seasonal",
        max_delay=4,
        state={"x": 0.5, "tau": 0.5},
        let={"speed": "1 + 0.5*sin(2*pi*t)"},
        rates={"x": "speed*(0.5*x(t - tau) - x)", "tau": "1 - speed/speed(t - tau)"},
        populations={"adults": "x"},
    )
    ds, lag = scan.run(dying), 0.5 - 0.5 / np.pi
    assert int(ds.regime) == Regime.EXTINCTION
    assert float(ds.lyapunov) == pytest.approx(lambertw(0.5 * lag * math.exp(lag)).real / lag - 1, rel=1e-3)


def test_a_maturation_delay_that_follows_both_the_seasons_and_a_state():
    # The delay keeps its errors. Forced at twice its own frequency, the population has a cycle of two years.
    both = maturing("seasonal", "1 + 0.2*x", "0.6*cos(2*pi*t)*(1 - x) + 0.05*cos(2*pi*t)", tau=0.55)
    ds = scan.run(both, {"r": [1.0, 2.3]})
    assert ds.regime.values.tolist() == [Regime.EQUILIBRIUM, Regime.CYCLE]
    assert ds.period.values.tolist() == [1, 2]


def test_an_instability_of_the_steps_is_no_blow_up():
    rates = {"x": "g*x^2 - k*(x - cos(2*pi*t)) + 0.1*x(t - 0.001)"}
    both = model(kind="seasonal", parameters={"g": 0, "k": 0}, state={"x": 2}, rates=rates)
    ds = scan.run(both, points={"g": [1, 0], "k": [0, 1e7]})
    assert ds.regime.values.tolist() == [Regime.DIVERGENT, Regime.UNRESOLVED]
    assert ds.reason.values.tolist() == [Reason.NONE, Reason.TOO_STIFF]


def test_bounces_that_pile_up():
    ball = model(
        kind="delay",
        state={"x": 1, "v": 0},
        rates={"x": "v", "v": "-1 - 0.01*v(t - 0.3)"},
        events=[{"when": "x <= 0", "set": {"v": "-0.7*v"}}],
    )
    assert int(scan.run(ball).reason) == Reason.EVENTS_PILE_UP


def test_a_delay_that_leaves_its_range():
    ds = scan.run(RESTOCKED, {"c": [0.1, 1.5, -1]})
    assert ds.regime.values.tolist() == [Regime.CYCLE, Regime.UNRESOLVED, Regime.UNRESOLVED]
    assert ds.reason.values.tolist() == [Reason.NONE, *[Reason.DELAY_OUT_OF_RANGE] * 2]


@pytest.mark.parametrize(
    ("start", "backend", "step"),
    [(0.5, "native", None), (0.5, "numpy", None), ({"initial": 0.5, "history": 0}, "native", 0.1)],
)
def test_a_removed_population_does_not_return_from_its_past(start, backend, step):
    # With p = 0.4 it declines for ever. An inoculum falls to 0.15 before its first young mature.
    blowflies = model(
        kind="delay",
        parameters={"p": 0.4 if step is None else 30},
        state={"N": start},
        rates={"N": "p*N(t - 2)*exp(-N(t - 2)) - 0.6*N"},
        populations={"flies": "N"},
    )
    ds = scan.run(blowflies, extinct_below=0.2, backend=backend, step=step)
    assert int(ds.regime) == Regime.EXTINCTION


def test_an_invader_has_no_history():
    competing = model(
        kind="seasonal",
        parameters={"b": 2},
        state={"x": 1, "y": {"initial": 0.1, "history": "0.5"}},
        rates={"x": "x*(1 + 0.5*sin(2*pi*t) - x - y)", "y": "b*y(t - 0.4)*exp(-y) - y"},
        populations={"invader": "y"},
    )
    ds = scan.run(competing, {"b": [0.5, 2]}, invasion=True, starts=2)
    assert ds.regime.values.tolist() == [Regime.EXTINCTION, Regime.EQUILIBRIUM]
    roots = lambertw(np.array([0.5, 2]) * 0.4 * math.exp(0.4)).real / 0.4 - 1
    np.testing.assert_allclose(ds.invasion_invader, roots, rtol=1e-4)


def test_point_draws_the_year():
    ds = scan.trajectory(FORCED)
    exact = (np.exp(2j * np.pi * ds.season_time) / (1j * np.pi + 0.8 * np.exp(-0.73j * np.pi))).real
    np.testing.assert_allclose(ds.season_x, exact, atol=1e-6)
    assert max(b - a for a, b in pairwise(ds.season_time.values)) < 0.01


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rates": {"x": "-x(t - x)"}}, "max_delay is missing"),
        ({"rates": {"x": "-x(t - 1 - sin(t))"}, "max_delay": 2}, 'use kind = "seasonal"'),
        ({"rates": {"x": "-x(t - x)"}, "max_delay": "x"}, "max_delay: it may not depend on a state"),
        ({"state": {"x": {"initial": 1, "history": "x(t - 1)"}}}, "history: it may not depend on a past"),
        ({"kind": "flow", "state": {"x": {"initial": 1, "history": 0}}}, "a history is only for"),
        ({"kind": "seasonal", "rates": {"x": "x(1 - x)"}}, r"for a product write \*"),
        ({"events": [{"at": 1, "set": {"x": 0}}]}, '`at` is only for kind = "seasonal"'),
    ],
)
def test_mistakes(keys, message):
    with pytest.raises(scan.InputError, match=message):
        model({"kind": "delay", "state": {"x": 1}, "rates": {"x": "-x(t - 1)"}} | keys)
