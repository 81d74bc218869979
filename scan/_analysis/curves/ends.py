"""The ends of curves that are special points: where a pair of roots turns real, or two branches cross."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from scan._analysis.curves.continuation import Stop
from scan._analysis.curves.curve import Curve
from scan._analysis.curves.defining_systems import eigenvector_product, null_vectors
from scan._analysis.curves.detection import as_branch_points
from scan._analysis.curves.orbits import CurveType, Orbits, norm

_NEARLY_REAL = 0.03  # of its highest frequency, at which a pair of roots has met on the real axis
_VANISHED = 1e-3  # of a state's largest value along the curve
_NEAR = 100  # how near an end a branch point must be, in units of the tolerance `same_curve`
_MAY_BRANCH = (Stop.DOMAIN, Stop.ESCAPE, Stop.RETRACE, Stop.NO_CONVERGENCE, Stop.STEP_LIMIT)
_AT_BRANCH_POINT = {CurveType.FOLD: "fold-branch", CurveType.TORUS: "hopf-branch"}


def settle_ends(curves: Sequence[Curve]) -> tuple[list[Curve], list[list[str]]]:
    """The curves of one problem, with the name of the special point at each of their ends, or "".

    A curve that ends on a branch point is whole, however Newton's method fared there."""
    problem, curves = curves[0].problem, list(curves)
    names = [
        [_real_pair_name(curve, row) if curve.stops[row] == Stop.REAL_PAIR else "" for row in (0, -1)]
        for curve in curves
    ]
    ends = [
        (k, row)
        for k, curve in enumerate(curves)
        for row in (0, -1)
        if curve.type != CurveType.BRANCH and curve.stops[row] in _MAY_BRANCH
    ]
    if ends:
        guesses = Orbits.concatenate([_without_vanished_states(curves[k], row) for k, row in ends])
        points, found = as_branch_points(problem, guesses, 10 * problem.tolerances.switching)
        found &= norm(points.orbits.position - guesses.position) < _NEAR * problem.tolerances.same_curve
        for k, row in np.array(ends)[found]:
            names[k][row] = _real_pair_name(curves[k], row) or _AT_BRANCH_POINT.get(curves[k].type, "")
            curves[k] = _ended_at_branch_point(curves[k], row)
    return curves, names


def _without_vanished_states(curve: Curve, row: int) -> Orbits:
    """The orbit at one end. A state that is held as a logarithm can only approach zero, and is set to it."""
    orbits, end = curve.points.orbits, curve.points.orbits[[row]]
    sizes = orbits.states.max(axis=1, initial=0, where=curve.problem.used_nodes(orbits.period)[..., None])
    gone = (end.scale[0] == 0) & (sizes[row] < _VANISHED * sizes.max(axis=0))
    return curve.problem.orbits(end.states * ~gone, end.position, end.period, end.cycle_time)


def _ended_at_branch_point(curve: Curve, row: int) -> Curve:
    """The curve without the points at which it only comes to rest at that end."""
    away = norm(curve.positions - curve.positions[row]) > curve.problem.tolerances.same_curve
    kept = np.maximum.accumulate(away) if row == 0 else np.maximum.accumulate(away[::-1])[::-1]
    kept[row] = True
    stops = (Stop.BRANCH_POINT, curve.stops[1]) if row == 0 else (curve.stops[0], Stop.BRANCH_POINT)
    return replace(curve, points=curve.points[kept], stops=stops)


def _real_pair_name(curve: Curve, row: int) -> str:
    """The name of an end at which a critical pair meets on the real axis, and its eigenvectors become one."""
    problem, roots = curve.problem, curve.points.orbits.root
    if curve.type != CurveType.TORUS or not roots[row].imag < _NEARLY_REAL * roots.imag.max():
        return ""
    linear, root = curve.points.properties[[row]].linear_system(problem), roots[[row]]
    left, right, _ = null_vectors(linear, root)
    if not abs(eigenvector_product(linear, root, left, right)[0]) < 10 * _NEARLY_REAL:
        return ""
    if not problem.has_multipliers:
        return "bogdanov-takens"
    return "resonance 1:2" if root[0].real < 0 else "resonance 1:1"
