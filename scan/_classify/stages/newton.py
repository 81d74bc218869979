"""Confirms equilibria, and the cycles of yearly models, by Newton's method on the return map."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.layout import rows
from gpu_kernels.records import VANISHED, Eigenvalue, Extremes, Jacobians, Run, Survey, Window
from scan._classify.evidence.context import Context
from scan._classify.evidence.scales import left_out, moving_signals, newton_scales, peak_scales, weights
from scan._classify.evidence.trends import Trends
from scan._classify.outcomes import Reason, Regime
from scan._classify.rules import artefacts, equilibrium, orbit
from scan._classify.rules.verdict import Verdict
from scan._classify.stages.classifier import Classifier
from scan._classify.stages.points import PointGroup, Status
from scan._codegen.program import Program
from scan._codegen.rules.vocabulary import (
    ALWAYS,
    NAN,
    NEVER,
    ZERO,
    all_of,
    any_of,
    evaluated,
    joined,
    max_of,
    min_of,
)
from scan._integrate.batch import Batch
from scan._integrate.device import MOST_KEYS, Partition, RecordArray, Selection
from scan._integrate.kernels import NEWTON_PASSES
from scan._integrate.sizes import MOST_NEWTON_STATES

_DEAREST = 2e9  # instructions for one point, on every backend; a dearer orbit is left to observation
_FEWEST_IN_A_LAUNCH = 32
_CLASSES_AN_OCTAVE = 8  # of periods, which are sorted so that lanes finish together
_CLEARLY_GROWING = 1e3  # times a neutral log multiplier
_LOOSEST = {64: 1e-6, 32: 1e-5}  # tolerance, by precision: a confirmed orbit is exact at any effort
_JUMPS = 3  # in tolerances: how far the yearly map may jump where a step is refused or not
_SHORTER, _PROBING = 16, 32  # a flow's step, to be exact in every direction; and the ticks that find it


def is_usable(program: Program) -> bool:
    """Whether Newton's method can confirm this model's orbits."""
    return not program.kind.has_delays and not program.has_clock and program.active <= MOST_NEWTON_STATES


@dataclass
class NewtonCandidates:
    """The orbits that are worth trying after a window: first a fixed point, and then a cycle."""

    fixed_point: Booleans
    cycle_class: Floats  # rises with the period; 0 for none
    period: Floats


@dataclass
class NewtonAttempt:
    """Newton's method from where a run is."""

    on_orbit: Run  # a copy of the run, which the method moves
    period: Floats
    scale: Floats = rows("active")
    dead: Booleans = rows("active")  # the states that have underflowed, or belong to a population that has


class AttemptOutcome(IntEnum):
    """What came of an attempt. An outcome needs its own further work, and that of all lower ones."""

    REJECTED = 0
    ACCEPTED = 1
    SOME_ARE_LOST = 2  # so the multiplier must be found again, for the survivors alone
    IS_FIXED_POINT = 3  # though found as a cycle, whose power of the Jacobian has the wrong frequency


@dataclass
class OrbitAcceptance:
    """What the orbit that an attempt has found means for the run."""

    outcome: Floats
    jacobian_period: Floats  # the ticks that the Jacobian spans
    whole: Eigenvalue  # with the states that have underflowed; unknown unless some are lost
    extinct: Booleans = rows("populations")
    lost: Booleans = rows("active")  # the states that are left out of the survivors' multiplier
    absent: Booleans = rows("active")  # and those that are left out of the whole one


@dataclass
class StepProbe:
    """A short run that finds a step for states that error control no longer feels."""

    needed: Booleans
    run: Run
    weight: Floats = rows("active")


