"""`scan.summary` and `scan.export`: the results of a scan as a table, or as a file."""

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from scan._classify.outcomes import CLASS_NAMES, Regime, shown_class
from scan._errors import InputError, warn, with_python_wording
from scan._model.kinds import KINDS
from scan._run.progress import progress_bar
from scan._run.survivors import MOTION_VARIABLES, motion_of
from scan._store.export import files
from scan._store.export.subset import AxisChoice, Subset
from scan._store.folder import Location, open_folder
from scan._store.reading import open_store

_SHEET_ROWS, _SHEET_COLUMNS = 2**20, 2**14  # the most that a spreadsheet holds
_CODES = 16  # more than there are classes, so that an outcome packs into one number


@with_python_wording
def summary(ds: xr.Dataset | Location) -> pd.DataFrame:
    """Count the points of a scan, or of a selection from it, by outcome.

    Returns a DataFrame with the columns `points` and `share`, and a row for each outcome that occurs. The
    outcomes are the regimes, with extinctions split by who died and by what the survivors do, as in
    "predator extinct; survivors: cycle". All populations persist in the rows "equilibrium", "cycle",
    "quasiperiodic" and "chaos". Each point counts once, however the axes are spaced, and those that
    `ds.where` has masked do not count.
    """
    ds = _dataset(ds)
    if missing := [name for name in ("extinct", "period") if name not in ds]:
        raise InputError(f"a summary needs the variable '{missing[0]}': select points, and not variables")
    kind = KINDS.get(str(ds.attrs.get("kind")))
    names = [name for name in ("regime", "extinct", *MOTION_VARIABLES) if name in ds.data_vars]
    subset = Subset(ds, tuple(name for name in names if ds[name].dims == ds["regime"].dims))
    counts: Counter[int] = Counter()
    for region in subset.regions() if ds["regime"].size else ():
        regime, reason = (subset.read(name, region) if name in names else 0 for name in ("regime", "reason"))
        codes = np.asarray(shown_class(regime, reason), float)
        if (lost := codes == Regime.EXTINCTION).any():
            results = {name: subset.read(name, region)[lost] for name in subset.fields}
            motion = motion_of(results, kind is None or kind.yearly)
            codes[lost] += _CODES * (motion + _CODES * results["extinct"].astype(float))
        found, points = np.unique(codes[~np.isnan(codes)], return_counts=True)
        counts.update(dict(zip(map(int, found), points.tolist(), strict=True)))
    populations = str(ds["extinct"].attrs.get("flag_meanings", "")).split()
    ordered = sorted(counts, key=lambda code: (code % _CODES, code))
    outcomes = pd.Index([_outcome(code, populations) for code in ordered], name="outcome")
    table = pd.DataFrame({"points": np.array([counts[code] for code in ordered], np.int64)}, outcomes)
    return table.assign(share=table["points"] / table["points"].sum())


def _outcome(code: int, populations: list[str]) -> str:
    extinct, motion, regime = code // _CODES**2, code // _CODES % _CODES, code % _CODES
    if regime != Regime.EXTINCTION:
        return CLASS_NAMES[regime]
    names = populations or [f"population {bit + 1}" for bit in range(extinct.bit_length())]
    dead = [name for bit, name in enumerate(names) if extinct >> bit & 1]
    nothing_left = dead == populations and motion == Regime.EQUILIBRIUM
    return f"{' + '.join(dead)} extinct" + ("" if nothing_left else f"; survivors: {CLASS_NAMES[motion]}")


@with_python_wording
def export(
    ds_or_store: xr.Dataset | Location,
    file: str | os.PathLike[str],
    *,
    field: str | Sequence[str] = (),
    sel: Mapping[str, AxisChoice] | None = None,
) -> None:
    """Write a scan as CSV, with one row a point, or as NetCDF.

    Args:
        ds_or_store: What `run` or `open` returned, a selection from that, or the path of a store.
        file: A name that ends in .csv or .nc. A table there that is not regimescan's is kept as FILE.bak.
        field: The variable or variables to write; by default all.
        sel: For an axis, a value at which to cut it, or a pair (low, high) of which to keep the range.
    """
    fields = [field] if isinstance(field, str) else field
    path = os.fspath(file)
    files.check_target(path)
    ds = _dataset(ds_or_store)
    if "axes" not in ds.attrs:
        raise InputError("only a scan can be exported, with its attributes; for other data use to_dataframe")
    subset = Subset.of(ds, fields, sel or {})
    if pending := write_export(subset, path, warn):
        warn(f"{pending:,} of {subset.points:,} points are pending")


def write_export(subset: Subset, path: str, notify: Callable[[str], None]) -> int:
    """Write the file under a progress bar, and return how many of its points are pending."""
    columns = len(subset.coordinates) + subset.values_per_point
    if files.is_csv(path) and (subset.points >= _SHEET_ROWS or columns > _SHEET_COLUMNS):
        notify(
            f"{subset.points:,} rows of {subset.values_per_point:,} results "
            "are more than a spreadsheet holds; --sel and --field choose a part, and a .nc is smaller"
        )
    notes: list[str] = []  # held back until the bar is gone
    with progress_bar("exporting", subset.points) as bar:
        pending = files.export(subset, path, bar.show, notes.append)
    for note in notes:
        notify(note)
    return pending


def _dataset(given: xr.Dataset | Location) -> xr.Dataset:
    ds = open_store(open_folder(given)) if isinstance(given, str | os.PathLike) else given
    if not isinstance(ds, xr.Dataset) or "regime" not in ds:
        raise InputError("expected a store, or a Dataset with a `regime`, as scan.run and scan.open give")
    return ds
