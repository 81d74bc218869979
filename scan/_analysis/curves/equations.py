"""The equations that define each kind of path, and one step of Newton's method on them.

A bifurcation adds one condition on the neutral root. At a branch point that is not enough, since two
families of orbits cross there: the parameters must also have no pull along the neutral direction. Those
equations outnumber their unknowns but agree with each other, so all are solved by least squares.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gpu_kernels.interface import Array
from scan._analysis.curves.families import Family
from scan._analysis.curves.orbits import PLACE, STATE, TIME, Goal, Orbits, Rows, unit
from scan._analysis.curves.shooting import Local, Shots, differences, finite, gradient, shoot
from scan._classify.linear.characteristic import Linear, polished

_SINGULAR, _WELL_POSED = 1e-14, 1e8
_REAL = 1e-9  # a share of a root, below which its imaginary part is rounding


@dataclass
class Step(Rows):
    """NaN where the equations could not be evaluated."""

    correction: Array
    tangent: Array  # of the path; on the side of the normal
    leftover: Array  # what the equations still miss after the correction
    growth: Array  # of the root that should be neutral: a logarithm, or a share of the fastest rate
    root: Array
    local: Local


def null_vectors(linear: Linear, root: Array) -> tuple[Array, Array, Array]:
    """Left and right, and by how much they miss: `left @ matrix @ right`."""
    left, sizes, right = np.linalg.svd(finite(linear.matrix(root)))
    return left[:, :, -1].conj(), right[:, -1].conj(), sizes[:, -1]


def newton_step(family: Family, orbits: Orbits, normal: Array) -> Step:
    """Towards the path, at right angles to `normal`."""
    shots, goal, count = shoot(family, orbits), orbits.goal, len(orbits)
    # Besides the orbit's own equations: one for its time, one for its goal, and the normal.
    conditions, growth = np.zeros((count, 3, orbits.z.shape[1])), np.zeros(count)
    phase, aim, conditions[:, 2] = conditions[:, 0], conditions[:, 1], normal
    if family.timed:  # a correction does not slide along the cycle
        phase[STATE] = shots.onward.reshape(count, -1)
    else:
        phase[TIME] = 1
    aim[:, -1], aim[:, -2] = goal == Goal.ACROSS, goal == Goal.UP
    root = family.neutral(goal).astype(complex)
    if len(rows := np.flatnonzero(goal == Goal.TORUS)):
        root[rows] = _turning_root(family, orbits.root[rows], (some := shots[rows]).local)
        growth[rows], aim[rows] = (
            family.growth(root[rows]),
            _pair_gradient(family, orbits[rows], some, root[rows]),
        )
    if len(rows := np.flatnonzero((goal > Goal.UP) & (goal < Goal.TORUS))):
        left, right, growth[rows] = null_vectors((some := shots[rows]).local.linear(family), root[rows].real)
        aim[rows] = -gradient(family, orbits[rows], some, left, right[:, family.sources])
    conditions = conditions @ shots.lift
    conditions[:, 1, -1] += growth
    pulls = np.zeros((count, 2, family.size + 4))
    if len(rows := np.flatnonzero(goal == Goal.BRANCH)):
        pulls[rows] = _pulls(family, orbits[rows], shots[rows])

    # Each of the few unknowns is measured by how far it moves the whole orbit.
    lengths = np.linalg.norm(shots.lift, axis=1, keepdims=True)
    lengths[..., -1] = 1
    miss, pulls, conditions = shots.miss / lengths, pulls / lengths, conditions / lengths
    sizes = np.linalg.norm(conditions[..., :-1], axis=2, keepdims=True)
    # A typical rate. In a model of one state, a branch point has none but that of its root's change.
    pace = (
        1 if family.multipliers else abs(miss[..., :-1]).max(axis=(1, 2)) + sizes[:, 1, 0] * (goal > Goal.UP)
    )
    pulls /= np.linalg.norm(pulls[..., :-1], axis=(1, 2), keepdims=True) + 1e-300
    system = np.concatenate([(miss.T / pace).T, pulls, conditions / sizes], axis=1)
    failed = ~np.isfinite(system).all(axis=(1, 2))
    system[failed] = 0
    inverse = _inverse(system[..., :-1], (goal != Goal.BRANCH) & ~failed)
    solution = np.concatenate(
        [-inverse @ system[..., -1:], np.where(failed, np.nan, 1)[:, None, None]], axis=1
    )
    lift = shots.lift / lengths
    correction, tangent = (lift @ solution)[..., 0], unit((lift[..., :-1] @ inverse[..., -1:])[..., 0])
    return Step(
        correction, tangent, abs(system @ solution).max(axis=(1, 2)), growth / pace, root, shots.local
    )


def _inverse(matrices: Array, square: Array) -> Array:
    """By least squares. The `square` ones have no pulls, and elimination is several times as fast."""
    count, rows, columns = matrices.shape
    filled = np.r_[: rows - 5, rows - 3 : rows]  # all but the two pulls, which precede the three conditions
    inverse, solved = np.zeros((count, columns, rows)), np.zeros(count, bool)
    with suppress(np.linalg.LinAlgError):
        found = np.zeros((square.sum(), columns, rows))
        found[..., filled] = np.linalg.inv(matrices[square][:, filled])
        inverse[square], solved[square] = found, abs(found).max(axis=(1, 2)) < _WELL_POSED
    if not solved.all():
        inverse[~solved] = np.linalg.pinv(matrices[~solved], _SINGULAR)
    return inverse


def _turning_root(family: Family, guess: Array, local: Local) -> Array:
    """NaN once the pair has met on the real axis."""
    linear = local.linear(family)
    if linear.is_delayed and np.isfinite(guess).all():
        root = polished(linear, guess[:, None], 12)[:, 0]
    else:
        roots = (
            local.roots(family) if linear.is_delayed else np.linalg.eigvals(linear.jacobian).astype(complex)
        )
        unguided = np.where(roots.imag > 0, abs(family.growth(roots)), np.inf)
        distance = np.where(np.isfinite(guess)[:, None], abs(roots - guess[:, None]), unguided)
        root = roots[np.arange(len(roots)), np.where(np.isnan(distance), np.inf, distance).argmin(axis=1)]
    return np.where(root.imag > _REAL * abs(root), root, np.nan)


def _pair_gradient(family: Family, orbits: Orbits, shots: Shots, root: Array) -> Array:
    """Of the growth of a complex root."""
    linear = shots.local.linear(family)
    left, right, _ = null_vectors(linear, root)
    inputs = linear.history(root, right)
    slopes = gradient(family, orbits, shots, left, inputs)
    pulls = (left[:, None] @ linear.jacobian)[:, 0] * inputs
    slopes[PLACE] -= root[:, None] * (pulls[:, None] @ shots.delay_slopes)[:, 0]
    slopes /= (left[:, None] @ linear.slope(root) @ right[..., None])[:, 0]
    return (slopes / root[:, None] if family.multipliers else slopes).real


def _pulls(family: Family, orbits: Orbits, shots: Shots) -> Array:
    """An equation for each parameter: the part of its effect that no move of the orbit can make up for."""
    slopes, h, count = finite(shots.miss[..., :-1]), 10 * family.precision.difference, len(orbits)
    left, sizes, right = np.linalg.svd(slopes[..., :-2], full_matrices=False)
    pulls = left.swapaxes(1, 2) @ slopes[PLACE]
    moves = -(pulls[:, :-1] / sizes[:, :-1, None]).swapaxes(1, 2) @ right[:, :-1]
    # Second derivatives are symmetric, so the gradient is the change of all slopes along each such move.
    moves = np.concatenate([moves, np.tile(np.eye(2), (count, 1, 1))], axis=2) @ shots.lift[
        ..., :-1
    ].swapaxes(1, 2)
    beside = orbits[np.repeat(np.arange(count), 4)]
    beside.z += h * unit(np.concatenate([moves, -moves], axis=1)).reshape(beside.z.shape)
    around = shoot(family, beside).miss[..., :-1].reshape(count, 4, *slopes.shape[1:])
    gradients = (left[:, None, None, :, -1] @ differences(around, slopes, h))[:, :, 0]
    return np.dstack([gradients * np.linalg.norm(moves, axis=2, keepdims=True), pulls[:, -1]])
