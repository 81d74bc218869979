"""The main loop: run a window, decide what can be decided, pack the rest by stage, and double the window."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from gpu_kernels.records import Run
from scan._classify.evidence.context import Context
from scan._classify.evidence.summary import MOST_REGULAR_GROWTH, Observation
from scan._classify.schedule import CLOSER_TOLERANCE, Schedule
from scan._classify.stages import chaos_wait, float32_wait, newton, observation, results, screening, shooting
from scan._classify.stages.classifier import Classifier
from scan._classify.stages.points import PointGroup, Stage, Status
from scan._classify.stages.remaining_work import RemainingWorkEstimate
from scan._codegen.program import Program
from scan._integrate.batch import Batch
from scan._integrate.kernels import ModelKernels, step_cost
from scan._integrate.rule_kernels import RuleKernels

_LONGEST_PERIOD = 4096


def choose_stage(context: Context, run: Run, status: Status, observed: Observation) -> None:
    """Moves a point on that a window with a tangent has left undecided."""
    regular = (
        ~(observed.latest.growth > MOST_REGULAR_GROWTH)
        & context.is_coarse
        & (context.age >= context.schedule.closer_from)
    )
    stage = np.where(regular, Stage.FOLLOWED_CLOSELY, status.stage)
    stage = np.where(chaos_wait.should_wait(context, run, observed), Stage.WAITING_OUT_CHAOS, stage)
    status.stage = np.where(status.undecided, stage, Stage.DONE)


def _built_together(program: Program) -> list[list[Callable[..., Any]]]:
    """The kernels that a run needs in each part of its way, if it gets that far."""
    orbits: list[Callable[..., Any]] = [newton.begin_attempt, newton.judge_orbit, newton.describe_orbit]
    early = [screening.screen_transient, *orbits] if newton.is_usable(program) else []
    observe = observation.observe_years if program.kind.yearly else observation.observe_loops
    waiting: list[Callable[..., Any]] = [chaos_wait.begin_wait, chaos_wait.plan_round, chaos_wait.end_round]
    return [
        [screening.start, screening.weigh, *early, results.report],
        [screening.screen_measured, observe, choose_stage, screening.renew_tangent],
        [*waiting, screening.screen_wait, screening.screen_measured_wait, chaos_wait.judge_chaos],
        [float32_wait.choose_precision, float32_wait.check_float32, float32_wait.note_failure],
    ]


class Rounds:
    """Classifies `count` points. All meet the same windows and rules, so none depends on its neighbours."""

    def __init__(
        self,
        kernels: ModelKernels,
        schedule: Schedule,
        count: int,
        threshold: float | None,
        ends: bool,
        wait_kernels: Callable[[], ModelKernels] | None = None,
    ) -> None:
        """`threshold` is that of quasi-extinction. With `ends`, the results include the end states."""
        program, self._monitor = kernels.program, kernels.monitor
        first = "advance" if schedule.tangent_from and newton.is_usable(program) else "measure"
        kernels.build_ahead(
            [first, "refine", "dominant_eigenvalue"] if newton.is_usable(program) else [first], count
        )
        rules = RuleKernels(program, kernels.device, _built_together(program))
        self.results = results.ResultBuffer(kernels, rules, count, ends)
        self._classifier = Classifier(kernels, rules, self.results, wait_kernels)
        self._context = Context(
            schedule,
            program,
            kernels.device.precision,
            step=kernels.step,
            tolerance=kernels.tolerance,
            step_cost=step_cost(program),
            threshold=threshold or 0,
            is_coarse=bool(schedule.closer_from and kernels.tolerance > CLOSER_TOLERANCE),
        )
        self._remaining = RemainingWorkEstimate(schedule, self._monitor)

    def classify(self, batches: Iterable[Batch], least: int) -> None:
        """Takes the batches, which hold the points in the order of the results, through all the rounds.

        A batch goes on while its arrays are in the cache, until it has fewer than `least` points left. It
        then waits for what is left of the next ones.
        """
        groups = self._started(batches)
        for length in self._context.schedule.windows():
            left = chain.from_iterable(map(partial(self._tracked_round, length=length), groups))
            groups = _regrouped(left, least)
        undecided = list(groups)
        assert not undecided, "the last round decides every point"

    def _started(self, batches: Iterable[Batch]) -> Iterator[PointGroup]:
        device, first = self._classifier.device, 0
        for batch in batches:
            places = device.as_records(screening.Place, device.upload(np.arange(first, first + len(batch))))
            status = self._classifier.rules.compute(screening.start, self._context, batch.runs, places)
            points = PointGroup(Stage.FOLLOWED, batch, status)
            self._monitor.expect(self._remaining.ticks_left(points), begun=len(batch))
            yield points
            first += len(batch)

    def _round(self, points: PointGroup, length: int) -> list[PointGroup]:
        """Runs the points for `length` ticks. Gives those that are left, by stage."""
        classifier, context = self._classifier, self._context
        if points.stage is Stage.WAITING_OUT_CHAOS:
            return chaos_wait.wait_one_round(classifier, context, points, length)
        if points.stage is Stage.FOLLOWED_CLOSELY:
            classifier = replace(classifier, kernels=classifier.kernels.but(tolerance=CLOSER_TOLERANCE))
            context = replace(context, tolerance=CLOSER_TOLERANCE, is_coarse=False)
        return _follow(classifier, context, points, length)

    def _tracked_round(self, points: PointGroup, length: int) -> Iterator[PointGroup]:
        """A round, with the forecast kept up to date. A group is let go as it is passed on."""
        monitor, remaining, count = self._monitor, self._remaining, len(points)
        before, age = remaining.ticks_left(points) + monitor.ticks_spent, points.batch.age + length
        groups = self._round(points, length)
        if len(groups) == 1 and remaining.needs_sample(groups[0]):
            remaining.run_sample_ahead(groups[0], self._round)
        after = sum(map(remaining.ticks_left, groups)) + monitor.ticks_spent
        monitor.expect(after - before, ended=count - sum(map(len, groups)), trust=remaining.trust(age))
        backend = self._classifier.kernels.backend
        if monitor.progress().open <= backend.limits.tail_points:
            backend.share_device()
        return (groups.pop() for _ in range(len(groups)))


def _follow(classifier: Classifier, context: Context, points: PointGroup, length: int) -> list[PointGroup]:
    """One window of points that are not waiting out chaos. Gives those that are left, by stage."""
    rules, kernels = classifier.rules, classifier.kernels
    schedule, program = context.schedule, context.program
    batch, status, age = points.batch, points.status, points.batch.age + length
    is_transient = batch.age < schedule.tangent_from and newton.is_usable(program) and age < schedule.longest
    # With fixed steps the first window is mostly the way from the start, so no orbit is sought after it.
    seeks_orbits = batch.age > 0 or age >= schedule.longest or program.is_variable_step_flow
    search = min(max(length // 4, 1), length - 1, _LONGEST_PERIOD) if seeks_orbits or not is_transient else 0
    context, measured = context.after(age, length, search), None

    rules.update(screening.weigh, context, batch.runs, status)
    if is_transient:
        window = kernels.advance(batch, status["weight"], length, search)
        screened = rules.compute(screening.screen_transient, context, batch.runs, status, window)
    else:
        if points.observation is not None:
            rules.update(screening.renew_tangent, context, batch.runs, status, points.observation)
        window, measured = kernels.measure(
            batch, status["weight"], length, search, schedule.max_time, status["section"]
        )
        screened = rules.compute(screening.screen_measured, context, batch.runs, status, window, measured)

    classifier.results.record_failures(context, points, screened.inner("failure", results.Failure))
    if seeks_orbits and newton.is_usable(program):
        newton.confirm_orbits(classifier, context, points, screened.inner("trial", newton.NewtonCandidates))
    if measured is None:
        return [*points.by_stage().values()]
    observation.observe(classifier, context, points, window, measured)
    if program.kind.is_flow and newton.is_usable(program):
        shooting.confirm_cycles(classifier, context, points, measured)

    assert points.observation is not None
    rules.update(choose_stage, context, batch.runs, status, points.observation)
    groups = points.by_stage()
    waiting = groups.get(Stage.WAITING_OUT_CHAOS)
    if waiting is not None and waiting.observation is not None:
        waiting.wait = rules.compute(chaos_wait.begin_wait, context, waiting.batch.runs, waiting.observation)
    return [*groups.values()]


def _regrouped(groups: Iterable[PointGroup], least: int) -> Iterator[PointGroup]:
    """The same points, with the groups of one stage joined until they hold `least`."""
    held: dict[Stage, list[PointGroup]] = {}
    for group in groups:
        stage = group.stage
        held.setdefault(stage, []).append(group)
        del group  # a paused generator must not keep what it has passed on
        if sum(map(len, held[stage])) >= least:
            yield PointGroup.followed_by(*held.pop(stage))
    for stage in list(held):
        yield PointGroup.followed_by(*held.pop(stage))
