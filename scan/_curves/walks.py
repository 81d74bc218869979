"""Orbits followed along one parameter: where their stability changes, and what branches off there."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpu_kernels.interface import Array
from scan._curves.continuation import SMALLEST_CYCLE, End, Marks, Path, between, correct, follow, is_allowed
from scan._curves.equations import Local, null_vectors, roots_of, shortest_gap
from scan._curves.families import EXACT, Family
from scan._curves.orbits import PLACE, STATE, STATE_WEIGHT, TIME, Goal, Orbits, Rows, dot, plain, unit
from scan._curves.workshop import Workshop

_HALVINGS = 5
_OFFSHOOT = 10 * SMALLEST_CYCLE  # the size at which a new orbit is sought
_VANISHING = 1e-5  # of a state's typical size


@dataclass
class Events(Rows):
    """Bifurcations that walks have met."""

    marks: Marks
    along: Array  # the walk's tangent
    axis: Array  # the parameter that it changed


def unstable_roots(family: Family, local: Local, margin: float = 1) -> tuple[Array, Array]:
    """How many roots grow, by more than `margin` times their error; and all the roots."""
    roots = roots_of(family, local)
    error = 1e-10 if family.precision is EXACT else 1e-7
    pace = 1 if family.multipliers else np.fmax.reduce(abs(roots), axis=1, keepdims=True)
    return (family.growth(roots) > margin * error * pace).sum(axis=1), roots


def gives_way(family: Family, marks: Marks) -> Array:
    """Of bifurcations: whether the orbit is otherwise stable."""
    return unstable_roots(family, marks.local, 1e3)[0] == 0


def heading(family: Family, marks: Marks, axis: Array, sense: Array) -> Marks:
    """The same orbits, set to walk along a parameter."""
    orbits = marks.orbits[:]
    orbits.goal[:] = axis
    turned, found = correct(family, orbits, np.eye(family.size + 3)[axis - 2] * np.reshape(sense, (-1, 1)))
    return turned[found]


def walk(family: Family, starts: Marks, reach: Array, most: int) -> list[Path]:
    """No further than `reach` in the plane."""
    place, moves = starts.orbits.place, np.eye(2, dtype=bool)[starts.orbits.goal]
    low, high = (
        np.where(moves, np.maximum(place - reach, 0), -np.inf),
        np.where(moves, np.minimum(place + reach, 1), np.inf),
    )
    return follow(
        family, starts, low, high, most, np.where(starts.local.amplitude < 2 * _OFFSHOOT, _OFFSHOOT, 0.02)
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
    (_, early), (after, late) = (unstable_roots(family, marks.local) for marks in (first, second))
    rows, axis, guesses = np.arange(len(first)), first.orbits.goal.copy(), first.orbits[:]
    root = np.where((after > before)[:, None], late, early)[rows, np.maximum(before, after) - 1]
    turns = first.tangent[rows, axis - 2] * second.tangent[rows, axis - 2] <= 0
    flips = family.multipliers & (root.real < 0)
    guesses.goal = np.select([root.imag != 0, flips, turns], [Goal.TORUS, Goal.FLIP, Goal.FOLD], Goal.BRANCH)
    guesses.root = np.where(root.imag != 0, root.real + 1j * abs(root.imag), np.nan)
    reach = 4 * np.linalg.norm(second.orbits.z - first.orbits.z, axis=1) + 100 * family.precision.closeness
    marks, found = correct(family, guesses, np.eye(family.size + 3)[-1 - axis], reach)
    return Events(marks, first.tangent, axis), found


def sources(shop: Workshop, family: Family, paths: Sequence[Path]) -> Iterator[tuple[Family, Marks]]:
    """The bifurcations of simpler orbits on which walks have ended, by shrinking or by losing a population."""
    for end in (End.COLLAPSE, End.RUN_OFF):
        if not (ended := [path.marks[-1:] for path in paths if path.end == end]):
            continue
        last = Marks.joined(ended)
        guesses = _parents(shop, family, last) if end == End.COLLAPSE else [(family, _bereft(family, last))]
        for its_family, (orbits, axis) in guesses:
            if len(orbits):
                marks, found = correct(its_family, orbits, np.eye(family.size + 3)[-1 - axis], STATE_WEIGHT)
                yield its_family, marks[found]


def _parents(shop: Workshop, family: Family, last: Marks) -> Iterator[tuple[Family, tuple[Orbits, Array]]]:
    orbits, course, axis = last.orbits[:], last.local.course, last.orbits.goal
    divisor = shortest_gap(course, np.full(len(last), family.samples) if family.timed else orbits.period)[1]
    point = family.timed & (np.ptp(course, axis=1).max(axis=1) < 4 * last.local.amplitude + _OFFSHOOT)
    orbits.goal = np.where((divisor == 2) & ~point, Goal.FLIP, Goal.TORUS)
    orbits.period = np.where(point, 1, np.maximum(orbits.period // divisor, 1))
    orbits.z[TIME] -= family.timed * STATE_WEIGHT * np.log(divisor)
    yield family, (orbits[~point], axis[~point])
    if shop.rests and point.any():
        orbits.z[STATE], orbits.z[TIME] = course.mean(axis=1), 0
        yield shop.rests, (orbits[point], axis[point])


def _bereft(family: Family, last: Marks) -> tuple[Orbits, Array]:
    state = last.orbits.state
    gone = (
        (last.orbits.scale == 0)
        & (last.tangent[STATE] < -0.1 / family.size)
        & (state < _VANISHING * family.typical)
    )
    time = np.exp(last.orbits.z[TIME] / STATE_WEIGHT)
    orbits = family.orbits(state * ~gone, last.orbits.place, last.orbits.period, time)
    orbits.goal[:] = Goal.BRANCH
    return orbits[gone.any(axis=1)], last.orbits.goal[gone.any(axis=1)]


def offshoots(shop: Workshop, family: Family, events: Events) -> Iterator[tuple[Family, Marks]]:
    """The orbits that are born at flips, branch points and a flow's Hopf points, set to walk away from them."""
    goal, period = events.marks.orbits.goal, events.marks.orbits.period
    doubled = events[(goal == Goal.FLIP) & (2 * period <= shop.longest)]
    if len(doubled):
        direction = neutral_direction(family, doubled.marks).real
        yield (
            family,
            _born(
                family,
                displaced(family, doubled.marks.orbits, _OFFSHOOT * direction, 2),
                direction,
                doubled.axis,
            ),
        )
    if shop.returns and not family.multipliers and len(hopf := events[goal == Goal.TORUS]):
        direction = unit(neutral_direction(family, hopf.marks).real)
        guesses = displaced(family, hopf.marks.orbits, _OFFSHOOT * direction, 1)
        guesses.z[TIME] = STATE_WEIGHT * np.log(2 * np.pi / guesses.root.imag)
        yield shop.returns, _born(shop.returns, guesses, direction, hopf.axis)
    if len(crossed := events[np.repeat(np.flatnonzero(goal == Goal.BRANCH), 2)]):
        yield family, _other_branch(family, crossed)


