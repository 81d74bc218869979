"""Curves of homoclinic loops, continued from cycles whose period grows without bound at a saddle."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from scan._analysis.curves.codimension_two import AnnotatedCurve
from scan._analysis.curves.continuation import CurvePoints, Stop, cubic_between
from scan._analysis.curves.curve import distance_to_polyline
from scan._analysis.curves.homoclinic_loops import Loop, LoopSolver
from scan._analysis.curves.orbits import POSITION, STATE_WEIGHT, norm

_MOST_STEPS = 250  # each way
_MOST_FAILURES = 8  # of the cycles that give no loop
_FIRST_STEP, _WIDEST_STEP, _SHORTEST_STEP = 0.004, 0.05, 2e-5
_TURN = 0.08  # radians, that a step aims at; three times as many are rejected
_MOST_MOVE = 0.4  # the `Loop.extent` of one step
_CHORD = 2e-5  # how far a straight line between two points of a result may stray from its curve
_SAME_CURVE = 1e-4  # the distance in the plane within which two curves are one
_TRIED = 0.03  # the distance from a cycle that gave no loop, within which no other is tried
_AT_FOLD = 0.05  # the saddle's slowest root, over its next or over its own largest along the curve
_AT_END, _NEAR_END = 2e-3, 0.02  # from a point at which the curve ends: to stop there, and to count as there


@dataclass
class HomoclinicCurve:
    """Its points in order, and why it stops at the first and the last."""

    positions: Floats
    stable: Booleans  # where the cycle that ends in the loop attracts
    stops: tuple[Stop, Stop]  # `REAL_PAIR` at a Bogdanov-Takens point, and `COLLAPSE` on a fold


def homoclinic_curves(
    solver: LoopSolver, cycles: CurvePoints, known: Sequence[AnnotatedCurve]
) -> tuple[list[HomoclinicCurve], list[Floats]]:
    """The curves of the loops to which those cycles are near, each once. They may end on `known` curves.

    Also gives the positions of the cycles that are near a saddle, and yet led to no curve."""
    of_equilibria = [part for part in known if part.curve.problem is solver.equilibria]
    points = [part.curve.positions[part.special == "bogdanov-takens"] for part in of_equilibria]
    follower = _Follower(solver, np.concatenate([np.empty((0, 2)), *points]))
    curves: list[HomoclinicCurve] = []
    failed: list[Floats] = []

    def is_known(position: Floats, distance: float) -> bool:
        return any(distance_to_polyline(position[None], curve.positions)[0] < distance for curve in curves)

    # The nearer its parameters are to rest, the nearer a cycle is to its loop.
    for row in np.argsort(norm(cycles.tangent[POSITION])):
        position = cycles.orbits.position[row]
        if is_known(position, _SAME_CURVE) or any(norm(position - other) < _TRIED for other in failed):
            continue
        if (guess := solver.from_cycle(cycles.orbits[[row]])) is None:
            continue
        start = follower.first_loop(guess)
        if start and is_known(start[0].position, _SAME_CURVE):
            continue
        if start and (curve := follower.both_ways(*start)):
            curves = [*(old for old in curves if not _is_part_of(old, curve)), curve]
        else:
            failed.append(position)
        if len(failed) == _MOST_FAILURES:
            break
    return curves, failed


def _is_part_of(part: HomoclinicCurve, whole: HomoclinicCurve) -> bool:
    """A curve that was abandoned may be found again from beyond its end, and then be followed further."""
    return bool((distance_to_polyline(part.positions, whole.positions) < _SAME_CURVE).all())


@dataclass
class _Point:
    position: Floats
    heading: Floats
    stable: bool


@dataclass(frozen=True)
class _Follower:
    """Continuation with steps that are measured in the plane alone, since each loop has its own mesh."""

    solver: LoopSolver
    bogdanov_takens: Floats  # (points, 2)

    def first_loop(self, guess: Loop) -> tuple[Loop, Floats] | None:
        """A loop within the plane near the guess, and its tangent."""
        guess = self.solver.remeshed(self.solver.remeshed(guess))
        for normal in np.eye(2):
            found = self.solver.solve(guess, normal)
            for _ in range(2):  # until its ends are near enough to the saddle
                found = found and self.solver.solve(found[0], normal)
            if found and (abs(found[0].position - 0.5) <= 0.5).all():
                return None if self.solver.is_heteroclinic(found[0]) else found
        return None

    def both_ways(self, loop: Loop, tangent: Floats) -> HomoclinicCurve | None:
        """The curve through a loop, unless it is no more than a point."""
        points, last = self._follow(loop, tangent)
        behind, first = (points[:1], last) if last == Stop.CLOSED else self._follow(loop, -tangent)
        points = [_Point(p.position, -p.heading, p.stable) for p in behind[:0:-1]] + points
        if len(points) < 2:
            return None
        positions, stable = _interpolated(points)
        return HomoclinicCurve(positions, stable, (first, last))

    def _follow(self, loop: Loop, tangent: Floats) -> tuple[list[_Point], Stop]:
        points, step = [_Point(loop.position, tangent[-2:], loop.is_stable)], _FIRST_STEP
        slowest = [abs(loop.roots).min()]
        for _ in range(_MOST_STEPS):
            position, heading = loop.position, tangent[-2:]
            step = min(step, _WIDEST_STEP, _MOST_MOVE / loop.extent(tangent))
            room = np.where(abs(heading) > 1e-9, ((heading > 0) - position) / heading, np.inf)
            if room.min() < _SHORTEST_STEP:
                return points, Stop.EDGE
            if step < _SHORTEST_STEP or self._meets_bogdanov_takens(loop, points[-1], _AT_END):
                break
            on_edge, step = room.min() <= step, min(step, room.min())
            found = self.solver.solve(
                loop.moved(step * tangent), np.eye(2)[room.argmin()] if on_edge else heading
            )
            turn = np.inf
            if found:
                chord = found[0].position - position
                ahead = found[1] * np.sign(found[1][-2:] @ chord)
                turn = float(max(norm(ahead[-2:] - heading), 2 * norm(chord / norm(chord) - heading)))
            if not (found and turn < 3 * _TURN and (abs(found[0].position - 0.5) < 0.5 + 1e-9).all()):
                step *= 0.4
                continue
            loop, tangent = found[0], ahead
            points.append(_Point(loop.position, tangent[-2:], loop.is_stable))
            slowest.append(abs(loop.roots).min())
            last_step = np.array([position, loop.position])
            if (
                len(points) > 4
                and distance_to_polyline(points[0].position[None], last_step)[0] < _TURN * step / 2
            ):
                return [*points[:-1], points[0]], Stop.CLOSED
            step *= np.clip(_TURN / turn, 0.6, 2)
        if end := self._meets_bogdanov_takens(loop, points[-1], _NEAR_END):
            return [*points, end], Stop.REAL_PAIR
        # The saddle merges with a node, and the loop goes on as part of their fold.
        if slowest[-1] < _AT_FOLD * max(*slowest, np.sort(abs(loop.roots))[1]):
            return points, Stop.COLLAPSE
        return points, Stop.NO_CONVERGENCE if step < _SHORTEST_STEP else Stop.STEP_LIMIT

    def _meets_bogdanov_takens(self, loop: Loop, last: _Point, distance: float) -> _Point | None:
        """The Bogdanov-Takens point, if one lies just ahead, onto which a small loop is shrinking."""
        for position in self.bogdanov_takens:
            chord = position - last.position
            ahead = chord @ last.heading
            if loop.size < STATE_WEIGHT and 0.95 * norm(chord) < ahead < distance:
                return _Point(position, 2 * ahead * chord / (chord @ chord) - last.heading, last.stable)
        return None


def _interpolated(points: Sequence[_Point]) -> tuple[Floats, Booleans]:
    """So many positions, by cubic interpolation, that chords keep to the curve; and where it is stable."""
    positions, headings = np.array([p.position for p in points]), np.array([p.heading for p in points])
    lengths = norm(np.diff(positions, axis=0))
    pieces = np.ceil(np.sqrt(lengths * norm(np.diff(headings, axis=0)) / (8 * _CHORD))).clip(min=1)
    rows = np.interp(np.arange(pieces.sum() + 1), np.r_[0, pieces.cumsum()], range(len(points)))
    k = rows.astype(int).clip(max=len(lengths) - 1)
    leaving, arriving = (headings[k + end] * lengths[k, None] for end in (0, 1))
    fine = cubic_between(positions[k], positions[k + 1], leaving, arriving, (rows - k)[:, None])
    return fine, np.array([point.stable for point in points])[rows.round().astype(int)]
