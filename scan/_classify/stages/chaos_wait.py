"""Waits out motion that looks chaotic, and may be a transient.

Most of the wait needs no tangent and few records. Its end is measured until the exponent is known well
enough. For that a round is cut into four windows, called stretches.
"""

import numpy as np

from gpu_kernels.arrays import Booleans
from gpu_kernels.records import Extremes, Measurement, Run, Window
from scan._classify.evidence.context import Context
from scan._classify.evidence.growth import RateBounds, RecentParts
from scan._classify.evidence.loops import unread_loops
from scan._classify.evidence.summary import MOST_REGULAR_GROWTH, Observation, summarise, tapered_means
from scan._classify.evidence.trends import levels, next_trends
from scan._classify.evidence.troughs import next_troughs
from scan._classify.outcomes import Reason, Regime
from scan._classify.rules import chaos, equilibrium, extinction, heteroclinic, symmetry
from scan._classify.rules.verdict import Verdict
from scan._classify.stages import float32_wait, newton, screening
from scan._classify.stages.classifier import Classifier
from scan._classify.stages.observation import is_long_enough, why_unresolved
from scan._classify.stages.points import ChaosWait, PointGroup, Stage, Status
from scan._classify.stages.provisional import ProvisionalVerdict, record_provisional
from scan._classify.stages.results import Failure
from scan._codegen.rules.vocabulary import ALWAYS, NAN, NEVER, ZERO, any_of, total

_STRETCHES = 4  # in a round
_SEARCH = 64  # ticks, at the very end, so that a transient is seen to be over however late that was
# Of `max_time`, where ticks are uneven. What is left after a wait must make a last window of its own.
_LATEST_START, _LATEST_END = 0.25, 0.6


def should_wait(context: Context, run: Run, observation: Observation) -> Booleans:
    """Whether a point looks chaotic, and has time to wait."""
    if context.program.planar:
        return NEVER
    return chaos.looks_chaotic(context, observation.latest) & _has_time(context, run) & ~_is_late(context)


def _is_late(context: Context) -> Booleans:
    """Whether the next round is the last, in which a point still waiting must be judged by all the rules."""
    return NEVER | (3 * context.age > context.schedule.longest)


def _has_time(context: Context, run: Run) -> Booleans:
    if context.program.is_variable_step_flow:
        return np.less_equal(context.elapsed(run), _LATEST_START * context.schedule.max_time)
    return ALWAYS


def begin_wait(context: Context, run: Run, observation: Observation) -> ChaosWait:
    """Breaks any symmetry, which comes back if it is stable. The first wait begins the rate's bounds."""
    if context.active > 1:
        run.state = equilibrium.nudged(context, run, symmetry.has_twin(run.state[: context.active]))
    now, known = observation.latest, observation.rate_bounds
    first, own = np.isnan(known.at_least), RateBounds.of(now.parts)
    observation.rate_bounds = RateBounds(
        np.where(first, own.at_least, known.at_least), np.where(first, own.at_most, known.at_most)
    )
    end = chaos.end_of_wait(context, now)
    return ChaosWait(end, ZERO, RecentParts(ZERO, ZERO), Extremes(ZERO, ZERO), NEVER)


def plan_round(context: Context, wait: ChaosWait) -> None:
    """Before a round, whose stretches have the context's `length`: finds the first that needs a tangent."""
    measured_from = wait.end * (1 - context.schedule.chaos.measured_share)
    wait.first_measured = np.clip(np.floor((measured_from - context.age) / context.length), 0, _STRETCHES)
    wait.extremes = Extremes(np.full(1, np.inf), np.full(1, -np.inf))


