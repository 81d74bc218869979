"""Prints a program as the `Model` struct that the kernels are written against."""

import math
from collections.abc import Iterable, Mapping, Sequence

from gpu_kernels import methods, records
from scan._codegen.printers.field_variants import FieldVariant, find_variants
from scan._codegen.printers.fusing import (
    Targets,
    fused,
    rate_factors,
    sharing_exponentials,
    sharing_reciprocals,
)
from scan._codegen.printers.statements import (
    INDEXED,
    INFIX,
    Hoisting,
    cost,
    is_taped,
    needs_tape,
    statements,
    work,
)
from scan._codegen.printers.tapes import Tapes
from scan._codegen.printers.vectors import steps_serially
from scan._codegen.program import Program
from scan._codegen.transforms.break_points import Repeats
from scan._codegen.transforms.sliding import Switching
from scan._codegen.transforms.tracking import Tracking
from scan._codegen.transforms.updates import Update
from scan._codegen.transforms.yearly_extremes import YearlyExtremes
from scan._model.graph import CONDITIONS, FALSE, TRUE, Node, apply, leaf, substitute, tables_in

_RENAMED = {"and": "both", "or": "either", "not": "!", "neg": "-"}
_TRUTHS = {TRUE: "Scalar(1)", FALSE: "Scalar(0)"}
_LARGEST_FLOAT32 = 3.4e38
_LARGEST_INLINED_COST = 400  # beyond this, further copies of the field only slow the build
_LARGEST_LIGHT_COST = 200  # beyond this, the field needs most of a GPU thread's registers

_MOMENT = "const Real& time, const Real* past, const Real* past_v"


class Names(dict[Node, str]):
    """The C++ name of each hoisted value. With `tapes`, functions are printed as tables."""

    def __init__(self, names: Mapping[Node, str], tapes: Tapes | None) -> None:
        super().__init__(names)
        self.tapes = tapes


