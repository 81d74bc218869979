"""Reads columns of numbers from a workbook, or from a text file as a spreadsheet or R saves it."""

import contextlib
import csv
import io
import re
import warnings
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from gpu_kernels.arrays import Floats
from scan._errors import InputError
from scan._model import code_pages
from scan._model.data_files.cells import CellReader
from scan._model.data_files.summary_rows import is_summary_label, warn_of_summaries
from scan._model.data_files.workbook import Workbook
from scan._model.text import canonical, decode_text, is_wide, quoted, suggest

MAX_FILE_BYTES = 256 * 2**20
HEADER_WITHIN = 100  # lines, not counting comments
_HEAD_BYTES = 2**16
_DELIMITERS = ";\t,| "  # the first wins a tie, so a lone column may have decimal commas
_ROW_LABELS = re.compile(r"|Unnamed: 0|\.\.\.1")  # what R, pandas and readr call the column of row names
_BOOKKEEPING = re.compile(r"\w+__|\.?(chain|draw|iteration)", re.IGNORECASE)  # of Stan, R and ArviZ
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Wanted(NamedTuple):
    """The columns that are sought in a table."""

    names: Sequence[str]
    are_points: bool  # then they are parameters and states, and any other column of numbers is a mistake

    @property
    def in_words(self) -> str:
        return "a parameter or a state" if self.are_points else " or ".join(map(quoted, self.names))


class Columns(NamedTuple):
    """The columns that were found, with NaN for a missing value, and the file's row for each position."""

    values: dict[str, Floats]
    rows: Sequence[int]


def check_lengths(columns: dict[str, Floats], origin: str) -> None:
    lengths = {name: len(values) for name, values in columns.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"{origin}: the columns differ in length: {lengths}")
    if not any(lengths.values()):
        raise InputError(f"{origin} has no rows")


def read_table(origin: str, wanted: Wanted) -> Columns:
    """The wanted columns that the file at `origin` has. There is at least one."""
    data = read_bytes(origin)
    if data.startswith(_ZIP):
        return _read_workbook(Workbook(data, origin), origin, wanted)
    text = decode_text(data, origin).rstrip("\x1a")
    # Any code page will do for a title or a column of labels, so only a refusal mentions it.
    whole_lines = b"".join(data[:_HEAD_BYTES].splitlines(True)[:-1])
    head = "" if is_wide(data) else code_pages.as_escaped(whole_lines)
    del data
    with code_pages.blamed(code_pages.code_page_dependent_line(head)):
        return _read_columns(text, origin, wanted, _DELIMITERS)


def _read_workbook(book: Workbook, origin: str, wanted: Wanted) -> Columns:
    """The first sheet whose header names a wanted column."""
    fitting = []
    for sheet in book.sheets:
        head = book.text(sheet, 10 * HEADER_WITHIN)
        with contextlib.suppress(InputError):
            _find_header(head, wanted, origin, "\t")
            fitting.append(sheet)
    if not book.sheets:
        raise InputError(f"{origin} has no visible sheet")
    sheet, *others = fitting or book.sheets[:1]
    if others:
        rest = ", ".join(map(quoted, others))
        advice = "to read another, save the workbook with that one in front"
        warnings.warn(f"{origin}: reading the sheet {quoted(sheet)}, and not {rest}; {advice}", stacklevel=1)
    return _read_columns(book.text(sheet), f"{origin}, sheet {quoted(sheet)}", wanted, "\t")


