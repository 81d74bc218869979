"""The two problems whose solutions are continued: zeros of the rates, and periodic orbits by shooting."""

from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpu_kernels.arrays import Booleans, Complexes, Floats, Integers
from scan._analysis.curves.orbits import (
    POSITION,
    STATE,
    STATE_WEIGHT,
    TIME,
    CurveType,
    Orbits,
    by_node,
    dot,
    transform,
    untransform,
    untransform_slope,
)
from scan._analysis.curves.plane import ParameterPlane
from scan._classify.engine.engine import cores
from scan._classify.engine.launcher import Launcher
from scan._classify.linear.field import VectorField
from scan._codegen.program import Program
from scan._integrate.inputs import Inputs, prepare
from scan._integrate.monitor import TaskMonitor
from scan._model.graph import evaluate

# A flow's cycle has a multiple of 12 nodes, so that a half and a third of it are among them. Many keep a
# canard's segments nearly linear, and cost little while the unknowns are few.
_FLOW_NODES, _FEW_UNKNOWNS = (48, 24, 12), 150
_MOST_STEPS = 2**14  # in a season, or between two samples: a wild guess must not hold up the rest
_THREADED_FROM = 64  # runs, from which differential equations are worth several threads


class CorrectorTolerances(NamedTuple):
    """All but the last three are lengths in the space of `Orbits.z`."""

    difference: float  # the step of finite differences
    newton: float  # a correction after which Newton's method has converged
    shortest_step: float  # along a curve
    chord: float  # how far a straight line between two points of a result may stray from its curve
    same_curve: float  # the distance in the plane within which two curves are one
    normal_form: float  # the step of the differences that give the terms of a normal form
    smallest_cycle: float  # by its distance from the orbit of a shorter period
    switching: float  # the distance from a bifurcation at which a new branch is sought
    growth: float  # the error in the logarithm of a multiplier, or in a root over the largest
    cubic: float  # the error in the cubic term of a normal form, for states in e-folds
    same_root: float  # the relative distance within which two roots are one multiple root


# For maps and equilibria; and for whatever has been through an integrator.
_EXACT = CorrectorTolerances(
    2e-7, 3e-8, 1e-8, 1e-5, 5e-7, 2e-4, 1e-4, switching=1e-3, growth=1e-10, cubic=1e-7, same_root=1e-6
)
_INTEGRATED = CorrectorTolerances(
    2e-5, 1e-6, 2e-6, 5e-5, 1e-5, 3e-3, 1e-3, switching=4e-3, growth=2e-6, cubic=1e-4, same_root=5e-5
)


class NodeInputs(NamedTuple):
    """Nodes at which to evaluate a problem, each in several variants, as for finite differences."""

    z: Floats  # (nodes, variants, states + 3): the unknowns of an orbit with that one node
    scale: Floats  # (nodes, states)
    target: Floats  # (nodes, states): about where each should arrive, which decides the turn of an angle
    vectors: Floats  # (nodes, variants, inputs): the directions of the derivatives
    shifts: Floats | float = 0.0  # the same shape: displacements of the inputs, delayed ones included
    segments: Integers | int = 1  # (nodes,): how many nodes onward to run


@dataclass
class NodeOutputs:
    """A problem's values, shaped (nodes, variants, states), in transformed coordinates."""

    value: Floats  # the state at the next node; or the rates
    derivative: Floats  # of that, along each variant's vector
    delays: Floats  # of each input
    velocity: Floats  # on a flow's cycle, the derivative by `TIME`; otherwise zero

    @property
    def transverse_derivative(self) -> Floats:
        """The derivative without its part along a flow's cycle, whose multiplier is always 1."""
        along = dot(self.velocity, self.derivative) / (dot(self.velocity, self.velocity) + 1e-300)
        return self.derivative - self.velocity * along[..., None]


