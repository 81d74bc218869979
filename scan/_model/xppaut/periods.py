"""Finds whether a formula repeats in time, and with what period."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce

from scan._model.xppaut.monomials import NOTHING, Product
from scan._model.xppaut.ode_file import Ode
from scan._model.xppaut.terms import COMPARISONS, PI, Term, local, local_mark, mark

_LONGEST_YEAR = 32  # in units of the longest period. Beyond it, two drives are as good as unrelated.


class Aperiodic(Exception):
    """Its text says why."""


@dataclass(frozen=True)
class Course:
    """A formula as `slope` times t, plus a rest that repeats with all of `periods`."""

    slope: Product = NOTHING
    periods: frozenset[Product] = frozenset()
    flips: Product | None = None  # after this time it has changed its sign, and nothing else


class Periods:
    """`tied` collects the derived parameters whose formulas a period relies on."""

    def __init__(self, ode: Ode) -> None:
        self.ode = ode
        self.timed, self.varying = ode.depending_on([mark("t")]), ode.varying()
        self.tied: set[str] = set()
        self._courses: dict[Term, Course] = {}

    def of(self, term: Term) -> frozenset[Product]:
        course = self.course(term)
        if course.slope:
            raise Aperiodic("t stands outside sin, cos and mod")
        return course.periods

    def line_slope(self, term: Term) -> Product:
        """If the term is a straight line in t, with nothing else that varies; otherwise nothing."""
        try:
            course = self.course(term)
        except Aperiodic:
            return NOTHING
        if course.periods or self.ode.opened(term, self.timed).uses(self.varying - self.timed):
            return NOTHING
        return course.slope

    def course(self, term: Term) -> Course:
        if not term.uses(self.timed):
            return Course()
        if term not in self._courses:
            self._courses[term] = self._course(term)
        return self._courses[term]

    def constant(self, term: Term) -> Product:
        if term.uses(self.varying):
            raise Aperiodic("the pace of the forcing depends on a variable, or on t itself")
        if term.op == "name" and (role := self.ode.definitions[term.text].role) != "parameter":
            self.tied |= {term.text} if role == "derived" else set()
            return self.constant(self.ode.meaning(term))
        if term.op not in ("+", "*", "/", "neg"):
            return Product.of(term)
        parts = [self.constant(argument) for argument in term.args]
        if term.op == "+":
            return reduce(Product.__add__, parts)
        return (
            parts[0] * -1
            if term.op == "neg"
            else parts[0] * parts[1]
            if term.op == "*"
            else parts[0] / parts[1]
        )

    def _course(self, term: Term) -> Course:
        if term.op == "time":
            return Course(Product())
        if term.op in ("name", "call"):
            return self.course(self.ode.meaning(term))
        parts = [self.course(argument) for argument in term.args]
        periods = frozenset[Product]().union(*(part.periods for part in parts))
        first, last = parts[0], parts[-1]
        if term.op == "neg":
            return replace(first, slope=first.slope * -1)
        if term.op == "+":
            flips = first.flips if all(part.flips == first.flips for part in parts) else None
            return Course(reduce(Product.__add__, (part.slope for part in parts)), periods, flips)
        if not any(part.slope for part in parts):
            return self._without_slope(term, parts, periods)
        if term.op == "*":
            line, factor = (first, term.args[1]) if first.slope else (last, term.args[0])
            if not factor.uses(self.timed):
                return Course(line.slope * self.constant(factor), periods)
        if term.op == "/" and not last.slope:
            return Course(first.slope / self.constant(term.args[1]), periods)
        if term.op in COMPARISONS and first.slope == last.slope:
            return Course(NOTHING, periods)
        if term.is_builtin("sin", "cos", "tan"):
            half = abs(Product.of(PI) / first.slope)
            if term.text == "tan":
                return Course(NOTHING, periods | {half})
            return Course(NOTHING, periods | {half * 2}, None if periods else half)
        if term.is_builtin("mod") and not last.slope:
            return Course(NOTHING, periods | {abs(self.constant(term.args[1]) / first.slope)})
        if term.is_builtin("flr", "ceil"):
            return Course(first.slope, periods | {abs(Product() / first.slope)})
        raise Aperiodic("t stands outside sin, cos and mod")

    def _without_slope(self, term: Term, parts: list[Course], periods: frozenset[Product]) -> Course:
        """sin(t)^2 repeats twice as often as sin(t). With the longer year a 2-cycle would pass for a rest."""
        if term.op == "sum":
            return Course(NOTHING, frozenset(_for_any_index(period, term.text) for period in periods))
        flips = [part.flips for part in parts if part.periods]
        if not flips or flips[0] is None or any(other != flips[0] for other in flips):
            return Course(NOTHING, periods)
        odd, even = Course(NOTHING, periods, flips[0]), Course(NOTHING, frozenset({flips[0]}))
        if term.op in ("*", "/"):
            return odd if len(flips) == 1 else even
        if term.op == "^" and not term.args[1].uses(self.varying):
            power = self.constant(term.args[1])
            if not power.powers and power.coefficient.denominator == 1:
                return odd if power.coefficient % 2 else even
        return even if term.is_builtin("abs", "cos", "cosh") else Course(NOTHING, periods)


def _for_any_index(period: Product, index: str) -> Product:
    """The terms of a Fourier series share the period of the first."""
    rest = period.powers - {(local(index), -1)}
    if any(local_mark(index) in factor.mentions for factor, _ in rest):
        raise Aperiodic("the terms of a sum have periods of their own")
    return Product(period.coefficient, rest)


def common_period(periods: Iterable[Product]) -> Product:
    found = list(periods)
    if not all(found):
        raise Aperiodic("a period is 0")
    sizes = [period.coefficient for period in found]
    least = Fraction(
        math.lcm(*(size.numerator for size in sizes)), math.gcd(*(size.denominator for size in sizes))
    )
    if len({period.powers for period in found}) > 1 or least > _LONGEST_YEAR * max(sizes):
        raise Aperiodic("the periods of the forcing are not in a fixed, simple ratio")
    return Product(least, found[0].powers)
