"""Finds cheaper forms of the same arithmetic, and the parts of it that can leave the inner loop."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from enum import IntEnum

from scan._model.graph import ONE, Node, apply, ordered, rebuilt, rewrite

_LARGEST_MULTIPLIED_POWER = 16


class Variability(IntEnum):
    """How often a value changes."""

    NEVER = 0
    PER_POINT = 1
    PER_SEASON = 2
    PER_STAGE = 3


_LEAF_VARIABILITY = {
    "const": Variability.NEVER,
    "true": Variability.NEVER,
    "false": Variability.NEVER,
    "param": Variability.PER_POINT,
    "step": Variability.PER_POINT,
    "season": Variability.PER_SEASON,
}


class Variabilities(dict[Node, Variability]):
    """How often each node changes, worked out on demand."""

    def __missing__(self, root: Node) -> Variability:
        shallow = all(a in self for a in root.args)
        for node in [root] if shallow else ordered([root]):
            args = () if node.op == "past" else node.args  # a past state moves, though its delay does not
            self[node] = max(
                (self[a] for a in args), default=_LEAF_VARIABILITY.get(node.op, Variability.PER_STAGE)
            )
        return self[root]


def hoisted(roots: Iterable[Node], wanted: Variability, variability: Variabilities) -> list[Node]:
    """The values that change as often as `wanted`, and that faster code or the caller reads."""
    roots = list(roots)
    read = [a for node in ordered(roots) if variability[node] > wanted for a in node.args]
    return [node for node in dict.fromkeys([*read, *roots]) if variability[node] == wanted]


def cheapened(roots: Sequence[Node], fixed: Collection[Node] = ()) -> list[Node]:
    """Multiply instead of raising to small powers or dividing twice, and gather slow factors and terms.

    The `fixed` nodes are computed anyway, so they stay as they are.
    """
    nodes = ordered(roots)
    variability = Variabilities()
    divisions = Counter(node.args[1] for node in nodes if node.op == "div")
    rounded = {node.args[0] for node in nodes if node.op == "floor"}  # these must stay exact
    uses = Counter([*roots, *(a for node in nodes for a in node.args)])

    def rule(node: Node, args: list[Node]) -> Node:
        if node in fixed:
            return node
        if variability[node] < Variability.PER_STAGE or node in rounded:
            return rebuilt(node, args)
        if node.op == "pow" and args[1].op == "const":
            return _power(args[0], args[1].value)
        if node.op == "div" and (variability[args[1]] < Variability.PER_STAGE or divisions[node.args[1]] > 1):
            return _product(args[0], 1 / args[1], variability)
        if node.op == "neg" and args[0].op == "mul" and variability[args[0].args[0]] < Variability.PER_STAGE:
            return _product(-ONE, args[0], variability)
        if node.op in ("add", "sub", "mul"):
            private = all(
                variability[a] < Variability.PER_STAGE or (uses[a] == 1 and a not in fixed) for a in node.args
            )
            if private and (line := _one_line(node.op, args[0], args[1], variability)):
                return line
        if node.op == "mul":
            return _product(args[0], args[1], variability)
        return rebuilt(node, args)

    return rewrite(roots, rule)


def factored(roots: Sequence[Node]) -> list[Node]:
    """(k*a)*b as k*(a*b). Outermost, a slow factor joins the next sum, and the tangent needs it only once."""
    variability = Variabilities()
    uses = Counter([*roots, *(a for node in ordered(roots) for a in node.args)])

    def rule(node: Node, args: list[Node]) -> Node:
        if node.op != "mul":
            return rebuilt(node, args)
        for k in (0, 1) if all(variability[a] == Variability.PER_STAGE for a in args) else ():
            inner, other = args[k], args[1 - k]
            if (
                inner.op == "mul"
                and variability[inner.args[0]] < Variability.PER_STAGE
                and uses[node.args[k]] == 1
            ):
                return _product(inner.args[0], inner.args[1] * other, variability)
        return _product(args[0], args[1], variability)

    return rewrite(roots, rule)


def _one_line(op: str, a: Node, b: Node, variability: Variabilities) -> Node | None:
    """A slow value combined with (slow + fast), as one sum: r*(1 - x) becomes the multiply-add r - r*x."""
    slow, line = (a, b) if variability[a] < variability[b] else (b, a)
    if variability[slow] == Variability.PER_STAGE or line.op not in ("add", "sub"):
        return None
    first, second = line.args
    second = -second if line.op == "sub" else second
    offset, varying = (first, second) if variability[first] < variability[second] else (second, first)
    if variability[offset] == Variability.PER_STAGE:
        return None
    if op == "mul":
        return slow * offset + _product(slow, varying, variability)
    if op == "sub" and slow is a:
        return (slow - offset) - varying
    return apply(op, offset, slow) + varying


def _product(a: Node, b: Node, variability: Variabilities) -> Node:
    """a*b, with a slow factor first, merged with the other's slow factor if it has one."""
    if variability[b] < variability[a]:
        a, b = b, a
    if variability[a] < Variability.PER_STAGE == variability[b]:
        if b.op == "mul" and variability[b.args[0]] < Variability.PER_STAGE:
            return (a * b.args[0]) * b.args[1]
        if b.op == "neg":
            return _product(-a, b.args[0], variability)
    elif variability[a] == Variability.PER_STAGE and "neg" in (a.op, b.op):
        # Outermost, a minus sign merges with the next sum.
        return -_product(*((a.args[0], b) if a.op == "neg" else (a, b.args[0])), variability)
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
