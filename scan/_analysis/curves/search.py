"""Finds all the curves of a plane. Starting points are continued a few at a time, and a curve uses up those
that lie on it."""

import math
from dataclasses import dataclass

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from scan._analysis.curves.branch_switching import tongue_edges
from scan._analysis.curves.codimension_two import AnnotatedCurve, annotate, resonances, resonant_points
from scan._analysis.curves.codimension_two_switching import curves_born_at
from scan._analysis.curves.context import ContinuationContext
from scan._analysis.curves.continuation import CurvePoints, Stop
from scan._analysis.curves.curve import Curve, bifurcation_curves
from scan._analysis.curves.detection import count_unstable
from scan._analysis.curves.homoclinic_curves import HomoclinicCurve, homoclinic_curves
from scan._analysis.curves.homoclinic_loops import LoopSolver
from scan._analysis.curves.lattice import SearchLattice
from scan._analysis.curves.orbits import TIME, CurveType
from scan._analysis.curves.problems import Problem
from scan._analysis.curves.starting_points import StartingPoints, well_separated

# The distances between the starting points of one type that are continued together, round by round.
_SEPARATIONS = (0.6, 0.3, 0.15, 0.08, 0.04, 0.02, 0.01, 0.005, 0.002, 0.001)
_FREE_BATCH = 16  # curves that cost hardly more than one, where nothing has to be integrated
_GENERATIONS = 3  # of curves: those from the scan, and then those from the special points of the last


@dataclass
class SearchResult:
    """The curves that were found, and the signs that others are missing."""

    curves: list[AnnotatedCurve]
    homoclinic: list[HomoclinicCurve]
    stubs: list[Curve]  # that are no more than a point
    nonsmooth: list[Floats]  # positions where an attractor ends in no smooth bifurcation
    lost: list[Floats]  # positions beyond which an attractor, or a cycle near a saddle, could not be followed
    unused: int  # starting points that were never continued


def search(context: ContinuationContext, lattice: SearchLattice) -> SearchResult:
    """The bifurcation curves that can be reached from the attractors on the lattice, each once."""
    starts = StartingPoints(context, lattice)
    waiting, unused = starts.found, 0
    curves: dict[Problem, list[Curve]] = {problem: [] for problem in context.problems}
    annotated: dict[Curve, AnnotatedCurve] = {}
    for generations_left in reversed(range(_GENERATIONS)):
        for problem, known in curves.items():
            if parts := waiting.pop(problem, []):
                unused += _continue_all(context, problem, CurvePoints.concatenate(parts), known)
            if new := [curve for curve in known if curve not in annotated and _is_genuine(curve, known)]:
                marked = annotate(new, context.max_period)
                annotated |= zip(new, marked, strict=True)
                if generations_left or problem is context.equilibria:  # whose cycles are still to come
                    starts.follow_hopf_cycles(marked)
                    for child, points in curves_born_at(context, marked):
                        waiting[child].append(points)
    found = [curve for known in curves.values() for curve in known]
    whole, stubs = [annotated[c] for c in found if c in annotated], [c for c in found if c.is_a_point]
    lost = [
        cycle.orbits.position[0]
        for cycle in starts.last_cycles
        if context.shooting
        and not count_unstable(context.shooting, cycle.properties.roots(context.shooting))[0]
    ]
    loops, near_saddles = _homoclinic_curves(context, starts.last_cycles, whole)
    return SearchResult(whole, loops, stubs, starts.nonsmooth, lost + near_saddles + starts.unsolved, unused)


def _is_genuine(curve: Curve, curves: list[Curve]) -> bool:
    """Whether it is more than a point, and no curve of pitchforks, which solve a fold's equations."""
    if curve.is_a_point or curve.type != CurveType.FOLD:
        return not curve.is_a_point
    orbits = curve.points.interior(5).orbits
    alike = [c for c in curves if c.period == curve.period or curve.problem.free_period]
    on_branch_points = [c.passes_through(orbits) for c in alike if c.type == CurveType.BRANCH]
    return not np.any(on_branch_points, axis=0).all()


def _homoclinic_curves(
    context: ContinuationContext, last_cycles: list[CurvePoints], parts: list[AnnotatedCurve]
) -> tuple[list[HomoclinicCurve], list[Floats]]:
    """From the cycles that grow ever slower, at the ends of branches and of curves."""
    cycles = list(last_cycles)
    for curve in (part.curve for part in parts if part.curve.problem.free_period):
        ends = curve.points.reversed()[-1:], curve.points[-1:]
        cycles += [end for end, stop in zip(ends, curve.stops, strict=True) if stop >= Stop.ESCAPE]
    if not (cycles and context.equilibria and context.shooting):
        return [], []
    points = CurvePoints.concatenate(cycles)
    solver = LoopSolver(context.equilibria, context.shooting, context.replenished)
    return homoclinic_curves(solver, points[points.tangent[TIME] > 0], parts)


def _continue_all(
    context: ContinuationContext, problem: Problem, waiting: CurvePoints, curves: list[Curve]
) -> int:
    """Adds the curves through the `waiting` points to `curves`, and returns how many were left over."""
    waiting = _not_on(waiting, curves)
    for separation in _SEPARATIONS:
        if not len(waiting):
            break
        chosen = _next_batch(problem, waiting, separation)
        new = _add_distinct(curves, bifurcation_curves(problem, waiting[chosen]), waiting[chosen])
        tongues = [_not_on(edges, curves) for curve in new for edges in _tongues(curve, context.max_period)]
        waiting = CurvePoints.concatenate([_not_on(waiting[~chosen], new), *tongues])
    return len(waiting)


def _next_batch(problem: Problem, waiting: CurvePoints, separation: float) -> Booleans:
    """The points that are so far apart; or closer ones too, where that is free and may save a round."""
    chosen = well_separated(waiting, separation)
    is_integrated = problem.has_multipliers and problem.program.kind.has_rates
    for closer in () if is_integrated else _SEPARATIONS[_SEPARATIONS.index(separation) + 1 :]:
        if (more := well_separated(waiting, closer)).sum() > _FREE_BATCH:
            break
        chosen = more
    return chosen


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
