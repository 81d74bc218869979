"""The points that have no label yet, and what is remembered of them."""

from dataclasses import dataclass

from gpu_kernels.interface import Array
from scan._classify.sighting import Sighting
from scan._classify.trends import Trends
from scan._measure.columns import Columns
from scan._measure.evidence import Batch


@dataclass
class Undecided(Columns):
    index: Array  # their places among the results
    batch: Batch
    trends: Trends
    section: Array = None
    sighting: Sighting | None = None

    def __len__(self) -> int:
        return len(self.index)
