"""Finds whether a formula repeats in time, and with what period."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce

from scan._model.xppaut.monomials import ZERO_MONOMIAL, Monomial
from scan._model.xppaut.ode_file import OdeFile
from scan._model.xppaut.terms import COMPARISONS, PI, Term, builtin_tag, local, local_tag

_LONGEST_YEAR = 32  # in units of the longest period. Beyond it, two drives are as good as unrelated.


class Aperiodic(Exception):
    """A formula has no period that can be found. The message says why."""


@dataclass(frozen=True)
class TimeDependence:
    """How a formula depends on time: as `slope` times t, plus a sum of parts with these `periods`."""

    slope: Monomial = ZERO_MONOMIAL
    periods: frozenset[Monomial] = frozenset()
    antiperiod: Monomial | None = None  # a time T with f(t + T) = -f(t), if one is known


class PeriodFinder:
    """Finds the periods of a file's formulas symbolically, as monomials in its parameters."""

    def __init__(self, ode: OdeFile) -> None:
        self.ode = ode
        self.time_dependent, self.varying = ode.depending_on([builtin_tag("t")]), ode.varying()
        self.derived_in_periods: set[str] = set()  # the derived parameters whose formulas a period relies on
        self._dependences: dict[Term, TimeDependence] = {}

    def of(self, term: Term) -> frozenset[Monomial]:
        """The periods of the term's parts: none if it does not read t. Raises `Aperiodic` if it drifts."""
        dependence = self.dependence(term)
        if dependence.slope:
            raise Aperiodic("t stands outside sin, cos and mod")
        return dependence.periods

    def linear_slope(self, term: Term) -> Monomial:
        """The term's slope in t if it is linear in t and nothing else in it varies, and otherwise 0."""
        try:
            dependence = self.dependence(term)
        except Aperiodic:
            return ZERO_MONOMIAL
        others = self.varying - self.time_dependent
        if dependence.periods or self.ode.inlined(term, self.time_dependent).uses(others):
            return ZERO_MONOMIAL
        return dependence.slope

    def dependence(self, term: Term) -> TimeDependence:
        """How the term depends on time. Raises `Aperiodic` if that has no such simple form."""
        if not term.uses(self.time_dependent):
            return TimeDependence()
        if term not in self._dependences:
            self._dependences[term] = self._find_dependence(term)
        return self._dependences[term]

    def constant(self, term: Term) -> Monomial:
        """The term as a monomial. Raises `Aperiodic` if it varies during a run."""
        if term.uses(self.varying):
            raise Aperiodic("the pace of the forcing depends on a variable, or on t itself")
        role = self.ode.definitions[term.text].role if term.op == "name" else None
        if role == "derived":
            self.derived_in_periods.add(term.text)
        if role not in (None, "parameter"):
            return self.constant(self.ode.body_of(term))
        if term.op not in ("+", "*", "/", "neg"):
            return Monomial.of(term)
        parts = [self.constant(argument) for argument in term.args]
        if term.op == "+":
            return reduce(Monomial.__add__, parts)
        if term.op == "neg":
            return parts[0] * -1
        return parts[0] * parts[1] if term.op == "*" else parts[0] / parts[1]

    def _find_dependence(self, term: Term) -> TimeDependence:
        if term.op == "time":
            return TimeDependence(Monomial())
        if term.op in ("name", "call"):
            return self.dependence(self.ode.body_of(term))
        parts = [self.dependence(argument) for argument in term.args]
        periods = frozenset[Monomial]().union(*(part.periods for part in parts))
        first, last = parts[0], parts[-1]
        if term.op == "neg":
            return replace(first, slope=first.slope * -1)
        if term.op == "+":
            slope = reduce(Monomial.__add__, (part.slope for part in parts))
            shared = all(part.antiperiod == first.antiperiod for part in parts)
            return TimeDependence(slope, periods, first.antiperiod if shared else None)
        if not any(part.slope for part in parts):
            return self._without_slope(term, parts, periods)
        if term.op == "*":
            line, factor = (first, term.args[1]) if first.slope else (last, term.args[0])
            if not factor.uses(self.time_dependent):
                return TimeDependence(line.slope * self.constant(factor), periods)
        if term.op == "/" and not last.slope:
            return TimeDependence(first.slope / self.constant(term.args[1]), periods)
        if term.op in COMPARISONS and first.slope == last.slope:
            return TimeDependence(periods=periods)
        if term.is_builtin("sin", "cos", "tan"):
            half = abs(Monomial.of(PI) / first.slope)
            if term.text == "tan":
                return TimeDependence(periods=periods | {half})
            return TimeDependence(periods=periods | {half * 2}, antiperiod=None if periods else half)
        if term.is_builtin("mod") and not last.slope:
            return TimeDependence(periods=periods | {abs(self.constant(term.args[1]) / first.slope)})
        if term.is_builtin("flr", "ceil"):
            return TimeDependence(first.slope, periods | {abs(Monomial() / first.slope)})
        raise Aperiodic("t stands outside sin, cos and mod")

    def _without_slope(
        self, term: Term, parts: list[TimeDependence], periods: frozenset[Monomial]
    ) -> TimeDependence:
        """The dependence of an operation on periodic parts, whose period may be half of theirs.

        sin(t)^2 repeats twice as often as sin(t). In too long a year, a 2-cycle would pass for a fixed point.
        """
        if term.op == "sum":
            return TimeDependence(periods=frozenset(_for_any_index(period, term.text) for period in periods))
        antiperiods = [part.antiperiod for part in parts if part.periods]
        shared = antiperiods[0] if len(set(antiperiods)) == 1 else None
        if shared is None:
            return TimeDependence(periods=periods)
        odd = TimeDependence(periods=periods, antiperiod=shared)
        even = TimeDependence(periods=frozenset({shared}))
        if term.op in ("*", "/"):
            return odd if len(antiperiods) == 1 else even
        if term.op == "^" and not term.args[1].uses(self.varying):
            power = self.constant(term.args[1])
            if not power.powers and power.coefficient.denominator == 1:
                return odd if power.coefficient % 2 else even
        return even if term.is_builtin("abs", "cos", "cosh") else TimeDependence(periods=periods)


def _for_any_index(period: Monomial, index: str) -> Monomial:
    """A period that all terms of a sum share, as those of a Fourier series share that of the first."""
    rest = period.powers - {(local(index), -1)}
    if any(local_tag(index) in factor.references for factor, _ in rest):
        raise Aperiodic("the terms of a sum have periods of their own")
    return Monomial(period.coefficient, rest)


def common_period(periods: Iterable[Monomial]) -> Monomial:
    """The least common multiple of the periods. Raises `Aperiodic` unless their ratios are simple."""
    found = list(periods)
    if not all(found):
        raise Aperiodic("a period is 0")
    sizes = [period.coefficient for period in found]
    numerator = math.lcm(*(size.numerator for size in sizes))
    least = Fraction(numerator, math.gcd(*(size.denominator for size in sizes)))
    if len({period.powers for period in found}) > 1 or least > _LONGEST_YEAR * max(sizes):
        raise Aperiodic("the periods of the forcing are not in a fixed, simple ratio")
    return Monomial(least, found[0].powers)
