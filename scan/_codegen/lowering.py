"""Lowers a model's `System` to the `Program` that the kernels run."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from scan._codegen.algebra.cancellation import without_cancellation
from scan._codegen.algebra.logarithms import ABSENT
from scan._codegen.algebra.optimise import Variabilities, Variability
from scan._codegen.algebra.tangent import gradient
from scan._codegen.program import Population, Program
from scan._codegen.rows import Rows
from scan._codegen.structure.angles import as_observed, as_reported, with_angles
from scan._codegen.structure.conservation import Total, conserved_totals, delayed_totals, seasonal_totals
from scan._codegen.structure.drives import drive_frequencies, drive_phases
from scan._codegen.structure.positivity import emptied_states, logged_behind_plain
from scan._codegen.structure.simplices import Simplex, simplices
from scan._codegen.transforms.absorption import held_at_zero
from scan._codegen.transforms.break_points import split_at_breaks
from scan._codegen.transforms.level_sets import projected, restored
from scan._codegen.transforms.ramps import with_ramps
from scan._codegen.transforms.range_checks import RangeCheck, failure, needed_checks
from scan._codegen.transforms.sliding import switching, with_fallback
from scan._codegen.transforms.switches import SwitchLocker
from scan._codegen.transforms.tracking import needs_tracking, switching_functions, tracking
from scan._codegen.transforms.updates import with_tangent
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
    substitute,
)
from scan._model.system import Event, Output, System

_MOST_SIGNALS = 4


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
    hidden = _hidden_by_events(system)
    rates, events, quantities = _with_yearly_outputs(
        replace(system, outputs=(*system.outputs, *hidden.values()))
    )
    stand_ins = {leaf("state", k): leaf("state", k) + quantities.pop(mean.name) for k, mean in hidden.items()}
    breaks, repeats = [event.at for event in events], None
    if system.kind.has_seasons:
        rates, switches, repeats = split_at_breaks(rates, system.year or ZERO)
        breaks += [time for time in switches if time not in breaks]
    locker = SwitchLocker()
    rates, conditions = _locked(system, rates, locker)
    histories = {
        k: system.states[k].history or leaf("state", k) for k in sorted(leaves(system.graphs, "past"))
    }

    # A further row for each range check, to which every failure adds.
    needed = needed_checks([*system.graphs, *histories.values()], system.max_delay)
    checks = {check: len(rates) + k for k, check in enumerate(needed)}
    failures = {row: failure(check, [*rates, *conditions], system.max_delay) for check, row in checks.items()}
    rates = with_ramps(rates) if system.kind.has_delays else rates
    rates += [
        fails if system.kind.has_rates else leaf("state", row) + fails for row, fails in failures.items()
    ]
    jumps = [*(event.values for event in events), *(trigger.values for trigger in system.triggers)]
    jumps = [_checked(jump, checks, system) for jump in jumps]
    rows = Rows(system, rates, [*conditions, *(value for jump in jumps for value in jump.values())])
    active, remembered = rows.active, sorted({rows.of[node.index] for node in rows.pasts})
    jumps = [rows.stored(jump) for jump in jumps]
    triggers = list(zip(rows.plain(conditions), jumps[len(events) :], strict=True))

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
    for state, stand_in in zip(hidden, rows.plain([*stand_ins.values()]), strict=True):
        own[rows.of[state]] = stand_in
    sizes = [named[population.name] for population in system.populations]
    if hidden:
        sizes = rows.plain(substitute([population.value for population in system.populations], stand_ins))
    phases = rows.plain(drive_phases(system)) if system.kind.yearly else []
    phases = [phase for phase in dict.fromkeys(phases) if phase not in own]
    observables = list(dict.fromkeys([*own, *phases, *named.values(), *sizes]))
    sums = rows.placed([population.value for population in system.populations])
    populations = [
        Population(
            observables.index(size),
            gradient(named[population.name], sorted(leaves([total], "state"))),
            _is_sum_of_states(total),
        )
        for population, size, total in zip(system.populations, sizes, sums, strict=True)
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
        removed = populations if system.kind.can_remove else []
        corrected = _without_quasi_extinct(removed, observables, rows.log, *extras)
    else:
        corrected = _on_level_set(totals, extras, sums_held, rows.log)
    returning = [rows.of[k] for k in seasonal_totals(system)]
    for row in returning:
        extras.append(leaf("param", len(system.parameters) + len(extras)))
        corrected[row] = restored(row, extras[-1], rows.log[row])
    held = held_at_zero([rows.of[k] for k, state in enumerate(system.states) if state.absorbed])
    if held:
        after_holding = substitute([*corrected.values()], {leaf("state", row): held[row] for row in held})
        corrected = held | dict(zip(corrected, after_holding, strict=True))
    if checks:
        sampled = _checked({}, checks, system, [*quantities.values()])
        corrected |= _ending_at_failure(rows.stored(sampled), corrected)
    stored_rates = rows.stored(dict(enumerate(rates)), system.kind.has_rates)
    field = with_tangent(dict(sorted(stored_rates.items())), active)

    # What only some models need: event location, the tracking of discontinuities, and yearly extremes.
    located = tracked = None
    delays = rows.plain([node.args[0] for node in rows.pasts])
    if needs_tracking(system):
        before_start = {row: failure(check, histories.values(), None) for check, row in checks.items()}
        switches = rows.plain(switching_functions(conditions))
        tracked = tracking(delays, triggers, switches, rows.stored(histories | before_start), len(rates))
    elif locker.switches or conditions:
        observed = dict(zip(named.values(), rows.plain(locker.locked(reported)), strict=True))
        found = [rows.switch(switch) for switch in locker.switches]
        located = switching(
            found, field, triggers, [observed.get(node, node) for node in observables], system.year or ZERO
        )
        field = with_fallback(field, found)
    extreme_outputs = [(quantities[o.name].index, o) for o in system.outputs if o.is_extreme]
    lowest = {row: output.when == "lowest" for row, output in extreme_outputs}
    unintegrated = {row: rows.plain([o.value])[0] for row, o in extreme_outputs if _is_sum_of_states(o.value)}
    drifting = [total for total in delayed_totals(system) if total.isdisjoint(seasonal_totals(system))]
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
        delayed_totals=tuple(frozenset(rows.of[k] for k in total) for total in drifting),
        seasonal_totals=tuple(returning),
        field=field,
        events=tuple(with_tangent(jump, active) for jump in jumps[: len(events)]),
        cull=with_tangent(corrected, active),
        year=system.year or ZERO,
        breaks=tuple(breaks),
        repeats=repeats,
        remembered=tuple(remembered),
        lags=tuple(zip((remembered.index(rows.of[node.index]) for node in rows.pasts), delays, strict=True)),
        max_delay=system.max_delay,
        range_checks=checks,
        observables=tuple(observables),
        reported={name: observables.index(node) for name, node in named.items()},
        populations=tuple(populations),
        signals=tuple(dict.fromkeys(signals))[:_MOST_SIGNALS],
        angle_periods=turns,
        totals=totals,
        absorbed=frozenset(held),
        behind_plain=frozenset(() if threshold else (rows.of[k] for k in logged_behind_plain(system))),
        switching=located,
        tracking=tracked,
        extremes=extremes(lowest, unintegrated, field, located) if extreme_outputs else None,
    )


def _locked(system: System, rates: list[Node], locker: SwitchLocker) -> tuple[list[Node], list[Node]]:
    """The rates and the events' conditions, with switches locked.

    A test of states that only events change is no switch.
    """
    if not system.kind.is_ode:
        return rates, [trigger.when for trigger in system.triggers]
    states = [leaf("state", k) for k in range(len(rates))]
    moving = [state for state, rate in zip(states, rates, strict=True) if rate is not ZERO]
    conditions = locker.locked([trigger.when for trigger in system.triggers], [*states, TIME])
    return locker.locked(rates, [*moving, TIME]), conditions


def _hidden_by_events(system: System) -> dict[int, Output]:
    """The yearly mean of each state that may be zero at every sample, and yet live on through its past.

    The classifier sees such a state with that mean added.
    """
    states = emptied_states(system) & leaves(system.graphs, "past") if system.kind.has_seasons else set()
    return {
        k: Output(f"mean of {system.states[k].name}", leaf("state", k), "average")
        for k in sorted(states)
        if not system.states[k].log
    }


def _checked(
    values: dict[int, Node], checks: dict[RangeCheck, int], system: System, others: Sequence[Node] = ()
) -> dict[int, Node]:
    """New values by state, and for the row of each check one that adds its failures there or in `others`."""
    roots = [*values.values(), *others]
    return values | {
        row: leaf("state", row) + failure(check, roots, system.max_delay) for check, row in checks.items()
    }


def _ending_at_failure(checked: dict[int, Node], corrected: dict[int, Node]) -> dict[int, Node]:
    """The rows of the range checks, and a first row that is NaN once one has failed, which ends the run."""
    failures = sum((apply("abs", value) for value in checked.values()), ZERO)
    first = corrected.get(0, leaf("state", 0))
    return checked | {0: apply("select", apply("lt", 0, failures), math.nan, first)}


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
