"""How many points have each label, and the summary made of that."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpu_kernels.arrays import Integers
from scan._classify.outcomes import CLASS_NAMES, Reason, Regime, shown_class
from scan._run.vanishing import Thresholds, count_vanished, extreme_variables

if TYPE_CHECKING:
    import xarray as xr


def tallied(thresholds: Thresholds) -> list[str]:
    """The names of the variables that a `Tally` reads, if a scan has them."""
    return ["regime", "reason", "attractors", *extreme_variables(thresholds)]


@dataclass
class Tally:
    """Counts of points: `regimes` in the order of `CLASS_NAMES`, and `reasons` by `Reason`."""

    regimes: Integers = field(default_factory=lambda: np.zeros(len(CLASS_NAMES), np.int64))
    reasons: Integers = field(default_factory=lambda: np.zeros(len(Reason), np.int64))
    multistable: int = 0  # points with several attractors
    vanished: Counter[str] = field(default_factory=Counter)  # by state: the points where it goes to zero

    @classmethod
    def of_dataset(cls, dataset: "xr.Dataset", thresholds: Thresholds) -> "Tally":
        """Count the points of a lazy dataset, reading one chunk at a time."""
        import dask.threaded

        names = [name for name in tallied(thresholds) if name in dataset]
        arrays = [dataset[name].data.rechunk(dataset["regime"].data.chunks) for name in names]
        graph = {key: task for array in arrays for key, task in array.dask.items()}
        places = list(np.ndindex(arrays[0].numblocks))

        def count(*blocks: NDArray[Any]) -> "Tally":
            return cls.of(dict(zip(names, blocks, strict=True)), thresholds)

        graph |= {("tally", *place): (count, *((array.name, *place) for array in arrays)) for place in places}
        total = cls()
        for part in dask.threaded.get(graph, [("tally", *place) for place in places], num_workers=2):
            total.add(part)
        return total

    @classmethod
    def of(cls, values: Mapping[str, NDArray[Any]], thresholds: Thresholds) -> "Tally":
        """Count the points in arrays of results, which may have any shape."""
        regime = np.ravel(values["regime"])
        computed = regime != Regime.PENDING
        reason = np.ravel(values["reason"]) * computed
        multistable = np.count_nonzero((np.ravel(values.get("attractors", 0)) > 1) & computed)
        return cls(
            _histogram(shown_class(regime, reason), len(CLASS_NAMES)),
            _histogram(reason, len(Reason)),
            int(multistable),
            count_vanished(values, thresholds),
        )

    @property
    def points(self) -> int:
        return int(self.regimes.sum())

    def add(self, other: "Tally") -> None:
        """Add the counts of other points to these."""
        self.regimes += other.regimes
        self.reasons += other.reasons
        self.multistable += other.multistable
        self.vanished.update(other.vanished)

    def shares(self) -> list[str]:
        """A line of text for each label that occurs, with its share and its count."""
        rows = [(name, int(count)) for name, count in zip(CLASS_NAMES, self.regimes, strict=True)]
        rows.append(("with several attractors", self.multistable))
        rows = [(name, count) for name, count in rows if count]
        names, digits = max((len(name) for name, _ in rows), default=0), len(f"{self.points:,}")
        return [f"  {name:{names}}  {self._share(count):>8}  {count:{digits},}" for name, count in rows]

    def advice(self) -> list[str]:
        """Lines on what to try for unresolved points, and for those where only the extinction is certain."""
        counts = {reason: int(self.reasons[reason]) for reason in Reason if reason.advice}
        lines = [f"{count:,} undecided: {reason.advice}" for reason, count in counts.items() if count]
        if invalid := self.regimes[Regime.INVALID]:
            lines.append(f"{invalid:,} invalid: a value is missing, or outside the model's stated ranges")
        return lines

    def _share(self, count: int) -> str:
        percent = 100 * count / self.points
        return f"{percent:.2f} %" if percent >= 0.005 else "<0.01 %"


def _histogram(labels: Integers, kinds: int) -> Integers:
    return np.bincount(labels, minlength=kinds)[:kinds]
