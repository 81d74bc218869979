"""Translates each `global`, XPPAUT's event at a zero crossing, into the events of a model file."""

from scan._errors import InputError
from scan._model.xppaut.ode_file import Definition, Event, Formula, Global, OdeFile, PulseTrain, references_in
from scan._model.xppaut.periods import PeriodFinder
from scan._model.xppaut.remarks import at_line
from scan._model.xppaut.terms import (
    COMPARISONS,
    PI,
    TIME,
    ZERO,
    Term,
    add,
    builtin,
    divide,
    multiply,
    named,
    number,
    subtract,
)

_QUARTERS = {("sin", 1): 0, ("cos", -1): 1, ("sin", -1): 2, ("cos", 1): 3}  # of a turn, where each crosses 0
_UNRELIABLE_IN_XPPAUT = "this event fires once each time; XPPAUT may miss it or repeat it, as its steps fall"


def translate_globals(ode: OdeFile) -> None:
    """Turn the file's `globals` into `events`, or into initial values if they fire only at the start."""
    for global_ in list(ode.globals):
        with at_line(global_.line):
            if _is_at_start(ode, global_):
                _set_initial_values(ode, global_)
            elif ode.options.is_map:
                raise InputError("a global in a map is not supported; write the change as if()then()else()")
    timers = {id(global_): _timer(ode, global_) for global_ in ode.globals}
    parameters = _make_states_of_parameters(ode)
    # XPPAUT fires all that share a condition, even if the first one undoes it.
    groups: dict[tuple[int, Term, PulseTrain | None], list[Global]] = {}
    for global_ in ode.globals:
        groups.setdefault((global_.sign, global_.term, timers[id(global_)]), []).append(global_)
    periods = PeriodFinder(ode)
    for (_, _, timer), group in groups.items():
        line = group[0].line
        with at_line(line):
            assignments = [pair for global_ in group for pair in global_.assignments]
            values = _simultaneous_values(ode, assignments, parameters)
            conditions = [(_wrap_condition(timer), timer)] if timer else _firing_conditions(periods, group[0])
            for condition, pulse in conditions:
                formulas = {name: Formula(term, line) for name, term in values.items()}
                ode.events.append(Event(condition, line, formulas, pulse))
    ode.globals = []


def _sides(term: Term) -> tuple[Term, Term]:
    """The term as left - right: the sum of what it adds, and the sum of what it subtracts."""
    parts = term.args if term.op == "+" else (term,)
    return add(*(p for p in parts if p.op != "neg")), add(*(p.args[0] for p in parts if p.op == "neg"))


def _is_at_start(ode: OdeFile, global_: Global) -> bool:
    left, right = _sides(global_.term)
    return global_.sign == 0 and left == TIME and right.value == ode.options.start_time


def _set_initial_values(ode: OdeFile, global_: Global) -> None:
    """Apply a `global 0 t`, which is how a file computes its initial values."""
    states = ode.with_role("state")
    moving = ode.depending_on(states)
    for name, formula in global_.assignments:
        if name in ode.needed_by(formula.term.references):
            raise InputError(
                f"{name} is set from itself at the start, which XPPAUT does twice; give it directly"
            )
        term = ode.at_time(ode.inlined(formula.term, moving), number(ode.options.start_time))
        read = states.keys() & term.references
        term = term.substituted({named(state): ode.initial_values[state].term for state in read})
        if name in states:
            ode.initial_values[name] = Formula(term, global_.line)
        else:
            ode.definitions[name] = Definition(term, global_.line, "derived")
    ode.globals.remove(global_)


def _timer(ode: OdeFile, global_: Global) -> PulseTrain | None:
    """The pulses of a timer, `global 1 t-due {...; due=due+P}`, if this is one. `due` becomes a parameter."""
    left, right = _sides(global_.term)
    time, due = (left, right) if left == TIME else (right, left)
    if time != TIME or due.op != "name" or global_.sign == (-1 if left == TIME else 1):
        return None
    steps = [formula for other in ode.globals for name, formula in other.assignments if name == due.text]
    rest = [(name, formula) for name, formula in global_.assignments if name != due.text]
    if len(steps) != 1 or not 0 < len(rest) < len(global_.assignments) or steps[0].term.op != "+":
        return None
    definition, parts = ode.definitions[due.text], steps[0].term.args
    gap_parts = [part for part in parts if part not in (due, TIME)]
    gap = add(*gap_parts)
    first = ode.initial_values[due.text].term if definition.role == "state" else definition.term
    others = [formula for formula in ode.formulas() if formula is not global_ and formula is not steps[0]]
    changing = ode.varying() | ode.depending_on(_assigned_names(ode))
    if len(gap_parts) != len(parts) - 1 or gap.uses(changing) or first.uses(changing):
        return None
    if not ode.is_positive(gap):
        return None
    first_is_ahead = ode.is_positive(first) if first.value is None else first.value > ode.options.start_time
    drifts = definition.role == "state" and definition.term.value != 0
    if not first_is_ahead or drifts or due.text in references_in(others):
        return None
    definition.term = first
    definition.role = "derived" if first.value is None else "parameter"
    ode.initial_values.pop(due.text, None)
    ode.histories.pop(due.text, None)
    global_.assignments = rest
    ode.remarks.warn(
        global_.line,
        f"this is read as a regular pulse, of which {due.text} sets the phase, and not the first time",
    )
    return PulseTrain(subtract(TIME, due), gap, ZERO)


