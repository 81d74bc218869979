"""The files of a store, on a disk or behind an fsspec URL."""

import contextlib
import os
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from scan._errors import InputError, ScanError

Location = str | os.PathLike[str]
PARTIAL = ".partial"


class StoreError(ScanError):
    """The disk or the server failed."""


class Folder(ABC):
    """Keys are paths with forward slashes. A file appears whole or not at all."""

    def __init__(self, label: str, address: str) -> None:
        self.label = label  # as the user wrote it
        self.address = address  # as another process would find it

    @abstractmethod
    def read(self, key: str) -> bytes | None:
        """None if there is no such file."""

    @abstractmethod
    def write(self, files: Mapping[str, bytes]) -> None: ...

    @abstractmethod
    def create(self, key: str, data: bytes) -> bool:
        """Write a file unless it exists, and say whether it was written."""

    @abstractmethod
    def remove(self, key: str) -> None:
        """Remove a file or a whole tree, if it is there."""

    @abstractmethod
    def names(self) -> list[str]:
        """What is at the top of the folder; nothing if it does not exist."""

    def check_writable(self) -> None:
        key = f".{uuid.uuid4().hex}{PARTIAL}"
        self.write({key: b"?"})
        self.remove(key)

    def sweep(self) -> None:  # noqa: B027 (only a disk has leftovers)
        """Remove what a killed writer left half written."""

    def remove_if_empty(self) -> None:  # noqa: B027 (an object store has no empty folders)
        pass

    @contextlib.contextmanager
    def _reporting(self, action: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # fsspec's back ends raise families of their own
            cause = getattr(error, "strerror", None) or error
            raise StoreError(f"cannot {action} {self.label}: {cause}") from error


class DiskFolder(Folder):
    def __init__(self, label: str, path: str) -> None:
        super().__init__(label, os.path.abspath(os.path.expanduser(path)))
        self._root = Path(self.address)

    def read(self, key: str) -> bytes | None:
        path = self._root / key
        with self._reporting("read"), contextlib.suppress(FileNotFoundError, NotADirectoryError):
            return path.read_bytes() if path.is_file() else None  # reading a pipe would never end
        return None

    def write(self, files: Mapping[str, bytes]) -> None:
        # Plain strings: this runs for every chunk, and pathlib would take longer than the disk.
        partial = f"{self.address}/.{uuid.uuid4().hex}{PARTIAL}"
        with self._reporting("write to"):
            try:
                for key, data in files.items():
                    with open(partial, "wb") as file:
                        file.write(data)
                    target = f"{self.address}/{key}"
                    try:
                        os.replace(partial, target)
                    except FileNotFoundError:
                        os.makedirs(os.path.dirname(target), exist_ok=True)
                        os.replace(partial, target)
            except BaseException:
                with contextlib.suppress(OSError):
                    os.unlink(partial)
                raise

    def create(self, key: str, data: bytes) -> bool:
        with self._reporting("write to"):
            self._root.mkdir(parents=True, exist_ok=True)
            try:
                with (self._root / key).open("xb") as file:
                    file.write(data)
            except FileExistsError:
                return False
            except OSError:
                (self._root / key).unlink(missing_ok=True)
                raise
        return True

    def remove(self, key: str) -> None:
        path = self._root / key
        with self._reporting("write to"):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)

    def names(self) -> list[str]:
        try:
            return [name for name in os.listdir(self._root) if not name.endswith(PARTIAL)]
        except FileNotFoundError:
            return []
        except NotADirectoryError:
            raise InputError(f"{self.label}: a store is a folder, and there is a file in the way") from None
        except (OSError, ValueError) as error:
            raise InputError(f"{self.label}: {getattr(error, 'strerror', error)}") from None

    def sweep(self) -> None:
        for path in self._root.glob(f".*{PARTIAL}"):
            self.remove(path.name)

    def remove_if_empty(self) -> None:
        with contextlib.suppress(OSError):
            self._root.rmdir()


class RemoteFolder(Folder):
    def __init__(self, url: str) -> None:
        import fsspec

        super().__init__(url, url.rstrip("/"))
        try:
            self._system, self._root = fsspec.url_to_fs(self.address, use_listings_cache=False)
        except ImportError as error:
            raise InputError(f"{url}: {error}") from None
        except ValueError as error:
            raise InputError(f"{url}: not a URL that fsspec knows ({error})") from None

    def read(self, key: str) -> bytes | None:
        with self._reporting("read"), contextlib.suppress(FileNotFoundError):
            return bytes(self._system.cat_file(f"{self._root}/{key}"))
        return None

    def write(self, files: Mapping[str, bytes]) -> None:
        with self._reporting("write to"):
            if not self._system.async_impl:  # SFTP and its like have real folders
                for key in files:
                    self._system.makedirs(f"{self._root}/{key}".rpartition("/")[0], exist_ok=True)
            self._system.pipe({f"{self._root}/{key}": data for key, data in files.items()})

    def create(self, key: str, data: bytes) -> bool:
        # Not every server can write on condition, so the last of two racing writers wins.
        if self.read(key) is not None:
            return False
        self.write({key: data})
        return self.read(key) == data

    def remove(self, key: str) -> None:
        with self._reporting("write to"), contextlib.suppress(FileNotFoundError):
            self._system.rm(f"{self._root}/{key}", recursive=True)

    def names(self) -> list[str]:
        with self._reporting("read"), contextlib.suppress(FileNotFoundError):
            paths = [path.rstrip("/") for path in self._system.ls(self._root, detail=False)]
            if paths == [self._root] and self._system.isfile(self._root):
                return paths
            return [path.rpartition("/")[2] for path in paths if path != self._root and PARTIAL not in path]
        return []

    def __reduce__(self) -> tuple[Any, ...]:
        """Each process connects for itself, with its own credentials."""
        return RemoteFolder, (self.label,)


def open_folder(location: Location) -> Folder:
    if not isinstance(location, str | os.PathLike) or not os.fspath(location):
        raise InputError(f"a store is named by a path or a URL, not by {location!r}")
    text = os.fspath(location)
    if "://" not in text or text.startswith("file://"):
        return DiskFolder(text, text.removeprefix("file://"))
    return RemoteFolder(text)
