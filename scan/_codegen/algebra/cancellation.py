"""Rewrites the forms that lose a small state to rounding, such as 1 - exp(-x) and log(1 + x)."""

from scan._model.graph import ONE, Node, apply, const, rebuilt
from scan._model.system import System


def without_cancellation(system: System) -> System:
    """The same system with expm1 and log1p wherever they keep more digits of a state."""
    moving: set[Node] = set()

    def rule(node: Node, args: list[Node]) -> Node:
        if node.op not in ("state", "past") and moving.isdisjoint(node.args):
            return node
        moving.add(node)
        return _accurate(rebuilt(node, args))

    return system.rewritten(rule)


def _accurate(node: Node) -> Node:
    if node.op == "log" and node.args[0].op in ("add", "sub"):
        op, (a, b) = node.args[0].op, node.args[0].args
        if a is ONE:
            return apply("log1p", b if op == "add" else -b)
        if b is ONE and op == "add":
            return apply("log1p", a)
    if pair := _as_difference(node):
        a, b = pair
        if exponent := _exponent_of_ratio(a, b):
            return b * apply("expm1", exponent)
        if exponent := _exponent_of_ratio(b, a):
            return -(a * apply("expm1", exponent))
    return node


def _as_difference(node: Node) -> tuple[Node, Node] | None:
    if node.op == "sub":
        return node.args[0], node.args[1]
    for a, b in (node.args, node.args[::-1]) if node.op == "add" else ():
        if b.op == "neg" or b is const(-1):
            return a, -b
    return None


def _exponent_of_ratio(a: Node, b: Node) -> Node | None:
    """x, if `a` is b*exp(x)."""
    if a.op == "exp":
        return a.args[0] if b is ONE else None
    for factor, other in (a.args, a.args[::-1]) if a.op == "mul" else ():
        if factor.op == "exp" and other is b:
            return factor.args[0]
    return None
