"""Splits a file into statements: drops comments, joins continued lines, and stops at `done`."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from scan._errors import InputError
from scan._model.text import PLAIN_CHARACTERS
from scan._model.xppaut.remarks import Remarks

_PRIMES = str.maketrans(dict.fromkeys("\u2018\u2019\u2032\u00b4", "'") | dict.fromkeys("\u201c\u201d", '"'))
_COMMENT = re.compile(r'[#"]|%(?!\s*+\[|\s*+$)|[-*=_]{3,}+$')
_DONE = re.compile(r"d|do|don|done(?:\s++[^=\s'(/].*)?", re.IGNORECASE)
_MISSED_FOR_SPACING = re.compile(
    r"\s++@.*(?:meth|t0|fold|delay)|\s*+init(?: [^\t#]*+)?\t\s*+\w", re.IGNORECASE
)
_BINARY = tuple("+-*/^&|<>")


class Line(NamedTuple):
    """The text of one statement, and the number of the line on which it begins."""

    number: int
    text: str
    comment: str = ""  # what follows it on the same line
    in_array: bool = False  # it comes from writing out a range, such as x[1..9]


def without_comments(text: str) -> str:
    """The text without its comments or what follows `done`, and with every line where it was."""
    kept = []
    for line in text.split("\n"):
        code = "" if _COMMENT.match(line.strip()) else line.partition("#")[0].strip()
        if _DONE.fullmatch(code):
            break
        kept.append(code)
    return "\n".join(kept)


def heading(text: str) -> str:
    """The text of the comments above the first statement."""
    words = []
    for line in map(str.strip, text.removeprefix("\ufeff").split("\n")):
        if line and not _COMMENT.match(line):
            break
        words += line[1:].strip("#*-= ").split()
    return " ".join(words)


def statements(text: str, remarks: Remarks) -> list[Line]:
    """The file's statements. A line that plainly continues another is joined to it, with a warning.

    XPPAUT needs a backslash to continue a line, but listings in print seldom have it.
    """
    groups: list[list[Line]] = []
    unclosed = 0
    for line in _continued(text, remarks):
        if _DONE.fullmatch(line.text):
            break
        before = groups[-1][-1].text if groups else ""
        hanging = unclosed > 0 or before.endswith((*_BINARY, "="))
        goes_on = hanging or line.text.startswith(_BINARY)
        has_equals = re.search(r"(?<![<>=!])=(?!=)", line.text)
        if groups and goes_on and (before.endswith(";") or not has_equals):
            remarks.warn(line.number, "this is taken to continue the line above; XPPAUT needs a \\ there")
            groups[-1].append(line)
        else:
            groups.append([line])
            unclosed = 0
        unclosed += sum(map(line.text.count, "({")) - sum(map(line.text.count, ")}"))
    return [
        Line(group[0].number, " ".join(line.text for line in group), group[0].comment) for group in groups
    ]


def _continued(text: str, remarks: Remarks) -> Iterator[Line]:
    """The lines without comments, joined where they end in a backslash."""
    pieces: list[str] = []
    first, in_comment, swallowed = 0, False, False
    plain = text.translate(PLAIN_CHARACTERS).translate(_PRIMES).replace("\x1a", "")
    for number, line in enumerate(plain.split("\n"), 1):
        content = line.strip()
        if re.match(r"#include\s", content):
            raise InputError(f"line {number}: #include reads another file; paste its lines here")
        if _COMMENT.match(content) or in_comment:
            if in_comment and content and not _COMMENT.match(content):
                remarks.warn(number, "this is part of the comment above, which ends in \\")
            in_comment, swallowed = content.endswith("\\"), "\\" in content
            continue
        if swallowed and content:
            remarks.warn(number, "this line is read; XPPAUT skips it, since the comment above holds a \\")
        swallowed = False
        if _MISSED_FOR_SPACING.match(line):
            remarks.warn(number, "this line is read; XPPAUT misses some of it, for an indent or a tab")
        code, _, comment = line.replace("\t", " ").partition("#")
        code, backslash, lost = code.partition("\\")
        if lost.strip("\\ "):
            remarks.warn(number, "as in XPPAUT, what follows the \\ is not read")
        first = first if pieces else number
        pieces.append(code)
        if not backslash:
            if whole := "".join(pieces).strip():
                yield Line(first, whole, comment.strip("# "))
            pieces = []
    if whole := "".join(pieces).strip():
        yield Line(first, whole)
