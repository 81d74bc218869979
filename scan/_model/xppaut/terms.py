"""`Term`, the expression tree of an XPPAUT formula, which each stage of the translation rewrites."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

from scan._errors import InputError
from scan._model import limits

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


@dataclass(frozen=True)
class Term:
    """A node of an expression tree. Unlike a graph's node, it keeps names. By its `op`, it is one of these:

    number, name, local, time    leaves; a local is a function's argument or a sum's index
    call, builtin                the file's function `text`, or XPPAUT's
    + * / ^ neg not and or if    and COMPARISONS; + takes any number of terms
    sum                          of the index `text`: first, last, summand
    list, item, apply            [a, b], a[i] and a(b)
    """

    op: str
    args: tuple[Term, ...] = ()
    text: str = ""
    # The file's names that appear within it, and a tag for each local, builtin, sum and time that does.
    references: frozenset[str] = field(init=False, compare=False, repr=False)
    size: int = field(init=False, compare=False, repr=False)
    depth: int = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        own = {
            "name": self.text,
            "call": self.text,
            "local": local_tag(self.text),
            "builtin": builtin_tag(self.text),
            "sum": builtin_tag("sum"),
            "time": builtin_tag("t"),
        }.get(self.op)
        inner = (argument.references for argument in self.args)
        object.__setattr__(self, "references", frozenset([own] if own else []).union(*inner))
        object.__setattr__(self, "size", 1 + sum(argument.size for argument in self.args))
        object.__setattr__(self, "depth", 1 + max((argument.depth for argument in self.args), default=0))
        if self.size > limits.TOKENS:
            raise InputError(f"the formula has more than {limits.TOKENS} parts; split it up")
        if self.depth > limits.NESTING:
            raise InputError(f"the formula is nested more than {limits.NESTING} deep; split it up")

    def uses(self, names: Collection[str]) -> bool:
        """Whether it refers directly to one of these names or tags."""
        return any(mention in names for mention in self.references)

    def is_builtin(self, *names: str) -> bool:
        """Whether it is a call of one of these functions of XPPAUT."""
        return self.op == "builtin" and self.text in names

    def walk(self) -> Iterator[Term]:
        """Every part, arguments first and from the left, which is the order in which XPPAUT computes them."""
        for argument in self.args:
            yield from argument.walk()
        yield self

    def rewritten(self, rule: Callable[[Term], Term]) -> Term:
        """The term with `rule` applied to each part, from the leaves up."""
        args = tuple(argument.rewritten(rule) for argument in self.args)
        same = all(new is old for new, old in zip(args, self.args, strict=True))
        return rule(self if same else replace(self, args=args))

    def substituted(self, leaves: Mapping[Term, Term]) -> Term:
        """The term with each leaf that is a key of `leaves` replaced by its value."""
        return self.rewritten(lambda part: part if part.args else leaves.get(part, part))

    @property
    def value(self) -> float | None:
        """The value if the term is a plain number, with or without a sign, and otherwise None."""
        if self.op == "neg" and self.args[0].op == "number":
            return -float(self.args[0].text)
        return float(self.text) if self.op == "number" else None


def builtin_tag(word: str) -> str:
    """What stands in `references` for one of XPPAUT's own words. No name looks like it."""
    return f"<{word}>"


def local_tag(text: str) -> str:
    """What stands in `references` for a function's argument or a sum's index."""
    return f"({text})"


def number(value: float) -> Term:
    """The term of a number."""
    if value < 0:
        return negate(number(-value))
    return Term("number", text=repr(abs(value)).removesuffix(".0"))


def named(name: str) -> Term:
    """The term of a name that the file defines."""
    return Term("name", text=name)


def local(name: str) -> Term:
    """The term of a function's argument or a sum's index."""
    return Term("local", text=name)


def builtin(name: str, *args: Term) -> Term:
    """The term of a call of one of XPPAUT's functions."""
    return Term("builtin", args, name)


def negate(term: Term) -> Term:
    """The term of -term, without a double sign or a signed zero."""
    if term.op == "neg":
        return term.args[0]
    return term if term.value == 0 else Term("neg", (term,))


def add(*terms: Term) -> Term:
    """The term of the sum, without its zeros."""
    if terms and terms[0].op == "+":
        terms = (*terms[0].args, *terms[1:])
    kept = tuple(term for term in terms if term.value != 0)
    if len(kept) > 1:
        return Term("+", kept)
    return kept[0] if kept else ZERO


def subtract(a: Term, b: Term) -> Term:
    """The term of a - b, without its zeros."""
    return add(a, negate(b))


def multiply(a: Term, b: Term) -> Term:
    """The term of a*b, simplified if a factor is 0 or 1."""
    if 0 in (a.value, b.value):
        return ZERO
    if a.value == 1:
        return b
    return a if b.value == 1 else Term("*", (a, b))


def divide(a: Term, b: Term) -> Term:
    """The term of a/b, simplified if a is 0 or b is 1."""
    return a if b.value == 1 or a.value == 0 else Term("/", (a, b))


ZERO, ONE, TIME, PI = number(0), number(1), Term("time"), builtin("pi")
