"""The growth of a tangent over several windows, and the standard error of its rate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_kernels.interface import Array
from gpu_kernels.records import PARTS
from scan._integrate.columns import Columns, total

_KEPT_PARTS = 4 * PARTS
_TELLING, _STALLED = 30, 0.6  # where so much growth is due, ordinary chaos does not fall so far short of it
_CHANCE = 4  # times the root of a growth, which is about its standard deviation in ordinary chaos
_LASTING = (
    2.2  # the variance of long batches over that of short ones; 1 if they are independent, and at most 4
)


@dataclass
class Exponent:
    grown: Array
    rate: Array
    scatter: Array  # the rate's standard error, if batches of parts are independent
    error: Array  # the same, allowing for signs that they are not


@dataclass
class Past(Columns):
    """What all windows since an orbit first looked chaotic say of its rate. NaN before that.

    An orbit that barriers hold in one region after another has a steady rate in each, but not the same.
    """

    at_least: Array
    at_most: Array

    @classmethod
    def after(cls, parts: "Growth") -> "Past":
        grown, span = total(parts.gains), total(parts.spans)
        margin = _CHANCE * np.sqrt(np.maximum(grown, _CHANCE**2))
        return cls((grown - margin) / span, (grown + margin) / span)

    def then(self, parts: "Growth") -> "Past":
        later = Past.after(parts)
        return Past(np.maximum(self.at_least, later.at_least), np.minimum(self.at_most, later.at_most))

    def error_of(self, exponent: Exponent) -> Array:
        return np.fmax(exponent.error, np.fmax(self.at_least - exponent.rate, exponent.rate - self.at_most))


@dataclass
class Growth(Columns):
    """The latest parts of successive windows, oldest first. One that is not there has no span."""

    gains: Array  # logarithms
    spans: Array

    def then(self, later: "Growth") -> "Growth":
        joined = (np.concatenate(pair)[-_KEPT_PARTS:] for pair in zip(self.rows, later.rows, strict=True))
        return Growth(*joined)

    @property
    def rows(self) -> tuple[Array, Array]:
        return self.gains, self.spans

    def emptied(self, xp: Any) -> "Growth":
        """For the same points, at full size."""
        none = xp.zeros((_KEPT_PARTS, self.gains.shape[1]), self.gains.dtype)
        return Growth(none, none)

    def latest(self, share: float) -> Array:
        """The growth in the parts that reach into the last `share` of the whole span."""
        after, gain, reach = 0, 0, share * total(self.spans)
        for gains, spans in zip(self.gains[::-1], self.spans[::-1], strict=True):
            gain, after = gain + gains * (after < reach), after + spans
        return gain

    def exponent(self) -> Exponent:
        grown, span = total(self.gains), total(self.spans)
        rate = grown / span
        excess = self.gains - rate * self.spans
        single, double, fourfold = (self._variance(excess, parts) for parts in (1, 2, 4))
        error = np.sqrt(np.fmax(double, fourfold) / span)
        # On a sticky orbit, spells near an island last as long as any run, and averaging gains little.
        count = (self.spans > 0).sum(axis=0).astype(span.dtype)
        expected = rate * self.spans
        stalls = ((expected >= _TELLING) & (self.gains < _STALLED * expected)).any(axis=0)
        sticky = stalls | (fourfold > _LASTING * single)
        return Exponent(
            grown, rate, error, np.where(sticky, np.fmax(error, np.sqrt(single * count / span)), error)
        )

    def _variance(self, excess: Array, parts: int) -> Array:
        """Of the growth in a unit of time, from batches of so many parts."""
        batch, spans = (total(a.reshape(-1, parts, a.shape[1]).swapaxes(0, 1)) for a in (excess, self.spans))
        present = spans > 0
        return total(np.where(present, batch * batch / spans, 0)) / (present.sum(axis=0) - 1).astype(
            spans.dtype
        )
