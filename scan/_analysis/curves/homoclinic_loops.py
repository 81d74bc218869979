"""A flow's homoclinic loop as a boundary value problem, by multiple shooting.

The loop is cut off near its saddle. It must begin in the saddle's unstable eigenspace and end in its stable
one, which leaves an error of higher than second order in those distances (projection boundary conditions).
The times between the nodes are unknowns too, and Newton's method takes the least step that will do. So the
nodes keep their places in a fast part of the loop, however its timing changes.
States are transformed as in `Orbits`.
"""

from dataclasses import dataclass, replace

import numpy as np

from gpu_kernels.arrays import Booleans, Complexes, Floats
from scan._analysis.curves.continuation import CurvePoints, correct
from scan._analysis.curves.orbits import STATE_WEIGHT, CurveType, Orbits, norm, transform
from scan._analysis.curves.problems import NodeInputs, NodeOutputs, Problem
from scan._analysis.curves.shooting import central_differences, condense

_CUT_OFF = 0.01  # the distance of the ends from the saddle, over the loop's size or one e-fold
_FAR = 0.35  # over the loop's size: a saddle that is further from a cycle, or from an end, is not its own
_ITERATIONS = 8
_NEARLY_ZERO = 1e-2  # of a state's largest value on a cycle
_NEUTRAL = 1e-6  # a saddle quantity, over the unstable root, that is only error
_FEWEST_NODES, _MOST_UNKNOWNS = 16, 300
_PER_SIZE, _PER_LOOP = 5, 6  # nodes, for each length of the loop's own size, and spread evenly in time


@dataclass
class Loop:
    """A homoclinic loop, or a guess at one."""

    saddle: Orbits  # only one, which also holds the position and the scale
    jacobian: Floats  # at the saddle
    nodes: Floats  # (nodes, states)
    times: Floats  # (nodes,)

    @property
    def position(self) -> Floats:
        return np.asarray(self.saddle.position[0])

    @property
    def offsets(self) -> Floats:
        """Of the nodes from the saddle."""
        return np.asarray(self.nodes - self.saddle.nodes[0])

    @property
    def size(self) -> float:
        return float(norm(self.offsets).max())

    @property
    def roots(self) -> Complexes:
        """Of the saddle, the fastest growing first."""
        return np.sort_complex(np.linalg.eigvals(self.jacobian))[::-1]

    @property
    def unstable_count(self) -> int:
        return int((self.roots.real > 0).sum())

    @property
    def is_stable(self) -> bool:
        """Whether the cycle that it gives birth to attracts: the saddle quantity is negative."""
        return self.unstable_count == 1 and bool(self.roots[:2].real.sum() < -_NEUTRAL * self.roots[0].real)

    def moved(self, change: Floats) -> "Loop":
        """With a change of its unknowns: the log durations, the nodes, the saddle and the position."""
        durations, nodes, rest = np.split(change, np.cumsum([len(self.times) - 1, self.nodes.size]))
        saddle, times = (
            self.saddle[:],
            np.r_[0, (np.diff(self.times) * np.exp(durations / STATE_WEIGHT)).cumsum()],
        )
        saddle.z[0] += np.insert(rest, -2, 0)
        return replace(self, saddle=saddle, nodes=self.nodes + nodes.reshape(self.nodes.shape), times=times)

    @property
    def units(self) -> Floats:
        """For each unknown, a change that is as large as the loop."""
        counts = len(self.times) - 1, self.nodes.size + self.nodes.shape[1], 2
        return np.repeat([2 * STATE_WEIGHT, self.size, 1], counts)

    def extent(self, change: Floats) -> float:
        """The largest part of a change of the unknowns, in those units."""
        return float(abs(change / self.units).max())


