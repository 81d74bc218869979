"""The linearised equations of multiple shooting, condensed onto an orbit's first node.

The condensed unknowns are that node, the period and the position. A last column holds the constant terms.
An equilibrium is treated as an orbit with one node. Where a flow's cycle magnifies errors too much for that,
as a canard does, the condensed unknowns are coordinates in an orthonormal basis.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from gpu_kernels.arrays import Booleans, Complexes, Floats, Integers
from scan._analysis.curves.orbits import (
    STATE,
    ArrayRecord,
    CurveType,
    Orbits,
    dot,
    norm,
    transform,
    untransform,
)
from scan._analysis.curves.problems import NodeInputs, NodeOutputs, Problem
from scan._classify.linear.characteristic import LinearSystem, Numbers, leading_roots

_PRIMES = np.array([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31])
_MOST_CONDENSED = 1e4  # the magnification of errors up to which nodes are simply eliminated
_SHEARING = 100  # the magnification from which a cycle's own direction is projected out at every node
_DELAY_ROOTS = 6  # that are computed, of a delay equation's infinitely many


@dataclass
class OrbitProperties(ArrayRecord):
    """What decides an orbit's stability, and how near it is to an orbit of a shorter period."""

    jacobian: Floats  # the monodromy matrix, or the Jacobian of the rates
    delays: Floats
    amplification: Floats  # the most that a perturbation, and so an error, grows from one node to the next
    least_speed: Floats  # at the nodes of a flow's cycle, over the greatest
    gap: Floats  # (orbits, nodes, states), from the nearest orbit of a shorter period; NaN if there is none
    divisor: Integers  # of the period, for that orbit

    def linear_system(self, problem: Problem) -> LinearSystem:
        return LinearSystem(finite_or_zero(self.jacobian), self.delays, problem.input_states)

    @property
    def amplitude(self) -> Floats:
        """The size of the gap."""
        return np.asarray(abs(self.gap).max(axis=(1, 2)))

    def roots(self, problem: Problem) -> Complexes:
        """(orbits, roots), the fastest growing first, and padded with NaN."""
        linear = self.linear_system(problem)
        roots = leading_roots(linear, _DELAY_ROOTS if linear.is_delayed else problem.size, growing=True)
        return np.take_along_axis(roots, np.argsort(-problem.growth(roots), axis=1, kind="stable"), axis=1)


@dataclass
class CondensedSystem(ArrayRecord):
    """The equations that are left once those between an orbit's nodes have been solved."""

    properties: OrbitProperties
    residual: Floats  # (orbits, states, condensed + 1): after a whole period, to first order
    expansion: Floats  # (orbits, unknowns, condensed + 1): from the condensed unknowns to a change of `z`
    blocks: Floats  # (orbits, nodes, states, states): the Jacobian from each node to the next
    projected: Booleans  # (orbits, nodes): the blocks whose part along a flow's cycle has been removed
    velocity: Floats  # (orbits, nodes, states): the direction of a flow's cycle
    delay_slopes: Floats  # (orbits, inputs, 2): the derivatives of the delays by the position

    def propagate(self, vector: Numbers) -> Numbers:
        """(orbits, nodes, states): a tangent vector at the first node, as it arrives at each."""
        vectors = [vector]
        for block in self.blocks.swapaxes(0, 1)[:-1]:
            vectors.append((block @ vectors[-1][..., None])[..., 0])
        return np.stack(vectors, axis=1)


def finite_or_zero(array: Numbers) -> Numbers:
    """Keeps LAPACK from failing for a whole batch because of one orbit."""
    return np.where(np.isfinite(array), array, 0)


def central_differences(beside: Numbers, middle: Numbers, h: float) -> Numbers:
    """Derivatives from values `h` ahead and then `h` behind, along axis 1 of `beside`.

    Where one side is outside the model's domain, the difference is one-sided."""
    ahead, behind = np.split(beside, 2, axis=1)
    central = (ahead - behind) / (2 * h)
    finite = np.isfinite(central)
    if finite.all():
        return central
    one_sided = np.where(np.isfinite(ahead), ahead - middle[:, None], middle[:, None] - behind) / h
    return np.where(finite, central, one_sided)


