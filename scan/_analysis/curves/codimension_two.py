"""Bifurcations of codimension two, as the zeros of test functions along the curves."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np
from numpy.typing import NDArray

from gpu_kernels.arrays import Booleans, Complexes, Floats, Integers
from scan._analysis.curves.continuation import CurvePoints, Stop, points_between, stack_points
from scan._analysis.curves.curve import Curve, sharp_turns
from scan._analysis.curves.detection import (
    as_branch_points,
    count_unstable,
    critical_multiplicity,
    further_roots,
    is_neutral,
)
from scan._analysis.curves.ends import settle_ends
from scan._analysis.curves.normal_form import cubic_coefficient
from scan._analysis.curves.orbits import POSITION, CurveType, dot, norm, unit
from scan._analysis.curves.problems import Problem

_ITERATIONS = 10
_THROUGH_ZERO = 0.02  # of a test function's values on either side; more is a jump or a pole
_STRONG_ORDER = 4  # resonances up to this order are marked at any longest period
# By the type of a curve, and the type of bifurcation that a further root undergoes on it.
_MEETINGS = {
    (CurveType.FOLD, CurveType.TORUS): "zero-hopf",
    (CurveType.TORUS, CurveType.FOLD): "zero-hopf",
    (CurveType.TORUS, CurveType.TORUS): "double-hopf",
    (CurveType.FOLD, CurveType.FLIP): "fold-flip",
    (CurveType.FLIP, CurveType.FOLD): "fold-flip",
    (CurveType.FOLD, CurveType.BRANCH): "fold-branch",
    (CurveType.TORUS, CurveType.BRANCH): "hopf-branch",
    (CurveType.BRANCH, CurveType.TORUS): "hopf-branch",
}

# Takes points, and for each the row at which its step of the curve begins.
TestFunction = Callable[[CurvePoints, Integers], Floats]


@dataclass
class AnnotatedCurve:
    """A curve with its special points inserted. The texts for each point may be empty."""

    curve: Curve
    criticality: NDArray[np.object_]
    special: NDArray[np.object_]
    stable: Booleans  # in all but the critical directions

    @property
    def seeds(self) -> Integers:
        """The rows of the special points from which further curves are sought.

        Those of a cycle count only where they bound an attractor, since unstable cycles have too many."""
        return np.flatnonzero((self.special != "") & (self.stable | (self.curve.orbit_name == "equilibrium")))

    def reversed(self) -> "AnnotatedCurve":
        curve = replace(self.curve, points=self.curve.points.reversed(), stops=self.curve.stops[::-1])
        return AnnotatedCurve(curve, self.criticality[::-1], self.special[::-1], self.stable[::-1])


def annotate(curves: Sequence[Curve], max_period: int) -> list[AnnotatedCurve]:
    """Finds the stability, the criticality and the points of codimension two along curves of one problem."""
    problem = curves[0].problem
    curves, end_names = settle_ends(curves)
    points, owner = stack_points([curve.points for curve in curves])
    roots = points.properties.roots(problem)
    multiplicity = critical_multiplicity(problem, points.orbits, roots)
    further = further_roots(problem, points.orbits, roots, multiplicity)
    unstable = count_unstable(problem, roots, further)
    clear = ~is_neutral(problem, roots, further[:, 0])
    # A root that is too slow to tell, as on a tiny cycle, is taken to be like that of its neighbours.
    for k in range(len(curves)):
        rows = np.flatnonzero(owner == k)
        if len(sure := rows[clear[rows]]):
            unstable[rows] = unstable[sure[np.searchsorted(sure, rows).clip(max=len(sure) - 1)]]
    cubic, certain = np.full(len(points), np.nan), np.zeros(len(points), bool)
    # The normal form is that of a simple root.
    rows = np.flatnonzero((points.orbits.curve_type >= CurveType.FLIP) & (multiplicity <= 1))
    if len(rows):
        cubic[rows], certain[rows] = cubic_coefficient(problem, points[rows])
    criticality = np.where(certain, np.where(cubic < 0, "super", "sub"), "").tolist()

    moves = abs(np.diff(points.orbits.position, axis=0)).max(axis=1) > problem.tolerances.same_curve
    steps = np.flatnonzero((owner[1:] == owner[:-1]) & moves)
    multiplicity = np.minimum(multiplicity[:-1], multiplicity[1:])
    found = list(_double_roots(problem, points, steps[multiplicity[steps] <= 1]))
    steps_left = np.setdiff1d(steps, np.concatenate([at for _, at, _ in found]).astype(int))
    found += _meetings(problem, points, steps_left, multiplicity, further, unstable)
    for name, test, candidates in _tests(curves, points, owner, steps, cubic, certain, max_period):
        found.append((name, *_zeros(problem, points, candidates, test)))

    special = [""] * len(points) + [name for name, at, _ in found for _ in at]
    texts = np.array([criticality + [""] * (len(special) - len(points)), special], object)
    index = np.concatenate([np.arange(len(points)), *(at for _, at, _ in found)])
    points = CurvePoints.concatenate([points, *(zeros for _, _, zeros in found)])
    # A special point belongs to the stable stretch that it ends.
    stable = (unstable[np.floor(index).astype(int)] == 0) | (unstable[np.ceil(index).astype(int)] == 0)
    order, annotated = np.argsort(index, kind="stable"), []
    for k, curve in enumerate(curves):
        own = order[owner[index[order].astype(int)] == k]
        part = AnnotatedCurve(replace(curve, points=points[own]), texts[0, own], texts[1, own], stable[own])
        for row, inner, stop, name in zip((0, -1), (1, -2), curve.stops, end_names[k], strict=True):
            if stop > Stop.CLOSED:  # at such an end a further root may be critical, and its sign only error
                part.stable[row] = part.stable[inner]
            if name:
                part.special[row], part.criticality[row] = name, ""
        annotated.append(part)
    return annotated


def resonances(max_period: int) -> Iterator[Fraction]:
    """The rotation numbers below a half at which a torus locks with a period up to that."""
    orders = range(3, max(max_period, _STRONG_ORDER) + 1)
    return (Fraction(p, q) for q in orders for p in range(1, (q + 1) // 2) if math.gcd(p, q) == 1)


def resonant_points(curve: Curve, rotation: Fraction) -> CurvePoints:
    """The points of a Neimark-Sacker curve with that rotation number."""
    steps = np.arange(len(curve.points) - 1)
    return _zeros(curve.problem, curve.points, steps, partial(_resonance_test, rotation))[1]


def _tests(
    curves: Sequence[Curve],
    points: CurvePoints,
    owner: Integers,
    steps: Integers,
    cubic: Floats,
    certain: Booleans,
    max_period: int,
) -> Iterator[tuple[str, TestFunction, Integers]]:
    """Each bifurcation's name, its test function, and the rows that begin the steps where it may lie."""
    problem, curve_type = curves[0].problem, points.orbits.curve_type
    flips, tori = (steps[curve_type[steps] == t] for t in (CurveType.FLIP, CurveType.TORUS))
    firsts = np.searchsorted(owner, range(len(curves)))
    turns = np.concatenate([first + sharp_turns(curve) for first, curve in zip(firsts, curves, strict=True)])
    yield (
        "cusp",
        partial(_cusp_test, unit(points.tangent[POSITION])),
        turns[curve_type[turns] == CurveType.FOLD],
    )
    for rotation in resonances(max_period):
        if problem.has_multipliers and rotation.numerator == 1:
            yield f"resonance 1:{rotation.denominator}", partial(_resonance_test, rotation), tori
    # A degenerate curve has no sign to change, but noise. One point may be too near the zero to tell.
    sure = np.convolve(certain, [1, 1]) > 0
    changes_sign = (cubic[:-1] * cubic[1:] < 0) & sure[:-2] & sure[2:]
    degenerate_torus = "chenciner" if problem.has_multipliers else "bautin"
    for name, rows in (("generalised-flip", flips), (degenerate_torus, tori)):
        yield name, lambda some, _: cubic_coefficient(problem, some)[0], rows[changes_sign[rows]]


