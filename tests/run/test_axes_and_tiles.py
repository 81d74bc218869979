import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scan
from scan._run.plan import Resources, choose_tiling, group_tiles
from scan._run.request.axes import make_axis
from scan._run.request.checking import make_spec
from scan._store.tiling import Tiling

RESOURCES = Resources(frozenset(["native"]), threads=2, batch_points=100_000)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.1:1:1024", np.linspace(0.1, 1, 1024)),
        ("3:\N{MINUS SIGN}2:7", np.linspace(3, -2, 7)),
        (" 0 : 1 : 1e3 ", np.linspace(0, 1, 1000)),
        ("2:2:1", [2]),
        ("0.1:100:512:log", np.geomspace(0.1, 100, 512)),
        ("-1:-100:5:log", np.geomspace(-1, -100, 5)),
        ("3, 1,2.5", [3, 1, 2.5]),
        ("7", [7]),
    ],
)
def test_text_gives_the_very_numbers_that_numpy_does(text, expected):
    assert np.concatenate(list(make_axis("r", text).blocks(100))).tolist() == list(expected)


def test_a_geometric_array_is_a_log_axis():
    assert make_axis("r", np.geomspace(0.1, 100, 50)).log
    assert not make_axis("r", np.linspace(0.1, 100, 50)).log
    assert not make_axis("r", np.linspace(1, 1 + 1e-7, 50)).log


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ("", "empty"),
        ([], "empty"),
        ("1:2", "START:STOP:COUNT"),
        ("1:2:0", "whole number"),
        ("0:1:0.01", "number of values"),
        ("1:2:5:lin", "only 'log'"),
        ("0:1:5:log", "zero"),
        ("-1:1:5:log", "zero"),
        ("1:2:1", "both ends"),
        ("1:1:5", "different numbers"),
        ("a:2:5", "not a number"),
        ("1:inf:5", "finite"),
        ("-1e308:1e308:5", "too wide"),
        ("0:1:1e18", "limit"),
        ("1,,2", "not a number"),
        ("1,2,1", "more than once"),
        ([1, math.nan], "finite"),
        ([1j, 2], "real numbers"),
        (["a"], "real numbers"),
        ([[1, 2]], "1-d"),
        (3.0, "1-d"),
        (range(10**30), "too long"),
    ],
)
def test_a_bad_axis_is_refused_by_name(values, cause):
    with pytest.raises(scan.InputError, match=f"axis r.*{cause}"):
        make_axis("r", values)


def test_points_are_numbered_in_c_order():
    values = {"a": [1.0, 2, 3], "b": [10.0, 20], "c": [100.0, 200, 300, 400]}
    spec = make_spec("ricker", values, params={"r": "a + b + c"})
    a, b, c = np.meshgrid(*values.values(), indexing="ij")
    row = spec.binding.system.parameters.index("r")
    assert spec.points_at(range(24)).parameters[row].tolist() == (a + b + c).ravel().tolist()


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.integers(1, 7), max_size=4).map(tuple), st.integers(1, 300))
def test_a_tile_is_both_a_chunk_and_a_run_of_points(shape, most):
    tiling = Tiling.of_size(shape, most)
    numbers = np.arange(math.prod(shape)).reshape(shape)
    assert tiling.tile_points <= most and tiling.is_slabs
    for tile in range(tiling.count):
        region = tuple(
            slice(k * n, (k + 1) * n) for k, n in zip(tiling.position(tile), tiling.chunks, strict=True)
        )
        assert numbers[region].ravel().tolist() == list(tiling.span(tile))
    assert sum(len(tiling.span(tile)) for tile in range(tiling.count)) == numbers.size


@pytest.mark.parametrize(
    "shape", [(10**8,), (10**4, 10**4), (2, 5 * 10**7), (5 * 10**7, 2), (10,) * 8, (2,) * 27]
)
def test_a_hundred_million_points_make_a_small_graph(shape):
    tiling = choose_tiling(shape, RESOURCES)
    tasks = group_tiles(range(tiling.count), tiling, RESOURCES)
    assert len(tasks) < 2500
    assert sorted(tile for task in tasks for tile in task) == list(range(tiling.count))
    assert max(map(len, tasks)) * tiling.tile_points <= 2 * RESOURCES.batch_points


def test_a_long_axis_is_never_held_in_memory():
    tracemalloc.start()
    spec = make_spec("ricker", {"r": "0:1:100000001"})
    middle = spec.columns_at([50_000_000])["r"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert middle == [0.5] and peak < 20e6


def test_a_gpu_gets_full_batches_of_small_chunks():
    resources = Resources(frozenset(["cuda"]), threads=2, batch_points=4_000_000, gpus=1)
    tiling = choose_tiling((4000, 4000), resources)
    sizes = [len(task) * tiling.tile_points for task in group_tiles(range(tiling.count), tiling, resources)]
    assert tiling.tile_points <= 2**17 and min(sizes) > 3_500_000
    small = choose_tiling((1024, 1024), resources)
    assert len(group_tiles(range(small.count), small, resources)) == 1  # and so one tail


@pytest.mark.parametrize(
    ("shape", "batch"), [((256, 256), 100_000), ((32, 32), 1000), ((32, 2, 1000), 100_000)]
)
def test_threads_share_a_costly_region_of_a_small_scan(shape, batch):
    resources = Resources(frozenset(["native"]), threads=2, batch_points=batch)
    cost = np.ones(shape)
    cost[: shape[0] // 2, : shape[1] // 2] = 1000
    tiling = choose_tiling(shape, resources)
    tasks = group_tiles(range(tiling.count), tiling, resources)
    costs = [sum(cost.ravel()[tiling.span(tile)].sum() for tile in task) for task in tasks]
    assert len(costs) == 2 and max(costs) <= 0.6 * sum(costs)
