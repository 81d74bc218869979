"""Detects bifurcations along a branch by its number of unstable roots, and locates them."""

from dataclasses import dataclass

import numpy as np

from gpu_kernels.arrays import Booleans, Complexes, Floats, Integers
from scan._analysis.curves.continuation import CurvePoints, correct, points_between
from scan._analysis.curves.orbits import ArrayRecord, CurveType, Orbits, norm
from scan._analysis.curves.problems import Problem
from scan._analysis.curves.shooting import condense

_BISECTIONS = 5
_NEAR = 0.5  # the relative distance within which a root may be the critical one, after a nudge
_SPLIT = 1e-2  # of `same_root`: an imaginary part that is only rounding
_NUDGES = np.array([1e-3, 3e-2])  # of a parameter, to either side of a bifurcation


@dataclass
class Bifurcations(ArrayRecord):
    """Bifurcation points, each with the direction of the branch on which it was found."""

    points: CurvePoints
    branch_tangent: Floats
    parameter: Integers  # that varies along the branch: 0 or 1


def count_unstable(problem: Problem, roots: Complexes, among: Complexes | None = None) -> Integers:
    """How many of each orbit's (orbits, roots) grow by more than their error, or how many `among` them."""
    error = problem.tolerances.growth * _root_scale(problem, roots)
    return np.asarray((problem.growth(roots if among is None else among) > error[:, None]).sum(axis=1))


def is_otherwise_stable(problem: Problem, points: CurvePoints) -> Booleans:
    """At which bifurcation points no root but the critical ones grows, so that an attractor changes."""
    roots = points.properties.roots(problem)
    multiplicity = critical_multiplicity(problem, points.orbits, roots)
    return np.asarray(
        count_unstable(problem, roots, further_roots(problem, points.orbits, roots, multiplicity)) == 0
    )


def is_neutral(problem: Problem, roots: Complexes, root: Complexes) -> Booleans:
    """Where `root`, one of each orbit's (orbits, roots), neither grows nor decays by more than its error."""
    return np.asarray(abs(problem.growth(root)) <= problem.tolerances.growth * _root_scale(problem, roots))


def critical_multiplicity(problem: Problem, orbits: Orbits, roots: Complexes) -> Integers:
    """How many times the critical root comes among each orbit's (orbits, roots).

    That is 0 where it is not among the few that are computed of a delay equation."""
    distances = _distances(roots, problem.critical_root(orbits))
    nearest = roots[np.arange(len(roots)), distances.argmin(axis=1)]
    count = _multiplicity(problem, roots, nearest)
    if problem.program.kind.has_delays:
        count[distances.min(axis=1) > np.sqrt(problem.tolerances.same_root) * _root_scale(problem, roots)] = 0
    return count


def further_roots(problem: Problem, orbits: Orbits, roots: Complexes, multiplicity: Integers) -> Complexes:
    """The roots that are not critical, the fastest growing first, and padded with NaN."""
    rank = _distances(roots, problem.critical_root(orbits)).argsort(axis=1).argsort(axis=1)
    count = multiplicity * np.where(orbits.curve_type == CurveType.TORUS, 2, 1)
    further = np.where(rank < count[:, None], np.nan, roots)
    return np.take_along_axis(further, np.isnan(further).argsort(axis=1, kind="stable"), axis=1)


def with_multiplicity(problem: Problem, guesses: Orbits) -> Orbits:
    """Guesses at bifurcations, each with the multiplicity of its most nearly critical root."""
    guesses, roots = guesses[:], condense(problem, guesses).properties.roots(problem)
    critical = problem.critical_root(guesses)
    from_axis = np.where(roots.imag > 0, abs(problem.growth(roots)), np.inf)
    distances = np.where(np.isnan(critical)[:, None], from_axis, _distances(roots, critical))
    guesses.multiplicity = _multiplicity(
        problem, roots, roots[np.arange(len(roots)), distances.argmin(axis=1)]
    )
    return guesses


def crosses(problem: Problem, points: CurvePoints) -> Booleans:
    """Where the critical root grows on one side and decays on the other, as that of a centre does not.

    The orbit must go on to both sides, as that of a fold does not."""
    grid = np.meshgrid(range(len(points)), (0, 1), _NUDGES, (1, -1), indexing="ij")
    rows, parameters, nudges, signs = (array.ravel() for array in grid)
    guesses, normal = points.orbits[rows], problem.parameter_axes[parameters]
    critical = problem.critical_root(guesses)
    guesses.curve_type = parameters
    guesses.z += (nudges * signs)[:, None] * normal
    beside, found = correct(problem, guesses, normal)
    roots = beside.properties.roots(problem)
    scale = _root_scale(problem, roots)
    near = _distances(roots, critical) < _NEAR * np.where(critical == 0, scale, abs(critical))[:, None]
    growth = np.where(near & found[:, None], problem.growth(roots), 0) / scale[:, None]
    error = problem.tolerances.growth
    counts = np.stack([(growth > error).sum(axis=1), (growth < -error).sum(axis=1)]).reshape(2, -1, 2)
    both = found.reshape(-1, 2).all(axis=1)
    swaps = both & (np.diff(counts, axis=2)[..., 0].prod(axis=0) < 0)
    # On the edge of the model's domain, only one side can be seen.
    moves = ~both & counts.any(axis=(0, 2)) & (nudges[::2] == _NUDGES[0])
    return np.asarray((swaps | moves).reshape(len(points), -1).any(axis=1))


