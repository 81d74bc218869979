"""Catches what belongs to the steps, and not to the model.

These tests are gross, and cheap enough for every point. `audit` makes the fine one.
"""

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.methods import StepFailure
from gpu_kernels.records import Extremes, Run
from scan._classify.evidence.context import Context
from scan._classify.evidence.summary import WindowSummary
from scan._classify.evidence.trends import FALLING, Trends
from scan._classify.outcomes import Reason, Regime
from scan._classify.rules.verdict import Verdict
from scan._codegen.rules.vocabulary import NEVER, ZERO, any_of, constant, evaluated, joined, max_of
from scan._codegen.transforms.range_checks import RangeCheck
from scan._model.graph import leaf, substitute

_STEP_FAILURES = {
    StepFailure.NO_SLIDING: Reason.NO_SLIDING,
    StepFailure.PILE_UP: Reason.EVENTS_PILE_UP,
    StepFailure.CROWDED: Reason.STEP_TOO_LONG,
}
_FAILED_CHECKS = {RangeCheck.INDEX: Reason.INDEX_OUT_OF_RANGE, RangeCheck.DELAY: Reason.DELAY_OUT_OF_RANGE}
_FEWEST_STEPS_IN_A_LOOP = 5
_LARGEST_YEARLY_ERROR = 0.05
_LARGEST_PULL = 0.01  # on an equilibrium, in one step
_FIRST_JUDGED = 512  # a shorter window of a delay equation is mostly its rough start
_GROSS_DEFECT = 1e3  # in tolerances
_SHARE_FOR_YEARS = 1 / 32  # of the tolerance, where a delayed total adds up the errors of a thousand years
INSTABILITY_STEPS = 256  # within which an instability that is there from the start overflows
NEUTRAL = 1e-7  # a log growth in a tick that rounding can hide
_BALANCED = 1e-3  # a rate, over what it would be a whole scale away from the equilibrium
_FEW_LOOPS = 64
# To test for stiffness, so many steps are taken at a tolerance so much looser, which lengthens them fourfold.
STIFFNESS_TICKS, LOOSER, _NO_LONGER = 256, 1e3, 1.5
_SHRINKING, _POWER_LAW = 0.95, 1.5  # the range, and a fall, over those of the window before


def step_failure(context: Context, run: Run) -> Floats:
    """The reason why the run could not go on through the window, or `Reason.NONE`."""
    program, control = context.program, run.control
    reason: Floats = ZERO
    if program.has_variable_steps and program.kind.has_seasons and program.kind.is_ode:
        reason = np.where(control.tried == np.inf, Reason.TOO_STIFF, reason)
    for check, row in program.range_checks.items():
        reason = np.where(abs(run.state[row]) > 0, _FAILED_CHECKS[check], reason)
    if program.has_variable_steps and program.kind.has_delays:
        at_first = 1 if program.delayed_totals else _GROSS_DEFECT  # such a total never forgets a rough start
        is_judged = NEVER | (context.length >= _FIRST_JUDGED)
        if program.kind.yearly:  # the few steps of an instability are a small share of a year
            is_judged = np.isnan(run.state[0]) | (context.age > context.length)
        allowed = np.where(is_judged, 1, at_first) * context.length
        allowed = allowed * (_SHARE_FOR_YEARS if program.delayed_totals and program.kind.yearly else 1)
        reason = np.where(control.defect > allowed, Reason.STEP_TOO_LONG, reason)
    for failure, why in _STEP_FAILURES.items() if program.sizes.cuts_steps else ():
        reason = np.where(control.failure == failure, why, reason)
    return reason


def has_lost_survival(context: Context, seen: Extremes, trends: Trends) -> Booleans:
    """Whether a plain state that is a delayed total by itself has underflowed. It cannot be judged by its
    growth when rare, which is zero, though it would have come back."""
    program = context.program
    plain = [
        row for total in program.delayed_totals for row in total if len(total) == 1 and not program.log[row]
    ]
    if not plain:
        return NEVER
    return any_of(
        (seen.low[plain] >= 0) & (seen.low[plain] < context.tolerances.tiny) & trends.one_signed[plain]
    )


