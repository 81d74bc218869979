"""The files of a store, on a disk or behind an fsspec URL."""

import contextlib
import glob
import os
import re
import threading
import uuid
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from fallback_cpu.sharing import retry_while_locked
from scan._errors import InputError, ScanError
from scan._store.syncing import sync_file, sync_folder

Location = str | os.PathLike[str]
_TEMPORARY = re.compile(r"\.[0-9a-f]{32}\.partial")
_FILE_MANAGER_FILES = re.compile(r"\.DS_Store|\._.*|\.localized|(eh)?Thumbs\.db|desktop\.ini", re.IGNORECASE)
_SLOW_SERVER_SECONDS = 10.0
_REPLACING_SECONDS = 0.5  # Windows also refuses a reader while the file is being replaced
_REMOVAL_THREADS = 16
_NEW_FILE = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | getattr(os, "O_BINARY", 0)  # Windows would translate \n


class StoreError(ScanError):
    """The disk or the server failed."""


class Folder(ABC):
    """The folder that holds a store. A file in it appears whole or not at all.

    A key is a file's path within the folder, with forward slashes, and is never read as a pattern.
    """

    unreadable_means_lost = False  # true of a disk's bad sector; a server may only be out of reach
    is_remote = False

    def __init__(self, label: str, address: str) -> None:
        self.label = label  # as the user wrote it
        self.address = address  # as another process would find it

    @property
    def stem(self) -> str:
        """What files made from this store are named after: its own name, without `.zarr`."""
        name = self.address.replace(os.sep, "/").rpartition("/")[2]
        return re.sub(r"\.zarr$", "", name, flags=re.IGNORECASE) or "scan"

    @abstractmethod
    def read(self, key: str) -> bytes | None:
        """Return a file's contents, or None if there is no such file."""

    def read_start(self, key: str, count: int) -> tuple[bytes, int] | None:
        """Return at least the first `count` bytes of a file, and its length. None if there is no file."""
        data = self.read(key)
        return None if data is None else (data, len(data))

    @abstractmethod
    def write(self, files: Mapping[str, bytes]) -> None:
        """Write files by key, replacing any that exist."""

    def write_durably(self, files: Mapping[str, bytes]) -> None:
        """Write files so that they outlast a power cut. A server's ordinary write does that."""
        self.write(files)

    @abstractmethod
    def create(self, key: str, data: bytes) -> bool:
        """Write a file unless it exists, and say whether it was written."""

    @abstractmethod
    def remove(self, key: str) -> None:
        """Remove one file, if it is there."""

    @abstractmethod
    def remove_files(self, name: str, keys: Sequence[str]) -> None:
        """Remove these files of the subfolder `name`, and the folders that this leaves empty.

        The next `write_durably` makes the removal proof against a power cut.
        """

    @abstractmethod
    def entries(self, key: str = "") -> dict[str, bool]:
        """Return the names in a subfolder, and whether each is a folder. A missing one is empty."""

    def names(self) -> list[str]:
        """Return the names at the top of the folder, without junk files."""
        return [name for name, is_folder in self.entries().items() if is_folder or not is_junk(name)]

    def files(self, key: str) -> Iterator[str]:
        """Yield the keys of all files in a subfolder, at any depth."""
        for name, is_folder in self.entries(key).items():
            if is_folder:
                yield from self.files(f"{key}/{name}")
            else:
                yield f"{key}/{name}"

    def check_writable(self) -> None:
        """Raise a StoreError unless a file can be written and removed."""
        key = _temporary_name()
        self.write({key: b"?"})
        self.remove(key)

    def remove_temporary_files(self) -> None:
        """Remove what a killed writer left half written."""
        for name, is_folder in self.entries().items():
            if _TEMPORARY.fullmatch(name) and not is_folder:
                self.remove(name)

    def remove_if_empty(self) -> None:  # noqa: B027 (an object store has no empty folders)
        """Remove the folder itself, if it holds nothing."""

    @contextlib.contextmanager
    def reporting_errors(self, action: str) -> Iterator[None]:
        """Turn any failure in the block into a StoreError: "cannot ACTION FOLDER: cause"."""
        try:
            yield
        except ScanError:
            raise
        except Exception as error:  # fsspec's back ends raise families of their own
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            raise StoreError(f"cannot {action} {self.label}: {cause}") from error


