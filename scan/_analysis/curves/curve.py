"""Whole curves: continued both ways from a starting point, and then refined for drawing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from gpu_kernels.arrays import Booleans, Floats, Integers
from scan._analysis.curves.continuation import (
    Arc,
    CurvePoints,
    Stop,
    continue_from,
    hermite,
    points_between,
    stack_points,
)
from scan._analysis.curves.orbits import POSITION, Coordinates, CurveType, Orbits, dot, norm
from scan._analysis.curves.problems import Problem

_MOST_STEPS = 600  # each way
_MOST_PIECES = 24  # into which one step is cut
_SUBDIVISION = np.arange(8) / 8
_SHORTEST = 100  # the length of the shortest curve, in units of the tolerance `same_curve`


@dataclass(eq=False)
class Curve:
    """A bifurcation curve or a branch: its points in order, and why it stops at the first and the last."""

    problem: Problem
    points: CurvePoints
    stops: tuple[Stop, Stop]

    @property
    def type(self) -> CurveType:
        return CurveType(self.points.orbits.curve_type[0])

    @property
    def period(self) -> int:
        return int(self.points.orbits.period[0])

    @property
    def orbit_name(self) -> str:
        return "cycle" if self.problem.free_period or self.period > 1 else "equilibrium"

    @property
    def positions(self) -> Floats:
        return self.points.orbits.position

    @property
    def step_lengths(self) -> Floats:
        """The distances in the plane from each point to the next."""
        return norm(np.diff(self.positions, axis=0))

    @property
    def length(self) -> float:
        return float(self.step_lengths.sum())

    @property
    def is_a_point(self) -> bool:
        return self.length < _SHORTEST * self.problem.tolerances.same_curve

    @cached_property
    def _polyline(self) -> Floats:
        return _fine_polyline(self.points)

    def contains(self, points: CurvePoints) -> Booleans:
        """Which of those bifurcation points lie on it. Mirror images of an orbit share their curve.

        An orbit with a further population does not, though it bifurcates in the same place if that
        population has no effect on the others."""
        orbits, own, positive = points.orbits, self.points.orbits, self.problem.positive
        same: Booleans = orbits.curve_type == self.type
        if same.any():
            same &= (orbits.period == self.period) | self.problem.free_period
            same &= (orbits.absent & positive).sum(axis=1) == (own.absent.all(axis=0) & positive).sum()
            same[same] = self.passes_through(orbits[same])
        return same

    def passes_through(self, orbits: Orbits) -> Booleans:
        """Which of those orbits have their positions on it."""
        # A multiple root is found less exactly.
        multiple = np.maximum(orbits.multiplicity, self.points.orbits.multiplicity[0]) > 1
        tolerance = self.problem.tolerances.same_curve * np.where(multiple, _SHORTEST, 1)
        return np.asarray(distance_to_polyline(orbits.position, self._polyline) < tolerance)


def distance_to_polyline(points: Floats, polyline: Floats) -> Floats:
    """The distance of each of the (points, dimensions) from a line through (corners, dimensions)."""
    chords, distances = np.diff(polyline, axis=0), np.empty(len(points))
    squares = dot(chords, chords) + 1e-300
    for row, point in enumerate(points):
        offsets = point - polyline[:-1]
        offsets -= chords * (dot(offsets, chords) / squares).clip(0, 1)[:, None]
        distances[row] = np.sqrt(np.nanmin(dot(offsets, offsets)))
    return distances


def bifurcation_curves(problem: Problem, starts: CurvePoints) -> list[Curve]:
    """The curve through each starting point, over the whole plane."""
    curves = continue_both_ways(problem, starts, 0.0, 1.0, _MOST_STEPS)
    return [_without_retracing(curve) for curve in refine(curves, POSITION, problem.tolerances.chord)]


def continue_both_ways(
    problem: Problem, starts: CurvePoints, low: Floats | float, high: Floats | float, most_steps: int
) -> list[Curve]:
    """The curve through each starting point, within the box of positions `low` to `high`."""
    doubled = starts[np.repeat(np.arange(len(starts)), 2)]
    doubled.tangent[1::2] *= -1
    arcs = continue_from(problem, doubled, low, high, most_steps)
    return [
        _join(problem, forward, backward) for forward, backward in zip(arcs[::2], arcs[1::2], strict=True)
    ]


def refine(curves: Sequence[Curve], part: Coordinates, tolerance: float) -> list[Curve]:
    """The curves with so many more points that, in `part` of the unknowns, chords keep within `tolerance`."""
    problem = curves[0].problem
    points, owner = stack_points([curve.points for curve in curves])
    z = points.orbits.z[part]
    chords = np.diff(z, axis=0)
    direction = chords / (norm(chords)[:, None] + 1e-300)
    offsets = hermite(points[:-1], points[1:], np.array([[[0.3]], [[0.7]]]), part) - z[:-1]
    deviation = norm(offsets - direction * dot(offsets, direction)[..., None]).max(axis=0)
    pieces = np.ceil(np.sqrt(1.2 * deviation / tolerance)).clip(1, _MOST_PIECES).astype(int)
    more = np.where(owner[1:] == owner[:-1], pieces - 1, 0)
    rows = np.repeat(np.arange(len(more)), more)
    if not len(rows):
        return list(curves)
    fraction = (np.arange(len(rows)) - (np.cumsum(more) - more)[rows] + 1) / pieces[rows]
    new, found = points_between(problem, points[rows], points[rows + 1], fraction)
    found &= new.orbits.in_plane
    order = np.argsort(np.r_[np.arange(len(points)), (rows + fraction)[found]])
    points = CurvePoints.concatenate([points, new[found]])[order]
    owner = np.r_[owner, owner[rows[found]]][order]
    return [replace(curve, points=points[owner == k]) for k, curve in enumerate(curves)]


def sharp_turns(curve: Curve) -> Integers:
    """The points after which the curve turns back in the plane, with a long way on both sides.

    Where a cycle is small, error alone may reverse the tangent, or make two arms that are one line."""
    turns, tolerance = _reversals(curve.points), curve.problem.tolerances.same_curve
    along = np.r_[0, curve.step_lengths.cumsum()]
    arms = np.diff(np.r_[0, along[turns + 1], along[-1]])
    is_sharp: Booleans = np.minimum(arms[:-1], arms[1:]) > _SHORTEST * tolerance
    chords = np.pad(np.diff(curve.positions, axis=0), [(1, 1), (0, 0)], "edge")
    before, across, after = (chords[turns + k] for k in range(3))
    is_sharp &= np.min([dot(before, across), dot(across, after), dot(before, after)], axis=0) < 0
    bounds = [0, *(turns + 1), len(curve.points)]
    for k in np.flatnonzero(is_sharp):
        sides = curve.points[bounds[k] : bounds[k + 1] + 1], curve.points[bounds[k + 1] - 1 : bounds[k + 2]]
        short, long = sides if arms[k] < arms[k + 1] else sides[::-1]
        is_sharp[k] = distance_to_polyline(short.orbits.position, _fine_polyline(long)).max() > tolerance
    return turns[is_sharp]


def _reversals(points: CurvePoints) -> Integers:
    heading = points.tangent[POSITION]
    return np.flatnonzero(dot(heading[:-1], heading[1:]) < 0)


def _fine_polyline(points: CurvePoints) -> Floats:
    """The positions of the points, and interpolated ones between them."""
    fine = hermite(points[:-1], points[1:], _SUBDIVISION[:, None, None], POSITION)
    return np.concatenate([fine.swapaxes(0, 1).reshape(-1, 2), points.orbits.position[[-1, -1]]])


def _join(problem: Problem, forward: Arc, backward: Arc) -> Curve:
    for arc in (forward, backward):
        if arc.stop == Stop.CLOSED:
            return Curve(problem, _cut_at_start(problem, arc.points), (Stop.CLOSED, Stop.CLOSED))
    points = CurvePoints.concatenate([backward.points[1:].reversed(), forward.points])
    # An arc comes up to its end in ever shorter steps, which add nothing.
    arclength = np.r_[0, norm(np.diff(points.orbits.z, axis=0)).cumsum()]
    kept = np.minimum(arclength, arclength[-1] - arclength) > 10 * problem.tolerances.same_curve
    kept[[0, -1]] = True
    return Curve(problem, points[kept], (backward.stop, forward.stop))


def _cut_at_start(problem: Problem, points: CurvePoints) -> CurvePoints:
    """Shortens the last step of a closed curve, which has passed its start."""
    before, after, start = points[-2:-1], points[-1:], points.orbits.position[0]
    chord = (after.orbits.position - before.orbits.position)[0]
    fraction = np.array([dot(start - before.orbits.position[0], chord) / dot(chord, chord)])
    for _ in range(3):
        last, found = points_between(problem, before, after, fraction)
        fraction += dot(start - last.orbits.position[0], chord) / dot(chord, chord)
    return CurvePoints.concatenate([points[:-1], last]) if found[0] else points


def _without_retracing(curve: Curve) -> Curve:
    """Where a symmetric model's orbit passes into its mirror image, the curve runs back over itself."""
    points, tolerance = curve.points, curve.problem.tolerances.same_curve

    def lies_on(arm: CurvePoints, other: CurvePoints) -> bool:
        positions = arm.interior(7).orbits.position
        is_long = np.ptp(positions, axis=0).max() > _SHORTEST * tolerance
        return bool(is_long and (distance_to_polyline(positions, _fine_polyline(other)) < tolerance).all())

    turns = _reversals(points) + 1
    arms = [points[first:last] for first, last in pairwise([0, *turns, len(points)])]
    for turn, (before, after) in zip(turns, pairwise(arms), strict=True):
        if lies_on(before, after):
            kept = CurvePoints.concatenate([_turning_point(curve, turn), points[turn:]])
            return _without_retracing(Curve(curve.problem, kept, (Stop.RETRACE, curve.stops[1])))
        if lies_on(after, before):
            kept = CurvePoints.concatenate([points[:turn], _turning_point(curve, turn)])
            return _without_retracing(Curve(curve.problem, kept, (curve.stops[0], Stop.RETRACE)))
    return curve


def _turning_point(curve: Curve, turn: int) -> CurvePoints:
    """The point, if it can be found, at which the curve comes to rest in the plane just before row `turn`."""
    first, second = curve.points[[turn - 1]], curve.points[[turn]]
    speeds = norm(first.tangent[POSITION]), norm(second.tangent[POSITION])
    point, found = points_between(curve.problem, first, second, speeds[0] / sum(speeds))
    point.tangent[POSITION] = 0  # so that it is no further reversal
    return point[found]
