"""Finds the counters: states that are no part of an attractor."""

import math
from functools import reduce
from operator import or_

from scan._model.graph import CONDITIONS, ZERO, Node, leaf, leaves, ordered
from scan._model.system import System

_STEPWISE = CONDITIONS | {"floor", "sign"}
_MOST_SLOPES = 8


def counters(system: System) -> tuple[set[int], bool]:
    """The positions of tallies and clocks, and whether a clock drives the other states.

    Nothing reads a tally (a cumulative harvest), which only adds to itself. A clock adds an amount that no
    state affects (a year count, a forcing phase), and may wrap round (a day of the year). One that moves in
    jumps may follow other clocks, as the year of a crop rotation follows the month.
    """
    count = len(system.states)
    updates = [[equation] for equation in system.equations]
    for jump in system.jumps:
        for state, value in jump.items():
            updates[state].append(value)
    read = _states_read([node for nodes in updates for node in nodes])
    reads = [reduce(or_, map(read.__getitem__, nodes)) & ~(1 << state) for state, nodes in enumerate(updates)]
    needed = leaves([p.value for p in system.populations], "state") | leaves(system.graphs, "past")
    for trigger in system.triggers:
        tested = leaves([trigger.when], "state")
        needed |= tested & trigger.values.keys()
        for state in trigger.values:
            reads[state] |= sum(1 << other for other in tested - {state})

    def counts(state: int, may_wrap: bool) -> bool:
        equation, *jumps = updates[state]
        if system.kind.has_rates and read[equation] >> state & 1:
            return False
        values = jumps if system.kind.has_rates else updates[state]
        if not may_wrap:
            return _only_adds(values, state, read)
        slopes = [_slopes(value, state, read) for value in values]
        return all(found <= {-1, 0, 1} and found != {0} for found in slopes)

    def read_by_others(states: set[int], found: set[int]) -> set[int]:
        bits = reduce(or_, (reads[i] for i in range(count) if i not in found), 0)
        return {state for state in states if bits >> state & 1}

    free = [i for i in range(count) if i not in needed and not system.states[i].log]
    clocks = {i for i in free if not reads[i] and counts(i, may_wrap=True)}
    jumping = [i for i in free if reads[i] and (not system.kind.has_rates or system.equations[i] is ZERO)]
    while followers := {
        i
        for i in jumping
        if i not in clocks and not reads[i] & ~sum(1 << c for c in clocks) and counts(i, may_wrap=True)
    }:
        clocks |= followers
    found = clocks | {i for i in free if reads[i] and counts(i, may_wrap=False)}
    while wanted := read_by_others(found - clocks, found):
        found -= wanted
    if len(found) == count:
        return set(), False
    constant = ZERO if system.kind.has_rates else None
    ticking = {i for i in clocks if any(u not in (constant, leaf("state", i)) for u in updates[i])}
    return found, bool(read_by_others(ticking, found))


def wraps(system: System, counter: int) -> bool:
    """Whether a counter starts over at times, and does not only add to itself."""
    values = [jump[counter] for jump in system.jumps if counter in jump]
    values += [] if system.kind.has_rates else [system.equations[counter]]
    return not _only_adds(values, counter, _states_read(values))


def _states_read(roots: list[Node]) -> dict[Node, int]:
    """The states that each node reads, as a bit mask."""
    read: dict[Node, int] = {}
    for node in ordered(roots):
        own = 1 << node.index if node.op in ("state", "past") else 0
        read[node] = reduce(or_, (read[a] for a in node.args), own)
    return read


def _slopes(value: Node, state: int, read: dict[Node, int]) -> set[float]:
    """The slopes by the state that the branches of `value` have. NaN stands for any that is no constant."""
    slopes: dict[Node, set[float]] = {}
    for node in ordered([value]):
        args = [slopes[a] for a in node.args]
        if not read[node] >> state & 1 or node.op in _STEPWISE:
            found = {0.0}
        elif node.op == "state":
            found = {1.0}
        elif node.op == "select":
            found = args[1] | args[2]
        elif node.op in ("add", "sub", "neg"):
            sign, first = 1 if node.op == "add" else -1, {0.0} if node.op == "neg" else args[0]
            found = {a + sign * b for a in first for b in args[-1]}
        else:
            found = {0.0} if all(some == {0} for some in args) and node.op != "past" else {math.nan}
        slopes[node] = found if len(found) <= _MOST_SLOPES else {math.nan}
    return slopes[value]


def _only_adds(values: list[Node], state: int, read: dict[Node, int]) -> bool:
    """Whether each of the `values` is the state plus something that does not depend on it."""
    is_tested = any(node.op in _STEPWISE and read[node] >> state & 1 for node in ordered(values))
    return not is_tested and all(_slopes(value, state, read) == {1} for value in values)
