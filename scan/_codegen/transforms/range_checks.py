"""Finds where an index leaves its list, or a delay the range from 0 to `max_delay`.

Each check gets a row of the state, which stays zero for as long as all is well. The equations themselves
read the nearest cell or delay, since a NaN could pass unseen through a comparison.
"""

from collections.abc import Callable, Iterable, Sequence
from enum import Enum, auto
from functools import partial, reduce

from scan._model.graph import FALSE, OUTSIDE, TRUE, ZERO, Node, apply, leaf, ordered, rebuilt, varies

_ROUNDING = 1e-6  # of `max_delay`


class RangeCheck(Enum):
    INDEX = auto()
    DELAY = auto()


def needed_checks(roots: Iterable[Node], max_delay: Node | None) -> list[RangeCheck]:
    return [RangeCheck.INDEX] * (OUTSIDE in ordered(roots)) + [RangeCheck.DELAY] * (max_delay is not None)


def failure(check: RangeCheck, roots: Iterable[Node], max_delay: Node | None) -> Node:
    """1 where the check fails on a branch that the roots take, and otherwise 0."""
    roots = list(roots)
    fails = _on_taken_branches(roots, lambda node: _fails_at(check, node, max_delay))
    return apply("select", _any(fails[root] for root in roots), 1, 0)


def with_failures(
    roots: Iterable[Node], checks: dict[RangeCheck, int], max_delay: Node | None
) -> dict[int, Node]:
    """New values for the rows of the `checks`, to which their failures in the roots are added."""
    roots = list(roots)
    return {row: leaf("state", row) + failure(check, roots, max_delay) for check, row in checks.items()}


def unchecked(node: Node, args: Sequence[Node]) -> Node:
    """For `graph.rewrite`: the node without the test of an index."""
    if node.op == "select" and node.args[1] is OUTSIDE:
        return args[2]
    return ZERO if node is OUTSIDE else rebuilt(node, args)


def _fails_at(check: RangeCheck, node: Node, max_delay: Node | None) -> Node:
    if check is RangeCheck.INDEX:
        return TRUE if node is OUTSIDE else FALSE
    if node.op != "past" or max_delay is None or not varies(node.args[0]):
        return FALSE
    [delay], slack = node.args, _ROUNDING * max_delay
    return apply("or", apply("lt", delay, -slack), apply("lt", max_delay + slack, delay))


def _on_taken_branches(roots: Sequence[Node], own: Callable[[Node], Node]) -> dict[Node, Node]:
    """For each node, the condition that `own` holds of it or of an argument on which its value depends."""
    fails: dict[Node, Node] = {}
    for node in ordered(roots):
        parts = [fails[a] for a in node.args]
        if node.op in ("select", "and", "or") and any(part is not FALSE for part in parts[1:]):
            holds, fails_to_hold = node.args[0], apply("not", node.args[0])
            reached = {"select": (holds, fails_to_hold), "and": (holds,), "or": (fails_to_hold,)}[node.op]
            parts[1:] = [apply("and", *pair) for pair in zip(reached, parts[1:], strict=True)]
        fails[node] = _any([own(node), *parts])
    return fails


def _any(conditions: Iterable[Node]) -> Node:
    return reduce(partial(apply, "or"), dict.fromkeys(conditions), FALSE)
