"""The labels of a scan's plane: the pixels from which to look for curves, and those that curves explain."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpu_kernels.arrays import Booleans, Floats, Integers
from scan._classify.outcomes import Regime

_LINES = 33  # of the lattice, at most
_MOST_EXTRAS = 1500
_PAST_SITE = 1.1  # spacings of the lattice, in which a search gets beyond the next site


@dataclass(frozen=True)
class LabelGrid:
    """A scan's results over the plane. The labels are shaped (across, up, starts)."""

    coordinates: tuple[Floats, Floats]  # of the pixels in the unit square, rising
    regime: Integers
    period: Integers
    extinct: Integers
    attractors: Integers  # (across, up), how many

    @cached_property
    def codes(self) -> Integers:
        """Each label as one number."""
        regime, period, extinct = (a.astype(np.int64) for a in (self.regime, self.period, self.extinct))
        return regime | period << 4 | extinct << 24

    @cached_property
    def boundary(self) -> Booleans:
        """The pixels with a neighbour whose starts reach other attractors."""
        known = ~np.isin(self.regime[..., 0], (Regime.PENDING, Regime.INVALID))
        distinct = np.sort(self.codes, axis=2)
        distinct[..., 1:][distinct[..., 1:] == distinct[..., :-1]] = -1
        distinct = np.dstack([np.sort(distinct, axis=2), self.attractors])
        boundary = np.zeros_like(known)
        for lower, upper in ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:])):
            differs = (distinct[lower] != distinct[upper]).any(axis=2) & known[lower] & known[upper]
            boundary[lower] |= differs
            boundary[upper] |= differs
        return boundary

    def beside(self, lines: Sequence[Floats]) -> Booleans:
        """The corners of the cells through which lines pass. Each is (points, 2), and NaN breaks it."""
        marked = np.zeros(self.regime.shape[:2], bool)
        for line in lines:
            columns = [np.interp(line[:, k], self.coordinates[k], range(marked.shape[k])) for k in (0, 1)]
            pixels = np.column_stack(columns)
            moves = np.diff(pixels, axis=0)
            counts = np.ceil(4 * np.nan_to_num(abs(moves).max(axis=1))).astype(int)
            rows = np.repeat(np.arange(len(moves)), counts)
            along = (np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]) / counts[rows]
            between = pixels[rows] + along[:, None] * moves[rows]
            x, y = np.concatenate([between, pixels[~np.isnan(pixels[:, 0])]]).T
            for across in (np.floor, np.ceil):
                for up in (np.floor, np.ceil):
                    marked[across(x).astype(int), up(y).astype(int)] = True
        return marked


class SearchLattice:
    """The sites from which curves are sought: a coarse grid of pixels, and then in each of its cells a pixel
    of any label that the corners lack. `wanted` marks the (sites, starts) with an equilibrium or a cycle."""

    def __init__(self, labels: LabelGrid, max_period: int, follows_cycles: bool) -> None:
        x, y = labels.coordinates
        columns, rows = (np.unique(np.linspace(0, len(c) - 1, _LINES).round().astype(int)) for c in (x, y))
        periodic = (labels.period > 0) & (labels.period <= max_period)
        periodic &= follows_cycles | (labels.regime != Regime.CYCLE)
        corners = np.meshgrid(columns, rows, indexing="ij")
        extras = _extra_pixels(labels, periodic, columns, rows)
        across, up = (np.r_[corner.ravel(), extra] for corner, extra in zip(corners, extras, strict=True))
        self._shape = len(columns), len(rows)
        self.spacing = np.array([np.diff(x[columns]).max(), np.diff(y[rows]).max()])
        self.positions, self.wanted = np.column_stack([x[across], y[up]]), periodic[across, up]
        self._undecided = (labels.regime[across, up] == Regime.UNRESOLVED).any(axis=1)

    def neighbours(self, site: int) -> Iterator[tuple[int, int, int, float]]:
        """Each parameter and sign in which the plane goes on; the next site of the grid, or -1; and how far
        to search that way. A bifurcation may lie on a site, or anywhere among unresolved ones."""
        on_grid = site < self._shape[0] * self._shape[1]
        indices, strides = divmod(site, self._shape[1]), (self._shape[1], 1)
        for parameter in (0, 1):
            for sign in (1, -1):
                if not on_grid:
                    yield parameter, sign, -1, self.spacing[parameter]
                    continue
                room = self._shape[parameter] - 1 - indices[parameter] if sign > 0 else indices[parameter]
                if room:
                    ahead = site + sign * strides[parameter] * np.arange(1, room + 1)
                    passed = np.logical_and.accumulate(self._undecided[ahead]).sum()
                    yield parameter, sign, int(ahead[0]), (passed + _PAST_SITE) * self.spacing[parameter]


def _extra_pixels(
    labels: LabelGrid, periodic: Booleans, columns: Integers, rows: Integers
) -> tuple[Integers, Integers]:
    """In each cell of the grid, one boundary pixel for each periodic label that its corners lack."""
    across, up, start = np.nonzero(periodic & labels.boundary[..., None])
    right = np.searchsorted(columns, across, "right").clip(max=len(columns) - 1)
    top = np.searchsorted(rows, up, "right").clip(max=len(rows) - 1)
    code = labels.codes[across, up, start]
    new = np.ones(len(code), bool)
    for i, j in ((0, 0), (0, 1), (1, 0), (1, 1)):
        new &= (labels.codes[columns[right - i], rows[top - j]] != code[:, None]).all(axis=1)
    _, firsts = np.unique(np.column_stack([right, top, code])[new], axis=0, return_index=True)
    extras = np.flatnonzero(new)[firsts]
    extras = extras[:: -(-len(extras) // _MOST_EXTRAS) or 1]
    return across[extras], up[extras]
