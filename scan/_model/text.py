"""Handles text that users write: decodes files, normalises names, and words the messages about mistakes."""

import codecs
import difflib
import re
import unicodedata
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from scan._errors import InputError

_BYTE_ORDER_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
STRAY_BYTE = re.compile("[\udc80-\udcff]")

# What word processors and PDFs put in place of plain operators and spaces.
PLAIN_CHARACTERS = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\u00d7\u00b7\u22c5\u2217", "*")
    | dict.fromkeys("\u00f7\u2215\u2044", "/")
    | dict.fromkeys("\u00a0\u2002\u2003\u2009\u202f", " ")
    | dict.fromkeys("\u200b\ufeff", "")
    | {"\u2264": "<=", "\u2265": ">=", "\u2260": "!="}
)


def decode_text(data: bytes, origin: str) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or the Western Windows code page, with plain newlines."""
    for encoding in _likely_encodings(data):
        try:
            text = _mostly_utf8(data) if encoding == "utf-8" else data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{origin}: not a text file in a known encoding; save it as UTF-8")


def is_wide(data: bytes) -> bool:
    """Whether a file is in UTF-16 or UTF-32."""
    return not _likely_encodings(data)[0].startswith("utf-8")


def _mostly_utf8(data: bytes) -> str:
    """Decode UTF-8, reading a few stray bytes, as another editor may leave, as Windows-1252."""
    text = data.decode("utf-8", "surrogateescape")
    stray = len(STRAY_BYTE.findall(text))
    if 2 * stray > len(text) - len(text.encode("ascii", "ignore")):
        return data.decode("utf-8")  # fails, and the code page is tried
    return STRAY_BYTE.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)


def _likely_encodings(data: bytes) -> list[str]:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return [encoding]
    # Without a mark, UTF-16 shows in the zero byte of every ASCII character.
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > min(len(data), 4096) / 4:
        return ["utf-16-be" if even > odd else "utf-16-le"]
    return ["utf-8", "cp1252", "latin-1"]


def canonical(name: str) -> str:
    """The name in Unicode's form NFKC, in which look-alikes such as the micro sign and mu are one letter."""
    return unicodedata.normalize("NFKC", name)


def quoted(value: object) -> str:
    """The value's `repr`, cut to a length that suits a message."""
    text = repr(value)
    return text if len(text) <= 70 else f"{text[:66]}...{text[-1]}"


def suggest(name: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name: "; did you mean 'x'?", or the choices, or ""."""
    choices = list(dict.fromkeys(valid))
    by_spelling = {_spelt_out(choice): choice for choice in reversed(choices)}
    nearest = difflib.get_close_matches(_spelt_out(name[:100]), by_spelling, n=1, cutoff=0.6)
    if nearest:
        return f"; did you mean {quoted(by_spelling[nearest[0]])}?"
    if not choices:
        return ""
    return "; choose from " + ", ".join(choices[:12]) + (", ..." if len(choices) > 12 else "")


def _spelt_out(name: str) -> str:
    """Lower case, with Greek letters by their names, so that `alpha` finds the letter and the reverse."""
    parts = []
    for character in canonical(name):
        words = unicodedata.name(character, "").split()
        parts.append(words[-1].replace("LAMDA", "LAMBDA") if words[:1] == ["GREEK"] else character)
    return "".join(parts).lower()


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put `where`, such as a file or a key, in front of the message of an `InputError` raised within."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
