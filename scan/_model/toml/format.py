"""Reads and writes TOML. Reading forgives what people often write: curly quotes, Greek keys, .5 and 5."""

import json
import re
import tomllib
from typing import Any

from scan._errors import InputError
from scan._model import limits
from scan._model.text import PLAIN_CHARACTERS, quoted

_WORD = r"[\w\u0300-\u036f-]"
# Each alternative accepts an unclosed string too, so that one pass is enough for any input.
_PIECES = re.compile(
    rf"""(?P<kept>\#[^\n]*
        |\"\"\"(?:\\.|[^\\])*?(?:\"{{3,5}}|\\?\Z)|'''.*?(?:'{{3,5}}|\Z)
        |"(?:\\.|[^"\\\n])*+"?|'[^'\n]*+'?)
    |[\u201c\u201d\u201e](?P<curly>[^\u201c\u201d"\n]*+)[\u201c\u201d"]?
    |(?P<word>{_WORD}++)(?P<is_key>(?=[ \t\u00a0]*+[=.\]]))?
    |(?P<point>(?<![\w"'.])\.(?=[0-9])|(?<=[0-9])\.(?![\w"'.]))
    |(?P<other>.)""",
    re.VERBOSE | re.DOTALL,
)


def read_toml(text: str) -> tuple[str, dict[str, Any]]:
    """The text as standard TOML, and its contents."""
    if len(text) > limits.FILE_BYTES:
        raise InputError(f"a model may have at most {limits.FILE_BYTES:,} characters")
    if re.search("[\ud800-\udfff]", text):
        raise InputError("the text is not valid Unicode")
    text = _standard(text.removeprefix("\ufeff").replace("\r\n", "\n"))
    try:
        return text, tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explained(str(error), text)) from None
    except (ValueError, RecursionError):
        raise InputError("a number is too long, or brackets are nested too deeply") from None


def without_comments(text: str) -> str:
    """The text without its comments, and with every line where it was."""
    return _PIECES.sub(lambda piece: "" if piece[0].startswith("#") else piece[0], text)


def write_toml(file: dict[str, Any]) -> str:
    """The TOML text, with a line for each entry in order. A library would reorder the states."""
    settings, tables = [], []
    for key, value in file.items():
        # Nested tables are written inline: as sub-tables they would have to come last.
        if isinstance(value, dict):
            tables += ["", f"[{_key(key)}]", *_entries(value)]
        elif isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
            for item in value:
                tables += ["", f"[[{_key(key)}]]", *_entries(item)]
        else:
            settings += _entries({key: value})
    return "\n".join([*settings, *tables, ""])


def _entries(table: dict[str, Any]) -> list[str]:
    return [f"{_key(key)} = {_inline(value)}" for key, value in table.items()]


def _key(key: str) -> str:
    return key if re.fullmatch("[A-Za-z0-9_]+", key) else _inline(key)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(_entries(value)) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    if isinstance(value, float):
        return repr(value)
    if isinstance(value, int) and value.bit_length() > 1023:
        return "inf"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _standard(text: str) -> str:
    """Quote Greek keys, straighten quotes and minus signs, and complete numbers such as .5 and 5."""
    pieces, depth, dots = [], 0, 0
    for match in _PIECES.finditer(text):
        piece = match[0]
        if match["curly"] is not None:
            piece = f'"{match["curly"]}"'
        elif match["is_key"] is not None and not piece.isascii():
            piece = f'"{piece}"'
        elif match["point"]:
            piece = ".0" if text[match.start() - 1 : match.start()].isdigit() else "0."
        elif match["other"]:
            depth += (piece in "[{") - (piece in "]}")
            piece = piece.translate(PLAIN_CHARACTERS)
        # The parser's time grows with the square of the number of parts in a dotted key.
        dots = 0 if piece in ("\n", ",", "=") else dots + (piece in (".", ".0", "0."))
        if max(depth, dots) > limits.NESTING:
            raise InputError(f"tables or lists are nested more than {limits.NESTING} deep")
        pieces.append(piece)
    return "".join(pieces)


def _explained(message: str, text: str) -> str:
    """The message of `tomllib`, with the line that it is about and the likely cause."""
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", message)
    lines = text.split("\n")
    number = int(place[1]) if place and place[1] else len(lines)
    line = lines[min(number, len(lines)) - 1].strip()
    cause = message[: place.start()] if place else message
    if re.search("overwrite|twice|Duplicate|redefine", cause):
        cause = "this name is declared twice"
    elif re.search(r"=\s*-?\d+,\d", line):
        cause = "decimals are written with a point, as in 0.5"
    elif re.match("Invalid value|Expected newline|Unclosed inline", cause) and "=" in line:
        cause = 'not valid TOML; expressions and words go in quotes, as in x = "r*x", and true is lower case'
    else:
        cause = f"not valid TOML ({cause[:100]})"
    return f"line {number}, {quoted(line)}: {cause}"
