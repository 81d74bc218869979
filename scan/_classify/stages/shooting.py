"""Confirms the cycles of flows by single shooting: Newton's method on the state and the period together."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.layout import rows
from gpu_kernels.records import Eigenvalue, Measurement, Run, Window
from scan._classify.evidence.context import Context
from scan._classify.evidence.loops import latest_return
from scan._classify.evidence.scales import newton_scales, relative_ranges, weights
from scan._classify.evidence.summary import Observation, is_bounded, tapered_means, within
from scan._classify.outcomes import Regime
from scan._classify.rules import orbit
from scan._classify.rules.verdict import Verdict
from scan._classify.schedule import CLOSER_TOLERANCE
from scan._classify.stages.classifier import Classifier
from scan._classify.stages.loop_search import LoopSearch, request_search, run_searches
from scan._classify.stages.points import PointGroup, Status
from scan._classify.stages.screening import weigh
from scan._codegen.rules.vocabulary import ALWAYS, ZERO, any_of, constant, evaluated, joined, max_of, total
from scan._integrate.batch import Batch
from scan._integrate.device import MOST_KEYS, RecordArray
from scan._model.graph import ONE

_ITERATIONS = 5
_LOOSEST = {64: 1e-7, 32: 1e-6}  # tolerance, by precision
# A last move is this share of the one before, but within these bounds.
_QUADRATIC, _FOUND = 0.03, {64: (1e-7, 1e-4), 32: (5e-5, 1e-3)}
_LEAST_MARGIN = {64: 1e-4, 32: 1e-2}  # of the multiplier: the steps' error makes a centre look that stable
_FURTHEST = 0.1  # a move, after which the run cannot be near
_RIDGE = 1e-12  # keeps a neutral direction from making the equations singular
_STRIDES = 8  # in a period under error control, so that a launch can end soon
_SURVEYED = 8.5  # periods, over which a tapered mean is good to 1e-4 of the range
_SAME_SIZE, _SAME_TIME = 0.25, 0.01
_CLASSES_AN_OCTAVE = 4  # of periods, which are sorted so that lanes finish together


class Convergence(IntEnum):
    GIVEN_UP = 0
    GOING = 1
    CONVERGED = 2


@dataclass
class Candidate:
    """A loop that a run has nearly closed."""

    period_class: Floats  # rises with the period; 0 for none
    time: Floats  # of one period
    ticks_a_span: Floats  # in the run's last window
    size: Floats  # of the motion in that window


@dataclass
class Shot:
    """The iterate of Newton's method."""

    convergence: Floats
    iterations: Floats
    start: Run
    time: Floats  # of one period
    strides: (
        Floats  # in which it is covered; under fixed steps their number stays, or the return map would jump
    )
    offset: Floats  # how far the state has been moved
    last_move: Floats
    survey_class: Floats  # once the cycle is accepted: the survey has 2^((class - 1)/2) ticks; otherwise 0
    scale: Floats = rows("active")  # zero for a state that is absent
    first_jacobian: Floats = rows("active", "active")  # of the scaled return map, across the flow
    jacobian: Floats = rows("active", "active")


@dataclass
class JacobianColumns:
    """One run for each column of the Jacobian. The last index is the column, which reshapes to more runs."""

    tangent: Floats = rows("active", "active")
    weight: Floats = rows("active", "active")
    plan: Floats = rows(2, "active")
    rates: Floats = rows("active", "active")  # at the end


@dataclass
class ColumnEnds:
    """Where those runs have ended."""

    state: Floats = rows("states", "active")


@dataclass
class NewtonEquations:
    """For the scaled moves of the state and the period. The last column is the right-hand side."""

    matrix: Floats = rows(lambda sizes: sizes.active + 1, lambda sizes: sizes.active + 2)


@dataclass
class SurveyedCycle:
    """The verdict on a cycle, which stands if it is the one that the run was on."""

    accepted: Booleans
    verdict: Verdict


def find_candidate(
    context: Context, status: Status, observation: Observation, measured: Measurement
) -> Candidate:
    trends, now = status.trends, observation.latest
    # What is dying out is left to observation.
    steady = ~any_of(trends.fading & ~trends.absent) & (now.size > context.tolerances.moving)
    near, span = latest_return(context, measured.crossings, now.size)
    wanted = status.undecided & steady & is_bounded(context, now.growth, now.loops.count) & near
    ticks_a_span = now.length / now.span
    period_class = np.fmax(np.ceil(_CLASSES_AN_OCTAVE * np.log2(span * ticks_a_span)), 1)
    return Candidate(np.where(wanted, period_class, 0), span * context.span_time, ticks_a_span, now.size)


