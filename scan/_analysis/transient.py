"""Records one point's run for long enough to show the outcome that its label names."""

import math

import numpy as np

from gpu_kernels.arrays import Values
from scan._analysis.arrival import arrival_sample, extinction_sample
from scan._analysis.running import Runner
from scan._classify.engine.series import Series, time_series
from scan._classify.outcomes import Regime
from scan._model.system import Points

MOST_YEARS = 10**6  # that are recorded
MOST_TICKS = 10**9
_MOST_SAMPLES = 12_000  # a longer run is sampled every few ticks
_MARGIN = 1.25  # a series is this much longer than its outcome takes
_GROWTH = 4  # of a run that proves too short


def record(runner: Runner, start: Points, first: int, length: int, every_year: bool = True) -> Series:
    """The series of `length` ticks after the `first` ones."""
    every = 1 if runner.yearly and every_year else max(1, math.ceil(length / _MOST_SAMPLES))
    return time_series(runner.engine, start, first, length // every + 1, every)


class TransientRecording:
    """A survey of a classified point's whole run. `usual` is the duration to draw if it settles promptly."""

    def __init__(self, runner: Runner, results: Values, point: Points, usual: float) -> None:
        self._runner, self._results, self._point = runner, results, point
        self._most = MOST_YEARS if runner.yearly else MOST_TICKS
        self._has_extinct = bool(results["extinct"][0])
        elapsed = float(np.fmax(results["elapsed"][0], usual))
        # An orbit or an extinction may be confirmed long before the run is near it.
        self._longest = (runner.spec.settings.max_time or elapsed) * (_GROWTH if self._has_extinct else 1)
        if results["regime"][0] in (Regime.CHAOS, Regime.QUASIPERIODIC, Regime.UNRESOLVED):
            self._longest = elapsed
            self._survey(usual)  # most of such a run went on measuring its exponent
        else:
            self._survey(elapsed)
        while (sample := extinction_sample(runner, results, self._series)) == math.inf and self._extended():
            pass
        self.extinct_by = math.ceil(self.times[int(min(sample, len(self.times) - 1))] / runner.tick)

    def outcome_time(self, settled: Values) -> float:
        """When the run shows its outcome, or infinity. `settled` is a series on the attractor."""
        sample = self._outcome_sample(self._series, settled)
        while sample == math.inf and self._extended():
            sample = self._outcome_sample(self._series, settled)
        return float(self.times[int(sample)]) if sample < math.inf else math.inf

    def showing(self, outcome: float, settled: Values, skipped: int, ticks: int) -> Series:
        """A series of at least `ticks`, which goes on some way past the time of the outcome."""
        tick = self._runner.tick
        if outcome == math.inf:
            end = self.times[-1] if self._has_extinct else 0
        else:
            end = max(_MARGIN * outcome, outcome + ticks * tick / 3)
        length = min(max(ticks, math.ceil(end / tick) - skipped), self._most)
        times, series = record(self._runner, self._point, skipped, length)
        is_comparable = not (self._runner.yearly or skipped or outcome == math.inf or length == ticks)
        if not is_comparable or self._outcome_sample(series, settled) < math.inf:
            return times, series
        # Other samples mean other steps, which can change how long a chaotic transient lasts.
        kept = self.times <= times[-1]
        return self.times[kept], {name: values[kept] for name, values in self._series.items()}

    def _outcome_sample(self, series: Values, settled: Values) -> float:
        """An extinction counts even if the survivors are not seen to settle."""
        gone = extinction_sample(self._runner, self._results, series)
        arrived = arrival_sample(self._runner, self._results, series, settled)
        return gone if self._has_extinct and arrived == math.inf else max(gone, arrived)

    def _survey(self, duration: float) -> None:
        self._duration = min(duration, self._most * self._runner.tick)
        ticks = math.ceil(self._duration / self._runner.tick)
        self.times, self._series = record(self._runner, self._point, 0, ticks, every_year=False)

    def _extended(self) -> bool:
        """Surveys a longer run, and says whether there was any left."""
        if self._duration >= min(self._longest, self._most * self._runner.tick):
            return False
        self._survey(min(_GROWTH * self._duration, self._longest))
        return True
