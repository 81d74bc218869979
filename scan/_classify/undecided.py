"""The points that have no label yet, and what is remembered of them."""

from dataclasses import dataclass

from gpu_kernels.interface import Array
from scan._classify.growth import Growth
from scan._classify.sighting import Sighting
from scan._classify.trends import Trends
from scan._measure.columns import Columns
from scan._measure.evidence import Batch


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
    section: Array = None
    sighting: Sighting | None = None
    suspicion: Suspicion | None = None
    calm: bool = False  # whether they have been found not to grow a tangent, and so get a closer look

    def __len__(self) -> int:
        return len(self.index)
