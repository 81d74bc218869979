"""Measures chaotic exponents further, until their standard error is as small as the user asks."""

import numpy as np

from gpu_kernels.arrays import Floats, Integers
from gpu_kernels.records import PARTS
from scan._classify.engine.probes import FinishedRuns
from scan._classify.evidence.growth import Parts
from scan._classify.outcomes import Reason, Regime
from scan._integrate.batch import Batch
from scan._integrate.device import Selection
from scan._integrate.kernels import ModelKernels

_FIRST_STRETCH, _LAST_STRETCH = 2**11, 2**27  # ticks
_STRETCHES = 4  # in a round, whose parts give the variance
_SETTLING = 1024  # ticks in which a new tangent turns into the fastest direction


def measure_chaos_closely(ends: FinishedRuns, error: float) -> None:
    """Replaces the exponent of each chaotic run that is not known to within `error`, in place.

    If the chaos ends meanwhile, it was a transient, and the label is withdrawn.
    """
    values, launcher = ends.values, ends.launcher
    [chosen] = ((ends.end_state.motion == Regime.CHAOS) & (values["lyapunov_error"] > error)).nonzero()

    def work(kernels: ModelKernels, points: Integers, _: int) -> Floats:
        return _measured(kernels, ends.take(points), error)

    # A delay equation's history is not kept, so runs of one length repeat their transient together.
    groups = values["elapsed"][chosen] * launcher.program.kind.has_delays
    for group in np.unique(groups):
        runs = launcher.in_batches(work, chosen[groups == group], ends.inputs.span, ends.step, ends.monitor)
        for points, (rate, found_error, time) in runs:
            values["lyapunov"][points], values["lyapunov_error"][points] = rate, found_error
            values["elapsed"][points] += time
            ended = points[np.isnan(rate)]
            values["reason"][ended] = Reason.STILL_SETTLING
            values["regime"][ended[values["regime"][ended] == Regime.CHAOS]] = Regime.UNRESOLVED


def _measured(kernels: ModelKernels, ends: FinishedRuns, error: float) -> Floats:
    """(3, points): the exponent, or NaN where the tangent stops growing; its error; and the time taken."""
    device, delayed = kernels.device, kernels.program.kind.has_delays
    start = ends.inputs.state if delayed else ends.end_state.state
    batch, weight = kernels.start(ends.inputs.parameters, start, ends.inputs.span), abs(ends.end_state.weight)
    if delayed:
        kernels.advance(batch, None, round(ends.values["elapsed"][0] / kernels.span_time))
    kernels.measure(batch, device.upload(weight), _SETTLING)
    grown, time, found_error = np.zeros((3, len(ends)))
    left, length = np.arange(len(ends)), _FIRST_STRETCH
    while len(left) and length <= _LAST_STRETCH:
        stretches = [_stretch(kernels, batch, weight[:, left], length) for _ in range(_STRETCHES)]
        parts = Parts(np.vstack([s.gains for s in stretches]), np.vstack([s.spans for s in stretches]))
        exponent, span = parts.exponent(), sum(parts.spans)
        grown[left] += np.where(sum(stretches[-1].gains) > 0, exponent.grown, np.nan)
        time[left] += span
        share = np.sqrt(span / time[left])  # the earlier rounds scatter as this one does
        found_error[left] = exponent.widened_error * share
        [going] = ((exponent.batch_error * share > error) & ~np.isnan(grown[left])).nonzero()
        batch = batch.take(Selection(len(going), device.upload(going) if len(going) else None))
        left, length = left[going], 2 * length
    return np.array([grown / time, np.where(np.isnan(grown), np.nan, found_error), time])


def _stretch(kernels: ModelKernels, batch: Batch, weight: Floats, length: int) -> Parts:
    """Runs on for `length` ticks. Spans are in the unit of results."""
    device = kernels.device
    _, measured = kernels.measure(batch, device.upload(weight), length)
    gains = device.download(measured["growth.parts"]).astype(float)
    if kernels.program.is_variable_step_flow:
        return Parts(gains, device.download(measured["growth.spans"]).astype(float))
    return Parts(gains, np.full(gains.shape, length / PARTS * kernels.span_time))
