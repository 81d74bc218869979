"""How many SIMD vectors each kernel should keep in flight on a CPU.

One vector leaves the core waiting for the longest chain of dependent operations. Further ones fill those
waits; once there are none left, they only crowd the registers and lengthen the build.
"""

from scan._codegen.printers.statements import Hoisting, is_taped, statements
from scan._codegen.program import Program
from scan._model.graph import Node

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
_MOST_ROWS_IN_FLIGHT, _FEW_ROWS = 24, 3
_SERIAL_VECTORS, _FEWEST_SERIAL_ROWS = 3, 5


def vectors_in_flight(program: Program, few_registers: bool = False, tangents: int = 1) -> dict[str, int]:
    """The number of vectors by kernel. A kernel that is not named keeps one."""
    if tangents > 1:  # these fill the waits themselves
        return {"refine": 1}
    # More lanes would push their histories out of the cache, or wait while one locates a switch.
    if program.kind.has_delays or is_taped(program) or program.switching:
        return {"measure": 1}
    if program.controlled:  # a pair's stages fill the registers, unless the rows are few
        if program.kind.has_seasons and program.rows <= _FEW_ROWS:
            return {"advance": min(_filling(program, False), 3), "measure": min(_filling(program, True), 3)}
        return {"advance": min(_filling(program, tangent=False), 2), "measure": 1}
    advance, measure = (
        _SERIAL_VECTORS if few_registers and steps_serially(program, tangent) else _filling(program, tangent)
        for tangent in (False, True)
    )
    vectors = {"advance": advance, "measure": min(measure, 3)}
    if measure > 1:
        vectors["refine"] = 2  # no more, since all lanes wait for the longest period among them
    return vectors


def steps_serially(program: Program, tangent: bool) -> bool:
    """Whether, with few registers, RK4 should take the vectors one after another. rk4.cuh says why."""
    rows = program.rows + tangent * program.active
    steps = statements(program.field.values.values(), Hoisting(program).names)
    plain = all(node.op == "div" or _COSTS.get(node.op, _SIMPLE)[1] <= _SIMPLE[1] for node in steps)
    fixed = program.kind.is_ode and not program.has_variable_steps
    return fixed and plain and _FEWEST_SERIAL_ROWS <= rows <= _MOST_ROWS_IN_FLIGHT


def _filling(program: Program, tangent: bool) -> int:
    """The number of vectors that would fill the waits of the field's longest chain."""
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
