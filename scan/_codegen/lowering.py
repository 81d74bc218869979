"""Lowers a model's `System` to the `Program` that the kernels run."""

from collections.abc import Sequence
from functools import lru_cache

from scan._codegen.algebra.cancellation import without_cancellation
from scan._codegen.algebra.logarithms import ABSENT, LogSpace
from scan._codegen.algebra.optimise import Variabilities, Variability, cheapened
from scan._codegen.algebra.tangent import gradient
from scan._codegen.program import Population, Program
from scan._codegen.structure.angles import as_observed, as_reported, with_angles
from scan._codegen.structure.conservation import Total, conserved_totals, delayed_totals
from scan._codegen.structure.counters import counters
from scan._codegen.structure.drives import drive_frequencies, drive_phases
from scan._codegen.structure.positivity import logged_behind_plain
from scan._codegen.structure.simplices import Simplex, simplices
from scan._codegen.transforms.absorption import held_at_zero
from scan._codegen.transforms.break_points import split_at_breaks
from scan._codegen.transforms.level_sets import projected
from scan._codegen.transforms.ramps import with_ramps
from scan._codegen.transforms.sliding import switching, with_fallback
from scan._codegen.transforms.switches import Switch, SwitchLocker
from scan._codegen.transforms.updates import stored, with_tangent
from scan._codegen.transforms.yearly_extremes import extremes
from scan._model.graph import (
    ONE,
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
from scan._model.system import Event, System

_MOST_SIGNALS = 4


class _Rows:
    """Where each state is stored, and how. Those beyond the system's own are yearly outputs."""

    def __init__(self, system: System, rates: Sequence[Node]) -> None:
        passive, self.has_clock = counters(system)
        self.origin = sorted(range(len(system.states)), key=passive.__contains__)
        self.active = len(self.origin) - len(passive)
        outputs = range(len(self.origin), len(rates))
        self.of = {state: row for row, state in enumerate([*self.origin, *outputs])}
        self.log = [system.states[state].log for state in self.origin] + [False] * len(outputs)
        self.pasts = [node for node in ordered(rates) if node.op == "past"]
        self.logged = {leaf("state", row) for row, is_log in enumerate(self.log) if is_log}
        self.logged |= {
            leaf("lagged", k) for k, node in enumerate(self.pasts) if self.log[self.of[node.index]]
        }

    def placed(self, nodes: Sequence[Node]) -> list[Node]:
        """The same graphs, with leaves that name rows and lags in place of states."""

        def rule(node: Node, args: list[Node]) -> Node:
            if node.op == "past":
                return leaf("lagged", self.pasts.index(node))
            return leaf("state", self.of[node.index]) if node.op == "state" else rebuilt(node, args)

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


def lower(system: System, threshold: bool = False, controlled: bool = False) -> Program:
    """The program of a system, under error control if `controlled`.

    With `threshold`, it has one more parameter, and populations that fall below that are removed.
    """
    return _lower(system, threshold, controlled)  # one entry in the cache, however the call is spelled


@lru_cache(maxsize=64)
def _lower(system: System, threshold: bool, controlled: bool) -> Program:
    # The equations, smooth within each step, and the rows that hold their states.
    conserved, sums_held = ((), ()) if threshold else (conserved_totals(system), simplices(system))
    system, turns = with_angles(without_cancellation(system))
    rates, events, quantities = _with_yearly_outputs(system)
    breaks, repeats = [event.at for event in events], None
    if system.kind.has_seasons:
        rates, switches, repeats = split_at_breaks(rates, system.year or ZERO)
        breaks += [time for time in switches if time not in breaks]
    elif system.kind.has_delays:
        rates = with_ramps(rates)
    locker = SwitchLocker()
    rates, conditions = _locked(system, rates, locker)
    rows = _Rows(system, rates)
    active, remembered = rows.active, sorted({rows.of[node.index] for node in rows.pasts})

    # What the kernels observe.
    angles = {
        leaf("state", k): as_reported(leaf("state", k), turn, bool(system.states[k].wrap))
        for k, turn in turns.items()
    }
    reported = substitute([*quantities.values()], angles)
    named = dict(zip(quantities, rows.plain(reported), strict=True))
    turns = {rows.of[state]: turn for state, turn in turns.items()}
    own = [
        as_observed(leaf("state", row), turns[row]) if row in turns else leaf("state", row)
        for row in range(active)
    ]
    phases = rows.plain(drive_phases(system)) if system.kind.yearly else []
    phases = [phase for phase in dict.fromkeys(phases) if phase not in own]
    observables = list(dict.fromkeys([*own, *phases, *named.values()]))
    sums = rows.placed([population.value for population in system.populations])
    populations = [
        Population(
            observables.index(named[population.name]),
            gradient(named[population.name], sorted(leaves([total], "state"))),
            _is_sum_of_states(total),
        )
        for population, total in zip(system.populations, sums, strict=True)
    ]

    # The correction after every tick, and the field.
    totals = tuple(
        {rows.of[k]: weight for k, weight in total.items()}
        for total in conserved
        if turns.keys().isdisjoint(rows.of[k] for k in total)
    )
    totals += tuple({rows.of[k]: ONE for k in simplex.states} for simplex in sums_held)
    extras = [leaf("param", len(system.parameters) + k) for k in range(threshold + len(totals))]
    if threshold:
        corrected = _without_quasi_extinct(populations, observables, rows.log, *extras)
    else:
        corrected = _on_level_set(totals, extras, sums_held, rows.log)
    held = held_at_zero([rows.of[k] for k, state in enumerate(system.states) if state.absorbed])
    if held:
        after_holding = substitute([*corrected.values()], {leaf("state", row): held[row] for row in held})
        corrected = held | dict(zip(corrected, after_holding, strict=True))
    stored_rates = rows.stored(dict(enumerate(rates)), system.kind.has_rates)
    field = with_tangent(dict(sorted(stored_rates.items())), active)

    # What only some models need: event location, and yearly extremes.
    located = None
    if locker.switches or conditions:
        observed = dict(zip(named.values(), rows.plain(locker.locked(reported)), strict=True))
        found = [rows.switch(switch) for switch in locker.switches]
        triggers = [
            (when, rows.stored(t.values))
            for when, t in zip(rows.plain(conditions), system.triggers, strict=True)
        ]
        located = switching(
            found, field, triggers, [observed.get(node, node) for node in observables], system.year or ZERO
        )
        field = with_fallback(field, found)
    extreme_outputs = [(quantities[o.name].index, o) for o in system.outputs if o.is_extreme]
    lowest = {row: output.when == "lowest" for row, output in extreme_outputs}
    unintegrated = {row: rows.plain([o.value])[0] for row, o in extreme_outputs if _is_sum_of_states(o.value)}
    signals = (
        range(active) if active <= _MOST_SIGNALS else [*(p.observable for p in populations), *range(active)]
    )
    return Program(
        kind=system.kind,
        parameters=len(system.parameters) + len(extras),
        defaults=system.defaults,
        controlled=controlled,
        origin=tuple(rows.origin),
        log=tuple(rows.log),
        active=active,
        has_clock=rows.has_clock,
        phases=len(phases),
        frequencies=() if system.kind.yearly else tuple(drive_frequencies(system)),
        delayed_totals=tuple(frozenset(rows.of[k] for k in total) for total in delayed_totals(system)),
        field=field,
        events=tuple(with_tangent(rows.stored(event.values), active) for event in events),
        cull=with_tangent(corrected, active),
        year=system.year or ZERO,
        breaks=tuple(breaks),
        repeats=repeats,
        remembered=tuple(remembered),
        lags=tuple((remembered.index(rows.of[node.index]), node.args[0]) for node in rows.pasts),
        observables=tuple(observables),
        reported={name: observables.index(node) for name, node in named.items()},
        populations=tuple(populations),
        signals=tuple(dict.fromkeys(signals))[:_MOST_SIGNALS],
        angle_periods=turns,
        totals=totals,
        absorbed=frozenset(held),
        behind_plain=frozenset(() if threshold else (rows.of[k] for k in logged_behind_plain(system))),
        switching=located,
        extremes=extremes(lowest, unintegrated, field, located) if extreme_outputs else None,
    )


def _locked(system: System, rates: list[Node], locker: SwitchLocker) -> tuple[list[Node], list[Node]]:
    """The rates and the events' conditions, with switches locked.

    A test of states that only events change is no switch.
    """
    if not system.kind.is_ode:
        return rates, []
    states = [leaf("state", k) for k in range(len(rates))]
    moving = [state for state, rate in zip(states, rates, strict=True) if rate is not ZERO]
    conditions = locker.locked([trigger.when for trigger in system.triggers], [*states, TIME])
    return locker.locked(rates, [*moving, TIME]), conditions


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
        if output.is_extreme and _is_sum_of_states(output.value):
            rates.append(ZERO)  # steps that suit the states suit their sum
        elif output.is_extreme:
            # Until the year ends the row holds an integral, so that steps heed the quantity and its switches.
            resets[len(rates)] = ZERO
            rates.append(output.value)
        elif output.day is None:
            resets[len(rates)] = ZERO
            rates.append(output.value / system.year)
        else:
            (before if output.before else after).append(Event(output.day, {len(rates): output.value}))
            rates.append(ZERO)
    new_year = [Event(ZERO, resets)] if resets else []
    events = []
    for event in (*new_year, *before, *system.events, *after):
        values = substitute([*event.values.values()], {TIME: event.at})
        events.append(Event(event.at, dict(zip(event.values, values, strict=True))))
    return rates, events, quantities


def _is_sum_of_states(total: Node) -> bool:
    variability = Variabilities()

    def homogeneous(node: Node) -> bool:
        varying = [variability[a] == Variability.PER_STAGE for a in node.args]
        allowed: dict[str, list[list[bool]]] = {
            "state": [[]],
            "add": [[True, True]],
            "mul": [[True, False], [False, True]],
            "div": [[True, False]],
        }
        return varying in allowed.get(node.op, [])

    return all(homogeneous(node) for node in ordered([total]) if variability[node] == Variability.PER_STAGE)


def _on_level_set(
    totals: Sequence[Total], at_start: list[Node], held: Sequence[Simplex], log: list[bool]
) -> dict[int, Node]:
    """The stored values, by row, with the totals restored. The last ones are those of the simplices."""
    weights, targets = list(totals), list(at_start)
    for k, simplex in enumerate(held, len(totals) - len(held)):
        weight = simplex.contains(at_start[k])
        weights[k], targets[k] = dict.fromkeys(totals[k], weight), weight * simplex.level
    return projected(weights, targets, log)


def _without_quasi_extinct(
    populations: list[Population], observables: list[Node], log: list[bool], limit: Node
) -> dict[int, Node]:
    """The stored values, by row, with each population that is below `limit` set to zero."""
    values: dict[int, Node] = {}
    for population in populations:
        lost = apply("lt", apply("abs", observables[population.observable]), limit)
        for row in population.gradient if population.removable else ():
            values[row] = apply(
                "select", lost, ABSENT if log[row] else 0, values.get(row, leaf("state", row))
            )
    return values
