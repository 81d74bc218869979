"""The equations and jumps of a system, made smooth within each step, and the rows that hold their states."""

from dataclasses import replace

from scan._codegen.algebra.optimise import Variabilities, Variability
from scan._codegen.rows import Rows
from scan._codegen.structure.positivity import emptied_states
from scan._codegen.transforms.break_points import split_at_breaks
from scan._codegen.transforms.ramps import with_ramps
from scan._codegen.transforms.range_checks import failure, needed_checks, with_failures
from scan._codegen.transforms.switches import SwitchLocker
from scan._model.graph import (
    TIME,
    ZERO,
    Node,
    leaf,
    leaves,
    ordered,
    substitute,
)
from scan._model.system import Event, Output, System


class Equations:
    """`rates` and `conditions` are over the system's states; `events` and `triggers` over stored ones."""

    def __init__(self, system: System) -> None:
        self.hidden = _hidden_by_events(system)
        outputs = (*system.outputs, *self.hidden.values())
        rates, events, self.quantities = _with_yearly_outputs(replace(system, outputs=outputs))
        self.breaks, self.repeats = [event.at for event in events], None
        if system.kind.has_seasons:
            rates, switches, self.repeats = split_at_breaks(rates, system.year or ZERO)
            self.breaks += [time for time in switches if time not in self.breaks]
        self.locker = SwitchLocker()
        rates, self.conditions = _locked(system, rates, self.locker)
        remembered = sorted(leaves(system.graphs, "past"))
        self.histories = {k: system.states[k].history or leaf("state", k) for k in remembered}

        # A further row for each range check, to which every failure adds. Ramps play no part in it.
        needed = needed_checks([*system.graphs, *self.histories.values()], system.max_delay)
        self.checks = {check: len(rates) + k for k, check in enumerate(needed)}
        self.rates = with_ramps(rates) if system.kind.has_delays else [*rates]
        for check, row in self.checks.items():
            fails = failure(check, [*rates, *self.conditions], system.max_delay)
            self.rates.append(fails if system.kind.has_rates else leaf("state", row) + fails)
        jumps = [*(event.values for event in events), *(trigger.values for trigger in system.triggers)]
        jumps = [jump | with_failures(jump.values(), self.checks, system.max_delay) for jump in jumps]

        self.rows = Rows(
            system, self.rates, [*self.conditions, *(v for jump in jumps for v in jump.values())]
        )
        jumps = [self.rows.stored(jump) for jump in jumps]
        self.events = jumps[: len(events)]
        self.triggers = list(zip(self.rows.plain(self.conditions), jumps[len(events) :], strict=True))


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
        if output.is_extreme and is_sum_of_states(output.value):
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


def is_sum_of_states(total: Node) -> bool:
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
