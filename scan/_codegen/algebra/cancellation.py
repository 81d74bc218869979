"""Rewrites the forms that lose a small state to rounding, such as 1 - exp(-x) and log(1 + x)."""

from scan._model.graph import ONE, Node, apply, const, rebuilt, varies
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
        if excess := _excess_of_ratio(a, b):
            return b * excess
        if excess := _excess_of_ratio(b, a):
            return -(a * excess)
    return node


def _as_difference(node: Node) -> tuple[Node, Node] | None:
    if node.op == "sub":
        return node.args[0], node.args[1]
    for a, b in (node.args, node.args[::-1]) if node.op == "add" else ():
        if b.op == "neg" or b is const(-1):
            return a, -b
    return None


def _excess_of_ratio(a: Node, b: Node) -> Node | None:
    """a/b - 1, if `a` is `b` times a function that is 1 where its argument is zero."""
    if b is ONE and (excess := _less_one(a)):
        return excess
    if a.op == "div" and a.args[0] is b:
        return _less_one(ONE / a.args[1])
    for factor, other in (a.args, a.args[::-1]) if a.op == "mul" else ():
        if other is b and (excess := _less_one(factor)):
            return excess
    return None


def _less_one(node: Node) -> Node | None:
    """The node less 1, if it is exp(x), k/(k + x) or a power of 1 + x, as shares that escape attack are."""
    if node.op == "exp":
        return apply("expm1", node.args[0])
    if node.op == "div" and (x := _added_to(*node.args)):
        return -(x / node.args[1])
    exponent = _logarithm_of_power(node)
    return exponent and apply("expm1", exponent)


def _logarithm_of_power(node: Node, is_divisor: bool = False) -> Node | None:
    """That of (1 + x)^-p, 1/(1 + x)^p or (k/(k + x))^p, whose poles keep the base above zero.

    A power that is written as a whole number is left, and so is (1 + x)^p: their bases may be negative.
    """
    if node.op == "div" and node.args[0] is ONE:
        exponent = _logarithm_of_power(node.args[1], is_divisor=True)
        return exponent and -exponent
    if node.op != "pow" or (node.args[1].op == "const" and node.args[1].value.is_integer()):
        return None
    base, power = node.args
    if base.op == "div" and (x := _added_to(*base.args)):
        return -(power * apply("log1p", x / base.args[0]))
    x = _added_to(ONE, base) if is_divisor or power.op in ("neg", "const") else None
    return x and power * apply("log1p", x)


def _added_to(constant: Node, total: Node) -> Node | None:
    """x, if the `total` is x plus this `constant`, which no state may move."""
    if total.op != "add" or constant not in total.args or varies(constant):
        return None
    return total.args[total.args[0] is constant]
