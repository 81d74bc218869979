"""Parses the text of a formula into a `Term`, by XPPAUT's precedence.

From the loosest: `+ - |`; then `* / &`, a leading minus and `not`; then `^` and the comparisons.
Each level runs from the left, so 2^3^2 is 64, and a+b<c is a+(b<c).
"""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import count
from typing import NamedTuple

from scan._errors import InputError
from scan._model import limits
from scan._model.text import canonical, quoted, suggest
from scan._model.xppaut.functions import ARGUMENTS
from scan._model.xppaut.remarks import Remarks
from scan._model.xppaut.statements import NAME, NUMBER
from scan._model.xppaut.terms import COMPARISONS, PI, TIME, Term, builtin, local, named

RESERVED = ("t", "pi", "if", "then", "else", "sum", "of", "not")
_TOKEN = re.compile(rf"[iI]'|{NUMBER}|{NAME}|\*\*|[<>=!]=|\S")
_INSTEAD = {"=": "compare with ==", "%": "write mod(a,b)", "{": "use round brackets"}


class Symbol(NamedTuple):
    """A name that the file declares."""

    name: str  # as the translation spells it
    arguments: int | None = None  # of a function


def name_key(name: str) -> str:
    """The form in which XPPAUT's names are compared: canonical, and in lower case."""
    return canonical(name).lower()


