"""Checks each verdict a last time, and collects the results on the device until they are fetched."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_kernels.arrays import Booleans, Floats, Values
from gpu_kernels.layout import rows
from gpu_kernels.records import Run
from scan._classify.evidence.context import Context
from scan._classify.evidence.scales import left_out, scales, weights
from scan._classify.outcomes import Reason, Regime
from scan._classify.rules import artefacts, repelling_orbits
from scan._classify.rules.verdict import Verdict
from scan._classify.stages.points import PointGroup, Status
from scan._codegen.rules.vocabulary import NAN, NEVER, ZERO, any_of, constant, joined
from scan._integrate.device import RecordArray, Selection
from scan._integrate.kernels import ModelKernels
from scan._integrate.rule_kernels import RuleKernels

# A result for the second attempts, which is not stored: whether each state is plain and visits zero.
SUNK = "sunken states"


@dataclass
class Failure:
    """Whether a run has ended without an attractor, and its label if so."""

    failed: Booleans
    regime: Floats
    reason: Floats


@dataclass
class Result:
    """The result variables of one point."""

    regime: Floats
    reason: Floats
    period: Floats
    cycle_time: Floats
    lyapunov: Floats
    lyapunov_error: Floats
    elapsed: Floats  # in spans
    peaks: Floats = rows(when="continuous")
    extinct: Booleans = rows("populations")
    sunk: Booleans = rows("active")
    mean: Floats = rows("reported")
    low: Floats = rows("reported")
    high: Floats = rows("reported")


@dataclass
class EndState:
    """Where a run was when it got its label. All is zero for a run that failed."""

    motion: Floats  # the regime of the survivors
    confirmed: Booleans  # by Newton's method
    state: Floats = rows("states")  # as stored
    # One over each state's scale: zero for what is dying, and negative where the state keeps one sign.
    weight: Floats = rows("active")

    def take(self, points: Any) -> "EndState":
        """Some of the points, of a record on the host."""
        return EndState(*(values[..., points] for values in vars(self).values()))


def with_dips(context: Context, dipped: Booleans, low: Floats) -> Booleans:
    """Also marks the populations that have fallen below the threshold, and that the kernels cannot remove."""
    program = context.program
    kept = [not (population.removable and program.kind.can_remove) for population in program.populations]
    if not any(kept):
        return dipped
    least = low[context.roles.population_observables]
    return dipped | (constant(kept, np.bool_) & (least >= 0) & (least < context.threshold))


def report(context: Context, run: Run, status: Status, verdict: Verdict) -> Result:
    """The result of a point that has a verdict."""
    verdict = repelling_orbits.unless_repelling(context, verdict, run, status.trends)
    program, active, tiny = context.program, context.active, context.tolerances.tiny
    sunk = ~context.roles.logged & (abs(verdict.low[:active]) < tiny) & (verdict.high[:active] >= tiny)
    extinct = with_dips(context, status.dipped, verdict.low) | verdict.extinct
    # What is bound to die is reported as zero, however much of it is left.
    reported = [*program.reported.values()]
    zeroed: Booleans = NEVER
    for k, population in enumerate(program.populations):
        states = [row for row in population.gradient if population.removable and not program.log[row]]
        own = constant([row in (population.observable, *states) for row in reported], np.bool_)
        zeroed = zeroed | (verdict.extinct[k] & own)
    mean, low, high = (
        np.where(zeroed, 0, values[reported]) for values in (verdict.mean, verdict.low, verdict.high)
    )
    return Result(
        regime=np.where(any_of(extinct), Regime.EXTINCTION, verdict.regime),
        reason=verdict.reason,
        period=verdict.period,
        cycle_time=verdict.cycle_time * context.span_time,
        lyapunov=verdict.exponent / context.span_time,
        lyapunov_error=verdict.error / context.span_time,
        elapsed=ZERO + context.elapsed(run),
        peaks=np.where(verdict.period > 0, verdict.peaks, 0),
        extinct=extinct,
        sunk=sunk,
        mean=mean,
        low=low,
        high=high,
    )


def report_failure(context: Context, run: Run, status: Status, failure: Failure) -> Result:
    """The result of a point that has no attractor."""
    extinct = status.dipped & (failure.regime != Regime.DIVERGENT)
    regime = np.where(any_of(extinct), Regime.EXTINCTION, failure.regime)
    numbers = dict.fromkeys(("cycle_time", "lyapunov", "lyapunov_error", "mean", "low", "high"), NAN)
    elapsed = ZERO + context.elapsed(run)
    return Result(
        regime, failure.reason, ZERO, **numbers, elapsed=elapsed, peaks=ZERO, extinct=extinct, sunk=NEVER
    )


def report_end(context: Context, run: Run, status: Status, verdict: Verdict) -> EndState:
    """Where further measurements can take up a point that has a verdict."""
    verdict = repelling_orbits.unless_repelling(context, verdict, run, status.trends)
    active, roles, trends = context.active, context.roles, status.trends
    end = replace(run, state=np.where(verdict.confirmed, verdict.state, run.state))
    going = np.where(verdict.confirmed, trends.dead, trends.fading)
    dying = left_out(context, joined(going[:active], going[active:] | verdict.extinct), trends, end)
    sign = np.where(trends.one_signed & ~roles.logged & ~roles.angles, -1, 1)
    return EndState(verdict.regime, verdict.confirmed, end.state, sign * ~dying / scales(context, trends))


def check_rates(context: Context, run: Run, status: Status, verdict: Verdict) -> Verdict:
    weight = weights(context, status.trends, run)
    return artefacts.without_artefacts(context, verdict, run, weight, status.loop_rate)


def check_year(
    context: Context, run: Run, status: Status, verdict: Verdict, whole: Run, halved: Run
) -> Verdict:
    weight = weights(context, status.trends, run)
    false = artefacts.year_depends_on_step(context, status.trends, weight, whole, halved)
    return verdict.withdrawn(false, Reason.STEP_TOO_LONG)


class ResultBuffer:
    """The results of `count` points. With `ends`, also the states in which their runs ended."""

    def __init__(self, kernels: ModelKernels, rules: RuleKernels, count: int, ends: bool) -> None:
        self._kernels, self._rules, self._device = kernels, rules, kernels.device
        self._results = self._device.records(Result, count)
        self._ends = self._device.records(EndState, count) if ends else None
        if self._ends is not None:
            self._device.fill(self._ends.array, 0)

    def record(self, context: Context, points: PointGroup, verdicts: RecordArray[Verdict]) -> None:
        """Takes a verdict for each of the points, after the window that the `context` describes."""
        kernels, rules, program = self._kernels, self._rules, self._kernels.program
        own = points.batch.runs, points.status
        if not program.kind.yearly:
            verdicts = rules.compute(check_rates, context, *own, verdicts)
        elif program.kind.has_seasons and not program.controlled:
            whole, halved = points.batch.copy(), points.batch.copy()
            kernels.advance(whole, None, 1)
            kernels.but(step=kernels.step / 2).advance(halved, None, 1)
            verdicts = rules.compute(check_year, context, *own, verdicts, whole.runs, halved.runs)
        self._results.put(_places(points), rules.compute(report, context, *own, verdicts))
        if self._ends is not None:
            self._ends.put(_places(points), rules.compute(report_end, context, *own, verdicts))

    def record_failures(self, context: Context, points: PointGroup, failures: RecordArray[Failure]) -> None:
        """Takes those of the points that have failed."""
        failed = self._device.where(failures["failed"])
        if len(failed):
            ended = points.take_runs(failed)
            results = self._rules.compute(
                report_failure, context, ended.batch.runs, ended.status, failures.take(failed)
            )
            self._results.put(_places(ended), results)

    def fetch(self) -> Values:
        """The variables of `result_variables`, and `SUNK`. All the points must have been recorded."""
        found, program = self._results.download(), self._kernels.program
        names = ("regime", "reason", "period", "cycle_time", "lyapunov", "lyapunov_error")
        values: Values = {name: getattr(found, name) for name in names}
        if not program.kind.yearly:
            values["peaks"] = found.peaks
        values["elapsed"] = found.elapsed.astype(float) * self._kernels.span_time
        values["extinct"] = np.zeros(len(self._results), np.uint32)
        for bit, extinct in enumerate(found.extinct):
            values["extinct"] |= extinct.astype(np.uint32) << bit
        values[SUNK] = np.zeros((len(self._results), len(program.origin)), bool)
        values[SUNK][:, program.origin[: program.active]] = found.sunk.T
        for row, name in enumerate(program.reported):
            values |= {
                f"mean_{name}": found.mean[row],
                f"min_{name}": found.low[row],
                f"max_{name}": found.high[row],
            }
        return values

    def fetch_ends(self) -> EndState | None:
        """The end states on the host, if they were asked for."""
        if self._ends is None:
            return None
        found = self._ends.download()
        return EndState(
            found.motion, found.confirmed > 0, found.state.astype(float), found.weight.astype(float)
        )


def _places(points: PointGroup) -> Selection:
    return Selection(len(points), points.status["place"])
