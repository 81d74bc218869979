"""Eigenvalues, multipliers, nullclines and equilibria, against closed forms."""

import itertools
import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import scan
from scan._classify.engine.engine import Engine
from scan._plot.planar_flow import PlanarFlow

# Rosenzweig and MacArthur's model. It coexists at x = 2/3, and has a Hopf point at K = 7/3.
PREDATION = """kind = "flow"
parameters = { K = 3 }
state = { x = 0.5, y = 0.3 }
rates = { x = "x*(1 - x/K) - x*y/(1 + x)", y = "y*(2*x/(1 + x) - 0.8)" }
populations = { prey = "x", predator = "y" }
defaults = { step = 0.05 }
"""
DELAYED = "mackey-glass --set tau=8"


@pytest.fixture
def roots(command, tmp_path):
    (tmp_path / "predation.toml").write_text(PREDATION)

    def of(arguments, name):
        code, out, _ = command(
            f"point {arguments.replace('PREDATION', str(tmp_path / 'predation.toml'))} --json"
        )
        assert code == 0
        return [complex(root["real"], root["imag"]) for root in json.loads(out)[name]]

    return of


def test_multipliers_of_the_logistic_map(roots, command):
    assert roots("logistic --set r=2.8", "multipliers") == pytest.approx([2 - 2.8])
    assert roots("logistic --set r=3.3", "multipliers") == pytest.approx([4 + 2 * 3.3 - 3.3**2])
    assert "multipliers -0.29\n" in command("point logistic --set r=3.3")[1]
    assert "multipliers" not in command("point logistic --set r=4")[1]


def test_a_cycle_with_delays_says_that_it_has_no_multipliers(command):
    assert "multipliers: not computed for a periodic orbit with delays" in command(f"point {DELAYED}")[1]
    record = json.loads(command(f"point {DELAYED} --json")[1])
    assert record["multipliers"] == [] and "delays" in record["multipliers_note"]


def test_the_label_the_roots_and_the_picture_come_from_one_run(command, monkeypatch, tmp_path):
    runs, classify = [], Engine.classify
    monkeypatch.setattr(Engine, "classify", lambda *arguments: runs.append(1) or classify(*arguments))
    assert "multipliers" in command(f"point logistic --set r=3.3 --dpi 20 --plot {tmp_path}/p.png")[1]
    assert len(runs) == 1


def test_eigenvalues_include_that_of_an_extinct_predator(roots):
    x, y = 2 / 3, 10 / 9
    jacobian = [[1 - x - y / (1 + x) ** 2, -x / (1 + x)], [2 * y / (1 + x) ** 2, 0]]
    expected = np.sort_complex(np.linalg.eigvals(jacobian))
    assert np.sort_complex(roots("PREDATION --set K=2", "eigenvalues")) == pytest.approx(expected)
    assert roots("PREDATION --set K=0.5", "eigenvalues") == pytest.approx([2 / 3 - 0.8, -1])


