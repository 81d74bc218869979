"""Tables of points: a dict, a DataFrame, a workbook, or a text file as a spreadsheet or R saves it."""

import contextlib
import csv
import io
import os
import re
import warnings
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpu_kernels.arrays import Floats
from scan._errors import InputError
from scan._model import code_pages
from scan._model.text import canonical, decode_text, is_wide, quoted, suggest
from scan._run.request.axes import Axis, real_vector
from scan._run.request.cells import CellReader
from scan._run.request.summary_rows import is_summary_label, summary_labels, warn_of_summaries
from scan._run.request.workbook import Workbook

MAX_FILE_BYTES = 256 * 2**20
_HEADER_WITHIN = 100  # lines, not counting comments
_HEAD_BYTES = 2**16
_DELIMITERS = ";\t,| "  # the first wins a tie, so a lone column may have decimal commas
_ROW_LABELS = re.compile(r"|Unnamed: 0|\.\.\.1")  # what R, pandas and readr call the column of row names
_BOOKKEEPING = re.compile(r"\w+__|\.?(chain|draw|iteration)", re.IGNORECASE)  # of Stan, R and ArviZ
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_points(source: Any, names: Sequence[str]) -> tuple[Axis, ...]:
    """The columns of a table, with NaN for a missing value. `names` are those that a column may have."""
    if isinstance(source, str | os.PathLike):
        origin = os.fspath(source)
        columns = _read_file(origin, names)
    elif hasattr(source, "items"):
        origin = "points"
        given = [(str(label), values) for label, values in source.items()]
        labels = [label for label, _ in given]
        headers = _match_headers(labels, names, origin, lambda k: np.atleast_1d(given[k][1])[:_HEADER_WITHIN])
        columns = {name: _column(given[k][1], name) for k, name in headers.items()}
        texts = [getattr(source, "index", ()), *(v for k, (_, v) in enumerate(given) if k not in headers)]
        _check_lengths(columns, origin)
        labelled = dict(pair for cells in texts for pair in summary_labels(cells))
        warn_of_summaries(origin, columns, labelled, range(1, len(columns[next(iter(columns))]) + 1))
    else:
        raise InputError("points must be a dict of columns, a DataFrame, or the path of a CSV or .xlsx file")
    return tuple(Axis(name, values) for name, values in columns.items())


def _check_lengths(columns: dict[str, Floats], origin: str) -> None:
    lengths = {name: len(values) for name, values in columns.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"{origin}: the columns differ in length: {lengths}")
    if not any(lengths.values()):
        raise InputError(f"{origin} has no rows")


def _column(values: Any, name: str) -> Floats:
    if hasattr(values, "isna") and values.hasnans:  # pandas has a missing value that NumPy cannot convert
        values = values.astype(object).where(~values.isna(), np.nan)
    column = real_vector(values, f"points: column {name}")
    return np.where(np.isfinite(column), column, np.nan)


def _read_file(origin: str, names: Sequence[str]) -> dict[str, Floats]:
    data = _read_bytes(origin)
    if data.startswith(_ZIP):
        return _read_workbook(Workbook(data, origin), origin, names)
    text = decode_text(data, origin).rstrip("\x1a")
    # Any code page will do for a title or a column of labels, so only a refusal mentions it.
    whole_lines = b"".join(data[:_HEAD_BYTES].splitlines(True)[:-1])
    head = "" if is_wide(data) else code_pages.as_escaped(whole_lines)
    del data
    with code_pages.blamed(code_pages.code_page_dependent_line(head)):
        return _read_columns(text, origin, names, _DELIMITERS)


