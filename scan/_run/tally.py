"""How many points have each label, and the summary made of that."""

from collections import Counter
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpu_kernels.arrays import Integers
from scan._classify.outcomes import CLASS_NAMES, Reason, Regime, shown_class
from scan._run.vanishing import Thresholds, count_vanished, extreme_variables

if TYPE_CHECKING:
    from scan._store.reading import OpenStore

READERS = 4  # threads that read tiles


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
    def of_store(cls, store: "OpenStore", thresholds: Thresholds) -> "Tally":
        """Count the points of a store, reading one tile at a time and only those that are there."""
        names = [name for name in tallied(thresholds) if name in store.dataset]

        def count(region: tuple[slice, ...]) -> "Tally":
            return cls.of({name: store.arrays[name][region] for name in names}, thresholds)

        total, pool = cls(), ThreadPoolExecutor(READERS)
        try:
            for part in pool.map(count, store.regions()):
                total.add(part)
        finally:
            pool.shutdown(cancel_futures=True)
        total.regimes[Regime.PENDING] += store.dataset["regime"].size - total.points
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
