"""Starts a point, and takes a first look at each of its windows: has it failed, and is an orbit near?"""

from dataclasses import dataclass

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.records import Measurement, Run, Section, Window
from scan._classify.evidence.context import Context
from scan._classify.evidence.loops import choose_section, raised
from scan._classify.evidence.scales import weights
from scan._classify.evidence.summary import Observation, tapered_means
from scan._classify.evidence.trends import first_trends, next_trends
from scan._classify.outcomes import Reason, Regime
from scan._classify.rules import artefacts, divergence, heteroclinic, orbit
from scan._classify.stages.newton import NewtonCandidates, choose_trial
from scan._classify.stages.points import ChaosWait, Stage, Status
from scan._classify.stages.results import Failure, with_dips
from scan._codegen.rules.vocabulary import ALWAYS, NEVER, ZERO, any_of


@dataclass
class Place:
    """The position of a point among the results."""

    place: Floats


@dataclass
class Screening:
    """What is to be done about a point right after a window."""

    failure: Failure
    trial: NewtonCandidates


def start(context: Context, run: Run, given: Place) -> Status:
    """The status of a point before its first window."""
    trends = first_trends(context, run)
    return Status(
        stage=ZERO + Stage.FOLLOWED,
        place=given.place,
        trends=trends,
        weight=ZERO,
        dipped=NEVER,
        loop_rate=ZERO,
        section=Section(ZERO, ZERO, ZERO),
        grazings=ZERO,
        escape=divergence.StiffEscape.at_start(trends),
    )


def weigh(context: Context, run: Run, status: Status) -> None:
    """Sets the tangent weights for the next window."""
    status.weight = weights(context, status.trends, run)


def renew_tangent(context: Context, run: Run, status: Status, observation: Observation) -> None:
    """Restarts a tangent with a zero component, which an invariant subspace could keep at zero for ever."""
    lacking = any_of((run.tangent == 0) & (status.weight > 0))
    if context.program.kind.yearly:
        lacking = lacking | heteroclinic.hides_a_year_class(context, observation.troughs)
    run.tangent = run.tangent * ~lacking


def screen_transient(context: Context, run: Run, status: Status, window: Window) -> Screening:
    """Screens a point after an early window, which has no tangent."""
    return _screen_followed(context, run, status, window, None)


def screen_measured(
    context: Context, run: Run, status: Status, window: Window, measured: Measurement
) -> Screening:
    """Screens a point after a window with a tangent."""
    return _screen_followed(context, run, status, window, measured)


def screen_wait(context: Context, run: Run, status: Status, wait: ChaosWait, window: Window) -> Screening:
    """Screens a point after a stretch of the wait for chaos without a tangent."""
    return _screen_waiting(context, run, status, wait, window, None)


def screen_measured_wait(
    context: Context, run: Run, status: Status, wait: ChaosWait, window: Window, measured: Measurement
) -> Screening:
    """Screens a point after a stretch of the wait for chaos with a tangent."""
    return _screen_waiting(context, run, status, wait, window, measured)


def _screen_followed(
    context: Context, run: Run, status: Status, window: Window, measured: Measurement | None
) -> Screening:
    failure = _find_failure(context, run, status, window)
    status.trends = next_trends(context, status.trends, run, window.extremes)
    if context.program.is_variable_step_flow:
        status.escape = status.escape.after(run.control.span, status.trends)
        escapes = ~failure.failed & status.escape.is_certain(status.trends)
        failure = Failure(
            failure.failed | escapes, np.where(escapes, Regime.DIVERGENT, failure.regime), failure.reason
        )
    status.finish(failure.failed)
    if context.program.kind.yearly:
        fixed = orbit.nearly_fixed(window.returns)
        periodic = orbit.nearly_periodic(context, run, window.returns, measured)
        return Screening(failure, choose_trial(context, run, status, window, fixed, periodic))
    _note_loops(context, status, window, measured)
    return Screening(failure, choose_trial(context, run, status, window, ALWAYS))


def _screen_waiting(
    context: Context, run: Run, status: Status, wait: ChaosWait, window: Window, measured: Measurement | None
) -> Screening:
    """The trends stay those of the round before, and Newton's method waits for the chaos to end."""
    wait.extremes.low = np.fmin(wait.extremes.low, window.extremes.low)
    wait.extremes.high = np.fmax(wait.extremes.high, window.extremes.high)
    failure = _find_failure(context, run, status, window)
    status.finish(failure.failed)
    if context.program.kind.yearly:
        ended = orbit.has_left_chaos(context, window.returns, measured)
        fixed, periodic = ended & orbit.nearly_fixed(window.returns), ended & (window.returns.period > 1)
        return Screening(failure, choose_trial(context, run, status, window, fixed, periodic))
    ended = ALWAYS
    status.loop_rate = ZERO
    if measured is not None:
        ended = orbit.has_stopped_growing(measured)
        _note_loops(context, status, window, measured)
    return Screening(failure, choose_trial(context, run, status, window, ended))


def _find_failure(context: Context, run: Run, status: Status, window: Window) -> Failure:
    """Whether the point has blown up, or its steps cannot follow it. Also notes dips below the threshold."""
    seen = window.extremes
    status.dipped = with_dips(context, status.dipped, seen.low)
    escaped = divergence.has_escaped(context, seen)
    blown: Booleans = escaped | np.isnan(run.state[0])
    collapsed = blown & ~escaped & divergence.has_collapsed(context, seen, status.trends)
    of_steps = artefacts.step_failure(context, run)
    lost = collapsed | artefacts.has_lost_survival(context, seen, status.trends)
    reason = np.where(of_steps != Reason.NONE, of_steps, np.where(lost, Reason.UNDERFLOW, Reason.NONE))
    # A delay equation that was rough may have blown up all the same, which a shorter step will show.
    diverged = (reason == Reason.NONE) | (blown & ~collapsed & (reason == Reason.STEP_TOO_LONG))
    if context.program.kind.yearly and context.program.kind.has_delays and context.program.controlled:
        at_once = (context.age == context.length) & (run.control.tried <= artefacts.INSTABILITY_STEPS)
        diverged = diverged & ~(at_once & (reason == Reason.STEP_TOO_LONG))
    regime = np.where(diverged, Regime.DIVERGENT, Regime.UNRESOLVED)
    return Failure(blown | (reason != Reason.NONE), regime, reason)


def _note_loops(context: Context, status: Status, window: Window, measured: Measurement | None) -> None:
    """In continuous time: notes how often the section was crossed, and chooses the next one."""
    seen = window.extremes
    centre = (seen.low + seen.high) / 2 if measured is None else tapered_means(context, measured)
    section = choose_section(context, seen, centre, status.weight)
    status.section = raised(context, section, seen, status.grazings)
    status.loop_rate = ZERO if measured is None else measured.crossings.count / context.length
