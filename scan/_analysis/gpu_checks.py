"""Compares a GPU with the CPU on every kind of model, for `regimescan doctor`."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpu_kernels.arrays import Values
from scan._analysis.running import Runner
from scan._classify.engine.crosscheck import ALLOWED_SHARE, disagreements
from scan._classify.engine.engine import Engine
from scan._classify.engine.settings import Settings
from scan._errors import ScanError
from scan._model.model import Model
from scan._run.request.checking import make_spec
from scan._run.request.spec import ScanSpec

_SIDE, _LONGEST_SIDE = 12, 1536
_LEAST_SECONDS, _MOST_SECONDS = 1.0, 10.0
_PEST = """
kind = "flow"
parameters = { threshold = 0.5, effort = 0.5 }
state = { x = 0.2, y = 0.1 }
rates = { x = "x*(1 - x - y) - (effort*x if x > threshold else 0)", y = "y*(0.5*x - 0.3)" }
events = [{ when = "y < 0.05", set = { y = "0.2" } }]
"""


class Case(NamedTuple):
    """A small scan to run on both. `model` is a catalogue name, or the text of a model file."""

    model: str
    plane: dict[str, str]  # START:STOP of each axis
    settings: dict[str, Any]


_SCHOUTEN = "schouten-discrete-death", {"delta": "0.1:1", "theta": "0.7:30"}
_ABEL = "abel-pachepsky-ode", {"mu": "1:2", "alpha": "0.6:8"}
_ROSSLER = "rossler", {"a": "-0.2:0.2", "c": "2:4"}
CASES = {
    "map": Case(*_SCHOUTEN, {}),
    "seasonal": Case(*_ABEL, {"max_time": 512}),
    "seasonal, error control": Case(*_ABEL, {"max_time": 512, "tolerance": 1e-5}),
    "flow": Case(*_ROSSLER, {"max_time": 1000}),
    "flow, error control": Case(*_ROSSLER, {"max_time": 1000, "tolerance": 1e-5}),
    "switch and event": Case(_PEST, {"threshold": "0.2:0.9", "effort": "0.1:1"}, {"max_time": 4000}),
    "delay": Case("mackey-glass", {"tau": "1:12", "n": "8:11"}, {"max_time": 2000}),
}


class CheckResult(NamedTuple):
    """One line of the comparison."""

    title: str
    passed: bool
    detail: str


def compare_gpu_with(host: str) -> Iterator[CheckResult]:
    """Run each case in both precisions on CUDA and on the backend `host`, and compare results and speeds."""
    for name, case in CASES.items():
        for precision in (64, 32):
            title = f"{name}, float{precision}"
            try:
                specs = [_spec(case, backend, precision, _SIDE) for backend in ("cuda", host)]
                gpu, cpu = (_classified(spec) for spec in specs)
                differences = disagreements(gpu, cpu, specs[0].binding.system.kind, precision)
                wrong = np.any([*differences.values()], axis=0)
                rates = [f"{_rate(case, backend, precision):,.0f}" for backend in ("cuda", host)]
            except ScanError as error:
                yield CheckResult(title, False, str(error))
                continue
            detail = (
                f"{(~wrong).sum()} of {wrong.size} agree; points a second: cuda {rates[0]}, {host} {rates[1]}"
            )
            yield CheckResult(title, bool(wrong.mean() <= ALLOWED_SHARE), detail)


def _spec(case: Case, backend: str, precision: int, side: int) -> ScanSpec:
    model = Model.from_toml(case.model) if "\n" in case.model else case.model
    axes = {name: f"{ends}:{side}" for name, ends in case.plane.items()}
    return make_spec(model, axes, settings=Settings(backend, precision, **case.settings)).resolved()


def _classified(spec: ScanSpec, parts: int = 1) -> Values:
    """Classify the scan in so many interleaved parts at once, and return the results of the first."""

    def classify(part: int) -> Values:
        points = spec.points_at(np.arange(part, spec.size, parts))
        return Engine(spec.binding.system, spec.settings).classify_unchecked(points, None)

    return Runner(spec).map(classify, range(parts))[0]


def _rate(case: Case, backend: str, precision: int) -> float:
    """Points a second on all cores or GPUs. The plane grows until it takes long enough to time."""
    side, before = _SIDE, 0.0
    while True:
        spec = _spec(case, backend, precision, side)
        engine = Engine(spec.binding.system, spec.settings)
        began = time.perf_counter()
        _classified(spec, engine.launcher.backend.devices or engine.threads)
        seconds = time.perf_counter() - began
        # Until a GPU is full, four times the points take no longer.
        full = seconds >= _LEAST_SECONDS and before and seconds >= 2 * before
        if full or seconds >= _MOST_SECONDS or side >= _LONGEST_SIDE:
            return spec.size / seconds
        side, before = 2 * side, seconds
