"""Expression graphs: the form that every model takes once it is read.

Nodes are interned, so equal subexpressions are one object and `is` compares them. Leaves refer to
parameters and states by position: no name that a user chose is ever part of a graph.
"""

from __future__ import annotations

import hashlib
import math
import threading
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fallback_cpu.operations import OPERATIONS
from gpu_kernels.arrays import Floats

# These give truth values, which only CONDITIONS and the first argument of "select" accept.
COMPARISONS = frozenset({"lt", "le", "eq", "ne"})
CONDITIONS = COMPARISONS | {"and", "or", "not", "true", "false"}


@dataclass(frozen=True)
class Table:
    """Numbers that a node looks up. Their `name` in printed code is made from the numbers alone."""

    name: str
    numbers: Floats = field(compare=False)

    @classmethod
    def of(cls, numbers: ArrayLike) -> Table:
        array = np.array(numbers, np.float64).ravel()
        return cls(f"table_{hashlib.sha256(array.tobytes()).hexdigest()[:24]}", array)


class Node:
    """One operation on its `args`, or a leaf. Build nodes with this module's functions or with + - * /."""

    __slots__ = ("__weakref__", "args", "op", "table", "value")
    op: str
    args: tuple[Node, ...]
    value: float  # a constant's value, or a leaf's position
    table: Table | None  # that an "entry", a "rank" or an "interp" reads

    @property
    def index(self) -> int:
        """The position of the parameter or state that a leaf or a "past" node reads."""
        return int(self.value)

    def __add__(self, other: Node | float) -> Node:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Node:
        return apply("add", other, self)

    def __sub__(self, other: Node | float) -> Node:
        return apply("sub", self, other)

    def __rsub__(self, other: float) -> Node:
        return apply("sub", other, self)

    def __mul__(self, other: Node | float) -> Node:
        return apply("mul", self, other)

    def __rmul__(self, other: float) -> Node:
        return apply("mul", other, self)

    def __truediv__(self, other: Node | float) -> Node:
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> Node:
        return apply("div", other, self)

    def __neg__(self) -> Node:
        return apply("neg", self)


_interned: weakref.WeakValueDictionary[tuple[Any, ...], Node] = weakref.WeakValueDictionary()
_interning = threading.Lock()


def _intern(op: str, args: tuple[Node, ...] = (), value: float = 0.0, table: Table | None = None) -> Node:
    key = (op, value.hex(), table, *map(id, args))
    with _interning:
        node = _interned.get(key)
        if node is None:
            node = _interned[key] = Node()
            node.op, node.args, node.value, node.table = op, args, value, table
    return node


def const(value: float) -> Node:
    """The node of a constant."""
    return _intern("const", value=float(value) + 0.0)  # adding zero drops the sign of -0.0


def leaf(op: str, index: int = 0) -> Node:
    """The node of an input: "param", "state" or "time", or one that the code generator introduces."""
    return _intern(op, value=float(index))


def past(state: int, delay: Node) -> Node:
    """The node of a state's value `delay` ago."""
    return _intern("past", (delay,), float(state))


ZERO, ONE, TIME = const(0), const(1), leaf("time")
TRUE, FALSE = leaf("true"), leaf("false")
# The index where it has left its list. It is a NaN that the code generator can tell from any other.
OUTSIDE = _intern("const", value=math.nan, table=Table.of([]))
_ARGUMENTS = attrgetter("args")


def look_up(op: str, table: Table, argument: Node) -> Node:
    """The node of one of the `OPERATIONS` that read a table."""
    if _is_literal(argument):
        return const(float(OPERATIONS[op](table.numbers, _literal(argument))))
    return _intern(op, (argument,), table=table)


def tables_in(roots: Iterable[Node]) -> list[Table]:
    """The tables that the roots read, each once."""
    return [*dict.fromkeys(node.table for node in ordered(roots) if node.table and node.args)]


def operate(node: Node, *values: Any) -> Any:
    """The node's operation on NumPy values for its arguments."""
    return OPERATIONS[node.op](*([node.table.numbers] if node.table else []), *values)


def apply(op: str, *operands: Node | float) -> Node:
    """The node of one of the `OPERATIONS`, with constants folded and the likes of x + 0 simplified."""
    args = tuple(a if isinstance(a, Node) else const(a) for a in operands)
    if all(map(_is_literal, args)):
        with np.errstate(all="ignore"):
            value = OPERATIONS[op](*map(_literal, args))
        return (TRUE if value else FALSE) if op in CONDITIONS else const(value)
    return _shortcut(op, args) or _intern(op, args)


def _is_literal(node: Node) -> bool:
    return node.op in ("const", "true", "false") and node is not OUTSIDE


