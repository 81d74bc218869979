"""Reads a graph as a sum of constant multiples."""

from scan._model.graph import ONE, ZERO, Node

_MOST_PARTS = 10_000  # sums that share their terms could otherwise unfold without end


def summands(root: Node) -> dict[Node, float]:
    """Each term with its multiple. The constant term is that of `ONE`."""
    found: dict[Node, float] = {}
    left, budget = [(root, 1.0)], _MOST_PARTS
    while left:
        node, multiple = left.pop()
        budget -= 1
        parts = _parts(node) if budget > 0 else None
        if parts is None:
            found[node] = found.get(node, 0) + multiple
        else:
            left += [(part, multiple * factor) for part, factor in reversed(parts)]
    return {term: multiple for term, multiple in found.items() if multiple and term is not ZERO}


def _parts(node: Node) -> list[tuple[Node, float]] | None:
    if node.op == "const":
        return None if node is ONE else [(ONE, node.value)]
    if node.op == "neg":
        return [(node.args[0], -1)]
    if node.op in ("add", "sub"):
        return [(node.args[0], 1), (node.args[1], 1 if node.op == "add" else -1)]
    for factor, other in (node.args, node.args[::-1]) if node.op == "mul" else ():
        if factor.op == "const":
            return [(other, factor.value)]
    return None
