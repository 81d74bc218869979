"""A power cut, played by emptying every file that was not synced."""

import os
import shutil
import stat

import pytest
from scan_helpers import SMALL_KEYWORDS, assert_same_bits, cli, contents, marks

import scan
from scan._store import lease
from scan._store.folder import DiskFolder, StoreError

MIXED = {"axes": {"a": [1.2, 1.5, 2.2], "b": "0.9:1.05:4"}, "params": {"r": "a*b"}, "workers": 1}
REQUESTS = {"grid": MIXED, "table": {"points": {"r": [1.5, float("nan"), 2.2]}}}


@pytest.fixture
def synced(monkeypatch):
    """For each sync: the inode, and the size of a file or the names in a folder."""
    log = []

    def record(descriptor):
        status = os.fstat(descriptor)
        state = set(os.listdir(descriptor)) if stat.S_ISDIR(status.st_mode) else status.st_size
        log.append((status.st_ino, state))

    monkeypatch.setattr(os, "fsync", record)
    monkeypatch.delattr("fcntl.F_FULLFSYNC", raising=False)
    return log


def cut_power(store, synced):
    """Gives the files that came through: those synced in full, under a name that was synced too."""

    def is_named(path):
        states = [state for inode, state in synced if inode == path.parent.stat().st_ino]
        return any(isinstance(state, set) and path.name in state for state in states)

    kept = set()
    for name in contents(store):
        path = store / name
        if (path.stat().st_ino, path.stat().st_size) in synced and is_named(path) and is_named(path.parent):
            kept.add(name)
        else:
            path.write_bytes(b"")
    return kept


@pytest.mark.filterwarnings("ignore:.*damaged chunk")
@pytest.mark.parametrize(("layout", "listed"), [("grid", "a/c.0"), ("table", "r/c.0")])
def test_only_what_cannot_be_recomputed_is_synced_and_that_is_enough(tmp_path, synced, layout, listed):
    store = tmp_path / "s.zarr"
    whole = scan.run("ricker", **REQUESTS[layout], out=store).load()
    before = contents(store)
    assert cut_power(store, synced) == {"zarr.json", listed}
    ds = scan.open(store)
    assert (ds.regime == 0).all()
    assert_same_bits(ds.coords, whole.coords)
    scan.run(store)
    assert contents(store) == before


@pytest.mark.filterwarnings("ignore:.*begun on")
def test_a_root_that_is_written_again_is_synced_again(store, synced):
    marks(store)[0].unlink()
    assert scan.run(store, backend="numpy").attrs["backend"] == "native+numpy"
    assert "zarr.json" in cut_power(store, synced)


def test_the_old_scan_is_gone_for_good_before_the_new_one_is_named(store, synced):
    (store / "period/notes.txt").write_text("mine")
    scan.run("ricker", **MIXED, out=store, overwrite=True)
    root = (store / "zarr.json").stat()
    before = synced[: synced.index((root.st_ino, root.st_size))]
    assert (store.stat().st_ino, {"zarr.json", lease.LEASE, "period"}) in before
    assert ((store / "period").stat().st_ino, {"notes.txt"}) in before


def empty_everything(store):
    for name in [*contents(store), lease.LEASE]:
        (store / name).write_bytes(b"")


def cut_while_beginning(store):
    empty_everything(store)
    for path in store.iterdir():
        if path.is_dir() and path.name != "a":
            shutil.rmtree(path)


WRECKS = {
    "empty root": lambda store: (store / "zarr.json").write_bytes(b""),
    "zeroed root": lambda store: (store / "zarr.json").write_bytes(bytes(9000)),
    "half a root": lambda store: os.truncate(store / "zarr.json", 4096),
    "no root": lambda store: (store / "zarr.json").unlink(),
    "all empty": empty_everything,
    "just begun": cut_while_beginning,
}


@pytest.mark.filterwarnings("ignore:Waiting")
@pytest.mark.parametrize("wreck", WRECKS)
def test_a_store_without_its_record_is_named_and_only_overwrite_replaces_it(
    store, tmp_path, capsys, monkeypatch, wreck
):
    monkeypatch.setattr(lease, "HEARTBEAT_SECONDS", 0.02)
    WRECKS[wreck](store)
    before = contents(store)
    code, _, errors = cli(capsys, "info", store)
    assert code == 2 and "power cut" in errors and "--overwrite" in errors
    with pytest.raises(scan.InputError, match="power cut"):
        scan.run("ricker", **SMALL_KEYWORDS, out=store)
    assert contents(store) == before
    for out in (store, tmp_path / "fresh.zarr"):
        scan.run("ricker", {"r": [1.5, 2.2]}, out=out, overwrite=True)
    assert contents(store) == contents(tmp_path / "fresh.zarr")


def test_replacing_such_a_store_may_itself_be_cut_short(store, monkeypatch):
    (store / "zarr.json").write_bytes(b"")
    remove = DiskFolder.remove_files

    def fail_after_the_marks(self, name, files):
        if name != "regime":
            raise StoreError("the disk is gone")
        remove(self, name, files)

    with monkeypatch.context() as patch, pytest.raises(scan.ScanError, match="disk is gone"):
        patch.setattr(DiskFolder, "remove_files", fail_after_the_marks)
        scan.run("ricker", out=store, overwrite=True)
    assert not marks(store)
    assert scan.run("ricker", params={"r": 2.2}, out=store, overwrite=True).period == 2
    assert not (store / "a").exists()


@pytest.mark.parametrize(("number", "fatal"), [(22, False), (5, True)], ids=["unsupported", "failing"])
def test_a_disk_that_cannot_sync_is_used_and_one_that_fails_is_not(
    tmp_path, capsys, monkeypatch, number, fatal
):
    def refuse(descriptor):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, "fsync", refuse)
    monkeypatch.delattr("fcntl.F_FULLFSYNC", raising=False)
    code, _, errors = cli(capsys, "run", "ricker", "--out", tmp_path / "s.zarr")
    assert (code, "cannot write" in errors) == (int(fatal), fatal)


def test_a_disk_that_takes_a_few_bytes_at_a_time_gets_them_all(tmp_path, monkeypatch):
    write = os.write
    monkeypatch.setattr(os, "write", lambda descriptor, data: write(descriptor, data[:7]))
    DiskFolder("store", str(tmp_path)).write({"a/c.0": bytes(range(256))})
    assert contents(tmp_path) == {os.path.join("a", "c.0"): bytes(range(256))}
