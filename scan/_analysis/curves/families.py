"""The two ways to test an orbit: where a run from it returns, and for an equilibrium of a flow its rates."""

from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpu_kernels.interface import Array
from scan._analysis.curves.orbits import (
    PLACE,
    STATE,
    STATE_WEIGHT,
    TIME,
    Goal,
    Orbits,
    by_node,
    chart,
    dot,
    plain,
    stretch,
)
from scan._analysis.curves.plane import Plane
from scan._classify.engine.engine import cores
from scan._classify.engine.launcher import Launcher
from scan._classify.linear.field import Field
from scan._codegen.program import Program
from scan._integrate.inputs import Inputs, prepare
from scan._integrate.monitor import Monitor
from scan._model.graph import evaluate

_LOOP_NODES = 12  # of a flow's cycle, so that a half and a third of it are among them
_MOST_STEPS = 2**14  # in a season, or between two samples: a wild guess must not hold up the rest
_SHARED_FROM = 64  # lanes, from which differential equations are worth several threads


class Precision(NamedTuple):
    """Lengths in the space of `Orbits.z`."""

    difference: float  # for derivatives
    closeness: float  # a correction after which Newton's method has converged
    shortest: float  # step along a path
    chord: float  # how far a straight line between two points of a result may stray from its curve
    same: float  # the distance in the plane within which two curves are one
    probe: float  # the move along the neutral direction that shows the terms of a normal form
    smallest: float  # cycle, by its distance from the orbit of a shorter period
    offshoot: float  # the size at which a new orbit is sought
    growth: float  # the error in the logarithm of a multiplier, or a root's over the largest
    cubic: float  # and that in the cubic term of a normal form, for states in e-folds


# Of maps and equilibria; and of whatever has been through an integrator.
EXACT = Precision(2e-7, 3e-8, 1e-8, 1e-5, 5e-7, 2e-4, smallest=1e-4, offshoot=1e-3, growth=1e-10, cubic=1e-7)
INTEGRATED = Precision(
    2e-5, 1e-6, 2e-6, 5e-5, 1e-5, 3e-3, smallest=1e-3, offshoot=4e-3, growth=2e-6, cubic=1e-4
)


@dataclass
class Image:
    """Of (nodes, lanes) trials, in charted coordinates."""

    value: Array  # where each arrives; or its rates
    change: Array  # of that, along each lane's vector
    delays: Array  # of each input
    onward: Array  # of a flow's cycle: the change with `TIME`. Else zero

    @property
    def across(self) -> Array:
        """The change without its part along a flow's cycle, which has a multiplier of 1 in any case."""
        along = dot(self.onward, self.change) / (dot(self.onward, self.onward) + 1e-300)
        return self.change - self.onward * along[..., None]


class Family(ABC):
    """Attributes: `sources` gives the state of each input; `typical`, the size of each state."""

    multipliers: bool  # whether roots are multipliers, and not rates
    timed = False  # whether the period is an unknown
    most_nodes = 1
    precision: Precision
    sources: Array

    def __init__(self, plane: Plane, program: Program, positive: Array, typical: Array) -> None:
        self.plane, self.program, self.size = plane, program, program.active
        self.positive, self.typical, self.monitor = positive, typical, Monitor()

    @property
    def axes(self) -> Array:
        """The directions of the two parameters, among all unknowns."""
        return np.eye(2, self.most_nodes * self.size + 3, self.most_nodes * self.size + 1)

    def node_count(self, period: Array) -> Array:
        return np.full(len(period), self.most_nodes) if self.timed else period

    def used(self, period: Array) -> Array:
        """(orbits, nodes)."""
        return np.arange(self.most_nodes) < self.node_count(period)[:, None]

    def orbits(self, states: Array, place: Array, period: Array, time: Array = 1.0) -> Orbits:
        """From plain (orbits, nodes, states)."""
        used = self.used(period)[..., None]
        logged = self.positive & ((states > 0) | ~used).all(axis=1)
        scale = np.where(logged, 0, np.fmax(np.where(used, abs(states), 0).max(axis=1), self.typical / 10))
        z = np.empty((len(states), self.axes.shape[1]))
        by_node(z, self.size)[...] = np.where(used, chart(states, scale[:, None]), 0)
        z[TIME], z[PLACE] = STATE_WEIGHT * np.log(time), place
        return Orbits(
            z, scale, period.astype(int), np.full(len(z), Goal.ACROSS), np.full(len(z), np.nan, complex)
        )

    def through(self, state: Array, place: Array, period: Array, time: Array) -> Orbits:
        """The orbits that start from plain (orbits, states)."""
        return self.orbits(state[:, None], place, period)

    def inputs(self, state: Array, place: Array) -> Inputs:
        """With points last."""
        self.monitor.check()
        inputs = prepare(self.program, self.plane.points(place))
        inputs.state[: self.size] = state.T
        return inputs

    def unwound(self, state: Array, near: Array, parameters: Array) -> Array:
        """Plain (points, states), with whole turns added to angles so that they are close to those `near`."""
        state = state.copy() if self.program.turns else state
        for row, turn in self.program.turns.items():
            [whole] = evaluate([turn], {"param": parameters})
            state[:, row] -= whole * np.rint((state[:, row] - near[:, row]) / whole)
        return state

    def growth(self, roots: Array) -> Array:
        return np.log(abs(roots)) if self.multipliers else roots.real

    def neutral(self, goal: Array) -> Array:
        """The real root that marks a bifurcation."""
        return np.where(goal == Goal.FLIP, -1.0, float(self.multipliers))

    @abstractmethod
    def push(self, trials: "Trials") -> Image: ...


