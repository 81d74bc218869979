"""The labels of a scan's plane: the pixels from which to look for curves, and those that curves explain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.outcomes import Regime

_LINES = 33  # of the lattice, at most
_MOST_EXTRAS = 1500


@dataclass(frozen=True)
class Labels:
    """Arrays are (across, up, starts)."""

    shares: tuple[Array, Array]  # each pixel's place along the sides of the plane, rising
    regime: Array
    period: Array
    extinct: Array
    attractors: Array  # (across, up), how many

    @cached_property
    def codes(self) -> Array:
        return (
            self.regime.astype(np.int64)
            | self.period.astype(np.int64) << 4
            | self.extinct.astype(np.int64) << 24
        )

    @cached_property
    def boundary(self) -> Array:
        """The pixels with a neighbour whose starts reach other attractors."""
        known = ~np.isin(self.regime[..., 0], (Regime.PENDING, Regime.INVALID))
        kinds = np.sort(self.codes, axis=2)
        kinds[..., 1:][kinds[..., 1:] == kinds[..., :-1]] = -1
        kinds = np.dstack([np.sort(kinds, axis=2), self.attractors])
        boundary = np.zeros_like(known)
        for lower, upper in ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:])):
            differs = (kinds[lower] != kinds[upper]).any(axis=2) & known[lower] & known[upper]
            boundary[lower] |= differs
            boundary[upper] |= differs
        return boundary

    def beside(self, lines: Sequence[Array]) -> Array:
        """The corners of the cells through which lines pass. Each is (points, 2), and NaN breaks it."""
        marked = np.zeros(self.regime.shape[:2], bool)
        for line in lines:
            pixels = np.column_stack(
                [np.interp(line[:, k], self.shares[k], range(marked.shape[k])) for k in (0, 1)]
            )
            moves = np.diff(pixels, axis=0)
            counts = np.ceil(4 * np.nan_to_num(abs(moves).max(axis=1))).astype(int)
            rows = np.repeat(np.arange(len(moves)), counts)
            along = (np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]) / counts[rows]
            on = np.concatenate(
                [pixels[rows] + along[:, None] * moves[rows], pixels[~np.isnan(pixels[:, 0])]]
            )
            for across in (np.floor, np.ceil):
                for up in (np.floor, np.ceil):
                    marked[across(on[:, 0]).astype(int), up(on[:, 1]).astype(int)] = True
        return marked


class Lattice:
    """Some rows and columns of pixels; and in each cell, a pixel of any label that its corners lack."""

    def __init__(self, labels: Labels, longest: int) -> None:
        lines = [np.unique(np.linspace(0, len(s) - 1, _LINES).round().astype(int)) for s in labels.shares]
        self._shape = len(lines[0]), len(lines[1])
        self.spacing = np.array(
            [np.diff(s[chosen]).max() for s, chosen in zip(labels.shares, lines, strict=True)]
        )
        periodic = (labels.period > 0) & (labels.period <= longest)
        across, up, start = np.nonzero(periodic & labels.boundary[..., None])
        cell = [
            np.searchsorted(line, pixel, "right").clip(max=len(line) - 1)
            for line, pixel in zip(lines, (across, up), strict=True)
        ]
        code = labels.codes[across, up, start]
        new = np.ones(len(code), bool)
        for i, j in ((0, 0), (0, 1), (1, 0), (1, 1)):
            new &= (labels.codes[lines[0][cell[0] - i], lines[1][cell[1] - j]] != code[:, None]).all(axis=1)
        extras = np.flatnonzero(new)[
            np.unique(np.column_stack([*cell, code])[new], axis=0, return_index=True)[1]
        ]
        extras = extras[:: -(-len(extras) // _MOST_EXTRAS) or 1]
        corners = np.meshgrid(*lines, indexing="ij")
        pixels = tuple(
            np.r_[corner.ravel(), pixel[extras]] for corner, pixel in zip(corners, (across, up), strict=True)
        )
        self.places = np.column_stack([s[pixel] for s, pixel in zip(labels.shares, pixels, strict=True)])
        self.wanted = periodic[pixels]  # (places, starts)

    def neighbours(self, place: int) -> Iterator[tuple[int, int, int]]:
        """Each axis and sense in which the plane goes on, with the next place of the lattice, or -1."""
        on_lattice = place < self._shape[0] * self._shape[1]
        for axis, (position, stride) in enumerate(
            zip(divmod(place, self._shape[1]), (self._shape[1], 1), strict=True)
        ):
            for sense in (1, -1):
                if not on_lattice:
                    yield axis, sense, -1
                elif 0 <= position + sense < self._shape[axis]:
                    yield axis, sense, place + sense * stride
