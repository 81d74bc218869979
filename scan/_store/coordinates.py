"""Coordinates, checked as they are read against the store's `axis_records`.

A damaged range is computed again. Damaged values from a list or a table are lost.
"""

import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from dask.local import get_sync
from numpy.typing import NDArray

from scan._classify.outcomes import free_name
from scan._model.axis_values import (
    DAMAGED,
    LostValues,
    SpacedValues,
    fits_range,
    recorded_length,
    values_digest,
)
from scan._store.layout import COORDINATE_CHUNK, EXPONENT, START

Read = Callable[[Any], NDArray[Any]]


def coordinate_records(attrs: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """Return each coordinate's record by name, with made-up ones for `start` and `exponent`."""
    records = {record["name"]: record for record in attrs.get("axis_records", ())}
    for name, (first, count) in extra_dimensions(attrs).items():
        records[name] = {"name": name, "spaced": True, "values": f"{first}:{first + count - 1}:{count}"}
    return records


def extra_dimensions(attrs: Mapping[str, Any]) -> dict[str, tuple[int, int]]:
    """Return the first label and the length of `start` and `exponent`, if the scan has them."""
    dimensions = {}
    if attrs.get("starts", 1) != 1:
        dimensions[START] = 0, attrs["starts"]
    if attrs.get("exponents"):
        dimensions[free_name(EXPONENT, attrs["axes"])] = 1, attrs["exponents"]
    return dimensions


class _Coordinate:
    """A stored coordinate, with the attributes that `dask.array.from_array` needs."""

    def __init__(self, read: Read, array: Any, record: Mapping[str, Any], label: str) -> None:
        self._read, self._record, self._label = read, record, label
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim


class _RangeCoordinate(_Coordinate):
    """A coordinate that was given as a range, which replaces any stored value that differs."""

    def __getitem__(self, region: tuple[slice | int]) -> NDArray[Any]:
        part = region[0]
        if not isinstance(part, slice):  # some versions of dask ask for a lone value
            return self[(slice(part, part + 1 or None),)].reshape(())
        spaced, stored = SpacedValues.from_record(self._record["values"]), self._read(region)
        expected = spaced[np.arange(*part.indices(len(spaced)))].astype(self.dtype)
        fits = fits_range(stored, expected)
        if self.dtype.kind == "f" and not (fits | np.isnan(stored)).all():
            warnings.warn(
                f"{self._label}: the stored values of {self._record['name']} are not the recorded range "
                f"{self._record['values']}, which is used in their place",
                stacklevel=1,
            )
        return np.where(fits, stored, expected)


class _ListedCoordinate(_Coordinate):
    """A coordinate that was given value by value. Reading it fails if its SHA-256 has changed."""

    def __getitem__(self, region: tuple[slice]) -> NDArray[Any]:
        if not self._matches_digest:
            raise LostValues.of(self._record["name"], self._label)
        return self._read(region)

    @cached_property
    def _matches_digest(self) -> bool:
        firsts = range(0, self.shape[0], COORDINATE_CHUNK)
        blocks = (self._read(slice(first, first + COORDINATE_CHUNK)) for first in firsts)
        return bool(values_digest(blocks) == self._record["sha256"])


def checked_coordinate(read: Read, array: Any, record: Mapping[str, Any], label: str) -> _Coordinate | None:
    """Return a lazy array that checks the coordinate when it is read, since it may be very long.

    Returns None if its length is not the recorded one, as in a saved selection.
    """
    if array.shape != (recorded_length(record),):
        return None
    return (_RangeCoordinate if record["spaced"] else _ListedCoordinate)(read, array, record, label)


def loaded_coordinate(lazy: xr.Variable) -> xr.Variable:
    """Load a coordinate. A lost one becomes NaN and is marked, so that the results still open."""
    try:
        return lazy.load(scheduler=get_sync)  # to choose one itself, dask would import all of `distributed`
    except LostValues as error:
        warnings.warn(str(error), stacklevel=1)
        lost = lazy.copy(data=np.full(lazy.shape, np.nan))
        lost.attrs[DAMAGED] = 1
        return lost
