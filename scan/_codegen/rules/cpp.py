"""Prints traced rules as kernels over the lane type, for CUDA and for a CPU's SIMD lanes."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpu_kernels.layout import Field, Sizes
from scan._codegen.printers.cpp import print_graphs, print_number
from scan._codegen.rules.signature import Assignment, Specialisation, call, record_types, with_numbers
from scan._codegen.rules.tracing import RuleGraph, Shape, TracedRows
from scan._model.graph import Node

Index = tuple[str, ...]  # C++ for the position along each dimension

_INFIX = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "equal": "==", "not_equal": "!="}
_INFIX |= {"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">="}
_RENAMED = {"logical_and": "both", "logical_or": "either", "logical_not": "!", "negative": "-"}
_RENAMED |= {"maximum": "max", "minimum": "min", "absolute": "abs", "power": "pow", "where": "select"}
_FREE = ("constant", "view", "load", "shared")  # as cheap to read again as to keep
_LONGEST_KEPT = 256  # a longer array is computed again where it is read, so that no stack overflows
_LONGEST_UNROLLED = 8
_MODEL_INPUTS = {"param": "p", "state": "x", "tangent": "v"}


class RuleKernel(NamedTuple):
    """What a launch must pass, after the count of points: each record's array, and then the numbers."""

    name: str
    rows: list[int]  # that it uses of each array
    numbers: list[str]  # their paths in the shared dataclass


def print_rules(
    specialisations: Sequence[Specialisation], shared: object, sizes: Sizes
) -> tuple[str, list[RuleKernel]]:
    """One source with a kernel for each specialisation."""
    source, kernels, bodies = _Source(), [], []
    for specialisation in specialisations:
        kernel, lines = _KernelPrinter(source, specialisation, shared, sizes).printed()
        kernels.append(kernel)
        bodies += lines
    tables = [
        f"RS_TABLE {element} {name}[] = {{{values}}};" for (element, values), name in source.tables.items()
    ]
    functions = print_graphs({name: graphs for graphs, name in source.functions.items()})
    lines = ['#include "rules.cuh"', *functions, "namespace rs {", *tables, *bodies, "}  // namespace rs"]
    return "\n".join(lines) + "\n", kernels


class _Source:
    """The tables and the model's expressions that the kernels of one source share."""

    def __init__(self) -> None:
        self.tables: dict[tuple[str, str], str] = {}
        self.functions: dict[tuple[Node, ...], str] = {}

    def table(self, element: str, values: Any) -> str:
        texts = (
            str(value) if element == "int" else f"Scalar({value!r})" for value in values.ravel().tolist()
        )
        return self.tables.setdefault((element, ",".join(texts)), f"table{len(self.tables)}")

    def function(self, graphs: tuple[Node, ...]) -> str:
        return self.functions.setdefault(graphs, f"model{len(self.functions)}")


