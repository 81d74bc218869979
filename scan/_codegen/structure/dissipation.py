"""Recognises conservative flows. They have no attractor, so the errors of their steps add up."""

import itertools
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from scan._codegen.algebra.tangent import partials
from scan._model.graph import Node, evaluate
from scan._model.system import System

_MOST_STATES, _PLACES = 10, 4


def may_be_conservative(system: System) -> bool:
    """Whether it is a flow of a size that `is_conservative` tests."""
    return system.kind.is_flow and 1 < len(system.states) <= _MOST_STATES


def is_conservative(system: System, parameters: Floats) -> Booleans:
    """At each point, whether a flow keeps volumes, in its states or their logarithms, or is reversible.

    This is tested at random states.
    """
    x = _random_states(system)[..., None]
    slopes = [partials([rate], k)[0] for k, rate in enumerate(system.equations)]
    rates, diagonal = (_at(nodes, parameters, x) for nodes in (system.equations, slopes))
    with np.errstate(all="ignore"):
        size = abs(rates / x).sum(axis=0) + abs(diagonal).sum(axis=0)
        found = _cancels(diagonal.sum(axis=0), size) | _cancels((diagonal - rates / x).sum(axis=0), size)
    patterns, which = np.unique(parameters != 0, axis=1, return_inverse=True)
    reversible = np.array([_is_reversible(system, tuple(used)) for used in patterns.T], bool)
    return np.asarray(found | reversible[which.ravel()])


@lru_cache(maxsize=256)
def _is_reversible(system: System, nonzero: tuple[bool, ...]) -> bool:
    """Whether a reflection runs the flow backwards, at any values of the parameters that are not zero."""
    parameters = (np.random.default_rng(1).uniform(0.5, 2, len(nonzero)) * nonzero).reshape(-1, 1)
    x = _random_states(system)[..., None]
    mirrors = np.array([*itertools.product((1.0, -1.0), repeat=len(x))]).T[:, None]
    rates, mirrored = (_at(system.equations, parameters, states) for states in (x, mirrors * x))
    with np.errstate(all="ignore"):
        return bool(_cancels(mirrored + mirrors * rates, abs(rates)).all(axis=0).any())


def _random_states(system: System) -> Floats:
    return np.random.default_rng(0).uniform(0.1, 2, (len(system.states), _PLACES))


def _at(nodes: Sequence[Node], parameters: Floats, x: Floats) -> Floats:
    values = evaluate(nodes, {"param": parameters, "state": x})
    shape = np.broadcast_shapes(x.shape[1:], parameters.shape[1:])
    return np.array([np.broadcast_to(value, shape) for value in values], float)


def _cancels(total: Floats, size: Floats) -> Booleans:
    return np.asarray((abs(total) <= 1e-12 * size).all(axis=0))