def _read_workbook(book: Workbook, origin: str, names: Sequence[str]) -> dict[str, Floats]:
    """The first sheet whose header names a parameter or a state."""
    fitting = []
    for sheet in book.sheets:
        head = book.text(sheet, 10 * _HEADER_WITHIN)
        with contextlib.suppress(InputError):
            _find_header(head, names, origin, "\t")
            fitting.append(sheet)
    if not book.sheets:
        raise InputError(f"{origin} has no visible sheet")
    sheet, *others = fitting or book.sheets[:1]
    if others:
        rest = ", ".join(map(quoted, others))
        advice = "to read another, save the workbook with that one in front"
        warnings.warn(f"{origin}: reading the sheet {quoted(sheet)}, and not {rest}; {advice}", stacklevel=1)
    return _read_columns(book.text(sheet), f"{origin}, sheet {quoted(sheet)}", names, "\t")


def _read_columns(text: str, origin: str, names: Sequence[str], delimiters: str) -> dict[str, Floats]:
    header_row, delimiter, labels = _find_header(text, names, origin, delimiters)
    while not labels[-1]:
        labels.pop()
    if labels[0] and _has_unheaded_row_names(text, header_row, delimiter, len(labels)):
        labels.insert(0, "")

    def cells_below(column: int) -> Iterator[str]:
        return (fields[column] for _, fields in _rows(text, header_row, delimiter, origin) if fields[column:])

    headers = _match_headers(labels, names, f"{origin}, row {header_row}", cells_below)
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
    _check_lengths(columns, origin)
    warn_of_summaries(origin, columns, labelled, rows)
    return columns


def _read_bytes(origin: str) -> bytes:
    try:
        with Path(origin).expanduser().open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {origin}: {getattr(error, 'strerror', error)}") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{origin} is beyond the limit of {MAX_FILE_BYTES >> 20} MB; pass arrays as points=")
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


def _find_header(text: str, names: Sequence[str], origin: str, delimiters: str) -> tuple[int, str, list[str]]:
    """The row, the delimiter and the labels that give the most known names and the fewest others."""
    known = set(map(_folded, names))
    best: tuple[_Score, int, str, list[str]] | None = None
    seen = 0
    for row, line in _lines(text):
        comment = _is_comment(line)
        seen += bool(line.strip()) and not comment
        if seen > _HEADER_WITHIN or row > 100 * _HEADER_WITHIN:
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
            f"{origin}: no header row names a parameter or a state; row {row} begins with "
            f"{quoted(first)}{suggest(first, names)}"
        )
    return row, delimiter, labels


def _clean(label: str) -> str:
    return label.strip("\ufeff\u200b'\"“”‘’ \xa0")  # noqa: RUF001


def _match_headers(
    labels: Sequence[str], names: Sequence[str], where: str, cells: Callable[[int], Iterable[Any]]
) -> dict[int, str]:
    """The name of each column that is used, by its position.

    An unknown column of numbers may be a misspelt parameter, so it is refused and never skipped.
    """
    matched: dict[int, str] = {}
    ignored = []
    for column, label in enumerate(map(_clean, labels)):
        options = [label] if label in names else [name for name in names if _folded(name) == _folded(label)]
        if len(options) > 1:
            raise InputError(
                f"{where}: column {quoted(label)} could be {' or '.join(options)}; match the case"
            )
        if options and options[0] in matched.values():
            first = next(k for k, name in matched.items() if name == options[0])
            raise InputError(f"{where}: columns {first + 1} and {column + 1} are both {options[0]}")
        if options:
            matched[column] = options[0]
        elif column == 0 and _ROW_LABELS.fullmatch(label):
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
        raise InputError(f"{where}: no column is a parameter or a state{suggest(labels[0], names)}")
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
    lines = [line for _, line in islice(_lines(text, header_row), _HEADER_WITHIN) if line.strip()]
    try:
        rows = list(_split(lines, delimiter))
    except csv.Error:
        return False
    if not rows or any(len(fields) != columns + 1 for fields in rows) or not any(row[-1] for row in rows):
        return False
    counting = len(rows) > 1 and [fields[0] for fields in rows] == [str(k + 1) for k in range(len(rows))]
    only_first_quoted = all(line.startswith('"') and line.count('"') == 2 for line in lines)
    return only_first_quoted or (counting and (delimiter != "," or "." in "".join(lines)))
