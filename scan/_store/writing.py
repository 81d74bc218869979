"""Writing results, to a store or to memory, and finding out what a store already holds."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from scan._errors import InputError
from scan._model.axis_values import fits_range
from scan._store.arrays import StoredArray
from scan._store.documents import METADATA, read_document, to_json
from scan._store.folder import Folder, StoreError
from scan._store.layout import Layout, is_stand_in, listed_arrays
from scan._store.lease import ensure_held
from scan._store.ownership import MARK, arrays_to_replace, remove_array

if TYPE_CHECKING:
    import xarray as xr

Values = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class StoreWriter:
    """Needs the folder's lease. Tiles may be written from any thread or machine, each by one.

    Only what cannot be recomputed is synced: the root document, and coordinates that are not ranges.
    """

    folder: Folder
    layout: Layout
    token: str

    def begin(self, attrs: Mapping[str, Any], replacing: Mapping[str, Any] | None) -> None:
        """Start an empty store. A kill at any moment leaves the old scan or the new one, with gaps."""
        if replacing is not None:
            old = arrays_to_replace(self.folder, listed_arrays(replacing), self.layout.metadata())
            if is_stand_in(replacing):  # half removed, its arrays would no longer show that it is ours
                self.folder.write_durably({METADATA: to_json(replacing)})
            for name in old:
                remove_array(self.folder, name)
        self.folder.write_durably({METADATA: to_json(self.layout.root(attrs))})
        self.mend()

    def write_attributes(self, attrs: Mapping[str, Any]) -> None:
        root = read_document(self.folder, METADATA) or self.layout.root(attrs)
        self.folder.write_durably({METADATA: to_json({**root, "attributes": attrs})})

    def mend(self) -> None:
        """Write whatever is missing or damaged among the metadata and the coordinates."""
        self.folder.sweep()
        self._mend_coordinates()
        for name, metadata in self.layout.metadata().items():
            stored = read_document(self.folder, f"{name}/{METADATA}") or {}
            if any(stored.get(key) != metadata[key] for key in ("shape", "chunk_grid", "data_type")):
                self.folder.write({f"{name}/{METADATA}": to_json(metadata)})

    def _mend_coordinates(self) -> None:
        # The store's records decide, since the same values may be given as a range or as a list.
        attrs = (read_document(self.folder, METADATA) or {}).get("attributes", {})
        is_range = [record["spaced"] for record in attrs.get("axis_records", ())]
        for index, (array, blocks) in enumerate(self.layout.coordinates()):
            recomputable = index >= len(is_range) or is_range[index]  # the starts come last
            write = self.folder.write if recomputable else self.folder.write_durably
            for place, block in enumerate(blocks):
                if not _holds(array, self.folder.read(array.key((place,))), block, exactly=not recomputable):
                    write({array.key((place,)): array.encode(block)})

    def write(self, tile: int, values: Values) -> None:
        """Chunks that hold only the fill value are written too, so that a missing one is always a loss."""
        position = self.layout.tiling.position(tile)
        arrays = self.layout.arrays
        chunks = {arrays[name].key(position): arrays[name].encode(part) for name, part in values.items()}
        mark = arrays[MARK].key(position)
        last = {mark: chunks.pop(mark)} if mark in chunks else {}
        ensure_held(self.folder, self.token)
        self.folder.write(chunks)
        if last:
            self.folder.write(last)

    def read(self, tile: int, check: Iterable[str], wanted: Iterable[str] = ()) -> Values | None:
        """The `wanted` variables of a tile, or None unless all those to `check` are intact."""
        position, points = self.layout.tiling.position(tile), len(self.layout.tiling.span(tile))
        values = {}
        for name in check:
            array = self.layout.arrays[name]
            try:
                data = self.folder.read(array.key(position))
                if data is None or not array.is_intact(data):
                    return None
                if name in wanted:
                    rest = array.shape[len(position) :]
                    values[name] = array.decode(data)[: points * math.prod(rest)].reshape(points, *rest)
            except RuntimeError:  # blosc's refusal
                return None
            except StoreError:
                if not self.folder.has_bad_sectors:
                    raise
                ensure_held(self.folder, self.token)  # fails too if the trouble is not this one file
                return None
        return values

    def blank(self, points: int) -> Values:
        """The variables of so many pending points."""
        arrays, dims = self.layout.arrays, len(self.layout.tiling.shape)
        return {
            name: np.full((points, *array.shape[dims:]), array.variable.fill, array.variable.dtype)
            for name in self.layout.tiled
            for array in [arrays[name]]
        }

    def finished(self, tile: int, wanted: Iterable[str]) -> Values | None:
        """Like `read` for a whole tile. One that is damaged is marked as pending again."""
        if self.read(tile, [MARK]) is not None:
            if (values := self.read(tile, self.layout.tiled, wanted)) is not None:
                return values
            self.folder.remove(self.layout.arrays[MARK].key(self.layout.tiling.position(tile)))
        return None


def _holds(array: StoredArray, data: bytes | None, values: NDArray[Any], exactly: bool) -> bool:
    if data is None or not array.is_intact(data):
        return False
    stored = array.decode(data)[: len(values)]
    return (
        np.array_equal(stored, values, equal_nan=True) if exactly else bool(fits_range(stored, values).all())
    )


class MemoryWriter:
    """The results of a scan that has no store."""

    def __init__(self, layout: Layout) -> None:
        import psutil

        self.layout = layout
        arrays = layout.arrays.values()
        needed = sum(math.prod(array.shape) * array.variable.dtype.itemsize for array in arrays)
        if needed > psutil.virtual_memory().available / 2:
            raise InputError(
                f"the results take {needed / 1e9:,.1f} GB, too much to hold in memory: "
                "write them to a store with --out (out= in Python)"
            )
        self.values = {array.name: np.zeros(array.shape, array.variable.dtype) for array in arrays}

    def write(self, tile: int, values: Values) -> None:
        span, points = self.layout.tiling.span(tile), math.prod(self.layout.tiling.shape)
        for name, part in values.items():
            self.values[name].reshape(points, -1)[span.start : span.stop] = part.reshape(len(span), -1)

    def dataset(self, attrs: Mapping[str, Any]) -> "xr.Dataset":
        import xarray as xr

        def described(attrs: Mapping[str, Any]) -> dict[str, Any]:
            return {key: value for key, value in attrs.items() if key != "coordinates"}

        coordinates = {
            array.name: (array.dims, np.concatenate(list(blocks)), array.variable.attrs)
            for array, blocks in self.layout.coordinates()
        }
        variables = {
            name: (array.dims, self.values[name], described(array.variable.attrs))
            for name, array in self.layout.arrays.items()
        }
        return xr.Dataset(variables, coordinates, dict(attrs))
