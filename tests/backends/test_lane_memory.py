"""Points, and the reductions over lanes."""

import numpy as np
import pytest
from lane_probes import launch

pytestmark = [
    pytest.mark.parametrize("dtype", [np.float64, np.float32]),
    pytest.mark.usefixtures("builds_as_asked"),
]

COUNTS = [*range(17, 50), 128, 129, 300]  # every size of a last group


def test_each_lane_loops_for_its_own_length_and_writes_only_its_own_column(target, dtype):
    for count in COUNTS:
        lengths = np.random.default_rng(count).integers(0, 9, (1, count)).astype(dtype)
        out = launch(target, "loops", lengths, np.full((5, count), -1, dtype), 0.25, 1)
        assert (out[1:4] == lengths / 4).all()
        assert (out[[0, 4]] == -1).all()


@pytest.mark.parametrize("rows", ["shared", "own", "some", "none"])
def test_gather_and_scatter(target, dtype, rows):
    for count in COUNTS:
        random, columns = np.random.default_rng(count), np.arange(count)
        table = random.normal(size=(7, count)).astype(dtype)
        source, to = (
            np.full((2, count), [[4], [2]]) if rows == "shared" else random.integers(6, size=(2, count))
        )
        chosen = random.random(count) < {"some": 0.5, "none": 0}.get(rows, 1)
        expected = np.zeros_like(table)
        expected[to[chosen], columns[chosen]] = (table[source, columns] - table[source + 1, columns])[chosen]
        indices = np.array([source, np.where(chosen, to, np.nan)], dtype)
        np.testing.assert_array_equal(
            launch(target, "shuffle", table, indices, np.zeros_like(table)), expected
        )
