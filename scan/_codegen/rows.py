"""Where each state of a system is stored in a program, and how."""

from collections.abc import Sequence

from scan._codegen.algebra.logarithms import LogSpace
from scan._codegen.algebra.optimise import cheapened
from scan._codegen.structure.counters import counters
from scan._codegen.transforms.range_checks import unchecked
from scan._codegen.transforms.switches import Switch
from scan._codegen.transforms.updates import stored
from scan._model.graph import Node, leaf, ordered, rewrite
from scan._model.system import System


class Rows:
    """The row of each state. Those beyond the system's own are yearly outputs and range checks."""

    def __init__(self, system: System, rates: Sequence[Node], others: Sequence[Node]) -> None:
        """There is a rate for each row. The `others` are further graphs that may read the past."""
        passive, self.has_clock = counters(system)
        self.origin = sorted(range(len(system.states)), key=passive.__contains__)
        self.active = len(self.origin) - len(passive)
        outputs = range(len(self.origin), len(rates))
        self.of = {state: row for row, state in enumerate([*self.origin, *outputs])}
        self.log = [system.states[state].log for state in self.origin] + [False] * len(outputs)
        self.pasts = [node for node in ordered([*rates, *others]) if node.op == "past"]
        self.logged = {leaf("state", row) for row, is_log in enumerate(self.log) if is_log}
        self.logged |= {
            leaf("lagged", k) for k, node in enumerate(self.pasts) if self.log[self.of[node.index]]
        }

    def placed(self, nodes: Sequence[Node]) -> list[Node]:
        """The same graphs, with leaves that name rows and lags in place of states."""

        def rule(node: Node, args: list[Node]) -> Node:
            if node.op == "past":
                return leaf("lagged", self.pasts.index(node))
            return leaf("state", self.of[node.index]) if node.op == "state" else unchecked(node, args)

        return rewrite(nodes, rule)

    def plain(self, nodes: Sequence[Node]) -> list[Node]:
        """The same values, from stored states."""
        placed = self.placed(nodes)
        space = LogSpace(placed, self.logged)
        return cheapened([space.plain(node) for node in placed])

    def stored(self, values: dict[int, Node], are_rates: bool = False) -> dict[int, Node]:
        """New values or rates by state, as the stored values or their rates by row."""
        rows = (self.of[state] for state in values)
        return stored(dict(zip(rows, self.placed([*values.values()]), strict=True)), self.logged, are_rates)

    def switch(self, switch: Switch) -> Switch:
        """The same switch, from stored states."""
        [placed] = self.placed([switch.function])
        space = LogSpace([placed], self.logged)
        return switch._replace(function=space.plain(placed) if switch.is_floor else space.same_sign(placed))