def _literal(node: Node) -> Any:
    return np.float64(node.value) if node.op == "const" else np.bool_(node is TRUE)


def _shortcut(op: str, args: tuple[Node, ...]) -> Node | None:
    """A simpler node that an algebraic identity gives for the operation, if there is one."""
    a, b = args[0], args[-1]
    match op:
        case "add" | "sub" if b is ZERO:
            return a
        case "add" if a is ZERO:
            return b
        case "sub" if a is ZERO:
            return -b
        case "add" if b.op == "neg":
            return a - b.args[0]
        case "sub" if b.op == "neg":
            return a + b.args[0]
        case "mul" | "div" | "pow" if b is ONE:
            return a
        case "mul" if a is ONE:
            return b
        case "mul" if a is ZERO or b is ZERO:
            return ZERO
        case "fma" if ZERO in args[:2]:
            return b
        case "fma" if b is ZERO:
            return a * args[1]
        case "div" if a is ZERO:
            return ZERO
        case "pow" if b is ZERO:
            return ONE
        case "neg" if a.op == "neg":
            return a.args[0]
        case "select" if a is TRUE or args[1] is b:
            return args[1]
        case "select" if a is FALSE:
            return b
        case "and" | "or":
            neutral, decisive = (TRUE, FALSE) if op == "and" else (FALSE, TRUE)
            if a is neutral or b is decisive:
                return b
            if b is neutral or a is decisive:
                return a
    return None


def ordered(roots: Iterable[Node], parts: Callable[[Node], Sequence[Node]] = _ARGUMENTS) -> list[Node]:
    """Every node that the roots depend on, once, in topological order: arguments come first."""
    done: dict[Node, None] = {}
    stack = list(roots)[::-1]
    while stack:
        missing = [a for a in parts(stack[-1]) if a not in done]
        if missing:
            stack.extend(reversed(missing))
        else:
            done[stack.pop()] = None
    return list(done)


def leaves(roots: Iterable[Node], *ops: str) -> set[int]:
    """The positions of the leaves of the given kinds that the roots read."""
    return {node.index for node in ordered(roots) if node.op in ops}


def varies(node: Node) -> bool:
    """Whether a node depends on more than parameters: on a state, present or past, or on the time."""
    return any(part.op in ("state", "past", "lagged", "time", "season") for part in ordered([node]))


def divisor_of(node: Node) -> Node | None:
    """The b of a node that is the remainder a - b*floor(a/b), and otherwise None."""
    if node.op != "sub":
        return None
    dividend, multiple = node.args
    factors = multiple.args if multiple.op == "mul" else (ONE, multiple)
    for divisor, whole in (factors, factors[::-1]):
        if whole.op == "floor" and whole.args[0] is dividend / divisor:
            return divisor
    return None


def rebuilt(node: Node, args: Sequence[Node]) -> Node:
    """The node's operation applied to other arguments. A leaf is returned as it is."""
    if not args:
        return node
    if node.table:
        return look_up(node.op, node.table, args[0])
    return past(node.index, args[0]) if node.op == "past" else apply(node.op, *args)


def rewrite(roots: Sequence[Node], rule: Callable[[Node, list[Node]], Node]) -> list[Node]:
    """Replace each node, from the leaves up, by `rule(node, its replaced arguments)`."""
    new: dict[Node, Node] = {}
    for node in ordered(roots):
        new[node] = rule(node, [new[a] for a in node.args])
    return [new[root] for root in roots]


def substitute(roots: Sequence[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    """The roots, with each node that is a key of `replacements` replaced by its value."""
    return rewrite(roots, lambda node, args: replacements.get(node) or rebuilt(node, args))


def evaluate(roots: Sequence[Node], inputs: Mapping[str, Any]) -> list[Any]:
    """The roots' values in NumPy, given a leaf's as `inputs[op][position]`. A constant's is a scalar."""
    values: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node, finished in _plan(tuple(roots)):
            if node.op == "const":
                values[node] = node.value
            elif node.op in ("true", "false"):
                values[node] = node is TRUE
            elif not node.args:
                values[node] = inputs[node.op][node.index]
            else:
                values[node] = operate(node, *[values[a] for a in node.args])
                for a in finished:
                    del values[a]
    return [values[root] for root in roots]


@lru_cache(maxsize=32)
def _plan(roots: tuple[Node, ...]) -> list[tuple[Node, list[Node]]]:
    """Each node in order, with the arguments that can be freed once it is computed."""
    nodes, kept = ordered(roots), set(roots)
    last_reader = {a: node for node in nodes for a in node.args}
    return [(node, [a for a in set(node.args) - kept if last_reader[a] is node]) for node in nodes]