def print_cpp(program: Program, tangents: int = 1) -> str:
    """The C++ source of a model's kernels: its flags, its sizes, its `Model`, and the headers to include."""
    hoisting = Hoisting(program)
    hoisting.add_opposites()
    tapes = Tapes() if is_taped(program) else None
    in_array = {node: f"k[{i}]" for i, node in enumerate(hoisting.names)}
    kept = Names(in_array if tapes else hoisting.names, tapes)
    per_point = Names({node: kept[node] for node in hoisting.per_point}, tapes)
    schedule = {"year": program.year}
    schedule |= {f"breaks[{k}]": time for k, time in enumerate(program.breaks)}
    schedule |= {f"delays[{k}]": delay for k, delay in enumerate(program.scheduled_delays)}
    switching, tracking, kind = program.switching, program.tracking, program.kind
    moment = f", {_MOMENT}" if tracking else ""
    small = cost(program) <= _LARGEST_INLINED_COST and not switching
    light = cost(program) <= _LARGEST_LIGHT_COST and not switching
    factor_out = light and program.kind.is_ode
    variants = find_variants(program, hoisting) if light else []
    sizes = {
        "PARAMETERS": program.parameters,
        "STATES": program.rows,
        "ACTIVE": program.active,
        "OBSERVABLES": len(program.observables),
        "SIGNALS": len(program.signals),
        "PHASES": program.phases,
        "EVENTS": len(program.events),
        "BREAKS": len(program.breaks),
        "REMEMBERED": len(program.remembered),
        "LAGS": len(program.lags),
        "RAMPED": int(program.ramped),
        "BLOCK": program.kind.block_ticks,
        "SERIAL_WITH_TANGENT": f"RS_FEW_REGISTERS && {int(steps_serially(program, tangent=True))}",
        "SERIAL_WITHOUT_TANGENT": f"RS_FEW_REGISTERS && {int(steps_serially(program, tangent=False))}",
        "VARIANTS": len(variants),
        "HAS_CORRECTION": int(bool(program.correction.values)),
        "ANGLES": len(program.angle_periods),
    }
    members = [
        *_members(kept),
        *_table("logged", program.log),
        *_table("angular", program.angular),
        *_table("signal", program.signals),
        *_table("remembered", program.remembered),
        *_table("lag_source", [source for source, _ in program.lags]),
        *_function(
            "prepare(const Real* p, const Real& step)",
            _body({name: node for node, name in per_point.items()}, Names({}, tapes)),
        ),
        *_function(
            "enter_season(const Real& season)",
            _body({kept[node]: node for node in hoisting.per_season}, per_point),
        ),
        *_function("schedule(Real& year, Real* breaks, Real* delays) const", _body(schedule, kept)),
        *(_next_break(program.repeats, kept) if program.repeats else ()),
        *_function(
            "observe(const Real* x, Real* observed) const",
            _body({f"observed[{k}]": node for k, node in enumerate(program.observed)}, kept),
        ),
        *_field(program, variants, kept, factor_out),
        *_variant_tests(program, variants, kept),
        *_updates("event", f"{moment}, int which", program.events, kept),
        *_updates("correct", "", [program.correction], kept),
        *_function(
            "wrap_angles(const Real* x, Real* y) const", _body(_targets(program.angle_wrapping, False), kept)
        ),
        *(_switches(switching, kept) if switching else ()),
        *(_tracking(tracking, kept) if tracking else ()),
        *(_extremes(program.extremes, moment or ", const Real& time", kept) if program.extremes else ()),
    ]
    lines = [
        '#include "lanes.cuh"',
        *(['#include "tape.cuh"'] if tapes else ()),
        *_data_tables(program.roots),
        f"#define RS_MAP {int(not kind.has_rates)}",
        f"#define RS_SEASONAL {int(kind.has_seasons)}",
        f"#define RS_FLOW {int(kind.is_flow)}",
        f"#define RS_DELAY {int(kind.has_delays)}",
        f"#define RS_TRACKING {int(tracking is not None)}",
        f"#define RS_VARIABLE_STEPS {int(program.has_variable_steps)}",
        f"#define RS_EVENT_LOCATION {int(switching is not None)}",
        f"#define RS_YEARLY_EXTREMES {int(program.extremes is not None)}",
        f"#define RS_REPEATING_BREAKS {int(program.repeats is not None)}",
        f"#define RS_TANGENTS {tangents}",
        f"#define RS_SMALL_FIELD {int(small)}",
        f"#define RS_REGISTER_PRESSURE {int(not light)}",
        f"#define RS_RATE_FACTORS {int(factor_out)}",
        "namespace rs {",
        *(f"constexpr int {name} = {size};" for name, size in sizes.items()),
        *records.declarations(program.sizes),
        *(methods.declarations(program.controlled) if program.has_variable_steps or tracking else ()),
        *(methods.constants(*map(methods.peak_search, (64, 32))) if program.extremes else ()),
        *(tapes.tables if tapes else ()),
        "struct Model {",
        *_indented(members),
        "};",
        "}  // namespace rs",
        '#include "kernels.cuh"',
    ]
    return "\n".join(lines) + "\n"


def print_graphs(functions: Mapping[str, Sequence[Node]]) -> list[str]:
    """C++ functions of the given names, which write their graphs' values to `y`. Nothing is fused."""
    tapes, lines = Tapes(), []
    for name, graphs in functions.items():
        known = Names({}, tapes if needs_tape(work(graphs, ()), len(graphs)) else None)
        body = _statements({f"y[{row}]": graph for row, graph in enumerate(graphs)}, known)
        inputs = "const Real* p, const Real* x, const Real* v, const Real& step"
        lines += _function(f"{name}({inputs}, Real* y)", body)
    includes = ['#include "tape.cuh"'] if tapes.tables else []
    includes += _data_tables(graph for graphs in functions.values() for graph in graphs)
    return [*includes, "namespace rs {", *tapes.tables, *lines, "}"]


def print_number(value: float) -> str:
    """C++ for a constant as a Real, in either precision."""
    if math.isnan(value):
        return "Real(not_a_number())"
    infinite = "infinity()" if value > 0 else "-infinity()"
    if math.isinf(value):
        return f"Real({infinite})"
    if abs(value) > _LARGEST_FLOAT32:
        return f"Real(RS_PRECISION == 32 ? {infinite} : Scalar({value!r}))"
    return f"Real(Scalar({value!r}))"


def _data_tables(roots: Iterable[Node]) -> list[str]:
    """Declares the tables of numbers that the roots read."""

    def number(value: float) -> str:
        # A bare number builds fastest, but one beyond the range of float32 needs its conversion spelt out.
        return repr(value) if abs(value) < _LARGEST_FLOAT32 else f"Scalar({value!r})"

    lines = [
        f"RS_TABLE Scalar {table.name}[] = {{{','.join(map(number, table.numbers.tolist()))}}};"
        for table in tables_in(roots)
    ]
    return ['#include "tables.cuh"', "namespace rs {", *lines, "}"] if lines else []