def condense(problem: Problem, orbits: Orbits) -> CondensedSystem:
    """Linearises the orbits' equations, and eliminates every node but the first."""
    size, inputs, h = problem.size, len(problem.input_states), problem.tolerances.difference
    # One variant for the tangent of each input, and four for differences in the parameters.
    moves = np.zeros((inputs + 4, size + 3))
    moves[inputs:, -2:] = [[h, 0], [0, h], [-h, 0], [0, -h]]
    outputs = _evaluate_nodes(problem, orbits, moves, np.eye(inputs + 4, inputs))
    used = problem.used_nodes(orbits.period)
    owner, node, following = _node_indices(problem, orbits)
    slopes, value = outputs.derivative[:, :inputs].swapaxes(1, 2), outputs.value[:, 0]

    segments = np.zeros((*used.shape, size, size + 4))
    segments[..., :size] = np.eye(size)
    by_state = slopes @ np.eye(size)[problem.input_states] if inputs > size else slopes
    by_position = central_differences(outputs.value[:, inputs:], value, h).swapaxes(1, 2)
    mismatch = value - problem.has_multipliers * orbits.nodes[owner, following]
    segments[used] = np.dstack([by_state, outputs.velocity[:, 0], by_position, mismatch])
    to_node, whole = np.zeros_like(segments), np.eye(size, size + 4)
    for k in range(node.max() + 1):
        to_node[:, k] = whole
        whole = segments[:, k, :, :size] @ whole
        whole[..., size:] += segments[:, k, :, size:]
    to_node[~used] = 0
    to_others = np.tile(np.eye(3, size + 4, size), (len(orbits), 1, 1))
    expansion = np.concatenate([to_node.reshape(len(orbits), -1, size + 4), to_others], axis=1)

    velocity = np.zeros((*used.shape, size))
    velocity[owner, following] = outputs.velocity[:, 0]
    residual = whole - problem.has_multipliers * np.eye(size, size + 4)
    jacobian, blocks = whole[..., :size] if problem.has_multipliers else slopes, segments[..., :size]
    projected = np.zeros_like(used)
    if problem.free_period:
        # The trivial multiplier is projected out at the last node; or at each, if shear would hide others.
        magnification = np.maximum(abs(to_node).max(axis=(1, 2, 3)), abs(whole).max(axis=(1, 2)))
        projected[:, -1], projected[magnification > _SHEARING] = True, True
        transverse = outputs.transverse_derivative[:, :inputs].swapaxes(1, 2).reshape(blocks.shape)
        blocks = np.where(projected[..., None, None], transverse, blocks)
        jacobian = reduce(lambda product, block: block @ product, blocks.swapaxes(0, 1))
        rows = np.isfinite(magnification) & (magnification > _MOST_CONDENSED)
        rows &= orbits.curve_type != CurveType.BRANCH  # whose conditions need the parameters as unknowns
        if rows.any():
            residual[rows], expansion[rows] = _condense_orthogonally(segments[rows])
    delays, speeds = outputs.delays[node == 0], norm(velocity)
    amplification, least_speed = (
        abs(segments[..., :size]).max(axis=(1, 2, 3)),
        speeds.min(axis=1) / speeds.max(axis=1),
    )
    properties = OrbitProperties(
        jacobian.copy(), delays[:, 0], amplification, least_speed, *_least_gap(problem, orbits)
    )
    delay_slopes = central_differences(delays[:, inputs:], delays[:, 0], h).swapaxes(1, 2)
    return CondensedSystem(properties, residual, expansion, blocks, projected, velocity, delay_slopes)


def _condense_orthogonally(segments: Floats) -> tuple[Floats, Floats]:
    """The residual and the expansion, from each of the (orbits, nodes) segments' linearised equations."""
    count, nodes, size = segments.shape[:3]
    equations = np.zeros((count, nodes, size, nodes * size + 4))
    equations[..., -4:] = segments[..., size:]
    for k in range(nodes):
        following = (k + 1) % nodes
        equations[:, k, :, k * size : (k + 1) * size] = segments[:, k, :, :size]
        equations[:, k, :, following * size : (following + 1) * size] = -np.eye(size)
    equations /= norm(equations[..., :-1])[..., None]
    inner, last = equations[:, :-1].reshape(count, -1, nodes * size + 4), equations[:, -1]
    basis, triangle = np.linalg.qr(inner[..., :-1].swapaxes(1, 2), "complete")
    rank = inner.shape[1]
    particular = basis[..., :rank] @ np.linalg.solve(triangle[:, :rank].swapaxes(1, 2), -inner[..., -1:])
    expansion = np.concatenate([basis[..., rank:], particular], axis=2)
    residual = last[..., :-1] @ expansion
    residual[..., -1] += last[..., -1]
    return residual, expansion