def _double_roots(
    problem: Problem, points: CurvePoints, steps: Integers
) -> Iterator[tuple[str, Floats, CurvePoints]]:
    """The name, the fractional rows and the points at which a real critical root meets a second one.

    A root that breaks a symmetry has an eigenvector of its own, and makes no such point."""

    def second_singular_value(some: CurvePoints) -> Floats:
        matrix = some.properties.linear_system(problem).matrix(problem.critical_root(some.orbits).real)
        return np.asarray(np.linalg.svd(matrix, compute_uv=False)[:, -2:][:, 0])

    on_fold = "resonance 1:1" if problem.has_multipliers else "bogdanov-takens"
    for name, curve_type in ((on_fold, CurveType.FOLD), ("resonance 1:2", CurveType.FLIP)):
        rows = steps[points.orbits.curve_type[steps] == curve_type]
        at, zeros = _zeros(problem, points, rows, partial(_double_root_test, problem))
        if len(at) and problem.size > 1:  # a delay equation of one state has room for one vector only
            beside = np.maximum(*(second_singular_value(points[at.astype(int) + k]) for k in (0, 1)))
            one_vector = second_singular_value(zeros) > _THROUGH_ZERO * beside
            at, zeros = at[one_vector], zeros[one_vector]
        yield name, at, zeros


