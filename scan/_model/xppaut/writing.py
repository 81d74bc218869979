"""Writes a fully translated `OdeFile` as the text of a model file."""

import textwrap
from typing import Any

from scan._model.description import equations_section
from scan._model.kinds import DELAY, FLOW, MAP, SEASONAL, Kind
from scan._model.letter_case import XPPAUT_SOURCE
from scan._model.toml.format import write_toml
from scan._model.xppaut.delays import CELL
from scan._model.xppaut.functions import HELPERS
from scan._model.xppaut.ode_file import Definition, OdeFile, references_in
from scan._model.xppaut.printing import Printer
from scan._model.xppaut.terms import Term, builtin_tag, local_tag

_WIDTH = 108
_LONGEST_DOC = 600


def model_text(ode: OdeFile, doc: str) -> str:
    """The text of the model file, with the remarks on the translation as comments at its top."""
    comments = [
        line
        for remark in ode.remarks.listed()
        for line in textwrap.wrap(_printable(remark), _WIDTH, initial_indent="# ", subsequent_indent="#   ")
    ]
    file = {key: value for key, value in _Writer(ode).file(doc).items() if value}
    return "".join(f"{line}\n" for line in comments) + write_toml(file)


def _kind(ode: OdeFile) -> Kind:
    if ode.options.is_map:
        return MAP
    return SEASONAL if ode.year else DELAY if ode.delayed else FLOW


def _printable(text: str) -> str:
    return "".join(character for character in text if character.isprintable())


def _short(text: str) -> str:
    return textwrap.shorten(_printable(text[: 2 * _LONGEST_DOC]), _LONGEST_DOC, placeholder=" ...")


class _Writer:
    """Collects the tables of the model file, with each term as a number or as the text of an expression."""

    def __init__(self, ode: OdeFile) -> None:
        self.ode, self.printer = ode, Printer(ode.used_names)

    def file(self, doc: str) -> dict[str, Any]:
        ode, value = self.ode, self._value
        states, timed = ode.with_role("state"), ode.depending_on([builtin_tag("t")])
        kind, references = _kind(ode), references_in(ode.formulas())
        return {
            "kind": kind.name,
            "doc": _short(doc),
            "source": XPPAUT_SOURCE,
            "year": ode.year and value(ode.year.term),
            "max_delay": ode.tracked and ode.options.max_delay,
            "sizes": {name: _entry("default", value(d.term), d) for name, d in ode.with_role("size").items()},
            "parameters": {
                name: _entry("default", value(d.term), d)
                for name, d in ode.with_role("parameter", "derived").items()
            },
            "state": {name: self._state(name, state) for name, state in states.items()},
            "let": {name: self._let(d) for name, d in ode.with_role("number", "fixed", "function").items()}
            | {name: helper for name, helper in HELPERS.items() if builtin_tag(name) in references},
            equations_section(kind): {name: value(state.term) for name, state in states.items()},
            "events": [
                {
                    "at" if event.timed else "when": value(event.term),
                    "set": {name: value(formula.term) for name, formula in event.values.items()},
                }
                for event in ode.events
            ],
            "outputs": {
                name: {"value": value(aux.term), "at": 0} if aux.term.uses(timed) else value(aux.term)
                for name, aux in ode.aux.items()
            },
        }

    def _value(self, term: Term) -> float | str:
        if term.value is not None:
            return int(term.value) if term.value.is_integer() and abs(term.value) < 1e15 else term.value
        if local_tag(CELL) in term.references:
            index, printer = self.printer.with_index(CELL)
            return f"lambda {index}: {printer.text(term)}"
        return self.printer.text(term)

    def _let(self, definition: Definition) -> float | str | list[float]:
        if definition.numbers:
            return definition.numbers
        if definition.arguments:
            return f"lambda {', '.join(definition.arguments)}: {self.printer.text(definition.term)}"
        return self._value(definition.term)

    def _state(self, name: str, state: Definition) -> Any:
        size = {"size": self._value(state.cells.term)} if state.cells else {}
        initial = self._value(self.ode.initial_values[name].term)
        history = {"history": self._value(state.history)} if state.history else {}
        return _entry("initial", initial, state, **size, **history, **state.fields)


def _entry(key: str, value: float | str, definition: Definition, **fields: float | str) -> Any:
    """An entry of a table: the bare value, unless it has a doc or other fields."""
    if doc := _short(definition.doc):
        fields["doc"] = doc
    return {key: value, **fields} if fields else value
