"""Export as CSV: one row a point, with labels as words."""

import codecs
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from gpu_kernels.arrays import Booleans
from scan._classify.outcomes import Regime
from scan._store.export.subset import BlockCallback, Region, Subset

_CELLS_AT_ONCE = 2**18
_FORMULA_MARKS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")  # with their wide forms


@dataclass(frozen=True)
class _ColumnGroup:
    """Neighbouring columns that are turned into text together."""

    names: list[str]
    empty_if_pending: bool
    name_label: Callable[[int], str] | None  # None for numbers


def write_csv(subset: Subset, path: Path, after_block: BlockCallback) -> None:
    """Write the subset to `path`, a block of points at a time."""
    axes = [name for name in subset.coordinates if not subset.extra_dims(name)]
    headers = [header for name in (*axes, *subset.fields) for header in _headers(subset, name)]
    meanings = [str(subset.data[name].attrs.get("flag_meanings", "")) for name in subset.fields]
    groups = list(_column_groups(subset, axes))
    with path.open("wb") as file:
        if not "".join([*headers, *meanings]).isascii():  # Excel needs the mark, and some programs trip on it
            file.write(codecs.BOM_UTF8)
        file.write(b",".join(map(_text_cell, headers)) + b"\n")
        for region in subset.regions():
            pending = subset.read("regime", region).reshape(-1) == Regime.PENDING
            tables = [_table(subset, group.names, region) for group in groups]
            size = max(1, _CELLS_AT_ONCE // len(headers))
            for first in range(0, len(pending), size):
                rows = slice(first, first + size)
                cells = [
                    _cells(group, t[rows], pending[rows]) for group, t in zip(groups, tables, strict=True)
                ]
                file.write(b"\n".join(map(b",".join, zip(*cells, strict=True))) + b"\n")
            after_block(pending)


def _headers(subset: Subset, name: str) -> list[str]:
    """Return a variable's headers, as in `start_period.0`. No other name has a dot, and R keeps it."""
    places = [subset.data[dim].values.tolist() for dim in subset.extra_dims(name)]
    return [".".join([name, *map(str, place)]) for place in itertools.product(*places)]


def _column_groups(subset: Subset, axes: list[str]) -> Iterator[_ColumnGroup]:
    def kind(name: str) -> object:
        array = subset.data[name]
        return name if _label_namer(array.attrs, array.dtype) else (array.dtype, name in axes)

    for _, members in itertools.groupby([*axes, *subset.fields], kind):
        names = list(members)
        first = subset.data[names[0]]
        yield _ColumnGroup(names, names[0] not in (*axes, "regime"), _label_namer(first.attrs, first.dtype))


def _label_namer(attrs: Mapping[str, Any], dtype: np.dtype[Any]) -> Callable[[int], str] | None:
    """Return a function from a code to its word, if the variable has CF flags."""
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


def _table(subset: Subset, names: list[str], region: Region) -> NDArray[Any]:
    """Return the values of some variables in a region, with shape (points, columns)."""
    shape = tuple(span.stop - span.start for span in region.values())
    arrays = (subset.read(name, region) for name in names)
    spread = (np.broadcast_to(array, shape + array.shape[len(shape) :]) for array in arrays)
    return np.concatenate([array.reshape(np.prod(shape, dtype=int), -1) for array in spread], axis=1)


def _cells(group: _ColumnGroup, table: NDArray[Any], pending: Booleans) -> list[bytes]:
    """Return the text of each row. A pending point may hold fill values, or half of a result."""
    rows = _label_cells(table, group.name_label) if group.name_label else _number_cells(table)
    if group.empty_if_pending:
        for row in np.flatnonzero(pending).tolist():
            rows[row] = b"," * (table.shape[1] - 1)
    return rows


def _label_cells(table: NDArray[Any], name_label: Callable[[int], str]) -> list[bytes]:
    values, places = np.unique(table, return_inverse=True)
    words = np.array([_text_cell(name_label(value)) for value in values.tolist()], object)
    cells = words[places.reshape(table.shape)]
    return list(map(b",".join, cells.tolist()) if table.shape[1] > 1 else cells[:, 0])


def _number_cells(table: NDArray[Any]) -> list[bytes]:
    """Return rows with the fewest digits that read back exactly. orjson is ten times `repr`'s speed."""
    table = np.ascontiguousarray(table, np.uint8 if table.dtype == bool else None)
    text = orjson.dumps(table, option=orjson.OPT_SERIALIZE_NUMPY)  # such as [[1.5,null],[2.0,3.0]]
    rows = text[2:-2].translate(None, b"nul").split(b"],[")  # without its letters, a null is an empty cell
    for row in np.flatnonzero(np.isinf(table).any(axis=1)).tolist():  # JSON has only null for these too
        cells = zip(table[row].tolist(), rows[row].split(b","), strict=True)
        rows[row] = b",".join({np.inf: b"Inf", -np.inf: b"-Inf"}.get(value, cell) for value, cell in cells)
    return rows


def _text_cell(text: str) -> bytes:
    """Return text as a safe cell: a spreadsheet would run a stranger's word that begins like a formula."""
    text = "".join(c if c.isprintable() and c != ";" else "_" for c in text)  # some split at semicolons
    if text.startswith(_FORMULA_MARKS) or text.startswith('"'):
        text = "'" + text
    if "," in text or '"' in text:
        text = '"' + text.replace('"', '""') + '"'
    return text.encode()
