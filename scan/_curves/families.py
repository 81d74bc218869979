"""The two ways to test an orbit: where a run from it returns, and for an equilibrium of a flow its rates."""

from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpu_kernels.interface import Array
from scan._curves.orbits import PLACE, STATE, STATE_WEIGHT, TIME, Goal, Orbits, chart, dot, plain, stretch
from scan._curves.plane import Plane
from scan._engine.engine import cores
from scan._engine.launcher import Launcher
from scan._linear.field import Field
from scan._measure.inputs import Inputs, prepare
from scan._model.graph import evaluate
from scan._program.program import Program

LOOP_SAMPLES = 30  # of a flow's cycle, so that a half, a third and a fifth of it are among them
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


EXACT = Precision(2e-7, 1e-8, 1e-8, 1e-5, 5e-7, 4e-4)
INTEGRATED = Precision(2e-5, 1e-6, 2e-6, 5e-5, 1e-5, 4e-3)


@dataclass
class Image:
    """Of (orbits, lanes) trials, in charted coordinates."""

    miss: Array  # zero on an orbit
    change: Array  # of the return, or of the rates, along each lane's vector
    delays: Array  # of each input
    onward: Array = None  # of a flow's cycle: the change of the return with `TIME`
    course: Array = None  # (orbits, lanes, samples, states) plain states on the way, if asked for

    @property
    def across(self) -> Array:
        """The change without its part along a flow's cycle, which has a multiplier of 1 in any case."""
        if self.onward is None:
            return self.change
        return (
            self.change
            - self.onward * (dot(self.onward, self.change) / dot(self.onward, self.onward))[..., None]
        )


class Family(ABC):
    """Attributes: `sources` gives the state of each input; `typical`, the size of each state."""

    multipliers: bool  # whether roots are multipliers, and not rates
    timed = False  # whether the period is an unknown
    samples = 1  # the most that `course` has
    precision: Precision
    sources: Array

    def __init__(self, plane: Plane, program: Program, positive: Array, typical: Array) -> None:
        self.plane, self.program, self.size = plane, program, program.active
        self.positive, self.typical = positive, typical

    def orbits(
        self, state: Array, place: Array, period: Array, time: Array = 1.0, size: Array = 0.0
    ) -> Orbits:
        """From plain states, which reach about `size` on their orbits."""
        logged = self.positive & (state > 0)
        scale = np.where(logged, 0, np.fmax(np.fmax(abs(state), size), self.typical / 10))
        z = np.empty((len(state), self.size + 3))
        z[STATE], z[TIME], z[PLACE] = chart(state, scale), STATE_WEIGHT * np.log(time), place
        goal, root = np.full(len(z), Goal.ACROSS), np.full(len(z), np.nan, complex)
        return Orbits(z, scale, np.zeros(len(z), int) + period, goal, root)

    def inputs(self, z: Array, scale: Array) -> Inputs:
        """With points last."""
        inputs = prepare(self.program, self.plane.points(z[PLACE]))
        inputs.state[: self.size] = plain(z[STATE], scale).T
        return inputs

    def growth(self, roots: Array) -> Array:
        return np.log(abs(roots)) if self.multipliers else roots.real

    def neutral(self, goal: Array) -> Array:
        """The real root that marks a bifurcation."""
        return np.where(goal == Goal.FLIP, -1.0, float(self.multipliers))

    @abstractmethod
    def push(
        self, orbits: Orbits, moves: Array, vectors: Array, shifts: Array = 0.0, course: bool = False
    ) -> Image:
        """Each orbit in several lanes, `moves` away in `z`, and with `vectors` over its inputs.

        `shifts` displace the inputs one by one. All three are (orbits, lanes, ...), or broadcast to that.
        """


