"""Finds the switches on a state, and freezes each for a whole step.

A switch has a *gauge*, a function of the state, and a *level*: the gauge's sign, or its floor. The frozen
equations read the leaf "level" in place of the gauge, so they are smooth, and go on beyond the switch.
"""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from scan._codegen.sums import summands
from scan._model.graph import COMPARISONS, ONE, ZERO, Node, apply, leaf, ordered, rebuilt, substitute

_INEQUALITIES = ("lt", "le", "sign")


class Switch(NamedTuple):
    gauge: Node  # it may read the levels of earlier switches
    counts: bool  # whether its level is a floor

    def level_of(self, gauge: Node) -> Node:
        return apply("floor" if self.counts else "sign", gauge)


def levels_in_turn(switches: Sequence[Switch], choose: Callable[[int, Node], Node]) -> dict[Node, Node]:
    """What replaces each level: `choose(k, the level that the state has)`, given the choices before it."""
    found: dict[Node, Node] = {}
    for k, switch in enumerate(switches):
        found[leaf("level", k)] = choose(k, switch.level_of(*substitute([switch.gauge], found)))
    return found


class Freezer:
    """Tests of one gauge share a switch, whichever way round they are written."""

    def __init__(self) -> None:
        self.switches: list[Switch] = []
        self._known: dict[object, tuple[int, bool]] = {}  # the switch, and whether the test has it reversed

    def frozen(self, roots: Sequence[Node], moving: Collection[Node] = ()) -> list[Node]:
        """A test makes a new switch only if it reads one of the `moving` leaves."""
        nodes, moves = ordered(roots), set(moving)
        for node in nodes:
            if not moves.isdisjoint(node.args):
                moves.add(node)
        new: dict[Node, Node] = {}
        while True:  # an equality may come before the inequality that makes its gauge a switch
            count = len(self.switches)
            for node in nodes:
                args = [new[a] for a in node.args]
                new[node] = self._frozen(node.op, args, node in moves) or rebuilt(node, args)
            if count == len(self.switches):
                return [new[root] for root in roots]

    def _frozen(self, op: str, args: list[Node], moves: bool) -> Node | None:
        if op not in COMPARISONS and op not in ("sign", "floor"):
            return None
        gauge = args[1] - args[0] if op in COMPARISONS else args[0]
        key = gauge if op == "floor" else frozenset(summands(gauge).items())
        if key not in self._known:
            varies = any(node.op in ("state", "past", "time") for node in ordered([gauge]))
            if not (moves and varies and op in (*_INEQUALITIES, "floor")):
                return None
            if op != "floor":
                self._known[frozenset(summands(-gauge).items())] = len(self.switches), True
            self._known[key] = len(self.switches), False
            self.switches.append(Switch(gauge, op == "floor"))
        position, opposite = self._known[key]
        level = -leaf("level", position) if opposite else leaf("level", position)
        return apply(op, ZERO, level) if op in COMPARISONS else level


def size_of(gauge: Node) -> Node:
    """That of its terms, which sets its rounding error."""
    sizes = [abs(m) * (ONE if term is ONE else apply("abs", term)) for term, m in summands(gauge).items()]
    return sum(sizes, ZERO)