def jacobian_gradient(
    problem: Problem, orbits: Orbits, condensed: CondensedSystem, left: Numbers, right: Numbers
) -> Numbers:
    """(orbits, unknowns): the gradient of `left @ jacobian @ right`, by differences of exact tangents."""
    size, h = problem.size, problem.tolerances.difference
    used: Booleans = problem.used_nodes(orbits.period)
    owner, node = used.nonzero()
    # A move that is magnified on the way must start smaller.
    shrink = (condensed.properties.amplification / 3).clip(1, 1e3 if problem.free_period else 1)[owner, None]
    varied = [k for k in range(size + 3) if k != size or problem.free_period]
    moves = h * np.concatenate([np.eye(size + 3)[varied], -np.eye(size + 3)[varied]])
    adjoints = [left]
    for block in condensed.blocks.swapaxes(0, 1)[:0:-1]:
        adjoints.append((adjoints[-1][:, None] @ block)[:, 0])
    weights, vectors = np.stack(adjoints[::-1], axis=1)[used], condensed.propagate(right)[used]
    parts = [vectors.real, vectors.imag] if np.iscomplexobj(vectors) else [vectors.real]
    directions = np.repeat(np.stack(parts, axis=1), len(moves), axis=1)
    outputs = _evaluate_nodes(
        problem, orbits, np.tile(moves, (len(parts), 1)) / shrink[..., None], directions
    )
    derivative = outputs.derivative
    if problem.free_period:
        transverse = _linearised_transverse(outputs, len(parts), size)
        derivative = np.where(condensed.projected[used][:, None, None], transverse, derivative)
    beside = dot(derivative, weights[:, None])
    if len(parts) > 1:
        beside = beside[:, : len(moves)] + 1j * beside[:, len(moves) :]
    middle = (left[:, None] @ condensed.properties.jacobian @ right[..., None])[owner, 0, 0]
    by_node = np.zeros((*used.shape, size + 3), right.dtype)
    by_node[owner[:, None], node[:, None], varied] = central_differences(beside, middle, h) * shrink
    return np.concatenate([by_node[STATE].reshape(len(used), -1), by_node[..., size:].sum(axis=1)], axis=1)


def _linearised_transverse(outputs: NodeOutputs, vectors: int, time: int) -> Floats:
    """The `transverse_derivative`, to first order in each variant's derivative and velocity.

    On a small or flat cycle the velocity turns within the step of a difference, which would spoil that. The
    variants are (vectors, 2 signs, moves), and the two that move the unknown `time` give the middle."""
    shape = outputs.derivative.shape
    d, v = (a.reshape(shape[0], vectors, 2, -1, shape[2]) for a in (outputs.derivative, outputs.velocity))
    d0, v0 = (a[..., [time], :].mean(axis=2, keepdims=True) for a in (d, v))
    square = dot(v0, v0) + 1e-300
    along = (dot(v0, d0) / square)[..., None]
    change = (dot(v - v0, d0 - 2 * along * v0) + dot(v0, d - d0)) / square
    return np.asarray((d - along * v - change[..., None] * v0).reshape(shape))


def _node_indices(problem: Problem, orbits: Orbits) -> tuple[Integers, Integers, Integers]:
    """For each node in use: its orbit, its own number, and that of the next node round the orbit."""
    owner, node = problem.used_nodes(orbits.period).nonzero()
    return owner, node, (node + 1) % problem.node_count(orbits.period)[owner]


def _evaluate_nodes(problem: Problem, orbits: Orbits, moves: Floats, vectors: Floats) -> NodeOutputs:
    """Each node in use, in variants that are `moves` away from it."""
    owner, node, following = _node_indices(problem, orbits)
    z = np.concatenate([orbits.nodes[owner, node], orbits.z[owner, -3:]], axis=1)[:, None] + moves
    return problem.evaluate(NodeInputs(z, orbits.scale[owner], orbits.nodes[owner, following], vectors))


def _least_gap(problem: Problem, orbits: Orbits) -> tuple[Floats, Integers]:
    """The least difference between an orbit and itself one n-th of its period later; and that n."""
    nodes, lengths, used = orbits.nodes, problem.node_count(orbits.period), problem.used_nodes(orbits.period)
    gap, divisor, least = np.full_like(nodes, np.nan), np.ones_like(lengths), np.full(len(nodes), np.inf)
    untried = lengths[:, None] % _PRIMES == 0
    while untried.any():
        rows = np.flatnonzero(untried.any(axis=1))
        column = untried[rows].argmax(axis=1)
        untried[rows, column] = False
        prime, length = _PRIMES[column], lengths[rows, None]
        later = nodes[rows[:, None], (np.arange(problem.most_nodes) + length // prime[:, None]) % length]
        if problem.program.angle_periods:
            later = _unwrap_nodes(problem, orbits[rows], later)
        offsets = (later - nodes[rows]) * used[rows, :, None]
        size = abs(offsets).max(axis=(1, 2))
        better = size < least[rows]
        improved = rows[better]
        gap[improved], least[improved], divisor[improved] = offsets[better], size[better], prime[better]
    return gap, divisor


def _unwrap_nodes(problem: Problem, orbits: Orbits, nodes: Floats) -> Floats:
    """`nodes`, with each angle on the turn nearest to the orbits' own."""
    scale, position = (np.repeat(a, problem.most_nodes, axis=0) for a in (orbits.scale, orbits.position))
    state, near = untransform(nodes.reshape(scale.shape), scale), orbits.states.reshape(scale.shape)
    state = problem.unwrap_angles(state, near, problem.plane.points(position).parameters)
    return transform(state, scale).reshape(nodes.shape)
