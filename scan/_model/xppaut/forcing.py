"""Gives `t` its place: the time of year if the equations repeat, and otherwise a state that counts it."""

from fractions import Fraction

from scan._model import limits
from scan._model.xppaut.checks import drop_aux, drop_idle
from scan._model.xppaut.monomials import Product
from scan._model.xppaut.ode_file import Definition, Event, Formula, Ode
from scan._model.xppaut.periods import Aperiodic, Periods, common_period
from scan._model.xppaut.remarks import at_line
from scan._model.xppaut.terms import (
    ONE,
    TIME,
    ZERO,
    Term,
    builtin,
    mark,
    minus,
    named,
    negative,
    number,
    over,
    times,
    total,
)

_MOST_PIECES = 6  # of a sawtooth in one year; the integrator finds the break points of only so many


def place_time(ode: Ode, obstacle: str = "") -> None:
    """An `obstacle` is a reason, known beforehand, why the model cannot be seasonal."""
    forced = [formula for formula in ode.in_use(ode.dynamics()) if mark("t") in formula.term.mentions]
    if not forced:
        drop_aux(ode, ode.depending_on([mark("t")]), "it uses t, and the equations do not")
        drop_idle(ode)
        return
    periods, found, line = Periods(ode), set[Product](), forced[0].line
    try:
        for formula in ode.dynamics():
            with at_line(formula.line):
                found |= periods.of(formula.term)
        if obstacle or not found:
            raise Aperiodic(obstacle or "t has no effect")
        year = common_period(found)
    except Aperiodic as reason:
        advice = "; if the forcing repeats every P, write mod(t,P) for t, and it becomes a seasonal model"
        hint = advice * (not ode.options.discrete and not ode.delayed)
        ode.remarks.warn(line, f"{reason}, so time is a state, and the labels describe the far future{hint}")
    else:
        if not ode.options.discrete and not ode.delayed:
            with at_line(line):
                _Seasons(ode, periods, year, line).make()
            return
        ode.remarks.note(
            line, "only differential equations without delay can be seasonal, so time is a state"
        )
    clock = add_clock(ode, line)
    ode.rewrite(
        lambda part, _: clock if part.op == "time" else part, ode.in_use([*ode.dynamics(), *ode.aux.values()])
    )


def add_clock(ode: Ode, line: int) -> Term:
    if not ode.clock:
        ode.clock = ode.fresh("clock") if ode.delayed and not ode.options.discrete else "t"
        equation = total(named(ode.clock), ONE) if ode.options.discrete else ONE
        ode.definitions[ode.clock] = Definition(
            equation, line, "state", doc="time", fields={"range": "fixed"}
        )
        ode.starts[ode.clock] = Formula(number(ode.options.start), line)
    return named(ode.clock)


class _Seasons:
    def __init__(self, ode: Ode, periods: Periods, year: Product, line: int) -> None:
        self.ode, self.periods, self.year = ode, periods, year
        self.start = number(ode.options.start)  # the year begins where XPPAUT's run does
        ode.year = Formula(year.term(), line)

    def make(self) -> None:
        ode = self.ode
        for name, aux in list(ode.aux.items()):
            if not self._repeats(aux.term):
                ode.remarks.warn(
                    ode.aux.pop(name).line, f"the aux {name} is left out: it does not repeat each year"
                )
        ode.events = [timed for event in ode.events for timed in self._timed(event)]
        drop_idle(ode)
        stepping = ode.depending_on(map(mark, ("mod", "flr")))
        for formula in [*ode.dynamics(), *ode.aux.values(), *ode.named("fixed").values()]:
            formula.term = self._with_break_points(formula.term, stepping)
        ode.rewrite(lambda part, _: total(TIME, self.start) if part is TIME else part)
        drop_idle(ode)
        for name in self.periods.tied:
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
        """0 unless the angle rises in a straight line."""
        slope = self.periods.line_slope(angle)
        if not slope or not self.ode.is_positive(turn) or not self.ode.is_positive(slope.term()):
            return 0
        turns = self.year * slope / self.periods.constant(turn)
        return int(turns.coefficient) if not turns.powers and turns.coefficient.denominator == 1 else 0

    def _first(self, angle: Term) -> Term:
        """Its value as the year begins."""
        return self.ode.opened(angle, self.periods.timed).substituted({TIME: self.start}).rewritten(_tidied)

    def _timed(self, event: Event) -> list[Event]:
        pulse = event.pulse
        count = self._turns_a_year(pulse.angle, pulse.turn) if pulse else 0
        if not pulse or not 0 < count <= limits.EVENTS:
            return [event]
        gap, slope = self.year * Fraction(1, count), self.periods.line_slope(pulse.angle)
        first = self._first(pulse.angle)
        if first.value == 0:
            wait = self.periods.constant(pulse.level) / slope
            wait = wait if wait or pulse.from_start else gap
            days = [(wait + gap * k).term() for k in range(count)]
        else:
            wait_term = over(minus(pulse.level, first), slope.term())
            early = builtin("mod", negative(wait_term), gap.term())  # a pulse at the very start is none
            days = [minus((gap * (k + 1)).term(), early) for k in range(count)]
        return [
            Event(
                day,
                event.line,
                {name: Formula(f.term, f.line) for name, f in event.values.items()},
                timed=True,
            )
            for day in days
        ]

    def _with_break_points(self, term: Term, stepping: set[str]) -> Term:
        """Steps end on a comparison of t, but would pass over the corners of mod(t, P)."""

        def rule(part: Term) -> Term:
            if not part.uses(self.periods.timed):
                return part
            if part.op == "call" and part.text in stepping:
                return self._with_break_points(self.ode.meaning(part), stepping)
            return self._in_pieces(part) if part.is_builtin("mod", "flr") else part

        result = term.rewritten(rule)
        return result if result is term else result.rewritten(_tidied)

    def _in_pieces(self, part: Term) -> Term:
        angle, turn = (*part.args, ONE)[:2]
        if not 0 < (count := self._turns_a_year(angle, turn)) < _MOST_PIECES:
            return part
        first = self._first(angle)
        before = builtin("flr", over(first, turn)) if first.value != 0 else ZERO
        last = count - (first.value == 0)
        turns = total(before, number(last))
        for k in reversed(range(last)):
            unfinished = Term("<", (angle, times(turn, total(before, number(k + 1)))))
            turns = Term("if", (unfinished, total(before, number(k)), turns))
        return turns if part.text == "flr" else minus(angle, times(turn, turns))


def _tidied(part: Term) -> Term:
    """Without the zeros that a substitution leaves."""
    match part.op:
        case "+":
            return total(*part.args)
        case "*":
            return times(*part.args)
        case "/":
            return over(*part.args)
        case "neg":
            return negative(*part.args)
    return part
