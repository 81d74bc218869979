"""Forward-mode differentiation of expression graphs."""

import math
from collections.abc import Callable, Sequence

from scan._codegen.algebra.optimise import cheapened
from scan._model.expressions.interpolation import LinearPieces
from scan._model.graph import CONDITIONS, ONE, ZERO, Node, apply, leaf, ordered

_FEW_STATES = 16  # these are taken one by one, which also keeps a NaN within its own branch


def tangents(roots: Sequence[Node], seed: Callable[[Node], Node]) -> list[Node]:
    """The roots' directional derivatives, where `seed(leaf)` is that of each leaf."""
    change: dict[Node, Node] = {}
    for node in ordered(roots):
        if not node.args:
            change[node] = seed(node)
        elif node.op in CONDITIONS or all(change[a] is ZERO for a in node.args):
            change[node] = ZERO
        else:
            change[node] = _chain_rule(node, [change[a] for a in node.args])
    return cheapened([change[root] for root in roots], fixed=change)


def partials(roots: Sequence[Node], state: int) -> list[Node]:
    """The roots' partial derivatives with respect to one state."""
    variable = leaf("state", state)
    return tangents(roots, lambda node: ONE if node is variable else ZERO)


def gradient(root: Node, states: Sequence[int]) -> dict[int, Node]:
    """The root's partial derivative for each of the states. Many are found in one reverse pass."""
    if len(states) <= _FEW_STATES:
        return {state: partials([root], state)[0] for state in states}
    weight = {root: ONE}
    for node in reversed(ordered([root])):
        for k, arg in enumerate(node.args if node in weight and node.op not in CONDITIONS else ()):
            if arg.op not in CONDITIONS and arg not in node.args[:k] and arg.op not in ("const", "param"):
                changes = [weight[node] if other is arg else ZERO for other in node.args]
                weight[arg] = weight.get(arg, ZERO) + _chain_rule(node, changes)
    return {state: weight.get(leaf("state", state), ZERO) for state in states}


def _chain_rule(y: Node, changes: list[Node]) -> Node:
    a, b = y.args[0], y.args[-1]
    da, db = changes[0], changes[-1]
    match y.op:
        case "add":
            return da + db
        case "sub":
            return da - db
        case "neg":
            return -da
        case "mul":
            return (a + a) * da if a is b else da * b + a * db
        case "div":
            return (da - y * db) * (1 / b)
        case "select":
            return apply("select", a, changes[1], db)
        case "abs":
            return apply("select", apply("lt", a, ZERO), -da, da)
        case "min" | "max":
            # At a tie the side that varies wins: max(x, 0) must still feel an invader at x = 0.
            if da is ZERO:
                a, b, da, db = b, a, db, da
            second_wins = apply("lt", a, b) if y.op == "max" else apply("lt", b, a)
            return apply("select", second_wins, db, da)
        case "sqrt":
            return _unless_zero(da, da * (0.5 / y))
        case "pow":
            slope = apply("select", apply("eq", a, ZERO), apply("pow", ZERO, b - 1), y / a)
            return _unless_zero(da, b * slope * da) + _unless_zero(y, y * apply("log", a) * db)
    return _slope(y, a) * da


def _unless_zero(factor: Node, product: Node) -> Node:
    """The `product`, or zero where its `factor` is, even if the other is infinite, as in sqrt(max(x, 0))."""
    return apply("select", apply("eq", factor, ZERO), ZERO, product)


def _slope(y: Node, x: Node) -> Node:
    match y.op:
        case "exp":
            return y
        case "expm1":
            return y + 1
        case "exprel":
            series = 1 / 2 + x * (1 / 3 + x * (1 / 8 + x * (1 / 30)))
            return apply("select", apply("lt", apply("abs", x), 1 / 64), series, y + (1 - y) * (1 / x))
        case "log":
            return 1 / x
        case "log1p":
            return 1 / (1 + x)
        case "log10":
            return (1 / x) * (1 / math.log(10))
        case "sin":
            return apply("cos", x)
        case "cos":
            return -apply("sin", x)
        case "tan":
            return 1 + y * y
        case "tanh":
            return 1 - y * y
        case "atan":
            return 1 / (1 + x * x)
        case "interp":
            pieces = LinearPieces(y)
            return pieces.slope(pieces.piece_at(x))
        case "sign" | "floor" | "entry" | "rank":
            return ZERO
    raise ValueError(f"no derivative for {y.op}")
