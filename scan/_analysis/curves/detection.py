"""Detects bifurcations along a branch by its number of unstable roots, and locates them."""

from dataclasses import dataclass

import numpy as np

from gpu_kernels.arrays import Booleans, Complexes, Floats, Integers
from scan._analysis.curves.continuation import CurvePoints, correct, points_between
from scan._analysis.curves.orbits import ArrayRecord, CurveType, norm
from scan._analysis.curves.problems import Problem

_BISECTIONS = 5


@dataclass
class Bifurcations(ArrayRecord):
    """Bifurcation points, each with the direction of the branch on which it was found."""

    points: CurvePoints
    branch_tangent: Floats
    parameter: Integers  # that varies along the branch: 0 or 1


def count_unstable(problem: Problem, roots: Complexes) -> Integers:
    """How many of each orbit's (orbits, roots) grow by more than their error."""
    return np.asarray(_is_unstable(problem, roots).sum(axis=1))


def is_otherwise_stable(problem: Problem, points: CurvePoints) -> Booleans:
    """At which bifurcation points no root but the critical ones grows, so that an attractor changes."""
    roots, critical = points.properties.roots(problem), problem.critical_root(points.orbits)
    rank = np.argsort(abs(roots.real + 1j * abs(roots.imag) - critical[:, None]), axis=1).argsort(axis=1)
    critical_count = np.where(points.orbits.curve_type == CurveType.TORUS, 2, 1)
    return np.asarray(~(_is_unstable(problem, roots) & (rank >= critical_count[:, None])).any(axis=1))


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
    signs = {
        CurveType.TORUS: root.imag != 0,
        CurveType.FLIP: problem.has_multipliers & (root.real < 0),
        CurveType.FOLD: first.tangent[rows, parameter - 2] * second.tangent[rows, parameter - 2] <= 0,
    }
    guesses.curve_type = np.select(list(signs.values()), list(signs), CurveType.BRANCH)
    guesses.root = np.where(root.imag != 0, root.real + 1j * abs(root.imag), np.nan)
    reach = 4 * norm(second.orbits.z - first.orbits.z) + 100 * problem.tolerances.newton
    normal = problem.parameter_axes[1 - parameter]
    points, found = correct(problem, guesses, normal, reach)
    # A branch point solves a fold's equations too, and a branch may seem to turn there.
    folds = np.flatnonzero(found & (guesses.curve_type == CurveType.FOLD))
    if len(folds):
        guesses = points.orbits[folds]
        guesses.curve_type[:] = CurveType.BRANCH
        crossings, crosses = correct(problem, guesses, normal[folds], 10 * problem.tolerances.same_curve)
        points[folds[crosses]] = crossings[crosses]
    return Bifurcations(points, first.tangent, parameter), found


def _is_unstable(problem: Problem, roots: Complexes) -> Booleans:
    fastest = 1 if problem.has_multipliers else np.fmax.reduce(abs(roots), axis=1, keepdims=True)
    return problem.growth(roots) > problem.tolerances.growth * fastest
