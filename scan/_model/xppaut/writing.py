"""An `Ode` whose translation is complete, as the text of a model file."""

import textwrap
from typing import Any

from scan._model.letter_case import XPPAUT_SOURCE
from scan._model.toml.format import write_toml
from scan._model.xppaut.delays import CELL
from scan._model.xppaut.functions import HELPERS
from scan._model.xppaut.ode_file import Definition, Ode
from scan._model.xppaut.printing import Printer
from scan._model.xppaut.terms import Term, local_mark, mark

_WIDTH = 108
_LONGEST_DOC = 600


def model_text(ode: Ode, doc: str) -> str:
    comments = [
        line
        for remark in ode.remarks.listed()
        for line in textwrap.wrap(_printable(remark), _WIDTH, initial_indent="# ", subsequent_indent="#   ")
    ]
    file = {key: value for key, value in _Writer(ode).file(doc).items() if value}
    return "".join(f"{line}\n" for line in comments) + write_toml(file)


def _printable(text: str) -> str:
    return "".join(character for character in text if character.isprintable())


def _short(text: str) -> str:
    return textwrap.shorten(_printable(text[: 2 * _LONGEST_DOC]), _LONGEST_DOC, placeholder=" ...")


class _Writer:
    def __init__(self, ode: Ode) -> None:
        self.ode, self.printer = ode, Printer(ode.taken)

    def file(self, doc: str) -> dict[str, Any]:
        ode, value = self.ode, self._value
        states, timed = ode.named("state"), ode.depending_on([mark("t")])
        kind = (
            "map" if ode.options.discrete else "delay" if ode.delayed else "seasonal" if ode.year else "flow"
        )
        mentions = {mention for formula in ode.formulas() for mention in formula.term.mentions}
        return {
            "kind": kind,
            "doc": _short(doc),
            "source": XPPAUT_SOURCE,
            "year": ode.year and value(ode.year.term),
            "sizes": {name: _entry("default", value(d.term), d) for name, d in ode.named("size").items()},
            "parameters": {
                name: _entry("default", value(d.term), d)
                for name, d in ode.named("parameter", "derived").items()
            },
            "state": {name: self._state(name, state) for name, state in states.items()},
            "let": {name: self._let(d) for name, d in ode.named("number", "fixed", "function").items()}
            | {name: helper for name, helper in HELPERS.items() if mark(name) in mentions},
            "next" if kind == "map" else "rates": {name: value(state.term) for name, state in states.items()},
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
        if local_mark(CELL) in term.mentions:
            index, printer = self.printer.with_index(CELL)
            return f"lambda {index}: {printer.text(term)}"
        return self.printer.text(term)

    def _let(self, definition: Definition) -> float | str:
        if definition.arguments:
            return f"lambda {', '.join(definition.arguments)}: {self.printer.text(definition.term)}"
        return self._value(definition.term)

    def _state(self, name: str, state: Definition) -> Any:
        size = {"size": self._value(state.cells.term)} if state.cells else {}
        return _entry("initial", self._value(self.ode.starts[name].term), state, **size, **state.fields)


def _entry(key: str, value: float | str, definition: Definition, **fields: float | str) -> Any:
    if doc := _short(definition.doc):
        fields["doc"] = doc
    return {key: value, **fields} if fields else value
