"""Nothing finished is lost, nothing damaged is trusted, and nobody else's files are touched."""

import json
import os
import resource
import shutil
import signal

import numpy as np
import pytest
from scan_helpers import (
    SMALL_KEYWORDS,
    assert_same_bits,
    cli,
    contents,
    identities,
    marks,
    started,
    wait_until,
)

import scan
from scan._store import lease
from scan._store.folder import DiskFolder, StoreError, open_folder


def test_ctrl_c_and_then_kill_9_lose_nothing(long_scan, tmp_path, capsys):
    arguments, undisturbed = long_scan
    out = tmp_path / "long.zarr"
    arguments = [*arguments, "--out", out]

    def as_in_a_terminal():  # a background job inherits SIGINT as ignored
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with started(*arguments, "--workers=1", preexec_fn=as_in_a_terminal) as first:
        wait_until(lambda: marks(out), first)
        first.send_signal(signal.SIGINT)
        errors = first.communicate()[1]
    assert first.returncode == 130 and "resumes" in errors and "Traceback" not in errors
    assert not (out / lease.LEASE).exists()
    kept = identities(marks(out))

    with started(*arguments, "--workers=1") as second:
        wait_until(lambda: len(marks(out)) > len(kept), second)
        second.send_signal(signal.SIGSTOP)
        code, _, errors = cli(capsys, *arguments, "--overwrite")
        assert code == 2 and f"another run is writing to {out} (process {second.pid}" in errors
        second.send_signal(signal.SIGKILL)
    assert (out / lease.LEASE).exists() and kept.items() < identities(marks(out)).items()
    kept = identities(marks(out))

    regime = scan.open(out).regime.values
    pending = int((regime == 0).sum())
    assert 0 < pending < regime.size and (regime == undisturbed.regime.values)[regime > 0].all()
    assert "pending" in cli(capsys, "info", out)[1]

    code, summary, _ = cli(capsys, *arguments, "--workers=3")
    assert code == 0 and f"{pending:,} computed" in summary
    assert kept.items() < identities(marks(out)).items()
    assert_same_bits(scan.open(out), undisturbed)
    assert not list(out.glob(".*"))


def test_a_disk_that_refuses_a_write_ends_the_run_cleanly(tmp_path, capsys):
    store = tmp_path / "s.zarr"
    # NumPy, so that the write to fail is the store's and not a compiler's.
    arguments = ["run", "ricker", "--axis=r=1.2:1.8:4000", "--backend=numpy", "--workers=1", "--out", store]
    assert cli(capsys, *arguments)[0] == 0
    undisturbed = contents(store)
    marks(store)[1].unlink()

    def limit_files():  # room for the lease, but not for a chunk of floats
        resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))

    with started(*arguments, preexec_fn=limit_files) as process:
        errors = process.communicate()[1]
    assert process.returncode == 1 and f"cannot write to {store}" in errors and "Traceback" not in errors
    assert cli(capsys, *arguments)[0] == 0
    assert contents(store) == undisturbed


def test_a_half_written_tile_reads_as_pending(tmp_path, finished, monkeypatch):
    write = DiskFolder.write

    def fill_up(self, files):
        for key, data in files.items():
            if key.startswith("lyapunov/c") and marks(self.address):
                raise StoreError("No space left on device")
            write(self, {key: data})

    with monkeypatch.context() as patch, pytest.raises(scan.ScanError, match="No space"):
        patch.setattr(DiskFolder, "write", fill_up)
        scan.run("ricker", **SMALL_KEYWORDS, out=tmp_path / "s.zarr", workers=1)
    ds = scan.open(tmp_path / "s.zarr").load()
    assert len(marks(tmp_path / "s.zarr")) == 1 < len(list(tmp_path.glob("s.zarr/period/c*")))
    assert ((ds.regime == 0) == np.isnan(ds.lyapunov)).all()
    assert_same_bits(scan.run(tmp_path / "s.zarr"), scan.open(finished))


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


DAMAGE = {
    "missing": os.unlink,
    "empty": lambda path: path.write_bytes(b""),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:-5]),
    "zeroed": lambda path: path.write_bytes(bytes(path.stat().st_size)),
    "one bit": flip_a_bit,
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("variable", ["regime", "lyapunov", "extinct"])  # the last holds only its fill value
def test_a_damaged_chunk_and_no_other_is_recomputed(store, finished, variable, damage):
    others = marks(store)
    DAMAGE[damage](store / variable / others.pop(1).name)
    before = identities(others)
    scan.run("ricker", **SMALL_KEYWORDS, out=store)
    assert contents(store) == contents(finished) and identities(others) == before


@pytest.mark.filterwarnings("ignore:.*damaged chunk")
def test_a_store_alone_restores_its_coordinates_and_array_metadata(store, finished):
    shutil.rmtree(store / "period")
    flip_a_bit(store / "b/c.0")
    (store / "lyapunov/zarr.json").write_text("{")
    scan.run(store)
    assert contents(store) == contents(finished)