def _read_columns(text: str, origin: str, wanted: Wanted, delimiters: str) -> Columns:
    header_row, delimiter, labels = _find_header(text, wanted, origin, delimiters)
    while not labels[-1]:
        labels.pop()
    if labels[0] and _has_unheaded_row_names(text, header_row, delimiter, len(labels)):
        labels.insert(0, "")

    def cells_below(column: int) -> Iterator[str]:
        return (fields[column] for _, fields in _rows(text, header_row, delimiter, origin) if fields[column:])

    headers = match_headers(labels, wanted, f"{origin}, row {header_row}", cells_below)
    cells = CellReader(origin, list(headers.values()), delimiter)
    rows, labelled = array("q"), {}
    others = [k for k in range(len(labels)) if k not in headers]
    for row, fields in _rows(text, header_row, delimiter, origin):
        if any(fields[len(labels) :]):
            hint = "; decimal commas need semicolons between the columns" if delimiter == "," else ""
            raise InputError(f"{origin}, row {row}, column {len(labels) + 1}: a value without a header{hint}")
        cells.add(row, [fields[k] if k < len(fields) else "" for k in headers])
        for k in others:
            if k < len(fields) and is_summary_label(fields[k]):
                labelled[len(rows)] = fields[k]
        rows.append(row)
    columns = cells.columns()
    check_lengths(columns, origin)
    warn_of_summaries(origin, columns, labelled, rows, wanted.are_points)
    if not wanted.are_points and len(labels) == 1 and rows[-1] - rows[0] >= len(rows):
        doubt = "lines without a number are skipped; if one is a missing value, the later ones are misplaced"
        warnings.warn(f"{origin}: {doubt}", stacklevel=1)
    return Columns(columns, rows)


def read_bytes(origin: str) -> bytes:
    try:
        with Path(origin).expanduser().open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {origin}: {getattr(error, 'strerror', error)}") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{origin} is beyond the limit of {MAX_FILE_BYTES >> 20} MB; pass arrays instead")
    if data.startswith(_OLD_OFFICE):
        raise InputError(f"{origin} is an .xls workbook, or has a password; save it as plain .xlsx or as CSV")
    return data


def _lines(text: str, after: int = 0) -> Iterator[tuple[int, str]]:
    return islice(enumerate(io.StringIO(text), 1), after, None)


def _is_comment(line: str) -> bool:
    """Samplers write comments; a spreadsheet's #N/A and #DIV/0! are values."""
    return line.startswith("#") and not re.match(r"#[A-Z/0]+[!?]|#N/A|#NV|##+\s*([,;\t]|$)", line)


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    for fields in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
        yield [field.strip() for field in fields]


class _Score(NamedTuple):
    """How likely a line is to be the header. Scores compare field by field."""

    has_known_name: bool
    is_more_than_a_comment: bool  # a comment of one word is seldom a header
    known_less_unknown: int


def _find_header(text: str, wanted: Wanted, origin: str, delimiters: str) -> tuple[int, str, list[str]]:
    """The row, the delimiter and the labels that give the most known names and the fewest others."""
    known = set(map(_folded, wanted.names))
    best: tuple[_Score, int, str, list[str]] | None = None
    seen = 0
    for row, line in _lines(text):
        comment = _is_comment(line)
        seen += bool(line.strip()) and not comment
        if seen > HEADER_WITHIN or row > 100 * HEADER_WITHIN:
            break
        for delimiter in delimiters:
            try:
                labels = next(_split([line.removeprefix("#")], delimiter), [])  # NumPy comments its header
            except csv.Error:
                continue
            hits = [_folded(_clean(label)) in known for label in labels if label]
            if hits and (all(hits) or not comment):
                balance = 2 * sum(hits) - len(hits) if any(hits) else 0
                score = _Score(any(hits), not comment or len(hits) > 1, balance)
                if best is None or score > best[0]:
                    best = (score, row, delimiter, labels)
    if best is None:
        raise InputError(f"{origin} is empty")
    score, row, delimiter, labels = best
    if not score.has_known_name:
        first = re.split(r"[;\t,|]", labels[0])[0].strip('" ')
        raise InputError(
            f"{origin}: no header row names {wanted.in_words}; row {row} begins with {quoted(first)}"
            + (suggest(first, wanted.names) if wanted.are_points else _closest_label(text, wanted.names[0]))
        )
    return row, delimiter, labels


