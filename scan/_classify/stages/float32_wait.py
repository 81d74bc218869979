"""Runs a stretch of the wait for chaos: in float32 for the points that it can carry, and else as usual.

A chaotic orbit soon forgets its past, so the wait has no use for accuracy. The rules read float64 either way.
A stretch that float32 fails is run again from its start, so no failure is ever decided in float32.
"""

from dataclasses import dataclass, replace

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.interface import DeviceArray
from gpu_kernels.layout import Record
from gpu_kernels.records import Measurement, Run, Window
from scan._classify.evidence.context import Context
from scan._classify.evidence.summary import Observation
from scan._classify.rules import single_precision
from scan._classify.stages.classifier import Classifier
from scan._classify.stages.points import ChaosWait, PointGroup, Status
from scan._codegen.rules.vocabulary import all_of
from scan._integrate.batch import Batch
from scan._integrate.device import RecordArray, Selection
from scan._integrate.kernels import ModelKernels

Seen = tuple[RecordArray[Window], RecordArray[Measurement] | None]

_CHEAP_SHARE = 0.25  # of the longest run; loose steps can jolt an orbit between weak and strong chaos


@dataclass
class PrecisionChoice:
    """Whether a point's stretch is run, or was run well, in float32."""

    in_float32: Booleans


@dataclass
class YearSteps:
    """The steps in the last year of a seasonal model; infinite if they were too many."""

    tried: Floats


def choose_precision(
    context: Context, run: Run, status: Status, observation: Observation, wait: ChaosWait
) -> PrecisionChoice:
    """A point that float32 has failed once stays in float64. So does one that is still undecided late."""
    can_start = single_precision.can_start(context, run, status.trends, observation.latest)
    in_time = context.age <= _CHEAP_SHARE * context.schedule.longest
    return PrecisionChoice(can_start & ~wait.needs_float64 & in_time)


def check_float32(
    context: Context, run: Run, status: Status, window: Window, steps: YearSteps
) -> PrecisionChoice:
    """Whether the stretch that has just been run in float32 may stand."""
    finished = all_of(abs(run.state) < np.inf) & (steps.tried < np.inf)
    return PrecisionChoice(finished & single_precision.has_carried(context, status.trends, window.extremes))


def note_failure(context: Context, wait: ChaosWait, tried: PrecisionChoice, carried: PrecisionChoice) -> None:
    wait.needs_float64 = wait.needs_float64 | (tried.in_float32 & ~carried.in_float32)


def run_stretch(
    classifier: Classifier, context: Context, points: PointGroup, until: float, with_tangent: bool
) -> Seen:
    """Moves the points on by the context's window. Gives its records, and any measurement."""
    rules, device, batch = classifier.rules, classifier.device, points.batch
    assert points.observation is not None and points.wait is not None

    def run(kernels: ModelKernels, some: Batch, weight: DeviceArray) -> Seen:
        if with_tangent:
            return kernels.measure(some, weight, context.length, context.search, until)
        return kernels.advance(some, weight, context.length, context.search, until), None

    if classifier.wait_kernels is None:
        return run(classifier.kernels, batch, points.status["weight"])
    cheap, parts = classifier.wait_kernels(), list[tuple[Selection, Seen]]()
    tried = rules.compute(
        choose_precision, context, batch.runs, points.status, points.observation, points.wait
    )
    carried, chosen = tried.copy(), device.where(tried["in_float32"])
    if len(chosen):
        some = points.take_runs(chosen)
        rounded = cheap.converted(some.batch)
        window, measured = run(cheap, rounded, cheap.device.convert(some.status["weight"]))
        seen = _widened(classifier, window), measured and _widened(classifier, measured)
        carried.put(chosen, _accept(classifier, context, some, rounded, seen[0]))
        batch.runs.put(chosen, some.batch.runs)
        rules.update(note_failure, context, points.wait, tried, carried)
        parts.append((chosen, seen))
    if len(rest := device.sort(carried["in_float32"], 2)[0]):
        some = points.take_runs(rest)
        parts.append((rest, run(classifier.kernels, some.batch, some.status["weight"])))
        batch.runs.put(rest, some.batch.runs)
    batch.age = context.age
    windows = _merged([(selection, window) for selection, (window, _) in parts], len(points))
    measurements = [(selection, measured) for selection, (_, measured) in parts if measured]
    return windows, _merged(measurements, len(points)) if with_tangent else None


def _widened(classifier: Classifier, records: RecordArray[Record]) -> RecordArray[Record]:
    return replace(records, device=classifier.device, array=classifier.device.convert(records.array))


def _accept(
    classifier: Classifier, context: Context, points: PointGroup, rounded: Batch, window: RecordArray[Window]
) -> RecordArray[PrecisionChoice]:
    """Moves the points to where their `rounded` runs have got, if float32 has carried them."""
    device, runs = classifier.device, points.batch.runs
    ended, steps = runs.copy(), device.as_records(YearSteps, device.zeros(1, len(points)))
    for field in ("state", "tangent", "control")[: 2 + context.program.has_variable_steps]:
        device.convert(rounded.runs[field], ended[field])
    device.convert(rounded.runs["control.tried"], steps["tried"])
    carried = classifier.rules.compute(check_float32, context, ended, points.status, window, steps)
    good = device.where(carried["in_float32"])
    runs.put(good, ended.take(good))
    return carried


def _merged(parts: list[tuple[Selection, RecordArray[Record]]], count: int) -> RecordArray[Record]:
    """The records of all the points. A later part takes the place of an earlier one."""
    last = parts[-1][1]
    if len(last) == count:
        return last
    whole = replace(last, array=last.device.empty(last.array.shape[0], count))
    for selection, records in parts:
        whole.put(selection, records)
    return whole
