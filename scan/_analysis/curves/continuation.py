"""Pseudo-arclength continuation of many paths at once. Each keeps its own pace, and all share each launch."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from gpu_kernels.interface import Array
from scan._analysis.curves.equations import Step, newton_step
from scan._analysis.curves.families import Family
from scan._analysis.curves.orbits import PLACE, STATE_WEIGHT, TIME, Goal, Orbits, Rows, by_node, dot, unit
from scan._analysis.curves.shooting import Local
from scan._model.graph import evaluate

_ITERATIONS = 8
_TURN = 0.2  # radians, that a step aims at; twice as many are refused
_LONGEST_STEP, _WIDEST_STEP = 2.0, 0.05  # in all, and in the plane
_FIRST_STEP, _LEAP = 0.004, 1e-3
_SHRINK = 0.35
_INSIDE = 1e-9
_NEUTRAL = 1e-3  # a growth that one correction surely removes
_ROUNDING = 1e-11  # a charted state that was zero and moves less stays zero
_STANDING = 3e-8  # the share of a step that moves in the plane, when a state runs off
_LONGEST_PERIOD = STATE_WEIGHT * np.log(100)  # over the first
_MOST_STRETCH = 1e6  # beyond it, the error of the steps decides the multipliers of a flow's cycle
_THIN_CYCLE = 0.2 * STATE_WEIGHT  # a tongue is so thin near its root that rounding hides its edges
_CRAWL = 0.02  # a step over the size of such a cycle, at which its edge is let go


class End(IntEnum):
    OPEN = 0
    EDGE = 1  # of the box
    CLOSED = 2
    DOMAIN = 3  # the model's, or a population turns negative
    COLLAPSE = 4  # onto an orbit of a shorter period
    REAL = 5  # the neutral pair meets on the real axis
    RUN_OFF = 6  # a state goes to zero or to infinity, while the parameters come to rest
    RETRACE = 7  # it turns, and runs back over itself
    # The others abandon a path.
    SLOW = 8  # the period grows without bound
    STALL = 9
    LENGTH = 10


@dataclass
class Marks(Rows):
    """Points on paths."""

    orbits: Orbits
    tangent: Array
    local: Local


@dataclass
class Path:
    marks: Marks
    end: End


def correct(family: Family, guesses: Orbits, normal: Array, reach: Array = 0.5) -> tuple[Marks, Array]:
    """Onto the path at right angles to `normal`, within `reach`. Also gives where that worked."""
    orbits, normal = guesses[:], np.broadcast_to(normal, guesses.z.shape)
    found, busy = np.zeros(len(orbits), bool), np.arange(len(orbits))
    marks = None
    for _ in range(2 * _ITERATIONS):
        trial = orbits[busy]
        step = newton_step(family, trial, normal[busy])
        marks = marks or Marks(orbits, step.tangent, step.local)
        marks[busy] = _moved(trial, step, STATE_WEIGHT)
        near = np.linalg.norm(orbits.z - guesses.z, axis=1) <= reach
        found[busy] = _has_converged(family, step) & near[busy]
        if not len(busy := busy[~found[busy] & near[busy] & np.isfinite(step.leftover)]):
            break
    assert marks is not None
    return marks, found & ~(marks.local.amplitude < family.precision.smallest / 2)


def between(family: Family, first: Marks, second: Marks, share: Array) -> tuple[Marks, Array]:
    """The points a share of the way along the paths from the first marks to the second."""
    guesses, chord = first.orbits[:], second.orbits.z - first.orbits.z
    guesses.z = hermite(first.orbits.z, second.orbits.z, first.tangent, second.tangent, share[:, None])
    guesses.root += share * (second.orbits.root - guesses.root)
    return correct(family, guesses, unit(chord), _length(chord) + family.precision.closeness)


def hermite(start: Array, end: Array, first: Array, last: Array, share: Array, part: object = ...) -> Array:
    """On the cubic with those unit tangents at its ends. `part` chooses among the coordinates."""
    length = _length(end - start)[..., None]
    rise, first, last = (end - start)[part], (first * length)[part], (last * length)[part]
    return start[part] + share * (rise + (1 - share) * ((1 - share) * (first - rise) - share * (last - rise)))


def follow(
    family: Family, starts: Marks, low: Array, high: Array, most: int, first: Array = _FIRST_STEP
) -> list[Path]:
    """From each start along its tangent, for at most `most` steps within a box of the plane."""
    return _Walkers(family, starts, low, high, first).run(most)


def is_allowed(family: Family, orbits: Orbits) -> Array:
    """Within the model's domain, and with no population below zero."""
    program, inputs = family.program, family.inputs(orbits.states[:, 0], orbits.place)
    sizes = [program.observables[population.observable] for population in program.populations]
    allowed = inputs.runnable
    for size in evaluate(sizes, {"param": inputs.parameters, "state": inputs.state}):
        allowed = allowed & (size >= -_INSIDE * abs(inputs.state).max(axis=0))
    return allowed