def choose_trial(
    context: Context,
    run: Run,
    status: Status,
    window: Window,
    fixed: Booleans,
    periodic: Booleans | None = None,
) -> NewtonCandidates:
    """Of the orbits that the run seems near, those that cost no more to try than the window did."""
    program = context.program
    steps: Floats | float = 1
    if program.kind.has_seasons:
        steps = evaluated([program.year], run.parameters)[0] * (1 / context.step) + len(program.breaks) + 1
        if program.has_variable_steps:
            steps = np.where(run.control.tried < np.inf, np.maximum(steps, run.control.tried), steps)
    cost = steps * context.step_cost * (NEWTON_PASSES * program.active)

    def is_wanted(period: Floats | int) -> Booleans:
        return status.undecided & (period * program.active <= context.length) & (period * cost <= _DEAREST)

    if periodic is None:
        return NewtonCandidates(fixed & is_wanted(1), ZERO, np.ones(1))
    period = window.returns.period
    cycle_class = np.where(periodic & is_wanted(period), np.ceil(_CLASSES_AN_OCTAVE * np.log2(period)), 0)
    return NewtonCandidates(fixed & is_wanted(1), cycle_class, period)


def begin_attempt(context: Context, run: Run, status: Status, trial: NewtonCandidates) -> NewtonAttempt:
    trends = status.trends
    period = np.where(trial.fixed_point, 1, trial.period)
    return NewtonAttempt(
        run, period, newton_scales(context, trends, run), left_out(context, trends.dead, trends, run)
    )


def begin_step_probe(context: Context, run: Run, status: Status) -> StepProbe:
    """Error control does not feel what has underflowed, however fast it would move, but a tangent does."""
    needed = any_of(status.trends.underflowed[: context.active])
    return StepProbe(needed, replace(run, tangent=ZERO), 1 / peak_scales(context, status.trends))


def shorten_step(context: Context, attempt: NewtonAttempt, probe: StepProbe) -> None:
    """A flow's equilibrium is sought as the fixed point of one short RK4 step."""
    control = attempt.on_orbit.control
    control.step = np.minimum(control.step, probe.run.control.step) / _SHORTER


def judge_orbit(
    context: Context,
    run: Run,
    status: Status,
    trial: NewtonCandidates,
    attempt: NewtonAttempt,
    survey: Survey,
    jacobians: Jacobians,
    dominant: Eigenvalue,
) -> OrbitAcceptance:
    """Accepts the orbit if it attracts the run. A run that sits on an unstable one is pushed off it."""
    active, trends, tolerances = context.active, status.trends, context.tolerances
    found = (survey.converged > 0) & (survey.least_period > 0)
    x = attempt.on_orbit.state[:active]
    vanishing = np.where(context.roles.logged, x <= VANISHED, x == 0)
    offset = max_of(np.where(vanishing, 0, abs(x - run.state[:active]) / attempt.scale))
    extinct, unclear = orbit.lost_populations(context, attempt.on_orbit, survey, trends)

    # What has underflowed cannot leave zero, so the run is drawn to the orbit whatever grows there.
    log_multiplier, neutral = dominant.log_radius, tolerances.neutral * attempt.period
    attracts = (log_multiplier < -neutral) & orbit.is_near(context, offset)
    attracts = attracts & orbit.contracts_all_the_way(jacobians, log_multiplier, vanishing, attempt.dead)
    attracts = attracts & orbit.has_dwindled(context, run, trends, vanishing)
    resting = (offset == 0) & ~any_of(vanishing & ~attempt.dead) & (log_multiplier <= neutral)
    if context.program.is_variable_step_flow:
        doubtful = log_multiplier * _SHORTER >= -artefacts.NEUTRAL
        frozen = doubtful & artefacts.is_frozen(context, run, weights(context, trends, run))
        attracts, resting = attracts & ~frozen, resting & ~frozen
    accepted = found & ~unclear & (attracts | resting)

    invaded = any_of(extinct & ~trends.dead[active:])
    stuck = found & (offset <= tolerances.still) & (log_multiplier > 0) & ~resting & ~invaded
    run.state = equilibrium.nudged(context, run, stuck & ~attempt.dead)
    status.finish(accepted)
    trial.fixed_point, trial.cycle_class = NEVER, np.where(accepted, 0, trial.cycle_class)
    return _judgement(context, trends, attempt, survey, accepted, extinct)


