"""The values of an axis as both a request and a store know them: as a range, or by their digest."""

import hashlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scan._errors import InputError

DAMAGED = "damaged"  # the attribute of a coordinate whose values are lost


class LostValues(InputError):
    @classmethod
    def of(cls, name: str, store: str = "") -> "LostValues":
        return cls(
            f"{store}{': ' * bool(store)}the stored values of {name} are lost or damaged: they do not have "
            "the recorded SHA-256. The command that began the scan restores them, and keeps the results"
        )


@dataclass(frozen=True)
class Spaced:
    """The values of `linspace` or `geomspace`, made on demand: one axis may outgrow memory."""

    start: float
    stop: float
    count: int
    log: bool

    @classmethod
    def from_record(cls, text: str) -> "Spaced":
        start, stop, count, *scale = text.split(":")
        return cls(float(start), float(stop), int(count), bool(scale))

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, positions: NDArray[np.int64]) -> NDArray[np.float64]:
        first, last = np.log10(np.abs([self.start, self.stop])) if self.log else (self.start, self.stop)
        values: NDArray[np.float64] = positions * ((last - first) / max(self.count - 1, 1)) + first
        if self.log:
            values = math.copysign(1, self.start) * 10.0**values
        values[positions == 0] = self.start
        values[positions == self.count - 1] = self.stop
        return values


def recorded_length(record: Mapping[str, Any]) -> int:
    """From the text in a store's record of an axis: a range, or "3 values from 1 to 2"."""
    text = record["values"]
    return len(Spaced.from_record(text)) if record["spaced"] else int(text.partition(" ")[0])


def fits_range(stored: NDArray[np.float64], expected: NDArray[np.float64]) -> NDArray[np.bool_]:
    """The last bits of a log axis may differ from machine to machine."""
    return np.isclose(stored, expected, rtol=1e-12, atol=0)


def values_digest(blocks: Iterable[NDArray[np.float64]]) -> str:
    """A SHA-256, with one NaN and one zero, whatever their signs."""
    digest = hashlib.sha256()
    for block in blocks:
        digest.update(np.where(np.isnan(block), np.nan, block + 0.0).astype("<f8").data)
    return digest.hexdigest()
