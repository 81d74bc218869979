"""`delay`. XPPAUT takes the time before the start from `x(0)=`, and where that is missing it takes 0."""

from scan._errors import InputError
from scan._model.xppaut.forcing import add_clock
from scan._model.xppaut.ode_file import Definition, Formula, Ode
from scan._model.xppaut.remarks import at_line
from scan._model.xppaut.terms import ONE, TIME, ZERO, Term, builtin, local, mark, minus, named, number, total

CELL = "i'cell"  # the index in the equation of an array


def find_delays(ode: Ode) -> None:
    delayed = [formula for formula in ode.in_use(ode.dynamics()) if mark("delay") in formula.term.mentions]
    ode.delayed = bool(delayed)
    if not delayed:
        ode.histories.clear()
    for history in ode.histories.values():
        with at_line(history.line):
            history.term = ode.at_time(history.term, TIME)  # its time is not that of the equations
    if delayed and not ode.options.has_delay:
        ode.remarks.warn(delayed[0].line, "the delay is kept; without @ delay=..., XPPAUT takes it to be 0")


def translate_delays(ode: Ode) -> None:
    delays = _Delays(ode)
    for function in ode.named("function").values():
        if mark("delay") in function.term.mentions and "t" in function.arguments:
            other = ode.fresh("time")  # the past is written with t
            function.term = function.term.substituted({local("t"): local(other)})
            function.arguments = tuple(other if name == "t" else name for name in function.arguments)
    ode.rewrite(delays.rule)
    ode.histories.clear()


class _Delays:
    def __init__(self, ode: Ode) -> None:
        self.ode, self.varying = ode, ode.varying()
        self.of_states = ode.depending_on(ode.named("state"))
        self._made: dict[tuple[Term, ...], Term] = {}

    def rule(self, part: Term, line: int) -> Term:
        if not part.is_builtin("delay"):
            return part
        ode, (subject, lag) = self.ode, part.args
        if lag.uses(self.varying):
            raise InputError("a delay that depends on a variable or on t is not supported")
        is_state = subject.op == "name" and ode.definitions[subject.text].role == "state"
        if ode.options.discrete:
            if not is_state:
                raise InputError("in a map, delay( ) begins with the name of a variable")
            return self._remembered(subject, lag, line)
        if is_state:
            return self._past(subject, lag, line)
        cells = ode.definitions[subject.args[0].text].term.args if subject.op == "item" else ()
        if cells and all(ode.definitions[cell.text].role == "state" for cell in cells):
            return Term("apply", (Term("item", (self._pasts(subject.args[0], line), subject.args[1])), lag))
        if subject.op != "name" or subject.text not in self.varying:
            raise InputError("delay( ) begins with the name of a variable")
        ode.remarks.warn(line, f"{subject.text} is taken as it was; XPPAUT keeps the past of variables only")
        return Term("apply", (subject, minus(TIME, lag)))

    def _history(self, state: Term, time: Term) -> Term:
        history = self.ode.histories.get(state.text, Formula(ZERO, 0))
        if history.term.uses(self.of_states):
            raise InputError(
                f"the history of {state.text}, in line {history.line}, cannot depend on a variable"
            )
        return history.term.substituted({TIME: time})

    def _is_level(self, state: Term) -> bool:
        """Whether the history is the initial value, as it is in our own delay equations."""
        history, start = self._history(state, TIME), self.ode.starts[state.text].term
        return history == start or (history.value is not None and history.value == start.value)

    def _past(self, state: Term, lag: Term, line: int) -> Term:
        if self._is_level(state):
            return Term("apply", (state, minus(TIME, lag)))
        return Term("call", (lag,), self._helper(state, line).text)

    def _helper(self, state: Term, line: int) -> Term:
        ode = self.ode
        if (state,) not in self._made:
            lag = local("lag" if "lag" not in ode.taken else ode.fresh("lag"))
            past = Term("apply", (state, minus(TIME, lag)))
            if not self._is_level(state):
                then = minus(add_clock(ode, line), lag)
                begun = Term(">=", (add_clock(ode, line), total(lag, number(ode.options.start))))
                past = Term("if", (begun, past, self._history(state, then)))
                if state.text not in ode.histories:
                    ode.remarks.note(line, "as in XPPAUT, a variable without x(0)=... is 0 before the start")
            self._made[(state,)] = named(ode.fresh(f"{state.text}_past"))
            ode.definitions[self._made[(state,)].text] = Definition(past, line, "function", (lag.text,))
        return self._made[(state,)]

    def _pasts(self, states: Term, line: int) -> Term:
        if (states,) not in self._made:
            helpers = tuple(self._helper(cell, line) for cell in self.ode.definitions[states.text].term.args)
            self._made[(states,)] = named(self.ode.fresh("pasts"))
            self.ode.definitions[self._made[(states,)].text] = Definition(
                Term("list", helpers), line, "function"
            )
        return self._made[(states,)]

    def _remembered(self, state: Term, lag: Term, line: int) -> Term:
        """A map keeps the last values in an array, the latest first."""
        ode = self.ode
        if lag.value == 0:
            return state
        if any(part.op == "local" for part in lag.walk()):
            raise InputError("in a map, a delay cannot depend on a function's argument or on i'")
        if (state, lag) not in self._made:
            memory = self._made[state, lag] = named(ode.fresh(f"{state.text}_past"))
            cell = local(CELL)
            moved = Term("if", (Term("==", (cell, ZERO)), state, Term("item", (memory, minus(cell, ONE)))))
            ode.definitions[memory.text] = Definition(
                moved, line, "state", cells=Formula(builtin("count", lag), line)
            )
            then = minus(number(ode.options.start), cell)  # XPPAUT puts the history of time 0 one step back
            ode.starts[memory.text] = Formula(
                state if self._is_level(state) else self._history(state, then), line
            )
        return Term("item", (self._made[state, lag], minus(lag, ONE)))
