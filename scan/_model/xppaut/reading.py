"""Reads a file into an `OdeFile`. All names are declared first, so that formulas may come in any order."""

import re
from pathlib import Path

from scan._errors import InputError
from scan._model import limits
from scan._model.expressions.syntax import checked_name
from scan._model.text import quoted, suggest
from scan._model.xppaut import lines
from scan._model.xppaut.arrays import ArrayExpander
from scan._model.xppaut.functions import CALLED, HELPERS
from scan._model.xppaut.ode_file import Definition, Formula, Global, OdeFile, Role
from scan._model.xppaut.parser import RESERVED, Parser, Symbol, name_key
from scan._model.xppaut.remarks import Remarks, at_line
from scan._model.xppaut.statements import (
    Statement,
    check_supported,
    plain_numbers,
    read_statement,
    split_outside_brackets,
)
from scan._model.xppaut.tables import Table, define_special, read_table, tabulate
from scan._model.xppaut.terms import ZERO

_ROLES: dict[str, Role] = {
    "parameter": "parameter",
    "derived": "derived",
    "number": "number",
    "fixed": "fixed",
    "function": "function",
    "table": "function",
    "table file": "function",
    "special": "function",
    "rate": "state",
    "next": "state",
}
_WITHOUT_EFFECT = ("out_put", "no_interp")  # in a global: they steer what XPPAUT prints, and its stepping


def read_ode(text: str, remarks: Remarks, folder: Path | None = None) -> OdeFile:
    """The declarations in the text, with arrays written out and formulas parsed. Tables lie in `folder`."""
    ode, whole = OdeFile(remarks), lines.statements(text, remarks)
    for line in whole:
        with at_line(line.number):
            check_supported(line)
    arrays = ArrayExpander(plain_numbers(whole), remarks)
    statements: list[Statement] = []
    for line in arrays.written_out(whole):
        with at_line(line.number):
            if line.text.startswith("@"):
                ode.options.read(line, remarks)
            else:
                statements += read_statement(line, remarks)
            if len(statements) > 4 * limits.NAMES:
                raise InputError(f"a file may have at most {4 * limits.NAMES:,} declarations")
    _Reader(ode, statements, folder).read()
    for name, parameter in ode.with_role("parameter").items():
        if name.lower() in arrays.used:
            parameter.role = "number"
            remarks.note(parameter.line, f"{name} shapes an array, so it is a constant")
    return ode


