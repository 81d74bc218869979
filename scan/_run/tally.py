"""How many points have each label, and the summary made of that."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from scan._classify.outcomes import CLASS_NAMES, Reason, Regime, shown_class
from scan._run.vanishing import Floors, count_vanished, extremes_of

if TYPE_CHECKING:
    import xarray as xr


def tallied(floors: Floors) -> list[str]:
    """The variables that a tally reads, if a scan has them."""
    return ["regime", "reason", "attractors", *extremes_of(floors)]


@dataclass
class Tally:
    regimes: NDArray[np.int64] = field(default_factory=lambda: np.zeros(len(CLASS_NAMES), np.int64))
    reasons: NDArray[np.int64] = field(default_factory=lambda: np.zeros(len(Reason), np.int64))
    multistable: int = 0
    vanished: Counter[str] = field(default_factory=Counter)

    @classmethod
    def of_dataset(cls, dataset: "xr.Dataset", floors: Floors) -> "Tally":
        """Of a lazy dataset, read one chunk at a time."""
        import dask.threaded

        names = [name for name in tallied(floors) if name in dataset]
        arrays = [dataset[name].data.rechunk(dataset["regime"].data.chunks) for name in names]
        graph = {key: task for array in arrays for key, task in array.dask.items()}
        places = list(np.ndindex(arrays[0].numblocks))

        def count(*blocks: NDArray[Any]) -> "Tally":
            return cls.of(dict(zip(names, blocks, strict=True)), floors)

        graph |= {("tally", *place): (count, *((array.name, *place) for array in arrays)) for place in places}
        total = cls()
        for part in dask.threaded.get(graph, [("tally", *place) for place in places], num_workers=2):
            total.add(part)
        return total

    @classmethod
    def of(cls, values: Mapping[str, NDArray[Any]], floors: Floors) -> "Tally":
        regime = np.ravel(values["regime"])
        reason = np.ravel(values["reason"]) * (regime != Regime.PENDING)
        multistable = np.count_nonzero(
            (np.ravel(values.get("attractors", 0)) > 1) & (regime != Regime.PENDING)
        )
        return cls(
            _histogram(shown_class(regime, reason), len(CLASS_NAMES)),
            _histogram(reason, len(Reason)),
            int(multistable),
            count_vanished(values, floors),
        )

    @property
    def points(self) -> int:
        return int(self.regimes.sum())

    def add(self, other: "Tally") -> None:
        self.regimes += other.regimes
        self.reasons += other.reasons
        self.multistable += other.multistable
        self.vanished.update(other.vanished)

    def shares(self) -> list[str]:
        rows = [(name, int(count)) for name, count in zip(CLASS_NAMES, self.regimes, strict=True)]
        rows.append(("with several attractors", self.multistable))
        rows = [(name, count) for name, count in rows if count]
        names, digits = max((len(name) for name, _ in rows), default=0), len(f"{self.points:,}")
        return [f"  {name:{names}}  {self._share(count):>8}  {count:{digits},}" for name, count in rows]

    def advice(self) -> list[str]:
        """What to try for the unresolved points, and for those where only the extinction is certain."""
        counts = {reason: int(self.reasons[reason]) for reason in Reason if reason.advice}
        lines = [f"{count:,} undecided: {reason.advice}" for reason, count in counts.items() if count]
        if invalid := self.regimes[Regime.INVALID]:
            lines.append(f"{invalid:,} invalid: a value is missing, or outside the model's stated ranges")
        return lines

    def _share(self, count: int) -> str:
        percent = 100 * count / self.points
        return f"{percent:.2f} %" if percent >= 0.005 else "<0.01 %"


def _histogram(labels: NDArray[Any], kinds: int) -> NDArray[np.int64]:
    return np.bincount(labels, minlength=kinds)[:kinds]
