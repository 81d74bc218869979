"""An orbit's equations to first order. Those between its nodes are solved at once, which leaves the first."""

from dataclasses import dataclass

import numpy as np

from gpu_kernels.interface import Array
from scan._analysis.curves.families import Family, Image, Trials
from scan._analysis.curves.orbits import PLACE, STATE, Orbits, Rows, chart, dot, plain
from scan._classify.linear.characteristic import Linear, leading_roots

_PRIMES = np.array([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31])
_ROOTS_OF_A_DELAY = 4  # that are looked at


@dataclass
class Local(Rows):
    """What is kept of an orbit, besides where it is."""

    jacobian: Array  # of its whole return, or of its rates
    delays: Array
    stretch: Array  # the most that a return magnifies a change, which it does to errors too
    gap: Array  # (orbits, nodes, states), from the nearest orbit of a shorter period; NaN if there is none
    divisor: Array  # of the period, for that orbit

    def linear(self, family: Family) -> Linear:
        return Linear(finite(self.jacobian), self.delays, family.sources)

    @property
    def amplitude(self) -> Array:
        return abs(self.gap).max(axis=(1, 2))

    def roots(self, family: Family) -> Array:
        """(orbits, roots), the fastest growing first. NaN fills up."""
        linear = self.linear(family)
        roots = leading_roots(linear, _ROOTS_OF_A_DELAY if linear.is_delayed else family.size, growing=True)
        return np.take_along_axis(roots, np.argsort(-family.growth(roots), axis=1, kind="stable"), axis=1)


@dataclass
class Shots(Rows):
    """The few unknowns are the first node, the time and the place. A last column, for 1, follows them."""

    local: Local
    miss: Array  # (orbits, states, few + 1): of the whole return, once the nodes between agree
    lift: Array  # (orbits, unknowns, few + 1): the change of `z` that makes them agree
    blocks: Array  # (orbits, nodes, states, states): the Jacobian from each node to the next
    onward: Array  # (orbits, nodes, states): the direction of a flow's cycle
    delay_slopes: Array  # (orbits, inputs, 2), by the place

    def carried(self, vector: Array) -> Array:
        """(orbits, nodes, states): a vector at the first node, as it arrives at each."""
        vectors = [vector]
        for block in self.blocks.swapaxes(0, 1)[:-1]:
            vectors.append((block @ vectors[-1][..., None])[..., 0])
        return np.stack(vectors, axis=1)


def finite(array: Array) -> Array:
    return np.where(np.isfinite(array), array, 0)


