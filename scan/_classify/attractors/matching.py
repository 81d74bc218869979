"""Whether two runs ended on the same attractor, judged by their means and extremes.

These do not depend on the phase of a cycle, nor, beyond sampling error, on the path through chaos.
Each comparison allows for the accuracy with which its kind of orbit is measured.
"""

from typing import Any, NamedTuple

import numpy as np

from gpu_kernels.arrays import Booleans, Floats, Integers, Values
from scan._classify.outcomes import Reason, Regime, reported_names
from scan._model.graph import leaves
from scan._model.system import System

# Shares of a quantity's size.
_REFINED = 1e-4  # orbits that Newton's method gave in float64
_MEASURED = 5e-3  # all others
# Shares of a quantity's range on the attractor.
_RANGE_REGULAR = 0.02
_RANGE_CHAOTIC = 0.15
_RANGE_RESONANT = 0.2
_OVERLAP_CHAOTIC = 0.5
# A quantity that settles at zero keeps only rounding noise: give it this share of its starting size.
_FLOOR = 0.01


class Fingerprints(NamedTuple):
    """What is known of each run's attractor. The leading axes of all fields number the runs."""

    found: Booleans  # it has one: it is not pending, invalid, unresolved or divergent
    extinct: Integers
    periodic: Booleans
    chaotic: Booleans
    accuracy: Floats
    statistics: Floats  # (..., quantities, 3): mean, min, max; NaN where there is nothing to compare

    def at(self, index: Any) -> "Fingerprints":
        return Fingerprints(*(field[index] for field in self))


class Fingerprinter:
    """Picks from a model's results what tells attractors apart. It reads the `variables`."""

    def __init__(self, system: System, precision: int) -> None:
        self._kind, self._precision = system.kind, precision
        names = reported_names(system)
        derived = {q.name: leaves([q.value], "state", "past") for q in (*system.outputs, *system.populations)}
        reads = derived | {state.name: {k} for k, state in enumerate(system.states) if state.scalar}
        self._reads = [sorted(reads[name]) for name in names]
        self._statistics = [[f"{statistic}_{name}" for statistic in ("mean", "min", "max")] for name in names]
        # What is left of a dead population, like the gene frequency in an empty one, tells nothing.
        bits = {population.name: 1 << k for k, population in enumerate(system.populations)}
        masks = [bits.get(n) or sum(bit for p, bit in bits.items() if derived[p] & reads[n]) for n in names]
        self._population_bits = np.array(masks, np.int64)
        self.variables = ["regime", "reason", "extinct", "period", "lyapunov", "elapsed"]
        self.variables += [name for names in self._statistics for name in names]

    @property
    def quantities(self) -> int:
        return len(self._statistics)

    def floors(self, sizes: Floats) -> Floats:
        """(..., quantities): the size below which each counts as zero, from the (..., states) `sizes`."""
        floors = np.zeros((*sizes.shape[:-1], self.quantities))
        for k, states in enumerate(self._reads):
            floors[..., k] = _FLOOR * np.nan_to_num(sizes[..., states]).max(axis=-1, initial=0)
        return floors

    def fingerprints(self, results: Values) -> Fingerprints:
        """The fingerprint of each run, from result variables of any shape."""
        regime, period, extinct = results["regime"], results["period"], results["extinct"].astype(np.int64)
        statistics = np.empty((*regime.shape, self.quantities, 3))
        for k, names in enumerate(self._statistics):
            for column, name in enumerate(names):
                statistics[..., k, column] = results[name]
        statistics[extinct[..., None] & self._population_bits != 0] = np.nan
        statistics[results["reason"] != Reason.NONE] = np.nan
        # After an extinction the regime no longer says what the survivors do.
        chaotic_survivors = (regime == Regime.EXTINCTION) & (period == 0) & (results["lyapunov"] > 0)
        chaotic = (regime == Regime.CHAOS) | chaotic_survivors
        if self._precision == 32 or self._kind.has_delays:
            refined = np.zeros_like(chaotic)
        elif self._kind.is_flow:
            refined = regime == Regime.EQUILIBRIUM
        else:
            refined = (regime == Regime.EQUILIBRIUM) | (regime == Regime.CYCLE)
        # A start that lies exactly on a repelling equilibrium stays there, but has found no attractor.
        repels = (regime == Regime.EQUILIBRIUM) & (results["lyapunov"] * results["elapsed"] > 1)
        found = (regime >= Regime.EXTINCTION) & (regime <= Regime.CHAOS) & ~repels
        accuracy = np.where(refined, _REFINED, _MEASURED)
        return Fingerprints(found, extinct, period > 0, chaotic, accuracy, statistics)


