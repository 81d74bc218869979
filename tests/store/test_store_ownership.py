"""What counts as an empty folder, and which files a run may remove."""

import fsspec
import pytest
import zarr
from scan_helpers import contents

import scan
from scan._store.folder import DiskFolder, open_folder
from scan._store.lease import lease

TINY = {"axes": {"r": [1.5, 2.2]}, "workers": 1}


def plant(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)


@pytest.mark.parametrize("name", [".DS_Store", "Thumbs.db", "desktop.ini", "._.DS_Store"])
def test_a_folder_with_only_a_file_manager_s_notes_is_empty(tmp_path, name):
    plant(tmp_path, {name: b"icons"})
    with pytest.raises(scan.InputError, match="there is no store"):
        scan.open(tmp_path)
    assert scan.run("ricker", **TINY, out=tmp_path).period.values.tolist() == [1, 2]
    assert (tmp_path / name).read_bytes() == b"icons"


@pytest.mark.parametrize(
    "files",
    [
        {"thesis.partial": b"mine"},
        {".thesis.partial/chapter.tex": b"mine"},
        {".writer/chapter.tex": b"mine"},
        {".writer": b"settings of my editor"},
        {"Thumbs.db/chapter.tex": b"mine"},
        {".DS_Store": b"", "thesis.tex": b"mine"},
        {"zarr.json": b"", "thesis.tex": b"mine"},
        {"zarr.json": b"", "rain/zarr.json": b"", "rain/c.0": b"measured"},
        {"zarr.json": b"", "regime/thesis.tex": b"mine"},
        {"zarr.json": b"{ my own, with a typo"},
    ],
    ids=" ".join,
)
def test_other_folders_are_refused_whatever_their_files_are_called(tmp_path, files):
    plant(tmp_path, files)
    with pytest.raises(scan.InputError, match="not a regimescan store"):
        scan.run("ricker", **TINY, out=tmp_path, overwrite=True)
    assert contents(tmp_path) == files


@pytest.mark.parametrize("root", ["whole", "empty"])
def test_overwrite_keeps_one_s_own_files_wherever_they_are(store, root):
    mine = {
        ".notes.partial": b"1",
        "a/notes.txt": b"2",
        "r/figure.R": b"3",
        "source/c": b"4",
        "source/h": b"5",
    }
    plant(store, mine | {"b/.DS_Store": b"", f".{'0' * 32}.partial": b"half"})
    zarr.create_array(store / "rain", data=scan.open(store).a.values)
    rain = contents(store / "rain")
    if root == "empty":
        (store / "zarr.json").write_bytes(b"")
    assert scan.run("ricker", **TINY, out=store, overwrite=True).period.values.tolist() == [1, 2]
    assert contents(store).items() >= mine.items() and contents(store / "rain") == rain
    assert not (store / "b").exists() and list(store.glob(".*")) == [store / ".notes.partial"]


@pytest.mark.parametrize("kind", ["file", "array"])
def test_overwrite_stops_before_it_needs_the_name_of_one_s_own_file(store, kind):
    if kind == "file":
        (store / "r").write_text("mine")
    else:
        zarr.create_array(store / "r", data=scan.open(store).a.values)
    before = contents(store)
    with pytest.raises(scan.InputError, match="r is in the way"):
        scan.run("ricker", **TINY, out=store, overwrite=True)
    assert contents(store) == before


@pytest.mark.parametrize("consolidated", [False, True])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_overwrite_replaces_a_copy_made_by_xarray(finished, tmp_path, consolidated):
    scan.open(finished).to_zarr(tmp_path / "copy", consolidated=consolidated)
    for name in ("copy", "fresh"):
        scan.run("ricker", **TINY, out=tmp_path / name, overwrite=True)
    # Without a list, the old axes cannot be told from arrays of the user's.
    unlisted = () if consolidated else ("a/", "b/")
    left = {key: data for key, data in contents(tmp_path / "copy").items() if not key.startswith(unlisted)}
    assert left == contents(tmp_path / "fresh")


@pytest.mark.parametrize("protocol", ["", "file://", "local://", "memory://"])
def test_a_path_is_never_a_pattern(tmp_path, protocol):
    plain, odd = (f"{protocol}{tmp_path}/{name}" for name in ("run1.zarr", "run[1].zarr"))
    system, path = fsspec.url_to_fs(plain)
    for out in (plain, odd):
        scan.run("ricker", **TINY, out=out)
    before = system.cat(system.find(path))
    assert scan.run("ricker", params={"r": 2.2}, out=odd, overwrite=True).period == 2
    assert system.cat(system.find(path)) == before
    assert not {"r", ".writer"} & set(open_folder(odd).names())


def test_a_protocol_that_drops_the_end_of_a_name_is_refused(monkeypatch):
    memory = fsspec.filesystem("memory")
    monkeypatch.setattr(fsspec, "url_to_fs", lambda url, **_: (memory, "/run"))  # as SFTP and FTP do
    with pytest.raises(scan.InputError, match="choose a name without '#'"):
        open_folder("memory://host/run#2.zarr")


def test_a_lease_that_is_never_granted_ends_in_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(DiskFolder, "create", lambda *_: False)
    with pytest.raises(scan.ScanError, match="cannot become the writer"), lease(open_folder(tmp_path), print):
        pass