@dataclass(frozen=True)
class LoopSolver:
    """Finds the loops of the flow that has those two problems."""

    equilibria: Problem
    shooting: Problem
    replenished: Booleans  # the states that never turn negative, and yet can leave zero

    def from_cycle(self, cycle: Orbits) -> Loop | None:
        """A guess from one cycle, if its slowest part is near a saddle."""
        cycle, states = cycle[:], cycle.states
        # A logarithm cannot reach a saddle at which its state is zero.
        floor = _NEARLY_ZERO * states.max(axis=1)
        sinking = self.replenished & (cycle.scale == 0) & (states.min(axis=1) < floor)
        cycle.scale[sinking] = floor[sinking]
        cycle.nodes[...] = transform(states, cycle.scale[:, None])
        count, slowest = self.shooting.most_nodes, norm(condense(self.shooting, cycle).velocity[0]).argmin()
        states, parameters = cycle.states[0], self.shooting.plane.points(cycle.position).parameters
        nodes = transform(self.shooting.unwrap_angles(states, states[[slowest]], parameters), cycle.scale)
        saddle, found = self._equilibria_near(cycle, nodes[[slowest]])
        times = np.linspace(0, cycle.cycle_time[0], count + 1)
        loop = Loop(saddle.orbits, saddle.properties.jacobian[0], nodes, times)
        if not (found[0] and 0 < loop.unstable_count < self.shooting.size):
            return None
        distances = norm(loop.offsets)
        loop.nodes = nodes[(distances.argmin() + np.arange(count + 1)) % count]
        return loop if distances.min() < _FAR * distances.max() else None

    def is_heteroclinic(self, loop: Loop) -> bool:
        """Whether it passes through a second saddle, so that it is only the limit of loops."""
        far = loop.nodes[norm(loop.offsets) > _FAR * loop.size]
        reach = 5 * _CUT_OFF * min(loop.size, STATE_WEIGHT)
        points, found = self._equilibria_near(loop.saddle, far, reach)
        growth = points.properties.roots(self.equilibria).real
        return bool((found & (growth > 0).any(axis=1) & (growth < 0).any(axis=1)).any())

    def _equilibria_near(
        self, like: Orbits, nodes: Floats, reach: float = 0.5
    ) -> tuple[CurvePoints, Booleans]:
        """By Newton's method from each node, at the position and in the scale of one orbit."""
        guesses = like[np.zeros(len(nodes), int)]
        guesses.z = np.column_stack([nodes, np.zeros(len(nodes)), guesses.position])
        guesses.period[:], guesses.curve_type[:] = 1, CurveType.ALONG_FIRST
        return correct(self.equilibria, guesses, self.equilibria.parameter_axes[0], reach)

    def solve(self, guess: Loop, normal: Floats) -> tuple[Loop, Floats] | None:
        """Newton's method on a new mesh, at right angles to `normal` in the plane.

        Also gives the change of the unknowns along the curve, for a unit of length in the plane."""
        from scipy.linalg import qr, solve_triangular  # slow to import, and most planes have no loop

        loop, tolerance = self.remeshed(guess), self.shooting.tolerances.newton
        for _ in range(_ITERATIONS):
            equations, loop.jacobian = self._linearised(loop, normal)
            if not np.isfinite(equations).all() or loop.unstable_count != guess.unstable_count:
                return None
            sides = np.column_stack([-equations[:, -1], np.arange(len(equations)) == len(equations) - 1])
            basis, triangle = qr((equations[:, :-1] * loop.units).T, mode="economic", check_finite=False)
            if not triangle.diagonal().all():
                return None
            correction, tangent = (basis @ solve_triangular(triangle, sides, "T")).T * loop.units
            largest = loop.extent(correction)
            if not largest < 3:
                return None
            loop = loop.moved(correction * min(1, 0.3 / largest))
            # Convergence is fast, so the error that is left is far smaller than the last correction.
            if largest < 1e-3 and norm(correction[-2:]) < 3 * tolerance:
                closes = norm(loop.offsets[[0, -1]]).max() < _FAR * loop.size
                return (loop, tangent / norm(tangent[-2:])) if closes and loop.size > guess.size / 2 else None
        return None

    def remeshed(self, loop: Loop) -> Loop:
        """With its ends at the right distance, and nodes wherever it moves far or magnifies errors."""
        loop = _cut_off(loop)
        steps, size = np.diff(loop.times), self.shooting.size
        need = _PER_SIZE * norm(np.diff(loop.nodes, axis=0)) / min(loop.size, 10 * STATE_WEIGHT)
        need = np.r_[0, (need + steps * (loop.roots[0].real + _PER_LOOP / steps.sum())).cumsum()]
        count = max(_FEWEST_NODES, int(np.fmin(need[-1], _MOST_UNKNOWNS // (size + 1))))
        times = np.interp(np.linspace(0, need[-1], count + 1), need, loop.times)
        before = (np.searchsorted(loop.times, times[1:-1]) - 1).clip(0, len(steps) - 1)
        durations, still = times[1:-1] - loop.times[before], np.zeros((1, size + 3))
        inner = self._run(
            loop, loop.nodes[before], loop.nodes[before], durations, still, still[:, :size]
        ).value[:, 0]
        return replace(loop, nodes=np.vstack([loop.nodes[0], inner, loop.nodes[-1]]), times=times)

    def _run(
        self, loop: Loop, starts: Floats, target: Floats, durations: Floats, moves: Floats, vectors: Floats
    ) -> NodeOutputs:
        """From each start for its duration, in variants that are `moves` away. Angles end near `target`."""
        time = STATE_WEIGHT * np.log(durations * self.shooting.most_nodes)
        z = np.column_stack([starts, time, np.tile(loop.position, (len(starts), 1))])[:, None] + moves
        scale = np.broadcast_to(loop.saddle.scale, starts.shape)
        return self.shooting.evaluate(NodeInputs(z, scale, target, vectors))

    def _linearised(self, loop: Loop, normal: Floats) -> tuple[Floats, Floats]:
        """The equations, with a last column of constants; and the Jacobian at the saddle."""
        from scipy.linalg import schur

        size, h, count = self.shooting.size, self.shooting.tolerances.difference, len(loop.nodes) - 1
        moves = np.zeros((size + 4, size + 3))
        moves[size:, -2:] = [[h, 0], [0, h], [-h, 0], [0, -h]]
        outputs = self._run(
            loop, loop.nodes[:-1], loop.nodes[1:], np.diff(loop.times), moves, np.eye(size + 4, size)
        )
        value, columns = outputs.value[:, 0], loop.nodes.size + size + 3
        by_node = np.zeros((count, size, count + 2, size))
        by_node[range(count), :, range(count)] = outputs.derivative[:, :size].swapaxes(1, 2)
        by_node[range(count), :, range(1, count + 1)] = -np.eye(size)
        by_position = central_differences(outputs.value[:, size:], value, h).swapaxes(1, 2)
        mismatch = value - loop.nodes[1:]
        segments = np.dstack([by_node.reshape(count, size, -1), by_position, mismatch]).reshape(-1, columns)

        at_saddle = condense(self.equilibria, loop.saddle)
        jacobian, saddle = at_saddle.properties.jacobian[0], np.s_[-size - 3 : -3]
        others = np.zeros((2 * size + 1, columns))
        if not np.isfinite(jacobian).all():
            return others * np.nan, loop.jacobian
        others[:size, -size - 3 :] = np.delete(at_saddle.residual[0], size, axis=1)
        # The left eigenvectors of one kind are at right angles to the eigenspace of the other.
        first = size
        for node, kind in ((0, "lhp"), (count, "rhp")):
            _, basis, dimension = schur(jacobian.T, sort=kind)
            rows, left = others[first : first + dimension], basis[:, :dimension].T
            rows[:, node * size : (node + 1) * size], rows[:, saddle] = left, -left
            rows[:, -1], first = left @ loop.offsets[node], first + dimension
        others[-1, -3:-1] = normal
        by_duration = (outputs.velocity[:, 0, :, None] * np.eye(count)[:, None]).reshape(-1, count)
        return np.block([[by_duration, segments], [np.zeros((len(others), count)), others]]), jacobian


def _cut_off(loop: Loop) -> Loop:
    """Drops the nodes that are needlessly near the saddle, or adds some by the flow's linear part."""
    wanted = _CUT_OFF * min(loop.size, STATE_WEIGHT)
    outside = np.flatnonzero(norm(loop.offsets) > wanted)
    kept = slice(max(outside[0] - 1, 0), outside[-1] + 2)
    loop = replace(loop, nodes=loop.nodes[kept], times=loop.times[kept])
    roots, vectors = np.linalg.eig(loop.jacobian)
    for end, sign in ((0, -1), (-1, 1)):
        offset, decays = loop.offsets[end], sign * roots.real < 0
        if norm(offset) < 1.5 * wanted:
            continue
        weights = np.linalg.pinv(vectors) @ offset * decays
        # Near a fold one root is so slow that its linear flow is no guide for long.
        duration = min(np.log(norm(offset) / wanted) / abs(roots.real[decays]).min(), np.ptp(loop.times))
        later = sign * duration * np.linspace(0, 1, 7)[1:]
        nodes = loop.saddle.nodes[0] + ((np.exp(later[:, None] * roots * decays) * weights) @ vectors.T).real
        times = np.r_[loop.times, loop.times[end] + later]
        loop = replace(loop, nodes=np.vstack([loop.nodes, nodes])[times.argsort()], times=np.sort(times))
    return loop
