"""Reading the tiles of a store. One that lacks any variable is pending in all of them."""

import itertools
import re
import warnings
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scan._store.arrays import StoredArray
from scan._store.folder import Folder
from scan._store.lease import LEASE
from scan._store.ownership import WRITTEN_LAST
from scan._store.tiling import Tiling

Position = tuple[int, ...]  # a tile's index along each dimension

_CHUNK_NAME = re.compile(r"c(\.(0|[1-9][0-9]*))*")
_WRITTEN_AFTERWARDS = "basin"  # once every tile has its other variables
_SHORT_CHUNK_BYTES = 2**15  # cost hardly more to read than their header
_MOST_NAMED = 4


class StoredTiles:
    """The tiles of a store that a scan wrote, and may still be writing.

    A scan writes even a chunk that holds only the fill value, so a missing one is always a loss.
    """

    def __init__(self, folder: Folder, arrays: Mapping[str, StoredArray]) -> None:
        self._folder, self.arrays = folder, arrays
        self._tiling = Tiling(arrays[WRITTEN_LAST].shape, arrays[WRITTEN_LAST].chunks)
        self.dimensions = len(self._tiling.shape)
        self._has_writer = LEASE in folder.entries()
        # The marks are listed first, so that a tile which is being written does not seem to lack a chunk.
        self._marked = self._chunk_names(WRITTEN_LAST)
        self._listed = {name: self._chunk_names(name) for name in arrays if name != WRITTEN_LAST}
        self.awaits_basins = _WRITTEN_AFTERWARDS in arrays and not self._listed[_WRITTEN_AFTERWARDS]
        if self.awaits_basins:
            del self._listed[_WRITTEN_AFTERWARDS]
        self._required = [WRITTEN_LAST, *self._listed]
        self._complete = set(self._positions(self._marked.intersection(*self._listed.values())))
        self._verified: set[Position] = set()
        self._reported: set[tuple[str, str]] = set()

    def __getstate__(self) -> dict[str, Any]:
        """A dask worker has no use for the lists of files, which may be long."""
        return {**vars(self), "_marked": set(), "_listed": {}}

    def regions(self) -> list[tuple[slice, ...]]:
        """Return the slices of each tile that had all its chunks when the store was opened."""
        chunks = self._tiling.chunks
        return [
            tuple(slice(k * size, (k + 1) * size) for k, size in zip(position, chunks, strict=True))
            for position in sorted(self._complete)
        ]

    def warn_of_gaps(self) -> None:
        """Warn of chunks whose absence is not just that of an unfinished scan."""
        gaps = {name: self._marked - listed for name, listed in self._listed.items()}
        if self._listed and not self._has_writer:
            gaps[WRITTEN_LAST] = set.intersection(*self._listed.values()) - self._marked
        names = [name for name, missing in gaps.items() if missing]
        if count := len(self._positions(set().union(*gaps.values()))):
            self._reported.update((name, "missing") for name in names)
            more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
            self._warn(
                f"chunks of {', '.join(names[:_MOST_NAMED])}{more} are missing, as after a broken copy, "
                f"so {count:,} of {self._tiling.count:,} tiles {'is' if count == 1 else 'are'} pending"
            )
        elif self.awaits_basins and len(self._complete) == self._tiling.count:
            self._warn("its basins are not numbered yet, so `basin` is 0 everywhere")

    def read(self, name: str, position: Position) -> NDArray[Any] | None:
        """Return a variable's chunk, with its padding, or None if the tile is pending."""
        if not self._is_whole(position):
            return None
        array = self.arrays[name]
        data = self._folder.read(array.key(position))
        if data is None and name == _WRITTEN_AFTERWARDS and self.awaits_basins:
            return None
        try:
            if data is not None and array.is_intact(data):
                return array.decode(data).reshape(array.chunks)
        except RuntimeError:  # blosc's refusal
            pass
        if _holds_floats(array) and data is not None:
            self._report(name, "damaged", "which reads as NaN")
        else:
            self._verified.discard(position)
            self._complete.discard(position)
            self._report(name, "missing" if data is None else "damaged")
        return None

    def _is_whole(self, position: Position) -> bool:
        """Check a tile's chunks, once. A tile that fails is checked again, since a run may mend it."""
        if position in self._verified:
            return True
        for name in self._required:
            if fault := self._fault(self.arrays[name], position):
                if (name, fault) != (WRITTEN_LAST, "missing") or position in self._complete:
                    self._report(name, fault)
                return False
        self._verified.add(position)
        return True

    def _fault(self, array: StoredArray, position: Position) -> str | None:
        """Return "missing" or "damaged", or None for a sound chunk.

        Floats are nearly all of a store's bytes, and their fill value cannot pass for a result. So a long
        chunk of them is only held to its length, and one on a server need only be there.
        """
        key = array.key(position)
        if not _holds_floats(array):
            data = self._folder.read(key)
            found = None if data is None else (data, len(data))
        elif self._folder.is_remote and position in self._complete:
            return None
        else:
            found = self._folder.read_start(key, _SHORT_CHUNK_BYTES)
        if found is None:
            return "missing"
        start, length = found
        is_sound = array.is_intact(start) if len(start) == length else array.has_length(start, length)
        return None if is_sound else "damaged"

    def _report(self, name: str, fault: str, effect: str = "so its tile is pending") -> None:
        if (name, fault) not in self._reported:
            self._reported.add((name, fault))
            self._warn(f"{name} has a {fault} chunk, {effect}")

    def _warn(self, problem: str) -> None:
        label = self._folder.label
        warnings.warn(f"{label}: {problem}; `regimescan run {label}` mends that", stacklevel=1)

    def _chunk_names(self, name: str) -> set[str]:
        """Return the names of an array's chunks, without the places along its extra dimensions."""
        array = self.arrays[name]
        extra = ".0" * (len(array.shape) - self.dimensions)
        return {
            file.removesuffix(extra)
            for file in filter(_CHUNK_NAME.fullmatch, self._folder.entries(array.name))
        }

    def _positions(self, chunk_names: Collection[str]) -> list[Position]:
        """Return the tiles that these names stand for, if the scan has them."""
        grid = self._tiling.grid
        found = (tuple(map(int, name.split(".")[1:])) for name in chunk_names)
        return [each for each in found if len(each) == len(grid) and all(map(int.__lt__, each, grid))]


