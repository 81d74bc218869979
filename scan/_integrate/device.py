"""Keeps the records of many points where the kernels run, and sorts and packs them there.

The host learns only how many points have each key. It never sees the points themselves.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from gpu_kernels.arrays import Floats
from gpu_kernels.interface import Argument, Backend, DeviceArray
from gpu_kernels.layout import Record, RecordLayout, Sizes, layout
from scan._integrate.backends import load_packing
from scan._integrate.monitor import TaskMonitor

Inner = TypeVar("Inner")

MOST_KEYS = 128  # as in packing.cuh
MOST_POINTS = 2**24 - 1  # positions are kept as floating-point numbers, of either precision
_SHORTEST_BLOCK = 1024  # of the points that one thread counts


@dataclass(frozen=True)
class Selection:
    """Some of the points of a group."""

    count: int
    positions: DeviceArray | None  # (1, count); None for all of the points in their order, or for none

    def __len__(self) -> int:
        return self.count


class Device:
    """The arrays of one model in one precision, on a GPU or in the host's memory."""

    def __init__(self, backend: Backend, precision: int, sizes: Sizes, monitor: TaskMonitor) -> None:
        self.backend, self.precision, self.sizes, self.monitor = backend, precision, sizes, monitor
        self.dtype = np.dtype(f"float{precision}")
        self._packing = load_packing(backend, precision)

    def launch(self, kernel: str, count: int, *arguments: Argument) -> None:
        """Runs a kernel of packing.cuh."""
        self.monitor.spend(self._packing.launch(kernel, count, *arguments))

    def empty(self, rows: int, count: int) -> DeviceArray:
        return self.backend.arrays.empty((rows, count), self.dtype)

    def zeros(self, rows: int, count: int) -> DeviceArray:
        array = self.empty(rows, count)
        self.fill(array, 0)
        return array

    def records(self, record: type[Record], count: int) -> "RecordArray[Record]":
        """Room for the records of so many points."""
        return self.as_records(record, self.empty(layout(record, self.sizes).size, count))

    def as_records(self, record: type[Record], array: DeviceArray) -> "RecordArray[Record]":
        return RecordArray(self, layout(record, self.sizes), array)

    def upload(self, host: ArrayLike) -> DeviceArray:
        """A copy of (rows, points) values."""
        return self.backend.arrays.asarray(np.array(host, self.dtype, order="C", ndmin=2))

    def download(self, array: DeviceArray) -> Floats:
        """The values on the host. On a CPU that is the array itself."""
        found: Any = array
        host: Floats = found if isinstance(found, np.ndarray) else found.get()
        return host

    def fill(self, array: DeviceArray, value: float) -> None:
        rows, count = array.shape
        if rows:
            self.launch("fill", count, rows, array, value)

    def convert(self, source: DeviceArray, target: DeviceArray | None = None) -> DeviceArray:
        """An array of the other precision in this one: written to the `target`, or to a new array."""
        rows, count = source.shape
        target = self.empty(rows, count) if target is None else target
        if rows:
            self.launch("convert", count, rows, source, target)
        return target

    def repeat_rows(self, source: DeviceArray, target: DeviceArray, offset: int = 0) -> None:
        """Fills the target's columns from `offset` on with the source's rows, over and over."""
        (source_rows, count), (rows, target_count) = source.shape, target.shape
        if rows:
            self.launch("copy_columns", count, rows, source, source_rows, target, target_count, offset)

    def joined(self, parts: Sequence[DeviceArray]) -> DeviceArray:
        """A new array with the columns of all the parts."""
        whole, offset = self.empty(parts[0].shape[0], sum(part.shape[1] for part in parts)), 0
        for part in parts:
            self.repeat_rows(part, whole, offset)
            offset += part.shape[1]
        return whole

    def take(self, array: DeviceArray, selection: Selection) -> DeviceArray:
        """The selected columns: a packed copy, or the array itself if they are all of its own in order."""
        rows, count = array.shape
        if selection.positions is None:
            return array if len(selection) else self.empty(rows, 0)
        taken = self.empty(rows, len(selection))
        if rows:
            self.launch("gather", len(selection), rows, array, count, selection.positions, taken)
        return taken

    def put(self, array: DeviceArray, selection: Selection, columns: DeviceArray) -> None:
        """Writes the `columns` to the selected ones of the array."""
        rows, count = array.shape
        if selection.positions is not None:
            self.launch("scatter", len(selection), rows, columns, selection.positions, array, count)
        elif len(selection):
            self.repeat_rows(columns, array)

    def sort(self, key: DeviceArray, keys: int) -> "Partition":
        """The points by their key, a (1, points) array of whole numbers below `keys`."""
        return Partition(self, key, keys)

    def where(self, marks: DeviceArray) -> Selection:
        """The points at which a (1, points) array is true."""
        return self.sort(marks, 2)[1]

    def greatest_and_sum(self, values: DeviceArray) -> tuple[float, float]:
        """Of the finite values in a (1, points) array that has no negative ones."""
        size, blocks = _blocks(values.shape[1])
        summary = self.empty(2, blocks)
        self.launch("summarise_blocks", blocks, values, values.shape[1], size, summary)
        greatest, sums = self.download(summary)
        return float(greatest.max()), float(sums.sum(dtype=float))


