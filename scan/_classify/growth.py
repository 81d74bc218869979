"""The growth of a tangent over several windows, and the standard error of its rate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_kernels.interface import Array
from gpu_kernels.records import PARTS
from scan._measure.columns import Columns, total

_KEPT_PARTS = 4 * PARTS
_BATCHES = (2, 4)  # parts in a batch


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

    def estimate(self) -> tuple[Array, Array, Array]:
        """The whole growth, its rate, and that rate's standard error from the scatter of batches."""
        grown, span = total(self.gains), total(self.spans)
        rate = grown / span
        excess = self.gains - rate * self.spans
        variances = []
        for size in _BATCHES:
            batch, spans = (
                total(a.reshape(-1, size, a.shape[1]).swapaxes(0, 1)) for a in (excess, self.spans)
            )
            present = spans > 0
            variances.append(total(np.where(present, batch * batch / spans, 0)) / (present.sum(axis=0) - 1))
        return grown, rate, np.sqrt(np.fmax(*variances).astype(span.dtype) / span)
