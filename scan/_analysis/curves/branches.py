"""The branches of equilibria and cycles along one parameter, stable or not, and their bifurcations."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_kernels.arrays import Booleans, Floats, Integers
from scan._analysis.curves.branch_switching import switch_branches
from scan._analysis.curves.context import ContinuationContext
from scan._analysis.curves.continuation import CurvePoints, Stop, continue_from, correct, is_admissible
from scan._analysis.curves.curve import Curve, continue_both_ways, distance_to_polyline, refine
from scan._analysis.curves.detection import count_unstable, is_otherwise_stable, locate
from scan._analysis.curves.orbits import STATE_WEIGHT, TIME, CurveType, Orbits
from scan._analysis.curves.problems import Problem
from scan._analysis.curves.starting_points import well_separated
from scan._classify.exponents.invasion import invaders

_MOST_STEPS, _MOST_BRANCHES, _ROUNDS = 600, 80, 12
_SEPARATION = 0.4  # of the starting points of one period that are continued together
_CHORD, _SAME_BRANCH = 2e-4, 2e-3
_FLOW_WEIGHT = 0.02  # of the mean of a flow's nodes, which depends on where they fall
_BOX = np.array([0, -np.inf]), np.array([1, np.inf])


@dataclass
class Branch:
    """A curve of orbits, with two facts for each of its points."""

    curve: Curve
    stable: Booleans
    bifurcation: Integers  # a `CurveType`: `ALONG_FIRST` where there is none


def find_branches(
    context: ContinuationContext, positions: Floats, wanted: Booleans, centres: Floats
) -> list[Branch]:
    """The branches through the attractors at the `wanted` (positions, starts), and those born on them.

    Unstable equilibria are sought near the (positions, states) `centres`, which have all the model's states.
    """
    waiting: dict[Problem, list[CurvePoints]] = defaultdict(list)
    for problem, points, _ in context.find_attractors(positions, wanted):
        waiting[problem].append(points)
    waiting[context.problems[0]].append(_unstable_equilibria(context, positions, centres))
    born: dict[Problem, list[CurvePoints]] = defaultdict(list)
    branches: list[Branch] = []
    for _ in range(_ROUNDS):
        for problem in context.problems:
            curves = []
            if any(map(len, waiting[problem])):
                starts = CurvePoints.concatenate(waiting[problem])
                starts = starts[~_lie_on(problem, starts, branches)]
                chosen = well_separated(starts, _SEPARATION)
                waiting[problem] = [starts[~chosen]]
                if chosen.any():
                    curves += continue_both_ways(problem, starts[chosen], *_BOX, _MOST_STEPS)
            if any(map(len, born[problem])):
                arcs = continue_from(problem, CurvePoints.concatenate(born.pop(problem)), *_BOX, _MOST_STEPS)
                curves += [Curve(problem, arc.points, (Stop.COLLAPSE, arc.stop)) for arc in arcs]
            curves = [curve for curve in curves if len(curve.points) > 1]
            for child, starts in _add_distinct(context, curves, branches):
                born[child].append(starts)
    return branches


def _unstable_equilibria(context: ContinuationContext, positions: Floats, centres: Floats) -> CurvePoints:
    """By Newton's method from each centre; and from there without each population, and without all."""
    problem, nothing = context.problems[0], frozenset[int]()
    populations = [states for states in invaders(context.system).values() if not isinstance(states, str)]
    removals = dict.fromkeys([nothing, *populations, nothing.union(*populations)])
    origin = problem.program.origin[: problem.size]
    states = np.concatenate([centres[:, origin] * ~np.isin(origin, [*removed]) for removed in removals])
    period, time = np.ones(len(states), int), np.ones(len(states))
    guesses = problem.orbits_through(states, np.tile(positions, (len(removals), 1)), period, time)
    points, found = correct(problem, guesses, problem.parameter_axes[0], 10 * STATE_WEIGHT)
    return points[found & is_admissible(problem, points.orbits)]


def _add_distinct(
    context: ContinuationContext, curves: list[Curve], branches: list[Branch]
) -> Iterator[tuple[Problem, CurvePoints]]:
    """Adds the curves that are not yet among the branches, and yields the orbits that are born on them."""
    for curve in sorted(refine(curves, ..., _CHORD) if curves else [], key=lambda curve: -len(curve.points)):
        problem, points = curve.problem, curve.points
        if len(branches) >= _MOST_BRANCHES or _lie_on(problem, points.interior(7), branches).all():
            continue
        unstable = count_unstable(problem, points.properties.roots(problem))
        unstable = unstable[np.arange(len(points)).clip(*_reliable_range(curve))]
        branch = Branch(curve, unstable == 0, np.full(len(points), CurveType.ALONG_FIRST))
        rows = np.flatnonzero(np.diff(unstable))
        if len(rows):
            found, smooth = locate(problem, points[rows], points[rows + 1])
            found, rows = found[smooth], rows[smooth]
            order = np.argsort(np.r_[np.arange(len(points)), rows + 0.5])
            branch.curve = replace(curve, points=CurvePoints.concatenate([points, found.points])[order])
            branch.stable = np.r_[branch.stable, np.zeros(len(rows), bool)][order]
            branch.bifurcation = np.r_[branch.bifurcation, found.points.orbits.curve_type][order]
            of_equilibrium = (found.points.orbits.period == 1) & (not problem.free_period)
            chosen = of_equilibrium | is_otherwise_stable(problem, found.points)
            yield from switch_branches(context, problem, found[chosen])
        branches.append(branch)


def _reliable_range(curve: Curve) -> tuple[int, int]:
    """The first and last points whose multipliers count. Towards a homoclinic loop the parameter comes to
    rest, and they drown in the integrator's error."""
    parameter, problem = curve.positions[:, 0], curve.problem

    def points_at_rest(values: Floats, stop: Stop) -> int:
        if not problem.free_period or stop < Stop.ESCAPE:
            return 0
        return int((abs(values - values[0]) > problem.tolerances.newton).argmax())

    first = points_at_rest(parameter, curve.stops[0])
    last = len(parameter) - 1 - points_at_rest(parameter[::-1], curve.stops[1])
    return min(first, last), max(first, last)


def _lie_on(problem: Problem, points: CurvePoints, branches: Sequence[Branch]) -> Booleans:
    known, features = np.zeros(len(points), bool), _features(problem, points.orbits)
    for curve in (branch.curve for branch in branches if branch.curve.problem is problem):
        rows = np.flatnonzero(~known & ((points.orbits.period == curve.period) | problem.free_period))
        known[rows] = (
            distance_to_polyline(features[rows], _features(problem, curve.points.orbits)) < _SAME_BRANCH
        )
    return known


def _features(problem: Problem, orbits: Orbits) -> Floats:
    """Coordinates that are the same whichever node of a cycle comes first."""
    mean = orbits.states.mean(axis=1, where=problem.used_nodes(orbits.period)[..., None])
    weight = _FLOW_WEIGHT if problem.free_period else 1
    sizes = STATE_WEIGHT * np.arcsinh(10 * mean / problem.typical) * weight
    return np.column_stack([orbits.position[:, 0], orbits.z[TIME], sizes])
