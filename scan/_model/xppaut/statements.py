"""Tells what each statement declares, and refuses those that have no translation."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from scan._errors import InputError
from scan._model.text import quoted
from scan._model.xppaut.lines import Line
from scan._model.xppaut.remarks import Remarks

NAME = r"[^\W\d][\w.\u0300-\u036f]*+"
NUMBER = r"(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"

_OPERATORS = tuple("+-*/^")
_EQUALS = r" *+=(?P<formula>.*)"
_FORMS = {
    kind: re.compile(pattern + _EQUALS, re.IGNORECASE)
    for kind, pattern in {
        "rate": rf"(?P<name>{NAME}) *+'",
        "derivative": rf"d(?P<name>{NAME}) *+/ *+dt",
        "next": rf"(?P<name>{NAME}) *+\( *+t *+\+ *+1 *+\)",
        "start": rf"(?P<name>{NAME}) *+\( *+0 *+\)",
        "function": rf"(?P<name>{NAME}) *+\((?P<detail> *+{NAME} *+(?:, *+{NAME} *+)*+)\)",
        "derived": rf"! *+(?P<name>{NAME})",
        "fixed": rf"(?P<name>{NAME})",
    }.items()
}
# XPPAUT goes by the first letter or two of a keyword.
_LISTS = {"p": "parameter", "n": "number", "i": "init"}
_REFUSED = {  # each reason begins with the whole keyword
    "w": "wiener is noise, and only deterministic models can be classified",
    "ma": "markov is a random chain, and only deterministic models can be classified",
    "v": "volterra declares an integral equation, which is not supported",
    "so": "solve belongs to an algebraic equation, which is not supported; give the unknown a formula",
    "ex": "export calls a compiled library, which is never run; write out its equations",
    "op": "options reads another file; give them on an @ line",
    "gr": "group is not supported",
}
_LEFT_OUT = {
    r"b|bd\w*|bn\w*|bo\w*": "boundary conditions do not bear on a run from initial values, and are left out",
    r"se|sets?": "the named sets are not applied; give their values with --set",
    r"on|onl|only": "",
}


class Statement(NamedTuple):
    """One declaration, split into its parts but not yet parsed. For a global, `name` holds the sign."""

    kind: str
    line: Line
    name: str
    formula: str
    detail: str = ""  # a function's arguments, a table's grid or file, or a global's assignments


def check_supported(line: Line) -> None:
    """Refuse a statement with no translation. This precedes arrays: an integral's brackets are no index."""
    if re.search(r"(?<![\w.])int *+(?:\[[^\[\]]*+\] *+)?\{", line.text, re.IGNORECASE):
        raise InputError("int{ } makes an integral equation, which is not supported")
    if re.match(r"0 *+=", line.text):
        raise InputError("0= is an algebraic equation, which is not supported; give the unknown a formula")
    if keyword := re.match(r"([a-z]++) ++[^=('/]", line.text.lower()):
        for shortest, reason in _REFUSED.items():
            if keyword[1].startswith(shortest) and reason.startswith(keyword[1]):
                raise InputError(reason)


def plain_numbers(lines: list[Line]) -> dict[str, float]:
    """The parameters and numbers that an array's range could name, by lower-case name."""
    pair = re.compile(rf"[ ,]({NAME}) *+= *+(-?{NUMBER})(?=[ ,]|$)")
    lists = (line.text for line in lines if re.match(r"[pPnN][a-zA-Z]*+ ++[^=]", line.text))
    return {name.lower(): float(value) for text in lists for name, value in pair.findall(text)}


def read_statement(line: Line, remarks: Remarks) -> Iterator[Statement]:
    """The declarations on one line: several for a list such as `par a=1,b=2`, and none if it is ignored."""
    for kind, form in _FORMS.items():
        if found := form.fullmatch(line.text):
            if kind == "start":
                yield from _starts(line, remarks)
            else:
                detail = found.groupdict().get("detail", "")
                yield Statement(
                    kind.replace("derivative", "rate"), line, found["name"], found["formula"], detail
                )
            return
    word, _, rest = line.text.partition(" ")
    keyword, rest = word.lower(), rest.strip()
    for pattern, note in _LEFT_OUT.items():
        if re.fullmatch(pattern, keyword):
            if note:
                remarks.note(line.number, note)
            return
    if keyword == "end" and not rest:
        return
    if not (keyword.isalpha() and rest):
        raise InputError(_unreadable(line.text))
    if keyword[0] in _LISTS:
        yield from _listed(_LISTS[keyword[0]], rest, line, remarks)
    elif (keyword == "a" or keyword.startswith("au")) and "=" in rest:
        name, _, formula = rest.partition("=")
        yield Statement("aux", line, name.strip(), formula)
    elif keyword == "special" and (found := _FORMS["fixed"].fullmatch(rest)):
        yield Statement("special", line, found["name"], found["formula"])
    elif keyword.startswith("g"):
        yield _global(rest, line)
    elif keyword.startswith("ta"):
        yield _table(rest, line)
    else:
        raise InputError(_unreadable(line.text))