class DiskFolder(Folder):
    """A folder on a disk. Each file is written under a temporary name, and then renamed."""

    unreadable_means_lost = True

    def __init__(self, label: str, path: str) -> None:
        path = os.path.expanduser(path)
        # Links stay, since a cluster's workers may know only that name. But `link/..` is not `.`.
        super().__init__(label, (os.path.realpath if ".." in Path(path).parts else os.path.abspath)(path))
        self._root = Path(self.address)

    def read(self, key: str) -> bytes | None:
        path = self._root / key
        with self.reporting_errors("read"), contextlib.suppress(FileNotFoundError, NotADirectoryError):
            if path.is_file():  # reading a pipe would never end
                return retry_while_locked(path.read_bytes, seconds=_REPLACING_SECONDS)
        return None

    def read_start(self, key: str, count: int) -> tuple[bytes, int] | None:
        path = f"{self.address}/{key}"

        def read() -> tuple[bytes, int]:
            with open(path, "rb") as file:
                return file.read(count), os.fstat(file.fileno()).st_size

        with self.reporting_errors("read"), contextlib.suppress(FileNotFoundError, NotADirectoryError):
            if os.path.isfile(path):
                return retry_while_locked(read, seconds=_REPLACING_SECONDS)
        return None

    def write(self, files: Mapping[str, bytes]) -> None:
        self._write(files, sync=False)

    def write_durably(self, files: Mapping[str, bytes]) -> None:
        sync_folder(self._root)  # or arrays that were removed could come back beside these files
        self._write(files, sync=True)
        for folder in (*_folders_of(list(files)), "", ".."):
            sync_folder(self._root / folder)

    def _write(self, files: Mapping[str, bytes], sync: bool) -> None:
        # Plain strings: this runs for every chunk, and pathlib would take longer than the disk.
        partial = f"{self.address}/{_temporary_name()}"
        with self.reporting_errors("write to"):
            try:
                for key, data in files.items():
                    _write_file(partial, data, sync)
                    target = f"{self.address}/{key}"
                    try:
                        retry_while_locked(os.replace, partial, target)
                    except FileNotFoundError:
                        os.makedirs(os.path.dirname(target), exist_ok=True)
                        retry_while_locked(os.replace, partial, target)
            except BaseException:
                with contextlib.suppress(OSError):
                    os.unlink(partial)
                raise

    def create(self, key: str, data: bytes) -> bool:
        with self.reporting_errors("write to"):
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
        with self.reporting_errors(f"remove {key} from"), contextlib.suppress(FileNotFoundError):
            retry_while_locked((self._root / key).unlink)

    def remove_files(self, name: str, keys: Sequence[str]) -> None:
        for key in keys:
            self.remove(key)
        for folder in _folders_of([*keys, f"{name}/"]):
            try:
                (self._root / folder).rmdir()
            except OSError:
                sync_folder(self._root / folder)

    def entries(self, key: str = "") -> dict[str, bool]:
        try:
            with os.scandir(self._root / key) as found:
                return {entry.name: entry.is_dir(follow_symlinks=False) for entry in found}
        except FileNotFoundError:
            return {}
        except NotADirectoryError:
            raise InputError(f"{self.label}: a store is a folder, and there is a file in the way") from None
        except (OSError, ValueError) as error:
            place = os.path.join(self.label, key) if key else self.label
            raise InputError(f"{place}: {getattr(error, 'strerror', error)}") from None

    def remove_if_empty(self) -> None:
        with contextlib.suppress(OSError):
            self._root.rmdir()


