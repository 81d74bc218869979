"""A `Term` as an expression of our own language, with the brackets that it needs and no more."""

from collections.abc import Collection, Mapping
from itertools import chain, count

from scan._model.xppaut.functions import RENAMED
from scan._model.xppaut.terms import COMPARISONS, ONE, Term, number, total

_CHOICE, _OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(10)


class Printer:
    """`taken` holds the names, in lower case, that an index must not hide."""

    def __init__(self, taken: Collection[str], indices: Mapping[str, str] | None = None) -> None:
        self._taken, self._indices = taken, indices or {}

    def with_index(self, index: str) -> tuple[str, "Printer"]:
        names = chain("ikj", (f"i{k}" for k in count(2)))
        name = next(name for name in names if name not in self._taken and name not in self._indices.values())
        return name, Printer(self._taken, {**self._indices, index: name})

    def text(self, term: Term, binding: int = _CHOICE) -> str:
        text, own = self._printed(term)
        return text if own >= binding else f"({text})"

    def _printed(self, term: Term) -> tuple[str, int]:
        text, args = self.text, term.args
        match term.op:
            case "number" | "name":
                return term.text, _ATOM
            case "local":
                return self._indices.get(term.text, term.text), _ATOM
            case "time":
                return "t", _ATOM
            case "builtin" | "call":
                name = RENAMED.get(term.text, term.text) if term.op == "builtin" else term.text
                return (f"{name}({', '.join(map(text, args))})" if args else name), _ATOM
            case "+":
                rest = (
                    f" - {text(part.args[0], _PRODUCT)}" if part.op == "neg" else f" + {text(part, _PRODUCT)}"
                    for part in args[1:]
                )
                return text(args[0], _SUM) + "".join(rest), _SUM
            case "*" | "/":
                return text(args[0], _PRODUCT) + term.op + text(args[1], _POWER), _PRODUCT
            case "^":
                return f"{text(args[0], _ATOM)}^{text(args[1], _ATOM)}", _POWER
            case "neg":
                return f"-{text(args[0], _POWER)}", _SIGN
            case "not":
                return f"not {text(args[0], _SUM)}", _NOT
            case "and" | "or":
                level = _AND if term.op == "and" else _OR
                return f"{text(args[0], level)} {term.op} {text(args[1], level + 1)}", level
            case "if":
                return f"{text(args[1], _OR)} if {text(args[0], _OR)} else {text(args[2])}", _CHOICE
            case "sum":
                index, inner = self.with_index(term.text)
                stop = total(args[1], ONE) if args[1].value is None else number(args[1].value + 1)
                return (
                    f"sum({inner.text(args[2], _OR)} for {index} in range({text(args[0])}, {text(stop)}))",
                    _ATOM,
                )
            case "list":
                return f"[{', '.join(map(text, args))}]", _ATOM
            case "item":
                return f"{text(args[0], _ATOM)}[{text(args[1])}]", _ATOM
            case "apply":
                return f"{text(args[0], _ATOM)}({text(args[1])})", _ATOM
        assert term.op in COMPARISONS
        return f"{text(args[0], _SUM)} {term.op} {text(args[1], _SUM)}", _COMPARISON
