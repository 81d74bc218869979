"""Finds the counters: states that are no part of an attractor."""

from functools import reduce
from operator import or_

from scan._codegen.algebra.tangent import partials
from scan._model.graph import ONE, ZERO, Node, leaf, leaves, ordered
from scan._model.system import System


def counters(system: System) -> tuple[set[int], bool]:
    """The positions of tallies and clocks, and whether a clock drives the other states.

    Both only ever add to themselves. Nothing reads a tally (a cumulative harvest); a clock adds an
    amount that no state affects (a year count, a forcing phase).
    """
    count = len(system.states)
    updates = [[equation] for equation in system.equations]
    for jump in system.jumps:
        for state, value in jump.items():
            updates[state].append(value)
    read = _states_read([node for nodes in updates for node in nodes])
    reads = [reduce(or_, map(read.__getitem__, nodes)) & ~(1 << state) for state, nodes in enumerate(updates)]
    needed = leaves([p.value for p in system.populations], "state") | leaves(system.equations, "past")
    for trigger in system.triggers:
        tested = leaves([trigger.when], "state")
        needed |= tested & trigger.values.keys()
        for state in trigger.values:
            reads[state] |= sum(1 << other for other in tested - {state})

    def only_adds(state: int) -> bool:
        equation, *jumps = updates[state]
        if not system.kind.has_rates:
            return all(_adds_to(value, state, read) for value in updates[state])
        return not read[equation] >> state & 1 and all(_adds_to(value, state, read) for value in jumps)

    def read_by_others(states: set[int], found: set[int]) -> set[int]:
        bits = reduce(or_, (reads[i] for i in range(count) if i not in found), 0)
        return {state for state in states if bits >> state & 1}

    adding = {i for i in range(count) if i not in needed and not system.states[i].log and only_adds(i)}
    clocks = {i for i in adding if not reads[i]}
    found = set(adding)
    while wanted := read_by_others(found - clocks, found):
        found -= wanted
    if len(found) == count:
        return set(), False
    constant = ZERO if system.kind.has_rates else None
    ticking = {i for i in clocks if any(u not in (constant, leaf("state", i)) for u in updates[i])}
    return found, bool(read_by_others(ticking, found))


def _states_read(roots: list[Node]) -> dict[Node, int]:
    """The states that each node reads, as a bit mask."""
    read: dict[Node, int] = {}
    for node in ordered(roots):
        own = 1 << node.index if node.op in ("state", "past") else 0
        read[node] = reduce(or_, (read[a] for a in node.args), own)
    return read


def _adds_to(value: Node, state: int, read: dict[Node, int]) -> bool:
    """Whether `value` is the state plus something that does not depend on it."""
    left, seen = [value], set()
    while left:
        node = left.pop()
        if node not in seen and node.args and read[node] >> state & 1:
            if node.op not in ("add", "sub", "select"):
                return False
            seen.add(node)
            left += node.args
    return partials([value], state)[0] is ONE
