"""Nested grids, each twice as fine as the last, so that no point is computed twice."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpu_kernels.arrays import Integers


@dataclass(frozen=True)
class GridLevel:
    """A coarser grid: every `stride`-th point along each axis of the `whole` shape, and the last."""

    whole: tuple[int, ...]
    stride: int

    @cached_property
    def positions(self) -> list[Integers]:
        """Its indices along each axis of the whole grid."""
        return [np.append(np.arange(0, count - 1, self.stride), count - 1) for count in self.whole]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.positions))

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def flat_indices(self) -> Integers:
        """The flat indices of its points in the whole grid, in its own shape."""
        return self._flat(*self.positions)

    def nearest(self) -> Integers:
        """For each point of the whole grid, the flat index of the nearest of its own."""
        across, up = (
            own[np.searchsorted((own[1:] + own[:-1]) / 2, np.arange(count))]
            for own, count in zip(self.positions, self.whole, strict=True)
        )
        return self._flat(across, up)

    def _flat(self, across: Integers, up: Integers) -> Integers:
        return across[:, None] * self.whole[1] + up


def nested_levels(whole: tuple[int, ...], first_points: float) -> list[GridLevel]:
    """The levels from the finest that has at most `first_points` to the whole grid."""
    levels = [GridLevel(whole, 1)]
    while levels[0].size > max(first_points, 4):
        levels.insert(0, GridLevel(whole, 2 * levels[0].stride))
    return levels
