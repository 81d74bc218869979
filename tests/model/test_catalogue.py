"""The catalogue's equations against the reference cases and closed forms, without the engine."""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from language_tools import Point
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.special import exprel

from scan._model.binding import Binding
from scan._model.load import catalogue_names, load_model

ROOT = Path(__file__).parents[2]
CASES = [
    case for path in sorted(ROOT.glob("tests/data/cases/*.json")) for case in json.loads(path.read_text())
]


def at(name, **settings):
    return Point(load_model(name), **settings)


def equilibria(*kinds):
    cases = [c for c in CASES if c["regime"] == "equilibrium" and "pde" not in c["model"]]
    chosen = [case for case in cases if load_model(case["model"]).kind in kinds]
    chosen = [case for case in chosen if case["model"] != "insect-phenology"]  # its state includes its past
    return pytest.mark.parametrize("case", chosen, ids=lambda case: case["model"])


def settled(case):
    point = at(case["model"], **case["params"])
    return point, np.array([case["mean"].get(state.name, 0.0) for state in point.system.states])


@pytest.mark.parametrize("name", catalogue_names())
def test_entries_are_documented_and_start_in_range(name):
    model = load_model(name)
    assert model.name == name
    assert model.doc and model.source
    assert all(entry.doc for entry in (*model.parameters.values(), *model.sizes.values()))
    assert (model._system.step is None) == (model.kind == "map")
    assert f"`{name}`" in (ROOT / "docs/catalogue.md").read_text(encoding="utf-8")
    assert Point(model).valid


def test_every_case_is_valid():
    assert len(CASES) == 234
    assert all(at(case["model"], **case["params"], **case.get("initial", {})).valid for case in CASES)


@equilibria("map", "seasonal")
def test_yearly_equilibria_return(case):
    point, state = settled(case)
    assert point.next_year(state) == pytest.approx(state, rel=3e-4, abs=1e-6)


@equilibria("flow", "delay")
def test_steady_states_have_the_cases_place_and_exponent(case):
    point, state = settled(case)
    if point.system.kind.has_delays:
        below, above = (point.rates_after(lambda ago, s=s: s * state)[0] for s in (1 - 1e-5, 1 + 1e-5))
        assert below > 0 > above
        return
    steps = np.diag(1e-6 * state)
    columns = [(point.equations(state + h) - point.equations(state - h)) / (2 * h.sum()) for h in steps]
    jacobian = np.transpose(columns)
    assert state - np.linalg.solve(jacobian, point.equations(state)) == pytest.approx(state, rel=3e-4)
    assert np.linalg.eigvals(jacobian).real.max() == pytest.approx(case["lyapunov"], rel=0.02)


def test_migration_leaves_the_cases_share_behind():
    point = at("donohue-pde-migration")
    state = point.start
    for start, end in pairwise([0, 152, 182, 335, 365]):  # linear and constant within each stage
        state = expm((end - start) * point.equations(np.eye(16), start + 1)) @ state
    assert point.reported(state)["A_total"] == pytest.approx(8, rel=1e-10)
    assert point.reported(state)["A_winter"] == pytest.approx(0.157284, rel=1e-4)


def test_the_pde_reactions_without_gradients():
    point = at("donohue-pde-predation", N=2, Kmin=50, ea=0.03, eb=0.05, g=0.2)
    a, b, p = 30, 10, 0.1
    searching = p / (1 + 2 * 0.03 * a + 2 * 0.05 * b)
    expected = [
        -0.001 * a,
        -0.001 * a - 0.03 * a * searching,
        0.1 * a * (1 - b / 50) - 0.05 * b * searching - 0.001 * b,
        (0.1 * 0.03 * a + 0.2 * 0.05 * b) * searching - 0.02 * p,
    ]
    assert point.equations([a] * 4 + [b] * 2 + [p] * 2, t=10) == pytest.approx(np.repeat(expected, 2))


@pytest.mark.parametrize(("n", "name"), [(1, "discrete-death"), (2, "two-year"), (3, "three-year")])
def test_the_n_year_model_contains_the_others(n, name):
    shared = {"theta": 6, "delta": 0.4, "mu_d": 0.75}
    state = np.linspace(1, 9, n + 1)
    expected = at(f"schouten-{name}", **shared).equations(state)
    assert at("schouten-n-year", n=n, **shared).equations(state) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("dates", [(1, 3, 7, 10), (1, 3, 10, 7), (3, 1, 7, 10), (3, 1, 10, 7)])
def test_abels_map_solves_its_differential_equations(dates):
    settings = dict(zip(("tau_f", "tau_c", "tau_hat_f", "tau_hat_c"), np.divide(dates, 12), strict=True))
    solved = at("abel-phenology-ode", gamma_c=0.2, **settings).next_year([0.3, 1.5, 0])
    assert at("abel-phenology", gamma_c=0.2, **settings).equations([0.3, 1.5]) == pytest.approx(solved[:2])


def test_abels_quadrature_holds_under_heavy_grazing():
    alpha, w, v, mu, rho = 100, 8, 0.5, 0.5, 20
    area, _ = quad(lambda s: np.exp(rho * s - alpha * w * s * exprel(-mu * s)), 0, 1, points=[0.01, 0.1])
    births = at("abel-pachepsky", alpha=alpha, mu=mu).equations([v, w])[1] / (w * np.exp(-mu)) - 1
    assert births == pytest.approx(alpha / rho * np.log1p(rho * v * area), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "window"),
    [
        ("schouten-discrete-death", {"delta": (0.05, 1), "theta": (0, 30)}),
        ("schouten-niche-shift", {"eta": (0, 1), "theta": (0, 25)}),
        ("abel-phenology", {"mu": (0, 3), "alpha": (0, 130), "tau_c": (0, 0.75)}),
        ("donohue-breeding", {"tP": (0, 60), "tF": (0, 40)}),
        ("donohue-switching", {"delta_F": (0, 25), "delta_r": (0, 25), "fixed_arrival": (0, 1)}),
        ("donohue-generalist", {"P": (0, 1), "c2": (0, 0.015)}),
        ("vancoller-bazykin-prey", {"eps": (0, 0.35), "alpha": (0, 0.6)}),
        ("vancoller-budworm", {"d_SL": (0, 1), "A_thr": (0, 20), "p_max": (0, 92000)}),
    ],
)
def test_the_corners_of_the_figures_are_valid(name, window):
    corners = [axis.ravel() for axis in np.meshgrid(*window.values())]
    binding = Binding(load_model(name), list(window))
    assert binding.points(dict(zip(window, corners, strict=True)), corners[0].size).valid.all()


def test_points_where_the_formulas_fail_are_invalid():
    assert not at("abel-phenology", tau_c=0.9, tau_hat_c=1).valid
    assert not at("gourley-liu-unreduced", tau=1080).valid
    assert at("gourley-liu-unreduced", tau=1080, journeys=4).valid