def begin_shot(context: Context, run: Run, status: Status, candidate: Candidate) -> Shot:
    scale = newton_scales(context, status.trends, run) * (weights(context, status.trends, run) > 0)
    strides = (
        ZERO + _STRIDES if context.program.is_variable_step_flow else np.ceil(candidate.time / context.step)
    )
    zeros = dict.fromkeys(
        ("iterations", "offset", "last_move", "survey_class", "first_jacobian", "jacobian"), ZERO
    )
    return Shot(
        ZERO + Convergence.GOING, start=run, time=candidate.time, strides=strides, scale=scale, **zeros
    )


def begin_columns(context: Context, shot: Shot) -> JacobianColumns:
    tangent = constant(np.eye(context.active), np.float32) * shot.scale[:, None]
    plan = joined(shot.strides[None], (shot.time / shot.strides)[None])
    return JacobianColumns(tangent, _weight(shot)[:, None], plan[:, None], ZERO)


def _weight(shot: Shot) -> Floats:
    return np.where(shot.scale > 0, 1 / shot.scale, 0)


def linearise(context: Context, shot: Shot, columns: JacobianColumns, ends: ColumnEnds) -> NewtonEquations:
    """The equations for a move at right angles to the flow. This also notes the Jacobian across the flow."""
    program, active, weight = context.program, context.active, _weight(shot)
    miss = ends.state[:active, 0] - shot.start.state[:active]
    if program.angle_periods:
        turn = evaluated(
            [program.angle_periods.get(row, ONE) for row in range(active)], shot.start.parameters
        )
        miss = np.where(context.roles.angles, miss - turn * np.rint(miss / turn), miss)
    jacobian, flow = columns.tangent * weight[:, None], columns.rates[:, 0] * weight * shot.time
    along = total(flow[:, None] * jacobian) / total(flow * flow)
    shot.jacobian = jacobian - flow[:, None] * along
    shot.first_jacobian = np.where(shot.iterations > 0, shot.first_jacobian, shot.jacobian)

    by_state = (jacobian - constant(np.eye(active), np.float32)).swapaxes(0, 1)
    closing = joined(by_state, flow[None], -(miss * weight)[None]).swapaxes(0, 1)
    phase_condition = joined(flow, np.zeros((2, 1)))
    ridge = constant(_RIDGE * np.eye(active + 1, active + 2), np.float64)
    return NewtonEquations(joined(closing, phase_condition[None]) - ridge)


def take_step(context: Context, shot: Shot, solved: NewtonEquations) -> None:
    active, state = context.active, shot.start.state
    move = solved.matrix[:, active + 1]
    size = max_of(abs(move))
    shot.start.state = joined(state[:active] + move[:active] * shot.scale, state[active:])
    shot.time = shot.time * (1 + move[active])
    shot.offset = shot.offset + max_of(abs(move[:active]))
    # Never after one step: a long cycle's Jacobian can change within the smallest move.
    converged = (size <= np.clip(_QUADRATIC * shot.last_move, *_FOUND[context.precision])) & (
        shot.iterations > 0
    )
    near = (size < _FURTHEST) & (shot.offset < _FURTHEST)
    shot.convergence = np.where(
        converged, Convergence.CONVERGED, np.where(near, Convergence.GOING, Convergence.GIVEN_UP)
    )
    shot.iterations, shot.last_move = shot.iterations + 1, size


def judge_cycle(context: Context, shot: Shot, candidate: Candidate, dominant: Eigenvalue) -> None:
    """Accepts a cycle that attracts the run, and chooses the length of its survey."""
    log_multiplier = dominant.log_radius
    attracts = (log_multiplier < -_LEAST_MARGIN[context.precision]) & orbit.is_near(context, shot.offset)
    attracts = attracts & orbit.changes_little(abs(shot.jacobian - shot.first_jacobian), log_multiplier)
    ticks = shot.time / context.span_time * candidate.ticks_a_span
    if context.program.controlled:
        ticks = ticks * (context.tolerance / np.minimum(context.tolerance, CLOSER_TOLERANCE)) ** 0.2
    survey_class = 1 + np.fmax(np.ceil(2 * np.log2(_SURVEYED * ticks)), 0)
    shot.survey_class = np.where((shot.convergence == Convergence.CONVERGED) & attracts, survey_class, 0)


def request_survey_loops(
    context: Context, run: Run, status: Status, window: Window, measured: Measurement
) -> LoopSearch:
    size = max_of(relative_ranges(context, window.extremes, status.weight))
    return request_search(context, run, measured, size, ALWAYS)