class Partition:
    """A stable counting sort of points. Their order is made only if some, and not all, are selected."""

    def __init__(self, device: Device, key: DeviceArray, keys: int) -> None:
        assert keys <= MOST_KEYS
        self._device, self._points = device, key.shape[1]
        size, blocks = _blocks(self._points)
        tallies, totals = device.empty(keys, blocks), device.empty(1, keys)
        device.launch("tally_keys", blocks, key, self._points, size, keys, tallies)
        device.launch("add_tallies", keys, tallies, blocks, totals)
        self.counts: list[int] = device.download(totals)[0].astype(int).tolist()
        self._order = None
        if max(self.counts) < self._points:
            self._order = device.empty(1, self._points)
            arguments = key, self._points, size, tallies, totals, keys, self._order, self._points
            device.launch("order_by_key", blocks, *arguments)

    def __getitem__(self, key: int) -> Selection:
        first = sum(self.counts[:key])
        return self.between(first, first + self.counts[key])

    def from_key(self, key: int) -> Selection:
        """The points with this key or a greater one, in the order of their keys."""
        return self.between(sum(self.counts[:key]), self._points)

    def between(self, first: int, last: int) -> Selection:
        """The points at these places in the sorted order."""
        if first == last or (self._order is None and last - first == self._points):
            return Selection(last - first, None)
        if self._order is None:
            self._order = self._device.upload(np.arange(self._points))
        return Selection(last - first, self._order[:, first:last])


def _blocks(points: int) -> tuple[int, int]:
    """The size and the number of the blocks. One thread goes through a block, and then one through all."""
    size = max(_SHORTEST_BLOCK, math.isqrt(points))
    return size, -(-points // size)


@dataclass(frozen=True)
class RecordArray(Generic[Record]):
    """One record for each of some points, in a (rows, points) array on the device."""

    device: Device
    layout: RecordLayout[Record]
    array: DeviceArray

    def __len__(self) -> int:
        return self.array.shape[1]

    def __getitem__(self, path: str) -> DeviceArray:
        """The rows of a field, such as "control.step", as a view."""
        return self.array[self.layout.rows[path]]

    def inner(self, path: str, record: type[Inner]) -> "RecordArray[Inner]":
        """A field that is itself a record, as a view."""
        return self.device.as_records(record, self[path])

    def _with(self, array: DeviceArray) -> Self:
        return type(self)(self.device, self.layout, array)

    def take(self, selection: Selection) -> Self:
        """The selected records. If they are all in their order, this is no copy."""
        return self._with(self.device.take(self.array, selection))

    def put(self, selection: Selection, taken: Self, *paths: str) -> None:
        """Writes back records that `take` gave: the named fields, or all."""
        if taken.array is self.array:
            return
        for target, columns in [(self[path], taken[path]) for path in paths] or [(self.array, taken.array)]:
            self.device.put(target, selection, columns)

    def followed_by(self, *others: Self) -> Self:
        """A new array of these records and the others."""
        return self._with(self.device.joined([self.array, *(other.array for other in others)]))

    def copy(self) -> Self:
        return self.followed_by()

    def download(self) -> Record:
        """The records on the host, with the points as the last dimension of each field."""
        return self.layout.view(self.device.download(self.array))