def _members(kept: Names) -> list[str]:
    if kept.tapes:
        return [
            f"Real k[{len(kept) + 1}];",
            "RS_INLINE const Model& in(const OneVector&) const { return *this; }",
        ]
    return [
        *(f"{_type(node)} {name};" for node, name in kept.items()),
        "RS_INLINE Model in(const OneVector& vector) const {",
        f"  return {{{', '.join(f'vector.of({name})' for name in kept.values())}}};",
        "}",
    ]


def _indented(lines: Iterable[str]) -> list[str]:
    return [f"  {line}" for line in lines]


def _function(signature: str, body: Iterable[str]) -> list[str]:
    lines = _indented(body)
    taped = any(line.lstrip().startswith("RS_PLAY") for line in lines)
    return [f"{'RS_OUTLINE' if taped else 'RS_INLINE'} void {signature} {{", *lines, "}"]


def _table(name: str, values: Sequence[int]) -> list[str]:
    """A look-up as a function, since device code cannot index a constant array of the host."""
    cases = "".join(f"case {i}: return {int(value)}; " for i, value in enumerate(values) if value)
    return [f"static RS_INLINE int {name}(int i) {{ switch (i) {{ {cases}default: return 0; }} }}"]


def _targets(update: Update, tangent: bool) -> dict[str, Node]:
    changes = {f"w[{row}]": node for row, node in update.changes.items()} if tangent else {}
    return {f"y[{row}]": node for row, node in update.values.items()} | changes


def _either(with_tangent: Iterable[str], without: Iterable[str]) -> list[str]:
    return ["if constexpr (TANGENT) {", *_indented(with_tangent), "} else {", *_indented(without), "}"]


def _updates(name: str, extra: str, updates: Sequence[Update], kept: Names) -> list[str]:
    """A function that writes new values to `y`, and with TANGENT their changes to `w`."""
    lines: list[str] = []
    for which, update in enumerate(updates):
        body = _either(*(_body(_targets(update, tangent), kept) for tangent in (True, False)))
        lines += [f"if (which == {which}) {{", *_indented(body), "}"] if "which" in extra else body
    signature = f"{name}(const Real* x, const Real* v, Real* y, Real* w{extra}) const"
    return ["template <bool TANGENT>", *_function(signature, lines)]


def _next_break(repeats: Repeats, kept: Names) -> list[str]:
    return _function("next_break(Real* y) const", _body({"y[0]": repeats.following}, kept))


def _switches(switching: Switching, kept: Names) -> list[str]:
    count, timed = len(switching.counts), ", const Real& time"
    return [
        f"static constexpr int SWITCHES = {count}, TRIGGERS = {len(switching.triggers)};",
        "mutable Real level[SWITCHES + 1];",
        *_table("is_floor", switching.counts),
        *(
            line
            for name, update in switching.functions.items()
            for line in _updates(name, timed, [update], kept)
        ),
        *_updates("trigger", f"{timed}, int which", switching.triggers, kept),
    ]


def _tracking(tracking: Tracking, kept: Names) -> list[str]:
    switches, triggers = len(tracking.switching_functions.values), len(tracking.triggers)
    lines = [f"static constexpr int SWITCHES = {switches}, TRIGGERS = {triggers};"]
    for name, updates in tracking.functions.items():
        lines += _updates(name, f", {_MOMENT}, int which", updates, kept)
    return lines


def _extremes(extremes: YearlyExtremes, moment: str, kept: Names) -> list[str]:
    return [
        f"static constexpr int YEARLY_EXTREMES = {len(extremes.rows)};",
        *_table("extreme_row", [row for row, _ in extremes.rows]),
        *_table("is_lowest", [lowest for _, lowest in extremes.rows]),
        *_updates("extreme_quantities", moment, [extremes.quantities], kept),
    ]


