"""Writing results, to a store or to memory, and finding out what a store already holds.

Chunks are encoded here, since writing them through zarr's `Array` makes the scan of a map a sixth slower.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import psutil
from numpy.typing import NDArray

from gpu_kernels.arrays import Values
from scan._errors import InputError
from scan._model.axis_values import fits_range
from scan._store.arrays import StoredArray
from scan._store.documents import METADATA, read_document, to_json
from scan._store.folder import Folder, StoreError
from scan._store.layout import Layout, is_placeholder_root, listed_arrays
from scan._store.lease import ensure_held
from scan._store.ownership import WRITTEN_LAST, arrays_to_replace, remove_array

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class StoreWriter:
    """Writes a scan's tiles to a store, and reads them back to resume it. `token` is the lease's.

    Tiles may be written from any thread or machine, each tile by one. Only what cannot be recomputed is
    synced: the root document, and coordinates that are not ranges.
    """

    folder: Folder
    layout: Layout
    token: str

    def begin(self, attrs: Mapping[str, Any], replacing: Mapping[str, Any] | None) -> None:
        """Start an empty store, in place of the scan whose root document is `replacing`, if any.

        A kill at any moment leaves the old scan or the new one, with gaps.
        """
        if replacing is not None:
            old = arrays_to_replace(self.folder, listed_arrays(replacing), self.layout.metadata())
            if is_placeholder_root(
                replacing
            ):  # half removed, its arrays would no longer show that it is ours
                self.folder.write_durably({METADATA: to_json(replacing)})
            for name in old:
                remove_array(self.folder, name)
        self.folder.write_durably({METADATA: to_json(self.layout.root(attrs))})
        self.repair()

    def write_attributes(self, attrs: Mapping[str, Any]) -> None:
        """Replace the scan's attributes in the root document."""
        root = read_document(self.folder, METADATA) or self.layout.root(attrs)
        self.folder.write_durably({METADATA: to_json({**root, "attributes": attrs})})

    def extend_flags(self) -> None:
        """Name the codes that this version has, and the one that began the scan had not."""
        root = read_document(self.folder, METADATA) or {}
        is_root_stale = False
        for array in self.layout.arrays.values():
            if "flag_values" in array.variable.attrs:
                own = read_document(self.folder, f"{array.name}/{METADATA}")
                if own is not None and _extend_flags(own, array):
                    self.folder.write({f"{array.name}/{METADATA}": to_json(own)})
                is_root_stale |= _extend_flags(listed_arrays(root).get(array.name), array)
        if is_root_stale:
            self.folder.write_durably({METADATA: to_json(root)})

    def repair(self) -> None:
        """Write whatever is missing or damaged among the metadata and the coordinates."""
        self.folder.remove_temporary_files()
        self._repair_coordinates()
        for name, metadata in self.layout.metadata().items():
            stored = read_document(self.folder, f"{name}/{METADATA}") or {}
            if any(stored.get(key) != metadata[key] for key in ("shape", "chunk_grid", "data_type")):
                self.folder.write({f"{name}/{METADATA}": to_json(metadata)})

    def _repair_coordinates(self) -> None:
        # The store's records decide, since the same values may be given as a range or as a list.
        attrs = (read_document(self.folder, METADATA) or {}).get("attributes", {})
        is_range = [record["spaced"] for record in attrs.get("axis_records", ())]
        for index, (array, blocks) in enumerate(self.layout.coordinates()):
            recomputable = index >= len(is_range) or is_range[index]  # `start` and `exponent` come last
            write = self.folder.write if recomputable else self.folder.write_durably
            for place, block in enumerate(blocks):
                key = array.key((place,))
                if not _chunk_holds(array, self.folder.read(key), block, exactly=not recomputable):
                    write({key: array.encode(block)})

    def write(self, tile: int, values: Values) -> None:
        """Write one tile, from arrays of shape (points, ...), with `regime` last.

        A chunk that holds only the fill value is written too, so that a missing one is always a loss.
        """
        position = self.layout.tiling.position(tile)
        arrays = self.layout.arrays
        chunks = {arrays[name].key(position): arrays[name].encode(part) for name, part in values.items()}
        last_key = arrays[WRITTEN_LAST].key(position)
        last = {last_key: chunks.pop(last_key)} if last_key in chunks else {}
        ensure_held(self.folder, self.token)
        self.folder.write(chunks)
        if last:
            self.folder.write(last)

    def read(self, tile: int, check: Iterable[str], wanted: Iterable[str] = ()) -> Values | None:
        """Check a tile's chunks of the variables in `check`, and return the `wanted` ones among them.

        The arrays have shape (points, ...). Returns None if a chunk is missing or damaged.
        """
        position, points = self.layout.tiling.position(tile), len(self.layout.tiling.span(tile))
        values = {}
        for name in check:
            array = self.layout.arrays[name]
            try:
                data = self.folder.read(array.key(position))
                if data is None or not array.is_intact(data):
                    return None
                if name in wanted:
                    extra = array.shape[len(position) :]
                    values[name] = array.decode(data)[: points * math.prod(extra)].reshape(points, *extra)
            except RuntimeError:  # blosc's refusal
                return None
            except StoreError:
                if not self.folder.unreadable_means_lost:
                    raise
                ensure_held(self.folder, self.token)  # fails too if the trouble is not this one file
                return None
        return values

    def pending_values(self, points: int) -> Values:
        """Return the results of `points` pending points, as arrays of shape (points, ...)."""
        values = {}
        for name in self.layout.tile_variables:
            array = self.layout.arrays[name]
            extra = array.shape[len(self.layout.dims) :]
            values[name] = np.full((points, *extra), array.variable.fill, array.variable.dtype)
        return values

    def read_finished(self, tile: int, wanted: Iterable[str]) -> Values | None:
        """Return the `wanted` variables of a finished tile, or None. A damaged tile is made pending."""
        if self.read(tile, [WRITTEN_LAST]) is None:
            return None
        values = self.read(tile, self.layout.tile_variables, wanted)
        if values is None:
            self.folder.remove(self.layout.arrays[WRITTEN_LAST].key(self.layout.tiling.position(tile)))
        return values


