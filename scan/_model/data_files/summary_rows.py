"""Rows of a table that sum up the others, such as a spreadsheet's "Total"."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gpu_kernels.arrays import Floats

_TOTAL = re.compile(
    r"(\w+ ){0,2}(grand|sub|sous)?-?(total[es]?|totaal|totalt|sum|summe|summa|somme|suma|soma"
    r"|gesamt|insgesamt|(gesamt)?ergebnis|razem|итого|всего|合计|总计|合計)( général| general| geral)?",
    re.IGNORECASE,
)
_STATISTIC = re.compile(
    r"(overall |grand )?(mean|average|avg|median|mittelwert|moyenne|media|promedio|sd|s\.d|std|stdev"
    r"|se|sem|cv|(std|st|standard)\.? ?(dev|deviation|error)"
    r"|variance|min|max|minimum|maximum|count|all|overall)",
    re.IGNORECASE,
)
_AFTERTHOUGHT = re.compile(r"\s*(\(.*\))?[\s:.]*$")  # as in "Total (n = 12):"
_LONGEST_LABEL = 40
_FEWEST_SUMMED = 3  # rows. Fewer may add up by chance, or be the scenarios "min", "mean" and "max"
_ROUNDING = 2e-3  # of a total that was saved as it is shown
_MOST_NAMED = 4


def is_summary_label(cell: str) -> bool:
    """Whether a cell names a total or a statistic."""
    if len(cell) > _LONGEST_LABEL or cell.isdigit():
        return False
    return bool(_is_total(cell) or _STATISTIC.fullmatch(_words(cell)))


def summary_labels(column: Any) -> Iterator[tuple[int, str]]:
    """The position and the text of each such cell in a column or an index."""
    if getattr(getattr(column, "dtype", None), "kind", "O") in "OUT" and np.iterable(column):
        for position, cell in enumerate(column):
            for part in cell if isinstance(cell, tuple) else (cell,):  # an index may have several levels
                if isinstance(part, str) and is_summary_label(part):
                    yield position, part


def warn_of_summaries(
    origin: str,
    columns: Mapping[str, Floats],
    labels: Mapping[int, str],
    rows: Sequence[int],
    are_points: bool,
) -> None:
    """Warns of the rows that are no data. `labels` are by position, and `rows` number the positions."""
    below = len(rows)  # a statistic counts only at the foot of the table
    while below - 1 in labels:
        below -= 1
    found = {
        position: repr(label)
        for position, label in labels.items()
        if position < len(rows) and (_is_total(label) or position >= below >= _FEWEST_SUMMED)
    }
    for position in _sums(columns):
        found.setdefault(position, "the sum of the others")
    if found:
        named = [f"row {rows[position]} ({found[position]})" for position in sorted(found)[:_MOST_NAMED]]
        more = f" and {len(found) - _MOST_NAMED} more" if len(found) > _MOST_NAMED else ""
        many, one = ("scanned as points", "scanned as a point") if are_points else ("read as data",) * 2
        what = f"look like summaries, but are {many}; delete them"
        if len(found) == 1:
            what = f"looks like a summary, but is {one}; delete it"
        warnings.warn(f"{origin}: {', '.join(named)}{more} {what} from the table", stacklevel=1)


def _words(cell: str) -> str:
    return _AFTERTHOUGHT.sub("", cell.strip(), count=1)


def _is_total(cell: str) -> bool:
    return bool(_TOTAL.fullmatch(_words(cell)))


def _sums(columns: Mapping[str, Floats]) -> Iterator[int]:
    """The first or the last position, if every number in that row is the sum of the rest of its column."""
    count = len(next(iter(columns.values())))
    for position in (0, count - 1) if count > _FEWEST_SUMMED + (len(columns) == 1) else ():
        filled = [column for column in columns.values() if np.isfinite(column[position])]
        with np.errstate(all="ignore"):
            totals = np.array([column[position] for column in filled])
            sums = np.array([np.nansum(column) for column in filled]) - totals
        terms = max((np.count_nonzero(np.nan_to_num(column)) - 1 for column in filled), default=0)
        if terms >= _FEWEST_SUMMED and totals.any() and np.allclose(totals, sums, rtol=_ROUNDING, atol=0):
            yield position
