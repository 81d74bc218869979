"""Writes out `x[1..9]` lines and `%[1..9]` blocks. As in XPPAUT, the index is replaced in the text."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache

from scan._errors import InputError
from scan._model import limits
from scan._model.expressions.expander import Expander
from scan._model.expressions.syntax import parse
from scan._model.expressions.values import Value, as_integer
from scan._model.graph import const
from scan._model.kinds import MAP
from scan._model.text import quoted
from scan._model.xppaut.lines import Line
from scan._model.xppaut.remarks import Remarks, at_line

_BRACKET = re.compile(r"\[([^\[\]]*+)\]")
_RANGE = re.compile(r"\[([^\[\]]*?)\.\.([^\[\]]*+)\]")
_PLAIN_INDEX = re.compile(r"-?[0-9]+|j(?:[-+*][0-9]+)?")  # all that XPPAUT 6 computes
_LONGEST_INDEX = 100
_parsed = lru_cache(maxsize=256)(parse)


class ArrayExpander:
    """Writes out the arrays of one file, whose plain `numbers` it is given by lower-case name.

    `used` collects the names of those that appear in an index.
    """

    def __init__(self, numbers: Mapping[str, float], remarks: Remarks) -> None:
        self.used: set[str] = set()
        self._remarks = remarks
        self._names: dict[str, Value] = {name: const(value) for name, value in numbers.items()}
        self._expander = Expander(MAP, self._names)
        self._known: dict[tuple[str, int | None], int] = {}
        self._characters = 0

    def written_out(self, lines: list[Line]) -> Iterator[Line]:
        """The lines, with each line or block that has a range repeated for every index in it."""
        rest = iter(lines)
        for head in rest:
            with at_line(head.number):
                if any(len(inside) > _LONGEST_INDEX for inside in _BRACKET.findall(head.text)):
                    raise InputError(f"an index may have at most {_LONGEST_INDEX} characters")
                ranges = (_RANGE.match(bracket[0]) for bracket in _BRACKET.finditer(head.text))
                found = next(filter(None, ranges), None)
                indices = self._indices(found, head) if found else [None]
                block = [head._replace(text=head.text.replace(found[0], "[j]")) if found else head]
                if head.text.startswith("%"):
                    block = list(_block(rest)) if found else []
            for index in indices:
                for line in block:
                    with at_line(line.number):
                        text = self._with_indices(line, index)
                    yield line._replace(text=text, in_array=found is not None and line.number == head.number)

    def _indices(self, found: re.Match[str], line: Line) -> list[int | None]:
        first = self._index_value(re.sub(r"^\s*j\s*=", "", found[1]), None, line)
        last = self._index_value(found[2], None, line)
        if abs(last - first) >= limits.NAMES:
            raise InputError(f"an array may have at most {limits.NAMES:,} cells")
        self._count_characters(abs(last - first))
        step = 1 if last >= first else -1
        return list(range(first, last + step, step))

    def _with_indices(self, line: Line, index: int | None) -> str:
        text = _BRACKET.sub(lambda found: str(self._index_value(found[1], index, line)), line.text)
        if "[" in text or "]" in text:
            raise InputError("its square brackets do not match")
        self._count_characters(len(text))
        return text

    def _count_characters(self, characters: int) -> None:
        self._characters += characters
        if self._characters > limits.FILE_BYTES:
            raise InputError(
                f"with its arrays written out, the file has over {limits.FILE_BYTES:,} characters"
            )

    def _index_value(self, inside: str, index: int | None, line: Line) -> int:
        """The value of the text within square brackets, where j is `index`."""
        text = inside.replace(" ", "")
        if (text, index) in self._known:
            return self._known[text, index]
        if ".." in text:
            raise InputError("a line may have one range, such as [1..9], and none within a % block")
        expression = _parsed(text.lower())
        names = expression.free_names()
        if "j" in names and index is None:
            raise InputError("[j] needs a range, such as x[1..9], on its line")
        self.used |= names - {"j"}
        self._names["j"] = const(index or 0)
        value = as_integer(self._expander.value(expression), f"the index {quoted(text)}")
        if not _PLAIN_INDEX.fullmatch(text):
            self._remarks.warn(line.number, f"{quoted(text)} in [ ] is computed; XPPAUT 6 misreads it")
        self._known[text, index] = value
        return value


def _block(lines: Iterator[Line]) -> Iterator[Line]:
    for line in lines:
        if line.text.startswith("%"):
            if line.text != "%":
                break
            return
        yield line
    raise InputError("this block has no end: close it with a line that holds only %")
