"""How a scan is cut into tiles. A tile is one chunk of every variable."""

import math
from dataclasses import dataclass
from functools import cached_property


@dataclass(frozen=True)
class Tiling:
    """A division of a grid of `shape` into tiles of shape `chunks`, which are numbered in C order.

    The tiles of a scan are slabs: each holds a run of consecutive points.
    """

    shape: tuple[int, ...]
    chunks: tuple[int, ...]

    @classmethod
    def of_size(cls, shape: tuple[int, ...], points: int) -> "Tiling":
        """Return a tiling into slabs of about equal size, with at most `points` points in each."""
        chunks = []
        for length in reversed(shape):
            pieces = math.ceil(length / max(points, 1))
            chunks.append(math.ceil(length / pieces))
            points //= length
        return cls(shape, tuple(reversed(chunks)))

    @cached_property
    def grid(self) -> tuple[int, ...]:
        """The number of tiles along each dimension."""
        return tuple(-(-length // chunk) for length, chunk in zip(self.shape, self.chunks, strict=True))

    @property
    def count(self) -> int:
        return math.prod(self.grid)

    @property
    def tile_points(self) -> int:
        """The number of points in a full tile."""
        return math.prod(self.chunks)

    @property
    def is_slabs(self) -> bool:
        """Whether each tile's points are consecutive in C order."""
        cut = [k for k, pieces in enumerate(self.grid) if pieces > 1]
        return not cut or math.prod(self.chunks[: cut[-1]]) == 1

    def position(self, tile: int) -> tuple[int, ...]:
        """Return a tile's index along each dimension."""
        places = []
        for pieces in reversed(self.grid):
            tile, place = divmod(tile, pieces)
            places.append(place)
        return tuple(reversed(places))

    def span(self, tile: int) -> range:
        """Return the flat indices of a tile's points."""
        first, points = 0, 1
        for place, chunk, length in zip(self.position(tile), self.chunks, self.shape, strict=True):
            first = first * length + place * chunk
            points *= min(chunk, length - place * chunk)
        return range(first, first + points)
