"""Finds the switches on a state, and locks each for a whole step (discontinuity locking).

A switch has a *switching function* of the state, and a *level*: that function's sign, or its floor. The
locked equations read the leaf "level" in its place, so they are smooth, and go on beyond the switch.
"""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from scan._codegen.algebra.sums import summands
from scan._model.graph import COMPARISONS, ONE, ZERO, Node, apply, leaf, ordered, rebuilt, substitute

_INEQUALITIES = ("lt", "le", "sign")


class Switch(NamedTuple):
    """One discontinuity of the equations."""

    function: Node  # it may read the levels of earlier switches
    is_floor: bool  # otherwise its level is a sign

    def level_of(self, function: Node) -> Node:
        """The level for a value of the switching function."""
        return apply("floor" if self.is_floor else "sign", function)


def chosen_levels(switches: Sequence[Switch], choose: Callable[[int, Node], Node]) -> dict[Node, Node]:
    """What replaces each level: `choose(k, the level that the state has)`, given the choices before it."""
    found: dict[Node, Node] = {}
    for k, switch in enumerate(switches):
        found[leaf("level", k)] = choose(k, switch.level_of(*substitute([switch.function], found)))
    return found


class SwitchLocker:
    """Collects the switches of graphs. Tests of one function share a switch, whichever way round they are."""

    def __init__(self) -> None:
        self.switches: list[Switch] = []
        self._known: dict[object, tuple[int, bool]] = {}  # the switch, and whether the test has it reversed

    def locked(self, roots: Sequence[Node], moving: Collection[Node] = ()) -> list[Node]:
        """The graphs with levels in place of tests. Only a test of a `moving` leaf makes a new switch."""
        nodes, moves = ordered(roots), set(moving)
        for node in nodes:
            if not moves.isdisjoint(node.args):
                moves.add(node)
        new: dict[Node, Node] = {}
        while True:  # an equality may come before the inequality that makes its function a switch
            count = len(self.switches)
            for node in nodes:
                args = [new[a] for a in node.args]
                new[node] = self._locked(node.op, args, node in moves) or rebuilt(node, args)
            if count == len(self.switches):
                return [new[root] for root in roots]

    def _locked(self, op: str, args: list[Node], moves: bool) -> Node | None:
        if op not in COMPARISONS and op not in ("sign", "floor"):
            return None
        function = args[1] - args[0] if op in COMPARISONS else args[0]
        key = function if op == "floor" else frozenset(summands(function).items())
        if key not in self._known:
            varies = any(node.op in ("state", "past", "time") for node in ordered([function]))
            if not (moves and varies and op in (*_INEQUALITIES, "floor")):
                return None
            if op != "floor":
                self._known[frozenset(summands(-function).items())] = len(self.switches), True
            self._known[key] = len(self.switches), False
            self.switches.append(Switch(function, op == "floor"))
        position, opposite = self._known[key]
        level = -leaf("level", position) if opposite else leaf("level", position)
        return apply(op, ZERO, level) if op in COMPARISONS else level


def size_of(function: Node) -> Node:
    """The sum of the magnitudes of a function's terms, which sets its rounding error."""
    sizes = [abs(m) * (ONE if term is ONE else apply("abs", term)) for term, m in summands(function).items()]
    return sum(sizes, ZERO)
