"""The numbers in a table's cells, whether its decimals follow a point or a comma."""

import math
import re
from array import array
from collections.abc import Sequence

import numpy as np

from gpu_kernels.arrays import Floats
from scan._errors import InputError
from scan._model.text import quoted

_MISSING = {"", "na", "n/a", "nan", "-nan", "<na>", "null", "none", "missing", "inf", "-inf"}
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|#NV")
_TYPOGRAPHY = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\xa0\u202f\u2009\u2019", "--   '")
_WHOLE = re.compile(r"[+-]?[0-9]+([eE][+-]?[0-9]+)?")
_PLAIN = re.compile(r"[+-]?(?:[0-9]+|(?=[.,][0-9]))([.,])[0-9]*(?:[eE][+-]?[0-9]+)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 is about one, or over a thousand
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([., '])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]+)?")
_MARKS = {".": "point", ",": "comma"}


class CellReader:
    """Collects rows, and at the end refuses any number that the rest of the file leaves in doubt."""

    def __init__(self, origin: str, headers: Sequence[str], delimiter: str) -> None:
        self._origin, self._headers = origin, headers
        self._values = array("d")
        self._usual = "," if delimiter == ";" and len(headers) > 1 else "."
        self._certain: dict[str, str] = {}  # decimal mark -> the first cell that can only be read with it
        self._ambiguous: dict[str, str] = {}  # mark -> the first cell where it might group thousands

    def add(self, row: int, cells: Sequence[str]) -> None:
        """Read the cells of the file's row number `row`, one for each header."""
        for header, cell in zip(self._headers, cells, strict=True):
            self._values.append(self._number(cell, row, header))

    def columns(self) -> dict[str, Floats]:
        """The columns by header, with NaN for a missing value."""
        if len(self._certain) > 1:
            point, comma = self._certain["."], self._certain[","]
            raise InputError(f"{self._origin}, {comma} has a decimal comma, but {point} has a decimal point")
        decimal = next(iter(self._certain), self._usual)
        for mark, cell in self._ambiguous.items():
            if mark != decimal:
                raise InputError(
                    f"{self._origin}, {cell} is ambiguous: "
                    f"its {_MARKS[mark]} may mark decimals or thousands. "
                    "Save it with decimal points, commas between columns and no grouping"
                )
        table = np.array(self._values).reshape(-1, len(self._headers))
        table[~np.isfinite(table)] = np.nan
        return {header: table[:, k].copy() for k, header in enumerate(self._headers)}

    def _number(self, cell: str, row: int, header: str) -> float:
        text = cell if cell.isascii() else cell.translate(_TYPOGRAPHY).strip("\ufeff\u200b ")
        if plain := _PLAIN.fullmatch(text):
            if plain[1] not in self._certain:
                found = self._ambiguous if _AMBIGUOUS.fullmatch(text) else self._certain
                found.setdefault(plain[1], _place(cell, row, header))
            return float(text.replace(",", "."))
        if _WHOLE.fullmatch(text):
            return float(text)
        if text.lower() in _MISSING or _SPREADSHEET_ERROR.fullmatch(text):
            return math.nan
        if grouped := _GROUPED.fullmatch(text):
            # If a point groups the thousands, a comma marks the decimals, and the other way round.
            decimal = grouped[2] or {".": ",", ",": "."}.get(grouped[1])
            if decimal:
                self._certain.setdefault(decimal, _place(cell, row, header))
            return float(text.replace(grouped[1], "").replace(",", "."))
        raise InputError(f"{self._origin}, {_place(cell, row, header)} is not a number")


def _place(cell: str, row: int, header: str) -> str:
    return f"row {row}, column {header}: {quoted(cell)}"