class TiledVariable:
    """One variable of the tiles, with the attributes that `dask.array.from_array` needs."""

    def __init__(self, tiles: StoredTiles, name: str) -> None:
        self._tiles, self._name, self._array = tiles, name, tiles.arrays[name]
        self.shape, self.dtype, self.ndim = (
            self._array.shape,
            self._array.variable.dtype,
            len(self._array.shape),
        )

    def __getitem__(self, region: tuple[slice | int, ...]) -> NDArray[Any]:
        parts = (*region, *[slice(None)] * (self.ndim - len(region)))
        chosen = [range(length)[part] for length, part in zip(self.shape, parts, strict=True)]
        spans = [each if isinstance(each, range) else range(each, each + 1) for each in chosen]
        values = np.full([len(span) for span in spans], self._array.variable.fill, self.dtype)
        for pieces in itertools.product(*map(_by_chunk, spans, self._array.chunks)):
            places, within, into = (tuple(piece[k] for piece in pieces) for k in range(3))
            chunk = self._tiles.read(self._name, places[: self._tiles.dimensions])
            if chunk is not None:
                values[into] = chunk[within]
        return values.reshape([len(each) for each in chosen if isinstance(each, range)])


def _holds_floats(array: StoredArray) -> bool:
    return array.variable.dtype.kind == "f"


def _by_chunk(span: range, size: int) -> Iterator[tuple[Any, ...]]:
    """Split indices among chunks of `size`. Yields each chunk's place, its slice, and that of the result."""
    done = 0
    while done < len(span):
        place, first = divmod(span[done], size)
        count = min(len(range(size)[first :: span.step]), len(span) - done)
        stop = first + count * span.step
        yield place, slice(first, stop if stop >= 0 else None, span.step), slice(done, done + count)
        done += count