def describe_cycle(
    context: Context,
    status: Status,
    candidate: Candidate,
    shot: Shot,
    window: Window,
    measured: Measurement,
    search: LoopSearch,
) -> SurveyedCycle:
    """A window on the cycle gives its numbers, and shows whether it is the one that the run was on."""
    loops = search.loops
    laps = shot.time / (loops.duration * context.span_time)
    same = (
        loops.closed
        & ((status.grazings > 0) | ~loops.grazing)
        & within(search.size, candidate.size, _SAME_SIZE)
        & within(laps, np.rint(laps), _SAME_TIME)
    )
    status.finish(same)
    verdict = Verdict(
        regime=ZERO + Regime.CYCLE,
        reason=ZERO,
        period=loops.period,
        peaks=loops.peaks,
        cycle_time=shot.time / (np.rint(laps) * context.span_time),
        exponent=ZERO,
        error=ZERO,
        confirmed=ALWAYS,
        state=shot.start.state,
        extinct=status.trends.dead[context.active :],
        mean=tapered_means(context, measured),
        low=window.extremes.low,
        high=window.extremes.high,
    )
    return SurveyedCycle(same, verdict)


def confirm_cycles(
    classifier: Classifier, context: Context, everyone: PointGroup, measured: RecordArray[Measurement]
) -> None:
    """After a window with crossings: records the points whose cycles are confirmed."""
    rules, device = classifier.rules, classifier.device
    assert everyone.observation is not None
    candidates = rules.compute(find_candidate, context, everyone.status, everyone.observation, measured)
    chosen = device.sort(candidates["period_class"], MOST_KEYS).from_key(1)
    if not len(chosen):
        return
    points, candidates = everyone.take_runs(chosen), candidates.take(chosen)
    shots = rules.compute(begin_shot, context, points.batch.runs, points.status, candidates)
    for _ in range(_ITERATIONS):
        going = device.sort(shots["convergence"], len(Convergence))[Convergence.GOING]
        if not len(going):
            break
        some = shots.take(going)
        _iterate(classifier, context, replace(points.batch.take(going), runs=some.inner("start", Run)), some)
        shots.put(going, some)
    dominant = classifier.kernels.dominant_eigenvalue(
        shots["jacobian"], device.zeros(context.active, len(shots))
    )
    rules.update(judge_cycle, context, shots, candidates, dominant)
    surveys = device.sort(shots["survey_class"], MOST_KEYS)
    for key in range(1, MOST_KEYS):
        if surveys.counts[key]:
            selection, length = surveys[key], round(2 ** ((key - 1) / 2))
            surveyed = points.take_runs(selection)
            _survey(classifier, context, surveyed, candidates.take(selection), shots.take(selection), length)
            points.status.put(selection, surveyed.status, "stage")
    everyone.status.put(chosen, points.status, "stage")


def _iterate(classifier: Classifier, context: Context, batch: Batch, shots: RecordArray[Shot]) -> None:
    """One step of Newton's method. All the columns of the Jacobian are integrated side by side."""
    rules, kernels, active, count = classifier.rules, classifier.kernels, context.active, len(shots)
    kernels = kernels.but(tolerance=min(kernels.tolerance, _LOOSEST[context.precision]))
    copies, columns = batch.followed_by(*[batch] * (active - 1)), rules.compute(begin_columns, context, shots)
    fields = (columns[name] for name in ("tangent", "weight", "plan", "rates"))
    tangent, weight, plan, rates = (field.reshape(-1, active * count) for field in fields)
    kernels.propagate(copies, tangent, weight, plan, rates)
    ends = classifier.device.as_records(ColumnEnds, copies.runs["state"].reshape(-1, count))
    system = rules.compute(linearise, context, shots, columns, ends)
    kernels.solve_for_cycle(system.array)
    rules.update(take_step, context, shots, system)


def _survey(
    classifier: Classifier,
    context: Context,
    points: PointGroup,
    candidates: RecordArray[Candidate],
    shots: RecordArray[Shot],
    length: int,
) -> None:
    rules, kernels, status = classifier.rules, classifier.kernels, points.status
    kernels = kernels.but(tolerance=min(kernels.tolerance, CLOSER_TOLERANCE))
    on_cycle = replace(points.batch, runs=shots.inner("start", Run).copy())
    of_survey = context.after(context.age, length)
    rules.update(weigh, of_survey, on_cycle.runs, status)
    window, measured = kernels.measure(on_cycle, status["weight"], length, section=status["section"])
    searches = rules.compute(request_survey_loops, of_survey, on_cycle.runs, status, window, measured)
    run_searches(classifier, of_survey, searches, measured)
    cycles = rules.compute(describe_cycle, of_survey, status, candidates, shots, window, measured, searches)
    accepted = classifier.device.where(cycles["accepted"])
    if len(accepted):
        verdicts = cycles.inner("verdict", Verdict).take(accepted)
        classifier.results.record(context, points.take_runs(accepted), verdicts)