class _KernelPrinter:
    """A value that is read once is written into the expression that reads it. Others get a local array."""

    def __init__(self, source: _Source, specialisation: Specialisation, shared: object, sizes: Sizes) -> None:
        self._source, self._specialisation, self._trace = source, specialisation, RuleGraph()
        self._names: dict[TracedRows, str] = {}
        self._lines: list[str] = []
        shared = with_numbers(shared, self._shared)
        self._assignments = [
            Assignment(argument, field, self._trace.lift(value))
            for argument, field, value in call(specialisation, shared, sizes, self._load)
        ]

    def _shared(self, path: str, boolean: bool) -> TracedRows:
        return self._trace.node("shared", (), (), boolean, path)

    def _load(self, argument: int, field: Field) -> TracedRows:
        return self._trace.node("load", (), field.shape, field.is_boolean, (argument, field))

    def printed(self) -> tuple[RuleKernel, list[str]]:
        needed, kept = self._choose_kept()
        for node in needed:
            if node in kept:
                self._names[node] = self._define(node)
        loaded = [node.data for node in needed if node.op == "load"]
        self._store(loaded)

        taken, returned = record_types(self._specialisation.function)
        rows = [0] * (len(taken) + (returned is not None))
        for argument, field, *_ in (*loaded, *self._assignments):
            rows[argument] = max(rows[argument], field.rows.stop)
        written = {assignment.argument for assignment in self._assignments}
        numbers = [node.data for node in needed if node.op == "shared"]
        parameters = ["int count"]
        parameters += [f"{'' if k in written else 'const '}Scalar* record{k}" for k in range(len(rows))]
        parameters += [f"Scalar {_parameter(path)}" for path in numbers]
        name = self._specialisation.function.__name__.strip("_")
        lines = [f"RS_KERNEL void {name}({', '.join(parameters)}) {{", "  RS_FOR_POINTS(points, count) {"]
        return RuleKernel(name, rows, numbers), [*lines, *(f"    {line}" for line in self._lines), "  }", "}"]

    def _choose_kept(self) -> tuple[list[TracedRows], set[TracedRows]]:
        """The nodes that the assignments need, in order, and those that get a local variable."""
        readers = Counter(assignment.value for assignment in self._assignments)
        repeated = {a.value for a in self._assignments if a.value.shape != a.field.shape}
        needed, kept = [], set()
        for node in reversed(self._trace.nodes.values()):
            if not readers[node]:
                continue
            needed.append(node)
            again = readers[node] > 1 or node in repeated
            worth_keeping = (again or not node.shape) and node.op not in _FREE and node.size <= _LONGEST_KEPT
            if worth_keeping or node.op in ("fold", "model"):
                kept.add(node)
            for arg in node.args:
                readers[arg] += 1
                if (again and node not in kept) or (node.op != "joined" and arg.size < node.size):
                    repeated.add(arg)
        return needed[::-1], kept

    def _store(self, loaded: list[tuple[int, Field]]) -> None:
        """A field that the kernel also reads is written last, from a copy."""
        last: list[str] = []
        for argument, field, value in self._assignments:
            index = _index(field.shape)
            text = self._read(value.as_number(), index)
            if (argument, field) in loaded:
                text = _element(self._filled("Real", field.shape, text), field.shape, index)
            row = f"{field.first_row} + {_flat(field.shape, index)}"
            store = _loops(field.shape) + f"points.store(record{argument}, {row}, {text});"
            (last if (argument, field) in loaded else self._lines).append(store)
        self._lines += last

    def _filled(self, kind: str, shape: Shape, text: str) -> str:
        """Defines a local variable whose elements are `text`, and gives its name."""
        name = f"t{len(self._lines)}"
        if not shape:
            self._lines.append(f"const {kind} {name} = {text};")
            return name
        target = _element(name, shape, _index(shape))
        self._lines.append(f"{kind} {name}[{max(np.prod(shape), 1)}]; {_loops(shape)}{target} = {text};")
        return name

    def _define(self, node: TracedRows) -> str:
        kind, index = "Mask" if node.boolean else "Real", _index(node.shape)
        if node.op == "model":
            return self._call_model(node)
        if node.op != "fold":
            return self._filled(kind, node.shape, self._compute(node, index))
        name, [rows] = f"t{len(self._lines)}", node.args
        start = {"add": "Real(Scalar(0))", "maximum": "Real(-infinity())", "minimum": "Real(infinity())"}
        start |= {"logical_or": "Mask(false)", "logical_and": "Mask(true)"}
        step = _apply(node.data, ["so_far", self._read(rows, ("k", *index))])
        body = f"{kind} so_far = {start[node.data]}; {_loop('k', len(rows))}so_far = {step};"
        declared = f"{kind} {name}[{node.size}];" if node.shape else f"{kind} {name};"
        target = _element(name, node.shape, index)
        self._lines.append(f"{declared} {_loops(node.shape)}{{ {body} {target} = so_far; }}")
        return name

    def _call_model(self, node: TracedRows) -> str:
        graphs, given = node.data
        inputs = dict.fromkeys(_MODEL_INPUTS, "nullptr")
        for name, arg in zip(given, node.args, strict=True):
            if arg.size:
                inputs[name] = self._filled("Real", arg.shape, self._read(arg, _index(arg.shape)))
        name = f"t{len(self._lines)}"
        arguments = ", ".join([*inputs.values(), name])
        self._lines.append(f"Real {name}[{node.size}]; {self._source.function(graphs)}({arguments});")
        return name

    def _read(self, node: TracedRows, index: Index) -> str:
        """C++ for one element, by NumPy's rules of broadcasting."""
        own = index[len(index) - len(node.shape) :]
        own = tuple("0" if length == 1 else i for i, length in zip(own, node.shape, strict=True))
        return (
            _element(self._names[node], node.shape, own) if node in self._names else self._compute(node, own)
        )

    def _compute(self, node: TracedRows, index: Index) -> str:
        if node.op == "view":
            [base] = node.args
            return self._read(base, _unflattened(self._position(node.data, index), base.shape))
        if node.op == "joined":
            return self._read_joined(node.args, index)
        if node.op == "rows_at":
            argument, field = node.args[0].data
            row = self._read(node.args[1], index)
            return f"row_at(points, record{argument}, {field.first_row}, {field.shape[0]}, {row})"
        if node.args:
            return _apply(node.op, [self._read(arg, index) for arg in node.args])
        text = self._read_input(node, index)
        return f"({text} != Scalar(0))" if node.boolean else text

    def _read_input(self, node: TracedRows, index: Index) -> str:
        if node.op == "shared":
            return f"Real({_parameter(node.data)})"
        if node.op == "load":
            argument, field = node.data
            return f"points.load(record{argument}, {field.first_row} + {_flat(node.shape, index)})"
        if len(np.unique(node.data)) == 1:
            return print_number(float(node.data.flat[0]))
        return f"Real({self._source.table('Scalar', node.data)}[{_flat(node.shape, index)}])"

    def _read_joined(self, parts: Sequence[TracedRows], index: Index) -> str:
        text = self._read(parts[0], index)
        if len(parts) == 1:
            return text
        rest = self._read_joined(parts[1:], (f"({index[0]} - {len(parts[0])})", *index[1:]))
        return f"({index[0]} < {len(parts[0])} ? {text} : {rest})"

    def _position(self, positions: Any, index: Index) -> str:
        """Where an element of a view lies: by a formula if that is linear, and otherwise from a table."""
        first = int(positions.flat[0])
        strides = [
            int(positions.take(min(1, length - 1), axis).flat[0]) - first
            for axis, length in enumerate(positions.shape)
        ]
        linear = first + sum(s * i for s, i in zip(strides, np.indices(positions.shape), strict=True))
        if not np.array_equal(linear, positions):
            return f"{self._source.table('int', positions)}[{_flat(positions.shape, index)}]"
        terms = (f" + {stride} * {i}" for stride, i in zip(strides, index, strict=True) if stride)
        return f"({first}{''.join(terms)})"


def _apply(op: str, args: list[str]) -> str:
    return (
        f"({f' {_INFIX[op]} '.join(args)})" if op in _INFIX else f"{_RENAMED.get(op, op)}({', '.join(args)})"
    )


def _parameter(path: str) -> str:
    return "shared_" + path.replace(".", "_")


def _index(shape: Shape) -> Index:
    return ("i", "j")[: len(shape)]


def _loop(variable: str, length: int) -> str:
    pragma = "RS_LONG_LOOP " if length > _LONGEST_UNROLLED else ""
    return f"{pragma}for (int {variable} = 0; {variable} < {length}; ++{variable}) "


def _loops(shape: Shape) -> str:
    return "".join(map(_loop, _index(shape), shape))


def _flat(shape: Shape, index: Index) -> str:
    return f"{index[0]} * {shape[1]} + {index[1]}" if len(shape) == 2 else index[0] if shape else "0"


def _unflattened(position: str, shape: Shape) -> Index:
    return (f"({position} / {shape[1]})", f"({position} % {shape[1]})") if len(shape) == 2 else (position,)


def _element(name: str, shape: Shape, index: Index) -> str:
    return f"{name}[{_flat(shape, index)}]" if shape else name
