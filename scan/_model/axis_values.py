"""How a request and a store both identify the values of an axis: by their range, or by their digest."""

import hashlib
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_kernels.arrays import Booleans, Floats, Integers
from scan._errors import InputError

DAMAGED = "damaged"  # the attribute of a coordinate whose values are lost


class LostValues(InputError):
    """The values of an axis in a store do not match the store's record of them."""

    @classmethod
    def of(cls, name: str, store: str = "") -> "LostValues":
        """The error for the axis `name`, led by the name of the store if that is given."""
        prefix = f"{store}: " if store else ""
        return cls(
            f"{prefix}the stored values of {name} are lost or damaged: they do not have "
            "the recorded SHA-256. The command that began the scan restores them, and keeps the results"
        )


@dataclass(frozen=True)
class SpacedValues:
    """The values of `linspace` or `geomspace`, computed on demand, since one axis may outgrow memory."""

    start: float
    stop: float
    count: int
    log: bool

    @classmethod
    def from_record(cls, text: str) -> "SpacedValues":
        """The values that a store's record gives as "start:stop:count", with ":log" if they are geometric."""
        start, stop, count, *scale = text.split(":")
        return cls(float(start), float(stop), int(count), bool(scale))

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, positions: Integers) -> NDArray[np.float64]:
        first, last = np.log10(np.abs([self.start, self.stop])) if self.log else (self.start, self.stop)
        values: NDArray[np.float64] = positions * ((last - first) / max(self.count - 1, 1)) + first
        if self.log:
            values = math.copysign(1, self.start) * 10.0**values
        values[positions == 0] = self.start
        values[positions == self.count - 1] = self.stop
        return values


def recorded_length(record: Mapping[str, Any]) -> int:
    """An axis's length, from a store's record of it: a range, or a text such as "3 values from 1 to 2"."""
    text = record["values"]
    return len(SpacedValues.from_record(text)) if record["spaced"] else int(text.partition(" ")[0])


def fits_range(stored: Floats, expected: Floats) -> Booleans:
    """Whether each stored value is the expected one. The last bits of a log axis differ among machines."""
    return np.isclose(stored, expected, rtol=1e-12, atol=0)


def values_digest(blocks: Iterable[Floats]) -> str:
    """The SHA-256 of the values, in which all NaNs are alike, and so are 0 and -0."""
    digest = hashlib.sha256()
    for layout in blocks:
        digest.update(np.where(np.isnan(layout), np.nan, layout + 0.0).astype("<f8").data)
    return digest.hexdigest()
