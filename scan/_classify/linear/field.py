"""The rates of a flow or a delay equation, and their derivatives, evaluated with NumPy."""

from functools import lru_cache

import numpy as np

from gpu_kernels.arrays import Floats
from scan._classify.linear.characteristic import LinearSystem
from scan._codegen.algebra.cancellation import without_cancellation
from scan._codegen.algebra.tangent import tangents
from scan._codegen.lowering import lower
from scan._codegen.structure.angles import with_angles
from scan._codegen.structure.positivity import with_logs
from scan._model.graph import ZERO, Node, evaluate, leaf, ordered, rebuilt, rewrite
from scan._model.system import System


class VectorField:
    """The rates as a function of inputs: the active states, and then the past values that they read.

    No state is held as a logarithm. Arrays have points last."""

    def __init__(self, system: System) -> None:
        self.program = program = lower(with_logs(system, frozenset()))
        self.size = size = program.active
        equations = with_angles(without_cancellation(system))[0].equations
        rates = [equations[state] for state in program.origin[:size]]
        pasts = [node for node in ordered(rates) if node.op == "past"]
        self.input_states = np.array([*range(size), *(program.origin.index(node.index) for node in pasts)])

        def at_rest(node: Node, args: list[Node]) -> Node:
            is_state = node.op in ("state", "past")
            return leaf("state", program.origin.index(node.index)) if is_state else rebuilt(node, args)

        # In the linearisation at an equilibrium, a delay that depends on a state is a constant.
        self._delays = [ZERO] * size + rewrite([node.args[0] for node in pasts], at_rest)

        def to_input(node: Node, args: list[Node]) -> Node:
            if node.op == "past":
                return leaf("input", size + pasts.index(node))
            if node.op == "state":
                return row_to_input(leaf("state", program.origin.index(node.index)), [])
            return rebuilt(node, args)

        def row_to_input(node: Node, args: list[Node]) -> Node:
            is_active = node.op == "state" and node.index < size
            return leaf("input", node.index) if is_active else rebuilt(node, args)

        rates = rewrite(rates, to_input)
        # Damping towards the level set of the conserved totals takes away their neutral directions.
        on_level_set = rewrite([*program.correction.values.values()], row_to_input)
        for row, held in zip(program.correction.values, on_level_set, strict=True):
            if row < size:
                rates[row] += leaf("damping") * (held - leaf("input", row))
        seed = {leaf("input", k): leaf("tangent", k) for k in range(len(self.input_states))}
        self._expressions = [*rates, *tangents(rates, lambda node: seed.get(node, ZERO))]

    def delays(self, parameters: Floats, state: Floats) -> Floats:
        """(inputs, points): the delay of each input at rest in the `state`. It is zero for a present one."""
        return _stacked(evaluate(self._delays, {"param": parameters, "state": state}), parameters.shape[1:])

    def rates(
        self, parameters: Floats, state: Floats, inputs: Floats, tangent: Floats, damping: Floats | float
    ) -> Floats:
        """(2, states, points): the rates, and their derivative along `tangent`.

        `state` gives the rows that are not active. Conserved totals are restored at the rate `damping`."""
        leaves = {"param": parameters, "state": state, "input": inputs, "tangent": tangent}
        shape = np.broadcast_shapes(inputs.shape[1:], tangent.shape[1:])
        values = evaluate(self._expressions, {**leaves, "damping": [damping]})
        return _stacked(values, shape).reshape(2, self.size, *shape)

    def linearised(
        self, parameters: Floats, state: Floats, damping: Floats | float = 0.0
    ) -> tuple[Floats, LinearSystem]:
        """The (points, states) rates when the state has always been `state`, and the linearisation there."""
        identity = np.eye(len(self.input_states))[:, :, None]
        rates, slopes = self.rates(parameters, state, state[self.input_states, None], identity, damping)
        linear = LinearSystem(slopes.transpose(2, 0, 1), self.delays(parameters, state).T, self.input_states)
        return rates[:, 0].T, linear


@lru_cache(maxsize=64)
def field_of(system: System) -> VectorField:
    """The system's vector field, which is built once."""
    return VectorField(system)


def _stacked(values: list[Floats], shape: tuple[int, ...]) -> Floats:
    rows = np.empty((len(values), *shape))
    for row, value in zip(rows, values, strict=True):
        row[...] = value
    return rows
