"""The equations that define each kind of path, and one step of Newton's method on them.

A bifurcation adds one condition on the neutral root. At a branch point that is not enough, since two
families of orbits cross there: the parameters must also have no pull along the neutral direction. Those
equations outnumber their unknowns but agree with each other, so all are solved by least squares.
"""

from dataclasses import dataclass

import numpy as np

from gpu_kernels.interface import Array
from scan._curves.families import Family
from scan._curves.orbits import PLACE, STATE, TIME, Goal, Orbits, Rows, chart, dot, unit
from scan._linear.characteristic import Linear, leading_roots, polished

_PRIMES = np.array([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31])
_ROOTS_OF_A_DELAY = 8  # that are looked at
_SINGULAR = 1e-14
_REAL = 1e-9  # a share of a root, below which its imaginary part is rounding


@dataclass
class Local(Rows):
    """An orbit's equations, to first order."""

    miss: Array
    slopes: Array  # (orbits, states, unknowns)
    onward: Array  # the direction of a flow's cycle; else zero
    jacobian: Array  # and `delays`, for `Linear`
    delays: Array
    delay_slopes: Array  # (orbits, inputs, 2), by the place
    course: Array  # (orbits, samples, states), charted; NaN beyond the period
    gap: Array  # the same, from the nearest orbit of a shorter period; NaN if there is none

    def linear(self, family: Family) -> Linear:
        return Linear(np.nan_to_num(self.jacobian, posinf=0, neginf=0), self.delays, family.sources)

    @property
    def amplitude(self) -> Array:
        return abs(self.gap).max(axis=(1, 2))


@dataclass
class Step(Rows):
    """NaN where the equations could not be evaluated."""

    correction: Array
    tangent: Array  # of the path; on the side of the normal
    leftover: Array  # what the equations still miss after the correction
    root: Array
    local: Local


def linearise(family: Family, orbits: Orbits) -> Local:
    size, inputs, h = family.size, len(family.sources), family.precision.difference
    moves = np.zeros((inputs + 4, size + 3))
    moves[inputs:, -2:] = [[h, 0], [0, h], [-h, 0], [0, -h]]
    image = family.push(orbits, moves, np.eye(inputs + 4, inputs), course=True)
    change, miss = image.change[:, :inputs].swapaxes(1, 2), image.miss[:, 0]
    slopes = np.zeros((len(orbits), size, size + 3))
    slopes[STATE] = change @ np.eye(size)[family.sources] - family.multipliers * np.eye(size)
    slopes[PLACE] = _differences(image.miss[:, inputs:], miss, h).swapaxes(1, 2)
    onward = image.onward[:, 0] if family.timed else np.zeros_like(miss)
    slopes[TIME] = onward
    course = np.full((len(orbits), family.samples, size), np.nan)
    course[:, : image.course.shape[2]] = chart(image.course[:, 0], orbits.scale[:, None])
    length = np.full(len(orbits), family.samples) if family.timed else orbits.period
    course[np.arange(family.samples) >= length[:, None]] = np.nan
    delays = image.delays[:, 0]
    delay_slopes = _differences(image.delays[:, inputs:], delays, h).swapaxes(1, 2)
    jacobian = image.across[:, :inputs].swapaxes(1, 2)
    return Local(
        miss, slopes, onward, jacobian, delays, delay_slopes, course, shortest_gap(course, length)[0]
    )


