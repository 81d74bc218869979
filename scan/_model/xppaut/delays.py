"""Translates `delay`. XPPAUT takes the history before the start from `x(0)=`, and otherwise takes it as 0."""

from scan._errors import InputError
from scan._model.xppaut.forcing import add_clock
from scan._model.xppaut.ode_file import Definition, Formula, OdeFile
from scan._model.xppaut.remarks import at_line
from scan._model.xppaut.terms import (
    ONE,
    TIME,
    ZERO,
    Term,
    add,
    builtin,
    builtin_tag,
    local,
    named,
    number,
    subtract,
)

CELL = "i'cell"  # the index in the equation of an array


def find_delays(ode: OdeFile) -> None:
    """Record whether the dynamics have a delay, and keep the histories only if they do."""
    delayed = ode.dynamics_using("delay")
    ode.delayed = bool(delayed)
    if not delayed:
        ode.histories.clear()
    for history in ode.histories.values():
        with at_line(history.line):
            history.term = ode.at_time(history.term, TIME)  # its time is not that of the equations
    if delayed and not ode.options.max_delay:
        ode.remarks.warn(delayed[0].line, "the delay is kept; without @ delay=..., XPPAUT takes it to be 0")


def has_varying_delay(ode: OdeFile) -> bool:
    """Whether the dynamics have a delay that depends on a variable or on t."""
    varying = ode.varying()
    parts = (part for formula in ode.with_dependencies(ode.dynamics()) for part in formula.term.walk())
    return any(part.is_builtin("delay") and part.args[1].uses(varying) for part in parts)


def translate_delays(ode: OdeFile) -> None:
    """Replace each delay(x, lag) by x(t - lag), or in a map by a cell of an array of earlier values."""
    delays = _DelayRewriter(ode)
    for function in ode.with_role("function").values():
        if builtin_tag("delay") in function.term.references and "t" in function.arguments:
            other = ode.fresh_name("time")  # the past is written with t
            function.term = function.term.substituted({local("t"): local(other)})
            function.arguments = tuple(other if name == "t" else name for name in function.arguments)
    ode.rewrite(delays.rule)
    ode.histories.clear()


class _DelayRewriter:
    """The rule that rewrites `delay`, with the helpers and states that it has added to the file."""

    def __init__(self, ode: OdeFile) -> None:
        self.ode, self.varying = ode, ode.varying()
        self.of_states = ode.depending_on(ode.with_role("state"))
        self._made: dict[tuple[Term, ...], Term] = {}

    def rule(self, part: Term, line: int) -> Term:
        if not part.is_builtin("delay"):
            return part
        ode, (subject, lag) = self.ode, part.args
        if lag.uses(self.varying) and ode.options.is_map:
            raise InputError("in a map, a delay that depends on a variable or on t is not supported")
        if lag.uses(self.varying) and not ode.options.max_delay:
            raise InputError("this delay varies, so say how long it can get, as in @ delay=10")
        is_state = subject.op == "name" and ode.definitions[subject.text].role == "state"
        if ode.options.is_map:
            if not is_state:
                raise InputError("in a map, delay( ) begins with the name of a variable")
            return self._past_in_map(subject, lag, line)
        if is_state:
            return self._past(subject, lag, line)
        cells = ode.definitions[subject.args[0].text].term.args if subject.op == "item" else ()
        if cells and all(ode.definitions[cell.text].role == "state" for cell in cells):
            states, index = subject.args
            helper = Term("item", (self._past_functions(states, line), index))
            return Term("apply", (helper, lag))
        if subject.op != "name" or subject.text not in self.varying:
            raise InputError("delay( ) begins with the name of a variable")
        ode.remarks.warn(line, f"{subject.text} is taken as it was; XPPAUT keeps the past of variables only")
        return Term("apply", (subject, subtract(TIME, lag)))

    def _history(self, state: Term, time: Term) -> Term:
        history = self.ode.histories.get(state.text, Formula(ZERO, 0))
        if history.term.uses(self.of_states):
            raise InputError(
                f"the history of {state.text}, in line {history.line}, cannot depend on a variable"
            )
        return history.term.substituted({TIME: time})

    def _has_constant_history(self, state: Term) -> bool:
        """Whether the history is constant at the initial value, as in a delay equation of a model file."""
        history, start = self._history(state, TIME), self.ode.initial_values[state.text].term
        return history == start or (history.value is not None and history.value == start.value)

    def _is_in_model_file(self, state: Term, line: int) -> bool:
        """Whether the model file gives the state its history. Otherwise each past value must test a clock."""
        ode = self.ode
        if self._has_constant_history(state):
            return True
        if state.text not in ode.histories:
            ode.remarks.note(line, "as in XPPAUT, a variable without x(0)=... is 0 before the start")
        if ode.tracked:
            time = (
                TIME if ode.year else add(TIME, number(ode.options.start_time))
            )  # a year already starts there
            ode.definitions[state.text].history = self._history(state, time)
        return ode.tracked

    def _past(self, state: Term, lag: Term, line: int) -> Term:
        if self._is_in_model_file(state, line):
            return Term("apply", (state, subtract(TIME, lag)))
        return Term("call", (lag,), self._past_function(state, line).text)

    def _past_function(self, state: Term, line: int) -> Term:
        """The name of a function of the lag that gives the state's past, or its history before the start."""
        ode = self.ode
        if (state,) not in self._made:
            lag = local("lag" if "lag" not in ode.used_names else ode.fresh_name("lag"))
            past = Term("apply", (state, subtract(TIME, lag)))
            if not self._is_in_model_file(state, line):
                then = subtract(add_clock(ode, line), lag)
                begun = Term(">=", (add_clock(ode, line), add(lag, number(ode.options.start_time))))
                past = Term("if", (begun, past, self._history(state, then)))
            self._made[(state,)] = ode.define_function(f"{state.text}_past", past, line, lag.text)
        return self._made[(state,)]

    def _past_functions(self, states: Term, line: int) -> Term:
        """The name of the list of those functions for a list of states."""
        if (states,) not in self._made:
            cells = self.ode.definitions[states.text].term.args
            helpers = tuple(self._past_function(cell, line) for cell in cells)
            self._made[(states,)] = self.ode.define_function("pasts", Term("list", helpers), line)
        return self._made[(states,)]

    def _past_in_map(self, state: Term, lag: Term, line: int) -> Term:
        """A map's state `lag` steps ago, from an added array state that holds the latest values first."""
        ode = self.ode
        if lag.value == 0:
            return state
        if any(part.op == "local" for part in lag.walk()):
            raise InputError("in a map, a delay cannot depend on a function's argument or on i'")
        if (state, lag) not in self._made:
            memory = self._made[state, lag] = named(ode.fresh_name(f"{state.text}_past"))
            cell = local(CELL)
            previous_cell = Term("item", (memory, subtract(cell, ONE)))
            moved = Term("if", (Term("==", (cell, ZERO)), state, previous_cell))
            ode.definitions[memory.text] = Definition(
                moved, line, "state", cells=Formula(builtin("count", lag), line)
            )
            # XPPAUT puts the history of time 0 one step back.
            then = subtract(number(ode.options.start_time), cell)
            initial = state if self._has_constant_history(state) else self._history(state, then)
            ode.initial_values[memory.text] = Formula(initial, line)
        return Term("item", (self._made[state, lag], subtract(lag, ONE)))
