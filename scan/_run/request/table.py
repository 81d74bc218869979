"""Tables of points: a dict, a DataFrame, or a file."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_kernels.arrays import Floats
from scan._errors import InputError
from scan._model.data_files.summary_rows import summary_labels, warn_of_summaries
from scan._model.data_files.table_file import HEADER_WITHIN, Wanted, check_lengths, match_headers, read_table
from scan._run.request.axes import Axis, real_vector


def read_points(source: Any, names: Sequence[str]) -> tuple[Axis, ...]:
    """The columns of a table, with NaN for a missing value. `names` are those that a column may have."""
    wanted = Wanted(names, are_points=True)
    if isinstance(source, str | os.PathLike):
        columns = read_table(os.fspath(source), wanted).values
    elif hasattr(source, "items"):
        origin = "points"
        given = [(str(label), values) for label, values in source.items()]
        labels = [label for label, _ in given]
        headers = match_headers(labels, wanted, origin, lambda k: np.atleast_1d(given[k][1])[:HEADER_WITHIN])
        columns = {name: _column(given[k][1], name) for k, name in headers.items()}
        texts = [getattr(source, "index", ()), *(v for k, (_, v) in enumerate(given) if k not in headers)]
        check_lengths(columns, origin)
        labelled = dict(pair for cells in texts for pair in summary_labels(cells))
        rows = range(1, len(columns[next(iter(columns))]) + 1)
        warn_of_summaries(origin, columns, labelled, rows, are_points=True)
    else:
        raise InputError("points must be a dict of columns, a DataFrame, or the path of a CSV or .xlsx file")
    return tuple(Axis(name, values) for name, values in columns.items())


def _column(values: Any, name: str) -> Floats:
    if hasattr(values, "isna") and values.hasnans:  # pandas has a missing value that NumPy cannot convert
        values = values.astype(object).where(~values.isna(), np.nan)
    column = real_vector(values, f"points: column {name}")
    return np.where(np.isfinite(column), column, np.nan)
