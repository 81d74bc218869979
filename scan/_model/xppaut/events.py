"""`global` to events. XPPAUT makes its assignments in turn, and ours all see the values before."""

from scan._errors import InputError
from scan._model.xppaut.ode_file import Definition, Event, Formula, Global, Ode, Pulse
from scan._model.xppaut.periods import Periods
from scan._model.xppaut.remarks import at_line
from scan._model.xppaut.terms import (
    COMPARISONS,
    PI,
    TIME,
    ZERO,
    Term,
    builtin,
    minus,
    named,
    number,
    over,
    times,
    total,
)

_QUARTERS = {("sin", 1): 0, ("cos", -1): 1, ("sin", -1): 2, ("cos", 1): 3}  # of a turn, where each crosses 0
_ERRATIC = "this event fires once each time; XPPAUT may miss it or repeat it, as its steps fall"


def translate_globals(ode: Ode) -> None:
    for trigger in list(ode.globals):
        with at_line(trigger.line):
            if _is_at_start(ode, trigger):
                _set_starts(ode, trigger)
            elif ode.options.discrete:
                raise InputError("a global in a map is not supported; write the change as if()then()else()")
            elif ode.delayed:
                raise InputError("a global in a delay equation is not supported")
    timers = {id(trigger): _timer(ode, trigger) for trigger in ode.globals}
    parameters = _make_states_of_parameters(ode)
    # XPPAUT fires all that share a condition, even if the first one undoes it.
    groups: dict[tuple[int, Term, Pulse | None], list[Global]] = {}
    for trigger in ode.globals:
        groups.setdefault((trigger.sign, trigger.term, timers[id(trigger)]), []).append(trigger)
    periods = Periods(ode)
    for (_, _, timer), group in groups.items():
        line = group[0].line
        with at_line(line):
            values = _in_turn(ode, [pair for trigger in group for pair in trigger.assignments], parameters)
            for condition, pulse in [(_wraps(timer), timer)] if timer else _moments(periods, group[0]):
                formulas = {name: Formula(term, line) for name, term in values.items()}
                ode.events.append(Event(condition, line, formulas, pulse))
    ode.globals = []


def _sides(term: Term) -> tuple[Term, Term]:
    """What is added, and what is taken away."""
    parts = term.args if term.op == "+" else (term,)
    return total(*(p for p in parts if p.op != "neg")), total(*(p.args[0] for p in parts if p.op == "neg"))


def _is_at_start(ode: Ode, trigger: Global) -> bool:
    left, right = _sides(trigger.term)
    return trigger.sign == 0 and left == TIME and right.value == ode.options.start


def _set_starts(ode: Ode, trigger: Global) -> None:
    """`global 0 t` is how a file computes its initial values."""
    states = ode.named("state")
    moving = ode.depending_on(states)
    for name, formula in trigger.assignments:
        if name in ode.needed_by(formula.term.mentions):
            raise InputError(
                f"{name} is set from itself at the start, which XPPAUT does twice; give it directly"
            )
        term = ode.at_time(ode.opened(formula.term, moving), number(ode.options.start))
        term = term.substituted(
            {named(state): ode.starts[state].term for state in states.keys() & term.mentions}
        )
        if name in states:
            ode.starts[name] = Formula(term, trigger.line)
        else:
            ode.definitions[name] = Definition(term, trigger.line, "derived")
    ode.globals.remove(trigger)


def _timer(ode: Ode, trigger: Global) -> Pulse | None:
    """Recognises `global 1 t-due {...; due=due+P}`, and makes `due` a parameter."""
    left, right = _sides(trigger.term)
    time, due = (left, right) if left == TIME else (right, left)
    if time != TIME or due.op != "name" or trigger.sign == (-1 if left == TIME else 1):
        return None
    steps = [formula for other in ode.globals for name, formula in other.assignments if name == due.text]
    rest = [(name, formula) for name, formula in trigger.assignments if name != due.text]
    if len(steps) != 1 or not 0 < len(rest) < len(trigger.assignments) or steps[0].term.op != "+":
        return None
    keeper, parts = ode.definitions[due.text], steps[0].term.args
    gap = [part for part in parts if part not in (due, TIME)]
    first = ode.starts[due.text].term if keeper.role == "state" else keeper.term
    others = [formula for formula in ode.formulas() if formula is not trigger and formula is not steps[0]]
    changing = ode.varying() | ode.depending_on(
        name for other in ode.globals for name, _ in other.assignments
    )
    if (
        len(gap) != len(parts) - 1
        or total(*gap).uses(changing)
        or first.uses(changing)
        or not ode.is_positive(total(*gap))
        or not (ode.is_positive(first) if first.value is None else first.value > ode.options.start)
        or (keeper.role == "state" and keeper.term.value != 0)
        or any(due.text in formula.term.mentions for formula in others)
    ):
        return None
    keeper.term, keeper.role = first, "derived" if first.value is None else "parameter"
    ode.starts.pop(due.text, None)
    ode.histories.pop(due.text, None)
    trigger.assignments = rest
    ode.remarks.warn(
        trigger.line,
        f"this is read as a regular pulse, of which {due.text} sets the phase, and not the first time",
    )
    return Pulse(minus(TIME, due), total(*gap), ZERO)


