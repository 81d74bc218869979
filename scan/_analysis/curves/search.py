"""Finds all the curves of a plane. Starting points are continued a few at a time, and a curve uses up those
that lie on it."""

import math
from dataclasses import dataclass

import numpy as np

from gpu_kernels.arrays import Floats
from scan._analysis.curves.branch_switching import tongue_edges
from scan._analysis.curves.codimension_two import resonances, resonant_points
from scan._analysis.curves.context import ContinuationContext
from scan._analysis.curves.continuation import CurvePoints
from scan._analysis.curves.curve import Curve, bifurcation_curves
from scan._analysis.curves.lattice import SearchLattice
from scan._analysis.curves.orbits import CurveType
from scan._analysis.curves.starting_points import StartingPoints, well_separated

# Between the starting points of one type that are continued together, round by round.
_SEPARATIONS = (0.6, 0.3, 0.15, 0.08, 0.04, 0.02, 0.01, 0.005, 0.002, 0.001)


@dataclass
class SearchResult:
    """The curves that were found, and the signs that others are missing."""

    curves: list[Curve]
    nonsmooth: list[Floats]  # positions where an attractor ends in no smooth bifurcation
    unused: int  # starting points that were never continued


def search(context: ContinuationContext, lattice: SearchLattice) -> SearchResult:
    """The bifurcation curves that can be reached from the attractors on the lattice, each once."""
    starts = StartingPoints(context, lattice)
    result = SearchResult([], starts.nonsmooth, 0)
    for problem in context.problems:
        if not starts.found[problem]:
            continue
        waiting = CurvePoints.concatenate(starts.found[problem])
        curves: list[Curve] = []
        for separation in _SEPARATIONS:
            if not len(waiting):
                break
            chosen = well_separated(waiting, separation)
            new = _add_distinct(curves, bifurcation_curves(problem, waiting[chosen]), waiting[chosen])
            tongues = [
                _not_on(edges, curves) for curve in new for edges in _tongues(curve, context.max_period)
            ]
            waiting = CurvePoints.concatenate([_not_on(waiting[~chosen], new), *tongues])
        result.curves += curves
        result.unused += len(waiting)
    return result


def _not_on(points: CurvePoints, curves: list[Curve]) -> CurvePoints:
    for curve in curves:
        points = points[~curve.contains(points)]
    return points


def _add_distinct(curves: list[Curve], new: list[Curve], starts: CurvePoints) -> list[Curve]:
    """Adds those of the new curves that are not there yet, and returns them. The longest version stays."""
    added: list[Curve] = []
    for k in sorted(range(len(new)), key=lambda k: -new[k].length):
        if not any(curve.contains(starts[[k]])[0] for curve in added):
            curves[:] = [old for old in curves if not new[k].contains(old.points.interior(5)).all()]
            curves.append(new[k])
            added.append(new[k])
    return added


def _tongues(curve: Curve, max_period: int) -> list[CurvePoints]:
    """Starting points on the edges of a Neimark-Sacker curve's tongues, which may be thinner than a pixel."""
    problem = curve.problem
    if curve.type != CurveType.TORUS or not problem.has_multipliers:
        return []
    rotations = [r for r in resonances(max_period) if 3 < r.denominator <= max_period // curve.period]
    if problem.free_period:  # a flow's cycle is seen to shrink onto the torus only if its nodes divide up
        rotations = [r for r in rotations if math.gcd(r.denominator, problem.most_nodes) > 1]
    tips = {rotation: resonant_points(curve, rotation) for rotation in rotations}
    order = np.array([rotation.denominator for rotation, points in tips.items() for _ in range(len(points))])
    return [tongue_edges(problem, CurvePoints.concatenate([*tips.values()]), order)] if len(order) else []
