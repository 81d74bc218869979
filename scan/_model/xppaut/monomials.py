"""Exact monomials in constants, such as 2*pi/w, so that two periods can be compared symbolically."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce

from scan._model.xppaut.terms import ONE, Term, add, divide, multiply, negate, number

_MOST_BITS = 900  # of a numerator or a denominator, which must fit a float


@dataclass(frozen=True)
class Monomial:
    """A rational coefficient times whole powers of terms. It is false if it is 0, and 1 by default."""

    coefficient: Fraction = Fraction(1)
    powers: frozenset[tuple[Term, int]] = frozenset()

    @staticmethod
    def of(term: Term) -> Monomial:
        """The term as a monomial: a number, or else one factor that is not looked into."""
        if term.value is not None and _fits(exact := Fraction(repr(term.value))):
            return Monomial(exact)
        return Monomial(powers=frozenset({(term, 1)}))

    def __mul__(self, other: Monomial | Fraction | int) -> Monomial:
        other = other if isinstance(other, Monomial) else Monomial(Fraction(other))
        coefficient = self.coefficient * other.coefficient
        if not _fits(coefficient):
            return Monomial.of(Term("*", (self.term(), other.term())))
        powers = Counter(dict(self.powers))
        powers.update(dict(other.powers))
        return Monomial(coefficient, frozenset(pair for pair in powers.items() if pair[1] and coefficient))

    def __truediv__(self, other: Monomial) -> Monomial:
        if not other:
            return Monomial.of(Term("/", (self.term(), other.term())))
        return self * Monomial(1 / other.coefficient, frozenset((factor, -n) for factor, n in other.powers))

    def __add__(self, other: Monomial) -> Monomial:
        if not (self and other):
            return self or other
        if self.powers == other.powers and _fits(self.coefficient + other.coefficient):
            return Monomial(powers=self.powers) * (self.coefficient + other.coefficient)
        return Monomial.of(add(self.term(), other.term()))

    def __abs__(self) -> Monomial:
        return Monomial(abs(self.coefficient), self.powers)

    def __bool__(self) -> bool:
        return bool(self.coefficient)

    def term(self) -> Term:
        """The monomial as a term, with its negative powers in the denominator."""
        above, below = [number(abs(self.coefficient.numerator))], [number(self.coefficient.denominator)]
        for factor, n in sorted(self.powers, key=repr):
            power = factor if abs(n) == 1 else Term("^", (factor, number(abs(n))))
            (above if n > 0 else below).append(power)
        size = divide(reduce(multiply, above, ONE), reduce(multiply, below, ONE))
        if not self.powers and Fraction(repr(float(self.coefficient))) == self.coefficient:
            size = number(abs(float(self.coefficient)))
        return negate(size) if self.coefficient < 0 else size


def _fits(fraction: Fraction) -> bool:
    return max(fraction.numerator.bit_length(), fraction.denominator.bit_length()) <= _MOST_BITS


ZERO_MONOMIAL = Monomial(Fraction(0))