def shortest_gap(course: Array, length: Array) -> tuple[Array, Array]:
    """The least difference between an orbit and itself a whole share of its period later; and that divisor."""
    gap, divisor = np.full_like(course, np.nan), np.ones_like(length)
    least, samples = np.full(len(course), np.inf), np.arange(course.shape[1])
    for prime in _PRIMES[length.max(initial=1) >= _PRIMES]:
        rows = np.flatnonzero(length % prime == 0)
        later = (samples + length[rows, None] // prime) % length[rows, None]
        offsets = np.where(
            samples[:, None] < length[rows, None, None], course[rows[:, None], later] - course[rows], 0
        )
        size = abs(offsets).max(axis=(1, 2), initial=0)
        better = size < least[rows]
        gap[rows[better]], least[rows[better]], divisor[rows[better]] = offsets[better], size[better], prime
    return gap, divisor


def roots_of(family: Family, local: Local) -> Array:
    """(orbits, roots), the fastest growing first. NaN fills up."""
    linear = local.linear(family)
    roots = leading_roots(linear, _ROOTS_OF_A_DELAY if linear.is_delayed else family.size)
    return np.take_along_axis(roots, np.argsort(-family.growth(roots), axis=1, kind="stable"), axis=1)


def null_vectors(linear: Linear, root: Array) -> tuple[Array, Array, Array]:
    """Left and right, and by how much they miss: `left @ matrix @ right`."""
    left, sizes, right = np.linalg.svd(np.nan_to_num(linear.matrix(root), posinf=0, neginf=0))
    return left[:, :, -1].conj(), right[:, -1].conj(), sizes[:, -1]


def newton_step(family: Family, orbits: Orbits, normal: Array) -> Step:
    """Towards the path, at right angles to `normal`."""
    local, size, count = linearise(family, orbits), family.size, len(orbits)
    matrix, miss = np.zeros((count, size + 5, size + 3)), np.zeros((count, size + 5))
    pace = (
        1
        if family.multipliers
        else abs(local.jacobian).max(axis=(1, 2))[:, None] + abs(local.slopes).max(axis=(1, 2))[:, None]
    )
    matrix[:, :size], miss[:, :size] = local.slopes / np.expand_dims(pace, -1), local.miss / pace
    if family.timed:  # a correction does not slide along the cycle
        matrix[:, size, :size] = unit(local.onward)
    else:
        matrix[:, size, size] = 1
    matrix[:, size + 1, -1], matrix[:, size + 1, -2] = orbits.goal == Goal.ACROSS, orbits.goal == Goal.UP
    root = family.neutral(orbits.goal).astype(complex)
    if len(rows := np.flatnonzero(orbits.goal == Goal.TORUS)):
        root[rows] = _turning_root(family, orbits.root[rows], local[rows])
        miss[rows, size + 1], matrix[rows, size + 1] = _neutral_pair(
            family, orbits[rows], local[rows], root[rows]
        )
    if len(rows := np.flatnonzero(np.isin(orbits.goal, (Goal.FOLD, Goal.BRANCH, Goal.FLIP)))):
        miss[rows, size + 1], matrix[rows, size + 1] = _neutral_root(family, orbits[rows], local[rows])
    if len(rows := np.flatnonzero(orbits.goal == Goal.BRANCH)):
        miss[rows, size + 2 : -1], matrix[rows, size + 2 : -1] = _no_pull(family, orbits[rows], local[rows])
    matrix[:, -1] = normal
    failed = ~(np.isfinite(matrix).all(axis=(1, 2)) & np.isfinite(miss).all(axis=1))
    matrix[failed], miss[failed] = 0, np.nan
    inverse = np.linalg.pinv(matrix, _SINGULAR)
    correction = -(inverse @ miss[..., None])
    leftover = abs(miss[..., None] + matrix @ correction).max(axis=(1, 2))
    return Step(correction[..., 0], unit(inverse[:, :, -1]), leftover, root, local)


def _differences(beside: Array, middle: Array, h: float) -> Array:
    """From the lanes ahead, and then those behind. One side will do at the edge of a model's domain."""
    ahead, behind = np.split(beside, 2, axis=1)
    central, forward = (ahead - behind) / (2 * h), (ahead - middle[:, None]) / h
    return np.where(
        np.isfinite(central), central, np.where(np.isfinite(forward), forward, (middle[:, None] - behind) / h)
    )


def _turning_root(family: Family, guess: Array, local: Local) -> Array:
    """NaN once the pair has met on the real axis."""
    linear = local.linear(family)
    if linear.is_delayed and np.isfinite(guess).all():
        roots, last = polished(linear, guess[:, None], 6)
        root = np.where(last < 1e-6 * abs(roots), roots, np.nan)[:, 0]
    else:
        roots = roots_of(family, local)
        unguided = np.where(roots.imag > 0, abs(family.growth(roots)), np.inf)
        distance = np.where(np.isfinite(guess)[:, None], abs(roots - guess[:, None]), unguided)
        root = roots[np.arange(len(roots)), np.nan_to_num(distance, nan=np.inf).argmin(axis=1)]
    return np.where(root.imag > _REAL * abs(root), root, np.nan)


def _neutral_root(family: Family, orbits: Orbits, local: Local) -> tuple[Array, Array]:
    root = family.neutral(orbits.goal)
    left, right, miss = null_vectors(local.linear(family), root)
    return _scaled(miss, -_gradient(family, orbits, local, left, right[:, family.sources]))


def _neutral_pair(family: Family, orbits: Orbits, local: Local, root: Array) -> tuple[Array, Array]:
    linear = local.linear(family)
    left, right, _ = null_vectors(linear, root)
    inputs = linear.history(root, right)
    gradient = _gradient(family, orbits, local, left, inputs)
    pulls = (left[:, None] @ linear.jacobian)[:, 0] * inputs
    gradient[PLACE] -= root[:, None] * (pulls[:, None] @ local.delay_slopes)[:, 0]
    gradient /= (left[:, None] @ linear.slope(root) @ right[..., None])[:, 0]
    return _scaled(family.growth(root), (gradient / root[:, None] if family.multipliers else gradient).real)


def _gradient(family: Family, orbits: Orbits, local: Local, left: Array, inputs: Array) -> Array:
    """Of `left @ jacobian @ inputs`, by the unknowns."""
    size, h = family.size, family.precision.difference
    varied = [k for k in range(size + 3) if k != size or family.timed]
    moves = h * np.concatenate([np.eye(size + 3)[varied], -np.eye(size + 3)[varied]])
    parts = [inputs.real, inputs.imag] if np.iscomplexobj(inputs) else [inputs]
    vectors = np.repeat(np.stack(parts, axis=1), len(moves), axis=1)
    pushed = np.split(
        family.push(orbits, np.tile(moves, (len(parts), 1)), vectors).across, len(parts), axis=1
    )
    beside = dot(pushed[0] + 1j * pushed[1] if len(parts) > 1 else pushed[0], left[:, None])
    gradient = np.zeros((len(orbits), size + 3), inputs.dtype)
    gradient[:, varied] = _differences(
        beside, (left[:, None] @ local.jacobian @ inputs[..., None])[:, 0, 0], h
    )
    return gradient


def _no_pull(family: Family, orbits: Orbits, local: Local) -> tuple[Array, Array]:
    """For each parameter: the part of its effect that no move of the orbit can make up for."""
    slopes, h = np.nan_to_num(local.slopes, posinf=0, neginf=0), 10 * family.precision.difference
    left, sizes, right = np.linalg.svd(slopes[..., :-2], full_matrices=False)
    pulls = left.swapaxes(1, 2) @ slopes[PLACE]
    moves = -(pulls[:, :-1] / sizes[:, :-1, None]).swapaxes(1, 2) @ right[:, :-1]
    # Second derivatives are symmetric, so the gradient is the change of all slopes along each such move.
    moves = np.concatenate([moves, np.broadcast_to(np.eye(2), (len(orbits), 2, 2))], axis=2)
    lengths = np.linalg.norm(moves, axis=2, keepdims=True)
    beside = orbits[np.repeat(np.arange(len(orbits)), 4)]
    beside.z += (h * np.concatenate([moves, -moves], axis=1) / np.tile(lengths, (1, 2, 1))).reshape(
        beside.z.shape
    )
    around = linearise(family, beside).slopes.reshape(len(orbits), 4, *slopes.shape[1:])
    gradients = lengths * (left[:, None, None, :, -1] @ _differences(around, slopes, h))[:, :, 0]
    size = np.linalg.norm(gradients, axis=(1, 2))
    return pulls[:, -1] / size[:, None], gradients / size[:, None, None]


def _scaled(miss: Array, gradient: Array) -> tuple[Array, Array]:
    size = np.linalg.norm(gradient, axis=1)
    return miss / size, gradient / size[:, None]
