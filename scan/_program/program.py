"""Lowers a system to what the kernels run."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from gpu_kernels.records import Records
from scan._model.graph import (
    TIME,
    ZERO,
    Node,
    apply,
    leaf,
    leaves,
    ordered,
    rebuilt,
    rewrite,
    substitute,
)
from scan._model.system import Event, Kind, System
from scan._program.cancellation import without_cancellation
from scan._program.logarithms import ABSENT, LogSpace
from scan._program.optimise import Pace, Paces, cheapened, factored
from scan._program.roles import angles, counters
from scan._program.seasons import split_at_breaks
from scan._program.tangent import partials, tangents

_MOST_SIGNALS = 4


@dataclass(frozen=True)
class Update:
    """New values for some rows of the state, and for the same rows of the tangent."""

    values: dict[int, Node]
    changes: dict[int, Node]


@dataclass(frozen=True)
class Population:
    observable: int
    gradient: dict[int, Node]  # by row of the state, for the rows that it reads
    removable: bool  # a sum of states, which a quasi-extinction threshold can set to zero


@dataclass(frozen=True, eq=False)
class Program:
    """Graphs over stored states. Their rows: the active states, then counters, then yearly outputs.

    Leaves: param, state, tangent, lagged, lagged_tangent, time, midstep and season.
    """

    kind: Kind
    parameters: int  # a quasi-extinction threshold, if any, is the last
    defaults: tuple[float, ...]  # of the model's own parameters: a guide to what is worth making fast
    controlled: bool  # whether steps are under error control
    origin: tuple[int, ...]  # the system's state that each row holds; yearly outputs have none
    log: tuple[bool, ...]  # for every row
    active: int  # the rows that make up the attractor, and have tangents
    driven: bool  # a clock forces the active rows, so no orbit can be confirmed by Newton's method
    field: Update  # the next state of a map, else the rates
    events: tuple[Update, ...]
    cull: Update  # after every tick
    year: Node
    breaks: tuple[Node, ...]  # the events' times come first
    remembered: tuple[int, ...]  # the rows that have a history
    lags: tuple[tuple[int, Node], ...]  # a position in `remembered`, and a delay
    observables: tuple[Node, ...]  # the active rows come first
    reported: dict[str, int]  # a position in `observables`
    populations: tuple[Population, ...]
    signals: tuple[int, ...]  # the observables whose peaks count revolutions

    @property
    def rows(self) -> int:
        return len(self.log)

    @property
    def discrete(self) -> bool:
        """Whether a tick is a year. Otherwise it is one step."""
        return self.kind in ("map", "seasonal")

    @property
    def uneven(self) -> bool:
        """Whether ticks differ in length, so that each point has its own time."""
        return self.kind == "flow" and self.controlled

    @property
    def planar(self) -> bool:
        """Whether it is a flow that, by Poincare and Bendixson, cannot be chaotic."""
        return self.kind == "flow" and self.active <= 2 and not self.driven

    @cached_property
    def angular(self) -> tuple[bool, ...]:
        """For every row: whether it is an angle, whose error must not be allowed to grow as it winds."""
        found = angles([*self.field.values.values()])
        return tuple(row in found for row in range(self.rows))

    @cached_property
    def records(self) -> Records:
        return Records.sized(*self.sizes)

    @property
    def sizes(self) -> tuple[Kind, bool, int, int, int, int, int]:
        """What `Records.sized` takes."""
        counts = self.rows, self.active, len(self.observables), len(self.signals), len(self.breaks) + 1
        return self.kind, self.controlled, *counts

    @property
    def roots(self) -> list[Node]:
        updates = (self.field, *self.events, self.cull)
        nodes = [node for u in updates for node in (*u.values.values(), *u.changes.values())]
        return [*nodes, *self.observables, self.year, *self.breaks, *(delay for _, delay in self.lags)]


@lru_cache(maxsize=64)
def lower(system: System, threshold: bool = False, controlled: bool = False) -> Program:
    """With `threshold`, populations that fall below one more parameter are removed."""
    system = without_cancellation(system)
    passive, driven = counters(system)
    origin = sorted(range(len(system.states)), key=passive.__contains__)
    row_of = {state: row for row, state in enumerate(origin)}
    rates, events, quantities = _with_yearly_outputs(system)
    row_of |= {state: state for state in range(len(origin), len(rates))}
    log = [system.states[state].log for state in origin] + [False] * (len(rates) - len(origin))
    active = len(origin) - len(passive)

    breaks = [event.at for event in events]
    if system.kind == "seasonal":
        rates, switches = split_at_breaks(rates)
        breaks += [time for time in switches if time not in breaks]
    pasts = [node for node in ordered(rates) if node.op == "past"]
    remembered = sorted({row_of[node.index] for node in pasts})
    logged = {leaf("state", row) for row, is_log in enumerate(log) if is_log}
    logged |= {leaf("lagged", k) for k, node in enumerate(pasts) if log[row_of[node.index]]}

    def on_rows(nodes: Sequence[Node]) -> list[Node]:
        def rule(node: Node, args: list[Node]) -> Node:
            if node.op == "past":
                return leaf("lagged", pasts.index(node))
            return leaf("state", row_of[node.index]) if node.op == "state" else rebuilt(node, args)

        return rewrite(nodes, rule)

    def update(values: dict[int, Node], are_rates: bool) -> Update:
        by_row = dict(zip((row_of[state] for state in values), on_rows([*values.values()]), strict=True))
        return _with_tangent(_stored(by_row, logged, are_rates), active)

    plain = on_rows([*quantities.values()])
    space = LogSpace(plain, logged)
    named = dict(zip(quantities, cheapened([space.plain(node) for node in plain]), strict=True))
    observables = list(dict.fromkeys([*(leaf("state", row) for row in range(active)), *named.values()]))
    totals = on_rows([population.value for population in system.populations])
    populations = [
        Population(
            observables.index(named[population.name]),
            {row: partials([named[population.name]], row)[0] for row in sorted(leaves([total], "state"))},
            _is_sum_of_states(total),
        )
        for population, total in zip(system.populations, totals, strict=True)
    ]
    limit = leaf("param", len(system.parameters))
    culled = _culled(populations, observables, log, limit) if threshold else {}
    signals = (
        range(active) if active <= _MOST_SIGNALS else [*(p.observable for p in populations), *range(active)]
    )
    return Program(
        kind=system.kind,
        parameters=len(system.parameters) + threshold,
        defaults=system.defaults,
        controlled=controlled,
        origin=tuple(origin),
        log=tuple(log),
        active=active,
        driven=driven,
        field=update(dict(enumerate(rates)), are_rates=system.kind != "map"),
        events=tuple(update(event.values, are_rates=False) for event in events),
        cull=_with_tangent(culled, active),
        year=system.year or ZERO,
        breaks=tuple(breaks),
        remembered=tuple(remembered),
        lags=tuple((remembered.index(row_of[node.index]), node.args[0]) for node in pasts),
        observables=tuple(observables),
        reported={name: observables.index(node) for name, node in named.items()},
        populations=tuple(populations),
        signals=tuple(dict.fromkeys(signals))[:_MOST_SIGNALS],
    )


def _with_yearly_outputs(system: System) -> tuple[list[Node], list[Event], dict[str, Node]]:
    """Equations, events and reported quantities, with one more state for each yearly output."""
    rates = list(system.equations)
    quantities = {state.name: leaf("state", i) for i, state in enumerate(system.states) if state.scalar}
    resets: dict[int, Node] = {}
    before: list[Event] = []
    after: list[Event] = []
    for output in (*system.populations, *system.outputs):
        if output.when == "sample" or system.year is None:
            quantities[output.name] = output.value
            continue
        quantities[output.name] = leaf("state", len(rates))
        if output.day is None:
            resets[len(rates)] = ZERO
            rates.append(output.value / system.year)
        else:
            (before if output.before else after).append(Event(output.day, {len(rates): output.value}))
            rates.append(ZERO)
    events = [
        Event(
            event.at,
            dict(zip(event.values, substitute([*event.values.values()], {TIME: event.at}), strict=True)),
        )
        for event in (*([Event(ZERO, resets)] if resets else []), *before, *system.events, *after)
    ]
    return rates, events, quantities


def _stored(values: dict[int, Node], logged: set[Node], are_rates: bool) -> dict[int, Node]:
    space = LogSpace(values.values(), logged)

    def stored(state: Node, value: Node) -> Node:
        if state not in logged:
            return space.plain(value)
        return space.per_capita(value, state) if are_rates else space.logarithm(value)

    nodes = [stored(leaf("state", row), value) for row, value in values.items()]
    nodes = cheapened(nodes)
    return dict(zip(values, factored(nodes) if are_rates else nodes, strict=True))


def _with_tangent(values: dict[int, Node], active: int) -> Update:
    def seed(node: Node) -> Node:
        if node.op == "lagged":
            return leaf("lagged_tangent", node.index)
        return leaf("tangent", node.index) if node.op == "state" and node.index < active else ZERO

    rows = [row for row in values if row < active]
    return Update(values, dict(zip(rows, tangents([values[row] for row in rows], seed), strict=True)))


def _is_sum_of_states(total: Node) -> bool:
    paces = Paces()

    def homogeneous(node: Node) -> bool:
        varying = [paces[a] == Pace.PER_STAGE for a in node.args]
        allowed: dict[str, list[list[bool]]] = {
            "state": [[]],
            "add": [[True, True]],
            "mul": [[True, False], [False, True]],
            "div": [[True, False]],
        }
        return varying in allowed.get(node.op, [])

    return all(homogeneous(node) for node in ordered([total]) if paces[node] == Pace.PER_STAGE)


def _culled(
    populations: list[Population], observables: list[Node], log: list[bool], limit: Node
) -> dict[int, Node]:
    values: dict[int, Node] = {}
    for population in populations:
        lost = apply("lt", apply("abs", observables[population.observable]), limit)
        for row in population.gradient if population.removable else ():
            values[row] = apply(
                "select", lost, ABSENT if log[row] else 0, values.get(row, leaf("state", row))
            )
    return values
