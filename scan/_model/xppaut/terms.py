"""The trees that formulas become, and that each stage of the translation rewrites."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

from scan._errors import InputError
from scan._model import limits

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


@dataclass(frozen=True)
class Term:
    """One of these, by `op`:

    number, name, local, time    leaves; a local is a function's argument or a sum's index
    call, builtin                the file's function `text`, or XPPAUT's
    + * / ^ neg not and or if    and COMPARISONS; + takes any number of terms
    sum                          of the index `text`: first, last, summand
    list, item, apply            [a, b], a[i] and a(b)
    """

    op: str
    args: tuple[Term, ...] = ()
    text: str = ""
    # Within it: the names of the file, and the `mark` of each local, builtin, sum and time.
    mentions: frozenset[str] = field(init=False, compare=False, repr=False)
    size: int = field(init=False, compare=False, repr=False)
    depth: int = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        own = {
            "name": self.text,
            "call": self.text,
            "local": local_mark(self.text),
            "builtin": mark(self.text),
            "sum": mark("sum"),
            "time": mark("t"),
        }.get(self.op)
        inner = (argument.mentions for argument in self.args)
        object.__setattr__(self, "mentions", frozenset([own] if own else []).union(*inner))
        object.__setattr__(self, "size", 1 + sum(argument.size for argument in self.args))
        object.__setattr__(self, "depth", 1 + max((argument.depth for argument in self.args), default=0))
        if self.size > limits.TOKENS:
            raise InputError(f"the formula has more than {limits.TOKENS} parts; split it up")
        if self.depth > limits.NESTING:
            raise InputError(f"the formula is nested more than {limits.NESTING} deep; split it up")

    def uses(self, names: Collection[str]) -> bool:
        return any(mention in names for mention in self.mentions)

    def is_builtin(self, *names: str) -> bool:
        return self.op == "builtin" and self.text in names

    def walk(self) -> Iterator[Term]:
        """Arguments first, from the left, which is the order in which XPPAUT computes them."""
        for argument in self.args:
            yield from argument.walk()
        yield self

    def rewritten(self, rule: Callable[[Term], Term]) -> Term:
        """With `rule` applied to each part, from the leaves up."""
        args = tuple(argument.rewritten(rule) for argument in self.args)
        same = all(new is old for new, old in zip(args, self.args, strict=True))
        return rule(self if same else replace(self, args=args))

    def substituted(self, leaves: Mapping[Term, Term]) -> Term:
        return self.rewritten(lambda part: part if part.args else leaves.get(part, part))

    @property
    def value(self) -> float | None:
        """Of a plain number, with or without a sign."""
        if self.op == "neg" and self.args[0].op == "number":
            return -float(self.args[0].text)
        return float(self.text) if self.op == "number" else None


def mark(word: str) -> str:
    """What stands in `mentions` for one of XPPAUT's words. No name looks like it."""
    return f"<{word}>"


def local_mark(text: str) -> str:
    return f"({text})"


def number(value: float) -> Term:
    if value < 0:
        return negative(number(-value))
    return Term("number", text=repr(abs(value)).removesuffix(".0"))


def named(name: str) -> Term:
    return Term("name", text=name)


def local(name: str) -> Term:
    return Term("local", text=name)


def builtin(name: str, *args: Term) -> Term:
    return Term("builtin", args, name)


def negative(term: Term) -> Term:
    return term.args[0] if term.op == "neg" else term if term.value == 0 else Term("neg", (term,))


def total(*terms: Term) -> Term:
    if terms and terms[0].op == "+":
        terms = (*terms[0].args, *terms[1:])
    kept = tuple(term for term in terms if term.value != 0)
    return Term("+", kept) if len(kept) > 1 else kept[0] if kept else ZERO


def minus(a: Term, b: Term) -> Term:
    return total(a, negative(b))


def times(a: Term, b: Term) -> Term:
    if 0 in (a.value, b.value):
        return ZERO
    return b if a.value == 1 else a if b.value == 1 else Term("*", (a, b))


def over(a: Term, b: Term) -> Term:
    return a if b.value == 1 or a.value == 0 else Term("/", (a, b))


ZERO, ONE, TIME, PI = number(0), number(1), Term("time"), builtin("pi")
