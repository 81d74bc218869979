"""Where a model states no step, each point finds its own settings, whatever scan it is part of."""

import json
from pathlib import Path

import numpy as np
import pytest
from label_tools import model

import scan
from scan._analysis.running import Runner
from scan._run.request.spec import ScanSpec

MODELS = Path(__file__).parents[1] / "data" / "models"
COMPARED = ("regime", "reason", "period", "lyapunov", "cycle_time", "elapsed")
PULSE = model(
    "seasonal",
    {"width": 0.1, "b": 8.0},
    {"N": 0.5},
    {"N": "b*N*exp(-N)*exp(-((t - 0.5)/width)^2)/width - 2*N"},
)
DAMPED = model(
    "flow", {"c": 0.1, "w": 1.0}, {"x": 1.0, "y": 0.0}, {"x": "y", "y": "-w^2*x*(1 + x^2) - c*w*y"}
)
HUTCHINSON = model("delay", {"r": 1.0, "tau": 1.0}, {"N": 0.5}, {"N": "r/tau*N*(1 - N(t - tau))"})
PLANES = {
    "slow-fast": (MODELS / "slow-fast.toml", {"eps": (1e-3, 1), "m": (0.1, 0.7)}),
    "pulse": (PULSE, {"width": (0.002, 0.2), "b": (0.5, 20)}),
    "conservative": (DAMPED, {"c": (0.01, 1), "w": (1e-3, 1e3)}),
    "delay": (HUTCHINSON, {"r": (0.5, 2), "tau": (0.01, 100)}),
}


@pytest.mark.filterwarnings("ignore:.*unresolved")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", PLANES)
def test_a_point_is_the_same_alone_in_a_scan_and_from_its_store(name, seed, tmp_path):
    (source, ranges), random = PLANES[name], np.random.default_rng(seed)
    axes = {axis: np.sort(np.exp(random.uniform(*np.log(ends), 4))) for axis, ends in ranges.items()}
    if "c" in axes:
        axes["c"][0] = 0
    whole = scan.run(source, axes, out=tmp_path / "scan.zarr").load()
    spec = ScanSpec.from_dataset(whole)
    assert "step" in whole.attrs["per_point"]
    for index in (0, 15, *random.integers(1, 15, 3)):
        cell = whole.isel(dict(zip(axes, divmod(index, 4), strict=True)))
        alone = scan.run(source, params={axis: float(cell[axis]) for axis in axes})
        from_store = Runner(spec).classify(spec.points_at([index]))
        for variable in COMPARED:
            np.testing.assert_array_equal(alone[variable], cell[variable], variable)
            np.testing.assert_array_equal(from_store[variable][0], cell[variable], variable)


def test_time_scales_a_million_times_apart_are_resolved_in_one_scan():
    found = scan.run(HUTCHINSON, {"tau": [1e-3, 1, 1e3]}, params={"r": np.pi / 2 + 0.01})
    assert (found["cycle_time"] / found["tau"]).values == pytest.approx(4, rel=0.005)


def test_a_max_time_that_is_given_holds_at_every_point():
    with pytest.warns(UserWarning, match="unresolved"):
        found = scan.run(HUTCHINSON, {"tau": [1, 1e3]}, max_time=2000)
    assert float(found["elapsed"].max()) <= 2000


def test_a_store_without_the_record_keeps_one_step_for_all_its_points(tmp_path):
    scan.run(HUTCHINSON, {"tau": [1, 64]}, out=tmp_path / "scan.zarr")
    root = json.loads((tmp_path / "scan.zarr" / "zarr.json").read_text())
    del root["attributes"]["per_point"]
    (tmp_path / "scan.zarr" / "zarr.json").write_text(json.dumps(root))
    assert not ScanSpec.from_dataset(scan.open(tmp_path / "scan.zarr")).resolved().settings.per_point
