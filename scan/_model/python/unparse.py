"""Graphs back to expression text, which reads as the very same graphs."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import count
from typing import NamedTuple

from scan._model import graph
from scan._model.graph import Node
from scan._model.system import System

_CHOICE, _OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(10)
_INFIX = {
    "or": (" or ", _OR),
    "and": (" and ", _AND),
    "lt": (" < ", _COMPARISON),
    "le": (" <= ", _COMPARISON),
    "eq": (" == ", _COMPARISON),
    "ne": (" != ", _COMPARISON),
    "add": (" + ", _SUM),
    "sub": (" - ", _SUM),
    "mul": ("*", _PRODUCT),
    "div": ("/", _PRODUCT),
    "pow": ("^", _POWER),
}
# A part gets a name of its own when it is longer than this, if used once or if used again.
_LONGEST_ALONE, _LONGEST_SHARED = 80, 16


class _Text(NamedTuple):
    text: str
    binding: int = _ATOM

    def at_least(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def unparse(
    roots: Sequence[Node], system: System, taken: Collection[str]
) -> tuple[dict[Node, str], dict[str, str]]:
    """The text of each root, and the lets that those use, whose names avoid `taken`."""
    nodes = graph.ordered(roots)
    uses = Counter(a for node in nodes for a in node.args)
    free_names = (name for k in count(1) if (name := f"_{k}") not in taken)
    texts: dict[Node, _Text] = {}
    lets: dict[str, str] = {}
    for node in nodes:
        text = _written(node, [texts[a] for a in node.args], system)
        longest = (math.inf, _LONGEST_ALONE, _LONGEST_SHARED)[min(uses[node], 2)]
        if node.args and len(text.text) > longest:
            name = next(free_names)
            lets[name], text = text.text, _Text(name)
        texts[node] = text
    return {root: texts[root].text for root in roots}, lets


def _written(node: Node, args: Sequence[_Text], system: System) -> _Text:
    match node.op:
        case "const" if not math.isfinite(node.value):
            return _Text("0/0" if math.isnan(node.value) else f"{math.copysign(1, node.value):g}/0", _PRODUCT)
        case "const":
            return _Text(repr(node.value).removesuffix(".0"), _SIGN if node.value < 0 else _ATOM)
        case "true" | "false":
            return _Text("0 < 1" if node.op == "true" else "1 < 0", _COMPARISON)
        case "time":
            return _Text("t")
        case "param":
            return _Text(system.parameters[node.index])
        case "state":
            return _Text(system.states[node.index].name)
        case "past":
            return _Text(f"{system.states[node.index].name}(t - {args[0].at_least(_PRODUCT)})")
        case "neg":
            return _Text(f"-{args[0].at_least(_SIGN)}", _SIGN)
        case "not":
            return _Text(f"not {args[0].at_least(_NOT)}", _NOT)
        case "select":
            return _Text(f"{args[1].at_least(_OR)} if {args[0].at_least(_OR)} else {args[2].text}", _CHOICE)
        case op if op in _INFIX:
            symbol, binding = _INFIX[op]
            left = args[0].at_least(binding + (binding in (_COMPARISON, _POWER)))
            return _Text(left + symbol + args[1].at_least(binding + 1), binding)
    return _Text(f"{node.op}({', '.join(a.text for a in args)})")
