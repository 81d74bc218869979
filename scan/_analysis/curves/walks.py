"""Orbits followed along one parameter: where their stability changes, and what branches off there."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_kernels.interface import Array
from scan._analysis.curves.continuation import End, Marks, Path, between, correct, follow, is_allowed
from scan._analysis.curves.equations import null_vectors
from scan._analysis.curves.families import Family
from scan._analysis.curves.orbits import (
    STATE_WEIGHT,
    TIME,
    Goal,
    Orbits,
    Rows,
    by_node,
    chart,
    dot,
    unit,
)
from scan._analysis.curves.shooting import Local, shoot
from scan._analysis.curves.workshop import Workshop

_HALVINGS = 5
_VANISHING = 1e-5  # of a state's typical size


@dataclass
class Events(Rows):
    """Bifurcations that walks have met."""

    marks: Marks
    along: Array  # the walk's tangent
    axis: Array  # the parameter that it changed


def unstable_roots(family: Family, local: Local) -> tuple[Array, Array]:
    """How many roots grow by more than their error; and all the roots."""
    roots = local.roots(family)
    return _grow(family, roots).sum(axis=1), roots


def gives_way(family: Family, marks: Marks) -> Array:
    """Of bifurcations: whether the orbit is otherwise stable."""
    roots, goal = marks.local.roots(family), marks.orbits.goal
    neutral: Array = np.where(goal == Goal.TORUS, marks.orbits.root, family.neutral(goal))
    nearest = np.argsort(abs(roots.real + 1j * abs(roots.imag) - neutral[:, None]), axis=1).argsort(axis=1)
    return ~(_grow(family, roots) & (nearest > (goal == Goal.TORUS)[:, None])).any(axis=1)


def _grow(family: Family, roots: Array) -> Array:
    pace = 1 if family.multipliers else np.fmax.reduce(abs(roots), axis=1, keepdims=True)
    return family.growth(roots) > family.precision.growth * pace


def heading(family: Family, marks: Marks, axis: Array, sense: Array) -> Marks:
    """The same orbits, set to walk along a parameter."""
    orbits = marks.orbits[:]
    orbits.goal[:] = axis
    turned, found = correct(family, orbits, family.axes[axis] * np.reshape(sense, (-1, 1)))
    return turned[found]


def walk(family: Family, starts: Marks, reach: Array, most: int) -> list[Path]:
    """No further than `reach` in the plane."""
    place, moves = starts.orbits.place, np.eye(2, dtype=bool)[starts.orbits.goal]
    low, high = (
        np.where(moves, np.maximum(place - reach, 0), -np.inf),
        np.where(moves, np.minimum(place + reach, 1), np.inf),
    )
    return follow(
        family,
        starts,
        low,
        high,
        most,
        np.where(starts.local.amplitude < 2 * family.precision.offshoot, family.precision.offshoot, 0.04),
    )


def changes(family: Family, paths: Sequence[Path]) -> tuple[Marks, Array, Array, Array]:
    """All marks of the paths, with the path and the count of unstable roots of each; and where the count
    changes from a mark to the next."""
    marks = Marks.joined([path.marks for path in paths])
    owner = np.repeat(np.arange(len(paths)), [len(path.marks) for path in paths])
    count = unstable_roots(family, marks.local)[0]
    return marks, owner, count, np.flatnonzero((owner[1:] == owner[:-1]) & (count[1:] != count[:-1]))


def locate(family: Family, first: Marks, second: Marks) -> tuple[Events, Array]:
    """The first bifurcation between two marks of a walk, and where that was found to be a smooth one."""
    before = unstable_roots(family, first.local)[0]
    for _ in range(_HALVINGS):
        middle, found = between(family, first, second, np.full(len(first), 0.5))
        same = unstable_roots(family, middle.local)[0] == before
        first[found & same], second[found & ~same] = middle[found & same], middle[found & ~same]
    early, (after, late) = first.local.roots(family), unstable_roots(family, second.local)
    rows, axis, guesses = np.arange(len(first)), first.orbits.goal.copy(), first.orbits[:]
    root = np.asarray(np.where((after > before)[:, None], late, early))[rows, np.maximum(before, after) - 1]
    turns = first.tangent[rows, axis - 2] * second.tangent[rows, axis - 2] <= 0
    flips = family.multipliers & (root.real < 0)
    guesses.goal = np.select([root.imag != 0, flips, turns], [Goal.TORUS, Goal.FLIP, Goal.FOLD], Goal.BRANCH)
    guesses.root = np.where(root.imag != 0, root.real + 1j * abs(root.imag), np.nan)
    reach = 4 * np.linalg.norm(second.orbits.z - first.orbits.z, axis=1) + 100 * family.precision.closeness
    marks, found = correct(family, guesses, family.axes[1 - axis], reach)
    # A branch point solves a fold's equations too, and a walk may seem to turn there.
    if len(folds := np.flatnonzero(found & (guesses.goal == Goal.FOLD))):
        guesses = marks.orbits[folds]
        guesses.goal[:] = Goal.BRANCH
        crossings, cross = correct(family, guesses, family.axes[1 - axis[folds]], 10 * family.precision.same)
        marks[folds[cross]] = crossings[cross]
    return Events(marks, first.tangent, axis), found


def sources(shop: Workshop, family: Family, paths: Sequence[Path]) -> Iterator[tuple[Family, Marks]]:
    """The bifurcations of simpler orbits on which walks ended, by shrinking or losing a population."""
    for end in (End.COLLAPSE, End.RUN_OFF):
        if not (ended := [path.marks[-1:] for path in paths if path.end == end]):
            continue
        last = Marks.joined(ended)
        guesses = _parents(shop, family, last) if end == End.COLLAPSE else [(family, _bereft(family, last))]
        for its_family, (orbits, axis) in guesses:
            if len(orbits):
                marks, found = correct(its_family, orbits, its_family.axes[1 - axis], STATE_WEIGHT)
                yield its_family, marks[found]


def _parents(shop: Workshop, family: Family, last: Marks) -> Iterator[tuple[Family, tuple[Orbits, Array]]]:
    orbits, divisor, axis = last.orbits[:], last.local.divisor, last.orbits.goal
    point = family.timed & (
        np.ptp(orbits.nodes, axis=1).max(axis=1) < 4 * last.local.amplitude + family.precision.offshoot
    )
    if shop.rests and point.any():
        rests = shop.rests.orbits(orbits.states.mean(axis=1, keepdims=True), orbits.place, np.ones_like(axis))
        rests.goal[:] = Goal.TORUS
        yield shop.rests, (rests[point], axis[point])
    period, time = np.maximum(orbits.period // divisor, 1), np.exp(orbits.z[TIME] / STATE_WEIGHT) / divisor
    shorter = family.through(orbits.states[:, 0], orbits.place, period, time)
    shorter.goal = np.where(divisor == 2, Goal.FLIP, Goal.TORUS)
    yield family, (shorter[~point], axis[~point])


def _bereft(family: Family, last: Marks) -> tuple[Orbits, Array]:
    before, falling = last.orbits, by_node(unit(last.tangent), family.size)[:, 0] < -0.01
    gone = (before.scale == 0) & falling & (before.states[:, 0] < _VANISHING * family.typical)
    time = np.exp(before.z[TIME] / STATE_WEIGHT)
    orbits = family.orbits(before.states * ~gone[:, None], before.place, before.period, time)
    orbits.goal[:] = Goal.BRANCH
    return orbits[gone.any(axis=1)], before.goal[gone.any(axis=1)]


def offshoots(shop: Workshop, family: Family, events: Events) -> Iterator[tuple[Family, Marks]]:
    """The orbits born at flips, branch points and a flow's Hopf points, set to walk away from them."""
    goal, period = events.marks.orbits.goal, events.marks.orbits.period
    if len(flips := events[(goal == Goal.FLIP) & (2 * period <= shop.longest)]):
        direction, ones = neutral_direction(family, flips.marks), np.ones(len(flips), int)
        yield (
            family,
            _born(
                family,
                *repeated(family, flips.marks.orbits, direction, family.precision.offshoot * ones, 2 * ones),
                flips.axis,
            ),
        )
    if shop.returns and not family.multipliers and len(hopf := events[goal == Goal.TORUS]):
        rest, count = hopf.marks.orbits, shop.returns.most_nodes
        loop = (
            neutral_direction(family, hopf.marks) * np.exp(2j * np.pi * np.arange(count) / count)[:, None]
        ).real
        time = STATE_WEIGHT * np.log(2 * np.pi / rest.root.imag)
        z = np.column_stack(
            [(rest.nodes + shop.returns.precision.offshoot * loop).reshape(len(rest), -1), time, rest.place]
        )
        yield shop.returns, _born(shop.returns, replace(rest, z=z), _flat(loop), hopf.axis)
    if len(crossed := events[np.repeat(np.flatnonzero(goal == Goal.BRANCH), 2)]):
        yield family, _other_branch(family, crossed)