class Rests(Family):
    """Equilibria of a flow or a delay equation."""

    multipliers, precision = False, EXACT

    def __init__(self, plane: Plane, field: Field, positive: Array, typical: Array, pull: float) -> None:
        super().__init__(plane, field.program, positive, typical)
        self._field, self._pull, self.sources = field, pull, field.sources

    def push(
        self, orbits: Orbits, moves: Array, vectors: Array, shifts: Array = 0.0, course: bool = False
    ) -> Image:
        size, scale = self.size, orbits.scale[:, None, self.sources]
        z = orbits.z[:, None] + moves
        flat = self.inputs(z.reshape(-1, size + 3), np.repeat(orbits.scale, z.shape[1], axis=0))
        parameters, state = (a.reshape(len(a), *z.shape[:2]) for a in (flat.parameters, flat.state))
        x = plain(z[..., self.sources] + shifts, scale)
        slope = stretch(x, scale)
        found = self._field.rates(
            parameters, state, *(np.moveaxis(a, -1, 0) for a in (x, slope * vectors)), self._pull
        )
        rates, change = np.moveaxis(found, 1, -1) / slope[..., :size]
        change -= rates * (x * vectors / (STATE_WEIGHT**2 * slope))[..., :size]
        delays = np.broadcast_to(
            np.moveaxis(self._field.delays(parameters), 0, -1), (*rates.shape[:2], len(self.sources))
        )
        return Image(rates, change, delays, course=x[:, :, None, :size] if course else None)


class Returns(Family):
    """Periodic orbits of a map or a seasonal model, and cycles of a flow, by shooting."""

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
        self._launcher, self._pool, self._threads, self.sources = (
            launcher,
            pool,
            cores(),
            np.arange(self.size),
        )
        self.timed = self.program.kind == "flow"
        self.samples = LOOP_SAMPLES if self.timed else longest
        self.precision = EXACT if self.program.kind == "map" else INTEGRATED

    def push(
        self, orbits: Orbits, moves: Array, vectors: Array, shifts: Array = 0.0, course: bool = False
    ) -> Image:
        size = self.size
        shape = np.broadcast_shapes((len(orbits), 1), *(np.shape(a)[:-1] for a in (moves, vectors, shifts)))
        z = np.broadcast_to(orbits.z[:, None] + moves, (*shape, size + 3)).copy()
        z[STATE] += shifts
        z, scale = z.reshape(-1, size + 3), np.repeat(orbits.scale, shape[1], axis=0)
        inputs, duration = self.inputs(z, scale), np.exp(z[TIME] / STATE_WEIGHT)
        start = inputs.state[:size].T
        slope = stretch(start, scale)
        strides = np.full(len(z), LOOP_SAMPLES) if self.timed else np.repeat(orbits.period, shape[1])
        tangent = slope * np.broadcast_to(vectors, (*shape, size)).reshape(-1, size)
        end, tangent, rates, samples = self.run(
            inputs, tangent.T, 1 / slope.T, strides, duration / strides, course
        )
        end, way = end[:size].T, samples[:, :size].transpose(2, 0, 1)
        for row, turn in self.program.turns.items():
            [whole] = evaluate([turn], {"param": inputs.parameters})
            end[:, row] -= whole * np.rint((end[:, row] - start[:, row]) / whole)
            way[..., row] -= (whole * np.rint((way[..., row].T - start[:, row]) / whole)).T
        slope = stretch(end, scale)
        miss, change = chart(end, scale) - z[STATE], tangent.T / slope
        image = Image(miss.reshape(*shape, size), change.reshape(*shape, size), np.zeros((*shape, size)))
        if self.timed:
            image.onward = (rates.T * duration[:, None] / (STATE_WEIGHT * slope)).reshape(*shape, size)
        return replace(image, course=way.reshape(*shape, *way.shape[1:])) if course else image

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
        sound = sound[np.argsort(strides[sound], kind="stable")]  # so that lanes finish together

        def work(lanes: Array) -> None:
            with self._launcher.kernels(self._launcher.step) as kernels:
                batch = kernels.start(inputs.parameters[:, lanes], inputs.state[:, lanes])
                batch.tangent[...] = tangent[:, lanes]
                arguments = np.ascontiguousarray(weight[:, lanes]), strides[lanes], pace[lanes], _MOST_STEPS
                rates, samples = kernels.propagate(batch, *arguments, sampled)
            for result, part in zip(results, (batch.state, batch.tangent, rates, samples), strict=True):
                result[: len(part), ..., lanes] = part

        if self.precision is EXACT or len(sound) < _SHARED_FROM or self._launcher.backend.name == "numpy":
            list(map(work, [sound] if len(sound) else []))
        else:
            whole = np.cumsum(strides[sound])
            cuts = np.searchsorted(whole, whole[-1] * np.arange(1, self._threads) / self._threads) // 8 * 8
            list(self._pool.map(work, [part for part in np.split(sound, cuts) if len(part)]))
        return results
