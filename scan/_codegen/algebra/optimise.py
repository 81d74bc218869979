"""Finds cheaper forms of the same arithmetic, and the parts of it that can leave the inner loop."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from enum import IntEnum

from scan._model.graph import ONE, Node, apply, ordered, rebuilt, rewrite

_LARGEST_MULTIPLIED_POWER = 16


class Pace(IntEnum):
    """How often a value changes."""

    NEVER = 0
    PER_POINT = 1
    PER_SEASON = 2
    PER_STAGE = 3


_LEAF_PACE = {
    "const": Pace.NEVER,
    "true": Pace.NEVER,
    "false": Pace.NEVER,
    "param": Pace.PER_POINT,
    "step": Pace.PER_POINT,
    "season": Pace.PER_SEASON,
}


class Paces(dict[Node, Pace]):
    """How often each node changes, worked out on demand."""

    def __missing__(self, root: Node) -> Pace:
        shallow = all(a in self for a in root.args)
        for node in [root] if shallow else ordered([root]):
            args = () if node.op == "past" else node.args  # a past state moves, though its delay does not
            self[node] = max((self[a] for a in args), default=_LEAF_PACE.get(node.op, Pace.PER_STAGE))
        return self[root]


def hoisted(roots: Iterable[Node], pace: Pace, paces: Paces) -> list[Node]:
    """The values that change as often as `pace`, and that faster code or the caller reads."""
    roots = list(roots)
    read = [a for node in ordered(roots) if paces[node] > pace for a in node.args]
    return [node for node in dict.fromkeys([*read, *roots]) if paces[node] == pace]


def cheapened(roots: Sequence[Node], fixed: Collection[Node] = ()) -> list[Node]:
    """Multiply instead of raising to small powers or dividing twice, and gather slow factors and terms.

    The `fixed` nodes are computed anyway, so they stay as they are.
    """
    nodes = ordered(roots)
    paces = Paces()
    divisions = Counter(node.args[1] for node in nodes if node.op == "div")
    rounded = {node.args[0] for node in nodes if node.op == "floor"}  # these must stay exact
    uses = Counter([*roots, *(a for node in nodes for a in node.args)])

    def rule(node: Node, args: list[Node]) -> Node:
        if node in fixed:
            return node
        if paces[node] < Pace.PER_STAGE or node in rounded:
            return rebuilt(node, args)
        if node.op == "pow" and args[1].op == "const":
            return _power(args[0], args[1].value)
        if node.op == "div" and (paces[args[1]] < Pace.PER_STAGE or divisions[node.args[1]] > 1):
            return _product(args[0], 1 / args[1], paces)
        if node.op == "neg" and args[0].op == "mul" and paces[args[0].args[0]] < Pace.PER_STAGE:
            return _product(-ONE, args[0], paces)
        if node.op in ("add", "sub", "mul"):
            private = all(paces[a] < Pace.PER_STAGE or (uses[a] == 1 and a not in fixed) for a in node.args)
            if private and (line := _one_line(node.op, args[0], args[1], paces)):
                return line
        if node.op == "mul":
            return _product(args[0], args[1], paces)
        return rebuilt(node, args)

    return rewrite(roots, rule)


def factored(roots: Sequence[Node]) -> list[Node]:
    """(k*a)*b as k*(a*b). Outermost, a slow factor joins the next sum, and the tangent needs it only once."""
    paces = Paces()
    uses = Counter([*roots, *(a for node in ordered(roots) for a in node.args)])

    def rule(node: Node, args: list[Node]) -> Node:
        if node.op != "mul":
            return rebuilt(node, args)
        for k in (0, 1) if all(paces[a] == Pace.PER_STAGE for a in args) else ():
            inner, other = args[k], args[1 - k]
            if inner.op == "mul" and paces[inner.args[0]] < Pace.PER_STAGE and uses[node.args[k]] == 1:
                return _product(inner.args[0], inner.args[1] * other, paces)
        return _product(args[0], args[1], paces)

    return rewrite(roots, rule)


def _one_line(op: str, a: Node, b: Node, paces: Paces) -> Node | None:
    """A slow value combined with (slow + fast), as one sum: r*(1 - x) becomes the multiply-add r - r*x."""
    slow, line = (a, b) if paces[a] < paces[b] else (b, a)
    if paces[slow] == Pace.PER_STAGE or line.op not in ("add", "sub"):
        return None
    first, second = line.args
    second = -second if line.op == "sub" else second
    offset, varying = (first, second) if paces[first] < paces[second] else (second, first)
    if paces[offset] == Pace.PER_STAGE:
        return None
    if op == "mul":
        return slow * offset + _product(slow, varying, paces)
    if op == "sub" and slow is a:
        return (slow - offset) - varying
    return apply(op, offset, slow) + varying


def _product(a: Node, b: Node, paces: Paces) -> Node:
    """a*b, with a slow factor first, merged with the other's slow factor if it has one."""
    if paces[b] < paces[a]:
        a, b = b, a
    if paces[a] < Pace.PER_STAGE == paces[b]:
        if b.op == "mul" and paces[b.args[0]] < Pace.PER_STAGE:
            return (a * b.args[0]) * b.args[1]
        if b.op == "neg":
            return _product(-a, b.args[0], paces)
    elif paces[a] == Pace.PER_STAGE and "neg" in (a.op, b.op):
        # Outermost, a minus sign merges with the next sum.
        return -_product(*((a.args[0], b) if a.op == "neg" else (a, b.args[0])), paces)
    return a * b


def _power(base: Node, power: float) -> Node:
    if power == 0.5:
        return apply("sqrt", base)
    if not (power.is_integer() and abs(power) <= _LARGEST_MULTIPLIED_POWER):
        return apply("pow", base, power)
    result = ONE
    for bit in f"{int(abs(power)):b}":
        result = result * result * (base if bit == "1" else ONE)
    return result if power > 0 else 1 / result