def neutral_direction(family: Family, marks: Marks) -> Array:
    """(orbits, nodes, states), at most 1. A complex one is turned so that its real part starts longest."""
    orbits, turning = marks.orbits, (marks.orbits.goal == Goal.TORUS).all()
    shots = shoot(family, orbits)
    vector = null_vectors(
        shots.local.linear(family), orbits.root if turning else family.neutral(orbits.goal)
    )[1]
    vectors = shots.carried(
        vector * np.exp(-0.5j * np.angle(dot(vector, vector)))[:, None] if turning else vector
    )
    if family.timed:
        vectors -= shots.onward * (dot(shots.onward, vectors) / dot(shots.onward, shots.onward))[..., None]
    vectors *= family.used(orbits.period)[..., None]
    return vectors / abs(vectors).max(axis=(1, 2), keepdims=True)


def repeated(
    family: Family, orbits: Orbits, direction: Array, size: Array, times: Array
) -> tuple[Orbits, Array]:
    """Guesses at orbits of so many `times` the period, a `size` away along the neutral direction. Also the
    normal that keeps them so far away."""
    guesses, rows = orbits[:], np.arange(len(orbits))[:, None]
    places = np.arange(family.most_nodes) * (times[:, None] if family.timed else 1)
    lap, node = np.divmod(places, family.node_count(orbits.period)[:, None])
    root = np.where(orbits.goal == Goal.TORUS, orbits.root, -1)[:, None]
    guesses.period *= times
    used = family.used(guesses.period)[..., None]
    offset = (direction[rows, node] * (root**lap)[..., None]).real * used
    guesses.nodes[...] = orbits.nodes[rows, node] * used + size[:, None, None] * offset
    guesses.z[TIME] += family.timed * STATE_WEIGHT * np.log(times)
    guesses.root[:] = np.nan
    return guesses, _flat(offset)


