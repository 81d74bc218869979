"""Runs that are of the same age, and are integrated together."""

from dataclasses import dataclass, replace

from gpu_kernels.interface import DeviceArray
from gpu_kernels.records import Run
from scan._integrate.device import RecordArray, Selection


@dataclass
class Batch:
    """The runs of some points, on the device."""

    runs: RecordArray[Run]
    history: DeviceArray  # of a delay equation: (rows, points)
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
        batches = [self, *others]
        longest = max(batches, key=lambda batch: batch.slots)
        history = self.runs.device.joined([batch._history_of(longest.history.shape[0]) for batch in batches])
        runs = self.runs.followed_by(*(other.runs for other in others))
        longest_year = max(batch.longest_year for batch in batches)
        return replace(self, runs=runs, history=history, slots=longest.slots, longest_year=longest_year)

    def _history_of(self, rows: int) -> DeviceArray:
        """The history with unused slots added. Only rings of segments differ in size from batch to batch."""
        device, (own_rows, count) = self.runs.device, self.history.shape
        if own_rows == rows:
            return self.history
        padded = device.zeros(rows, count)
        device.repeat_rows(self.history, padded[:own_rows])
        return padded