class _Reader:
    """Fills an `OdeFile` from statements in two passes: it declares the names, and then defines them."""

    def __init__(self, ode: OdeFile, statements: list[Statement], folder: Path | None) -> None:
        self.ode, self.statements, self.folder = ode, statements, folder
        self.symbols: dict[str, Symbol] = {}
        self.tables: dict[str, Table] = {}
        self.parser = Parser(self.symbols, ode.remarks)

    def read(self) -> None:
        ode = self.ode
        declarations = [statement for statement in self.statements if statement.kind in _ROLES]
        ode.used_names |= {*RESERVED, *CALLED, *(name_key(statement.name) for statement in declarations)}
        ode.used_names |= {name_key(name) for statement in declarations for name in _arguments(statement)}
        for statement in declarations:
            with at_line(statement.line.number):
                self._declare(statement)
        if not ode.with_role("state"):
            raise InputError("there is no equation, such as x'=... or x(t+1)=...")
        for statement in sorted(self.statements, key=_comes_last):
            with at_line(statement.line.number):
                self._define(statement)
        for name, line in ode.options.folded.items():
            with at_line(line):
                ode.definitions[self._state(name)].fields["wrap"] = ode.options.torus_period
        for name, state in ode.with_role("state").items():
            start = ode.initial_values.setdefault(name, Formula(ZERO, state.line))
            if name in ode.histories and ode.histories[name].line == start.line and start.term.value is None:
                ode.remarks.warn(
                    start.line,
                    "the start is computed from this formula; XPPAUT reads only the number it begins with",
                )

    def _declare(self, statement: Statement) -> None:
        written, key, role = statement.name, name_key(statement.name), _ROLES[statement.kind]
        if key in RESERVED:
            raise InputError(f"{key} is one of XPPAUT's own words, in any letter case; choose another name")
        if key in self.symbols:
            first = self.ode.definitions[self.symbols[key].name].line
            raise InputError(
                f"{quoted(written)} is already declared in line {first}; letter case makes no difference"
            )
        name = self._spelling(written)
        if name in (CALLED if role == "function" else HELPERS):
            name = self.ode.fresh_name(f"own_{name}")
        if name != written:
            self.ode.remarks.note(statement.line.number, f"{quoted(written)} is called {name} here")
        arguments = tuple(map(self._spelling, _arguments(statement)))
        if len(set(map(name_key, _arguments(statement)))) < len(arguments):
            raise InputError(f"two arguments of {quoted(written)} have the same name")
        self.symbols[key] = Symbol(name, len(arguments) if role == "function" else None)
        self.ode.definitions[name] = Definition(
            ZERO, statement.line.number, role, arguments, statement.line.comment
        )
        self.ode.options.is_map |= statement.kind == "next"

    def _spelling(self, written: str) -> str:
        return checked_name(
            self.ode.fresh_name(written) if "." in written or name_key(written) == "not" else written
        )

    def _define(self, statement: Statement) -> None:
        ode, line = self.ode, statement.line.number
        if statement.kind == "special":
            name = self.symbols[name_key(statement.name)].name
            define_special(
                ode, name, statement.formula, self._table, lambda text: self.parser.parse(text, line)
            )
        elif statement.kind in _ROLES:
            name = self.symbols[name_key(statement.name)].name
            definition = ode.definitions[name]
            arguments = list(zip(_arguments(statement), definition.arguments, strict=True))
            definition.term = self.parser.parse(statement.formula, line, arguments)
            if statement.kind == "table":
                self.tables[name_key(statement.name)] = tabulate(ode, name, statement.detail)
            elif statement.kind == "table file":
                self.tables[name_key(statement.name)] = read_table(ode, name, statement.detail, self.folder)
            elif definition.role == "parameter" and definition.term.value is None:
                definition.role = "derived"
        elif statement.kind == "aux":
            self._aux(statement)
        elif statement.kind == "global":
            self._global(statement)
        else:
            state, term = self._state(statement.name), self.parser.parse(statement.formula, line)
            ode.initial_values[state] = Formula(term, line)
            if statement.kind == "start" and not statement.line.in_array:
                ode.histories[state] = Formula(term, line)

    def _table(self, written: str) -> Table:
        if name_key(written) not in self.tables:
            raise InputError(f"{quoted(written)} is not a table{suggest(written, self.tables)}")
        return self.tables[name_key(written)]

    def _state(self, written: str) -> str:
        symbol = self.symbols.get(name_key(written))
        if not symbol or self.ode.definitions[symbol.name].role != "state":
            advice = suggest(written, self.ode.with_role("state"))
            raise InputError(f"{quoted(written)} has no equation{advice}")
        return symbol.name

    def _aux(self, statement: Statement) -> None:
        ode, name, line = self.ode, statement.name, statement.line.number
        term = self.parser.parse(statement.formula, line)
        is_state = name in ode.definitions and ode.definitions[name].role == "state"
        if is_state and term.op == "name" and term.text == name:
            return
        if is_state or name in ode.aux or name_key(name) in RESERVED or not re.fullmatch(r"[^\W\d]\w*", name):
            name = ode.fresh_name(name if re.search(r"\w", name) else "aux")
            ode.remarks.note(line, f"the aux {quoted(statement.name)} is called {name} here")
        ode.used_names.add(name_key(name))
        ode.aux[name] = Formula(term, line)

    def _global(self, statement: Statement) -> None:
        line, assignments = statement.line.number, []
        for assignment in split_outside_brackets(statement.detail, ";,"):
            written, _, formula = (part.strip() for part in assignment.partition("="))
            symbol = self.symbols.get(name_key(written))
            if symbol and self.ode.definitions[symbol.name].role in ("state", "parameter"):
                assignments.append((symbol.name, Formula(self.parser.parse(formula, line), line)))
            elif name_key(written) == "arret":
                raise InputError("arret stops the run, which then has no attractor; remove it")
            elif name_key(written) not in _WITHOUT_EFFECT:
                raise InputError(f"a global sets variables and parameters, and {quoted(written)} is neither")
        if assignments:
            condition = self.parser.parse(statement.formula, line)
            self.ode.globals.append(Global(condition, line, int(statement.name), assignments))
        if len(self.ode.globals) > limits.EVENTS:
            raise InputError(f"a model may have at most {limits.EVENTS} events")


def _comes_last(statement: Statement) -> bool:
    """Whether to define it last: a special needs its table, and XPPAUT applies x[1..9](0)= last."""
    return statement.kind == "special" or (statement.kind == "start" and statement.line.in_array)


def _arguments(statement: Statement) -> list[str]:
    if statement.kind == "function":
        return [name.strip() for name in statement.detail.split(",")]
    return ["t"] if statement.kind in ("table", "table file", "special") else []
