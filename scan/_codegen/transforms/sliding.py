"""The graphs with which kernels locate switches, and slide along one as Filippov defines it."""

from collections.abc import Sequence
from dataclasses import dataclass

from scan._codegen.algebra.tangent import tangents
from scan._codegen.transforms.switches import Switch, chosen_levels, size_of
from scan._codegen.transforms.updates import Update, with_extended_tangent, with_tangent
from scan._model.graph import ONE, TIME, ZERO, Node, apply, leaf, leaves, ordered, substitute

_PARTIAL = ("sqrt", "pow", "log", "log1p", "log10")  # a branch with one may be no number beyond its switch


@dataclass(frozen=True)
class Switching:
    """The graphs of a model with switches or with events on a state.

    One more level follows those of the switches: the number of the one that is slid along, or -1.
    Where changes are *extended*, the tangent has a row for every row of the state, and then one for the time.
    """

    counts: tuple[bool, ...]  # for each switch: whether its level is a floor
    levels: Update  # as the state has them; one that is slid along keeps its own
    gauges: Update  # the switching functions, and after them the size of each one's terms; extended
    sides: Update  # of the switch that is slid along: each rate's jump; its function's rate below, and above
    slide: Update  # the rates along it
    between: tuple[Node, ...]  # the same, kept between the two sides' where a slide overruns its end
    conditions: Update  # of the events on a state: 1 or 0
    triggers: tuple[Update, ...]  # those events; extended
    observables: tuple[Node, ...]  # the program's, with the step's levels; in a slide, a mix of both sides

    @property
    def functions(self) -> dict[str, Update]:
        """The updates that are printed as functions of `Model`, by their names there."""
        names = ("levels", "switching_functions", "sides", "slide", "conditions")
        updates = (self.levels, self.gauges, self.sides, self.slide, self.conditions)
        return dict(zip(names, updates, strict=True))


def switching(
    switches: Sequence[Switch],
    field: Update,
    triggers: Sequence[tuple[Node, dict[int, Node]]],
    observables: Sequence[Node],
    year: Node,
) -> Switching:
    """Builds the graphs from the locked field and the events on a state. All are over stored states."""
    rates, count = [*field.values.values()], len(switches)
    rows, slid = len(rates), [apply("eq", leaf("level", count), k) for k in range(count)]
    below, above = (_levels_beside(switches, slid, side) for side in (-1, 1))
    lower, upper = substitute(rates, below), substitute(rates, above)
    jumps = [b - a if a is not b else ZERO for a, b in zip(lower, upper, strict=True)]
    function = ZERO
    for chosen, switch in zip(slid, switches, strict=True):
        function = apply("select", chosen, switch.function, function)
    [rising], [falling] = (_changes([function], [*side, ONE]) for side in (lower, upper))
    share, sliding = rising / (rising - falling), apply("le", 0, leaf("level", count))
    along = {row: lower[row] + share * jumps[row] for row in range(rows)}
    for chosen, switch in zip(slid, switches, strict=True):
        # A threshold on one state holds it still. Rounding would let it creep, and drag the others along.
        read = leaves([switch.function], "state")
        if len(read) == 1 and not leaves([switch.function], "time"):
            along[min(read)] = apply("select", chosen, ZERO, along[min(read)])
    [last_share] = substitute([share], {TIME: year})
    mixed = [
        node if a is b else apply("select", sliding, a + last_share * (b - a), node)
        for node, a, b in zip(observables, *(substitute(observables, s) for s in (below, above)), strict=True)
    ]

    def update(values: dict[int, Node], more: Sequence[Node] = ()) -> Update:
        changes = with_extended_tangent(values, rows).changes
        return Update(values | dict(enumerate(more, len(values))), changes)

    functions = [switch.function for switch in switches]
    return Switching(
        counts=tuple(switch.is_floor for switch in switches),
        levels=Update(dict(enumerate(_literal_levels(switches).values())), {}),
        gauges=update(dict(enumerate(functions)), [size_of(function) for function in functions]),
        sides=Update(dict(enumerate([*jumps, rising, falling])), {}),
        slide=with_tangent(along, len(field.changes)),
        between=tuple(
            a + apply("min", apply("max", share, 0), 1) * b for a, b in zip(lower, jumps, strict=True)
        ),
        conditions=Update({k: apply("select", when, 1, 0) for k, (when, _) in enumerate(triggers)}, {}),
        triggers=tuple(update(values) for _, values in triggers),
        observables=tuple(mixed),
    )


def with_fallback(field: Update, switches: Sequence[Switch]) -> Update:
    """Where a locked rate is no number beyond a switch, the one that belongs there stands in."""
    rates, safe = [*field.values.values()], dict(field.values)
    for row, literal in enumerate(substitute(rates, _literal_levels(switches))):
        if literal is not rates[row] and any(node.op in _PARTIAL for node in ordered([rates[row]])):
            safe[row] = apply("select", apply("eq", rates[row], rates[row]), rates[row], literal)
    return with_tangent(safe, len(field.changes))


def _literal_levels(switches: Sequence[Switch]) -> dict[Node, Node]:
    slid = leaf("level", len(switches))
    return chosen_levels(
        switches, lambda k, own: apply("select", apply("eq", slid, k), leaf("level", k), own)
    )


def _levels_beside(switches: Sequence[Switch], slid: Sequence[Node], side: int) -> dict[Node, Node]:
    """In a slide a sign is 0, and a floor is the upper one. A switch whose function jumps may flip too."""

    def choose(k: int, own: Node) -> Node:
        level, switch = leaf("level", k), switches[k]
        otherwise = own if leaves([switch.function], "level") else level
        return apply("select", slid[k], level + min(side, 0) if switch.is_floor else side, otherwise)

    return chosen_levels(switches, choose)


def _changes(roots: Sequence[Node], direction: Sequence[Node]) -> list[Node]:
    """The last of `direction` is that of the time."""
    seeds = {leaf("state", row): change for row, change in enumerate(direction[:-1])} | {TIME: direction[-1]}
    return tangents(roots, lambda node: seeds.get(node, ZERO))