def _judgement(
    context: Context,
    trends: Trends,
    attempt: NewtonAttempt,
    survey: Survey,
    accepted: Booleans,
    extinct: Booleans,
) -> OrbitAcceptance:
    dead = trends.dead[: context.active]
    some_are_lost = any_of(trends.underflowed) | any_of(extinct) | all_of(dead)
    is_fixed_point = (survey.least_period == 1) & (attempt.period > 1)
    outcome = np.where(some_are_lost, AttemptOutcome.SOME_ARE_LOST, AttemptOutcome.ACCEPTED)
    outcome = np.where(is_fixed_point, AttemptOutcome.IS_FIXED_POINT, outcome)
    lost = left_out(context, joined(dead, extinct), trends, attempt.on_orbit)
    return OrbitAcceptance(
        outcome=np.where(accepted, outcome, AttemptOutcome.REJECTED),
        jacobian_period=np.where(is_fixed_point, 1, attempt.period),
        whole=Eigenvalue(NAN, NAN, NAN),
        extinct=extinct,
        # With nothing left, the exponent is the rate at which the last population dies.
        lost=lost & ~all_of(lost),
        absent=left_out(context, trends.absent, trends, attempt.on_orbit),
    )


def describe_orbit(
    context: Context,
    status: Status,
    attempt: NewtonAttempt,
    survey: Survey,
    judgement: OrbitAcceptance,
    dominant: Eigenvalue,
) -> Verdict:
    """The verdict on an orbit that has been accepted. `dominant` is the multiplier of the survivors."""
    fixed, mean = survey.least_period <= 1, survey.sum / attempt.period
    tick = attempt.on_orbit.control.step if context.program.is_variable_step_flow else 1
    angle = np.arctan2(dominant.imaginary, dominant.real)
    turns = (dominant.imaginary > 0) & equilibrium.is_focus(dominant.log_radius, angle)
    focus = np.where(turns, 2 * np.pi / angle, np.nan)
    # A wrinkle adds peaks to a signal, and nothing hides one, so the fewest are the revolutions.
    counted = moving_signals(context, Extremes(survey.low, survey.high)) & (survey.peaks > 0)
    revolutions = np.where(any_of(counted), min_of(np.where(counted, survey.peaks, np.inf)), np.nan)
    verdict = Verdict(
        regime=np.where(fixed, Regime.EQUILIBRIUM, Regime.CYCLE),
        reason=ZERO,
        period=survey.least_period,
        peaks=ZERO,
        cycle_time=np.where(fixed, focus * tick, attempt.period / revolutions),
        exponent=dominant.log_radius / (judgement.jacobian_period * tick),
        error=ZERO,
        confirmed=ALWAYS,
        state=attempt.on_orbit.state,
        extinct=judgement.extinct,
        mean=mean,
        low=np.where(fixed, mean, survey.low),
        high=np.where(fixed, mean, survey.high),
    )
    regrows = judgement.whole.log_radius > _CLEARLY_GROWING * context.tolerances.neutral
    # A last step from a cycle's deep trough can land on the fixed point that the rare population invades.
    some_are_lost = any_of(status.trends.dead) | any_of(judgement.extinct)
    return verdict.withdrawn(regrows & some_are_lost, Reason.UNDERFLOW)


def confirm_orbits(
    classifier: Classifier, context: Context, points: PointGroup, trials: RecordArray[NewtonCandidates]
) -> None:
    """Makes the `trials`, and records the points whose orbits are confirmed."""
    device, kernels = classifier.device, classifier.kernels
    cost = kernels.steps_in_a_tick(points.batch)[0] * context.step_cost * NEWTON_PASSES * context.active
    most_ticks = kernels.backend.limits.newton_together / cost
    for selection in _launches(device.sort(trials["fixed_point"], 2), [1, 1], most_ticks):
        _try(classifier, context, points, trials, selection)
    if context.program.kind.yearly:
        periods = [2 ** (key / _CLASSES_AN_OCTAVE) for key in range(MOST_KEYS)]
        for selection in _launches(device.sort(trials["cycle_class"], MOST_KEYS), periods, most_ticks):
            _try(classifier, context, points, trials, selection)


