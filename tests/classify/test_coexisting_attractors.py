"""Further starts, and basin maps."""

import numpy as np
import pytest
from analysis_models import CUBIC

import scan
from scan._classify.attractors.basins import MOST_BASINS, BasinLabeller, slabs
from scan._classify.attractors.matching import AttractorNumbering, Fingerprinter
from scan._classify.outcomes import Regime, result_variables
from scan._model.binding import Binding

CUBIC_ATTRACTORS = {0.5: 1, 1.001: 2, 1.5: 2, 2.1: 2, 2.25: 2, 2.4: 2, 2.58: 2, 2.61: 1, 2.8: 1, 2.95: 1}


@pytest.mark.parametrize(("unit", "precision"), [(1, 64), (1e-6, 64), (1e6, 64), (1, 32)])
def test_mirrored_attractors_count_as_two_and_phases_or_paths_as_one(unit, precision):
    axes = {"a": list(CUBIC_ATTRACTORS)}
    ds = scan.run(CUBIC, axes, params={"unit": unit}, starts=8, precision=precision)
    assert dict(zip(CUBIC_ATTRACTORS, ds.attractors.values.tolist(), strict=True)) == CUBIC_ATTRACTORS
    pair = ds.sel(a=1.5)
    np.testing.assert_allclose(pair.start_mean_x / unit, np.sign(pair.start_initial_x) * 0.5**0.5, rtol=1e-3)
    np.testing.assert_array_equal(pair.start_attractor, np.where(pair.start_initial_x > 0, 1, 2))


def test_divergent_and_invalid_starts_are_no_attractors():
    ds = scan.run(CUBIC, {"a": [-1, 3.5]}, starts=4)
    assert ds.attractors.values.tolist() == [0, 0]
    assert ds.start_regime.values.tolist() == [[Regime.INVALID] * 4, [Regime.DIVERGENT] * 4]


def test_a_point_does_not_depend_on_its_batch_and_more_starts_keep_the_earlier_ones():
    together = scan.run(CUBIC, {"a": np.linspace(1.55, 2.95, 15)}, starts=6)
    alone = scan.run(CUBIC, {"a": together.a.values[[9]]}, starts=6)
    fewer = scan.run(CUBIC, {"a": together.a.values}, starts=4)
    plain = scan.run(CUBIC, {"a": together.a.values})
    for name in together.data_vars:
        np.testing.assert_array_equal(alone[name], together[name][[9]])
    np.testing.assert_array_equal(fewer.start_mean_x, together.start_mean_x[:, :4])
    np.testing.assert_array_equal(plain.mean_x, together.mean_x)


def test_lorenz_has_one_two_and_again_one_attractor():
    # The origin; the two foci; the butterfly; the symmetric cycle of large rho (Sparrow 1982).
    ds = scan.run("lorenz", {"rho": [0.5, 10, 28, 350]}, starts=8, step=0.002)
    assert ds.attractors.values.tolist() == [1, 2, 1, 1]


def test_the_generalist_is_bistable_between_its_folds():
    # At c2 = 0.001 the folds are at P = 0.1210 and 0.6995, from a separate calculation.
    ds = scan.run("donohue-generalist", {"P": [0.118, 0.124, 0.4, 0.695, 0.704]}, starts=8)
    assert ds.attractors.values.tolist() == [1, 2, 2, 2, 1]


@pytest.mark.parametrize("order", [("a", "x"), ("x", "a")])
def test_basins_of_the_cubic_map_follow_the_sign_of_the_start(order):
    axes = {"a": np.array([0.5, 1.5, 2.1, 2.5, 2.8]), "x": np.append(np.linspace(-1.1, 1.1, 20), 5)}
    basin = scan.run(CUBIC, {name: axes[name] for name in order}).basin.transpose("a", "x").values
    two, one = [1] * 10 + [2] * 10 + [0], [1] * 20 + [0]
    assert basin.tolist() == [one, two, two, two, one]


