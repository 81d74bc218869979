"""Exact products of constants, such as 2*pi/w, so that two periods can be compared."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce

from scan._model.xppaut.terms import ONE, Term, negative, number, over, times, total

_MOST_BITS = 900  # of a numerator or a denominator, which must fit a float


@dataclass(frozen=True)
class Product:
    coefficient: Fraction = Fraction(1)
    powers: frozenset[tuple[Term, int]] = frozenset()

    @staticmethod
    def of(term: Term) -> Product:
        """A number, or else a factor that is not looked into."""
        if term.value is not None and _fits(exact := Fraction(repr(term.value))):
            return Product(exact)
        return Product(powers=frozenset({(term, 1)}))

    def __mul__(self, other: Product | Fraction | int) -> Product:
        other = other if isinstance(other, Product) else Product(Fraction(other))
        coefficient = self.coefficient * other.coefficient
        if not _fits(coefficient):
            return Product.of(Term("*", (self.term(), other.term())))
        powers = Counter(dict(self.powers))
        powers.update(dict(other.powers))
        return Product(coefficient, frozenset(pair for pair in powers.items() if pair[1] and coefficient))

    def __truediv__(self, other: Product) -> Product:
        if not other:
            return Product.of(Term("/", (self.term(), other.term())))
        return self * Product(1 / other.coefficient, frozenset((factor, -n) for factor, n in other.powers))

    def __add__(self, other: Product) -> Product:
        if not (self and other):
            return self or other
        if self.powers == other.powers and _fits(self.coefficient + other.coefficient):
            return Product(powers=self.powers) * (self.coefficient + other.coefficient)
        return Product.of(total(self.term(), other.term()))

    def __abs__(self) -> Product:
        return Product(abs(self.coefficient), self.powers)

    def __bool__(self) -> bool:
        return bool(self.coefficient)

    def term(self) -> Term:
        above, below = [number(abs(self.coefficient.numerator))], [number(self.coefficient.denominator)]
        for factor, n in sorted(self.powers, key=repr):
            (above if n > 0 else below).append(factor if abs(n) == 1 else Term("^", (factor, number(abs(n)))))
        size = over(reduce(times, above, ONE), reduce(times, below, ONE))
        if not self.powers and Fraction(repr(float(self.coefficient))) == self.coefficient:
            size = number(abs(float(self.coefficient)))
        return negative(size) if self.coefficient < 0 else size


def _fits(fraction: Fraction) -> bool:
    return max(fraction.numerator.bit_length(), fraction.denominator.bit_length()) <= _MOST_BITS


NOTHING = Product(Fraction(0))
