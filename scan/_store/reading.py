"""Opening a store, which may be half finished, damaged, or a stranger's."""

import contextlib
from collections.abc import Mapping
from typing import Any

import dask.array
import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray

from scan._errors import InputError
from scan._store.arrays import has_our_encoding
from scan._store.checks import check_array, check_record, warn_of_damage
from scan._store.coordinates import (
    checked_coordinate,
    coordinate_records,
    further_dimensions,
    loaded_coordinate,
)
from scan._store.documents import METADATA, read_document
from scan._store.folder import Folder
from scan._store.layout import START, check_format, listed_arrays, read_root

_LONGEST_INDEX = 2**22  # a longer coordinate stays on disk, and cannot be searched by `sel`


class LazyArray:
    """A zarr array whose damaged chunks read as pending. A disk or a server that fails is an error."""

    def __init__(self, array: Any, folder: Folder, name: str) -> None:
        self._array, self._folder, self._name = array, folder, name
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim

    def __getitem__(self, region: Any) -> NDArray[Any]:
        if (values := self._read(region)) is None:
            warn_of_damage(self._folder, self._name)
        return self._pending(region) if values is None else values

    def read_quietly(self, region: Any) -> NDArray[Any]:
        values = self._read(region)
        return self._pending(region) if values is None else values

    def _read(self, region: Any) -> NDArray[Any] | None:
        with self._folder.reporting("read"), contextlib.suppress(ValueError, RuntimeError, IndexError):
            return np.asarray(self._array[region])
        return None

    def _pending(self, region: Any) -> NDArray[Any]:
        return np.array(np.broadcast_to(self.dtype.type(self._array.fill_value), self.shape)[region])


def open_store(folder: Folder) -> xr.Dataset:
    root = read_root(folder)
    if root is None:
        raise InputError(f"there is no store at {folder.label}")
    check_format(folder, root)
    attrs = root["attributes"]
    try:
        true = {alias: name for name, alias in attrs.pop("stored_as", {}).items()}
        records = coordinate_records(attrs)
        variables = {}
        for name, metadata in _arrays(folder, root).items():
            dims = [true.get(dim, dim) for dim in metadata.get("dimension_names") or ()]
            record = records.get(true.get(name, name)) if has_our_encoding(metadata) else None
            variables[true.get(name, name)] = _variable(folder, name, metadata, dims, record)
        coordinates = {name: variables.pop(name) for name in attrs["axes"]}
        coordinates |= {
            name: variables.pop(name) for name in (START, *further_dimensions(attrs)) if name in variables
        }
        check_record(attrs, variables)
        indexed = {
            name: loaded_coordinate(values)
            for name, values in coordinates.items()
            if values.size <= _LONGEST_INDEX
        }
        lazy = xr.Coordinates({k: v for k, v in coordinates.items() if k not in indexed}, indexes={})
        return xr.Dataset(variables, lazy, attrs).assign_coords(indexed)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(f"{folder.label}: the store's metadata is damaged ({error!r})") from None


def _arrays(folder: Folder, root: Mapping[str, Any]) -> dict[str, Any]:
    """Each array's metadata. The root's copy serves even if the scan was killed before its first tile."""
    if listed := listed_arrays(root):
        return listed
    found = {name: read_document(folder, f"{name}/{METADATA}") for name in sorted(folder.names())}
    return {name: metadata for name, metadata in found.items() if metadata is not None}


def _variable(
    folder: Folder, name: str, metadata: Mapping[str, Any], dims: list[str], record: Mapping[str, Any] | None
) -> Any:
    """A coordinate has a `record`, unless it is another program's copy, which may be of a selection."""
    array = open_array(folder, name, metadata)
    lazy: Any = LazyArray(array, folder, name)
    if record is not None:
        lazy = checked_coordinate(lazy.read_quietly, array, record, folder.label) or lazy
    empty = np.empty((0,) * array.ndim, array.dtype)
    values = dask.array.from_array(lazy, array.chunks, name=False, fancy=False, meta=empty)  # type: ignore[no-untyped-call]
    attrs = {key: value for key, value in array.attrs.items() if key not in ("coordinates", "_FillValue")}
    return xr.Variable(dims, values, attrs)


def open_array(folder: Folder, name: str, metadata: Mapping[str, Any]) -> Any:
    """A read-only zarr array, built from the very metadata that was checked."""
    check_array(folder, name, metadata)
    if "://" in folder.address:
        store: Any = zarr.storage.FsspecStore.from_url(folder.address, read_only=True)
    else:
        store = zarr.storage.LocalStore(folder.address, read_only=True)
    return zarr.Array.from_dict(zarr.storage.StorePath(store, name), dict(metadata))