def _field(program: Program, variants: Sequence[FieldVariant], kept: Names, factor_out: bool) -> list[str]:
    """Prints `field`. A rate may lack a constant factor, which `with_factor` gives to the step instead."""
    both = sharing_exponentials(_targets(program.field, tangent=True), kept)
    factors = rate_factors(both, kept) if factor_out else {}
    both = {target: node.args[1] if target in factors else node for target, node in both.items()}
    forms = [both, {target: both[target] for target in _targets(program.field, tangent=False)}]
    if program.kind.has_rates:
        logs = [leaf("state", row) for row, logged in enumerate(program.log) if logged]
        rough = {apply("exp", state): apply("rough_exp", state) for state in logs}
        forms = [_substituted(form, rough) for form in (sharing_reciprocals(both, kept), forms[1])]
    forms = [fused(form, kept) for form in forms]
    lines: list[str] = []
    for number, values in enumerate([{}, *(variant.values for variant in variants)]):
        intact = {node: node for node in kept} | values
        body = _either(*(_statements(_substituted(form, intact), kept) for form in forms))
        lines += [f"if constexpr (VARIANT == {number}) {{", *_indented(body), "}"] if variants else body
    rows = {f"y[{row}]": row for row in range(program.rows)}
    rows |= {f"w[{row}]": program.rows + row for row in range(program.active)}
    cases = "".join(f"case {rows[t]}: return h * {kept.get(k) or _leaf(k)}; " for t, k in factors.items())
    return [
        *_table("has_factor", [target in factors for target in rows]),
        "template <bool TANGENT, int VARIANT = 0>",
        *_function(f"field(const Real* x, const Real* v, Real* y, Real* w, {_MOMENT}) const", lines),
        "RS_INLINE Real with_factor(int row, const Real& h) const {",
        f"  switch (row) {{ {cases}default: return h; }}",
        "}",
    ]


def _variant_tests(program: Program, variants: Sequence[FieldVariant], kept: Names) -> list[str]:
    """Prints `variant_applies`, which says whether a variant holds in all lanes. They count from 1."""

    def test(node: Node, value: Node) -> str:
        text = kept.get(node) or _leaf(node)
        found = {TRUE: f"all({text})", FALSE: f"!any({text})"}.get(value, f"all({text} == Scalar(0))")
        return f"(!TANGENT || {found})" if node.op == "tangent" else found

    idle = [
        row in variant.idle
        for variant in (FieldVariant({}, frozenset()), *variants)
        for row in range(program.rows)
    ]
    tests = [" && ".join(test(*pair) for pair in variant.values.items()) for variant in variants]
    return [
        *_table("idle", idle),
        "template <bool TANGENT, int VARIANT>",
        "RS_INLINE bool variant_applies(const Real* x, const Real* v) const {",
        *(f"  if (VARIANT == {number}) return {text};" for number, text in enumerate(tests, 1)),
        "  return true;",
        "}",
    ]


def _substituted(targets: Targets, replacements: Mapping[Node, Node]) -> dict[str, Node]:
    return dict(zip(targets, substitute([*targets.values()], replacements), strict=True))


def _type(node: Node) -> str:
    return "Mask" if node.op in CONDITIONS else "Real"


def _body(targets: Targets, known: Names) -> list[str]:
    return _statements(fused(targets, known), known)


def _statements(targets: Targets, known: Names) -> list[str]:
    names = dict(known)

    def text(node: Node) -> str:
        return names.get(node) or _leaf(node)

    if known.tapes and targets:
        return known.tapes.body(targets, known, lambda n: _TRUTHS.get(n) or text(n), _taped_form)
    lines: list[str] = []
    for node in statements(targets.values(), known):
        value = _form(node, [*map(text, node.args)])
        names[node] = f"t{len(lines)}"
        lines.append(f"const {_type(node)} {names[node]} = {value};")
    return lines + [f"{target} = {text(node)};" for target, node in targets.items()]


def _form(node: Node, args: list[str]) -> str:
    if node.op in INFIX:
        return f" {INFIX[node.op]} ".join(args)
    if node.table:
        args = [node.table.name, str(len(node.table.numbers)), *args]
    return f"{_RENAMED.get(node.op, node.op)}({', '.join(args)})"


def _taped_form(node: Node, args: list[str]) -> str:
    tested = [
        f"({a} != Scalar(0))" if n.op in CONDITIONS else a for n, a in zip(node.args, args, strict=True)
    ]
    value = _form(node, tested)
    return f"select({value}, Real(Scalar(1)), Real(Scalar(0)))" if node.op in CONDITIONS else value


def _leaf(node: Node) -> str:
    if node.op in INDEXED:
        return f"{INDEXED[node.op]}[{node.index}]"
    return print_number(node.value) if node.op == "const" else node.op