def _launches(sorted_points: Partition, periods: Sequence[float], most_ticks: float) -> Iterator[Selection]:
    """The points with a key above 0, cut into launches whose `periods` add up to about `most_ticks`."""
    counts = sorted_points.counts
    ends, ticks = np.cumsum(counts), np.cumsum(np.multiply(counts, periods))
    first = counts[0]
    while first < ends[-1]:
        reach = np.interp(np.interp(first, ends, ticks) + most_ticks, ticks, ends)
        last = min(int(ends[-1]), max(math.ceil(reach), first + _FEWEST_IN_A_LAUNCH))
        yield sorted_points.between(first, last)
        first = last


def _try(
    classifier: Classifier,
    context: Context,
    everyone: PointGroup,
    trials: RecordArray[NewtonCandidates],
    selection: Selection,
) -> None:
    rules, kernels = classifier.rules, classifier.kernels
    points, trial = everyone.take_runs(selection), trials.take(selection)
    own = points.batch.runs, points.status
    attempt = rules.compute(begin_attempt, context, *own, trial)
    if context.program.is_variable_step_flow:
        _shorten_steps(classifier, context, points, attempt)
    survey, jacobians = _refine(classifier, context, points.batch, attempt)
    dominant = kernels.dominant_eigenvalue(jacobians["last"], attempt["dead"])
    judgement = rules.compute(judge_orbit, context, *own, trial, attempt, survey, jacobians, dominant)
    everyone.batch.runs.put(selection, points.batch.runs, "state")
    everyone.status.put(selection, points.status, "stage")
    trials.put(selection, trial)

    outcomes = classifier.device.sort(judgement["outcome"], len(AttemptOutcome))
    shortened, reduced = (
        outcomes[AttemptOutcome.IS_FIXED_POINT],
        outcomes.from_key(AttemptOutcome.SOME_ARE_LOST),
    )
    if len(shortened):
        again = attempt.take(shortened).copy()
        classifier.device.fill(again["period"], 1)
        _, of_one_tick = _refine(classifier, context, points.batch.take(shortened), again)
        jacobians.put(shortened, of_one_tick, "last")
    if len(reduced):
        matrix, judged = classifier.device.take(jacobians["last"], reduced), judgement.take(reduced)
        judgement.inner("whole", Eigenvalue).put(
            reduced, kernels.dominant_eigenvalue(matrix, judged["absent"])
        )
        dominant.put(reduced, kernels.dominant_eigenvalue(matrix, judged["lost"]))
    accepted = outcomes.from_key(AttemptOutcome.ACCEPTED)
    if len(accepted):
        verdicts = rules.compute(describe_orbit, context, points.status, attempt, survey, judgement, dominant)
        classifier.results.record(context, points.take_runs(accepted), verdicts.take(accepted))


def _shorten_steps(
    classifier: Classifier, context: Context, points: PointGroup, attempt: RecordArray[NewtonAttempt]
) -> None:
    probes = classifier.rules.compute(begin_step_probe, context, points.batch.runs, points.status)
    needed = classifier.device.where(probes["needed"])
    if len(needed):
        some = probes.take(needed)
        batch = replace(points.batch.take(needed), runs=some.inner("run", Run))
        classifier.kernels.measure(batch, some["weight"], _PROBING)
        probes.put(needed, some, "run.control.step")
    classifier.rules.update(shorten_step, context, attempt, probes)


def _refine(
    classifier: Classifier, context: Context, batch: Batch, attempt: RecordArray[NewtonAttempt]
) -> tuple[RecordArray[Survey], RecordArray[Jacobians]]:
    kernels, closeness = classifier.kernels, context.tolerances.newton
    if context.program.controlled and context.program.kind.has_seasons:
        kernels = kernels.but(tolerance=min(kernels.tolerance, _LOOSEST[context.precision]))
        closeness = max(closeness, _JUMPS * kernels.tolerance)
    on_orbit = replace(batch, runs=attempt.inner("on_orbit", Run))
    return kernels.refine(
        on_orbit, attempt["period"], attempt["scale"], closeness, context.tolerances.rounding
    )