def test_a_start_on_a_repeller_finds_no_attractor():
    assert scan.run(CUBIC, {"x": [-0.5, 0, 0.5]}).basin.values.tolist() == [1, 0, 2]


def made_up_results(system, levels):
    results = {name: np.zeros(levels.shape, v.dtype) for name, v in result_variables(system).items()}
    results["regime"][...], results["period"][...] = Regime.EQUILIBRIUM, 1
    return results | {name: levels for name in results if name.startswith(("mean_", "min_", "max_"))}


def label(levels, on_state_axis, **options):
    binding = Binding(CUBIC, [], {})
    labeller = BasinLabeller(binding.system, 64, binding.points({}, 1), on_state_axis)
    basin = np.full(levels.shape, 255, np.uint8)
    for region, values in labeller.blocks(made_up_results(binding.system, levels), **options):
        basin[region] = values
    return basin


@pytest.mark.parametrize("values_at_once", [8, 50, 400, 10**6])
def test_basin_numbers_do_not_depend_on_the_blocks(values_at_once):
    random = np.random.default_rng(0)
    which = random.integers(1, 5, (6, 3, 7))
    expected = np.zeros_like(which)
    for k in range(3):
        order = list(dict.fromkeys(which[:, k].ravel()))
        expected[:, k] = np.vectorize(order.index)(which[:, k]) + 1
    levels = which * (1 + 1e-7 * random.normal(size=which.shape))
    np.testing.assert_array_equal(label(levels, [True, False, True], values_at_once=values_at_once), expected)


def test_a_continuum_of_equilibria_runs_out_of_numbers():
    basin = label(np.arange(1.0, 101), [True])
    assert basin.tolist() == np.minimum(np.arange(1, 101), MOST_BASINS + 1).tolist()


def test_partial_views_of_one_torus_are_alike_but_a_wider_one_is_not():
    system = Binding(CUBIC, [], {}).system
    results = made_up_results(system, np.zeros((1, 4)))
    results["regime"][...], results["period"][...] = Regime.QUASIPERIODIC, 0
    results["mean_x"] = np.array([[0, 0, 0.1, 0]])
    results["max_x"] = np.array([[1, 0.9, 1, 2]])
    results["min_x"] = -results["max_x"]
    fingerprinter = Fingerprinter(system, 64)
    numbers = AttractorNumbering(fingerprinter.floors(np.ones((1, 1))), 4).number(
        fingerprinter.fingerprints(results)
    )
    assert numbers.tolist() == [[1, 1, 1, 2]]


def test_what_is_left_of_a_dead_population_tells_nothing():
    system = Binding(scan.Model.from_toml(GENES), [], {}).system
    results = made_up_results(system, np.zeros((1, 3)))
    results["regime"][...], results["extinct"][...] = Regime.EXTINCTION, 1
    for kind in ("mean", "min", "max"):
        results[f"{kind}_p"] = np.array([[0.2, 0.9, 0.2]])
        results[f"{kind}_food"] = np.array([[1.0, 1.0, 2.0]])
    fingerprinter = Fingerprinter(system, 64)
    numbers = AttractorNumbering(fingerprinter.floors(np.ones((1, 3))), 3).number(
        fingerprinter.fingerprints(results)
    )
    assert numbers.tolist() == [[1, 1, 2]]


GENES = """
name = "genes"
kind = "map"
state = { p = 0.5, n = 1, food = 1 }
next = { p = "p", n = "n/2", food = "food" }
populations = { carriers = "p*n" }
"""


@pytest.mark.parametrize("most", [1, 4, 5, 19, 20, 1000])
def test_slabs_cover_an_array_in_order(most):
    numbered = np.arange(60).reshape(3, 4, 5)
    parts = [numbered[region].ravel() for region in slabs(numbered.shape, most)]
    assert max(map(len, parts)) <= most
    assert np.concatenate(parts).tolist() == list(range(60))
