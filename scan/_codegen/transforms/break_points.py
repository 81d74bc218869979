"""Finds the break points of a seasonal model, and locks each condition on time for a whole step."""

from collections.abc import Sequence

from scan._model.graph import COMPARISONS, ONE, TIME, ZERO, Node, apply, leaf, ordered, rebuilt, substitute

SEASON = leaf("season")  # the middle of the stretch between two break points
MIDSTEP = leaf("midstep")

_MOST_PIECES = 8
Line = tuple[Node, Node]  # slope and offset, of parameters alone


def split_at_breaks(rates: Sequence[Node]) -> tuple[list[Node], list[Node]]:
    """The rates with their switches locked, and the times at which they may switch.

    A switch or kink whose argument is piecewise linear in time has a break point on every piece.
    Any other switch in time alone is decided at the middle of each step.
    """
    new: dict[Node, Node] = {}
    inputs: dict[Node, frozenset[str]] = {}
    lines: dict[Node, list[Line] | None] = {}
    breaks: dict[Node, None] = {}
    for node in ordered(rates):
        inputs[node] = (
            frozenset({node.op}) if not node.args else frozenset().union(*(inputs[a] for a in node.args))
        )
        args = [new[a] for a in node.args]
        new[node] = rebuilt(node, args)
        if "state" in inputs[node] or "time" not in inputs[node]:
            lines[node] = None if "state" in inputs[node] else [(ZERO, node)]
            continue
        pieces = [lines[a] for a in node.args]
        lines[node] = _lines(node, pieces)
        switch = node.op in COMPARISONS or node.op in ("sign", "floor")
        if not switch and node.op not in ("min", "max", "abs"):
            continue
        gaps = pieces[0] if len(pieces) == 1 else _paired("sub", *pieces)
        if gaps is not None and node.op != "floor":
            breaks.update({-offset / slope: None for slope, offset in gaps if slope is not ZERO})
            if switch:
                [new[node]] = substitute([new[node]], {TIME: SEASON})
        elif switch:
            [new[node]] = substitute([new[node]], {TIME: MIDSTEP})
    return [new[rate] for rate in rates], list(breaks)


def _lines(node: Node, pieces: list[list[Line] | None]) -> list[Line] | None:
    """The straight lines that a function of time follows in turn, or None if it is curved."""
    if node is TIME:
        return [(ONE, ZERO)]
    if node.op in ("add", "sub", "mul", "div"):
        return _paired(node.op, *pieces)
    last = pieces[-1]
    if last is None:
        return None
    if node.op in ("neg", "abs"):
        mirrored = [(-slope, -offset) for slope, offset in last]
        return _few(mirrored if node.op == "neg" else mirrored + last)
    if node.op in ("min", "max", "select") and (other := pieces[-2]) is not None:
        return _few(other + last)
    return None


def _paired(op: str, first: list[Line] | None, second: list[Line] | None) -> list[Line] | None:
    if first is None or second is None:
        return None
    result = []
    for slope_a, a in first:
        for slope_b, b in second:
            if op in ("add", "sub"):
                result.append((apply(op, slope_a, slope_b), apply(op, a, b)))
            elif slope_b is ZERO:
                result.append((apply(op, slope_a, b), apply(op, a, b)))
            elif op == "mul" and slope_a is ZERO:
                result.append((a * slope_b, a * b))
            else:
                return None
    return _few(result)


def _few(lines: list[Line]) -> list[Line] | None:
    distinct = list(dict.fromkeys(lines))
    return distinct if len(distinct) <= _MOST_PIECES else None
