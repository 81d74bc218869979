"""Prints a program as the `Model` struct that the kernels are written against."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from scan._model.graph import CONDITIONS, ONE, Node, rebuilt, rewrite
from scan._program.printing import BLOCK, INDEXED, INFIX, Hoisting, cost, statements
from scan._program.program import Program, Update

_RENAMED = {"and": "both", "or": "either", "not": "!", "neg": "-"}
_LARGEST_FLOAT32 = 3.4e38
_LARGEST_INLINED_COST = 400  # beyond this, further copies of the field only slow the build
_LARGEST_ROOMY_COST = 200  # beyond this, the field needs most of a GPU thread's registers

_MOMENT = "const Real& time, const Real& midstep, const Real* past, const Real* past_v"


def print_cpp(program: Program) -> str:
    hoisting = Hoisting(program)
    kept = hoisting.names
    per_point = {node: kept[node] for node in hoisting.per_point}
    schedule = {"year": program.year}
    schedule |= {f"breaks[{k}]": time for k, time in enumerate(program.breaks)}
    schedule |= {f"delays[{k}]": delay for k, (_, delay) in enumerate(program.lags)}
    sizes = {
        "PARAMETERS": program.parameters,
        "STATES": program.rows,
        "ACTIVE": program.active,
        "OBSERVABLES": len(program.observables),
        "SIGNALS": len(program.signals),
        "EVENTS": len(program.events),
        "BREAKS": len(program.breaks),
        "REMEMBERED": len(program.remembered),
        "LAGS": len(program.lags),
        "BLOCK": BLOCK[program.kind],
    }
    members = [
        *(f"{_type(node)} {name};" for node, name in kept.items()),
        *_table("logged", program.log),
        *_table("signal", program.signals),
        *_table("remembered", program.remembered),
        *_table("lag_source", [source for source, _ in program.lags]),
        *_function("prepare(const Real* p)", _body({name: node for node, name in per_point.items()}, {})),
        *_function(
            "enter_season(const Real& season)",
            _body({kept[node]: node for node in hoisting.per_season}, per_point),
        ),
        *_function("schedule(Real& year, Real* breaks, Real* delays) const", _body(schedule, kept)),
        *_function(
            "observe(const Real* x, Real* seen) const",
            _body({f"seen[{k}]": node for k, node in enumerate(program.observables)}, kept),
        ),
        *_updates("field", f", {_MOMENT}", [program.field], kept, reciprocals=program.kind != "map"),
        *_updates("event", ", int which", program.events, kept),
        *_updates("cull", "", [program.cull], kept),
    ]
    lines = [
        '#include "lanes.cuh"',
        f"#define RS_{program.kind.upper()} 1",
        f"#define RS_SMALL_FIELD {int(cost(program) <= _LARGEST_INLINED_COST)}",
        f"#define RS_CROWDED {int(cost(program) > _LARGEST_ROOMY_COST)}",
        "namespace rs {",
        *(f"constexpr int {name} = {size};" for name, size in sizes.items()),
        *program.records.declarations(),
        "struct Model {",
        *_indented(members),
        "};",
        "}  // namespace rs",
        '#include "kernels.cuh"',
    ]
    return "\n".join(lines) + "\n"


def _indented(lines: Iterable[str]) -> list[str]:
    return [f"  {line}" for line in lines]


def _function(signature: str, body: Iterable[str]) -> list[str]:
    return [f"RS_INLINE void {signature} {{", *_indented(body), "}"]


def _table(name: str, values: Sequence[int]) -> list[str]:
    """A look-up as a function, since device code cannot index a constant array of the host."""
    cases = "".join(f"case {i}: return {int(value)}; " for i, value in enumerate(values) if value)
    return [f"static RS_INLINE int {name}(int i) {{ switch (i) {{ {cases}default: return 0; }} }}"]


def _updates(
    name: str, extra: str, updates: Sequence[Update], kept: Mapping[Node, str], reciprocals: bool = False
) -> list[str]:
    """A function that writes new values to `y`, and with TANGENT their changes to `w`."""
    lines: list[str] = []
    for which, update in enumerate(updates):
        values = {f"y[{row}]": node for row, node in update.values.items()}
        changes = {f"w[{row}]": node for row, node in update.changes.items()}
        both = _sharing_reciprocals(values | changes, kept) if reciprocals else values | changes
        body = ["if constexpr (TANGENT) {", *_indented(_body(both, kept))]
        body += ["} else {", *_indented(_body(values, kept)), "}"]
        lines += [f"if (which == {which}) {{", *_indented(body), "}"] if name == "event" else body
    signature = f"{name}(const Real* x, const Real* v, Real* y, Real* w{extra}) const"
    return ["template <bool TANGENT>", *_function(signature, lines)]


def _sharing_reciprocals(targets: Mapping[str, Node], known: Mapping[Node, str]) -> dict[str, Node]:
    """a/b as a*(1/b) where the tangent needs 1/b. Not for maps, in which a share a/b must never pass 1."""
    divisions = [node for node in statements(targets.values(), known) if node.op == "div"]
    inverted = {node.args[1] for node in divisions if node.args[0] is ONE}
    shared = {node for node in divisions if node.args[1] in inverted}

    def rule(node: Node, args: list[Node]) -> Node:
        return args[0] * (1 / args[1]) if node in shared else rebuilt(node, args)

    return dict(zip(targets, rewrite([*targets.values()], rule), strict=True))


def _type(node: Node) -> str:
    return "Mask" if node.op in CONDITIONS else "Real"


def _body(targets: Mapping[str, Node], known: Mapping[Node, str]) -> list[str]:
    steps = statements(targets.values(), known)
    uses = Counter([*targets.values(), *(a for node in steps for a in node.args)])
    # Fused here and not by the compiler, so that every build of a model rounds alike.
    fused = {}
    for node in steps:
        if node.op in ("add", "sub"):
            products = [a for a in node.args if a.op == "mul" and uses[a] == 1 and a not in known]
            if products:
                fused[node] = products[-1]
    absorbed = set(fused.values())
    names = dict(known)

    def text(node: Node) -> str:
        return names.get(node) or _leaf(node)

    lines: list[str] = []
    for node in steps:
        if node in absorbed:
            continue
        if node in fused:
            first, second = node.args
            minus = "-" if node.op == "sub" else ""
            a, b = map(text, fused[node].args)
            on_left = fused[node] is first
            value = (
                f"fma({a}, {b}, {minus}{text(second)})" if on_left else f"fma({minus}{a}, {b}, {text(first)})"
            )
        elif node.op in INFIX:
            value = f" {INFIX[node.op]} ".join(map(text, node.args))
        else:
            value = f"{_RENAMED.get(node.op, node.op)}({', '.join(map(text, node.args))})"
        names[node] = f"t{len(lines)}"
        lines.append(f"const {_type(node)} {names[node]} = {value};")
    return lines + [f"{target} = {text(node)};" for target, node in targets.items()]


def _leaf(node: Node) -> str:
    if node.op in INDEXED:
        return f"{INDEXED[node.op]}[{node.index}]"
    if node.op != "const":
        return node.op
    if math.isnan(node.value):
        return "Real(not_a_number())"
    infinite = "infinity()" if node.value > 0 else "-infinity()"
    if math.isinf(node.value):
        return f"Real({infinite})"
    if abs(node.value) > _LARGEST_FLOAT32:
        return f"Real(RS_PRECISION == 32 ? {infinite} : Scalar({node.value!r}))"
    return f"Real(Scalar({node.value!r}))"