def year_depends_on_step(
    context: Context, trends: Trends, weight: Floats, whole: Run, halved: Run
) -> Booleans:
    """Whether one more year ends elsewhere when the step is `halved`."""
    active = context.active
    first, second = (
        np.where(context.roles.logged, np.exp(x - trends.level[:active]), x * weight)
        for x in (whole.state[:active], halved.state[:active])
    )
    error = abs(first - second) / np.maximum(1, abs(second))
    return np.greater(max_of(np.where(weight > 0, error, 0)), _LARGEST_YEARLY_ERROR)


def without_artefacts(
    context: Context, verdict: Verdict, run: Run, weight: Floats, loop_rate: Floats
) -> Verdict:
    """Withdraws a verdict that continuous time does not allow. `loop_rate` is the crossings in a step."""
    program, regime = context.program, verdict.regime
    at_rest = regime == Regime.EQUILIBRIUM
    false = (regime == Regime.CHAOS) & program.planar
    if program.planar and program.active == 1 and not program.angular[0]:  # on a line, nothing comes back
        false = false | (regime == Regime.CYCLE) | (regime == Regime.QUASIPERIODIC)
    if program.is_variable_step_flow:
        unmoved = at_rest & (abs(verdict.exponent) * run.control.step <= NEUTRAL)
        verdict = verdict.withdrawn(unmoved & is_frozen(context, run, weight), Reason.TOO_STIFF)
    else:
        false = false | (~at_rest & (loop_rate > 1 / _FEWEST_STEPS_IN_A_LOOP))
        false = false | (at_rest & (_pull(context, run, verdict, weight) > _LARGEST_PULL))
        if program.kind.is_flow:
            unmoved = at_rest & (abs(verdict.exponent) <= max(NEUTRAL, context.tolerances.neutral))
            verdict = verdict.withdrawn(unmoved & is_frozen(context, run, weight), Reason.ROUNDING)
    return verdict.withdrawn(false, Reason.STEP_TOO_LONG)


def has_hardly_moved(now: WindowSummary, before: WindowSummary, trends: Trends) -> Booleans:
    """Where a point on a boundary settles, its motion dies down. A stiff one's motion has only begun."""
    slowing = (trends.fall > FALLING) & (trends.fall < _POWER_LAW * trends.earlier_fall)
    settling: Booleans = (now.size < _SHRINKING * before.size) | any_of(slowing)
    return ~settling & (now.loops.count < _FEW_LOOPS)


def is_stiff(usual: Run, loose: Run) -> Booleans:
    """Stability, and not accuracy, limits the steps if a `loose` tolerance hardly lengthens them."""
    return loose.control.span < _NO_LONGER * usual.control.span


def is_frozen(context: Context, run: Run, weight: Floats) -> Booleans:
    """Whether a state stands still although its rate is not zero, as steps too short to move it make it."""
    field, states = context.program.field, range(context.active)
    if context.program.switching:  # a slide rests where neither side's rates are zero
        return NEVER
    rates = abs(evaluated([field.values[row] for row in states], run.parameters, run.state))
    changes, scale = [field.changes[row] for row in states], np.where(weight > 0, 1 / weight, 0)
    # Two directions, lest the terms of a slope cancel.
    first, second = (
        abs(evaluated(changes, run.parameters, run.state, scale * constant(direction, np.float64)))
        for direction in (np.linspace(1, 2, context.active), np.linspace(1, 2, context.active) ** 3)
    )
    pulled = (rates > _BALANCED * (first + second)) | (rates * weight * context.step > _LARGEST_PULL)
    return any_of((weight > 0) & pulled)


def _pull(context: Context, run: Run, verdict: Verdict, weight: Floats) -> Floats:
    """How far the rates at an equilibrium would move it in a step. A long step has false fixed points."""
    program, active, roles = context.program, context.active, context.roles
    present = {
        leaf("lagged", k): leaf("state", program.remembered[i]) for k, (i, _) in enumerate(program.lags)
    }
    graphs = substitute([program.field.values[row] for row in range(active)], present)
    mean = verdict.mean[:active]
    state = joined(np.where(roles.angles, run.state[:active], mean), run.state[active:])
    pull = abs(evaluated(graphs, run.parameters, state, step=context.step)) * weight * context.step
    vanished = roles.logged & (np.exp(mean) == 0)
    return max_of(np.where(vanished | np.isnan(pull), 0, pull))
