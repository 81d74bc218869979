"""Pseudo-arclength continuation of many curves at once. Each has its own step size, and all share a batch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from gpu_kernels.arrays import Booleans, Floats, Integers
from scan._analysis.curves.defining_systems import NewtonStep, newton_step
from scan._analysis.curves.orbits import (
    POSITION,
    STATE_WEIGHT,
    TIME,
    ArrayRecord,
    Coordinates,
    CurveType,
    Orbits,
    by_node,
    dot,
    norm,
    unit,
)
from scan._analysis.curves.problems import Problem
from scan._analysis.curves.shooting import OrbitProperties
from scan._model.graph import evaluate

_ITERATIONS = 8
_TURN = 0.2  # radians, that a step aims at; twice as many are rejected
_LONGEST_STEP, _WIDEST_STEP = 2.0, 0.05  # in all the unknowns, and in the plane
_FIRST_STEP = 0.004
_JUMP = 1e-3  # a step that is tried once where the steps have shrunk to nothing, to clear a corner
_NO_JUMP, _JUMPING, _JUMP_FAILED = range(3)
_SHRINK = 0.35
_TO_REAL_AXIS = 0.45  # of the way at a pair's present pace; one that meets as a square root has half as far
_MARGIN = 1e-9  # by which a point may lie beyond a bound
_ROUNDING = 1e-11  # a transformed state that was zero and moves less stays zero
_STATIONARY = 3e-8  # the fraction of a step that moves in the plane, when a state escapes
_LONGEST_PERIOD = STATE_WEIGHT * np.log(100)  # a cycle is followed to 100 times its first period
_MOST_AMPLIFICATION = 1e6  # beyond it, the integrator's error decides the multipliers of a flow's cycle
_AT_SADDLE = 1e-2  # a cycle's least speed over its greatest
_AT_LOOP = 2e-5  # the move in the plane, while that speed falls by one e-fold
_THIN_CYCLE = 0.2 * STATE_WEIGHT  # a resonance tongue is so thin near its tip that rounding hides its edges
_THIN_STEP = 0.02  # a step over the size of such a cycle, at which its edge is given up


class Stop(IntEnum):
    """Why continuation has stopped. From `LONG_PERIOD` on, the curve was abandoned before its true end."""

    RUNNING = 0
    EDGE = 1  # of the box
    CLOSED = 2
    DOMAIN = 3  # it leaves the model's, or a population turns negative
    COLLAPSE = 4  # onto an orbit of a shorter period
    REAL_PAIR = 5  # the critical pair meets on the real axis
    ESCAPE = 6  # a state or the period goes to zero or to infinity, while the parameters come to rest
    RETRACE = 7  # it turns, and runs back over itself
    BRANCH_POINT = 8  # its orbit merges with one of another branch
    LONG_PERIOD = 9  # the period grows without bound
    NO_CONVERGENCE = 10
    STEP_LIMIT = 11


@dataclass
class CurvePoints(ArrayRecord):
    """Orbits that solve their defining systems, each with the unit tangent of its curve."""

    orbits: Orbits
    tangent: Floats
    properties: OrbitProperties

    def reversed(self) -> "CurvePoints":
        """The same points in the other order, with their tangents turned round."""
        points = self[::-1]
        points.tangent *= -1
        return points

    def interior(self, count: int) -> "CurvePoints":
        """So many of the points, evenly spread between the first and the last."""
        return self[np.linspace(0, len(self) - 1, count + 2).astype(int)[1:-1]]


@dataclass
class Arc:
    """The part of a curve from a starting point onwards, in one direction."""

    points: CurvePoints
    stop: Stop


def stack_points(parts: Sequence[CurvePoints]) -> tuple[CurvePoints, Integers]:
    """The points of several curves as one batch, and the number of the curve that each came from."""
    return CurvePoints.concatenate(parts), np.repeat(np.arange(len(parts)), [len(part) for part in parts])


def correct(
    problem: Problem, guesses: Orbits, normal: Floats, reach: Floats | float = 0.5
) -> tuple[CurvePoints, Booleans]:
    """The corrector: damped Newton's method from each guess to its curve, at right angles to `normal`.

    Also gives where it converged within the distance `reach`."""
    normal = np.broadcast_to(normal, guesses.z.shape)
    found, busy = np.zeros(len(guesses), bool), np.arange(len(guesses))
    points, step = _newton_iteration(problem, guesses[:], normal, STATE_WEIGHT)
    for iterations_left in reversed(range(2 * _ITERATIONS)):
        near = (norm(points.orbits.z - guesses.z) <= reach)[busy]
        found[busy] = step.converged & near
        busy = busy[~step.converged & near & np.isfinite(step.residual)]
        if not (len(busy) and iterations_left):
            break
        points[busy], step = _newton_iteration(problem, points.orbits[busy], normal[busy], STATE_WEIGHT)
    return points, found & ~(points.properties.amplitude < problem.tolerances.smallest_cycle / 2)


def points_between(
    problem: Problem, first: CurvePoints, second: CurvePoints, fraction: Floats
) -> tuple[CurvePoints, Booleans]:
    """The points a fraction of the way along the curves from `first` to `second`, and which were found."""
    guesses, chord = first.orbits[:], second.orbits.z - first.orbits.z
    guesses.z = hermite(first, second, fraction[:, None])
    guesses.root += fraction * (second.orbits.root - guesses.root)
    return correct(problem, guesses, unit(chord), norm(chord) + problem.tolerances.newton)


def hermite(first: CurvePoints, second: CurvePoints, fraction: Floats, part: Coordinates = ...) -> Floats:
    """Cubic Hermite interpolation of the unknowns, or of a `part` of them, between pairs of points."""
    length = norm(second.orbits.z - first.orbits.z)[..., None]
    leaving, arriving = (first.tangent * length)[part], (second.tangent * length)[part]
    return cubic_between(first.orbits.z[part], second.orbits.z[part], leaving, arriving, fraction)


def cubic_between(start: Floats, end: Floats, leaving: Floats, arriving: Floats, fraction: Floats) -> Floats:
    """The cubic that has those values and slopes at the fractions 0 and 1."""
    rise = end - start
    bulge = (1 - fraction) * (leaving - rise) - fraction * (arriving - rise)
    return start + fraction * (rise + (1 - fraction) * bulge)


def continue_from(
    problem: Problem,
    starts: CurvePoints,
    low: Floats | float,
    high: Floats | float,
    most_steps: int,
    first_step: Floats | float = _FIRST_STEP,
) -> list[Arc]:
    """The arc from each starting point along its tangent, within the box of positions `low` to `high`."""
    return _PredictorCorrector(problem, starts, low, high, first_step).run(most_steps)


def is_admissible(problem: Problem, orbits: Orbits) -> Booleans:
    """Which orbits are within the model's domain, with no population below zero."""
    program, inputs = problem.program, problem.inputs(orbits.states[:, 0], orbits.position)
    sizes = [program.observables[population.observable] for population in program.populations]
    admissible: Booleans = inputs.runnable
    for size in evaluate(sizes, {"param": inputs.parameters, "state": inputs.state}):
        admissible = admissible & (size >= -_MARGIN * abs(inputs.state).max(axis=0))
    return admissible