def _assigned_names(ode: OdeFile) -> set[str]:
    return {name for global_ in ode.globals for name, _ in global_.assignments}


def _make_states_of_parameters(ode: OdeFile) -> set[str]:
    """Make each parameter that a global changes a state with a rate of 0. Returns their names."""
    targets = _assigned_names(ode)
    changed = {name: d for name, d in ode.with_role("parameter", "derived").items() if name in targets}
    starting = ode.depending_on(changed)
    for name, derived in ode.with_role("derived").items():
        if name in starting and name not in changed:
            derived.role = "fixed"
    for name, parameter in changed.items():
        ode.initial_values[name] = Formula(parameter.term, parameter.line)
        parameter.term, parameter.role, parameter.fields = ZERO, "state", {"range": "fixed"}
        ode.remarks.note(parameter.line, f"a global changes {name}, so it is a state")
    return set(changed)


def _simultaneous_values(
    ode: OdeFile, assignments: list[tuple[str, Formula]], parameters: set[str]
) -> dict[str, Term]:
    """The new values in terms of the old ones, since XPPAUT assigns in turn and a model file all at once.

    In XPPAUT a variable has its new value at once. Parameters and fixed quantities keep theirs until the end.
    """
    values: dict[str, Term] = {}
    for name, formula in assignments:
        new = {named(state): term for state, term in values.items() if state not in parameters}
        readers = ode.depending_on(term.text for term in new) if new else set()
        lists = {name for name in readers & ode.definitions.keys() if ode.definitions[name].term.op == "list"}
        term = ode.inlined(formula.term, readers, calls_only=True)
        term = term.substituted({named(name): ode.definitions[name].term for name in lists})
        values[name] = term.substituted(new)
    return values


def _wrap_condition(pulse: PulseTrain) -> Term:
    """A condition that turns true as the angle completes a turn."""
    return Term("<", (builtin("mod", pulse.angle, pulse.turn), divide(pulse.turn, number(2))))


def _firing_conditions(periods: PeriodFinder, global_: Global) -> list[tuple[Term, PulseTrain | None]]:
    """The conditions that fire a global, each with its pulse train if it fires at regular times."""
    ode, sign, term = periods.ode, global_.sign, global_.term
    if not term.uses(periods.varying):
        raise InputError("the condition depends on no variable, and not on t, so it never changes")
    if term.op in (*COMPARISONS, "and", "or", "not"):
        if sign == 0 or term.op in ("==", "!="):
            raise InputError(
                "the condition of a global is a quantity that crosses 0, as in global 1 x-2 {...}"
            )
        ode.remarks.warn(
            global_.line,
            "this fires when the comparison changes; XPPAUT needs a quantity that crosses 0, such as x-2",
        )
        return [(term if sign == 1 else Term("not", (term,)), None)]
    if pulses := _periodic_conditions(periods, global_):
        return pulses
    if sign == 0:
        slope = periods.linear_slope(term)
        if not slope or slope.powers:
            raise InputError(
                "with the sign 0, XPPAUT fires a global only if a step ends exactly on 0, "
                "which is left to chance; write 1 for a rise through 0, -1 for a fall, or a line for each"
            )
        ode.remarks.warn(global_.line, _UNRELIABLE_IN_XPPAUT)
        sign = 1 if slope.coefficient > 0 else -1
    return [(Term(">=" if sign == 1 else "<=", _sides(term)), None)]


def _periodic_conditions(periods: PeriodFinder, global_: Global) -> list[tuple[Term, PulseTrain | None]]:
    """The conditions and pulse trains of a global on mod(t,P)-a, sin(w*t) or cos(w*t), and otherwise none."""
    ode, sign = periods.ode, global_.sign
    wave, level = _sides(ode.inlined(global_.term, periods.time_dependent))
    if not wave.uses(periods.time_dependent):
        wave, level, sign = level, wave, -sign
    if not wave.is_builtin("mod", "sin", "cos") or level.uses(periods.varying):
        return []
    angle = wave.args[0]
    # The angle of a sine or cosine must vary, and the divisor of mod must not.
    if not periods.linear_slope(angle) or wave.args[-1].uses(periods.varying) == (wave.text == "mod"):
        return []
    at_wrap = wave.text == "mod" and (sign == -1 or level.value == 0)
    if sign == 0 or at_wrap:
        ode.remarks.warn(global_.line, _UNRELIABLE_IN_XPPAUT)
    if wave.text != "mod":
        crossings = []
        for direction in [sign] if sign else [1, -1]:
            phase = multiply(number(_QUARTERS[wave.text, direction] / 2), PI)
            pulse = PulseTrain(angle, multiply(number(2), PI), phase, from_start=sign == 0)
            condition = Term(">=" if direction == 1 else "<=", (wave, level))
            crossings.append((condition, pulse if level.value == 0 else None))
        return crossings
    if at_wrap:
        pulse = PulseTrain(angle, wave.args[1], ZERO, from_start=sign == 0)
        return [(_wrap_condition(pulse), pulse)]
    return [(Term(">=", (wave, level)), PulseTrain(angle, wave.args[1], level))]