def neutral_direction(family: Family, marks: Marks) -> Array:
    """Of unit length. A complex one is turned so that its real part is longest."""
    orbits, linear = marks.orbits, marks.local.linear(family)
    turning = (orbits.goal == Goal.TORUS).all()
    vector = null_vectors(linear, orbits.root if turning else family.neutral(orbits.goal))[1]
    return vector * np.exp(-0.5j * np.angle(dot(vector, vector)))[:, None]


def displaced(family: Family, orbits: Orbits, offset: Array, times: Array) -> Orbits:
    """Guesses at orbits of so many `times` the period."""
    guesses = orbits[:]
    guesses.z[STATE] += offset
    guesses.z[TIME] += family.timed * STATE_WEIGHT * np.log(times)
    guesses.period *= times
    return guesses


def _born(family: Family, guesses: Orbits, direction: Array, axis: Array) -> Marks:
    """`direction` may leave out the last unknowns."""
    guesses.goal, guesses.root = axis, np.full(len(axis), np.nan, complex)
    normal = np.pad(direction, [(0, 0), (0, family.size + 3 - direction.shape[1])])
    marks, found = correct(family, guesses, normal, STATE_WEIGHT)
    inside = ((marks.orbits.place >= 0) & (marks.orbits.place <= 1)).all(axis=1)
    return marks[found & inside & is_allowed(family, marks.orbits)]


def _other_branch(family: Family, events: Events) -> Marks:
    """Each event comes twice, for its two sides."""
    orbits, along = events.marks.orbits, events.along
    vector = np.pad(neutral_direction(family, events.marks).real, [(0, 0), (0, 3)])
    vector *= np.resize([1, -1], len(events))[:, None]
    vector[abs(vector) < 1e-6] = 0
    normal = unit(vector - along * dot(vector, along)[:, None])
    invading = (orbits.state == 0) & family.positive & (vector[STATE] != 0)
    invaded = invading.any(axis=1, keepdims=True)
    z = orbits.z + _OFFSHOOT * np.where(invaded, vector, normal)
    state = plain(z[STATE], orbits.scale)
    guesses = family.orbits(state, z[PLACE], orbits.period, np.exp(z[TIME] / STATE_WEIGHT), orbits.scale)
    guesses.z[STATE] = np.where(invading, guesses.z[STATE], z[STATE])
    guesses.scale = np.where(invading, guesses.scale, orbits.scale)
    normal = np.where(invaded, unit(np.pad(invading, [(0, 0), (0, 3)]) * 1.0), normal)
    kept = ~(invading & (state < 0)).any(axis=1)
    return _born(family, guesses[kept], normal[kept], events.axis[kept]) if kept.any() else events.marks[:0]