class Problem(ABC):
    """The equations of one class of orbits of a model, over a plane of parameters.

    `positive` marks the states that cannot turn negative, and `typical` has the usual size of each."""

    has_multipliers: bool  # whether its roots are multipliers, and not rates of growth
    free_period = False  # whether the period is an unknown, as for a flow's cycle
    most_nodes = 1
    tolerances: CorrectorTolerances
    input_states: Integers  # the state that each input reads, now or after a delay

    def __init__(self, plane: ParameterPlane, program: Program, positive: Booleans, typical: Floats) -> None:
        self.plane, self.program, self.size = plane, program, program.active
        self.positive, self.typical, self.monitor = positive, typical, TaskMonitor()

    @property
    def parameter_axes(self) -> Floats:
        """(2, unknowns): the unit vectors of the two parameters."""
        return np.eye(2, self.most_nodes * self.size + 3, self.most_nodes * self.size + 1)

    def node_count(self, period: Integers) -> Integers:
        return np.full(len(period), self.most_nodes) if self.free_period else period

    def used_nodes(self, period: Integers) -> Booleans:
        """(orbits, nodes): the nodes that orbits of those periods need."""
        return np.arange(self.most_nodes) < self.node_count(period)[:, None]

    def orbits(
        self, states: Floats, position: Floats, period: Integers, time: Floats | float = 1.0
    ) -> Orbits:
        """The orbits with those (orbits, nodes, states), which are in the model's own units."""
        count, used = len(states), self.used_nodes(period)[..., None]
        logged = self.positive & ((states > 0) | ~used).all(axis=1)
        scale = np.where(logged, 0, np.fmax(np.where(used, abs(states), 0).max(axis=1), self.typical / 10))
        z = np.empty((count, self.parameter_axes.shape[1]))
        by_node(z, self.size)[...] = np.where(used, transform(states, scale[:, None]), 0)
        z[TIME], z[POSITION] = STATE_WEIGHT * np.log(time), position
        curve_type = np.full(count, CurveType.ALONG_FIRST)
        root, multiplicity = np.full(count, np.nan, complex), np.ones(count, int)
        return Orbits(z, scale, period.astype(int), curve_type, root, multiplicity)

    def orbits_through(self, state: Floats, position: Floats, period: Integers, time: Floats) -> Orbits:
        """The orbits whose first nodes are those (orbits, states)."""
        return self.orbits(state[:, None], position, period)

    def inputs(self, state: Floats, position: Floats) -> Inputs:
        """The arrays that kernels take, with points last, from (points, states) and (points, 2)."""
        self.monitor.check()
        inputs = prepare(self.program, self.plane.points(position))
        inputs.state[: self.size] = state.T
        return inputs

    def unwrap_angles(self, state: Floats, near: Floats, parameters: Floats) -> Floats:
        """(points, states), with whole turns added to angles so that they are close to those in `near`."""
        state = state.copy() if self.program.angle_periods else state
        for row, turn in self.program.angle_periods.items():
            [whole] = evaluate([turn], {"param": parameters})
            state[:, row] -= whole * np.rint((state[:, row] - near[:, row]) / whole)
        return state

    def growth(self, roots: Complexes) -> Floats:
        """The rate at which each root grows: positive if it is unstable."""
        return np.log(abs(roots)) if self.has_multipliers else roots.real

    def critical_root(self, orbits: Orbits) -> Complexes:
        """The root that defines each orbit's bifurcation: 1, -1, 0, or one of a complex pair."""
        real = np.where(orbits.curve_type == CurveType.FLIP, -1.0, float(self.has_multipliers))
        return np.where(orbits.curve_type == CurveType.TORUS, orbits.root, real)

    @abstractmethod
    def evaluate(self, nodes: NodeInputs) -> NodeOutputs:
        """The rates at the nodes, or the ends of the runs from them, with their derivatives."""


class EquilibriumProblem(Problem):
    """Equilibria of a flow or a delay equation, as zeros of its rates."""

    has_multipliers, tolerances = False, _EXACT

    def __init__(
        self, plane: ParameterPlane, field: VectorField, positive: Booleans, typical: Floats, damping: float
    ) -> None:
        super().__init__(plane, field.program, positive, typical)
        self._field, self._damping, self.input_states = field, damping, field.input_states

    def evaluate(self, nodes: NodeInputs) -> NodeOutputs:
        size, z, scale = self.size, nodes.z, nodes.scale[:, None, self.input_states]
        x = untransform(z[..., self.input_states] + nodes.shifts, scale)
        flat = self.inputs(x[..., :size].reshape(-1, size), z[POSITION].reshape(-1, 2))
        parameters, state = (a.reshape(len(a), *z.shape[:2]) for a in (flat.parameters, flat.state))
        slope = untransform_slope(x, scale)
        inputs, tangent = np.moveaxis(x, -1, 0), np.moveaxis(slope * nodes.vectors, -1, 0)
        found = self._field.rates(parameters, state, inputs, tangent, self._damping)
        rates, derivative = np.moveaxis(found, 1, -1) / slope[..., :size]
        # The slope of the transformation varies with the state too.
        derivative -= rates * (x * nodes.vectors / (STATE_WEIGHT**2 * slope))[..., :size]
        delays = np.moveaxis(
            self._field.delays(parameters, np.concatenate([inputs[:size], state[size:]])), 0, -1
        )
        return NodeOutputs(rates, derivative, delays, np.zeros_like(rates))


