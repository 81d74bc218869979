"""Moves further starts onto the level set of the default one, where a model conserves a total."""

import numpy as np
from numpy.typing import NDArray

from gpu_kernels.arrays import Booleans, Floats
from scan._codegen.structure.conservation import conserved_totals
from scan._codegen.structure.simplices import simplices
from scan._integrate.matrices import for_each_matrix
from scan._model.graph import ZERO, evaluate, leaf
from scan._model.system import Points, System

_ROUNDS = 24  # in each of which a state changes e-fold at most
_RIDGE = 1e-14


def on_level_set(system: System, points: Points, initial: Floats, movable: Booleans) -> NDArray[np.float64]:
    """The (states, points) `initial`, with the conserved totals of the points' own initial states.

    The `movable` states are scaled, so they keep their signs. A start that fails becomes the default."""
    totals = list(conserved_totals(system))
    for simplex in simplices(system):
        at_start = sum((leaf("state", k) for k in simplex.states), ZERO)
        totals.append(dict.fromkeys(simplex.states, simplex.contains(at_start)))
    if not totals:
        return np.asarray(initial, np.float64)
    weights = np.zeros((len(totals), *initial.shape))
    for row, total in zip(weights, totals, strict=True):
        coefficients = evaluate([*total.values()], {"param": points.parameters, "state": points.initial})
        for state, weight in zip(total, coefficients, strict=True):
            row[state] = weight
    target, x = (weights * points.initial).sum(axis=1), initial
    with np.errstate(all="ignore"):
        for _ in range(_ROUNDS):
            surplus = np.nan_to_num((weights * x).sum(axis=1) - target)
            products = np.nan_to_num(np.einsum("asp,bsp,sp->pab", weights, weights, abs(x) * movable))
            products += np.eye(len(totals)) * (_RIDGE * products + 1e-300)
            multipliers = (for_each_matrix(np.linalg.inv, products) @ surplus.T[..., None])[..., 0]
            e_folds = np.clip(np.einsum("pa,asp->sp", multipliers, weights), -1, 1)
            x = x * np.exp(-e_folds * np.sign(x) * movable)
        missed = abs((weights * x).sum(axis=1) - target) > 1e-9 * abs(weights * x).sum(axis=1)
    return np.where(missed.any(axis=0) | ~np.isfinite(x).all(axis=0), points.initial, x)
