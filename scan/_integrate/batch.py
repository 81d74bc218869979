"""Runs that are of the same age, and are integrated together."""

from dataclasses import dataclass, replace

from gpu_kernels.interface import DeviceArray
from gpu_kernels.records import Run
from scan._integrate.device import RecordArray, Selection


@dataclass
class Batch:
    """The runs of some points, on the device."""

    runs: RecordArray[Run]
    history: DeviceArray  # of a delay equation: (slots * remembered states * 4, points)
    slots: int  # the steps that the history holds
    longest_year: float  # of a seasonal model, in its own time
    age: int = 0  # ticks so far

    def __len__(self) -> int:
        return len(self.runs)

    def take(self, selection: Selection) -> "Batch":
        """The selected runs. If they are all in their order, their arrays are no copies."""
        return replace(
            self, runs=self.runs.take(selection), history=self.runs.device.take(self.history, selection)
        )

    def copy(self) -> "Batch":
        return self.followed_by()

    def followed_by(self, *others: "Batch") -> "Batch":
        """A new batch of these runs and the others."""
        history = self.runs.device.joined([self.history, *(other.history for other in others)])
        runs = self.runs.followed_by(*(other.runs for other in others))
        longest_year = max(batch.longest_year for batch in (self, *others))
        return replace(self, runs=runs, history=history, longest_year=longest_year)
