"""One row a point, with labels as words."""

import codecs
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from scan._classify.outcomes import Regime
from scan._store.export.part import Advance, Part, Region

_CELLS_AT_ONCE = 2**18
_FORMULA_MARKS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")  # with their wide forms


@dataclass(frozen=True)
class _Run:
    """Neighbouring columns that are turned into text together."""

    names: list[str]
    are_results: bool
    word: Callable[[int], str] | None


def write_csv(part: Part, path: Path, advance: Advance) -> None:
    axes = [name for name in part.coordinates if not part.further(name)]
    headers = [header for name in (*axes, *part.fields) for header in _headers(part, name)]
    meanings = [str(part.data[name].attrs.get("flag_meanings", "")) for name in part.fields]
    runs = list(_runs(part, axes))
    with path.open("wb") as file:
        if not "".join([*headers, *meanings]).isascii():  # Excel needs the mark, and some programs trip on it
            file.write(codecs.BOM_UTF8)
        file.write(b",".join(map(_text_cell, headers)) + b"\n")
        for region in part.regions():
            pending = part.read("regime", region).reshape(-1) == Regime.PENDING
            tables = [_table(part, run.names, region) for run in runs]
            size = max(1, _CELLS_AT_ONCE // len(headers))
            for rows in (slice(first, first + size) for first in range(0, len(pending), size)):
                cells = [_cells(run, t[rows], pending[rows]) for run, t in zip(runs, tables, strict=True)]
                file.write(b"\n".join(map(b",".join, zip(*cells, strict=True))) + b"\n")
            advance(pending)


def _headers(part: Part, name: str) -> list[str]:
    """A column for each start, as in `start_period.0`. No other name has a dot, and R keeps it."""
    places = [part.data[dim].values.tolist() for dim in part.further(name)]
    return [".".join([name, *map(str, place)]) for place in itertools.product(*places)]


def _runs(part: Part, axes: list[str]) -> Iterator[_Run]:
    def kind(name: str) -> object:
        array = part.data[name]
        return name if _words(array.attrs, array.dtype) else (array.dtype, name in axes)

    for _, group in itertools.groupby([*axes, *part.fields], kind):
        names = list(group)
        first = part.data[names[0]]
        yield _Run(names, names[0] not in (*axes, "regime"), _words(first.attrs, first.dtype))


def _words(attrs: Mapping[str, Any], dtype: np.dtype[Any]) -> Callable[[int], str] | None:
    """From a variable's CF flags, if it has any."""
    meanings = str(attrs.get("flag_meanings", "")).split()
    codes = attrs.get("flag_masks", attrs.get("flag_values"))
    if dtype.kind not in "iu" or not isinstance(codes, list) or len(codes) != len(meanings):
        return None
    if not all(type(code) is int for code in codes):
        return None
    named = dict(zip(codes, meanings, strict=True))
    if "flag_masks" in attrs:
        return lambda value: "+".join(word for mask, word in named.items() if value & mask) or "none"
    return lambda value: named.get(value, str(value))


def _table(part: Part, names: list[str], region: Region) -> NDArray[Any]:
    """(points, columns)."""
    shape = tuple(span.stop - span.start for span in region.values())
    arrays = (part.read(name, region) for name in names)
    spread = (np.broadcast_to(array, shape + array.shape[len(shape) :]) for array in arrays)
    return np.concatenate([array.reshape(np.prod(shape, dtype=int), -1) for array in spread], axis=1)


def _cells(run: _Run, table: NDArray[Any], pending: NDArray[np.bool_]) -> list[bytes]:
    """The text of each row. A point that is pending may hold fillers, or half of a result."""
    rows = _worded(table, run.word) if run.word else _numbers(table)
    for row in np.flatnonzero(pending).tolist() if run.are_results else ():
        rows[row] = b"," * (table.shape[1] - 1)
    return rows


def _worded(table: NDArray[Any], word: Callable[[int], str]) -> list[bytes]:
    values, places = np.unique(table, return_inverse=True)
    cells = np.array([_text_cell(word(value)) for value in values.tolist()], object)[
        places.reshape(table.shape)
    ]
    return list(map(b",".join, cells.tolist()) if table.shape[1] > 1 else cells[:, 0])


def _numbers(table: NDArray[Any]) -> list[bytes]:
    """The fewest digits that read back exactly. orjson finds them over ten times faster than `repr`."""
    table = np.ascontiguousarray(table, np.uint8 if table.dtype == bool else None)
    rows = orjson.dumps(table, option=orjson.OPT_SERIALIZE_NUMPY)[2:-2].translate(None, b"nul").split(b"],[")
    for row in np.flatnonzero(np.isinf(table).any(axis=1)).tolist():  # JSON has only null for these too
        cells = zip(table[row].tolist(), rows[row].split(b","), strict=True)
        rows[row] = b",".join({np.inf: b"Inf", -np.inf: b"-Inf"}.get(value, cell) for value, cell in cells)
    return rows


def _text_cell(text: str) -> bytes:
    """A stranger's store may hold any words, and a spreadsheet runs a cell that begins like a formula."""
    text = "".join(c if c.isprintable() and c != ";" else "_" for c in text)  # some split at semicolons
    if text.startswith(_FORMULA_MARKS) or text.startswith('"'):
        text = "'" + text
    return ('"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text).encode()