def split_outside_brackets(text: str, separators: str) -> list[str]:
    """The non-empty parts of the text between those separators that no round brackets enclose."""
    parts, depth, start = [], 0, 0
    for position, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if character in separators and depth <= 0:
            parts.append(text[start:position])
            start = position + 1
    return [part.strip() for part in (*parts, text[start:]) if part.strip()]


def _entries(text: str) -> Iterator[tuple[str, str]]:
    """Each `name=value` or bare `name`, between commas or spaces."""
    for group in split_outside_brackets(re.sub(r" ?= ?", "=", " ".join(text.split())), ",;"):
        entries: list[list[str]] = []
        for word in split_outside_brackets(group, " "):
            last = entries[-1] if entries else [""]
            if "=" in last[0] and (word.startswith(_OPERATORS) or last[-1].endswith(_OPERATORS)):
                last.append(word)  # the value goes on, as in a=1 + b
            else:
                entries.append([word])
        for entry in map("".join, entries):
            name, equals, value = entry.partition("=")
            if re.fullmatch(NUMBER, entry):
                raise InputError(f"{quoted(entry)} has no name: write name=0.5, with a point in decimals")
            yield name, value if equals else "0"


def _listed(kind: str, text: str, line: Line, remarks: Remarks) -> Iterator[Statement]:
    entries = list(_entries(text))
    if re.search(r"\S= ", text):
        remarks.warn(line.number, "the value after '= ' is read; XPPAUT 6 takes 0, for the space")
    for name, value in entries:
        name = name.removesuffix("(0)") if kind == "init" else name
        if not re.fullmatch(NAME, name):
            raise InputError(f"{quoted(name)} is not a name: write name=value")
        if not re.fullmatch(f"[-+]?{NUMBER}", value):
            remarks.warn(
                line.number, f"{quoted(value)} is computed; XPPAUT reads only the number it begins with"
            )
        yield Statement(kind, line if len(entries) == 1 else line._replace(comment=""), name, value)


def _starts(line: Line, remarks: Remarks) -> Iterator[Statement]:
    texts = re.split(rf"(?<=[ ,;])(?={NAME}\(0\) *+=(?!=))", line.text)
    if len(texts) > 1:
        remarks.warn(line.number, "all the initial values on a line are read; XPPAUT reads only the first")
    for text in texts:
        if not (found := _FORMS["start"].fullmatch(text.strip(" ,;"))):
            raise InputError(_unreadable(text))
        yield Statement("start", line, found["name"], found["formula"])


def _global(text: str, line: Line) -> Statement:
    head, _, assignments = text.rpartition("{")
    found = re.fullmatch(r"([-+]?[01])(?: ++|(?=\{))(?:\{([^{}]*+)\} *+|([^{}]++))", head)
    if not found or not assignments.endswith("}"):
        raise InputError("write global SIGN CONDITION {x=...; y=...}, where the sign is 1, -1 or 0")
    return Statement("global", line, found[1], found[2] or found[3] or "", assignments[:-1])


def _table(text: str, line: Line) -> Statement:
    if "%" not in text:
        name, _, file = text.partition(" ")
        if not re.fullmatch(NAME, name) or not file.strip():
            raise InputError("write table NAME FILE, or table NAME % POINTS LOW HIGH FORMULA")
        return Statement("table file", line, name, "0", file.strip())
    found = re.fullmatch(rf"({NAME}) ++% ++([0-9]{{1,9}}(?: ++[-+]?{NUMBER}){{2}}) ++(.+)", text)
    if not found:
        raise InputError("write table NAME % POINTS LOW HIGH FORMULA")
    return Statement("table", line, found[1], found[3], found[2])


def _unreadable(text: str) -> str:
    if re.match(rf"{NAME}''", text):
        return "an equation of second order is written as two: x'=v and v'=..."
    if text.isdigit():
        return "a number of equations begins XPPAUT's old format, which is not read"
    return f"{quoted(text)} is no statement that is known here, such as x'=..., par a=1 or # a comment"
