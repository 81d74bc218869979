"""The sheets of an .xlsx workbook, as text with tabs between the cells."""

import contextlib
import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from scan._errors import InputError

_MOST_UNPACKED_BYTES = 2**30
_MOST_CELLS = 2**26
_MOST_ROWS = 2**20


class Workbook:
    """An .xlsx file. `sheets` names those that are not hidden, beginning with the one that was in front."""

    def __init__(self, data: bytes, origin: str) -> None:
        import openpyxl

        self._origin = origin
        with self._reading():
            unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
            if unpacked > _MOST_UNPACKED_BYTES:
                raise InputError(f"{origin} unpacks to over {_MOST_UNPACKED_BYTES >> 30} GB; save it as CSV")
            self._values, self._formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only, keep_links=False)
                for only in (True, False)
            )
            shown = [sheet for sheet in self._values.worksheets if sheet.sheet_state == "visible"]
            self.sheets = [s.title for s in sorted(shown, key=lambda sheet: sheet is not self._values.active)]

    def text(self, sheet: str, rows: int = _MOST_ROWS) -> str:
        """One line for each row. A formula that has no stored value stays a formula, and so is no number."""
        text, cells = io.StringIO(), 0
        writer = csv.writer(text, delimiter="\t", lineterminator="\n")
        with self._reading():
            formula_rows, rows_read = self._rows(self._formulas, sheet), 0
            for number, row in enumerate(islice(self._rows(self._values, sheet), rows)):
                cells += len(row)
                if cells > _MOST_CELLS:
                    raise InputError(f"{self._origin} has over {_MOST_CELLS:,} cells; save the table as CSV")
                if any(map(_is_blank, row)):  # the second reader only ever runs as far as it must
                    formulas = next(islice(formula_rows, number - rows_read, None))
                    rows_read = number + 1
                    row = [f if _is_blank(cell) else cell for cell, f in zip(row, formulas, strict=True)]
                fields = [_as_text(cell.value) for cell in row]
                writer.writerow(fields if any(fields) else [])
        return text.getvalue()

    def _rows(self, book: Any, name: str) -> Iterator[Any]:
        sheet = book[name]
        sheet.reset_dimensions()  # some programs state too few rows
        yield from sheet.iter_rows()

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")  # of styles and the like, which it drops
                yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # the parsers of zip and XML raise families of their own
            cause = f"is no .xlsx workbook, or a damaged one ({type(error).__name__})"
            raise InputError(f"{self._origin} {cause}; save the table as CSV or .xlsx") from None


def _is_blank(cell: Any) -> bool:
    """A formula whose value is an empty text has the type "str"."""
    return cell.value is None and cell.data_type != "str"


def _as_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.16e}"  # exact, and unlike 1.234 never taken for thousands
    text = getattr(value, "text", value)  # an array formula keeps its text there
    return "" if value is None else " ".join(str(text).split())
