"""Prints a program as the `Model` class that the NumPy kernels are written against."""

from collections.abc import Mapping

from scan._codegen.printers.statements import INDEXED, INFIX, Hoisting, statements
from scan._codegen.program import Program
from scan._codegen.transforms.updates import Update
from scan._model.graph import Node, ordered, tables_in

_IN_PLACE = ("add", "sub", "mul", "div")  # on a temporary that nothing reads later
_MOMENT = ", time, past, past_v"


def print_python(program: Program, tangents: int = 1) -> str:
    """Source that expects `Scalar`, a NumPy type, NumPy's `array`, `Sizes`, and `op_NAME` for each operation.

    fallback_cpu/numpy_backend/model.py describes the class.
    """
    hoisting = Hoisting(program)
    constants = {node: f"c{i}" for i, node in enumerate(n for n in ordered(program.roots) if n.op == "const")}
    kept = {node: f"self.{name}" for node, name in hoisting.names.items()}
    per_point = {node: kept[node] for node in hoisting.per_point}
    known = constants | kept
    facts = {
        "sizes": program.sizes,
        "tangents": tangents,
        "has_seasons": program.kind.has_seasons,
        "has_repeating_breaks": program.repeats is not None,
        "controlled": program.controlled,
        "has_correction": bool(program.correction.values),
        "is_floor": program.switching.counts if program.switching else (),
        "switches": len(program.tracking.switching_functions.values) if program.tracking else 0,
        "extremes": program.extremes.rows if program.extremes else (),
        "angles": len(program.angle_periods),
        "events": len(program.events),
        "block": program.kind.block_ticks,
        "logged": program.log,
        "angular": program.angular,
        "signals": program.signals,
        "remembered": program.remembered,
        "ramped": program.ramped,
        "lag_sources": tuple(source for source, _ in program.lags),
    }
    times = [program.year, *program.breaks, *program.scheduled_delays]
    lines = [f"{name} = Scalar(float('{node.value!r}'))" for node, name in constants.items()]
    lines += [f"{t.name} = array({t.numbers.tolist()}, Scalar)" for t in tables_in(program.roots)]
    lines += ["class Model:", *(f"    {name} = {value!r}" for name, value in facts.items())]
    lines += _method("__init__(self, p, step)", {name: node for node, name in per_point.items()}, constants)
    per_season = {kept[node]: node for node in hoisting.per_season}
    lines += _method("enter_season(self, season)", per_season, constants | per_point)
    lines += _method("schedule(self, times)", {f"times[{k}]": node for k, node in enumerate(times)}, known)
    if program.repeats:
        lines += _method("next_break(self, y)", {"y[0]": program.repeats.following}, known)
    observed = {f"observed[{k}]": node for k, node in enumerate(program.observed)}
    lines += _method("observe(self, x, observed)", observed, known)
    lines += _update("field", _MOMENT, program.field, known)
    for which, event in enumerate(program.events):
        lines += _update(f"event_{which}", _MOMENT if program.tracking else "", event, known)
    lines += _update("correct", "", program.correction, known)
    lines += _method(
        "wrap_angles(self, x, y)", {f"y[{k}]": n for k, n in program.angle_wrapping.values.items()}, known
    )
    if program.extremes:
        moment = _MOMENT if program.tracking else ", time"
        lines += _update("extreme_quantities", moment, program.extremes.quantities, known)
    for name, updates in program.tracking.functions.items() if program.tracking else ():
        for which, update in enumerate(updates):
            lines += _update(f"{name}_{which}", _MOMENT, update, known)
    if switching := program.switching:
        triggers = {f"trigger_{which}": trigger for which, trigger in enumerate(switching.triggers)}
        for name, update in (switching.functions | triggers).items():
            lines += _update(name, ", time", update, known)
    return "\n".join(lines) + "\n"


def _update(name: str, extra: str, update: Update, known: Mapping[Node, str]) -> list[str]:
    values = {f"y[{row}]": node for row, node in update.values.items()}
    changes = {f"w[{row}]": node for row, node in update.changes.items()}
    arguments = f"(self, x, v, y, w{extra})"
    plain = _method(name + arguments, values, known)
    return plain + _method(f"{name}_tangent{arguments}", values | changes, known)


def _method(signature: str, targets: Mapping[str, Node], known: Mapping[Node, str]) -> list[str]:
    steps = statements(targets.values(), known)
    last_reader = {a: node for node in steps for a in node.args}
    results = set(targets.values())
    names = dict(known)
    lines = []

    def text(node: Node) -> str:
        if node not in names and node.op in INDEXED:  # indexing costs as much as a small operation
            names[node] = f"{INDEXED[node.op]}{node.index}"
            array = "self.level" if node.op == "level" else INDEXED[node.op]
            lines.append(f"{names[node]} = {array}[{node.index}]")
        return names.get(node, node.op)

    spare: list[str] = []  # reusing a name frees its array while that is still in the cache
    for position, node in enumerate(steps):
        args = [*([node.table.name] if node.table else []), *map(text, node.args)]
        value = f" {INFIX[node.op]} ".join(args) if node.op in INFIX else f"op_{node.op}({', '.join(args)})"
        done = [a for a in dict.fromkeys(node.args) if last_reader[a] is node and a.args]
        done = [a for a in done if a not in known and a not in results]
        spare += [names[a] for a in done]
        if node.op in ("add", "mul") and node.args[-1] in done:
            args.reverse()
        if node.op in _IN_PLACE and args[0] in spare:
            spare.remove(args[0])
            names[node] = args[0]
            lines.append(f"{args[0]} {INFIX[node.op]}= {args[1]}")
        else:
            names[node] = spare.pop() if spare else f"t{position}"
            lines.append(f"{names[node]} = {value}")
    assignments = [f"{target} = {text(node)}" for target, node in targets.items()]
    return [f"    def {signature}:", *(f"        {line}" for line in [*lines, *assignments] or ["pass"])]
