"""Writes a `Term` as an expression of a model file, with the brackets that it needs and no more."""

from collections.abc import Collection, Mapping
from itertools import chain, count

from scan._model.expressions.syntax import AND, ATOM, CHOICE, COMPARISON, NOT, OR, POWER, PRODUCT, SIGN, SUM
from scan._model.xppaut.functions import RENAMED
from scan._model.xppaut.terms import COMPARISONS, ONE, Term, add, number


class Printer:
    """Writes terms as text. `taken` holds the names, in lower case, that an index must not hide."""

    def __init__(self, taken: Collection[str], indices: Mapping[str, str] | None = None) -> None:
        self._taken, self._indices = taken, indices or {}

    def with_index(self, index: str) -> tuple[str, "Printer"]:
        """A free name for an index, and a printer that writes the index by that name."""
        names = chain("ikj", (f"i{k}" for k in count(2)))
        name = next(name for name in names if name not in self._taken and name not in self._indices.values())
        return name, Printer(self._taken, {**self._indices, index: name})

    def text(self, term: Term, precedence: int = CHOICE) -> str:
        """The term's text, in brackets if its precedence is below the given one."""
        text, own = self._printed(term)
        return text if own >= precedence else f"({text})"

    def _printed(self, term: Term) -> tuple[str, int]:
        text, args = self.text, term.args
        match term.op:
            case "number" | "name":
                return term.text, ATOM
            case "local":
                return self._indices.get(term.text, term.text), ATOM
            case "time":
                return "t", ATOM
            case "builtin" | "call":
                name = RENAMED.get(term.text, term.text) if term.op == "builtin" else term.text
                return (f"{name}({', '.join(map(text, args))})" if args else name), ATOM
            case "+":
                rest = (
                    f" - {text(part.args[0], PRODUCT)}" if part.op == "neg" else f" + {text(part, PRODUCT)}"
                    for part in args[1:]
                )
                return text(args[0], SUM) + "".join(rest), SUM
            case "*" | "/":
                return text(args[0], PRODUCT) + term.op + text(args[1], POWER), PRODUCT
            case "^":
                return f"{text(args[0], ATOM)}^{text(args[1], ATOM)}", POWER
            case "neg":
                return f"-{text(args[0], POWER)}", SIGN
            case "not":
                return f"not {text(args[0], SUM)}", NOT
            case "and" | "or":
                level = AND if term.op == "and" else OR
                return f"{text(args[0], level)} {term.op} {text(args[1], level + 1)}", level
            case "if":
                return f"{text(args[1], OR)} if {text(args[0], OR)} else {text(args[2])}", CHOICE
            case "sum":
                index, inner = self.with_index(term.text)
                stop = add(args[1], ONE) if args[1].value is None else number(args[1].value + 1)
                summand = inner.text(args[2], OR)
                return f"sum({summand} for {index} in range({text(args[0])}, {text(stop)}))", ATOM
            case "list":
                return f"[{', '.join(map(text, args))}]", ATOM
            case "item":
                return f"{text(args[0], ATOM)}[{text(args[1])}]", ATOM
            case "apply":
                return f"{text(args[0], ATOM)}({text(args[1])})", ATOM
        assert term.op in COMPARISONS
        return f"{text(args[0], SUM)} {term.op} {text(args[1], SUM)}", COMPARISON