def _closest_label(text: str, name: str) -> str:
    """The end of a message that offers the words near the top of a table in place of `name`."""
    cells = (_clean(cell) for cell in re.split(r"[;\t,|\n]", text[:_HEAD_BYTES]))
    return suggest(name, islice((cell for cell in cells if cell and not _is_numeric(cell)), HEADER_WITHIN))


def _clean(label: str) -> str:
    return label.strip("\ufeff\u200b'\"“”‘’ \xa0")  # noqa: RUF001


def match_headers(
    labels: Sequence[str], wanted: Wanted, where: str, cells: Callable[[int], Iterable[Any]]
) -> dict[int, str]:
    """The name of each column that is used, by its position.

    Among points, an unknown column of numbers may be a misspelt parameter, so it is refused.
    """
    names, labels = wanted.names, [*map(_clean, labels)]
    matched: dict[int, str] = {}
    ignored = []
    for column, label in enumerate(labels):
        options = [label] if label in names else [name for name in names if _folded(name) == _folded(label)]
        if not wanted.are_points and label not in names:  # as where a table has both t and T
            options = [name for name in options if name not in labels]
        if len(options) > 1:
            raise InputError(
                f"{where}: column {quoted(label)} could be {' or '.join(options)}; match the case"
            )
        if options and options[0] in matched.values():
            first = next(k for k, name in matched.items() if name == options[0])
            raise InputError(f"{where}: columns {first + 1} and {column + 1} are both {options[0]}")
        if options:
            matched[column] = options[0]
        elif not wanted.are_points or (column == 0 and _ROW_LABELS.fullmatch(label)):
            continue
        elif _BOOKKEEPING.fullmatch(label) or not any(map(_is_numeric, cells(column))):
            if label:
                ignored.append(quoted(label))
        elif not label:
            raise InputError(f"{where}: column {column + 1} has no name")
        else:
            raise InputError(
                f"{where}: column {quoted(label)} is not a parameter, a state, or a name that a --set uses"
                + suggest(label, names)
            )
    if labels and not matched:
        raise InputError(f"{where}: no column is {wanted.in_words}{suggest(labels[0], names)}")
    if ignored:
        warnings.warn(f"{where}: ignoring the columns {', '.join(ignored)}", stacklevel=1)
    return matched


def _folded(name: str) -> str:
    return canonical(name).casefold()


def _is_numeric(cell: Any) -> bool:
    return bool(re.fullmatch(r"[-+\N{MINUS SIGN}]?[.,]?\d[-+\d.,eE %]*", str(cell)))


def _rows(text: str, header_row: int, delimiter: str, origin: str) -> Iterator[tuple[int, list[str]]]:
    """The rows below the header that are not blank."""
    row, line = header_row, ""

    def content() -> Iterator[str]:
        nonlocal row, line
        for row, line in _lines(text, header_row):  # noqa: B007
            if not _is_comment(line):
                yield line

    try:
        for fields in _split(content(), delimiter):
            if any(fields) or line.strip() == '""':  # how pandas writes a missing value in a lone column
                yield row, fields
    except csv.Error as error:
        raise InputError(f"{origin}, row {row}: {error}") from None


def _has_unheaded_row_names(text: str, header_row: int, delimiter: str, columns: int) -> bool:
    """R's write.table starts each row with its name, quoted or counting from 1, and gives that no header."""
    lines = [line for _, line in islice(_lines(text, header_row), HEADER_WITHIN) if line.strip()]
    try:
        rows = list(_split(lines, delimiter))
    except csv.Error:
        return False
    if not rows or any(len(fields) != columns + 1 for fields in rows) or not any(row[-1] for row in rows):
        return False
    counting = len(rows) > 1 and [fields[0] for fields in rows] == [str(k + 1) for k in range(len(rows))]
    only_first_quoted = all(line.startswith('"') and line.count('"') == 2 for line in lines)
    return only_first_quoted or (counting and (delimiter != "," or "." in "".join(lines)))
