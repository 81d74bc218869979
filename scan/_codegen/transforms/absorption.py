"""Lets a state die out in a finite time, as a loss like sqrt(x) makes it. Steps would carry it past zero."""

from dataclasses import replace
from functools import lru_cache, reduce

from scan._codegen.algebra.cancellation import without_cancellation
from scan._codegen.algebra.sums import summands
from scan._codegen.structure.positivity import Reformulation, staying_positive
from scan._model.graph import ONE, ZERO, Node, apply, leaf, leaves, ordered, rebuilt
from scan._model.system import System

_NOTHING = 1e-30  # below this an absorbed state has no effect and no slope, in float32 too
_HIGHEST_ORDER = 0.999
_KEEPING_ORDER = ("neg", "abs", "expm1", "log1p", "tanh", "atan", "sin")


@lru_cache(maxsize=64)
def absorptions(system: System) -> tuple[Reformulation, ...]:
    """The form in which zero absorbs each positive state whose rate may vanish more slowly than it does."""
    if not system.kind.has_rates or not leaves(system.equations, "sqrt", "pow"):
        return ()
    positive, needs = staying_positive(system)
    rates = without_cancellation(system).equations
    orders = [(k, _order(term, k)) for k in positive for term in summands(rates[k])]
    orders = [(k, order) for k, order in orders if order.op != "const" or 0 < order.value <= _HIGHEST_ORDER]
    if not orders:
        return ()
    absorbed = frozenset(k for k, _ in orders)

    def rule(node: Node, args: list[Node]) -> Node:
        is_absorbed = node.op in ("state", "past") and node.index in absorbed
        return apply("max", node - _NOTHING, 0) if is_absorbed else rebuilt(node, args)

    states = [
        replace(s, log=False, absorbed=True) if k in absorbed else s for k, s in enumerate(system.states)
    ]
    form = replace(system.rewritten(rule), states=tuple(states), populations=system.populations)
    lowest = reduce(lambda a, b: apply("min", a, b), [order for _, order in orders])
    return (Reformulation(form, absorbed, frozenset(), positive, needs | {_HIGHEST_ORDER - lowest: 1}),)


def held_at_zero(rows: list[int]) -> dict[int, Node]:
    """The values of these absorbed rows after a tick."""
    states = (leaf("state", row) for row in rows)
    return {x.index: apply("select", apply("lt", x, 2 * _NOTHING), ZERO, x) for x in states}


def _order(term: Node, state: int) -> Node:
    """The power of the state with which the term vanishes, from the parameters. It is 0 if it does not."""
    orders: dict[Node, Node] = {}
    for node in ordered([term]):
        a, b = (orders[node.args[k]] if node.args else ZERO for k in (0, -1))
        if node.op in ("add", "sub", "select", "max"):
            branches = [orders[branch] for branch in node.args[-2:] if branch is not ZERO]
            order = ZERO if ZERO in branches else apply("min", branches[0], branches[-1])
        elif node.op == "min":
            order = a if b is ZERO else b if a is ZERO else apply("max", a, b)
        elif node.op in ("mul", "div"):
            order = a + b if node.op == "mul" else a - b
        elif node.op == "pow" and not leaves(node.args[1:], "state", "past", "time"):
            order = a * node.args[1]
        elif node.op == "sqrt":
            order = a / 2
        else:
            order = ONE if node is leaf("state", state) else a if node.op in _KEEPING_ORDER else ZERO
        orders[node] = order
    return orders[term]
