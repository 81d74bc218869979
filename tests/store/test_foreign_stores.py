"""Stores from other versions, and from other people."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scan_helpers import cli, contents

import scan
from scan._cli.app import invoke

# Written by version 0.1.0, with its second tile then removed. It must never be regenerated.
FORMAT_1 = Path(__file__).parents[1] / "data" / "format-1.zarr"


def edit_root(store, change):
    root = json.loads((store / "zarr.json").read_text())
    change(root)
    (store / "zarr.json").write_text(json.dumps(root))


@pytest.mark.parametrize("opener", [scan.open, xr.open_zarr])
def test_format_1_opens(opener):
    ds = opener(FORMAT_1)
    assert dict(ds.sizes) == {"r": 2, "x": 3, "start": 2} and ds.x.attrs["scale"] == "log"
    assert ds.regime.values.tolist() == [[2, 2, 2], [0, 0, 0]]
    np.testing.assert_allclose(ds.lyapunov.sel(r=1.5), np.log(0.5), atol=1e-6)
    assert (ds.basin.sel(r=1.5) == 1).all() and (ds.start_regime.sel(r=1.5) == 2).all()


@pytest.mark.filterwarnings("ignore:.*begun")
def test_format_1_resumes(tmp_path):
    ds = scan.run(shutil.copytree(FORMAT_1, tmp_path / "old.zarr"))
    assert ds.regime.values.tolist() == [[2, 2, 2], [3, 3, 3]]


@pytest.mark.parametrize("command", ["info", "plot", "audit", "run"])
def test_a_newer_format_says_to_upgrade(store, capsys, command, tmp_path):
    edit_root(store, lambda root: root["attributes"].update(format_version=2, version="9.0"))
    code, _, errors = cli(capsys, command, store, *["--out", tmp_path / "a.png"] * (command == "plot"))
    assert code == 2 and "format 2, written by regimescan 9.0" in errors and "Upgrade" in errors


def test_a_store_cannot_choose_a_codec(store):
    def use_pickle(root):
        root["consolidated_metadata"]["metadata"]["period"]["codecs"] = [{"name": "numcodecs.pickle"}]

    edit_root(store, use_pickle)
    with pytest.raises(scan.InputError, match="does not load"):
        scan.open(store)


@pytest.mark.parametrize("field", ["model", "assignments"])
def test_text_in_a_store_is_never_evaluated(store, tmp_path, capsys, field):
    code = f"open('{tmp_path}/ran', 'w')"

    def plant(root):
        attrs = root["attributes"]
        attrs[field] = (
            {"r": code} if field == "assignments" else attrs["model"].replace("exp(", f"exp({code}+")
        )

    edit_root(store, plant)
    cli(capsys, "info", store)
    assert [cli(capsys, command, store)[0] for command in ("run", "audit")] == [2, 2]
    assert not (tmp_path / "ran").exists()


def test_a_store_cannot_name_files_outside_itself(store, tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/thesis.tex").write_text("mine")
    edit_root(store, lambda root: root["attributes"].update(stored_as={"period": "../mine"}))
    edit_root(store, lambda root: root["consolidated_metadata"]["metadata"].update({"../mine": {}, "..": {}}))
    with pytest.raises(scan.InputError):
        scan.open(store)
    with pytest.raises(scan.InputError, match="damaged"):
        scan.run("ricker", {"a": "1.1:2.4:14", "b": "0.9:1.05:300"}, params={"r": "a*b"}, out=store)
    scan.run("ricker", out=store, overwrite=True)
    assert contents(tmp_path / "mine") == {"thesis.tex": b"mine"}


def test_an_absurd_shape_is_refused_at_once(store):
    edit_root(
        store, lambda root: root["consolidated_metadata"]["metadata"]["regime"].update(shape=[10**15, 300])
    )
    with pytest.raises(scan.InputError, match="more chunks"):
        scan.open(store)


def places(document, path=()):
    if isinstance(document, dict | list):
        for key in document if isinstance(document, dict) else range(len(document)):
            yield (*path, key)
            yield from places(document[key], (*path, key))


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.randoms(use_true_random=False), st.sampled_from([None, -1, 0, 1.5, "x", [], {}, [[]], 10**30]))
def test_mangled_metadata_never_ends_in_a_traceback(finished, tmp_path_factory, random, value):
    store = shutil.copytree(finished, tmp_path_factory.mktemp("mangled") / "s.zarr")

    def mangle(root):
        part = random.choice([root["attributes"], root["consolidated_metadata"]["metadata"]["regime"]])
        *parents, last = random.choice(list(places(part)))
        for key in parents:
            part = part[key]
        part[last] = value

    edit_root(store, mangle)
    assert invoke(["info", str(store)]) in (0, 2)
    assert invoke(["run", str(store)]) in (0, 2)