def judge_chaos(
    context: Context,
    run: Run,
    status: Status,
    observation: Observation,
    wait: ChaosWait,
    window: Window,
    measured: Measurement,
) -> ProvisionalVerdict:
    """After a stretch with a tangent: calls it chaos if the wait is over and the exponent is known."""
    trends, troughs, before, seen = status.trends, observation.troughs, observation.latest, window.extremes
    now = summarise(context, run, window, measured, status.weight, unread_loops(ZERO))
    observation.latest, observation.rate_bounds = now, observation.rate_bounds.then(now.parts)
    wait.parts = wait.parts.then(now.parts)

    final, exponent = NEVER | (context.age >= context.schedule.longest), wait.parts.exponent()
    unsettled = extinction.is_unsettled_since(trends, levels(context, run, seen))
    lowest = extinction.lowest_usual_level(context, troughs.floor, troughs.climb)
    survival = extinction.assess(context, run, trends, unsettled, lowest, final)
    chaotic = (context.age >= wait.end) & chaos.is_positive(context, exponent, final)
    chaotic = chaotic & (chaos.is_known(context, exponent) | final) & chaos.still_grows(context, now, before)
    chaotic = chaotic & ~heteroclinic.mimics_chaos(context, troughs, final)
    chaotic = chaotic & survival.clear & is_long_enough(context, run, now)
    decided = status.undecided & (chaotic | final)
    status.finish(decided)

    reason = why_unresolved(now, NEVER, heteroclinic.is_heteroclinic(context, troughs))
    verdict = Verdict(
        regime=np.where(chaotic, Regime.CHAOS, Regime.UNRESOLVED),
        reason=np.where(chaotic, Reason.NONE, reason),
        period=ZERO,
        peaks=ZERO,
        cycle_time=NAN,
        exponent=exponent.rate,
        error=observation.rate_bounds.error_of(exponent),
        confirmed=NEVER,
        state=run.state,
        extinct=survival.extinct & survival.clear,
        mean=tapered_means(context, measured),
        low=seen.low,
        high=seen.high,
    )
    return ProvisionalVerdict(decided, verdict, any_of(trends.underflowed), NEVER, NEVER, NEVER)


def end_round(context: Context, run: Run, status: Status, observation: Observation, wait: ChaosWait) -> None:
    """Brings the trends up to date. A point whose tangent has stopped growing is followed as before."""
    status.trends = next_trends(context, status.trends, run, wait.extremes)
    observation.troughs = next_troughs(context, observation.troughs, status.trends, wait.extremes)
    stays = (total(observation.latest.parts.gains) > MOST_REGULAR_GROWTH) & _has_time(context, run)
    stays = stays & ~(_is_late(context) & ~(wait.end <= context.age))
    status.stage = np.where(stays, Stage.WAITING_OUT_CHAOS, Stage.FOLLOWED)


def wait_one_round(
    classifier: Classifier, context: Context, points: PointGroup, length: int
) -> list[PointGroup]:
    """Runs the points for `length` ticks. Gives those that are left, by stage."""
    assert points.wait is not None
    stretch, spare = divmod(length, _STRETCHES)
    classifier.rules.update(plan_round, context.after(points.batch.age, stretch), points.wait)
    arrivals = classifier.device.sort(points.wait["first_measured"], _STRETCHES + 1)
    going: list[PointGroup] = []
    for k in range(_STRETCHES + 1):
        if arrivals.counts[k]:
            arriving = points.take(arrivals[k])
            going += _run(classifier, context, arriving, k * stretch, with_tangent=False) if k else [arriving]
        if going and k < _STRETCHES:
            ticks = stretch + (spare if k + 1 == _STRETCHES else 0)
            going = _run(classifier, context, PointGroup.followed_by(*going), ticks, with_tangent=True)
    if not going:
        return []
    left = PointGroup.followed_by(*going)
    assert left.observation is not None and left.wait is not None
    records = left.batch.runs, left.status, left.observation, left.wait
    classifier.rules.update(end_round, context.after(left.batch.age, length), *records)
    groups = left.by_stage()
    if Stage.FOLLOWED in groups:
        groups[Stage.FOLLOWED].wait = None
    return [*groups.values()]


def _run(
    classifier: Classifier, context: Context, points: PointGroup, length: int, with_tangent: bool
) -> list[PointGroup]:
    """One stretch. Gives the group of the points that are left, if there are any."""
    rules, batch = classifier.rules, points.batch
    assert points.observation is not None and points.wait is not None
    own, search = (batch.runs, points.status), min(_SEARCH, length // 2)
    context = context.after(batch.age + length, length, search)
    rules.update(screening.weigh, context, *own)
    until = _LATEST_END * context.schedule.max_time
    window, measured = float32_wait.run_stretch(classifier, context, points, until, with_tangent)
    if measured is not None:
        screened = rules.compute(screening.screen_measured_wait, context, *own, points.wait, window, measured)
    else:
        screened = rules.compute(screening.screen_wait, context, *own, points.wait, window)
    classifier.results.record_failures(context, points, screened.inner("failure", Failure))
    if newton.is_usable(context.program):
        newton.confirm_orbits(classifier, context, points, screened.inner("trial", newton.NewtonCandidates))
    if measured is not None:
        provisional = rules.compute(
            judge_chaos, context, *own, points.observation, points.wait, window, measured
        )
        record_provisional(classifier, context, points, provisional)
    return [*points.by_stage().values()]
