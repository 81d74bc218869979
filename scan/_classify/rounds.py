"""The loop: run a window, decide what can be decided, pack the rest, and double the window."""

from collections.abc import Iterable, Iterator
from functools import partial

from gpu_kernels.interface import Array
from scan._classify.loops import choose_section
from scan._classify.newton import Newton
from scan._classify.observation import Observer
from scan._classify.outcomes import Reason, Regime
from scan._classify.results import Decided, Results
from scan._classify.rules import artefacts, divergence
from scan._classify.schedule import Schedule
from scan._classify.tolerances import Tolerances
from scan._classify.trends import Gauge
from scan._classify.undecided import Undecided
from scan._measure.columns import pick, regrouped, where
from scan._measure.evidence import Batch, Window
from scan._measure.kernels import Kernels

_LONGEST_PERIOD = 4096


class Rounds:
    """All points meet the same windows and rules, so none depends on its neighbours."""

    def __init__(
        self, kernels: Kernels, tolerances: Tolerances, schedule: Schedule, results: Results
    ) -> None:
        self.kernels, self.schedule, self.results = kernels, schedule, results
        self.xp, self.program = kernels.xp, kernels.program
        self.gauge = Gauge(kernels, tolerances)
        self.newton = Newton(self.gauge)
        self.observer = Observer(self.gauge, schedule)

    def classify(self, batches: Iterable[Batch], least: int) -> None:
        """Each batch goes through the rounds while its arrays are in the cache, until it has fewer than
        `least` points left. It then waits for what is left of the next ones."""
        groups = self._opened(batches)
        for length in self.schedule.windows():
            groups = regrouped(filter(None, map(partial(self._round, length=length), groups)), least)
        left = list(groups)
        assert not left, "the last round decides every point"

    def _opened(self, batches: Iterable[Batch]) -> Iterator[Undecided]:
        first = 0
        for batch in batches:
            yield Undecided(self.xp.arange(first, first + len(batch)), batch, self.gauge.begin(batch))
            first += len(batch)

    def _round(self, points: Undecided, length: int) -> Undecided | None:
        """One window. Returns the points that it leaves undecided."""
        weight, window = self._run(points, length)
        self.results.note_dips(points.index, window.low)
        undecided = self._still_finite(points, window)
        points.trends = self.gauge.follow(points.trends, points.batch, window)
        age = points.batch.age
        if age > length or age >= self.schedule.longest:
            for confirmed in self.newton.confirm(points.batch, window, points.trends, undecided):
                self._record(points, confirmed, window, undecided)
        if window.study is not None and (seen := self.observer.observe(points, window, weight, undecided)):
            self._record(points, seen, window, undecided)
        if not self.program.discrete:
            points.section = choose_section(self.gauge, window, weight)
        left = where(undecided)
        return points.take(left) if len(left) else None

    def _run(self, points: Undecided, length: int) -> tuple[Array, Window]:
        """The next window, and the weights that it ran with."""
        batch = points.batch
        early = batch.age < self.schedule.study and self.newton.usable
        early &= batch.age + length < self.schedule.longest
        if early and not batch.age and self.program.discrete:  # no return is sought, so nothing is weighed
            return None, self.kernels.advance(batch, batch.tangent, length)
        weight = self.gauge.weight(points.trends, batch)
        search = min(max(length // 4, 1), length - 1, _LONGEST_PERIOD)
        if early:
            return weight, self.kernels.advance(batch, weight, length, search)
        return weight, self.kernels.measure(batch, weight, points.section, length, search)

    def _still_finite(self, points: Undecided, window: Window) -> Array:
        """Records the points that have blown up, and returns the others."""
        escaped = divergence.has_escaped(self.gauge, window)
        blown = escaped | self.xp.isnan(points.batch.state[0])
        if bool(blown.any()):
            collapsed = blown & ~escaped & divergence.has_collapsed(self.gauge, window, points.trends)
            age = points.batch.age
            self.results.record_label(points.index[blown], Regime.DIVERGENT, Reason.NONE, age)
            self.results.record_label(points.index[collapsed], Regime.UNRESOLVED, Reason.UNDERFLOW, age)
        return ~blown

    def _record(self, points: Undecided, decided: Decided, window: Window, undecided: Array) -> None:
        chosen, verdicts = decided.points, decided.verdicts
        undecided[chosen] = False
        if self.program.kind != "map":
            study = None if self.program.discrete else window.study
            loop_rate = pick(study.crossings.count, chosen) / window.length if study else 0
            batch, trends = points.batch.take(chosen), points.trends.take(chosen)
            false = artefacts.step_too_long(self.gauge, batch, trends, verdicts, loop_rate)
            verdicts.withdraw(where(false), Reason.STEP_TOO_LONG)
        self.results.record(pick(points.index, chosen), verdicts, points.batch.age)
