"""A run never changes the store that it reads its scan from, however the two are named."""

import os
import shutil
from pathlib import Path

import fsspec
import pytest
from scan_helpers import cli, contents

import scan

SOURCE = "real/q.zarr"
MORE = [[], ["--effort=thorough"], ["--max-time=300000"]]


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    path = tmp_path_factory.mktemp("quick") / "q.zarr"
    scan.run("ricker", {"r": [1.5, 2.2, 3.0]}, effort="quick", out=path, workers=1)
    return path


@pytest.fixture(autouse=True)
def source_stays(quick, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(quick, SOURCE)
    os.mkdir("real/sub")
    for link, place in {"link": "real", "alias.zarr": SOURCE, "deep": "real/sub"}.items():
        os.symlink(place, link)
    yield
    assert contents(SOURCE) == contents(quick)


@pytest.mark.parametrize("more", MORE)
@pytest.mark.parametrize("name", ["link/q.zarr", "alias.zarr/", "deep/../q.zarr", "file://link/q.zarr"])
def test_another_name_for_the_source_is_refused(capsys, name, more):
    for source, target in ((SOURCE, name), (name, SOURCE)):
        code, _, errors = cli(capsys, "run", source, *more, "--out", target, "--overwrite")
        assert code == 2 and "both the source and the target" in errors


def test_under_another_name_it_resumes_and_python_is_refused_too():
    assert scan.run(SOURCE, out="link/q.zarr").period.values.tolist() == [1, 2, 0]
    with pytest.raises(scan.InputError, match="stays as it is"):
        scan.run(SOURCE, out="link/q.zarr", effort="thorough")
    with pytest.raises(scan.InputError, match="both the source and the target"):
        scan.run(Path(SOURCE), out=Path("link/q.zarr"), effort="thorough", overwrite=True)


@pytest.mark.parametrize("more", MORE)
@pytest.mark.parametrize("target", [f"{SOURCE}/new.zarr", "alias.zarr/period", "link/q.zarr/a/b", "link"])
def test_one_inside_the_other_is_refused(capsys, target, more):
    code, _, errors = cli(capsys, "run", SOURCE, *more, "--out", target, "--overwrite")
    assert code == 2 and "lies inside" in errors


@pytest.mark.parametrize("linked", ["chunks", "arrays"])
def test_a_copy_made_of_symbolic_links_is_refused_either_way(capsys, linked):
    if linked == "chunks":
        shutil.copytree(os.path.abspath(SOURCE), "copy.zarr", copy_function=os.symlink)
    else:
        shutil.copytree(SOURCE, "copy.zarr", ignore=shutil.ignore_patterns("period"))
        os.symlink("../link/q.zarr/period", "copy.zarr/period")
    for source, target in ((SOURCE, "copy.zarr"), ("copy.zarr", SOURCE)):
        code, _, errors = cli(capsys, "run", source, "--effort=thorough", "--out", target, "--overwrite")
        assert code == 2 and f"copy.zarr has links into {SOURCE}" in errors


def test_a_copy_made_of_hard_links_can_be_resumed_and_overwritten():
    shutil.copytree(SOURCE, "copy.zarr", copy_function=os.link)
    os.unlink("copy.zarr/period/c.0")
    with pytest.warns(UserWarning, match="goes on with numpy"):  # which rewrites zarr.json too
        scan.run("copy.zarr", backend="numpy")
    ds = scan.run(SOURCE, effort="thorough", out="copy.zarr", overwrite=True)
    assert ds.attrs["effort"] == "thorough" and ds.period.values.tolist() == [1, 2, 0]


def test_two_urls_of_one_folder_are_found_out(quick, tmp_path):
    memory, folder = fsspec.filesystem("memory"), f"/{tmp_path.name}/q.zarr"
    memory.pipe({f"{folder}/{key}": data for key, data in contents(quick).items()})
    before = memory.cat(folder, recursive=True, on_error="omit")
    try:
        with pytest.raises(scan.InputError, match="both the source and the target"):
            scan.run(f"memory:/{folder}", effort="thorough", out=f"memory://{folder}", overwrite=True)
        assert memory.cat(folder, recursive=True, on_error="omit") == before
    finally:
        memory.rm(folder, recursive=True)


def test_the_picture_cannot_be_the_store_under_another_name(capsys):
    code, _, errors = cli(capsys, "run", SOURCE, "--out", "real/a.png", "--plot", "link/a.png")
    assert code == 2 and "both the store and the picture" in errors and not os.path.exists("real/a.png")


@pytest.mark.parametrize("command, name", [("plot", "a.png"), ("export", "a.csv")])
def test_no_output_is_written_through_a_link_into_the_store(capsys, command, name):
    os.symlink(f"{SOURCE}/zarr.json", name)
    code, _, errors = cli(capsys, command, SOURCE, "--out", name)
    assert code == 2 and "another kind of file" in errors
    os.unlink(name)
    os.link(f"{SOURCE}/zarr.json", name)
    assert cli(capsys, command, SOURCE, "--out", name)[0] == 0
