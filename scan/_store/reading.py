"""Opening a store, which may be half finished, damaged, or a stranger's."""

import contextlib
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
import xarray as xr
import zarr
from dask.array.core import slices_from_chunks
from numpy.typing import NDArray

from scan._classify.outcomes import ResultVariable
from scan._errors import InputError
from scan._store.arrays import StoredArray, has_our_encoding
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
from scan._store.stored_tiles import StoredTiles, TiledVariable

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


@dataclass(frozen=True)
class OpenStore:
    """A store as a Dataset, and the means to read what it holds without visiting what it lacks."""

    dataset: xr.Dataset
    arrays: Mapping[str, Any]  # what each variable reads from, which takes slices
    tiles: StoredTiles | None  # None in another program's copy, which leaves out chunks of fill values

    def regions(self) -> list[tuple[slice, ...]]:
        """Return the slices of the chunks of `regime` that may hold results. All other points are pending."""
        if self.tiles is not None:
            return self.tiles.regions()
        return list(slices_from_chunks(self.dataset["regime"].data.chunks))  # type: ignore[no-untyped-call]


def open_store(folder: Folder) -> xr.Dataset:
    """Return a store as a Dataset of dask arrays. A tile with a missing or damaged chunk reads as pending."""
    return read_store(folder).dataset


def read_store(folder: Folder, *, warn_of_gaps: bool = True) -> OpenStore:
    """Open a store. No result is read yet."""
    root = read_root(folder)
    if root is None:
        raise InputError(f"there is no store at {folder.label}")
    check_format(folder, root)
    try:
        store = _open(folder, root)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(f"{folder.label}: the store's metadata is damaged ({error!r})") from None
    if warn_of_gaps and store.tiles is not None:
        store.tiles.warn_of_gaps()
    return store


def _open(folder: Folder, root: Mapping[str, Any]) -> OpenStore:
    attrs = root["attributes"]
    true_names = {alias: name for name, alias in attrs.pop("stored_as", {}).items()}
    listed = {true_names.get(alias, alias): (alias, each) for alias, each in _arrays(folder, root).items()}
    arrays = {name: open_array(folder, alias, metadata) for name, (alias, metadata) in listed.items()}
    check_scan_metadata(attrs, arrays)
    coordinate_names = [*attrs["axes"], *(n for n in (START, *extra_dimensions(attrs)) if n in arrays)]
    # Another program's copy may be of a selection, which the records do not describe.
    ours = [name for name, (_, metadata) in listed.items() if has_our_encoding(metadata)]
    records = {name: record for name, record in coordinate_records(attrs).items() if name in ours}
    tiles = _tiles(folder, {name: arrays[name] for name in ours if name not in coordinate_names})
    sources: dict[str, Any] = {}
    variables = {}
    for name, (alias, metadata) in listed.items():
        array = arrays[name]
        if tiles is not None and name in tiles.arrays:
            sources[name] = TiledVariable(tiles, name)
        else:
            sources[name] = tolerant = DamageTolerantArray(array, folder, alias)
            if name in records:
                checked = checked_coordinate(tolerant.read_quietly, array, records[name], folder.label)
                sources[name] = checked or tolerant
        dims = [true_names.get(dim, dim) for dim in metadata.get("dimension_names") or ()]
        variables[name] = _variable(sources[name], array, dims)
    coordinates = {name: variables.pop(name) for name in dict.fromkeys(coordinate_names)}
    indexed = {name: loaded_coordinate(c) for name, c in coordinates.items() if c.size <= _LONGEST_INDEX}
    lazy = xr.Coordinates({name: c for name, c in coordinates.items() if name not in indexed}, indexes={})
    return OpenStore(xr.Dataset(variables, lazy, attrs).assign_coords(indexed), sources, tiles)


def _tiles(folder: Folder, results: Mapping[str, Any]) -> StoredTiles | None:
    """Return the tiles of those zarr arrays that are cut as `regime` is, if a scan wrote that."""
    if "regime" not in results:
        return None
    shape, chunks = results["regime"].shape, results["regime"].chunks
    arrays = {}
    for name, array in results.items():
        extra = array.shape[len(shape) :]
        if (array.shape, array.chunks) == (shape + extra, chunks + extra):
            variable = ResultVariable(np.dtype(array.dtype.name), array.fill_value, {})
            arrays[name] = StoredArray(array.path, variable, (), array.shape, array.chunks)
    return StoredTiles(folder, arrays)


def _arrays(folder: Folder, root: Mapping[str, Any]) -> dict[str, Any]:
    """Return each array's metadata, from the root document if it has a copy, which is written first."""
    if listed := listed_arrays(root):
        return listed
    found = {name: read_document(folder, f"{name}/{METADATA}") for name in sorted(folder.names())}
    return {name: metadata for name, metadata in found.items() if metadata is not None}


def _variable(source: Any, array: Any, dims: list[str]) -> xr.Variable:
    """Return a lazy variable that reads from `source`, with the chunks and attributes of a zarr `array`."""
    empty = np.empty((0,) * array.ndim, array.dtype)
    values = dask.array.from_array(source, array.chunks, name=False, fancy=False, meta=empty)  # type: ignore[no-untyped-call]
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
