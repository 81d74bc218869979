"""Resuming, and building on, a store that another version of regimescan computed."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from scan_helpers import assert_same_bits, cli, contents, marks

import scan
from scan._classify.outcomes import Reason, Regime
from scan._run.job import ScanClassifier

FORMAT_1 = Path(__file__).parents[1] / "data" / "format-1.zarr"
AXES = {"r": [1.5, 1.8, 2.2, 2.3]}  # Ricker's map has an equilibrium below 2, and then a 2-cycle
PERIODS = [1, 1, 2, 2]


@pytest.fixture
def mislabelled(tmp_path, monkeypatch):
    """Makes a store by a given version, in which a period is wrong."""

    def make(version):
        path = tmp_path / "old.zarr"
        with monkeypatch.context() as patch:
            patch.setattr(scan, "__version__", version)
            scan.run("ricker", AXES, effort="quick", out=path, workers=1)
        zarr.open_array(path / "period", mode="r+")[0] = 7
        return path

    return make


@pytest.mark.parametrize("more", [{"effort": "thorough"}, {"max_time": 300_000}])
@pytest.mark.parametrize("version", ["0.3.0", "99.0"])
def test_no_label_is_copied_from_another_version(mislabelled, tmp_path, capsys, version, more):
    built = scan.run(mislabelled(version), **more, out=tmp_path / "new.zarr")
    assert f"computed by regimescan {version}, and this is {scan.__version__}" in capsys.readouterr().err
    assert built.period.values.tolist() == PERIODS and built.attrs["version"] == scan.__version__
    assert_same_bits(built, scan.run("ricker", AXES, **{"effort": "quick", **more}))


def test_this_versions_labels_are_copied(mislabelled, tmp_path):
    assert (
        scan.run(mislabelled(scan.__version__), effort="thorough", out=tmp_path / "new.zarr").period[0] == 7
    )


@pytest.mark.parametrize("this_one_first", [True, False])
def test_nor_from_a_store_that_two_versions_share(mislabelled, tmp_path, capsys, monkeypatch, this_one_first):
    first, second = (scan.__version__, "0.3.9")[:: 1 if this_one_first else -1]
    old = mislabelled(first)
    marks(old)[-1].unlink()
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match=f"begun by regimescan {first}"):
        patch.setattr(scan, "__version__", second)
        scan.run(old)
    assert f"regimescan {first} and {second}, store format 1" in cli(capsys, "info", old)[1]
    built = scan.run(old, effort="thorough", out=tmp_path / "new.zarr")
    assert built.period.values.tolist() == PERIODS and "continued_by" not in built.attrs


def test_a_complete_store_of_another_version_is_kept_with_a_warning(mislabelled, tmp_path):
    old = mislabelled("0.3.0")
    before = contents(old)
    with pytest.warns(UserWarning, match=r"holds labels from regimescan 0\.3\.0.*--out NEW"):
        scan.run("ricker", AXES, effort="quick", out=old)
    assert contents(old) == before
    assert scan.run(old, out=tmp_path / "new.zarr").period.values.tolist() == PERIODS


@pytest.mark.filterwarnings("ignore:.*(begun by|unresolved)")
def test_a_resumed_store_names_the_codes_that_it_may_now_hold(tmp_path, capsys, monkeypatch):
    old, newest, classify = (
        shutil.copytree(FORMAT_1, tmp_path / "old.zarr"),
        max(Reason),
        ScanClassifier.classify,
    )
    assert newest not in scan.open(old).reason.attrs["flag_values"]

    def undecided(self, indices, monitor):
        values = classify(self, indices, monitor)
        for prefix in ("", "start_"):
            values[f"{prefix}regime"] = np.full_like(values[f"{prefix}regime"], Regime.UNRESOLVED)
            values[f"{prefix}reason"] = np.full_like(values[f"{prefix}reason"], newest)
        return values

    monkeypatch.setattr(ScanClassifier, "classify", undecided)
    scan.run(old)
    for ds in (scan.open(old), xr.open_zarr(old), xr.open_zarr(old, consolidated=False)):
        for attrs in (ds.reason.attrs, ds.start_reason.attrs):
            named = dict(zip(attrs["flag_values"], attrs["flag_meanings"].split(), strict=True))
            assert named == {reason.value: reason.name.lower() for reason in Reason}
    cli(capsys, "export", old, "--out", tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv").reason.tolist() == ["none"] * 3 + [newest.name.lower()] * 3


def test_the_codes_of_a_later_version_stay(store):
    root = json.loads((store / "zarr.json").read_text())
    attrs = root["consolidated_metadata"]["metadata"]["reason"]["attributes"]
    attrs["flag_values"].append(len(Reason))
    attrs["flag_meanings"] += " later"
    (store / "zarr.json").write_text(json.dumps(root))
    marks(store)[0].unlink()
    assert scan.run(store).reason.attrs == attrs
