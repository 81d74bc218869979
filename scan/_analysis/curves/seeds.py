"""First points on bifurcation curves: where an attractor of the scan gives way to another."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from gpu_kernels.interface import Array
from scan._analysis.curves.continuation import End, Marks, correct, is_allowed
from scan._analysis.curves.families import Family
from scan._analysis.curves.lattice import Lattice
from scan._analysis.curves.orbits import STATE_WEIGHT, TIME, Goal, Orbits, unit
from scan._analysis.curves.walks import (
    changes,
    gives_way,
    heading,
    locate,
    neutral_direction,
    offshoots,
    repeated,
    sources,
    unstable_roots,
    walk,
)
from scan._analysis.curves.workshop import Workshop

_WALK_STEPS = 40
_GENERATIONS = 5  # of orbits that branch off, in bands that may be thinner than a pixel
_APART = 0.15  # the bifurcations of one kind at which that is tried
_ALIKE_STATE, _ALIKE_GROWTH = 0.4 * STATE_WEIGHT, 1.7
_TONGUE_SIZES = STATE_WEIGHT * np.array([0.03, 0.1, 0.3, 0.7])
_TONGUE_PHASES = 4


class Seeds:
    """`found` has them by family; `rough`, the places where an attractor ends in no smooth bifurcation."""

    def __init__(self, shop: Workshop, lattice: Lattice) -> None:
        self.found: dict[Family, list[Marks]] = defaultdict(list)
        self.rough: list[Array] = []
        self._shop = shop
        attractors = shop.find_attractors(lattice.places, lattice.wanted)
        walkers = [
            (family, _first_walkers(family, marks, owners, lattice))
            for family, marks, owners in attractors
            if len(marks)
        ]
        for generation in range(_GENERATIONS):
            by_family: dict[Family, list[Marks]] = defaultdict(list)
            for family, starts in walkers:
                by_family[family] += [starts] if len(starts) else []
            reach = lattice.spacing * (2 if generation else 1)
            walkers = [
                born
                for family, parts in by_family.items()
                if parts
                for born in self._walk(family, Marks.joined(parts), reach)
            ]

    def _walk(self, family: Family, starts: Marks, reach: Array) -> Iterator[tuple[Family, Marks]]:
        """Yields the orbits that branch off."""
        paths = walk(family, starts, reach, _WALK_STEPS)
        marks, owner, count, at = changes(family, paths)
        at = at[(count[at] == 0) | (count[at + 1] == 0)]
        at = at[np.unique(owner[at], return_index=True)[1]]
        steady = [paths[k] for k in np.setdiff1d(owner, owner[count > 0])]
        self.rough += [path.marks.orbits.place[-1] for path in steady if path.end == End.STALL]
        for its_family, found in sources(self._shop, family, steady):
            self.found[its_family].append(found)
        if len(at):
            events, smooth = locate(family, marks[at], marks[at + 1])
            self.rough += list(marks.orbits.place[at[~smooth]])
            self.found[family].append((events := events[smooth]).marks)
            yield from offshoots(self._shop, family, events[spread(events.marks, _APART)])


def spread(marks: Marks, apart: float) -> Array:
    """Some of the marks, so that those of one type and period are all further apart than that."""
    orbits, left, chosen = marks.orbits, np.ones(len(marks), bool), []
    for row in range(len(marks)):
        if left[row]:
            chosen.append(row)
            near = np.linalg.norm(orbits.place - orbits.place[row], axis=1) <= apart
            left &= ~(near & (orbits.goal == orbits.goal[row]) & (orbits.period == orbits.period[row]))
    return np.array(chosen, int)


def tongue_edges(family: Family, roots: Marks, times: Array) -> Marks:
    """Folds of the cycles of so many `times` the period, which begin at those resonances of a torus."""
    rows, sizes, phases = (
        a.ravel() for a in np.meshgrid(range(len(roots)), _TONGUE_SIZES, range(_TONGUE_PHASES))
    )
    turned = neutral_direction(family, roots)[rows]
    turned *= np.exp(2j * np.pi * phases / (_TONGUE_PHASES * times[rows]))[:, None, None]
    guesses, normal = repeated(family, roots.orbits[rows], turned, sizes, times[rows])
    guesses.goal[:] = Goal.FOLD
    marks, found = correct(family, guesses, normal)
    if found.any():
        opposite = _opposite(family, marks.orbits[found], roots.orbits[rows[found]], turned[found])
        more, solved = correct(family, *opposite)
        marks, found = Marks.joined([marks, more]), np.r_[found, solved]
    marks = marks[found & ((marks.orbits.place >= 0) & (marks.orbits.place <= 1)).all(axis=1)]
    return marks[gives_way(family, marks) & is_allowed(family, marks.orbits)] if len(marks) else marks


def _opposite(family: Family, edges: Orbits, roots: Orbits, direction: Array) -> tuple[Orbits, Array]:
    """Guesses at the other edge of each tongue, and their normals. From its root, Newton's method may reach
    only one. The points of the other's cycle lie halfway between those of this one."""
    times, ones = edges.period // roots.period, np.ones(len(edges))
    centre, *turned = (repeated(family, roots, k * direction, ones, times)[0].z for k in (0, 1, 1j))
    basis = np.stack([z - centre for z in turned], axis=2)
    size = (np.linalg.pinv(basis) @ (edges.z - centre)[..., None])[..., 0] @ [1, 1j]
    here, there = (
        basis[..., 0] * c.real[:, None] + basis[..., 1] * c.imag[:, None]
        for c in (size, size * np.exp(1j * np.pi / times))
    )
    guesses = edges[:]
    guesses.z += there - here
    return guesses, unit(there)


def _first_walkers(family: Family, marks: Marks, owners: Array, lattice: Lattice) -> Marks:
    """Each attractor once, towards each neighbour that has none like it."""
    count, roots = unstable_roots(family, marks.local)
    growth = np.minimum(family.growth(roots[:, 0]), 0).clip(min=-1e3)
    sizes = abs(marks.orbits.states).mean(axis=1, where=family.used(marks.orbits.period)[..., None])
    kinds = np.column_stack(
        [marks.orbits.period, sizes == 0]
    )  # whole numbers, which differ by more than alike
    looks = np.column_stack([STATE_WEIGHT * np.log(sizes + family.typical / 10), marks.orbits.z[TIME], kinds])
    at: dict[int, list[int]] = defaultdict(list)
    for row in np.flatnonzero(count == 0).tolist():
        if not any(abs(looks[row] - looks[other]).max() < 1e-3 * _ALIKE_STATE for other in at[owners[row]]):
            at[owners[row]].append(row)

    def alike(a: int, b: int) -> bool:
        return bool(
            abs(looks[a] - looks[b]).max() < _ALIKE_STATE
            and growth[a] * _ALIKE_GROWTH < growth[b]
            and growth[b] * _ALIKE_GROWTH < growth[a]
        )

    plans = [
        (row, axis, sense)
        for owner, rows in at.items()
        for axis, sense, neighbour in lattice.neighbours(owner)
        for row in rows
        if not any(alike(row, other) for other in at.get(neighbour, ()))
    ]
    if not plans:
        return marks[:0]
    rows, axes, senses = np.array(plans).T
    return heading(family, marks[rows], axes, senses)