def _meetings(
    problem: Problem,
    points: CurvePoints,
    steps: Integers,
    multiplicity: Integers,
    further: Complexes,
    unstable: Integers,
) -> Iterator[tuple[str, Floats, CurvePoints]]:
    """The name, the fractional rows and the points at which one of the `further` roots crosses.

    `unstable` counts those that grow at each point."""
    rank = np.minimum(unstable[:-1], unstable[1:])

    def crossing_root(some: CurvePoints, rows: Integers) -> Complexes:
        roots = further_roots(problem, some.orbits, some.properties.roots(problem), multiplicity[rows])
        return roots[np.arange(len(rows)), rank[rows]]

    def bifurcation_of(root: Complexes) -> Integers:
        is_complex = abs(root.imag) > problem.tolerances.same_root * (problem.has_multipliers or abs(root))
        is_negative = problem.has_multipliers & (root.real < 0)
        return np.select([is_complex, is_negative], [CurveType.TORUS, CurveType.FLIP], CurveType.BRANCH)

    rows = steps[(unstable[steps] != unstable[steps + 1]) & (multiplicity[steps] > 0)]
    growing = further[rows + (unstable[rows] == rank[rows]), rank[rows]]
    own, other = points.orbits.curve_type[rows], bifurcation_of(growing)
    # Two invasions at once, for example, have no name, and need not be located.
    rows = rows[(own != other) & (own != CurveType.BRANCH) | (other == CurveType.TORUS)]
    at, zeros = _zeros(problem, points, rows, lambda some, rows: problem.growth(crossing_root(some, rows)))
    if not len(at):
        return
    own, other = zeros.orbits.curve_type, bifurcation_of(crossing_root(zeros, at.astype(int)))
    real = np.flatnonzero((other == CurveType.BRANCH) & (own != CurveType.FOLD))
    if len(real):
        _, branching = as_branch_points(problem, zeros.orbits[real], problem.tolerances.switching / 10)
        other[real[~branching]] = CurveType.FOLD
    for (curve_type, further_type), name in _MEETINGS.items():
        chosen = (own == curve_type) & (other == further_type)
        yield name, at[chosen], zeros[chosen]


def _zeros(
    problem: Problem, points: CurvePoints, rows: Integers, test: TestFunction
) -> tuple[Floats, CurvePoints]:
    """The zeros in the steps that begin at `rows`, by the Illinois method: fractional rows, and points."""
    values = np.stack([test(points[rows + k], rows) for k in (0, 1)]) if len(rows) else np.zeros((2, 0))
    bracketed = ((values[0] < 0) != (values[1] < 0)) & np.isfinite(values).all(axis=0)
    rows, values = rows[bracketed], values[:, bracketed]
    if not len(rows):
        return np.zeros(0), points[:0]
    size, columns = abs(values).min(axis=0) + abs(values).max(axis=0) * _THROUGH_ZERO, np.arange(len(rows))
    bracket, last_side = np.array([[0.0], [1.0]]) * np.ones(len(rows)), np.full(len(rows), -1)
    for _ in range(_ITERATIONS):
        fraction = bracket[0] + (bracket[1] - bracket[0]) * values[0] / (values[0] - values[1])
        zeros, found = points_between(
            problem, points[rows], points[rows + 1], np.nan_to_num(fraction, nan=0.5)
        )
        value = test(zeros, rows)
        if not (abs(value) > 1e-7 * size).any():
            break
        side = ((value < 0) == (values[1] < 0)).astype(int)
        values[1 - side, columns] /= np.where(side == last_side, 2, 1)
        bracket[side, columns], values[side, columns], last_side = fraction, value, side
    genuine = found & (abs(value) <= _THROUGH_ZERO * size)
    return (rows + fraction.clip(1e-9, 1 - 1e-9))[genuine], zeros[genuine]


def _cusp_test(headings: Floats, points: CurvePoints, rows: Integers) -> Floats:
    """The curve's signed speed in the plane. It vanishes at a cusp, and only jumps at a sharp bend."""
    heading = points.tangent[POSITION]
    return norm(heading) * np.sign(dot(heading, headings[rows]))


def _resonance_test(rotation: Fraction, points: CurvePoints, rows: Integers) -> Floats:
    return np.angle(points.orbits.root) - 2 * np.pi * float(rotation)


def _double_root_test(problem: Problem, points: CurvePoints, rows: Integers) -> Floats:
    """The slope of the characteristic determinant at the critical root. Absent populations play no part."""
    linear, root = points.properties.linear_system(problem), problem.critical_root(points.orbits).real
    absent = points.orbits.absent & problem.positive
    h = np.full(len(points), 1e-5)
    if not problem.has_multipliers:
        h *= 1 / (1 / abs(linear.jacobian).max(axis=(1, 2)) + linear.delays.max(axis=1))

    def determinant(at: Floats) -> Floats:
        matrix = np.where(absent[:, None] | absent[:, :, None], np.eye(problem.size), linear.matrix(at))
        return np.asarray(np.linalg.det(matrix))

    return np.asarray((determinant(root + h) - determinant(root - h)) / h)
