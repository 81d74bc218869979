"""Writes the columns that a model file names into its text, so that the model needs no file from then on."""

from pathlib import Path

import numpy as np

from scan._errors import InputError
from scan._model import limits
from scan._model.data_files.table_file import Columns, Wanted, read_table
from scan._model.text import located, quoted, suggest
from scan._model.toml.format import read_toml, write_toml


def with_data(text: str, folder: Path) -> str:
    """The text of a model file with a list in place of each `{ file, column }`. Files lie in the `folder`."""
    if "file" not in text:
        return text
    file = read_toml(text)[1]
    lets = file.get("let")
    if not isinstance(lets, dict):
        return text
    sources: dict[Path, dict[str, str]] = {}  # the column for each let, by file
    for name, entry in lets.items():
        if isinstance(entry, dict) and "file" in entry:
            with located(f"[let] {name}"):
                _check_entry(entry)
                sources.setdefault(path_within(folder, entry["file"]), {})[name] = entry["column"].strip()
    for path, labels in sources.items():
        with located(f"[let] {', '.join(labels)}"):
            found = read_table(str(path), Wanted([*dict.fromkeys(labels.values())], are_points=False))
        for name, label in labels.items():
            with located(f"[let] {name}"):
                # Sought alone, a column that is missing gets a message of its own.
                own = found if label in found.values else read_table(str(path), Wanted([label], False))
                lets[name] = _numbers(own, label, path)
    return write_toml(file) if sources else text


def path_within(folder: Path, name: str) -> Path:
    """The file of that name. It must lie in the folder or below, since the model may be a stranger's."""
    path = folder / name.replace("\\", "/")
    try:
        is_within = path.resolve().is_relative_to(folder.resolve())
    except (OSError, ValueError, RuntimeError):
        raise InputError(f"{quoted(name)} is not the name of a file") from None
    if not is_within:
        raise InputError(f"{quoted(name)} lies outside the model's folder; copy it there")
    if not path.is_file():
        others = sorted(other.name for other in path.parent.glob("*") if other.is_file())
        raise InputError(f"there is no file {quoted(name)} beside the model{suggest(path.name, others)}")
    return path


def _check_entry(entry: dict[str, object]) -> None:
    for key in entry.keys() - {"file", "column", "doc"}:
        raise InputError(f"unknown key {quoted(key)}{suggest(key, ('file', 'column'))}")
    if not all(isinstance(entry.get(key), str) and entry[key] for key in ("file", "column")):
        raise InputError('name the file and its column: { file = "climate.csv", column = "temp" }')


def _numbers(columns: Columns, label: str, path: Path) -> list[float]:
    """A column down to its last number, since the columns of one file may differ in length."""
    values = columns.values[label]
    [present] = np.isfinite(values).nonzero()
    if not len(present):
        raise InputError(f"{path}: the column {quoted(label)} has no numbers")
    if len(present) <= present[-1]:
        row = columns.rows[int(np.isnan(values).argmax())]
        raise InputError(f"{path}, row {row}, column {label}: a value is missing; fill it in")
    if len(present) > limits.ROWS:
        raise InputError(f"{path}: a list may have at most {limits.ROWS:,} numbers, not {len(present):,}")
    return [*map(float, values[present])]
