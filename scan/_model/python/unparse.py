"""Writes graphs as the text of expressions, which are read back as the same functions."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import count
from typing import NamedTuple

from gpu_kernels.arrays import Floats
from scan._model import graph
from scan._model.expressions.syntax import AND, ATOM, CHOICE, COMPARISON, NOT, OR, POWER, PRODUCT, SIGN, SUM
from scan._model.graph import Node
from scan._model.system import System

_INFIX = {
    "or": (" or ", OR),
    "and": (" and ", AND),
    "lt": (" < ", COMPARISON),
    "le": (" <= ", COMPARISON),
    "eq": (" == ", COMPARISON),
    "ne": (" != ", COMPARISON),
    "add": (" + ", SUM),
    "sub": (" - ", SUM),
    "mul": ("*", PRODUCT),
    "div": ("/", PRODUCT),
    "pow": ("^", POWER),
}
# A part gets a name of its own when it is longer than this, if used once or if used again.
_LONGEST_ALONE, _LONGEST_SHARED = 80, 16


class _Text(NamedTuple):
    """The text of an expression, and the precedence of its outermost operation."""

    text: str
    precedence: int = ATOM

    def at_least(self, precedence: int) -> str:
        """The text, in brackets if its precedence is below this one."""
        return self.text if self.precedence >= precedence else f"({self.text})"


def unparse(
    roots: Sequence[Node], system: System, taken: Collection[str]
) -> tuple[dict[Node, str], dict[str, str | list[float]]]:
    """The text of each root, and the lets that those use, whose names avoid `taken`."""

    def named(numbers: Floats) -> str:
        key = numbers.tobytes()
        if key not in lists:
            lists[key] = next(free_names)
            lets[lists[key]] = numbers.tolist()
        return lists[key]

    nodes = graph.ordered(roots)
    uses = Counter(a for node in nodes for a in node.args)
    lists: dict[bytes, str] = {}
    free_names = (name for k in count(1) if (name := f"_{k}") not in taken)
    texts: dict[Node, _Text] = {}
    lets: dict[str, str | list[float]] = {}
    for node in nodes:
        if node.table and node.op == "interp":
            xs, ys = map(named, node.table.numbers.reshape(2, -1))
            text = _Text(f"interp({texts[node.args[0]].text}, {xs}, {ys})")
        elif node.table and node.op == "entry":
            [index] = node.args
            is_checked = index.op == "select" and index.args[1] is graph.OUTSIDE  # as it will be again
            text = _Text(f"{named(node.table.numbers)}[{texts[index.args[2] if is_checked else index].text}]")
        else:
            text = _written(node, [texts[a] for a in node.args], system)
        longest = _LONGEST_SHARED if uses[node] > 1 else _LONGEST_ALONE
        if node.args and uses[node] and len(text.text) > longest:
            name = next(free_names)
            lets[name], text = text.text, _Text(name)
        texts[node] = text
    return {root: texts[root].text for root in roots}, lets


def _written(node: Node, args: Sequence[_Text], system: System) -> _Text:
    match node.op:
        case "const" if not math.isfinite(node.value):
            return _Text("0/0" if math.isnan(node.value) else f"{math.copysign(1, node.value):g}/0", PRODUCT)
        case "const":
            return _Text(repr(node.value).removesuffix(".0"), SIGN if node.value < 0 else ATOM)
        case "true" | "false":
            return _Text("0 < 1" if node.op == "true" else "1 < 0", COMPARISON)
        case "time":
            return _Text("t")
        case "param":
            return _Text(system.parameters[node.index])
        case "state":
            return _Text(system.states[node.index].name)
        case "past":
            return _Text(f"{system.states[node.index].name}(t - {args[0].at_least(PRODUCT)})")
        case "neg":
            return _Text(f"-{args[0].at_least(SIGN)}", SIGN)
        case "not":
            return _Text(f"not {args[0].at_least(NOT)}", NOT)
        case "select":
            return _Text(f"{args[1].at_least(OR)} if {args[0].at_least(OR)} else {args[2].text}", CHOICE)
        case op if op in _INFIX:
            symbol, precedence = _INFIX[op]
            left = args[0].at_least(precedence + 1 if precedence in (COMPARISON, POWER) else precedence)
            return _Text(left + symbol + args[1].at_least(precedence + 1), precedence)
    return _Text(f"{node.op}({', '.join(a.text for a in args)})")
