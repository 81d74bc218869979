"""How many SIMD vectors each kernel should keep in flight on a CPU.

One vector leaves the core waiting for the longest chain of dependent operations. Further ones fill those
waits; once there are none left, they only crowd the registers and lengthen the build.
"""

from scan._model.graph import Node
from scan._program.printing import Hoisting, statements
from scan._program.program import Program

# Roughly the instructions and the cycles of latency of each operation, with AVX-512.
_SIMPLE = (1, 4)
_COSTS = {
    "neg": (0, 0),
    "add": (0.5, 2),  # most are fused with a product
    "sub": (0.5, 2),
    "select": (1, 1),
    "div": (8, 18),
    "sqrt": (16, 25),
    "exp": (14, 52),
    "expm1": (24, 68),
    "exprel": (30, 88),
    "log": (20, 52),
    "log1p": (26, 64),
    **dict.fromkeys(("pow", "log10", "sin", "cos", "tan", "tanh", "atan"), (45, 110)),
}
_INSTRUCTIONS_A_CYCLE = 2
_MARGIN = 1.2  # the chains never interleave perfectly
_MOST_ROWS_IN_FLIGHT = 24


def vectors_in_flight(program: Program) -> dict[str, int]:
    if program.kind == "delay":
        return {"measure": 1}  # more lanes would push their histories out of the cache
    measure = min(_filling(program, tangent=True), 3)
    vectors = {"advance": _filling(program, tangent=False), "measure": measure}
    if measure > 1:
        vectors["refine"] = 2  # no more, since all lanes wait for the longest period among them
    return vectors


def _filling(program: Program, tangent: bool) -> int:
    field = program.field
    roots = [*field.values.values(), *(field.changes.values() if tangent else ())]
    ready: dict[Node, float] = {}
    instructions = 2.0 * len(roots)  # the stepper's own share
    for node in statements(roots, Hoisting(program).names):
        count, latency = _COSTS.get(node.op, _SIMPLE)
        instructions += count
        ready[node] = latency + max(ready.get(a, 0) for a in node.args)
    chain = 4 + max(ready.get(node, 0) for node in field.values.values())
    wanted = round(_MARGIN * chain * _INSTRUCTIONS_A_CYCLE / instructions)
    return max(1, min(wanted, 4, _MOST_ROWS_IN_FLIGHT // len(roots)))
