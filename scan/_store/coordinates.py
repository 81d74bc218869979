"""Reading a coordinate against the store's record of it. A range is made again; other values are lost."""

import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scan._classify.outcomes import free_name
from scan._model.axis_values import DAMAGED, LostValues, Spaced, fits_range, recorded_length, values_digest
from scan._store.layout import COORDINATE_CHUNK, EXPONENT, START

Read = Callable[[Any], NDArray[Any]]


def coordinate_records(attrs: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    records = {record["name"]: record for record in attrs.get("axis_records", ())}
    for name, (first, count) in further_dimensions(attrs).items():
        records[name] = {"name": name, "spaced": True, "values": f"{first}:{first + count - 1}:{count}"}
    return records


def further_dimensions(attrs: Mapping[str, Any]) -> dict[str, tuple[int, int]]:
    """Those along which a point has several values, each with its first number and its length."""
    further = {START: (0, starts)} if (starts := attrs.get("starts", 1)) != 1 else {}
    if exponents := attrs.get("exponents"):
        further[free_name(EXPONENT, attrs["axes"])] = 1, exponents
    return further


class _Coordinate:
    def __init__(self, read: Read, array: Any, record: Mapping[str, Any], label: str) -> None:
        self._read, self._record, self._label = read, record, label
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim


class _Range(_Coordinate):
    def __getitem__(self, region: tuple[slice | int]) -> NDArray[Any]:
        if not isinstance(part := region[0], slice):  # some versions of dask ask for a lone value
            return self[(slice(part, part + 1 or None),)].reshape(())
        spaced, stored = Spaced.from_record(self._record["values"]), self._read(region)
        expected = spaced[np.arange(*part.indices(len(spaced)))].astype(self.dtype)
        fits = fits_range(stored, expected)
        if self.dtype.kind == "f" and not (fits | np.isnan(stored)).all():
            warnings.warn(
                f"{self._label}: the stored values of {self._record['name']} are not the recorded range "
                f"{self._record['values']}, which is used in their place",
                stacklevel=1,
            )
        return np.where(fits, stored, expected)


class _List(_Coordinate):
    def __getitem__(self, region: tuple[slice]) -> NDArray[Any]:
        if not self._is_whole:
            raise LostValues.of(self._record["name"], self._label)
        return self._read(region)

    @cached_property
    def _is_whole(self) -> bool:
        firsts = range(0, self.shape[0], COORDINATE_CHUNK)
        blocks = (self._read(slice(first, first + COORDINATE_CHUNK)) for first in firsts)
        return bool(values_digest(blocks) == self._record["sha256"])


def checked_coordinate(read: Read, array: Any, record: Mapping[str, Any], label: str) -> Any:
    """What dask reads in the array's place. Nothing is checked until then, since it may be very long.

    None for a selection, which the record does not describe.
    """
    if array.shape != (recorded_length(record),):
        return None
    return (_Range if record["spaced"] else _List)(read, array, record, label)


def loaded_coordinate(lazy: Any) -> Any:
    """One that is lost is NaN, so that the results can still be read, and is marked for what would use it."""
    from dask.local import get_sync

    try:
        return lazy.load(scheduler=get_sync)  # to choose one itself, dask would import all of `distributed`
    except LostValues as error:
        warnings.warn(str(error), stacklevel=1)
        lost = lazy.copy(data=np.full(lazy.shape, np.nan))
        lost.attrs[DAMAGED] = 1
        return lost
