"""Collects the verdicts on a batch."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.outcomes import Reason, Regime
from scan._integrate.columns import Columns, pick, some, to_host
from scan._integrate.kernels import Kernels

# Among the results, though no variable: a bit for each plain state, modulo 64, that visits zero.
SUNK = "sunken states"


@dataclass
class Verdicts(Columns):
    """Times and rates are in spans. `regime` describes what remains once the extinct are gone."""

    regime: Array
    reason: Array
    extinct: Array  # (populations, points), true or false
    period: Array
    cycle_time: Array
    exponent: Array
    error: Array  # the exponent's standard error
    mean: Array  # (observables, points)
    low: Array
    high: Array
    peaks: Array = None  # of a flow's cycle
    state: Array = None  # on the orbit, if Newton's method has confirmed it

    def withdraw(self, points: Array, reason: Reason) -> None:
        self.regime[points], self.reason[points] = int(Regime.UNRESOLVED), int(reason)
        self.extinct[:, points] = False
        self.period[points] = 0
        self.cycle_time[points] = self.exponent[points] = self.error[points] = np.nan


@dataclass
class Resting(Columns):
    """Where each run was when it got its label."""

    state: Array  # as stored
    # One over each state's scale: zero for what is dying, and negative where the state keeps one sign.
    weight: Array
    motion: Array  # the regime of the survivors; `pending` for a run that failed
    confirmed: Array  # by Newton's method


class Decided(NamedTuple):
    points: Array  # places in a batch
    verdicts: Verdicts


class Results:
    """The variables of `result_variables`, for `count` points, on the device until they are fetched."""

    def __init__(self, kernels: Kernels, count: int, threshold: float | None, ends: bool = False) -> None:
        self.kernels, self.threshold = kernels, threshold
        xp, program = kernels.xp, kernels.program
        self.labels = {name: xp.zeros(count, np.uint8) for name in ("regime", "reason")}
        self.labels |= {"extinct": xp.zeros(count, np.uint32), "period": xp.zeros(count, np.int32)}
        if not program.kind.yearly:
            self.labels["peaks"] = xp.zeros(count, np.int32)
        self.labels[SUNK] = xp.zeros(count, np.uint64)
        self.numbers = {
            name: xp.full(count, np.nan) for name in ("cycle_time", "lyapunov", "lyapunov_error", "elapsed")
        }
        self.statistics = {row: xp.full((3, count), np.nan) for row in program.reported.values()}
        self.resting: Resting | None = None
        if ends:
            state, weight = (xp.zeros((rows, count)) for rows in (program.rows, program.active))
            self.resting = Resting(state, weight, xp.zeros(count, np.uint8), xp.zeros(count, bool))

    def record(self, index: Array, verdicts: Verdicts, elapsed: Array) -> None:
        tick = self.kernels.span_time
        self.record_label(index, verdicts.regime, verdicts.reason, elapsed)
        self.labels["period"][index] = verdicts.period
        if verdicts.peaks is not None:
            self.labels["peaks"][index] = verdicts.peaks * (verdicts.period > 0)
        self.numbers["cycle_time"][index] = verdicts.cycle_time * tick
        self.numbers["lyapunov"][index] = verdicts.exponent / tick
        self.numbers["lyapunov_error"][index] = verdicts.error / tick
        self.note_dips(index, verdicts.low)
        for k, population in enumerate(self.kernels.program.populations):
            [gone] = verdicts.extinct[k].nonzero()
            self.labels["extinct"][pick(index, gone)] |= np.uint32(1 << k)
            program = self.kernels.program
            states = [row for row in population.gradient if population.removable and not program.log[row]]
            for row in (population.observable, *states):
                for values in (verdicts.mean, verdicts.low, verdicts.high):
                    values[row][gone] = 0
        for row, rows in self.statistics.items():
            for kept, values in zip(rows, (verdicts.mean, verdicts.low, verdicts.high), strict=True):
                kept[index] = values[row]

    def note_sunken(self, index: Array, verdicts: Verdicts, tiny: float) -> None:
        program = self.kernels.program
        rows = [row for row in range(program.active) if not program.log[row]]
        low, high = verdicts.low[rows], verdicts.high[rows]
        if some(sunk := (abs(low) < tiny) & (high >= tiny)):
            bits = self.kernels.xp.zeros(len(index), np.uint64)
            for row, marked in zip(rows, sunk, strict=True):
                bits |= marked * np.uint64(1 << program.origin[row] % 64)
            self.labels[SUNK][index] = bits

    def record_label(self, index: Array, regime: Array, reason: Array, elapsed: Array) -> None:
        self.labels["regime"][index] = regime
        self.labels["reason"][index] = reason
        self.numbers["elapsed"][index] = elapsed

    def note_dips(self, index: Array, low: Array) -> None:
        """Marks the populations that the kernels cannot remove when they fall below the threshold."""
        for k, population in enumerate(self.kernels.program.populations):
            if self.threshold is not None and not population.removable:
                least = low[population.observable]
                self.labels["extinct"][index[(least >= 0) & (least < self.threshold)]] |= np.uint32(1 << k)

    def fetch(self) -> dict[str, Array]:
        regime, extinct = self.labels["regime"], self.labels["extinct"]
        extinct[regime == int(Regime.DIVERGENT)] = 0
        regime[extinct != 0] = int(Regime.EXTINCTION)
        statistics = {row: to_host(rows) for row, rows in self.statistics.items()}
        values = {name: to_host(array) for name, array in (self.labels | self.numbers).items()}
        for name, row in self.kernels.program.reported.items():
            values |= dict(zip((f"mean_{name}", f"min_{name}", f"max_{name}"), statistics[row], strict=True))
        return values
