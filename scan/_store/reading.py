"""Opening a store, which may be half finished, damaged, or a stranger's."""

import contextlib
import warnings
from collections.abc import Mapping
from typing import Any

import dask.array
import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray

from scan._errors import InputError
from scan._store.arrays import has_our_encoding
from scan._store.checks import check_array, check_scan_metadata
from scan._store.coordinates import (
    checked_coordinate,
    coordinate_records,
    extra_dimensions,
    loaded_coordinate,
)
from scan._store.documents import METADATA, read_document
from scan._store.folder import Folder
from scan._store.layout import START, check_format, listed_arrays, read_root

_LONGEST_INDEX = 2**22  # a longer coordinate stays on disk, and cannot be searched by `sel`


class DamageTolerantArray:
    """A zarr array whose damaged chunks read as pending. A disk or a server that fails is an error."""

    def __init__(self, array: Any, folder: Folder, name: str) -> None:
        self._array, self._folder, self._name = array, folder, name
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim

    def __getitem__(self, region: Any) -> NDArray[Any]:
        values = self._read(region)
        if values is not None:
            return values
        warnings.warn(
            f"{self._folder.label}: {self._name} has a damaged chunk, shown as pending; "
            "run the scan again to mend it",
            stacklevel=1,
        )
        return self._pending(region)

    def read_quietly(self, region: Any) -> NDArray[Any]:
        """Read without the warning, for a coordinate, whose damage is reported by its own check."""
        values = self._read(region)
        return self._pending(region) if values is None else values

    def _read(self, region: Any) -> NDArray[Any] | None:
        with self._folder.reporting_errors("read"), contextlib.suppress(ValueError, RuntimeError, IndexError):
            return np.asarray(self._array[region])
        return None

    def _pending(self, region: Any) -> NDArray[Any]:
        return np.array(np.broadcast_to(self.dtype.type(self._array.fill_value), self.shape)[region])


def open_store(folder: Folder) -> xr.Dataset:
    """Return a store as a Dataset of dask arrays. Missing and damaged chunks read as pending."""
    root = read_root(folder)
    if root is None:
        raise InputError(f"there is no store at {folder.label}")
    check_format(folder, root)
    try:
        return _dataset(folder, root)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(f"{folder.label}: the store's metadata is damaged ({error!r})") from None


def _dataset(folder: Folder, root: Mapping[str, Any]) -> xr.Dataset:
    attrs = root["attributes"]
    true_names = {alias: name for name, alias in attrs.pop("stored_as", {}).items()}
    records = coordinate_records(attrs)
    variables = {}
    for stored_name, metadata in _arrays(folder, root).items():
        name = true_names.get(stored_name, stored_name)
        dims = [true_names.get(dim, dim) for dim in metadata.get("dimension_names") or ()]
        # Another program's copy may be of a selection, which the records do not describe.
        record = records.get(name) if has_our_encoding(metadata) else None
        variables[name] = _variable(folder, stored_name, metadata, dims, record)
    coordinates = {name: variables.pop(name) for name in attrs["axes"]}
    for name in (START, *extra_dimensions(attrs)):
        if name in variables:
            coordinates[name] = variables.pop(name)
    check_scan_metadata(attrs, variables)
    indexed = {name: loaded_coordinate(c) for name, c in coordinates.items() if c.size <= _LONGEST_INDEX}
    lazy = xr.Coordinates({name: c for name, c in coordinates.items() if name not in indexed}, indexes={})
    return xr.Dataset(variables, lazy, attrs).assign_coords(indexed)


def _arrays(folder: Folder, root: Mapping[str, Any]) -> dict[str, Any]:
    """Return each array's metadata, from the root document if it has a copy, which is written first."""
    if listed := listed_arrays(root):
        return listed
    found = {name: read_document(folder, f"{name}/{METADATA}") for name in sorted(folder.names())}
    return {name: metadata for name, metadata in found.items() if metadata is not None}


def _variable(
    folder: Folder, name: str, metadata: Mapping[str, Any], dims: list[str], record: Mapping[str, Any] | None
) -> xr.Variable:
    """Return a lazy variable. One with a `record` is a coordinate, and is checked against it."""
    array = open_array(folder, name, metadata)
    lazy: Any = DamageTolerantArray(array, folder, name)
    if record is not None:
        lazy = checked_coordinate(lazy.read_quietly, array, record, folder.label) or lazy
    empty = np.empty((0,) * array.ndim, array.dtype)
    values = dask.array.from_array(lazy, array.chunks, name=False, fancy=False, meta=empty)  # type: ignore[no-untyped-call]
    attrs = {key: value for key, value in array.attrs.items() if key not in ("coordinates", "_FillValue")}
    return xr.Variable(dims, values, attrs)


def open_array(folder: Folder, name: str, metadata: Mapping[str, Any]) -> Any:
    """Check an array's metadata, and return a read-only zarr array built from that same metadata."""
    check_array(folder, name, metadata)
    if "://" in folder.address:
        store: Any = zarr.storage.FsspecStore.from_url(folder.address, read_only=True)
    else:
        store = zarr.storage.LocalStore(folder.address, read_only=True)
    return zarr.Array.from_dict(zarr.storage.StorePath(store, name), dict(metadata))
