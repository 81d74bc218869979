"""Windows refuses to touch a file that another program has open. Its refusals are imitated here."""

import os
from pathlib import Path

import pytest

from fallback_cpu import sharing
from scan._store.folder import StoreError, open_folder


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(sharing, "READERS_BLOCK", True)
    (tmp_path / "file").write_bytes(b"old")
    return open_folder(tmp_path)


@pytest.fixture
def refuse(monkeypatch):
    def patch(owner, name, times):
        real, refused = getattr(owner, name), []

        def refusing(*arguments):
            if len(refused) < times:
                refused.append(arguments)
                raise PermissionError(13, "Access is denied")
            return real(*arguments)

        monkeypatch.setattr(owner, name, refusing)
        return refused

    return patch


def test_writing_reading_and_removing_outlast_another_program(folder, refuse):
    refusals = [refuse(os, "replace", 3), refuse(Path, "read_bytes", 1), refuse(Path, "unlink", 2)]
    folder.write({"file": b"new"})
    assert folder.read("file") == b"new"
    folder.remove("file")
    assert not folder.entries() and list(map(len, refusals)) == [3, 1, 2]


def test_a_file_that_stays_open_is_an_error_and_stays_whole(folder, refuse, monkeypatch):
    monkeypatch.setattr(sharing, "PATIENCE_SECONDS", 0.05)
    refuse(os, "replace", 10**9)
    with pytest.raises(StoreError, match="Access is denied; another program may have the file open"):
        folder.write({"file": b"new"})
    assert list(folder.entries()) == ["file"] and folder.read("file") == b"old"


def test_elsewhere_a_refusal_is_final(folder, refuse, monkeypatch):
    monkeypatch.setattr(sharing, "READERS_BLOCK", False)
    refuse(os, "replace", 1)
    with pytest.raises(StoreError, match=r"Access is denied$"):
        folder.write({"file": b"new"})