def test_a_cycles_multiplier_obeys_liouvilles_formula(roots):
    from scipy.integrate import solve_ivp

    def rates(t, state):
        x, y, _ = state
        divergence = 1 - 2 * x / 3 - y / (1 + x) ** 2 + 2 * x / (1 + x) - 0.8
        return x * (1 - x / 3) - x * y / (1 + x), y * (2 * x / (1 + x) - 0.8), divergence

    def section(t, state):
        return state[0] - 2 / 3

    section.direction = 1
    run = solve_ivp(rates, (0, 250), [0.5, 0.3, 0], "DOP853", events=section, rtol=1e-10, atol=1e-12)
    expected = np.exp(np.diff(run.y_events[0][-2:, 2]))
    assert roots("PREDATION", "multipliers") == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("capacity", "sort", "across"), [(3, "unstable focus", "x"), (2, "stable focus", "y")]
)
def test_the_portrait_has_nullclines_and_every_equilibrium(capacity, sort, across):
    trajectory = scan.trajectory(scan.Model(PREDATION), params={"K": capacity})
    ax = scan.plot(trajectory, Figure().add_subplot(), x=across)

    def drawn_like(label):
        handles, labels = ax.get_legend_handles_labels()
        handle = handles[labels.index(label)]
        look = [(line.get_color(), line.get_marker(), line.get_mfc()) for line in (handle, *ax.lines)]
        places = [line.get_xydata() for line, its in zip(ax.lines, look[1:], strict=True) if its == look[0]]
        return np.concatenate(places)[:, :: 1 if across == "x" else -1]

    assert drawn_like(sort) == pytest.approx(np.array([[2 / 3, (1 - 2 / 3 / capacity) * 5 / 3]]))
    assert sorted(drawn_like("saddle").round(9).tolist()) == [[0, 0], [capacity, 0]]
    x, y = drawn_like("dx/dt = 0").T
    on_hump = abs(y - (1 - x / capacity) * (1 + x)) < 1e-6
    assert on_hump.sum() > 100 and (on_hump | (abs(x) < 1e-6)).all()
    x, y = drawn_like("dy/dt = 0").T
    assert (abs(x - 2 / 3) < 1e-6).sum() > 100 and (abs(y * (x - 2 / 3)) < 1e-6).all()


def test_a_pendulums_portrait_keeps_to_one_turn():
    model = scan.Model.from_dict(kind="flow", state={"a": 0, "w": 4}, rates={"a": "w", "w": "-sin(a) - w/5"})
    ax = scan.plot(scan.trajectory(model, backend="numpy", step=0.1), Figure().add_subplot())
    assert np.ptp(ax.get_xlim()) < 2.5 * np.pi
    angle = ax.lines[0].get_xdata()
    assert np.isnan(angle).any() and np.nanmax(abs(np.diff(angle))) < 1


def test_the_ticks_of_a_narrow_logarithmic_portrait_stay_apart():
    trajectory = scan.trajectory(scan.Model(PREDATION), params={"K": 2}, initial={"x": 0.65, "y": 1.1})
    ax = scan.plot(trajectory, Figure((4, 4)).add_subplot(), log=True)
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_xticklabels(which="both") if label.get_text()]
    assert len(boxes) > 2 and not any(one.overlaps(other) for one, other in itertools.pairwise(boxes))


def planar(x, y):
    model = scan.Model.from_dict(kind="flow", state={"x": 1, "y": 1}, rates={"x": x, "y": y})
    return PlanarFlow.of_trajectory(
        {"kind": "flow", "model": model.text, "parameter_values": [], "sizes": {}}
    )


@pytest.mark.parametrize(
    ("x", "y", "expected"),
    [
        ("x*(1 - y)", "y*(x - 1)", {(0, 0): "saddle", (1, 1): "not hyperbolic"}),
        ("y", "x - x^3 - 0.2*y", {(0, 0): "saddle", (1, 0): "stable focus", (-1, 0): "stable focus"}),
        ("x^2 + y^2", "-y + x*y/9", {(0, 0): "not hyperbolic"}),
        ("x^2 + 0.01 + y^2", "x - y", {}),
        (
            "x*(1 - x - 2*y)",
            "y*(1 - y - 2*x)",
            {(0, 0): "unstable node", (1, 0): "stable node", (0, 1): "stable node", (0.333, 0.333): "saddle"},
        ),
    ],
)
def test_equilibria_are_typed(x, y, expected):
    with np.errstate(all="ignore"):
        found = planar(x, y).equilibria([np.linspace(-2, 2, 24)] * 2)
    assert len(found) == len(expected)
    assert {tuple(place.round(3)): sort for place, sort in found} == expected


def test_a_pole_or_a_jump_is_no_nullcline():
    flow = planar("(y - 1)/(x - 0.5)", "1 if x < y else -1")
    grids = [np.linspace(0.013, 2, 50), np.linspace(0.02, 2, 50)]
    (_, y), jump = (np.hstack([*flow.nullclines(row, grids)]) for row in range(2))
    assert y[np.isfinite(y)] == pytest.approx(np.ones(50))
    assert np.isnan(jump).all()
