"""Bifurcations of codimension two, as the zeros of test functions along the curves."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np
from numpy.typing import NDArray

from gpu_kernels.arrays import Booleans, Floats, Integers
from scan._analysis.curves.continuation import CurvePoints, Stop, points_between, stack_points
from scan._analysis.curves.curve import Curve, sharp_turns
from scan._analysis.curves.defining_systems import eigenvector_product, null_vectors
from scan._analysis.curves.normal_form import cubic_coefficient
from scan._analysis.curves.orbits import POSITION, CurveType, dot, norm, unit
from scan._analysis.curves.problems import Problem

_ITERATIONS = 10
_THROUGH_ZERO = 0.02  # of a test function's values on either side; more is a jump or a pole
_STRONG = 4  # resonances up to this order are marked at any longest period
_NEARLY_REAL = 0.03  # of its highest frequency, at which a pair of roots has met on the real axis

# Takes points, and for each the row at which its step of the curve begins.
TestFunction = Callable[[CurvePoints, Integers], Floats]


@dataclass
class AnnotatedCurve:
    """A curve with its special points inserted, and two texts for each point, which may be empty."""

    curve: Curve
    criticality: NDArray[np.object_]
    special: NDArray[np.object_]


def annotate(curves: Sequence[Curve], max_period: int) -> list[AnnotatedCurve]:
    """Finds the criticality and the points of codimension two along the curves of one problem."""
    problem = curves[0].problem
    points, owner = stack_points([curve.points for curve in curves])
    cubic, certain = np.full(len(points), np.nan), np.zeros(len(points), bool)
    rows = np.flatnonzero(points.orbits.curve_type >= CurveType.FLIP)
    if len(rows) and not problem.free_period:
        cubic[rows], certain[rows] = cubic_coefficient(problem, points[rows])
    criticality = np.where(certain, np.where(cubic < 0, "super", "sub"), "").tolist()

    batches, indices, special = [points], [np.arange(len(points), dtype=float)], [""] * len(points)
    for name, test, steps in _tests(curves, points, owner, cubic, certain, max_period):
        at, zeros = _zeros(problem, points, steps, test)
        batches.append(zeros)
        indices.append(at)
        special += [name] * len(at)
        criticality += [""] * len(at)
    index, points = np.concatenate(indices), CurvePoints.concatenate(batches)
    order, texts = np.argsort(index, kind="stable"), np.array([criticality, special], object)
    annotated = []
    for k, curve in enumerate(curves):
        own = order[owner[index[order].astype(int)] == k]
        annotated.append(AnnotatedCurve(replace(curve, points=points[own]), texts[0, own], texts[1, own]))
        _name_ends(annotated[-1])
    return annotated


def resonances(max_period: int) -> Iterator[Fraction]:
    """The rotation numbers below a half at which a torus locks with a period up to that."""
    orders = range(3, max(max_period, _STRONG) + 1)
    return (Fraction(p, q) for q in orders for p in range(1, (q + 1) // 2) if math.gcd(p, q) == 1)


def resonant_points(curve: Curve, rotation: Fraction) -> CurvePoints:
    """The points of a Neimark-Sacker curve with that rotation number."""
    steps = np.arange(len(curve.points) - 1)
    return _zeros(curve.problem, curve.points, steps, partial(_resonance_test, rotation))[1]


def _tests(
    curves: Sequence[Curve],
    points: CurvePoints,
    owner: Integers,
    cubic: Floats,
    certain: Booleans,
    max_period: int,
) -> Iterator[tuple[str, TestFunction, Integers]]:
    """Each bifurcation's name, its test function, and the rows that begin the steps where it may lie."""
    problem, curve_type = curves[0].problem, points.orbits.curve_type
    moves = abs(np.diff(points.orbits.position, axis=0)).max(axis=1) > problem.tolerances.same_curve
    steps = np.flatnonzero((owner[1:] == owner[:-1]) & moves)
    folds, flips, tori = (
        steps[curve_type[steps] == t] for t in (CurveType.FOLD, CurveType.FLIP, CurveType.TORUS)
    )

    firsts = np.searchsorted(owner, range(len(curves)))
    turns = np.concatenate([first + sharp_turns(curve) for first, curve in zip(firsts, curves, strict=True)])
    yield (
        "cusp",
        partial(_cusp_test, unit(points.tangent[POSITION])),
        turns[curve_type[turns] == CurveType.FOLD],
    )
    double_root = partial(_double_root_test, problem)
    yield "resonance 1:1" if problem.has_multipliers else "bogdanov-takens", double_root, folds
    yield "resonance 1:2", double_root, flips
    for rotation in resonances(max_period):
        if problem.has_multipliers and rotation.numerator == 1:
            yield f"resonance 1:{rotation.denominator}", partial(_resonance_test, rotation), tori
    # A degenerate curve has no sign to change, but noise. One point may be too near the zero to tell.
    sure = np.convolve(certain, [1, 1]) > 0
    changes_sign = (cubic[:-1] * cubic[1:] < 0) & sure[:-2] & sure[2:]
    degenerate_torus = "chenciner" if problem.has_multipliers else "bautin"
    for name, rows in (("generalised-flip", flips), (degenerate_torus, tori)):
        yield name, lambda some, _: cubic_coefficient(problem, some)[0], rows[changes_sign[rows]]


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


def _name_ends(annotated: AnnotatedCurve) -> None:
    """Marks the ends at which a critical pair meets on the real axis, and its two eigenvectors become one."""
    curve = annotated.curve
    problem, roots = curve.problem, curve.points.orbits.root
    if curve.type != CurveType.TORUS:
        return
    for row, stop in zip((0, -1), curve.stops, strict=True):
        if stop != Stop.REAL_PAIR or not roots[row].imag < _NEARLY_REAL * roots.imag.max():
            continue
        linear, root = curve.points.properties[[row]].linear_system(problem), roots[[row]]
        left, right, _ = null_vectors(linear, root)
        if abs(eigenvector_product(linear, root, left, right)[0]) < 10 * _NEARLY_REAL:
            resonance = "resonance 1:2" if root[0].real < 0 else "resonance 1:1"
            annotated.special[row] = resonance if problem.has_multipliers else "bogdanov-takens"
            annotated.criticality[row] = ""
