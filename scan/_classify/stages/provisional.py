"""Tests a verdict by observation for stiffness and for regrowth from an underflow, and then records it."""

from dataclasses import dataclass

import numpy as np

from gpu_kernels.arrays import Booleans
from gpu_kernels.layout import rows
from gpu_kernels.records import Measurement, Run
from scan._classify.evidence.context import Context
from scan._classify.evidence.scales import left_out, peak_scales
from scan._classify.evidence.summary import (
    tapered_growth,
)
from scan._classify.outcomes import Reason
from scan._classify.rules import artefacts, extinction
from scan._classify.rules.verdict import Verdict
from scan._classify.stages.classifier import Classifier
from scan._classify.stages.points import PointGroup, Status
from scan._codegen.rules.vocabulary import ZERO, any_of
from scan._integrate.device import RecordArray

_HARDLY_BEGUN = 1 / 16  # of `max_time`, when the steps allowed for it are used up


@dataclass
class ProvisionalVerdict:
    """A verdict by observation, and the short further runs that must support it."""

    decided: Booleans
    verdict: Verdict
    rests_on_underflow: Booleans  # so it stands only if what has underflowed would not grow when rare
    all_fade: Booleans
    out_of_time: Booleans = rows(when="is_variable_step_flow")  # without a label, which stiffness may explain
    hardly_moved: Booleans = rows(when="is_variable_step_flow")


def check_stiffness(
    context: Context, run: Run, provisional: ProvisionalVerdict, usual: Run, loose: Run
) -> None:
    """Blames stiffness if it kept the steps too short to see much, or to cover the time allowed."""
    schedule = context.schedule
    hardly_begun = (context.age >= schedule.longest) & (
        context.elapsed(run) < _HARDLY_BEGUN * schedule.max_time
    )
    stiff = (provisional.hardly_moved & artefacts.is_stiff(usual, loose)) | hardly_begun
    provisional.verdict.reason = np.where(stiff, Reason.TOO_STIFF, provisional.verdict.reason)


def begin_regrowth(context: Context, run: Run, status: Status) -> None:
    """Zero stays zero, so a tangent in just the states that have underflowed shows how they would grow."""
    trends = status.trends
    run.tangent = ZERO
    status.weight = left_out(context, trends.underflowed, trends, run) / peak_scales(context, trends)


def check_regrowth(
    context: Context, run: Run, status: Status, measured: Measurement, provisional: ProvisionalVerdict
) -> None:
    """Withdraws a verdict that rests on the underflow of something that grows when rare."""
    growth = np.where(any_of(status.weight > 0), tapered_growth(context, run, measured), -np.inf)
    verdict = provisional.verdict
    last_decline = provisional.all_fade & (verdict.exponent == -np.inf)
    verdict.exponent = np.where(last_decline, growth / context.span(run), verdict.exponent)
    provisional.verdict = verdict.withdrawn(growth > extinction.REGROWTH, Reason.UNDERFLOW)


def record_provisional(
    classifier: Classifier,
    context: Context,
    everyone: PointGroup,
    provisional: RecordArray[ProvisionalVerdict],
) -> None:
    """Records the points that are decided, after any further runs that their verdicts need."""
    decided = classifier.device.where(provisional["decided"])
    if not len(decided):
        return
    points, provisional = everyone.take_runs(decided), provisional.take(decided)
    if context.program.is_variable_step_flow and context.program.controlled:
        _probe_stiffness(classifier, context, points, provisional)
    _probe_regrowth(classifier, context, points, provisional)
    classifier.results.record(context, points, provisional.inner("verdict", Verdict))


def _probe_stiffness(
    classifier: Classifier, context: Context, points: PointGroup, provisional: RecordArray[ProvisionalVerdict]
) -> None:
    late = classifier.device.where(provisional["out_of_time"])
    if not len(late):
        return
    batch, some, kernels = points.batch.take(late), provisional.take(late), classifier.kernels
    unlimited, usual = kernels.but(step=kernels.step * artefacts.LOOSER), batch.copy()
    unlimited.advance(usual, None, artefacts.STIFFNESS_TICKS)
    loose, tolerance = usual.copy(), min(kernels.tolerance * artefacts.LOOSER, 0.1)
    unlimited.but(tolerance=tolerance).advance(loose, None, artefacts.STIFFNESS_TICKS)
    classifier.rules.update(check_stiffness, context, batch.runs, some, usual.runs, loose.runs)
    provisional.put(late, some, "verdict.reason")


def _probe_regrowth(
    classifier: Classifier, context: Context, points: PointGroup, provisional: RecordArray[ProvisionalVerdict]
) -> None:
    doubtful = classifier.device.where(provisional["rests_on_underflow"])
    if not len(doubtful):
        return
    batch, status = points.batch.take(doubtful).copy(), points.status.take(doubtful).copy()
    classifier.rules.update(begin_regrowth, context, batch.runs, status)
    _, measured = classifier.kernels.measure(batch, status["weight"], context.length)
    some = provisional.take(doubtful)
    classifier.rules.update(check_regrowth, context, batch.runs, status, measured, some)
    provisional.put(doubtful, some, "verdict")