class Trials(NamedTuple):
    """Nodes, each in several lanes."""

    z: Array  # (nodes, lanes, unknowns), of one node each
    scale: Array  # (nodes, states)
    target: Array  # (nodes, states): about where each should arrive
    vectors: Array  # (nodes, lanes, inputs)
    shifts: Array = 0.0  # the same: displacements of the inputs, one by one
    years: Array = 1  # (nodes,)


class Rests(Family):
    """Equilibria of a flow or a delay equation."""

    multipliers, precision = False, EXACT

    def __init__(self, plane: Plane, field: Field, positive: Array, typical: Array, pull: float) -> None:
        super().__init__(plane, field.program, positive, typical)
        self._field, self._pull, self.sources = field, pull, field.sources

    def push(self, trials: Trials) -> Image:
        size, z, scale = self.size, trials.z, trials.scale[:, None, self.sources]
        x = plain(z[..., self.sources] + trials.shifts, scale)
        flat = self.inputs(x[..., :size].reshape(-1, size), z[PLACE].reshape(-1, 2))
        parameters, state = (a.reshape(len(a), *z.shape[:2]) for a in (flat.parameters, flat.state))
        slope = stretch(x, scale)
        inputs, tangent = np.moveaxis(x, -1, 0), np.moveaxis(slope * trials.vectors, -1, 0)
        found = self._field.rates(parameters, state, inputs, tangent, self._pull)
        rates, change = np.moveaxis(found, 1, -1) / slope[..., :size]
        change -= rates * (x * trials.vectors / (STATE_WEIGHT**2 * slope))[..., :size]
        return Image(rates, change, np.moveaxis(self._field.delays(parameters), 0, -1), np.zeros_like(rates))


class Returns(Family):
    """Periodic orbits of a map or a seasonal model, and cycles of a flow, by shooting from node to node."""

    multipliers = True

    def __init__(
        self,
        plane: Plane,
        launcher: Launcher,
        positive: Array,
        typical: Array,
        longest: int,
        pool: ThreadPoolExecutor,
    ) -> None:
        super().__init__(plane, launcher.program, positive, typical)
        self._launcher, self._pool, self.sources = launcher, pool, np.arange(self.size)
        self.timed = self.program.kind.is_flow
        self.most_nodes = _LOOP_NODES if self.timed else longest
        self.precision = EXACT if not self.program.kind.has_rates else INTEGRATED

    def through(self, state: Array, place: Array, period: Array, time: Array) -> Orbits:
        inputs, count = self.inputs(state, place), self.most_nodes
        state = self.unwound(state, 0 * state, inputs.parameters)
        way = self.run(inputs, 0 * state.T, 0 * state.T, np.full(len(state), count), time / count, True)[3]
        later = [self.unwound(node[: self.size].T, state, inputs.parameters) for node in way[:-1]]
        return self.orbits(np.stack([state, *later], axis=1), place, period, time if self.timed else 1.0)

    def push(self, trials: Trials) -> Image:
        size, shape = self.size, (*trials.z.shape[:2], self.size)
        scale, target = (np.repeat(a, shape[1], axis=0) for a in (trials.scale, trials.target))
        z = trials.z.reshape(-1, size + 3)
        start = plain((trials.z[STATE] + trials.shifts).reshape(-1, size), scale)
        inputs, slope = self.inputs(start, z[PLACE]), stretch(start, scale)
        strides = np.repeat(np.broadcast_to(trials.years, shape[0]), shape[1])
        pace = np.exp(z[TIME] / STATE_WEIGHT) / self.most_nodes
        tangent = slope * np.broadcast_to(trials.vectors, shape).reshape(-1, size)
        end, tangent, rates, _ = self.run(inputs, tangent.T, 1 / slope.T, strides, pace, False)
        end = self.unwound(end[:size].T, plain(target, scale), inputs.parameters)
        slope = stretch(end, scale)
        found = (
            chart(end, scale),
            tangent.T / slope,
            0 * z[STATE],
            rates.T * pace[:, None] / (STATE_WEIGHT * slope),
        )
        return Image(*(array.reshape(shape) for array in found))

    def run(
        self, inputs: Inputs, tangent: Array, weight: Array, strides: Array, pace: Array, sampled: bool
    ) -> list[Array]:
        """The end, its tangent, its rates and the samples on the way, all with points last."""
        count, rows = len(strides), self.program.rows
        results = [np.full((*shape, count), np.nan) for shape in ((rows,), (self.size,), (self.size,))]
        results.append(np.full((strides.max() * sampled, rows, count), np.nan))
        sound = np.flatnonzero(
            np.isfinite(inputs.state).all(axis=0) & np.isfinite(inputs.parameters).all(axis=0)
        )

        def work(lanes: Array | slice) -> None:
            with self._launcher.kernels(self._launcher.step, self.monitor) as kernels:
                start = (
                    inputs.parameters[:, lanes],
                    inputs.state[:, lanes],
                    tangent[:, lanes],
                    weight[:, lanes],
                )
                ends = kernels.shoot(*start, strides[lanes], pace[lanes], _MOST_STEPS, sampled)
            for result, part in zip(results, ends, strict=True):
                result[: len(part), ..., lanes] = part

        alone = self.precision is EXACT or len(sound) < _SHARED_FROM or self._launcher.backend.name == "numpy"
        if not alone:
            list(self._pool.map(work, np.array_split(sound, min(cores(), 2 * len(sound) // _SHARED_FROM))))
        elif len(sound):
            work(slice(None) if len(sound) == count else sound)
        return results