class ShootingProblem(Problem):
    """Periodic orbits of a map or a seasonal model, and cycles of a flow, by multiple shooting."""

    has_multipliers = True

    def __init__(
        self,
        plane: ParameterPlane,
        launcher: Launcher,
        positive: Booleans,
        typical: Floats,
        max_period: int,
        pool: ThreadPoolExecutor,
    ) -> None:
        super().__init__(plane, launcher.program, positive, typical)
        self._launcher, self._pool, self.input_states = launcher, pool, np.arange(self.size)
        self.free_period = self.program.kind.is_flow
        affordable = next((n for n in _FLOW_NODES if n * self.size <= _FEW_UNKNOWNS), _FLOW_NODES[-1])
        self.most_nodes = affordable if self.free_period else max_period
        self.tolerances = _INTEGRATED if self.program.kind.has_rates else _EXACT

    def orbits_through(self, state: Floats, position: Floats, period: Integers, time: Floats) -> Orbits:
        inputs, count = self.inputs(state, position), self.most_nodes
        state = self.unwrap_angles(state, 0 * state, inputs.parameters)
        samples = self.sample(inputs, count, time / count)
        later = [self.unwrap_angles(node[: self.size].T, state, inputs.parameters) for node in samples[:-1]]
        states = np.stack([state, *later], axis=1)
        return self.orbits(states, position, period, time if self.free_period else 1.0)

    def evaluate(self, nodes: NodeInputs) -> NodeOutputs:
        size, shape = self.size, (*nodes.z.shape[:2], self.size)
        scale, target = (np.repeat(a, shape[1], axis=0) for a in (nodes.scale, nodes.target))
        z = nodes.z.reshape(-1, size + 3)
        start = untransform((nodes.z[STATE] + nodes.shifts).reshape(-1, size), scale)
        inputs, slope = self.inputs(start, z[POSITION]), untransform_slope(start, scale)
        strides = np.repeat(np.broadcast_to(nodes.segments, shape[0]), shape[1])
        pace = np.exp(z[TIME] / STATE_WEIGHT) / self.most_nodes
        tangent: Floats = slope * np.broadcast_to(nodes.vectors, shape).reshape(-1, size)
        end, tangent, rates, _ = self._run(inputs, tangent.T, 1 / slope.T, strides, pace, False)
        end = self.unwrap_angles(end[:size].T, untransform(target, scale), inputs.parameters)
        slope = untransform_slope(end, scale)
        velocity = rates.T * pace[:, None] / (STATE_WEIGHT * slope)
        outputs = transform(end, scale), tangent.T / slope, 0 * z[STATE], velocity
        return NodeOutputs(*(array.reshape(shape) for array in outputs))

    def sample(self, inputs: Inputs, count: int, interval: Floats) -> Floats:
        """(count, rows, points): the states after each year, or in a flow after each `interval`."""
        zeros = np.zeros((self.size, len(interval)))
        return self._run(inputs, zeros, zeros, np.full(len(interval), count), interval, True)[3]

    def _run(
        self, inputs: Inputs, tangent: Floats, weight: Floats, strides: Integers, pace: Floats, sampled: bool
    ) -> list[Floats]:
        """The end, its tangent, its rates and the samples on the way, all with points last."""
        count, rows = len(strides), self.program.rows
        shapes = (rows,), (self.size,), (self.size,), (strides.max() if sampled else 0, rows)
        results: list[Floats] = [np.full((*shape, count), np.nan) for shape in shapes]
        is_finite = np.isfinite(inputs.state).all(axis=0) & np.isfinite(inputs.parameters).all(axis=0)
        finite = np.flatnonzero(is_finite)

        def work(lanes: Integers | slice) -> None:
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

        compiled = self._launcher.backend.compiles
        if compiled and self.program.kind.has_rates and len(finite) >= _THREADED_FROM:
            threads = min(cores(), 2 * len(finite) // _THREADED_FROM)
            list(self._pool.map(work, np.array_split(finite, threads)))
        elif len(finite):
            work(slice(None) if len(finite) == count else finite)
        return results
