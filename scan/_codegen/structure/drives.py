"""Finds the periodic drives of a model's clocks. A cycle must bring each of them back to the same phase."""

import math

import numpy as np

from scan._codegen.algebra.optimise import Variabilities, Variability
from scan._codegen.algebra.sums import summands
from scan._codegen.algebra.tangent import tangents
from scan._codegen.structure.counters import counters, wraps
from scan._model.graph import (
    CONDITIONS,
    ONE,
    ZERO,
    Node,
    apply,
    const,
    divisor_of,
    evaluate,
    leaf,
    leaves,
    ordered,
    rebuilt,
    rewrite,
)
from scan._model.system import System

_MOST_DRIVES = 8
_LONGEST_COUNT = 4096  # of a clock that is tested for repeating
_IRRATIONAL = (math.sqrt(5) - 1) / 2  # so a counter's multiple comes back by whole turns only if it does


def drive_phases(system: System) -> list[Node]:
    """The phase of each drive, in turns. It is zero at the parameters that switch the drive off.

    A drive is a sine that clocks move, a remainder of clocks, or a clock that wraps round. A sine may be
    squared, so half of its period counts as a turn.
    """
    passive, has_clock = counters(system)
    if not has_clock:
        return []
    roots = _driven(system, passive)
    if not system.kind.yearly:
        roots = rewrite(roots, _without_ties)
    phases: dict[Node, Node] = {}
    of_clocks, of_others = set[Node](), set[Node]()
    for node in ordered(roots):
        is_state = node.op in ("state", "past")
        if node.op == "time" or (is_state and node.index not in passive) or of_others.intersection(node.args):
            of_others.add(node)
        elif is_state or of_clocks.intersection(node.args):
            of_clocks.add(node)
            if is_state and wraps(system, node.index):
                phases[node] = node * _IRRATIONAL
            elif divisor := divisor_of(node):
                phases[node] = node / divisor
        if node.op in ("sin", "cos", "tan"):
            terms = [term * factor for term, factor in summands(node.args[0]).items() if term in of_clocks]
            phases |= {node: sum(terms, ZERO) / math.pi} if terms else {}
    drives = [*phases][:_MOST_DRIVES]
    return [*dict.fromkeys(phases[drive] * _has_effect(drive, roots) for drive in drives)]


def _without_ties(node: Node, args: list[Node]) -> Node:
    """`round` takes a remainder to settle an exact half. That lasts no time, and is no drive."""
    is_tie = node.op == "select" and args[0].op == "eq" and args[0].args[1] is const(0.5)
    return args[2] if is_tie else rebuilt(node, args)


def clocks_repeat(system: System) -> bool:
    """Whether all clocks of a yearly model count round a ring of whole numbers, like `mod(day + 1, 365)`.

    Such clocks bring no frequency of their own to a torus, as an irrational drive does.
    """
    passive, has_clock = counters(system)
    if not (has_clock and system.kind.yearly):
        return False
    read = leaves(_driven(system, passive), "state", "past")
    return all(_counts_round_a_ring(system, clock) for clock in passive & read)


def _counts_round_a_ring(system: System, clock: int) -> bool:
    own = leaf("state", clock)
    updates = [jump[clock] for jump in system.jumps if clock in jump]
    if not system.kind.has_rates:
        updates.append(system.equations[clock])
    elif system.equations[clock] is not ZERO or any(clock in each.values for each in system.triggers):
        return False
    if len(updates) != 1 or any(
        not (node.args or node is own or node.op == "const") for node in ordered(updates)
    ):
        return False
    counts = np.arange(_LONGEST_COUNT, dtype=float)
    following = np.broadcast_to(evaluate(updates, {"state": {clock: counts}})[0], counts.shape)
    count = 1.0  # on the ring, whether that begins at 0 or at 1
    for _ in range(_LONGEST_COUNT):
        count = float(following[int(count)])
        if not (count.is_integer() and 0 <= count < _LONGEST_COUNT):
            return False
    return True


def _driven(system: System, passive: set[int]) -> list[Node]:
    """The equations and events of all states but the `passive` ones."""
    roots = [rate for k, rate in enumerate(system.equations) if k not in passive]
    roots += [value for jump in system.jumps for k, value in jump.items() if k not in passive]
    return roots + [trigger.when for trigger in system.triggers]


def drive_frequencies(system: System) -> list[Node]:
    """In continuous time: the turns in a unit of time of those drives that run evenly."""
    variability = Variabilities()

    def unrounded(node: Node, args: list[Node]) -> Node:
        if divisor_of(node):  # so that the month, floor(12*s) % 12, runs as evenly as s % 1
            return args[0]
        return args[0] if node.op == "floor" and leaves(args, "state") else rebuilt(node, args)

    phases = rewrite(drive_phases(system), unrounded)
    speeds = tangents(phases, lambda n: system.equations[n.index] if n.op == "state" else ZERO)
    return [speed for speed in speeds if speed is not ZERO and variability[speed] <= Variability.PER_POINT]


def _has_effect(drive: Node, roots: list[Node]) -> Node:
    """1, or 0 at the parameters that make a factor of zero on every way from the drive to the roots."""
    variability, ways = Variabilities(), dict[Node, Node]()

    def unless_zero(count: Node, factor: Node) -> Node:
        is_given = variability[factor] <= Variability.PER_POINT and factor.op not in CONDITIONS
        return apply("select", apply("eq", factor, 0), 0, count) if is_given else count

    for node in ordered(roots):
        counts = [ways[a] for a in node.args]
        if node.op == "mul":
            counts = [unless_zero(counts[0], node.args[1]), unless_zero(counts[1], node.args[0])]
        elif node.op == "select":
            counts[0] = unless_zero(counts[0], node.args[1] - node.args[2])
        ways[node] = ONE if node is drive else sum(counts, ZERO)
    return apply("min", sum((ways[root] for root in roots), ZERO), 1)