def _extend_flags(metadata: Any, array: StoredArray) -> bool:
    """Give stored metadata the array's flags unless it has as many, and say whether it changed."""
    stored = metadata.get("attributes") if isinstance(metadata, dict) else None
    if not isinstance(stored, dict):
        return False
    codes, attrs = stored.get("flag_values"), array.variable.attrs
    if isinstance(codes, list) and len(codes) >= len(attrs["flag_values"]):
        return False
    stored.update(flag_values=attrs["flag_values"], flag_meanings=attrs["flag_meanings"])
    return True


def _chunk_holds(array: StoredArray, data: bytes | None, values: NDArray[Any], exactly: bool) -> bool:
    if data is None or not array.is_intact(data):
        return False
    stored = array.decode(data)[: len(values)]
    return (
        np.array_equal(stored, values, equal_nan=True) if exactly else bool(fits_range(stored, values).all())
    )


class MemoryWriter:
    """Holds the results of a scan that has no store, in arrays of the scan's shape."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        arrays = layout.arrays.values()
        needed = sum(math.prod(array.shape) * array.variable.dtype.itemsize for array in arrays)
        if needed > psutil.virtual_memory().available / 2:
            raise InputError(
                f"the results take {needed / 1e9:,.1f} GB, too much to hold in memory: "
                "write them to a store with --out"
            )
        self.values = {array.name: np.zeros(array.shape, array.variable.dtype) for array in arrays}

    def write(self, tile: int, values: Values) -> None:
        """Copy in one tile, from arrays of shape (points, ...)."""
        span, points = self.layout.tiling.span(tile), math.prod(self.layout.tiling.shape)
        for name, part in values.items():
            self.values[name].reshape(points, -1)[span.start : span.stop] = part.reshape(len(span), -1)

    def dataset(self, attrs: Mapping[str, Any]) -> "xr.Dataset":
        """Return the results as the Dataset that a store of them would give."""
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