def _make_states_of_parameters(ode: Ode) -> set[str]:
    """A parameter that an event changes is a state that rests in between."""
    targets = {name for trigger in ode.globals for name, _ in trigger.assignments}
    changed = {name: d for name, d in ode.named("parameter", "derived").items() if name in targets}
    starting = ode.depending_on(changed)
    for name, derived in ode.named("derived").items():
        if name in starting and name not in changed:
            derived.role = "fixed"
    for name, parameter in changed.items():
        ode.starts[name] = Formula(parameter.term, parameter.line)
        parameter.term, parameter.role, parameter.fields = ZERO, "state", {"range": "fixed"}
        ode.remarks.note(parameter.line, f"a global changes {name}, so it is a state")
    return set(changed)


def _in_turn(ode: Ode, assignments: list[tuple[str, Formula]], parameters: set[str]) -> dict[str, Term]:
    """A variable has its new value at once. Parameters and fixed quantities keep theirs until the end."""
    values: dict[str, Term] = {}
    for name, formula in assignments:
        new = {named(state): term for state, term in values.items() if state not in parameters}
        readers = ode.depending_on(term.text for term in new) if new else set()
        lists = {name for name in readers & ode.definitions.keys() if ode.definitions[name].term.op == "list"}
        term = ode.opened(formula.term, readers, calls_only=True)
        term = term.substituted({named(name): ode.definitions[name].term for name in lists})
        values[name] = term.substituted(new)
    return values


def _wraps(pulse: Pulse) -> Term:
    """A condition that turns true as the angle completes a turn."""
    return Term("<", (builtin("mod", pulse.angle, pulse.turn), over(pulse.turn, number(2))))


def _moments(periods: Periods, trigger: Global) -> list[tuple[Term, Pulse | None]]:
    """The conditions that fire it, each with its rhythm if it has one."""
    ode, sign, term = periods.ode, trigger.sign, trigger.term
    if not term.uses(periods.varying):
        raise InputError("the condition depends on no variable, and not on t, so it never changes")
    if term.op in (*COMPARISONS, "and", "or", "not"):
        if sign == 0 or term.op in ("==", "!="):
            raise InputError(
                "the condition of a global is a quantity that crosses 0, as in global 1 x-2 {...}"
            )
        doubt = "this fires when the comparison changes; XPPAUT needs a quantity that crosses 0, such as x-2"
        ode.remarks.warn(trigger.line, doubt)
        return [(term if sign == 1 else Term("not", (term,)), None)]
    if pulses := _pulses(periods, trigger):
        return pulses
    if sign == 0:
        slope = periods.line_slope(term)
        if not slope or slope.powers:
            raise InputError(
                "with the sign 0, XPPAUT fires a global only if a step ends exactly on 0, "
                "which is left to chance; write 1 for a rise through 0, -1 for a fall, or a line for each"
            )
        ode.remarks.warn(trigger.line, _ERRATIC)
        sign = 1 if slope.coefficient > 0 else -1
    return [(Term(">=" if sign == 1 else "<=", _sides(term)), None)]


def _pulses(periods: Periods, trigger: Global) -> list[tuple[Term, Pulse | None]]:
    """For mod(t,P)-a, sin(w*t) and cos(w*t)."""
    ode, sign = periods.ode, trigger.sign
    wave, level = _sides(ode.opened(trigger.term, periods.timed))
    if not wave.uses(periods.timed):
        wave, level, sign = level, wave, -sign
    if not wave.is_builtin("mod", "sin", "cos") or level.uses(periods.varying):
        return []
    angle = wave.args[0]
    if not periods.line_slope(angle) or wave.args[-1].uses(periods.varying) == (wave.text == "mod"):
        return []
    if sign == 0 or (wave.text == "mod" and (sign == -1 or level.value == 0)):
        ode.remarks.warn(trigger.line, _ERRATIC)
    if wave.text != "mod":
        return [
            (
                Term(">=" if way == 1 else "<=", (wave, level)),
                Pulse(
                    angle, times(number(2), PI), times(number(_QUARTERS[wave.text, way] / 2), PI), sign == 0
                )
                if level.value == 0
                else None,
            )
            for way in ([sign] if sign else [1, -1])
        ]
    if sign == -1 or level.value == 0:
        pulse = Pulse(angle, wave.args[1], ZERO, from_start=sign == 0)
        return [(_wraps(pulse), pulse)]
    return [(Term(">=", (wave, level)), Pulse(angle, wave.args[1], level))]
