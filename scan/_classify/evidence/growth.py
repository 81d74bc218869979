"""The growth of a tangent over several windows, and the standard error of its rate, by batch means."""

from dataclasses import dataclass

import numpy as np

from gpu_kernels.arrays import Floats
from gpu_kernels.layout import rows
from gpu_kernels.records import PARTS
from scan._codegen.rules.vocabulary import any_of, count_of, joined, total

_KEPT_PARTS = 4 * PARTS
# A part stalls if a gain of 30 or more is expected of it, and it has under 60 % of that.
_LEAST_EXPECTED, _STALLED = 30, 0.6
_CHANCE = 4  # standard deviations; in ordinary chaos, that of a log growth G is about sqrt(G)
# The variance of long batches over that of short ones is 1 if they are independent, and at most 4.
_LASTING = 2.2


@dataclass
class Exponent:
    """An estimate of the largest Lyapunov exponent."""

    grown: Floats  # the logarithm of the growth that it rests on
    rate: Floats
    batch_error: Floats  # the rate's standard error, if batches of parts are independent
    widened_error: Floats  # the same, allowing for signs that they are not


@dataclass
class Parts:
    """The growth in each part of a window, oldest first. A part that is not there has no span."""

    gains: Floats = rows(PARTS)  # logarithms
    spans: Floats = rows(PARTS)

    def then(self, later: "Parts") -> "RecentParts":
        """The latest of these parts and the later ones."""
        gains, spans = joined(self.gains, later.gains), joined(self.spans, later.spans)
        return RecentParts(gains[-_KEPT_PARTS:], spans[-_KEPT_PARTS:])

    def latest(self, share: float) -> Floats:
        """The growth in the parts that reach into the last `share` of the whole span."""
        gain, after, reach = self.gains[-1], self.spans[-1], share * total(self.spans)
        for part in reversed(range(len(self.gains) - 1)):
            gain, after = gain + self.gains[part] * (after < reach), after + self.spans[part]
        return np.where(reach > 0, gain, 0)

    def exponent(self) -> Exponent:
        """The mean rate over all the parts, with its errors."""
        grown, span = total(self.gains), total(self.spans)
        rate = grown / span
        expected = rate * self.spans
        single, double, fourfold = (self._variance(self.gains - expected, parts) for parts in (1, 2, 4))
        error = np.sqrt(np.fmax(double, fourfold) / span)
        # On a sticky orbit, spells near an island last as long as any run, and averaging gains little.
        stalls = any_of((expected >= _LEAST_EXPECTED) & (self.gains < _STALLED * expected))
        sticky = stalls | (fourfold > _LASTING * single)
        unaveraged = np.sqrt(single * count_of(self.spans > 0) / span)
        return Exponent(grown, rate, error, np.where(sticky, np.fmax(error, unaveraged), error))

    def _variance(self, excess: Floats, parts: int) -> Floats:
        """The variance of the growth in a unit of time, from batches of so many parts."""
        batch, spans = (total([values[k::parts] for k in range(parts)]) for values in (excess, self.spans))
        present = spans > 0
        variance: Floats = total(np.where(present, batch * batch / spans, 0)) / (count_of(present) - 1)
        return variance


@dataclass
class RecentParts(Parts):
    """The same for the last few windows."""

    gains: Floats = rows(_KEPT_PARTS)
    spans: Floats = rows(_KEPT_PARTS)


@dataclass
class RateBounds:
    """What all windows since an orbit first looked chaotic say of its rate. NaN before that.

    An orbit that barriers hold in one region after another has a steady rate in each, but not the same.
    """

    at_least: Floats
    at_most: Floats

    @classmethod
    def of(cls, parts: Parts) -> "RateBounds":
        """The bounds that one window sets."""
        grown, span = total(parts.gains), total(parts.spans)
        margin = _CHANCE * np.sqrt(np.maximum(grown, _CHANCE**2))
        return cls((grown - margin) / span, (grown + margin) / span)

    def then(self, parts: Parts) -> "RateBounds":
        """The bounds after one more window."""
        later = RateBounds.of(parts)
        return RateBounds(np.maximum(self.at_least, later.at_least), np.minimum(self.at_most, later.at_most))

    def error_of(self, exponent: Exponent) -> Floats:
        """The exponent's error, widened until it reaches the bounds."""
        return np.fmax(
            exponent.widened_error, np.fmax(self.at_least - exponent.rate, exponent.rate - self.at_most)
        )
