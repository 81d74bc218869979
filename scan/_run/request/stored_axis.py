"""Rebuilds an axis from a dataset's coordinate, which may have been cut by a selection, or damaged."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from scan._errors import InputError
from scan._model.axis_values import DAMAGED, LostValues, recorded_length
from scan._run.request.axes import Axis, parse_range

if TYPE_CHECKING:
    import xarray as xr

_CHECKED_VALUES = 2**20
_LONGEST_LOADED_AXIS = 2**28


def stored_axis(coordinate: "xr.DataArray", record: Mapping[str, Any]) -> Axis:
    """An axis that was given as a range is a range again, unless a selection has changed it."""
    name, log = record["name"], coordinate.attrs.get("scale") == "log"
    if coordinate.attrs.get(DAMAGED):
        raise LostValues.of(name)
    spaced = parse_range(record["values"], f"axis {name}") if record["spaced"] else None
    if spaced is not None and len(spaced) == coordinate.size:
        checked = np.arange(min(len(spaced), _CHECKED_VALUES))
        stored = np.asarray(coordinate.data[: len(checked)])
        if ((stored == spaced[checked]) | np.isnan(stored)).all():  # NaN is a damaged chunk
            return Axis(name, spaced, log)
    if coordinate.size > _LONGEST_LOADED_AXIS:
        raise InputError(f"axis {name} has {coordinate.size:,} values, too many to load")
    axis = Axis(name, np.asarray(coordinate.values, dtype=np.float64), log)
    if _has_gap(axis, record, is_column=coordinate.dims != (name,)):
        raise LostValues.of(name)
    return axis


def _has_gap(axis: Axis, record: Mapping[str, Any], is_column: bool) -> bool:
    """Whether values were lost, which xarray fills with NaN. A table's own missing values are NaN too."""
    if is_column:
        is_unselected = len(axis) == recorded_length(record)
        suspect = is_unselected and any(np.isnan(block).all() for block in axis.blocks())
    else:
        suspect = any(np.isnan(block).any() for block in axis.blocks())
    return suspect and axis.record["sha256"] != record["sha256"]