def _length(vectors: Array) -> Array:
    return np.linalg.norm(vectors, axis=-1)


def _has_converged(family: Family, step: Step) -> Array:
    closeness = family.precision.closeness
    solved = (_length(step.correction) <= closeness) & (step.leftover <= 10 * closeness)
    return solved & (abs(step.growth) < _NEUTRAL) & np.isfinite(step.tangent[:, 0])


def _moved(trial: Orbits, step: Step, longest: float = np.inf) -> Marks:
    z = trial.z + step.correction * np.minimum(1, longest / _length(step.correction))[:, None]
    nodes = by_node(z, trial.scale.shape[1])
    nodes[(trial.scale[:, None] > 0) & (abs(nodes) < _ROUNDING)] = 0
    root = np.where(trial.goal == Goal.TORUS, step.root, trial.root)
    return Marks(Orbits(z, trial.scale, trial.period, trial.goal, root), step.tangent, step.local)


class _Walkers:
    """Each has a last mark, and a trial that Newton's method is at work on."""

    def __init__(self, family: Family, starts: Marks, low: Array, high: Array, first: Array) -> None:
        count = len(starts)
        self.family, self.starts, self.last, self.trial = family, starts, starts[:], starts.orbits[:]
        self.low, self.high = (np.broadcast_to(corner, (count, 2)) for corner in (low, high))
        self.normal, self.bend = starts.tangent.copy(), np.zeros_like(starts.tangent)
        self.step, self.iterations, self.previous = (
            np.zeros(count) + first,
            np.zeros(count, int),
            np.zeros(count),
        )
        self.steps, self.refusals, self.standing = (np.zeros(count, int) for _ in range(3))
        self.lands, self.leaps = np.zeros(count, bool), np.zeros(count, int)
        self.end, self.wall = np.full(count, End.OPEN), np.full(count, End.STALL)
        self.record = [(np.arange(count), starts)]

    def run(self, most: int) -> list[Path]:
        self._predict(np.arange(len(self.starts)))
        while len(busy := np.flatnonzero(self.end == End.OPEN)):
            self._iterate(busy)
            self.end[(self.end == End.OPEN) & (self.steps + self.refusals / 2 >= most)] = End.LENGTH
        owners, marks = np.concatenate([w for w, _ in self.record]), Marks.joined([m for _, m in self.record])
        order = np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])
        return [Path(marks[rows], End(end)) for rows, end in zip(order, self.end.tolist(), strict=True)]

    def _iterate(self, busy: Array) -> None:
        trial = self.trial[busy]
        step = newton_step(self.family, trial, self.normal[busy])
        marks, size = _moved(trial, step), _length(step.correction)
        self.trial[busy] = marks.orbits
        self.iterations[busy] += 1
        converged = _has_converged(self.family, step)
        # Where the path lies in a narrow valley, the second correction is often larger than the first.
        allowed = self._slack(busy) * self.step[busy] / 2
        allowed = np.where(self.iterations[busy] > 2, np.minimum(allowed, self.previous[busy]), allowed)
        failed = ~converged & ~((size < allowed) & (self.iterations[busy] < _ITERATIONS))
        self.previous[busy] = size
        real = (
            (trial.goal == Goal.TORUS)
            & np.isnan(step.root)
            & np.isfinite(step.local.jacobian).all(axis=(1, 2))
        )
        self._refuse(busy[failed], np.where(real, End.REAL, End.STALL)[failed])
        if converged.any():
            self._judge(busy[converged], marks[converged])

    def _slack(self, which: Array) -> Array:
        """A leap is meant to clear a corner, where nothing is smooth."""
        return np.where(self.leaps[which] == 1, 20, 1)

    def _judge(self, which: Array, marks: Marks) -> None:
        last = self.last[which]
        chord = marks.orbits.z - last.orbits.z
        marks.tangent *= np.where(dot(marks.tangent, chord) < 0, -1, 1)[:, None]
        turn = np.maximum(_length(marks.tangent - last.tangent), 2 * _length(unit(chord) - last.tangent))
        wall = np.where(turn < 2 * _TURN * self._slack(which), End.OPEN, End.STALL)
        outside = (
            (marks.orbits.place < self.low[which] - _INSIDE)
            | (marks.orbits.place > self.high[which] + _INSIDE)
        ).any(axis=1)
        wall[outside] = End.EDGE
        wall[(wall == End.OPEN) & ~is_allowed(self.family, marks.orbits)] = End.DOMAIN
        amplitude, before = marks.local.amplitude, last.local.amplitude
        overlap = (marks.local.gap * last.local.gap).sum(axis=(1, 2))
        wall[
            (amplitude < self.family.precision.smallest) | ((overlap < 0) & (before < 2 * _length(chord)))
        ] = End.COLLAPSE
        good = wall == End.OPEN
        self._refuse(which[~good], wall[~good])
        if good.any():
            self._accept(which[good], marks[good], last[good], turn[good])

    def _accept(self, which: Array, marks: Marks, last: Marks, turn: Array) -> None:
        self.record.append((which, marks))
        chord = marks.orbits.z - last.orbits.z
        length, leapt = _length(chord), self.leaps[which] == 1
        self.bend[which] = np.where(leapt[:, None], 0, (marks.tangent - last.tangent) / length[:, None])
        gain = np.clip(_TURN / turn, 0.6, np.where(self.iterations[which] <= 4, 2, 1))
        # Against a wall, only half of what has failed is left to try.
        self.step[which] *= np.where(self.wall[which] == End.STALL, gain, 1)
        self.wall[which] = End.STALL
        self.leaps[which] = np.where(leapt | (self.step[which] > 4 * _LEAP), 0, self.leaps[which])
        self.steps[which] += 1
        self.standing[which] = (self.standing[which] + 1) * (_length(chord[PLACE]) < _STANDING * length)
        self.last[which] = marks
        self.end[which[self.standing[which] > 1]] = End.RUN_OFF
        self.end[which[marks.orbits.z[TIME] > self.starts.orbits.z[which][TIME] + _LONGEST_PERIOD]] = End.SLOW
        self.end[which[self.family.timed & (marks.local.stretch > _MOST_STRETCH)]] = End.STALL
        self.end[which[self.lands[which]]] = End.EDGE
        self.end[which[self._closes(which, last, marks)]] = End.CLOSED
        self._predict(which[self.end[which] == End.OPEN])

    def _closes(self, which: Array, last: Marks, marks: Marks) -> Array:
        """By the plane alone for a bifurcation, since a cycle may come back to another of its points."""
        closes, start = np.zeros(len(which), bool), self.starts.orbits.place[which]
        chord = (marks.orbits.z - last.orbits.z)[PLACE]
        share = dot(start - last.orbits.place, chord) / dot(chord, chord)
        passes = (
            (share > 0)
            & (share <= 1)
            & (self.steps[which] > 3)
            & (dot(chord, self.starts.tangent[which][PLACE]) > 0)
        )
        if len(rows := np.flatnonzero(passes)):
            a, b, first = last[rows], marks[rows], self.starts[which[rows]]
            shares = np.linspace(0, 1, 65)[:, None, None]
            curve = hermite(a.orbits.z, b.orbits.z, a.tangent, b.tangent, shares, PLACE)
            nearest = curve[_length(curve - start[rows]).argmin(axis=0), np.arange(len(rows))] - start[rows]
            heading = unit(first.tangent[PLACE])
            aside = abs(nearest[:, 0] * heading[:, 1] - nearest[:, 1] * heading[:, 0])
            means = [m.orbits.nodes.sum(axis=1) for m in (first, a, b)]
            alike = (
                _length(means[0] - means[1])
                <= 1.5 * _length(means[2] - means[1]) + self.family.precision.smallest
            )
            closes[rows] = (aside < 1e-3 * _length(chord[rows])) & (alike | (a.orbits.goal > Goal.UP))
        return closes

    def _refuse(self, which: Array, wall: Array) -> None:
        if not len(which):
            return
        precision, last = self.family.precision, self.last[which]
        self.refusals[which] += 1
        self.step[which] *= np.where(self.leaps[which] == 1, 0, _SHRINK)
        self.leaps[which] = 2 * (self.leaps[which] > 0)
        self.wall[which], self.bend[which] = wall, self.bend[which] * (self.step[which] > _LEAP)[:, None]
        shrunk = (wall == End.COLLAPSE) & (last.local.amplitude < 2 * precision.smallest)
        thin = (last.local.amplitude < _THIN_CYCLE) & (last.orbits.goal <= Goal.FOLD) & (wall == End.STALL)
        shrunk |= thin & (last.orbits.goal == Goal.FOLD) & (self.step[which] < _CRAWL * last.local.amplitude)
        stuck = (self.step[which] < precision.shortest) | shrunk
        near = np.minimum(last.orbits.place - self.low[which], self.high[which] - last.orbits.place).min(
            axis=1
        )
        wall = np.select([thin, (wall == End.STALL) & (near < _LEAP)], [End.COLLAPSE, End.EDGE], wall)
        leaps = stuck & (wall == End.STALL) & (self.leaps[which] == 0)
        self.leaps[which[leaps]], self.step[which[leaps]] = 1, _LEAP
        self.end[which[stuck & ~leaps]] = wall[stuck & ~leaps]
        self._predict(which[~stuck | leaps])

    def _predict(self, which: Array) -> None:
        if not len(which):
            return
        last = self.last[which]
        heading, place = last.tangent[PLACE], last.orbits.place
        step = np.minimum(self.step[which], np.minimum(_LONGEST_STEP, _WIDEST_STEP / _length(heading)))
        edges = np.where(heading > 0, self.high[which], self.low[which])
        room = np.where(abs(heading) > _INSIDE, (edges - place) / heading, np.inf)
        side, rows = room.argmin(axis=1), np.arange(len(which))
        # Only a path that meets the edge squarely can be made to end on it.
        lands = (room[rows, side] <= step) & (abs(heading[rows, side]) > 1e-3)
        step = np.where(lands, room[rows, side], step)
        trial, normal = last.orbits, last.tangent.copy()
        trial.z += step[:, None] * (last.tangent + step[:, None] / 2 * self.bend[which])
        trial.z[rows[lands], side[lands] - 2] = edges[rows, side][lands]
        normal[lands] = self.family.axes[side[lands]]
        self.trial[which], self.normal[which], self.step[which] = trial, normal, step
        self.iterations[which], self.lands[which] = 0, lands
        self.end[which[lands & (step < self.family.precision.shortest)]] = End.EDGE
