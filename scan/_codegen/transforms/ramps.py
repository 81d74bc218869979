"""Spreads each switch of a delay equation over four steps, since those cannot end on it.

RK4 sums a ramp that is a whole number of steps long without error, and its tangent carries the jump. Where
both sides push towards the switch, the ramp holds the state on it, with Filippov's mix of the two rates.
"""

from collections.abc import Sequence

from scan._codegen.algebra.tangent import tangents
from scan._codegen.transforms.switches import SwitchLocker, chosen_levels
from scan._model.graph import TIME, ZERO, Node, apply, leaf, ordered, past, substitute

STEP = leaf("step")


def with_ramps(rates: Sequence[Node]) -> list[Node]:
    """The rates with a linear ramp in place of each jump."""
    locker, nodes = SwitchLocker(), ordered(rates)
    moving = [n for n in nodes if n.op in ("state", "past") and rates[n.index] is not ZERO]
    locked = locker.locked(rates, [*moving, TIME])
    result = list(rates)
    for k, switch in enumerate(locker.switches):
        [function] = substitute([switch.function], _levels(locker))
        edge = apply("floor", function + 0.5) if switch.is_floor else ZERO
        sides = (edge - 1, edge) if switch.is_floor else (ZERO - 1, ZERO + 1)
        lower, upper, literal = (
            substitute(locked, _levels(locker, {k: level})) for level in (*sides, switch.level_of(function))
        )
        below, above = (apply("abs", _change_in_a_step(function, side)) for side in (lower, upper))
        share = (below + (function - edge) / 2) / (below + above)
        within = apply("and", apply("lt", 0, share), apply("lt", share, 1))
        for row, (a, b) in enumerate(zip(lower, upper, strict=True)):
            if a is not b:
                result[row] += apply("select", within, a + share * (b - a) - literal[row], ZERO)
    return result


def _levels(locker: SwitchLocker, pinned: dict[int, Node] | None = None) -> dict[Node, Node]:
    return chosen_levels(locker.switches, (pinned or {}).get)


def _change_in_a_step(function: Node, rates: Sequence[Node]) -> Node:
    """How far a switching function moves in one step. A past state is read half a step earlier and later."""
    stand_ins = {
        node: leaf("lagged", k) for k, node in enumerate(n for n in ordered([function]) if n.op == "past")
    }
    seeds = {leaf("state", row): STEP * rate for row, rate in enumerate(rates)} | {TIME: STEP}
    for node, stand_in in stand_ins.items():
        [delay] = node.args
        later = past(node.index, apply("max", delay - STEP / 2, 0))
        seeds[stand_in] = later - past(node.index, delay + STEP / 2)
    change = tangents(substitute([function], stand_ins), lambda node: seeds.get(node, ZERO))
    return substitute(change, {stand_in: node for node, stand_in in stand_ins.items()})[0]
