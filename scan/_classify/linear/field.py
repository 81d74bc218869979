"""The rates of a flow or a delay equation, and their derivatives, in plain values."""

from functools import lru_cache

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.linear.characteristic import Linear
from scan._codegen.angles import with_angles
from scan._codegen.cancellation import without_cancellation
from scan._codegen.lowering import lower
from scan._codegen.positivity import with_logs
from scan._codegen.tangent import tangents
from scan._model.graph import ZERO, Node, evaluate, leaf, ordered, rebuilt, rewrite
from scan._model.system import System


class Field:
    """Its inputs are the active states, and then the past values that it reads. Arrays have points last."""

    def __init__(self, system: System) -> None:
        self.program = program = lower(with_logs(system, frozenset()))
        self.size = size = program.active
        equations = with_angles(without_cancellation(system))[0].equations
        rates = [equations[state] for state in program.origin[:size]]
        pasts = [node for node in ordered(rates) if node.op == "past"]
        self.sources = np.array([*range(size), *(program.origin.index(node.index) for node in pasts)])
        self._delays = [ZERO] * size + [node.args[0] for node in pasts]

        def placed(node: Node, args: list[Node]) -> Node:
            if node.op == "past":
                return leaf("input", size + pasts.index(node))
            return (
                by_row(leaf("state", program.origin.index(node.index)), [])
                if node.op == "state"
                else rebuilt(node, args)
            )

        def by_row(node: Node, args: list[Node]) -> Node:
            return (
                leaf("input", node.index) if node.op == "state" and node.index < size else rebuilt(node, args)
            )

        rates = rewrite(rates, placed)
        # A pull towards the level set of the conserved totals takes away their neutral directions.
        for row, held in zip(
            program.cull.values, rewrite([*program.cull.values.values()], by_row), strict=True
        ):
            if row < size:
                rates[row] += leaf("pull") * (held - leaf("input", row))
        seed = {leaf("input", k): leaf("tangent", k) for k in range(len(self.sources))}
        self._roots = [*rates, *tangents(rates, lambda node: seed.get(node, ZERO))]

    def delays(self, parameters: Array) -> Array:
        """Of each input."""
        return _stacked(evaluate(self._delays, {"param": parameters}), parameters.shape[1:])

    def rates(self, parameters: Array, state: Array, inputs: Array, tangent: Array, pull: Array) -> Array:
        """The rates and their change, stacked. `state` gives the counters, and `pull` is a rate."""
        leaves = {"param": parameters, "state": state, "input": inputs, "tangent": tangent, "pull": [pull]}
        shape = np.broadcast_shapes(inputs.shape[1:], tangent.shape[1:])
        return _stacked(evaluate(self._roots, leaves), shape).reshape(2, self.size, *shape)

    def linearised(self, parameters: Array, state: Array, pull: Array = 0.0) -> tuple[Array, Linear]:
        """At rest in `state`: the rates, with points first, and the linear equation."""
        identity = np.eye(len(self.sources))[:, :, None]
        rates, slopes = self.rates(parameters, state, state[self.sources, None], identity, pull)
        return rates[:, 0].T, Linear(slopes.transpose(2, 0, 1), self.delays(parameters).T, self.sources)


@lru_cache(maxsize=64)
def field_of(system: System) -> Field:
    return Field(system)


def _stacked(values: list[Array], shape: tuple[int, ...]) -> Array:
    rows = np.empty((len(values), *shape))
    for row, value in zip(rows, values, strict=True):
        row[...] = value
    return rows
