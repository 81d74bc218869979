"""Reading a store on a disk without zarr, dask or xarray, which take seconds to import.

This serves only a store that is just as a scan writes it. Any other goes to `reading`, which either
copes or says what is wrong.
"""

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scan._labelled import AnySet, LabelledArray, LabelledSet, Picks
from scan._store.arrays import StoredArray
from scan._store.checks import check_array, check_record, warn_of_damage
from scan._store.coordinates import checked_coordinate, coordinate_records, further_dimensions
from scan._store.folder import DiskFolder, Folder
from scan._store.layout import COORDINATE_CHUNK, check_format, listed_arrays, read_root, stored_tiling
from scan._store.tiling import Tiling


@dataclass(frozen=True)
class DirectStore:
    folder: Folder
    tiling: Tiling
    arrays: Mapping[str, StoredArray]  # of the results, by their true names
    results: LabelledSet

    def tiles(self, names: Iterable[str]) -> Iterator[dict[str, NDArray[Any]]]:
        """Those of the variables that the store has, a tile at a time, and flat."""
        arrays = {name: self.arrays[name] for name in names if name in self.arrays}
        for tile in range(self.tiling.count):
            position, points = self.tiling.position(tile), len(self.tiling.span(tile))
            yield {name: _chunk(self.folder, a, position).reshape(-1)[:points] for name, a in arrays.items()}


def open_lightly(folder: Folder) -> AnySet:
    """The results, by the quickest reader that can serve them."""
    if direct := open_directly(folder):
        return direct.results
    from scan._store.reading import open_store

    return open_store(folder)


def open_directly(folder: Folder) -> DirectStore | None:
    # A server is left to dask, which asks it for several chunks at once.
    if not isinstance(folder, DiskFolder) or (root := read_root(folder)) is None:
        return None
    check_format(folder, root)
    with contextlib.suppress(KeyError, TypeError, ValueError, AttributeError, ArithmeticError):
        return _open(folder, root)
    return None


def _open(folder: Folder, root: Mapping[str, Any]) -> DirectStore | None:
    attrs = dict(root["attributes"])
    true = {alias: name for name, alias in attrs.pop("stored_as", {}).items()}
    arrays = {}
    for name, metadata in listed_arrays(root).items():
        check_array(folder, name, metadata)
        arrays[true.get(name, name)] = StoredArray.from_metadata(name, metadata)
    columns = {name: arrays.pop(name) for name in [*attrs["axes"], *further_dimensions(attrs)]}
    if not _fit_together(arrays, columns):
        return None
    tiling = stored_tiling(folder, root, arrays["regime"].shape)
    positions = {dim: np.arange(array.shape[0]) for array in columns.values() for dim in array.dims}

    def labelled(name: str, array: StoredArray, read: Any) -> LabelledArray:
        described = {key: value for key, value in array.variable.attrs.items() if key != "coordinates"}
        picks = {true.get(dim, dim): positions[dim] for dim in array.dims}
        return LabelledArray(name, array.variable.dtype, described, read, picks)

    variables = {name: labelled(name, a, partial(_gather, folder, a)) for name, a in arrays.items()}
    check_record(attrs, variables)
    records, coordinates = coordinate_records(attrs), {}
    for name, array in columns.items():
        values = _coordinate(folder, array, records[name])
        coordinates[name] = labelled(name, array, lambda picks, values=values: values[picks[0]])
    return DirectStore(folder, tiling, arrays, LabelledSet(variables, coordinates, attrs))


def _fit_together(results: Mapping[str, StoredArray], columns: Mapping[str, StoredArray]) -> bool:
    """Whether each coordinate is one chunk, and the results are tiled alike over those coordinates."""
    if not all(len(a.shape) == 1 and a.shape == a.chunks <= (COORDINATE_CHUNK,) for a in columns.values()):
        return False
    lengths = {array.dims[0]: array.shape[0] for array in columns.values()}
    regime = results["regime"]
    tiled = [(regime.dims, regime.chunks)]
    tiled += [
        ((*regime.dims, dim), (*regime.chunks, length))
        for dim, length in lengths.items()
        if dim not in regime.dims
    ]
    return all((array.dims, array.chunks) in tiled for array in results.values()) and all(
        array.shape == tuple(map(lengths.get, array.dims)) for array in (*results.values(), *columns.values())
    )


def _coordinate(folder: Folder, array: StoredArray, record: Mapping[str, Any]) -> NDArray[Any]:
    stored = _chunk(folder, array, (0,), quietly=True)
    checked = checked_coordinate(stored.__getitem__, stored, record, folder.label)
    if checked is None:
        raise ValueError(f"{array.name} is not as long as its record says")
    return np.asarray(checked[(slice(None),)])


def _gather(folder: Folder, array: StoredArray, picks: Picks) -> NDArray[Any]:
    """Holds one chunk at a time, and reads only those that have a wanted point."""
    values = np.empty([len(along) for along in picks], array.variable.dtype)
    for parts in itertools.product(*map(_by_chunk, picks, array.chunks)):
        position, targets, sources = ([part[k] for part in parts] for k in range(3))
        values[_index(targets)] = _chunk(folder, array, tuple(position))[_index(sources)]
    return values


def _index(picks: Picks) -> tuple[Any, ...]:
    """Slices where they will do, since they copy far faster."""
    if all((np.diff(along) == 1).all() for along in picks):
        return tuple(slice(along[0], along[-1] + 1) for along in picks)
    return np.ix_(*picks)


def _by_chunk(picks: NDArray[np.intp], length: int) -> list[tuple[Any, ...]]:
    """For each chunk along a dimension: its place, which of the picks lie in it, and where."""
    order = np.argsort(picks, kind="stable")
    places, firsts = np.unique(picks[order] // length, return_index=True)
    groups = zip(places.tolist(), np.split(order, firsts[1:]), strict=False)
    return [(place, group, picks[group] % length) for place, group in groups]


def _chunk(
    folder: Folder, array: StoredArray, position: tuple[int, ...], quietly: bool = False
) -> NDArray[Any]:
    """One that is absent or damaged reads as pending."""
    if (data := folder.read(array.key(position))) is not None:
        if array.is_intact(data):
            with contextlib.suppress(RuntimeError):  # blosc's refusal
                return array.decode(data).reshape(array.chunks)
        if not quietly:
            warn_of_damage(folder, array.name)
    return np.full(array.chunks, array.variable.fill, array.variable.dtype)
