"""The characteristic roots of the equilibria on which runs have ended."""

from dataclasses import replace

import numpy as np

from gpu_kernels.arrays import Booleans, Complexes, Floats
from scan._classify.linear.characteristic import LinearSystem, leading_roots
from scan._classify.linear.field import VectorField
from scan._integrate.matrices import for_each_matrix

_ITERATIONS = 3
_NEAR, _FOUND = 1e-2, 1e-7  # relative: the first move of Newton's method, and the last
_DAMPING = 4  # over the fastest rate, so that the directions of conserved totals come last


def equilibrium_roots(
    field: VectorField, parameters: Floats, state: Floats, weight: Floats, kept: Booleans, count: int
) -> Complexes:
    """(points, count): the rightmost characteristic roots of the `kept` states. Arguments have points last.

    Newton's method first moves `state`, which holds no logarithms, onto the equilibrium. A state of `weight`
    zero stays put. NaN where there is no equilibrium close by, as where a run rests on a switch.
    """
    state, size, totals = state.copy(), field.size, len(field.program.totals)
    free, scale = (weight > 0).T, np.where(weight > 0, 1 / weight, 1).T
    damping = np.zeros(len(free))
    if totals:
        _, linear = field.linearised(parameters, state)
        damping = _DAMPING * abs(_scaled(linear, scale).jacobian).sum(axis=(1, 2))
    moved = np.zeros(len(free))
    for _ in range(_ITERATIONS):
        rates, linear = field.linearised(parameters, state, damping)
        matrix = _scaled(linear, scale).matrix(np.zeros(len(free)))
        matrix = np.nan_to_num(np.where(free[:, None] & free[:, :, None], matrix, 0), posinf=0, neginf=0)
        scaled_rates = np.where(free, rates / scale, 0)[..., None]
        move = for_each_matrix(np.linalg.pinv, matrix) @ scaled_rates
        residual = abs(scaled_rates - matrix @ move).max(axis=(1, 2))
        solved = residual <= _FOUND * abs(matrix).max(axis=(1, 2))
        state[:size] += (move[..., 0] * scale).T
        last = abs(move).max(axis=(1, 2))
        moved += last
    roots = leading_roots(linear, count, kept.T)
    if totals:  # the roots of the damping are no part of the model
        roots[abs(roots + damping[:, None]) < 1e-6 * damping[:, None]] = np.nan
    return np.where((solved & (moved < _NEAR) & (last < _FOUND))[:, None], roots, np.nan)


def _scaled(linear: LinearSystem, scale: Floats) -> LinearSystem:
    return replace(linear, jacobian=linear.jacobian * scale[:, None, linear.input_states] / scale[..., None])