class RemoteFolder(Folder):
    """A folder at an fsspec URL.

    Take care with fsspec's `rm`, `cat` and `copy`, and zarr's `delete_dir`: they expand patterns in a path.
    """

    is_remote = True

    def __init__(self, url: str) -> None:
        import fsspec

        super().__init__(url, url.rstrip("/"))
        path = self.address.rpartition("://")[2]
        self._refuse_if("::" in path.partition("/")[2], "::")  # a chain of file systems
        self._refuse_if("?versionId=" in path, "?versionId=")  # every key would be that one object
        try:
            self._system, self._root = fsspec.url_to_fs(self.address, use_listings_cache=False)
        except ImportError as error:
            raise InputError(f"{url}: {error}") from None
        except ValueError as error:
            raise InputError(f"{url}: not a URL that fsspec knows ({error})") from None
        # Some protocols drop what follows ? or #. With an = in it, that part is meant as options.
        if tail := re.search(r"/.*([?#])[^=]*$", path):
            self._refuse_if(tail[1] not in self._root, tail[1])

    def _refuse_if(self, misread: bool, mark: str) -> None:
        if misread:
            raise InputError(f"{self.label} would be read as another path; choose a name without {mark!r}")

    def read(self, key: str) -> bytes | None:
        with self.reporting_errors("read"), contextlib.suppress(FileNotFoundError):
            return bytes(self._system.cat_file(f"{self._root}/{key}"))
        return None

    def write(self, files: Mapping[str, bytes]) -> None:
        with self.reporting_errors("write to"):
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
        from fsspec.asyn import AsyncFileSystem

        path = f"{self._root}/{key}"
        if glob.has_magic(path):  # a back end without an `rm_file` of its own passes the path on to `rm`
            self._refuse_if(getattr(type(self._system), "_rm_file", None) is AsyncFileSystem._rm_file, "[*?")
        with self.reporting_errors(f"remove {key} from"), contextlib.suppress(FileNotFoundError):
            self._system.rm_file(path)

    def remove_files(self, name: str, keys: Sequence[str]) -> None:
        paths = [f"{self._root}/{key}" for key in keys]
        if paths and not any(map(glob.has_magic, paths)):
            with self.reporting_errors(f"remove {name} from"), contextlib.suppress(FileNotFoundError):
                self._system.rm(paths)  # up to 1,000 in one request
        else:
            with ThreadPoolExecutor(_REMOVAL_THREADS if self._system.async_impl else 1) as pool:
                list(pool.map(self.remove, keys))
        # S3 reports success for a batch even if it refused some of its keys.
        if kept := set(keys).intersection(self.files(name)):
            raise StoreError(f"cannot remove {self.label}/{min(kept)}: the server keeps it")
        if self._system.async_impl:  # an object store has no folders to remove
            return
        for folder in _folders_of([*keys, f"{name}/"]):
            if not self.entries(folder):
                with contextlib.suppress(OSError, NotImplementedError):
                    self._system.rmdir(f"{self._root}/{folder}")

    def entries(self, key: str = "") -> dict[str, bool]:
        folder = f"{self._root}/{key}" if key else self._root
        with self.reporting_errors("read"), contextlib.suppress(FileNotFoundError):
            found = {each["name"].rstrip("/"): each for each in self._system.ls(folder, detail=True)}
            if list(found) == [folder] and found[folder]["name"] == folder and self._system.isfile(folder):
                return {folder: False}  # a file in the folder's place
            found.pop(folder, None)
            return {path.rpartition("/")[2]: each["type"] == "directory" for path, each in found.items()}
        return {}

    @contextlib.contextmanager
    def reporting_errors(self, action: str) -> Iterator[None]:
        """Also warn of a long wait: fsspec repeats a failed request, which can take minutes."""
        message = f"still waiting for {self.label}: its server is slow, or does not answer"
        reminder = threading.Timer(_SLOW_SERVER_SECONDS, warnings.warn, [message])
        reminder.daemon = True
        reminder.start()
        try:
            with super().reporting_errors(action):
                yield
        finally:
            reminder.cancel()

    def __reduce__(self) -> tuple[Any, ...]:
        """Each process connects for itself, with its own credentials."""
        return RemoteFolder, (self.label,)


def open_folder(location: Location) -> Folder:
    """Return the Folder at a path or a URL. It need not exist yet."""
    if not isinstance(location, str | os.PathLike) or not os.fspath(location):
        raise InputError(f"a store is named by a path or a URL, not by {location!r}")
    text = os.fspath(location)
    path = re.sub("^(file|local)://", "", text)
    is_local = path != text or "://" not in text
    return DiskFolder(text, path) if is_local else RemoteFolder(text)


def is_junk(name: str) -> bool:
    """Whether a file is a leftover temporary one or a file manager's, such as `.DS_Store`."""
    return bool(_TEMPORARY.fullmatch(name) or _FILE_MANAGER_FILES.fullmatch(name))


def _write_file(path: str, data: bytes, sync: bool) -> None:
    """Write without Python's buffered file, which would add a tenth to the cost of storing a chunk."""
    descriptor = os.open(path, _NEW_FILE, 0o666)
    try:
        unwritten = memoryview(data)
        while unwritten:  # a disk that is filling up takes a part, and only then reports the error
            unwritten = unwritten[os.write(descriptor, unwritten) :]
        if sync:
            sync_file(descriptor)
    finally:
        os.close(descriptor)


def _temporary_name() -> str:
    return f".{uuid.uuid4().hex}.partial"


def _folders_of(keys: Sequence[str]) -> list[str]:
    """All the subfolders that lead to these files, the deepest first."""
    folders = {key[:end] for key in keys for end, character in enumerate(key) if character == "/"}
    return sorted(folders, key=len, reverse=True)
