"""`interp(x, xs, ys)` in the model language."""

import numpy as np
import pytest
from language_tools import Point, model, value

import scan
from scan._codegen.transforms.break_points import split_at_breaks
from scan._codegen.transforms.switches import SwitchLocker
from scan._model import graph, limits

XS, YS = [0.1, 0.25, 0.3, 0.62, 0.9], [1.0, 0.0, 0.0, 4.0, -2.0]
LISTS = f"[let]\nxs = {XS}\nys = {YS}"


@pytest.mark.parametrize(
    ("xs", "ys"),
    [
        (XS, YS),
        ([0.5], [3]),
        ([0, 0.5, 0.5, 1], [0, 1, 5, 2]),
        (np.linspace(0, 1, limits.ROWS // 10) ** 2, None),
        (np.arange(2048).repeat(2) / 2048, None),
    ],
)
@pytest.mark.parametrize("x", ["x", "t"])
def test_the_values_are_numpys(xs, ys, x):
    xs = [*map(float, xs)]
    ys = ys or np.cos(np.arange(len(xs))).tolist()
    system = model(f"interp({x}, xs, ys)", "seasonal", tables=f"[let]\nxs = {xs}\nys = {ys}")._system
    places = np.array([*xs, *np.linspace(-0.5, 1.5, 201), -np.inf, np.inf])
    [found] = graph.evaluate(system.equations, {"state": [places], "time": [places]})
    np.testing.assert_allclose(found, np.interp(places, xs, ys), rtol=1e-14, atol=1e-15)


def test_knots_and_values_may_be_expressions():
    traced = model("interp(x, [0, a, 8], [0, b, x])")
    assert Point(traced).equations()[0] == np.interp(5, [0, 2, 8], [0, 3, 5])
    assert np.isnan(Point(traced, a=9).equations()[0])
    assert np.isnan(Point(model("interp(x, xs, ys)", tables=LISTS)).equations([np.nan])[0])


def test_the_name_stays_free():
    assert value("interp*interp(x, [0, 10], [0, 1])", parameters="interp = 4") == 2
    assert value("interp(x)", tables='[let]\ninterp = "lambda u: u + 1"') == 6
    assert value("interp", tables='[let]\ninterp = "interp(x, [0, 10], [0, 1])"') == 0.5
    delayed = scan.Model.from_dict(kind="delay", state={"interp": 1}, rates={"interp": "-interp(t - 2)"})
    assert Point(delayed).rates_after(lambda ago: [1 + ago]) == -3


def test_knots_in_time_are_break_points_and_those_in_a_state_are_no_switches():
    system = model("interp(t, xs, ys)*interp(x, xs, ys)", "seasonal", tables=LISTS)._system
    rates, breaks, repeats = split_at_breaks(system.equations, system.year)
    following = graph.evaluate([repeats.following], {"season": [np.array([0, *XS]) + 1e-9]})
    assert (breaks, following[0].tolist()) == ([], [*XS, 1])
    locker = SwitchLocker()
    locker.locked(rates, [graph.TIME, graph.leaf("state", 0)])
    assert locker.switches == []


@pytest.mark.parametrize("time", ["t", "t % 1"])
def test_knots_in_time_cost_no_accuracy(time):
    # The rule of RK4 is exact for a line, so only a step across a knot could make an error.
    tables = (
        '[[events]]\nat = 1\nset = { x = "0" }\n[outputs]\narea = { value = "x", at = 1, before = true }\n'
    )
    growth = model(f"interp({time}, xs, ys)", "seasonal", state="x = 0", tables=tables + LISTS)
    results = scan.run(growth, step=0.2, max_time=32, backend="numpy")
    area = np.trapezoid([YS[0], *YS, YS[-1]], [0, *XS, 1])
    assert float(results["mean_area"]) == pytest.approx(area, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("interp(x, [0, 1])", r"write interp\(x, xs, ys\)"),
        ("interp(x, 0, 1)", "are lists"),
        ("interp(x, [0, 1], [1, 2, 3])", "gets 3 for 2"),
        ("interp(x, [0, 2, 1], [1, 2, 3])", "must rise, but 1 follows 2"),
        ("interp(x, range(502), [a*k for k in range(502)])", "at most 500 entries"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(scan.InputError, match=message):
        model(text)
