"""Tells Windows-1252 from other code pages, since a file does not declare its own.

A model has too few words to tell those others apart, so none is guessed. But read as Western they all look
alike: accents and signs come in long runs, where Western text has them singly among plain letters.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from scan._errors import InputError
from scan._model.text import STRAY_BYTE

_RUN = re.compile(r"[^\x00-\x7f]+")
_SHIFT = re.compile(r"\x1b\$")  # ISO 2022, which writes Japanese and Korean in seven bits

_LETTER = "[À-ÖØ-öø-ÿŠšŒœŽžŸ]"
_SIGN = "[«»“”‘’„‚‹›–—…¿¡·•°¹²³¼½¾±×÷µ€£§©®™ºª´]"  # noqa: RUF001
_WESTERN = re.compile(f"(?P<lead>{_SIGN}{{0,2}})(?P<letters>{_LETTER}{{0,4}})(?P<tail>{_SIGN}{{0,2}})")
_WORD_WITHOUT_ASCII = re.compile(r"[Þþ][áéíóúýæö]ð?|çà|([ÅÄåäö])\1+")
_FORMULA = re.compile(f"(?:{_LETTER}?[“”–×·÷µ²³])++{_LETTER}?")  # noqa: RUF001
_QUOTED_LETTER = re.compile(f"[«»“„‘]{_LETTER}[«»“”‘’]")  # noqa: RUF001
_FIRST_OF_TWO = re.compile("[ƒˆ˜¤¦¨¬¯¸¶†‡‰‹¥¢][@-~]")  # noqa: RUF001 (of Shift JIS or Big5)
# Two characters of Big5 that read as a sign, a plain letter, and another sign or an accent.
_BIG5_PAIR = re.compile("[\udca7-\udcaa\udcac-\udcb1\udcb3\udcb4\udcb8-\udcbe][@-~][\udca4-\udcf9]")
_FOREIGN_WEIGHT = 2  # half of a two-byte text may pass as Western by chance


def as_escaped(data: bytes) -> str:
    """The text that this module's functions take: UTF-8, with a surrogate for each byte that is not."""
    return data.decode("utf-8", "surrogateescape").replace("\r\n", "\n").replace("\r", "\n")


def foreign_line(text: str) -> int | None:
    """The first line that shows the text to be neither UTF-8 nor Western, if there is one."""
    if shift := _SHIFT.search(text):
        return _line(text, shift.start())
    balance, first = 0, None
    for start, before, run, after in _runs(text):
        if _is_western(before, run, after):
            balance -= len(run)
        else:
            balance += _FOREIGN_WEIGHT * len(run)
            first = start if first is None else first
    return _line(text, first) if first is not None and balance > 0 else None


def code_page_dependent_line(text: str) -> int | None:
    """The first line with a byte whose meaning depends on the code page, if there is one."""
    # Windows' quotes and dashes are left out, since most of its code pages share them.
    found = re.search("[\udc80-\udc90\udc98-\udc9f\udca1-\udcff]", text)
    return _line(text, found.start()) if found else None


def doubtful_line(text: str) -> int | None:
    """The first line that passes as Western but may not be, as when all accented letters stand alone."""
    if pair := _BIG5_PAIR.search(text):
        return _line(text, pair.start())
    first = None
    for start, before, run, after in _runs(text):
        if re.search(_LETTER, run):
            if before.isalpha() or after.isalpha():
                return None
            in_prose = re.search("[a-z]{2} . |[ '\"]. [a-z]{2}", text[max(start - 3, 0) : start + 4])
            if first is None and not in_prose:
                first = start
    return None if first is None else _line(text, first)


@contextmanager
def blamed(line: int | None) -> Iterator[None]:
    """Add to an `InputError` raised within that the encoding of this line may be its cause."""
    try:
        yield
    except InputError as error:
        if line is None:
            raise
        raise InputError(
            f"{error}\nLine {line} is not UTF-8, and was read as Western text (Windows-1252). "
            "If it is not that, save the file as UTF-8."
        ) from None


def _runs(text: str) -> Iterator[tuple[int, str, str, str]]:
    """For each run of bytes that are not UTF-8: its start, the letter before, its text, and that after."""
    for match in _RUN.finditer(text):
        if STRAY_BYTE.search(match[0]):
            start, end = match.span()
            run = match[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")
            yield start, text[max(start - 1, 0) : start], run, text[end : end + 1]


def _is_western(before: str, run: str, after: str) -> bool:
    if "\ufffd" in run:
        return False
    if "\xa0" in run:  # French sets its punctuation off with it
        first, *middle, last = run.split("\xa0")
        parts = [(before, first, ""), *(("", part, "") for part in middle), ("", last, after)]
        return all(_is_western(*part) for part in parts)
    if len(run) <= 1:
        return not _FIRST_OF_TWO.match(run + after)
    is_ruled_line = len(set(run)) == 1 and not run.isalpha()
    if is_ruled_line or _FORMULA.fullmatch(run):
        return True
    if not (match := _WESTERN.fullmatch(run)):
        return False
    lead, letters, tail = match.groups()
    if not letters or _WORD_WITHOUT_ASCII.fullmatch(letters) or _QUOTED_LETTER.fullmatch(run):
        return True
    letter_before = before if before.isalpha() and not lead else ""
    letter_after = after if after.isalpha() and not tail else ""
    word = letter_before + letters + letter_after
    return word != letters and (len(letters) == 1 or word.replace("ß", "").isupper() or word[1:].islower())


def _line(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1
