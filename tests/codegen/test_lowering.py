"""The compiler's rewrites, against the graphs as they were read."""

import numpy as np
import pytest

import scan
from scan._codegen.lowering import lower
from scan._model.binding import Binding
from scan._model.graph import evaluate
from scan._model.load import catalogue_names, load_model


def stored_field(program, parameters, state, tangent=None):
    inputs = {"param": parameters, "state": state, "tangent": tangent}
    inputs |= {name: [100.3 if program.year.op == "param" else 0.43] for name in ("time", "season")}
    nodes = program.field.values if tangent is None else program.field.changes
    return np.array(evaluate([nodes[row] for row in range(program.active)], inputs), float), inputs


@pytest.mark.parametrize("name", [n for n in catalogue_names() if not load_model(n)._system.kind.has_delays])
def test_the_lowered_field_and_its_tangent_match_the_model(name):
    binding = Binding(load_model(name))
    system, points = binding.system, binding.points({}, 1)
    program = lower(system)
    random = np.random.default_rng(0)
    plain = (points.initial[:, 0] + 0.1) * random.uniform(0.7, 0.9, len(system.states))
    rows, log = list(program.origin), np.array(program.log[: len(program.origin)])
    state = np.zeros(program.rows)
    state[: len(rows)] = np.where(log, np.log(plain[rows]), plain[rows])
    parameters, active = points.parameters[:, 0], program.active

    found, inputs = stored_field(program, parameters, state)
    expected = np.array(evaluate(system.equations, inputs | {"state": plain}), float)[rows]
    with np.errstate(all="ignore"):
        expected = np.where(
            log, np.log(expected) if not system.kind.has_rates else expected / plain[rows], expected
        )
    assert found == pytest.approx(expected[:active], rel=1e-9, abs=1e-12)

    direction = np.zeros(program.rows)
    direction[:active] = random.normal(size=active) * np.where(log, 1, plain[rows])[:active]
    above, below = (stored_field(program, parameters, state + s * direction)[0] for s in (1e-6, -1e-6))
    slope = stored_field(program, parameters, state, direction)[0]
    assert slope == pytest.approx((above - below) / 2e-6, rel=1e-5, abs=1e-8 * abs(found).max())


@pytest.mark.parametrize(
    ("equation", "expected"),
    [
        ("x*exp(2 - x)/(1 + y)", -2000 + 2),
        ("3*x + y", -2000 + np.log(3 + np.exp(-1))),
        ("x*y/(x + y)", -2001 - np.log1p(np.exp(-1))),
        ("sqrt(x*y)", -2000.5),
        ("x^1.5 if y > 0 else 0", -3000),
        ("max(x, 4*y)", -2001 + np.log(4)),
        ("x*log(x)/log(y)", -2000 + np.log(2000 / 2001)),
    ],
)
def test_logged_states_work_far_below_the_smallest_float(equation, expected):
    state = {name: {"initial": 1, "log": True} for name in "xy"}
    program = lower(scan.Model.from_dict(kind="map", state=state, next={"x": equation, "y": "y"})._system)
    assert stored_field(program, [], [-2000.0, -2001.0])[0][0] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("rate", "breaks"),
    [
        ("x if 0.2 < t <= p else 0", [0.2, 0.5]),
        ("x*(abs(t - p) < 0.1)", [0.4, 0.5, 0.6]),
        ("x*max(1 - t/p, 0)", [0.5]),
        ("x*(t < x)", []),
    ],
)
def test_break_points_are_found(rate, breaks):
    model = scan.Model.from_dict(kind="seasonal", parameters={"p": 0.5}, state={"x": 1}, rates={"x": rate})
    assert sorted(evaluate(lower(model._system).breaks, {"param": [0.5]})) == pytest.approx(breaks)