class Parser:
    """A recursive-descent parser of formulas. `symbols` holds the file's names, by `name_key`."""

    def __init__(self, symbols: Mapping[str, Symbol], remarks: Remarks) -> None:
        self._symbols, self._remarks = symbols, remarks
        self._sums = count()
        self._parts = 0

    def parse(self, text: str, line: int, arguments: Sequence[tuple[str, str]] = ()) -> Term:
        """The formula's tree. `arguments` pairs each argument as written with its new spelling."""
        self._tokens: list[str] = _TOKEN.findall(text)
        self._parts += len(self._tokens)
        if len(self._tokens) > limits.TOKENS:
            raise InputError(f"the formula has more than {limits.TOKENS} parts; split it up")
        if self._parts > 2 * limits.EXPANSION_STEPS:
            raise InputError(f"written out, the model has more than {limits.EXPANSION_STEPS:,} operations")
        self._text, self._line, self._position, self._depth = text.strip(), line, 0, 0
        self._locals = {name_key(written): local(name) for written, name in arguments}
        self._unbracketed: dict[int, Term] = {}  # by id, the comparisons that have no brackets of their own
        term = self._sum()
        if self._next:
            raise self._unexpected()
        return term

    @property
    def _next(self) -> str:
        return self._tokens[self._position].lower() if self._position < len(self._tokens) else ""

    def _take(self, *choices: str) -> str:
        token = self._next if self._next in choices else ""
        self._position += bool(token)
        return token

    def _expect(self, token: str) -> None:
        if not self._take(token):
            if token.isalpha():
                raise InputError(f"{token}( ) is missing in {quoted(self._text)}")
            raise self._unexpected()

    def _unexpected(self) -> InputError:
        text, token = quoted(self._text), self._next
        if self._tokens.count("(") != self._tokens.count(")"):
            return InputError(f"the brackets of {text} do not match")
        if not token:
            return InputError(f"{text} ends too soon" if self._text else "the formula is empty")
        if token[0].isalnum() or token == "(":
            return InputError(f"an operator, such as *, is missing before {quoted(token)} in {text}")
        advice = f": {_INSTEAD[token]}" if token in _INSTEAD else ""
        return InputError(f"unexpected {quoted(token)} in {text}{advice}")

    def _joined(self, op: str, *args: Term) -> Term:
        """The operation's term, with a warning where a comparison binds more tightly than one would guess."""
        if op not in ("and", "or", "not") and any(id(argument) in self._unbracketed for argument in args):
            self._remarks.warn(
                self._line,
                f"in {quoted(self._text)} a comparison comes before the arithmetic beside it, as in XPPAUT, "
                "where x<a+b is (x<a)+b; add brackets if you mean x<(a+b)",
            )
        return Term(op, args)

    def _sum(self) -> Term:
        self._depth += 1
        if self._depth > limits.NESTING:
            raise InputError(f"brackets are nested more than {limits.NESTING} deep")
        terms = [self._product()]
        while operator := self._take("+", "-", "|"):
            term = self._product()
            if operator == "|":
                terms = [self._joined("or", self._added(terms), term)]
            else:
                terms.append(self._joined("neg", term) if operator == "-" else term)
        self._depth -= 1
        return self._added(terms)

    def _added(self, terms: list[Term]) -> Term:
        return self._joined("+", *terms) if len(terms) > 1 else terms[0]

    def _product(self) -> Term:
        term = self._signed()
        while operator := self._take("*", "/", "&"):
            if self._next == "not":
                self._remarks.warn(
                    self._line, f"{operator}not( ) is read as written; XPPAUT needs brackets round it"
                )
            term = self._joined("and" if operator == "&" else operator, term, self._signed())
        return term

    def _signed(self) -> Term:
        prefixes = []
        while prefix := self._take("-", "+", "not"):
            prefixes.append(prefix)
        term = self._power()
        for prefix in reversed(prefixes):
            if prefix != "+":
                term = self._joined("neg" if prefix == "-" else prefix, term)
        return term

    def _power(self) -> Term:
        term = self._primary()
        while operator := self._take("^", "**", *COMPARISONS):
            term = self._joined(operator.replace("**", "^"), term, self._operand())
            if operator in COMPARISONS:
                self._unbracketed[id(term)] = term
        return term

    def _operand(self) -> Term:
        """The right side of ^ or a comparison. XPPAUT allows no sign here, so x^-1 has its usual meaning."""
        sign = self._take("-", "+")
        term = self._primary()
        while sign and self._take("^", "**"):
            term = Term("^", (term, self._primary()))
        return Term("neg", (term,)) if sign == "-" else term

    def _primary(self) -> Term:
        token = self._next
        if token == "(":
            return self._bracketed(1, "a bracket")[0]
        if not (token == "i'" or re.fullmatch(f"{NUMBER}|{NAME}", token)):
            raise self._unexpected()
        written, key = self._tokens[self._position], name_key(token)
        self._position += 1
        if re.fullmatch(NUMBER, token):
            if math.isinf(float(token)):
                raise InputError(f"the number {quoted(token)} is too large")
            return Term("number", text=token)
        if key == "if":
            return self._choice()
        if key == "sum":
            return self._indexed_sum()
        symbol = self._symbols.get(key)
        if self._next == "(" and symbol and symbol.arguments is not None:
            return Term("call", self._bracketed(symbol.arguments, written), symbol.name)
        if self._next == "(" and key in ARGUMENTS:
            return builtin(key, *self._bracketed(ARGUMENTS[key], written))
        if key in self._locals:
            return self._locals[key]
        if key in ("t", "pi"):
            return TIME if key == "t" else PI
        if symbol and symbol.arguments is None:
            return named(symbol.name)
        raise InputError(self._unknown(written, key))

    def _unknown(self, written: str, key: str) -> str:
        if key == "i'":
            return "i' stands outside a sum()of(); pass it to a function as an argument"
        if key in self._symbols or key in ARGUMENTS:
            return f"{written} is a function: write {written}(...)"
        calls = self._next == "("
        names = [symbol.name for symbol in self._symbols.values() if calls == (symbol.arguments is not None)]
        advice = suggest(written, [*names, *ARGUMENTS] if calls else names)
        return f"unknown {'function' if calls else 'name'} {quoted(written)}{advice}"

    def _bracketed(self, wanted: int, what: str) -> tuple[Term, ...]:
        self._expect("(")
        terms = [self._sum()]
        while self._take(","):
            terms.append(self._sum())
        self._expect(")")
        if len(terms) != wanted:
            raise InputError(f"{what} takes {wanted} value{'s' * (wanted > 1)}, not {len(terms)}")
        for term in terms:
            self._unbracketed.pop(id(term), None)
        return tuple(terms)

    def _choice(self) -> Term:
        parts = self._bracketed(1, "if")
        for word in ("then", "else"):
            self._expect(word)
            parts += self._bracketed(1, word)
        return Term("if", parts)

    def _indexed_sum(self) -> Term:
        ends, outer = self._bracketed(2, "sum"), self._locals
        self._expect("of")
        index = f"i'{next(self._sums)}"  # each sum has its own, so that none captures another's
        self._locals = outer | {"i'": local(index)}
        summand = self._bracketed(1, "of")
        self._locals = outer
        return Term("sum", ends + summand, index)
