"""Starting points for bifurcation curves: a scan's attractors are continued until they lose stability."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from gpu_kernels.arrays import Booleans, Floats, Integers
from scan._analysis.curves.branch_switching import parent_bifurcations, switch_at_hopf, switch_branches
from scan._analysis.curves.codimension_two import AnnotatedCurve
from scan._analysis.curves.context import ContinuationContext
from scan._analysis.curves.continuation import Arc, CurvePoints, Stop, continue_from, correct, stack_points
from scan._analysis.curves.detection import count_unstable, locate
from scan._analysis.curves.lattice import SearchLattice
from scan._analysis.curves.orbits import POSITION, STATE_WEIGHT, TIME, CurveType, Orbits, norm
from scan._analysis.curves.problems import Problem

_MOST_STEPS, _MOST_CYCLE_STEPS = 40, 160  # a flow's cycle may have to grow through a canard
_FROM_BOGDANOV_TAKENS = (0.1, 0.3, 0.6)  # of a Hopf curve's highest frequency, where cycles are followed
_GENERATIONS = 4  # of orbits that branch off, in bands that may be thinner than a pixel
_SWITCHING_DISTANCE = 0.15  # between the bifurcations of one type at which branches are switched
_WHOLE_PLANE = np.ones(2)
_SIMILAR_STATE, _SIMILAR_GROWTH = 0.4 * STATE_WEIGHT, 1.7


class StartingPoints:
    """`found` has the bifurcation points of each problem. `nonsmooth` has the positions where an attractor
    ends in no smooth bifurcation. `last_cycles` has a flow's cycles beyond which a branch went no further.
    `unsolved` has the positions of attractors from which not even one step could be taken."""

    def __init__(self, context: ContinuationContext, lattice: SearchLattice) -> None:
        self.found: dict[Problem, list[CurvePoints]] = defaultdict(list)
        self.nonsmooth: list[Floats] = []
        self.last_cycles: list[CurvePoints] = []
        self.unsolved: list[Floats] = []
        self._context = context
        branches: list[tuple[Problem, CurvePoints]] = []
        for problem, points, sites in context.find_attractors(lattice.positions, lattice.wanted):
            if len(points):
                branches += self._search_from_sites(problem, points, sites, lattice)
        for _ in range(_GENERATIONS):
            by_problem: dict[Problem, list[CurvePoints]] = defaultdict(list)
            for problem, starts in branches:
                by_problem[problem] += [starts] if len(starts) else []
            branches = []
            for problem, parts in by_problem.items():
                if parts:
                    arcs = _continue_nearby(problem, CurvePoints.concatenate(parts), 2 * lattice.spacing)
                    branches += self._search(problem, arcs)

    def follow_hopf_cycles(self, parts: Sequence[AnnotatedCurve]) -> None:
        """Follows across the plane the cycles that a scan may not show: the unstable ones that are born on
        Hopf curves, and those in the thin wedge at a Bogdanov-Takens point."""
        equilibria, shooting = self._context.equilibria, self._context.shooting
        hopf = [
            part for part in parts if part.curve.problem is equilibria and part.curve.type == CurveType.TORUS
        ]
        chosen = [part.curve.points[_rows_with_hidden_cycles(part)] for part in hopf]
        if equilibria and shooting and any(map(len, chosen)):
            points = CurvePoints.concatenate(chosen)
            starts = switch_at_hopf(
                equilibria, shooting, points, abs(points.tangent[POSITION]).argmin(axis=1)
            )
            list(self._search(shooting, _continue_nearby(shooting, starts, _WHOLE_PLANE)))

    def _search_from_sites(
        self, problem: Problem, points: CurvePoints, sites: Integers, lattice: SearchLattice
    ) -> Iterator[tuple[Problem, CurvePoints]]:
        """Follows each distinct attractor towards each neighbouring site that has none like it."""
        if departures := _departures(problem, points, sites, lattice):
            rows, parameters, signs, reaches = map(np.array, zip(*departures, strict=True))
            guesses = points.orbits[rows]
            guesses.curve_type[:] = parameters
            starts, found = correct(problem, guesses, problem.parameter_axes[parameters] * signs[:, None])
            self.unsolved += list(points.orbits.position[np.setdiff1d(rows, rows[found])])
            arcs = _continue_nearby(problem, starts[found], reaches[found, None])
            yield from self._search(problem, arcs)
            if arcs and not problem.free_period:
                hidden = _hidden_equilibria(problem, arcs, points, lattice.spacing)
                yield from self._search(problem, _continue_nearby(problem, hidden, _WHOLE_PLANE))

    def _search(self, problem: Problem, arcs: list[Arc]) -> Iterator[tuple[Problem, CurvePoints]]:
        """Records where each branch first gains or loses stability, and yields the branches born there."""
        if not arcs:
            return
        points, owner = stack_points([arc.points for arc in arcs])
        unstable = count_unstable(problem, points.properties.roots(problem)) > 0
        rows = np.flatnonzero((owner[1:] == owner[:-1]) & (unstable[1:] != unstable[:-1]))
        rows = rows[np.unique(owner[rows], return_index=True)[1]]
        stable = [arcs[k] for k in np.setdiff1d(owner, owner[unstable])]
        self.nonsmooth += [
            arc.points.orbits.position[-1] for arc in stable if arc.stop == Stop.NO_CONVERGENCE
        ]
        if problem.free_period:
            self.last_cycles += [arc.points[-1:] for arc in arcs if arc.stop >= Stop.ESCAPE]
        for parent, found in parent_bifurcations(self._context, problem, stable):
            self.found[parent].append(found)
        if len(rows):
            bifurcations, smooth = locate(problem, points[rows], points[rows + 1])
            bifurcations = bifurcations[smooth]
            self.nonsmooth += list(points.orbits.position[rows[~smooth]])
            self.found[problem].append(bifurcations.points)
            # The multiplier of a population that is vanishing may seem to cross, by error alone.
            missed = [arcs[k] for k in owner[rows[~smooth]] if arcs[k].stop == Stop.ESCAPE]
            for parent, found in parent_bifurcations(self._context, problem, missed):
                self.found[parent].append(found)
            chosen = well_separated(bifurcations.points, _SWITCHING_DISTANCE)
            yield from switch_branches(self._context, problem, bifurcations[chosen])


def well_separated(points: CurvePoints, distance: float) -> Booleans:
    """Chooses points greedily, so that those of one type and period are more than `distance` apart."""
    orbits, covered, chosen = points.orbits, np.zeros(len(points), bool), np.zeros(len(points), bool)
    for row in range(len(points)):
        if not covered[row]:
            chosen[row] = True
            near = norm(orbits.position - orbits.position[row]) <= distance
            covered |= (
                near & (orbits.curve_type == orbits.curve_type[row]) & (orbits.period == orbits.period[row])
            )
    return chosen


def _rows_with_hidden_cycles(part: AnnotatedCurve) -> Integers:
    """Three points of each subcritical stretch of a Hopf curve, and some before each of its ends
    at a Bogdanov-Takens point."""
    edges = np.flatnonzero(np.diff((part.criticality == "sub") & part.stable, prepend=False, append=False))
    along, rows = np.r_[0, part.curve.step_lengths.cumsum()], []
    for first, last in edges.reshape(-1, 2):
        rows += [
            *np.searchsorted(
                along, along[first] + np.array([0.15, 0.5, 0.85]) * (along[last - 1] - along[first])
            )
        ]
    frequency = part.curve.points.orbits.root.imag
    for end, inwards in ((0, np.arange(len(along))), (-1, np.arange(len(along))[::-1])):
        if part.special[end] == "bogdanov-takens":
            rows += [
                inwards[(frequency[inwards] >= share * frequency.max()).argmax()]
                for share in _FROM_BOGDANOV_TAKENS
            ]
    return np.unique(rows).astype(int)


def _continue_nearby(problem: Problem, starts: CurvePoints, reach: Floats) -> list[Arc]:
    """Each branch, until its parameter has changed by its `reach`."""
    if not len(starts):
        return []
    position, varies = starts.orbits.position, np.eye(2, dtype=bool)[starts.orbits.curve_type]
    low = np.where(varies, np.maximum(position - reach, 0), -np.inf)
    high = np.where(varies, np.minimum(position + reach, 1), np.inf)
    small = problem.tolerances.switching
    first_step = np.where(starts.properties.amplitude < 2 * small, small, 0.04)
    most_steps = _MOST_CYCLE_STEPS if problem.free_period else _MOST_STEPS
    return continue_from(problem, starts, low, high, most_steps, first_step)


def _hidden_equilibria(
    problem: Problem, arcs: list[Arc], attractors: CurvePoints, spacing: Floats
) -> CurvePoints:
    """The ends of those arcs at which an equilibrium is still stable, and the scan shows nothing like it.

    The scan's start has then left its basin, and its bifurcation may be anywhere ahead."""
    ends = CurvePoints.concatenate([arc.points[-1:] for arc in arcs])
    orbits = ends.orbits
    own = orbits.position[np.arange(len(ends)), orbits.curve_type]
    hidden = np.array([arc.stop == Stop.EDGE for arc in arcs]) & (orbits.period == 1) & (own > 0) & (own < 1)
    features, shown = _features(problem, orbits), _features(problem, attractors.orbits)
    for row in np.flatnonzero(hidden):
        near = (abs(attractors.orbits.position - orbits.position[row]) < spacing / 2).all(axis=1)
        hidden[row] = (abs(shown[near] - features[row]).max(axis=1) > _SIMILAR_STATE).all()
    if not hidden.any():
        return ends[:0]
    ends = ends[hidden]
    ends = ends[count_unstable(problem, ends.properties.roots(problem)) == 0]
    rising = ends.tangent[POSITION].sum(axis=1) > 0
    ways = ends[rising], ends[~rising]
    return CurvePoints.concatenate([way[well_separated(way, _SWITCHING_DISTANCE)] for way in ways])