def test_a_damaged_store_opens_and_plots_with_pending_points(store, tmp_path, capsys):
    flip_a_bit(marks(store)[0])
    with pytest.warns(UserWarning, match="damaged chunk"):
        regime = scan.open(store).regime.values
    assert regime[0, 0] == 0 and regime[-1, -1] != 0
    assert cli(capsys, "plot", store, "--out", tmp_path / "half.svg")[0] == 0
    assert "pending" in (tmp_path / "half.svg").read_text()


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"model": "logistic"}, "model: ricker in the store, logistic now"),
        ({"axes": {"a": "1.1:2.4:15", "b": "0.9:1.05:300"}}, "a: 1.1:2.4:14 in the store, 1.1:2.4:15 now"),
        ({"axes": {"b": "0.9:1.05:300", "a": "1.1:2.4:14"}}, r"a, b \(grid\) in the store, b, a"),
        (
            {"axes": {"a": np.linspace(1.1, 2.4, 14) + 1e-12, "b": "0.9:1.05:300"}},
            "a: 1.1:2.4:14 in the store",
        ),
        ({"params": {"r": "a/b"}}, r"r: a\*b in the store, a/b now"),
        ({"precision": 32}, "precision: 64 in the store, 32 now"),
        ({"max_time": 777}, "max_time: .* 777"),
        ({"extinct_below": 0.5}, "extinct_below: not set in the store"),
        ({"starts": 2}, "starts: 1 in the store"),
        ({"backend": "numpy"}, "backend: .* numpy now"),
    ],
)
def test_a_different_scan_is_refused_naming_the_difference(store, finished, change, named):
    with pytest.raises(scan.InputError, match=named):
        scan.run(**{"model": "ricker", **SMALL_KEYWORDS, "out": store, **change})
    assert contents(store) == contents(finished)


def test_an_edited_equation_is_named_and_an_edited_comment_is_not(store):
    text = scan.open(store).attrs["model"]
    scan.run(scan.Model.from_toml("# a note\n" + text), **SMALL_KEYWORDS, out=store)
    head, _, equations = text.partition("[next]")
    edited = scan.Model.from_toml(head + "[next]" + equations.replace("exp(", "exp(0.1 + "))
    with pytest.raises(scan.InputError, match=r"the model's next\."):
        scan.run(edited, **SMALL_KEYWORDS, out=store)


def test_the_same_scan_spelt_differently_computes_nothing(store):
    before = identities(path for path in store.rglob("*") if path.is_file())
    axes = {"a": np.linspace(1.1, 2.4, 14), "b": np.linspace(0.9, 1.05, 300)}
    ds = scan.open(store)
    scan.run("ricker", axes, params={"r": "a * b"}, out=store, workers=7, max_time=ds.max_time)
    assert identities(before) == before


def test_auto_keeps_to_the_first_backend_and_a_named_one_is_recorded(tmp_path):
    keywords = {"axes": {"r": "1.2:1.8:8"}, "out": tmp_path / "s.zarr"}
    scan.run("ricker", **keywords, backend="numpy")
    marks(keywords["out"])[0].unlink()
    assert scan.run("ricker", **keywords).attrs["backend"] == "numpy"
    marks(keywords["out"])[0].unlink()
    with pytest.warns(UserWarning, match="begun on numpy and goes on with native"):
        assert scan.run("ricker", **keywords, backend="native").attrs["backend"] == "native+numpy"


def test_overwrite_replaces_our_arrays_and_nothing_else(store):
    (store / "notes.txt").write_text("mine")
    ds = scan.run("ricker", {"r": [1.5, 2.2]}, out=store, overwrite=True)
    assert ds.period.values.tolist() == [1, 2]
    assert (store / "notes.txt").read_text() == "mine" and not (store / "a").exists()


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("file", ["out/thesis.tex", "out/zarr.json", "out"])
def test_another_folder_is_never_touched(tmp_path, file, overwrite):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text(
        '{"zarr_format": 3, "node_type": "group", "attributes": {"format_version": 1}}'
    )
    before = contents(tmp_path)
    with pytest.raises(scan.InputError, match=r"not a regimescan store|a file in the way"):
        scan.run("ricker", out=tmp_path / "out", overwrite=overwrite)
    assert contents(tmp_path) == before


def test_a_writer_on_another_machine_is_respected_until_it_falls_silent(store, monkeypatch):
    monkeypatch.setattr(lease, "HEARTBEAT_SECONDS", 0.02)
    monkeypatch.setattr(lease, "_is_alive", lambda holder: None)  # as for any other host
    with monkeypatch.context() as patient, lease.lease(open_folder(store), print):
        patient.setattr(lease, "SILENT_BEATS", 3000)
        with pytest.raises(scan.InputError, match="another run is writing"):
            scan.run(store)
        left_behind = (store / lease.LEASE).read_bytes()
    (store / lease.LEASE).write_bytes(left_behind)
    marks(store)[0].unlink()
    assert (scan.run(store).regime > 0).all()


def test_a_writer_that_was_taken_over_stops(store, monkeypatch):
    from scan._run.job import ScanClassifier

    classify = ScanClassifier.classify

    def lose_the_lease(self, spans, cancel):
        (store / lease.LEASE).write_text(json.dumps({"token": "another"}))
        return classify(self, spans, cancel)

    monkeypatch.setattr(ScanClassifier, "classify", lose_the_lease)
    lost = marks(store)[0]
    lost.unlink()
    with pytest.raises(scan.ScanError, match="taken over"):
        scan.run(store)
    assert not lost.exists() and "another" in (store / lease.LEASE).read_text()
