"""The audit: its estimate on made-up labels, and its verdict on scans that are known to be bad."""

import json

import numpy as np
import pytest
import xarray as xr
from analysis_models import CUBIC, HARVEST

import scan
from scan._analysis import sampling
from scan._analysis.sampling import draw_sample
from scan._classify.outcomes import Regime

pytestmark = pytest.mark.filterwarnings("ignore:.*points are unresolved")  # these scans are bad on purpose


@pytest.fixture(scope="module")
def disc():
    """A disc of chaos, and which labels are wrong: much of its rim, and a patch far from it."""
    across, up = np.meshgrid(*[np.linspace(-1, 1, 100)] * 2, indexing="ij")
    radius = np.hypot(across, up)
    regime = np.where(radius < 0.5, Regime.CHAOS, Regime.EQUILIBRIUM).astype(np.uint8)
    regime[-10:] = Regime.PENDING
    regime[:5] = Regime.INVALID
    wrong = ((np.abs(radius - 0.5) < 0.012) & (up > -0.2)) | ((np.abs(across) < 0.2) & (up > 0.8))
    return xr.Dataset({"regime": (("a", "b"), regime)}), wrong.ravel(), wrong.sum() / 9000


def test_the_share_is_unbiased_and_its_interval_covers_the_truth(disc, monkeypatch):
    ds, wrong, truth = disc
    monkeypatch.setattr(sampling, "_POINTS_AT_ONCE", 3000)
    samples = [draw_sample(ds, ["regime"], 200, seed, grid=True) for seed in range(300)]
    shares = np.array([sample.share(wrong[sample.indices]) for sample in samples])
    low, high = np.transpose([sample.interval(wrong[sample.indices]) for sample in samples])
    assert abs(shares.mean() - truth) < 3 * shares.std() / len(shares) ** 0.5
    assert np.mean((low <= truth) & (truth <= high)) >= 0.95
    assert np.median(high - low) < 2 * 3.92 * shares.std()  # not covered by being vague
    assert samples[0].boundary.mean() > 0.5
    assert wrong[samples[0].indices].mean() > 4 * truth  # so the unweighted share would be far off


def test_a_sample_as_large_as_the_scan_is_exact(disc):
    ds, wrong, truth = disc
    sample = draw_sample(ds, ["regime"], 10**5, 0, grid=True)
    assert len(set(sample.indices)) == len(sample.indices) == 8500
    assert sample.interval(wrong[sample.indices]) == pytest.approx((truth, truth))


def blamed(result):
    names = result.cause.attrs["flag_meanings"].split()
    return {name for k, name in enumerate(names) if (result.cause.values >> k & 1).any()}


def test_a_sound_scan_passes_and_the_seed_fixes_the_sample():
    ds = scan.run(HARVEST, {"r": "0.5:3:30", "kept": "0.05:0.95:30"})
    result = scan.audit(ds, samples=100)
    assert (result.attrs["share"], result.attrs["advice"]) == (0, [])
    assert result.attrs["interval"][0] == 0 < result.attrs["interval"][1] < 0.2
    np.testing.assert_array_equal(result.regime, ds.regime.sel(r=result.r, kept=result.kept))
    np.testing.assert_array_equal(scan.audit(ds, samples=100).r, result.r)
    assert not np.array_equal(scan.audit(ds, samples=100, seed=1).r, result.r)


def test_a_coarse_step_is_caught(tmp_path, command):
    # RK4 is stable at n = 1 only while r*step < 2.785, so from r = 27.85 on these labels are artefacts.
    axes = {"r": [*range(5, 20), *range(29, 50)], "kept": "0.3:0.9:5"}  # clear of that limit on both sides
    scan.run(HARVEST, axes, step=0.1, out=tmp_path / "coarse.zarr")
    status, out, _ = command(f"audit {tmp_path}/coarse.zarr --samples 120 --json --plot {tmp_path}/audit.svg")
    record = json.loads(out)
    assert status == 0
    assert 0.25 < record["interval"][0] <= 21 / 36 <= record["interval"][1]
    assert record["advice"][0].startswith("use --step 0.05")
    assert record["causes"]["precision"] == record["causes"]["rerun"] == 0
    assert all(change["to"] == "equilibrium" and change["where"]["r"][0] > 27 for change in record["changes"])
    assert "changed" in (tmp_path / "audit.svg").read_text()
    assert "use --step 0.05" in command(f"audit {tmp_path}/coarse.zarr --samples 30")[1]


def test_a_step_too_long_even_when_halved_is_not_passed():
    result = scan.audit(scan.run(HARVEST, {"r": "100:110:6"}, step=0.1))
    assert "step=" in result.attrs["advice"][0]


def test_under_error_control_the_tolerance_is_tightened_and_a_quick_scan_is_given_time():
    model = scan.Model.from_dict(
        kind="flow", parameters={"r": 1}, state={"x": 0.3}, rates={"x": "r*x*(1 - x)"}
    )
    result = scan.audit(scan.run(model, {"r": [1, 2]}))
    assert set(result.attrs["careful"]) == {"tolerance", "max_time", "precision"}
    assert (result.attrs["careful"]["tolerance"], result.attrs["share"]) == (5e-8, 0)
    # The multiplier at r = 2.9999 takes longer to tell from -1 than a quick scan runs.
    result = scan.audit(scan.run("logistic", {"r": [2.5, 2.9999]}, effort="quick"))
    assert result.changed.values.tolist() == [False, True] and blamed(result) == {"effort"}
    assert result.attrs["advice"][0].startswith('use effort="standard"')


def test_float32_underflow_is_caught():
    # Float32 loses the immigrants, and with them zero is no trap, so the state is not logged.
    equations = {"n": "n*exp(r*(1 - n)) + 1e-60*r"}
    model = scan.Model.from_dict(
        kind="map", parameters={"r": 2}, state={"n": 0.5}, next=equations, populations={"n": "n"}
    )
    result = scan.audit(scan.run(model, {"r": [1, 1.5, 2.2, 6, 6.2, 6.4]}, precision=32))
    assert result.changed.values.tolist() == [False] * 3 + [True] * 3
    assert blamed(result) == {"precision"}
    assert result.attrs["advice"][0].startswith("use precision=64")


def test_labels_that_no_setting_explains_are_put_down_to_the_run():
    ds = scan.run(CUBIC, {"a": [0.5, 1.5, 2.1, 2.8]}, starts=3).load()
    ds["attractors"][1] = 1
    result = scan.audit(ds)
    assert result.changed.values.tolist() == [False, True, False, False]
    assert (result.attrs["share"], blamed(result)) == (0.25, {"rerun"})


def test_a_table_of_points_is_audited():
    ds = scan.run(HARVEST, points={"r": [2, 45, 3], "kept": [0.5, 0.5, np.nan]}, step=0.1)
    result = scan.audit(ds)
    assert result.r[result.changed].values.tolist() == [45]
    assert result.attrs["share"] == pytest.approx(1 / 3)