def same_attractor(a: Fingerprints, b: Fingerprints, floors: Floats) -> Booleans:
    """For each pair of runs, whether nothing tells their attractors apart.

    The labels themselves are not compared: on a boundary, one attractor can get either of two.
    """
    (_, low_a, high_a), (_, low_b, high_b) = (np.moveaxis(run.statistics, -1, 0) for run in (a, b))
    accuracy = np.maximum(a.accuracy, b.accuracy)[:, None]
    with np.errstate(invalid="ignore", over="ignore"):
        size = np.maximum(np.abs(a.statistics).max(axis=-1), np.abs(b.statistics).max(axis=-1))
        slack = accuracy * (size + floors)
        extent = np.maximum(high_a - low_a, high_b - low_b)
        mean_gap, low_gap, high_gap = np.moveaxis(np.abs(a.statistics - b.statistics), -1, 0)
        allowed = slack + np.where(accuracy > _REFINED, _RANGE_REGULAR, 0) * extent
        other_ends = np.maximum(low_gap, high_gap) > allowed
        other_mean = mean_gap > allowed
        # Close to a resonance, a run sees only some arcs of a torus: its mean or its extremes may be off.
        far = np.maximum(np.maximum(low_gap, high_gap), mean_gap) > slack + _RANGE_RESONANT * extent
        periodic = (a.periodic & b.periodic)[:, None]
        regular = np.where(periodic, other_ends | other_mean, (other_ends & other_mean) | far)
        # In chaos the extremes waver if excursions are rare, and the mean if switches between lobes
        # are. Either may, but not both, and the ranges must still share much of the narrower one.
        shared = np.minimum(high_a, high_b) - np.maximum(low_a, low_b)
        narrower = np.minimum(high_a - low_a, high_b - low_b)
        apart = shared + slack < _OVERLAP_CHAOTIC * narrower
        chaotic = apart | (other_ends & (mean_gap > slack + _RANGE_CHAOTIC * extent))
    differ = np.where((a.chaotic & b.chaotic)[:, None], chaotic, regular)
    return np.asarray((a.extinct == b.extinct) & ~differ.any(axis=1))


class AttractorNumbering:
    """Numbers the attractors of several separate systems, from 1, in the order in which they turn up.

    A run gets the number of the first earlier attractor that it is like. So the numbers depend on the
    order of a system's runs, but neither on how they are split among calls nor on the other systems.
    """

    def __init__(self, floors: Floats, most: int) -> None:
        self._floors, self._most = floors, most  # floors: (systems, quantities)
        self._representatives: list[Fingerprints] = []  # for each number, the run that first reached it

    def number(self, runs: Fingerprints) -> Integers:
        """The attractor of each of the (systems, runs): 0 for none, and `most + 1` beyond the limit."""
        numbers = np.zeros(runs.found.shape, np.int32)
        system, run = np.nonzero(runs.found)
        for number in range(1, self._most + 1):
            if not len(system):
                break
            if len(self._representatives) < number:
                self._representatives.append(Fingerprints._make(np.zeros_like(field[:, 0]) for field in runs))
            first = self._representatives[number - 1]
            new = np.flatnonzero((np.diff(system, prepend=-1) > 0) & ~first.found[system])
            for kept, field in zip(first, runs, strict=True):
                kept[system[new]] = field[system[new], run[new]]
            same = same_attractor(first.at(system), runs.at((system, run)), self._floors[system])
            numbers[system[same], run[same]] = number
            system, run = system[~same], run[~same]
        numbers[system, run] = self._most + 1
        return numbers