def _newton_iteration(
    problem: Problem, trial: Orbits, normal: Floats, longest: float = np.inf
) -> tuple[CurvePoints, NewtonStep]:
    """The next iterate, at most `longest` away, and the step that led to it."""
    step = newton_step(problem, trial, normal)
    z = trial.z + step.correction * np.minimum(1, longest / norm(step.correction))[:, None]
    nodes = by_node(z, problem.size)
    nodes[(trial.scale[:, None] > 0) & (abs(nodes) < _ROUNDING)] = 0
    # Least squares would let in a trace of a population that is absent.
    trace = problem.positive & (trial.scale > 0) & (abs(nodes).max(axis=1) < problem.tolerances.newton)
    nodes *= ~trace[:, None]
    root = np.where(trial.curve_type == CurveType.TORUS, step.root, trial.root)
    return CurvePoints(replace(trial, z=z, root=root), step.tangent, step.properties), step


class _PredictorCorrector:
    """Every arc has a `last` accepted point, and a `trial` that Newton's method is at work on.

    The arguments `which` are the numbers of some arcs."""

    def __init__(
        self,
        problem: Problem,
        starts: CurvePoints,
        low: Floats | float,
        high: Floats | float,
        first_step: Floats | float,
    ) -> None:
        count = len(starts)
        self.problem, self.starts, self.last, self.trial = problem, starts, starts[:], starts.orbits[:]
        self.low, self.high = (np.broadcast_to(corner, (count, 2)) for corner in (low, high))
        self.normal, self.curvature = starts.tangent.copy(), np.zeros_like(starts.tangent)
        self.step_size, self.last_correction = np.zeros(count) + first_step, np.zeros(count)
        self.iterations, self.accepted, self.rejected, self.stationary_steps = np.zeros((4, count), int)
        self.ends_on_edge, self.jump = np.zeros(count, bool), np.full(count, _NO_JUMP)
        self.stop = np.full(count, Stop.RUNNING)
        self.obstacle = np.full(count, Stop.NO_CONVERGENCE)  # why the last trial was rejected
        self.history: list[tuple[Integers, CurvePoints]] = [(np.arange(count), starts)]

    def run(self, most_steps: int) -> list[Arc]:
        self._predict(np.arange(len(self.starts)))
        while Stop.RUNNING in self.stop:
            self._correct(np.flatnonzero(self.stop == Stop.RUNNING))
            exhausted = self.accepted + self.rejected / 2 >= most_steps
            self.stop[(self.stop == Stop.RUNNING) & exhausted] = Stop.STEP_LIMIT
        owners = np.concatenate([which for which, _ in self.history])
        points = CurvePoints.concatenate([points for _, points in self.history])
        order = np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])
        return [Arc(points[rows], Stop(stop)) for rows, stop in zip(order, self.stop.tolist(), strict=True)]

    def _predict(self, which: Integers) -> None:
        """A new trial, by a step of second order. One that would leave the box ends on its edge."""
        if not len(which):
            return
        last = self.last[which]
        heading, position = last.tangent[POSITION], last.orbits.position
        step = np.minimum(self.step_size[which], np.minimum(_LONGEST_STEP, _WIDEST_STEP / norm(heading)))
        edges = np.where(heading > 0, self.high[which], self.low[which])
        room = np.where(abs(heading) > _MARGIN, (edges - position) / heading, np.inf)
        side, rows = room.argmin(axis=1), np.arange(len(which))
        # Only a curve that meets the edge squarely can be made to end on it.
        on_edge = (room[rows, side] <= step) & (abs(heading[rows, side]) > 1e-3)
        step = np.where(on_edge, room[rows, side], step)
        trial, normal = last.orbits, last.tangent.copy()
        trial.z += step[:, None] * (last.tangent + step[:, None] / 2 * self.curvature[which])
        trial.z[rows[on_edge], side[on_edge] - 2] = edges[rows, side][on_edge]
        normal[on_edge] = self.problem.parameter_axes[side[on_edge]]
        self.trial[which], self.normal[which], self.step_size[which] = trial, normal, step
        self.iterations[which], self.ends_on_edge[which] = 0, on_edge
        self.stop[which[on_edge & (step < self.problem.tolerances.shortest_step)]] = Stop.EDGE

    def _correct(self, which: Integers) -> None:
        """One iteration of Newton's method."""
        points, step = _newton_iteration(self.problem, self.trial[which], self.normal[which])
        self.trial[which] = points.orbits
        self.iterations[which] += 1
        size, iterations = norm(step.correction), self.iterations[which]
        # Where the curve lies in a narrow valley, the second correction is often larger than the first.
        allowed = self._slack(which) * self.step_size[which] / 2
        allowed = np.where(iterations > 2, np.minimum(allowed, self.last_correction[which]), allowed)
        failed = ~step.converged & ~((size < allowed) & (iterations < _ITERATIONS))
        self.last_correction[which] = size
        evaluated = np.isfinite(step.properties.jacobian).all(axis=(1, 2))
        real = (points.orbits.curve_type == CurveType.TORUS) & np.isnan(step.root) & evaluated
        self._reject(which[failed], np.where(real, Stop.REAL_PAIR, Stop.NO_CONVERGENCE)[failed])
        if step.converged.any():
            self._accept_or_reject(which[step.converged], points[step.converged])

    def _slack(self, which: Integers) -> Integers:
        """A jump is meant to clear a corner, where nothing is smooth."""
        return np.where(self.jump[which] == _JUMPING, 20, 1)

    def _accept_or_reject(self, which: Integers, points: CurvePoints) -> None:
        last, position = self.last[which], points.orbits.position
        chord = points.orbits.z - last.orbits.z
        points.tangent *= np.where(dot(points.tangent, chord) < 0, -1, 1)[:, None]
        turn = np.maximum(norm(points.tangent - last.tangent), 2 * norm(unit(chord) - last.tangent))
        obstacle = np.where(turn < 2 * _TURN * self._slack(which), Stop.RUNNING, Stop.NO_CONVERGENCE)
        outside = (position < self.low[which] - _MARGIN) | (position > self.high[which] + _MARGIN)
        obstacle[outside.any(axis=1)] = Stop.EDGE
        obstacle[(obstacle == Stop.RUNNING) & ~is_admissible(self.problem, points.orbits)] = Stop.DOMAIN
        too_small = points.properties.amplitude < self.problem.tolerances.smallest_cycle
        overlap = (points.properties.gap * last.properties.gap).sum(axis=(1, 2))
        through_zero = (overlap < 0) & (last.properties.amplitude < 2 * norm(chord))
        obstacle[too_small | through_zero] = Stop.COLLAPSE
        good = obstacle == Stop.RUNNING
        self._reject(which[~good], obstacle[~good])
        if good.any():
            self._accept(which[good], points[good], last[good], turn[good])

    def _accept(self, which: Integers, points: CurvePoints, last: CurvePoints, turn: Floats) -> None:
        self.history.append((which, points))
        chord = points.orbits.z - last.orbits.z
        length, jumped = norm(chord), self.jump[which] == _JUMPING
        self.curvature[which] = np.where(
            jumped[:, None], 0, (points.tangent - last.tangent) / length[:, None]
        )
        gain = np.clip(_TURN / turn, 0.6, np.where(self.iterations[which] <= 4, 2, 1))
        # Before an obstacle, only half of the step that has failed is left to try.
        self.step_size[which] *= np.where(self.obstacle[which] == Stop.NO_CONVERGENCE, gain, 1)
        # A critical pair may turn real for a short stretch only, which a long step would pass over.
        height, drop = points.orbits.root.imag, (last.orbits.root - points.orbits.root).imag
        to_real_axis = np.where(drop > 0, _TO_REAL_AXIS * length * height / drop, np.inf)
        self.step_size[which] = np.minimum(self.step_size[which], np.maximum(to_real_axis, _JUMP))
        self.obstacle[which] = Stop.NO_CONVERGENCE
        self.jump[which[jumped | (self.step_size[which] > 4 * _JUMP)]] = _NO_JUMP
        self.accepted[which] += 1
        stationary = norm(chord[POSITION]) < _STATIONARY * length
        if self.problem.free_period:  # a canard too grows while the parameters rest, but comes to an end
            shift = norm(by_node(chord, self.problem.size).sum(axis=1)) / np.sqrt(self.problem.most_nodes)
            stationary &= shift > 0.99 * length
            # Only at a saddle does the least speed fall much faster than the period grows.
            speed, slowing = points.properties.least_speed, chord[TIME] / STATE_WEIGHT
            fall = np.log(last.properties.least_speed / speed)
            at_saddle = (speed < _AT_SADDLE) & (fall > 3 * slowing) & (slowing > 0)
            stationary |= at_saddle & (norm(chord[POSITION]) < _AT_LOOP * fall)
        self.stationary_steps[which] = np.where(stationary, self.stationary_steps[which] + 1, 0)
        self.last[which] = points
        too_long = points.orbits.z[TIME] > self.starts.orbits.z[which][TIME] + _LONGEST_PERIOD
        too_unstable = self.problem.free_period & (points.properties.amplification > _MOST_AMPLIFICATION)
        self.stop[which[self.stationary_steps[which] > 1]] = Stop.ESCAPE
        self.stop[which[too_long]] = Stop.LONG_PERIOD
        self.stop[which[too_unstable]] = Stop.NO_CONVERGENCE
        self.stop[which[self.ends_on_edge[which]]] = Stop.EDGE
        self.stop[which[self._passes_start(which, last, points)]] = Stop.CLOSED
        self._predict(which[self.stop[which] == Stop.RUNNING])

    def _passes_start(self, which: Integers, last: CurvePoints, points: CurvePoints) -> Booleans:
        """By the position alone for a bifurcation, since a cycle may come back with its nodes shifted."""
        passes, start = np.zeros(len(which), bool), self.starts.orbits.position[which]
        chord = (points.orbits.z - last.orbits.z)[POSITION]
        fraction = dot(start - last.orbits.position, chord) / dot(chord, chord)
        same_way = dot(chord, self.starts.tangent[which][POSITION]) > 0
        rows = np.flatnonzero((fraction > 0) & (fraction <= 1) & (self.accepted[which] > 3) & same_way)
        if not len(rows):
            return passes
        before, after, first = last[rows], points[rows], self.starts[which[rows]]
        curve = hermite(before, after, np.linspace(0, 1, 65)[:, None, None], POSITION)
        offset = curve[norm(curve - start[rows]).argmin(axis=0), np.arange(len(rows))] - start[rows]
        heading = unit(first.tangent[POSITION])
        sideways = abs(offset[:, 0] * heading[:, 1] - offset[:, 1] * heading[:, 0])
        sums = [each.orbits.nodes.sum(axis=1) for each in (first, before, after)]
        allowed = 1.5 * norm(sums[2] - sums[1]) + self.problem.tolerances.smallest_cycle
        same_orbit = (norm(sums[0] - sums[1]) <= allowed) | (first.orbits.curve_type >= CurveType.FOLD)
        passes[rows] = (sideways < 1e-3 * norm(chord[rows])) & same_orbit
        return passes

    def _reject(self, which: Integers, obstacle: Integers) -> None:
        """Tries again with a shorter step, or with a jump. If neither is left, the arc stops."""
        if not len(which):
            return
        tolerances, last = self.problem.tolerances, self.last[which]
        amplitude, curve_type = last.properties.amplitude, last.orbits.curve_type
        self.rejected[which] += 1
        self.step_size[which] *= np.where(self.jump[which] == _JUMPING, 0, _SHRINK)
        self.jump[which[self.jump[which] == _JUMPING]] = _JUMP_FAILED
        self.obstacle[which] = obstacle
        step, diverged = self.step_size[which], obstacle == Stop.NO_CONVERGENCE
        self.curvature[which] *= (step > _JUMP)[:, None]
        collapsed = (obstacle == Stop.COLLAPSE) & (amplitude < 2 * tolerances.smallest_cycle)
        thin = diverged & (amplitude < _THIN_CYCLE)
        thin &= (curve_type <= CurveType.FOLD) | (amplitude < _THIN_CYCLE / 2)
        collapsed |= thin & (curve_type == CurveType.FOLD) & (step < _THIN_STEP * amplitude)
        stuck = (step < tolerances.shortest_step) | collapsed
        room = np.minimum(last.orbits.position - self.low[which], self.high[which] - last.orbits.position)
        stop = np.select([thin, diverged & (room.min(axis=1) < _JUMP)], [Stop.COLLAPSE, Stop.EDGE], obstacle)
        jumps = stuck & (stop == Stop.NO_CONVERGENCE) & (self.jump[which] == _NO_JUMP)
        self.jump[which[jumps]], self.step_size[which[jumps]] = _JUMPING, _JUMP
        self.stop[which[stuck & ~jumps]] = stop[stuck & ~jumps]
        self._predict(which[~stuck | jumps])
