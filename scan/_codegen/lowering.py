"""Lowers a model's `System` to the `Program` that the kernels run."""

from functools import lru_cache

from scan._codegen.algebra.cancellation import without_cancellation
from scan._codegen.correction import Correction
from scan._codegen.equations import Equations, is_sum_of_states
from scan._codegen.observables import Observables
from scan._codegen.program import Program
from scan._codegen.structure.angles import with_angles
from scan._codegen.structure.conservation import conserved_totals, delayed_totals
from scan._codegen.structure.drives import clocks_repeat, drive_frequencies
from scan._codegen.structure.positivity import logged_behind_plain
from scan._codegen.structure.simplices import simplices
from scan._codegen.transforms.range_checks import failure
from scan._codegen.transforms.sliding import switching, with_fallback
from scan._codegen.transforms.tracking import Tracking, needs_tracking, switching_functions, tracking
from scan._codegen.transforms.updates import with_tangent
from scan._codegen.transforms.yearly_extremes import extremes
from scan._model.graph import (
    ZERO,
    Node,
)
from scan._model.system import System


def lower(system: System, threshold: bool = False, controlled: bool = False) -> Program:
    """The program of a system, under error control if `controlled`.

    With `threshold`, it has one more parameter, and populations that fall below that are removed.
    """
    return _lower(system, threshold, controlled)  # one entry in the cache, however the call is spelled


@lru_cache(maxsize=64)
def _lower(system: System, threshold: bool, controlled: bool) -> Program:
    conserved, held_sums = ((), ()) if threshold else (conserved_totals(system), simplices(system))
    system, turns = with_angles(without_cancellation(system))
    equations, year = Equations(system), system.year or ZERO
    observables, rows = Observables(system, equations, turns), equations.rows
    conserved = tuple(total for total in conserved if turns.keys().isdisjoint(total))
    correction = Correction(system, equations, observables, threshold, conserved, held_sums)
    stored_rates = rows.stored(dict(enumerate(equations.rates)), system.kind.has_rates)
    field = with_tangent(dict(sorted(correction.without_inflow(stored_rates).items())), rows.active)
    remembered = sorted({rows.of[node.index] for node in rows.pasts})
    delays = rows.plain([node.args[0] for node in rows.pasts])

    # What only some models need: the tracking of discontinuities, event location, and yearly extremes.
    tracked, located = _tracking(equations, delays) if needs_tracking(system) else None, None
    if not tracked and (equations.locker.switches or equations.conditions):
        locked = rows.plain(equations.locker.locked(observables.reported))
        observed = dict(zip(observables.named.values(), locked, strict=True))
        found = [rows.switch(switch) for switch in equations.locker.switches]
        nodes = [observed.get(node, node) for node in observables.nodes]
        located = switching(found, field, equations.triggers, nodes, year)
        field = with_fallback(field, found)
    extreme_outputs = [(equations.quantities[o.name].index, o) for o in system.outputs if o.is_extreme]
    lowest = {row: output.when == "lowest" for row, output in extreme_outputs}
    unintegrated = {row: rows.plain([o.value])[0] for row, o in extreme_outputs if is_sum_of_states(o.value)}
    totals = (frozenset(rows.of[k] for k in total) for total in delayed_totals(system))
    return Program(
        kind=system.kind,
        parameters=len(system.parameters) + len(correction.extras),
        defaults=system.defaults,
        controlled=controlled,
        origin=tuple(rows.origin),
        log=tuple(rows.log),
        active=rows.active,
        has_clock=rows.has_clock,
        clocks_repeat=clocks_repeat(system),
        phases=len(observables.phases),
        frequencies=() if system.kind.yearly else tuple(drive_frequencies(system)),
        delayed_totals=tuple(total for total in totals if total.isdisjoint(correction.seasonal_totals)),
        seasonal_totals=correction.seasonal_totals,
        field=field,
        events=tuple(with_tangent(jump, rows.active) for jump in equations.events),
        correction=with_tangent(correction.values, rows.active),
        year=year,
        breaks=tuple(equations.breaks),
        repeats=equations.repeats,
        remembered=tuple(remembered),
        lags=tuple(zip((remembered.index(rows.of[node.index]) for node in rows.pasts), delays, strict=True)),
        max_delay=system.max_delay,
        range_checks=equations.checks,
        observables=tuple(observables.nodes),
        reported={name: observables.nodes.index(node) for name, node in observables.named.items()},
        populations=tuple(observables.populations),
        signals=observables.signals,
        angle_periods={rows.of[state]: turn for state, turn in turns.items()},
        totals=correction.totals,
        absorbed=frozenset(correction.held),
        behind_plain=frozenset(() if threshold else (rows.of[k] for k in logged_behind_plain(system))),
        switching=located,
        tracking=tracked,
        extremes=extremes(lowest, unintegrated, field, located) if extreme_outputs else None,
    )


def _tracking(equations: Equations, delays: list[Node]) -> Tracking:
    rows, histories = equations.rows, equations.histories
    failures = {row: failure(check, histories.values(), None) for check, row in equations.checks.items()}
    switches = rows.plain(switching_functions(equations.conditions))
    return tracking(
        delays, equations.triggers, switches, rows.stored(histories | failures), len(equations.rates)
    )
