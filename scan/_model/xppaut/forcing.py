"""Translates `t`: as the time of year if the equations are periodic, and otherwise as an added state."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from scan._model import limits
from scan._model.xppaut.checks import drop_aux, drop_unused
from scan._model.xppaut.monomials import Monomial
from scan._model.xppaut.ode_file import Definition, Event, Formula, OdeFile
from scan._model.xppaut.periods import Aperiodic, PeriodFinder, common_period
from scan._model.xppaut.remarks import at_line
from scan._model.xppaut.terms import (
    ONE,
    TIME,
    ZERO,
    Term,
    add,
    builtin,
    builtin_tag,
    divide,
    multiply,
    named,
    negate,
    number,
    subtract,
)

_MOST_PIECES = (
    6  # of a sawtooth in one year; with more, the integrator finds the break points from mod itself
)


def translate_time(ode: OdeFile, obstacle: str = "") -> None:
    """Make a file that reads t seasonal if it can be, and otherwise give it a state for the time.

    An `obstacle` is a reason, known beforehand, why the model cannot be seasonal.
    """
    forced = ode.dynamics_using("t")
    if not forced:
        drop_aux(ode, ode.depending_on([builtin_tag("t")]), "it uses t, and the equations do not")
        drop_unused(ode)
        return
    can_be_seasonal = not ode.options.is_map and (ode.tracked or not ode.delayed)
    periods, found, line = PeriodFinder(ode), set[Monomial](), forced[0].line
    try:
        for formula in ode.dynamics():
            with at_line(formula.line):
                found |= periods.of(formula.term)
        if obstacle or not found:
            raise Aperiodic(obstacle or "t has no effect")
        year = common_period(found)
    except Aperiodic as reason:
        advice = "; if the forcing repeats every P, write mod(t,P) for t, and it becomes a seasonal model"
        hint = advice if can_be_seasonal else ""
        ode.remarks.warn(line, f"{reason}, so time is a state, and the labels describe the far future{hint}")
    else:
        if can_be_seasonal:
            with at_line(line):
                _SeasonalRewriter(ode, periods, year, line).rewrite()
            return
        ode.remarks.note(
            line, "time is a state, as in any map, and in a delay equation with fixed delays and no global"
        )
    clock = add_clock(ode, line)
    formulas = ode.with_dependencies([*ode.dynamics(), *ode.aux.values()])
    ode.rewrite(lambda part, _: clock if part.op == "time" else part, formulas)


def add_clock(ode: OdeFile, line: int) -> Term:
    """The name of the state that holds the time. It is added if the file has none yet."""
    if not ode.clock:
        ode.clock = ode.fresh_name("clock") if ode.delayed and not ode.options.is_map else "t"
        equation = add(named(ode.clock), ONE) if ode.options.is_map else ONE
        ode.definitions[ode.clock] = Definition(
            equation, line, "state", doc="time", fields={"range": "fixed"}
        )
        ode.initial_values[ode.clock] = Formula(number(ode.options.start_time), line)
    return named(ode.clock)


class _SeasonalRewriter:
    """Rewrites a periodically forced file as a seasonal model whose year is the common period."""

    def __init__(self, ode: OdeFile, periods: PeriodFinder, year: Monomial, line: int) -> None:
        self.ode, self.periods, self.year = ode, periods, year
        self.start = number(ode.options.start_time)  # the year begins where XPPAUT's run does
        ode.year = Formula(year.term(), line)

    def rewrite(self) -> None:
        ode = self.ode
        for name, aux in list(ode.aux.items()):
            if not self._repeats(aux.term):
                ode.remarks.warn(
                    ode.aux.pop(name).line, f"the aux {name} is left out: it does not repeat each year"
                )
        ode.events = [timed for event in ode.events for timed in self._timed_events(event)]
        drop_unused(ode)
        stepping = ode.depending_on(map(builtin_tag, ("mod", "flr")))
        for formula in [*ode.dynamics(), *ode.aux.values(), *ode.with_role("fixed").values()]:
            formula.term = self._with_break_points(formula.term, stepping)
        ode.rewrite(lambda part, _: add(TIME, self.start) if part is TIME else part)
        drop_unused(ode)
        for name in self.periods.derived_in_periods:
            ode.definitions[name].role = "number"
            ode.remarks.note(
                ode.definitions[name].line, f"the year follows from the formula of {name}, so it is a let"
            )

    def _repeats(self, term: Term) -> bool:
        try:
            return common_period([self.year, *self.periods.of(term)]) == self.year
        except Aperiodic:
            return False

    def _turns_a_year(self, angle: Term, turn: Term) -> int:
        """The whole number of turns that an angle makes in a year, or 0 unless it rises linearly with t."""
        slope = self.periods.linear_slope(angle)
        if not slope or not self.ode.is_positive(turn) or not self.ode.is_positive(slope.term()):
            return 0
        turns = self.year * slope / self.periods.constant(turn)
        return int(turns.coefficient) if not turns.powers and turns.coefficient.denominator == 1 else 0

    def _at_year_start(self, angle: Term) -> Term:
        """The angle's value as the year begins."""
        inlined = self.ode.inlined(angle, self.periods.time_dependent)
        return inlined.substituted({TIME: self.start}).rewritten(_simplified)

    def _timed_events(self, event: Event) -> list[Event]:
        """An event at a set time for each of a year's pulses, or else the event as it is."""
        pulse = event.pulse
        count = self._turns_a_year(pulse.angle, pulse.turn) if pulse else 0
        if not pulse or not 0 < count <= limits.EVENTS:
            return [event]
        gap, slope = self.year * Fraction(1, count), self.periods.linear_slope(pulse.angle)
        first = self._at_year_start(pulse.angle)
        if first.value == 0:
            wait = self.periods.constant(pulse.level) / slope
            wait = wait if wait or pulse.from_start else gap
            days = [(wait + gap * k).term() for k in range(count)]
        else:
            wait_term = divide(subtract(pulse.level, first), slope.term())
            early = builtin("mod", negate(wait_term), gap.term())  # a pulse at the very start is none
            days = [subtract((gap * (k + 1)).term(), early) for k in range(count)]
        events = []
        for day in days:  # each has its own formulas, since later stages change them in place
            values = {name: replace(formula) for name, formula in event.values.items()}
            events.append(Event(day, event.line, values, timed=True))
        return events

    def _with_break_points(self, term: Term, stepping: set[str]) -> Term:
        """The term with mod and flr of t written as comparisons, on which the integrator ends its steps."""

        def rule(part: Term) -> Term:
            if not part.uses(self.periods.time_dependent):
                return part
            if part.op == "call" and part.text in stepping:
                return self._with_break_points(self.ode.body_of(part), stepping)
            return self._in_pieces(part) if part.is_builtin("mod", "flr") else part

        result = term.rewritten(rule)
        return result if result is term else result.rewritten(_simplified)

    def _in_pieces(self, part: Term) -> Term:
        """A mod or flr of t as a choice among its linear pieces, if a year has few enough."""
        angle, turn = (*part.args, ONE)[:2]
        count = self._turns_a_year(angle, turn)
        if not 0 < count < _MOST_PIECES:
            return part
        first = self._at_year_start(angle)
        before = builtin("flr", divide(first, turn)) if first.value != 0 else ZERO
        last = count - 1 if first.value == 0 else count
        turns = add(before, number(last))
        for k in reversed(range(last)):
            unfinished = Term("<", (angle, multiply(turn, add(before, number(k + 1)))))
            turns = Term("if", (unfinished, add(before, number(k)), turns))
        return turns if part.text == "flr" else subtract(angle, multiply(turn, turns))


def _simplified(part: Term) -> Term:
    """The part without the zeros and ones that a substitution leaves."""
    builders: dict[str, Callable[..., Term]] = {"+": add, "*": multiply, "/": divide, "neg": negate}
    return builders[part.op](*part.args) if part.op in builders else part