def as_branch_points(problem: Problem, orbits: Orbits, reach: float) -> tuple[CurvePoints, Booleans]:
    """The branch points within `reach` of those orbits, along either parameter; and where there is one."""
    guesses = orbits[np.repeat(np.arange(len(orbits)), 2)]
    guesses.curve_type[:] = CurveType.BRANCH
    normal = np.tile(problem.parameter_axes, (len(orbits), 1))
    points, found = correct(problem, with_multiplicity(problem, guesses), normal, reach)
    distances = np.where(found, norm(points.orbits.z - guesses.z), np.inf).reshape(-1, 2)
    nearer = 2 * np.arange(len(orbits)) + distances.argmin(axis=1)
    return points[nearer], found[nearer]


def locate(problem: Problem, first: CurvePoints, second: CurvePoints) -> tuple[Bifurcations, Booleans]:
    """The first bifurcation between each two points of a branch, by bisection and then Newton's method.

    Also gives where that converged, which needs the bifurcation to be smooth. Overwrites the points."""
    before = count_unstable(problem, first.properties.roots(problem))
    for _ in range(_BISECTIONS):
        middle, found = points_between(problem, first, second, np.full(len(first), 0.5))
        same = count_unstable(problem, middle.properties.roots(problem)) == before
        first[found & same], second[found & ~same] = middle[found & same], middle[found & ~same]
    early, late = first.properties.roots(problem), second.properties.roots(problem)
    after = count_unstable(problem, late)
    rows, parameter, guesses = np.arange(len(first)), first.orbits.curve_type.copy(), first.orbits[:]
    root = np.where((after > before)[:, None], late, early)[rows, np.maximum(before, after) - 1]
    guesses.multiplicity = _multiplicity(problem, np.where((after > before)[:, None], late, early), root)
    # Rounding may split a double real root into a pair.
    is_complex = abs(root.imag) > problem.tolerances.same_root * _root_scale(problem, late) * _SPLIT
    signs = {
        CurveType.TORUS: is_complex,
        CurveType.FLIP: problem.has_multipliers & (root.real < 0),
        CurveType.FOLD: first.tangent[rows, parameter - 2] * second.tangent[rows, parameter - 2] <= 0,
    }
    guesses.curve_type = np.select(list(signs.values()), list(signs), CurveType.BRANCH)
    guesses.root = np.where(is_complex, root.real + 1j * abs(root.imag), np.nan)
    reach = 4 * norm(second.orbits.z - first.orbits.z) + 100 * problem.tolerances.newton
    normal = problem.parameter_axes[1 - parameter]
    points, found = correct(problem, guesses, normal, reach)
    # At a canard the parameter all but rests, and rounding decides whether the branch seems to turn.
    missed = np.flatnonzero(~found & (guesses.curve_type == CurveType.BRANCH) & (guesses.multiplicity == 1))
    if len(missed) and problem.free_period:
        guesses.curve_type[missed] = CurveType.FOLD
        points[missed], found[missed] = correct(problem, guesses[missed], normal[missed], reach[missed])
    # A branch point solves a fold's equations too, and a branch may seem to turn there.
    folds = np.flatnonzero(found & (guesses.curve_type == CurveType.FOLD))
    if len(folds):
        guesses = points.orbits[folds]
        guesses.curve_type[:] = CurveType.BRANCH
        # At a pitchfork, a fold's equations fix the parameters far better than the state.
        crossings, solved = correct(problem, guesses, normal[folds], problem.tolerances.switching)
        solved &= norm(crossings.orbits.position - guesses.position) < 10 * problem.tolerances.same_curve
        points[folds[solved]] = crossings[solved]
    return Bifurcations(points, first.tangent, parameter), found


def _root_scale(problem: Problem, roots: Complexes) -> Floats:
    """The size against which each orbit's roots are measured."""
    return np.ones(len(roots)) if problem.has_multipliers else np.asarray(np.fmax.reduce(abs(roots), axis=1))


def _distances(roots: Complexes, root: Complexes) -> Floats:
    """From each of the (orbits, roots) to that root or its conjugate; infinite for those that are missing."""
    distances = np.minimum(abs(roots - root[:, None]), abs(roots - root.conj()[:, None]))
    return np.where(np.isnan(distances), np.inf, distances)


def _multiplicity(problem: Problem, roots: Complexes, root: Complexes) -> Integers:
    tolerance = problem.tolerances.same_root * _root_scale(problem, roots)
    return np.asarray(np.maximum((abs(roots - root[:, None]) <= tolerance[:, None]).sum(axis=1), 1))
