"""Finds the counters: states that are no part of an attractor."""

from scan._model.graph import ONE, ZERO, Node, leaf, leaves, ordered
from scan._model.system import System
from scan._program.tangent import partials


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
    reads = [leaves(nodes, "state", "past") - {state} for state, nodes in enumerate(updates)]
    needed = leaves([p.value for p in system.populations], "state") | leaves(system.equations, "past")
    for trigger in system.triggers:
        watched = leaves([trigger.when], "state")
        needed |= watched & trigger.values.keys()
        for state in trigger.values:
            reads[state] |= watched - {state}

    def only_adds(state: int) -> bool:
        equation, *jumps = updates[state]
        if system.kind == "map":
            return all(_adds_to(value, state) for value in updates[state])
        return state not in leaves([equation], "state") and all(_adds_to(value, state) for value in jumps)

    adding = {i for i in range(count) if i not in needed and not system.states[i].log and only_adds(i)}
    clocks = {i for i in adding if not reads[i]}
    found = set(adding)
    while read_by_others := (found - clocks) & set().union(
        *(reads[i] for i in range(count) if i not in found)
    ):
        found -= read_by_others
    if len(found) == count:
        return set(), False
    constant = ZERO if system.kind != "map" else None
    ticking = {i for i in clocks if any(u not in (constant, leaf("state", i)) for u in updates[i])}
    return found, any(reads[i] & ticking for i in range(count) if i not in found)


def _adds_to(value: Node, state: int) -> bool:
    """Whether `value` is the state plus something that does not depend on it."""
    itself = leaf("state", state)
    readers = {itself}
    for node in ordered([value]):
        if readers.intersection(node.args):
            if node.op not in ("add", "sub", "select"):
                return False
            readers.add(node)
    return partials([value], state)[0] is ONE
