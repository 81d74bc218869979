"""The points that have no label yet, and what is remembered of them."""

from dataclasses import dataclass

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.growth import Growth, Past
from scan._classify.rules.divergence import Speeding
from scan._classify.sighting import Sighting
from scan._classify.trends import Trends
from scan._classify.troughs import Troughs
from scan._integrate.columns import Columns, where
from scan._integrate.evidence import Batch


@dataclass
class Suspicion(Columns):
    """Of points that look chaotic."""

    deadline: Array  # the age until which that may be a transient
    growth: Growth  # since they have been measured again
    low: Array  # of each observable, so far in this round
    high: Array


@dataclass
class Undecided(Columns):
    index: Array  # their places among the results
    batch: Batch
    trends: Trends
    speeding: Speeding | None
    section: Array = None
    sighting: Sighting | None = None
    past: Past | None = None  # from the first sighting on
    troughs: Troughs | None = None  # likewise
    suspicion: Suspicion | None = None
    calm: bool = False  # whether they have been found not to grow a tangent, and so get a closer look

    def note(self, now: Sighting) -> None:
        self.sighting = now
        never = np.full_like(now.size, np.nan)
        self.past = self.past.then(now.parts) if self.past else Past(never, never)

    def only(self, marked: Array) -> "Undecided":
        """The marked points. If that is all of them, it is no copy."""
        return self if len(chosen := where(marked)) == len(self) else self.take(chosen)

    def __len__(self) -> int:
        return len(self.index)
