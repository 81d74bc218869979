"""Recognises conservative flows. They have no attractor, so the errors of their steps add up."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from gpu_kernels.arrays import Floats
from scan._codegen.algebra.tangent import partials
from scan._model.graph import Node, evaluate
from scan._model.system import Points, System

_MOST_STATES, _MOST_POINTS, _PLACES = 10, 64, 4


def is_conservative(system: System, sample: Points) -> bool:
    """Whether a flow keeps volumes, in its states or their logarithms, or is reversible by a reflection.

    This is tested at random states, and must hold for all the parameters in `sample`.
    """
    count = len(system.states)
    if not system.kind.is_flow or not 1 < count <= _MOST_STATES or not sample.valid.any():
        return False
    parameters = sample.parameters[:, sample.valid]
    spacing = math.ceil(parameters.shape[1] / _MOST_POINTS)
    parameters = np.tile(parameters[:, ::spacing], _PLACES)
    x = np.random.default_rng(0).uniform(0.1, 2, (count, parameters.shape[1]))
    slopes = [partials([rate], k)[0] for k, rate in enumerate(system.equations)]
    rates, diagonal = (_at(nodes, parameters, x) for nodes in (system.equations, slopes))
    size = abs(rates / x).sum(axis=0) + abs(diagonal).sum(axis=0)
    if any(_cancels(terms.sum(axis=0), size) for terms in (diagonal, diagonal - rates / x)):
        return True
    mirrors = (np.array(signs)[:, None] for signs in itertools.product((1, -1), repeat=count))
    return any(_cancels(_at(system.equations, parameters, m * x) + m * rates, abs(rates)) for m in mirrors)


def _at(nodes: Sequence[Node], parameters: Floats, x: Floats) -> Floats:
    values = evaluate(nodes, {"param": parameters, "state": x})
    return np.array([np.broadcast_to(value, x.shape[1]) for value in values], float)


def _cancels(total: Floats, size: Floats) -> bool:
    return bool((abs(total) <= 1e-12 * size).all())