def _features(problem: Problem, orbits: Orbits) -> Floats:
    """Coordinates in which similar orbits are within `_SIMILAR_STATE` of each other."""
    sizes = abs(orbits.states).mean(axis=1, where=problem.used_nodes(orbits.period)[..., None])
    log_sizes = STATE_WEIGHT * np.log(sizes + problem.typical / 10)
    # The last two are whole numbers, so any difference in them is too much.
    return np.column_stack([log_sizes, orbits.z[TIME], orbits.period, sizes == 0])


def _departures(
    problem: Problem, points: CurvePoints, sites: Integers, lattice: SearchLattice
) -> list[tuple[int, int, int, float]]:
    """The row of each attractor that is to be followed, along which parameter, which way, and how far."""
    roots, features = points.properties.roots(problem), _features(problem, points.orbits)
    growth = np.minimum(problem.growth(roots[:, 0]), 0).clip(min=-1e3)

    def distance(a: int, b: int) -> float:
        return float(abs(features[a] - features[b]).max())

    def similar(a: int, b: int) -> bool:
        similar_growth = growth[a] * _SIMILAR_GROWTH < growth[b] and growth[b] * _SIMILAR_GROWTH < growth[a]
        return bool(similar_growth) and distance(a, b) < _SIMILAR_STATE

    at_site: dict[int, list[int]] = defaultdict(list)
    for row in np.flatnonzero(count_unstable(problem, roots) == 0).tolist():
        if not any(distance(row, other) < 1e-3 * _SIMILAR_STATE for other in at_site[sites[row]]):
            at_site[sites[row]].append(row)
    return [
        (row, parameter, sign, reach)
        for site, rows in at_site.items()
        for parameter, sign, neighbour, reach in lattice.neighbours(site)
        for row in rows
        if not any(similar(row, other) for other in at_site.get(neighbour, ()))
    ]