def _flat(nodes: Array) -> Array:
    """As a direction among all unknowns."""
    return unit(np.pad(nodes.reshape(len(nodes), -1) * 1.0, [(0, 0), (0, 3)]))


def _born(family: Family, guesses: Orbits, normal: Array, axis: Array) -> Marks:
    guesses.goal, guesses.root = axis, np.full(len(axis), np.nan, complex)
    marks, found = correct(family, guesses, normal, 2 * STATE_WEIGHT)
    inside = ((marks.orbits.place >= 0) & (marks.orbits.place <= 1)).all(axis=1)
    return marks[found & inside & is_allowed(family, marks.orbits)]


def _other_branch(family: Family, events: Events) -> Marks:
    """Each event comes twice, for its two sides."""
    guesses, along = events.marks.orbits[:], events.along
    vector = _flat(neutral_direction(family, events.marks)) * np.resize([1, -1], len(events))[:, None]
    vector[abs(vector) < 1e-9] = 0
    invading = guesses.absent & family.positive & by_node(vector, family.size)[:, 0].astype(bool)
    invaded = invading.any(axis=1, keepdims=True)
    normal = unit(vector - along * dot(vector, along)[:, None])
    guesses.z += family.precision.offshoot * np.where(invaded, vector, normal)
    # An invader is charted by its logarithm from here on, so it has no negative side.
    logged = invading[:, None] & family.used(guesses.period)[..., None]
    guesses.nodes[logged] = chart(guesses.states[logged], 0.0)
    guesses.scale[invading] = 0
    return _born(family, guesses, np.where(invaded, _flat(logged), normal), events.axis)