def differences(beside: Array, middle: Array, h: float) -> Array:
    """From the lanes ahead, and then those behind. One side will do at the edge of a model's domain."""
    ahead, behind = beside[:, : beside.shape[1] // 2], beside[:, beside.shape[1] // 2 :]
    central = (ahead - behind) / (2 * h)
    if (sound := np.isfinite(central)).all():
        return central
    one_sided = np.where(np.isfinite(ahead), ahead - middle[:, None], middle[:, None] - behind) / h
    return np.where(sound, central, one_sided)


def push_nodes(family: Family, orbits: Orbits, moves: Array, vectors: Array) -> Image:
    """Each node in use, in lanes that are `moves` away from it."""
    owner, node = family.used(orbits.period).nonzero()
    nodes, following = orbits.nodes, (node + 1) % family.node_count(orbits.period)[owner]
    z = np.concatenate([nodes[owner, node], orbits.z[owner, -3:]], axis=1)[:, None] + moves
    return family.push(Trials(z, orbits.scale[owner], nodes[owner, following], vectors))


def shoot(family: Family, orbits: Orbits) -> Shots:
    size, inputs, h, count = family.size, len(family.sources), family.precision.difference, len(orbits)
    moves = np.zeros((inputs + 4, size + 3))
    moves[inputs:, -2:] = [[h, 0], [0, h], [-h, 0], [0, -h]]
    image = push_nodes(family, orbits, moves, np.eye(inputs + 4, inputs))
    used, lengths = family.used(orbits.period), family.node_count(orbits.period)
    owner, node = used.nonzero()
    following, first = (node + 1) % lengths[owner], node == 0
    change, value = image.change[:, :inputs].swapaxes(1, 2), image.value[:, 0]

    steps = np.zeros((*used.shape, size, size + 4))
    steps[..., :size] = np.eye(size)
    steps[used] = np.dstack(
        [
            change @ np.eye(size)[family.sources] if inputs > size else change,
            image.onward[:, 0],
            differences(image.value[:, inputs:], value, h).swapaxes(1, 2),
            value - family.multipliers * orbits.nodes[owner, following],
        ]
    )
    lifts, whole = np.zeros_like(steps), np.eye(size, size + 4)
    for k in range(lengths.max()):
        lifts[:, k] = whole
        whole = steps[:, k, :, :size] @ whole
        whole[..., size:] += steps[:, k, :, size:]
    lifts[~used] = 0
    lift = np.concatenate(
        [lifts.reshape(count, -1, size + 4), np.tile(np.eye(3, size + 4, size), (count, 1, 1))], 1
    )

    onward = np.zeros((*used.shape, size))
    onward[owner, following] = image.onward[:, 0]
    jacobian = whole[..., :size] if family.multipliers else change
    if family.timed:
        along = onward[:, 0, :, None] / dot(onward[:, 0], onward[:, 0])[:, None, None]
        jacobian = jacobian - along * (onward[:, :1] @ jacobian)
    delays = image.delays[first]
    local = Local(
        jacobian.copy(), delays[:, 0], abs(whole[..., :size]).max(axis=(1, 2)), *_shortest_gap(family, orbits)
    )
    delay_slopes = differences(delays[:, inputs:], delays[:, 0], h).swapaxes(1, 2)
    miss = whole - family.multipliers * np.eye(size, size + 4)
    return Shots(local, miss, lift, steps[..., :size], onward, delay_slopes)


def gradient(family: Family, orbits: Orbits, shots: Shots, left: Array, inputs: Array) -> Array:
    """Of `left @ jacobian @ inputs`, by all unknowns."""
    size, h, used = family.size, family.precision.difference, family.used(orbits.period)
    varied = [k for k in range(size + 3) if k != size or family.timed]
    moves = h * np.concatenate([np.eye(size + 3)[varied], -np.eye(size + 3)[varied]])
    lefts = [left]
    for block in shots.blocks.swapaxes(0, 1)[:0:-1]:
        lefts.append((lefts[-1][:, None] @ block)[:, 0])
    weights, vectors = np.stack(lefts[::-1], axis=1)[used], shots.carried(inputs)[used]
    parts = [vectors.real, vectors.imag] if np.iscomplexobj(vectors) else [vectors]
    lanes = np.repeat(np.stack(parts, axis=1), len(moves), axis=1)
    image = push_nodes(family, orbits, np.tile(moves, (len(parts), 1)), lanes)
    if family.timed:
        image.change[family.most_nodes - 1 :: family.most_nodes] = image.across[
            family.most_nodes - 1 :: family.most_nodes
        ]
    beside = dot(image.change, weights[:, None])
    beside = beside[:, : len(moves)] + 1j * beside[:, len(moves) :] if len(parts) > 1 else beside
    middle = (left[:, None] @ shots.local.jacobian @ inputs[..., None])[used.nonzero()[0], 0, 0]
    by_node = np.zeros((*used.shape, size + 3), inputs.dtype)
    by_node[(*(index[:, None] for index in used.nonzero()), varied)] = differences(beside, middle, h)
    return np.concatenate([by_node[STATE].reshape(len(used), -1), by_node[..., size:].sum(axis=1)], axis=1)


def _shortest_gap(family: Family, orbits: Orbits) -> tuple[Array, Array]:
    """The least difference between an orbit and itself one n-th of its period later; and that n."""
    nodes, lengths, used = orbits.nodes, family.node_count(orbits.period), family.used(orbits.period)
    gap, divisor, least = np.full_like(nodes, np.nan), np.ones_like(lengths), np.full(len(nodes), np.inf)
    untried = lengths[:, None] % _PRIMES == 0
    while len(rows := np.flatnonzero(untried.any(axis=1))):
        untried[rows, column := untried[rows].argmax(axis=1)] = False
        prime, length = _PRIMES[column], lengths[rows, None]
        later = nodes[rows[:, None], (np.arange(family.most_nodes) + length // prime[:, None]) % length]
        if family.program.turns:
            later = _unwound(family, orbits[rows], later)
        offsets = (later - nodes[rows]) * used[rows, :, None]
        size = abs(offsets).max(axis=(1, 2))
        better = size < least[rows]
        gap[rows[better]], least[rows[better]], divisor[rows[better]] = (
            offsets[better],
            size[better],
            prime[better],
        )
    return gap, divisor


def _unwound(family: Family, orbits: Orbits, nodes: Array) -> Array:
    scale, place = (np.repeat(a, family.most_nodes, axis=0) for a in (orbits.scale, orbits.z[PLACE]))
    state, near = plain(nodes.reshape(scale.shape), scale), orbits.states.reshape(scale.shape)
    return chart(family.unwound(state, near, family.plane.points(place).parameters), scale).reshape(
        nodes.shape
    )
