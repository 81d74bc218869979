"""The exact linear equation at the equilibria on which runs have ended."""

from dataclasses import replace

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.linear.characteristic import Linear, leading_roots
from scan._classify.linear.field import Field

_ITERATIONS = 3
_NEAR, _FOUND = 1e-2, 1e-7  # relative: the first move of Newton's method, and the last
_PULL = 4  # over the fastest rate, so that the directions of conserved totals come last


def rest_roots(
    field: Field, parameters: Array, state: Array, weight: Array, kept: Array, count: int
) -> Array:
    """(points, count): the rightmost roots among the `kept` states. The other arrays have points last.

    `state` has plain values, and is first moved onto the equilibrium. A state of `weight` zero stays put.
    NaN where there is none close by, as where a run rests on a switch.
    """
    state, size, totals = state.copy(), field.size, len(field.program.totals)
    free, scale, pull = (weight > 0).T, np.where(weight > 0, 1 / weight, 1).T, 0.0
    if totals:
        pull = _PULL * abs(_scaled(field.linearised(parameters, state)[1], scale).jacobian).sum(axis=(1, 2))
    moved = np.zeros(len(free))
    for _ in range(_ITERATIONS):
        rates, linear = field.linearised(parameters, state, pull)
        matrix = _scaled(linear, scale).matrix(np.zeros(len(free)))
        matrix = np.nan_to_num(np.where(free[:, None] & free[:, :, None], matrix, 0), posinf=0, neginf=0)
        pulled = np.where(free, rates / scale, 0)[..., None]
        move = np.linalg.pinv(matrix) @ pulled
        left = abs(pulled - matrix @ move).max(axis=(1, 2)) <= _FOUND * abs(matrix).max(axis=(1, 2))
        state[:size] += (move[..., 0] * scale).T
        moved += (last := abs(move).max(axis=(1, 2)))
    roots = leading_roots(linear, count, kept.T)
    if totals:  # those of the pull are no part of the model
        roots[abs(roots + np.reshape(pull, (-1, 1))) < 1e-6 * np.reshape(pull, (-1, 1))] = np.nan
    return np.where((left & (moved < _NEAR) & (last < _FOUND))[:, None], roots, np.nan)


def _scaled(linear: Linear, scale: Array) -> Linear:
    return replace(linear, jacobian=linear.jacobian * scale[:, None, linear.sources] / scale[..., None])
