"""Lanes that run ahead of each other get the bits that they would get in step, or alone."""

import numpy as np
import pytest

import scan
from scan._codegen.lowering import lower
from scan._integrate.inputs import prepare
from scan._integrate.kernels import ModelKernels, Stepping
from scan._model.binding import Binding

pytestmark = pytest.mark.usefixtures("builds_as_asked")

# Its break points come in any order, and may meet each other or an end of the year. Events do not commute.
MODEL = scan.Model.from_dict(
    kind="seasonal",
    parameters={"a": 0.3, "b": 0.6, "r": 5.0, "pole": 0.0},
    state={"x": 0.5, "y": 0.4},
    rates={"x": "r*x*(1 - x - y) + pole*x**3", "y": "y*(4*x - 1) if t < a else -y"},
    events=[
        {"at": "a", "set": {"x": "x/2 + y/50"}},
        {"at": "b", "set": {"x": "x*x + 0.01", "y": "3*y/(1 + y)"}},
    ],
)
YEARS, COUNT = 150, 53  # more than one table of years, and more than one group of lanes


def started(backend, precision, chosen=slice(None)):
    random = np.random.default_rng(0)
    a, b = random.choice([0, 0.25, 0.5, 1], (2, COUNT))
    values = {"a": a, "b": b, "r": random.uniform(1, 40, COUNT), "pole": 500.0 * (np.arange(COUNT) == 7)}
    binding = Binding(MODEL, list(values), {})
    program = lower(binding.system, controlled=True)
    kernels = ModelKernels(program, backend, precision, Stepping(0.25, 1e-4))
    inputs = prepare(program, binding.points(values, COUNT))
    return kernels, kernels.start(inputs.parameters[:, chosen], inputs.state[:, chosen])


def test_the_years_are_those_of_lanes_in_step(target):
    with target.acquire():
        (kernels, ahead), (_, in_step) = started(target, 32), started(target, 32)
        seen = kernels.advance(ahead, None, YEARS).download().extremes
        years = kernels.trace(in_step, YEARS, 1)
        found, expected = ahead.runs.download(), in_step.runs.download()
    finite = np.arange(COUNT) != 7
    assert np.array_equal(np.isfinite(found.state[0]), finite)
    assert found.control.tried[finite].max() > 2 * found.control.tried[finite].min()
    assert np.array_equal(found.state[:, finite], years[-1][:, finite])
    assert np.array_equal(seen.low[:2, finite], years.min(axis=0)[:, finite])
    assert np.array_equal(seen.high[:2, finite], years.max(axis=0)[:, finite])
    for name in ("first_steps", "tried"):
        assert np.array_equal(*(getattr(run.control, name)[..., finite] for run in (found, expected))), name


@pytest.mark.parametrize("target", ["native", "shim"], indirect=True)
def test_neither_neighbours_nor_slices_change_a_bit(target, monkeypatch):
    def measured(chosen):
        with target.acquire():
            kernels, batch = started(target, 64, chosen)
            records = kernels.measure(batch, kernels.device.upload(np.ones((2, len(batch)))), YEARS, 20)
            return np.concatenate([kernels.device.download(each.array) for each in (batch.runs, *records)])

    together = measured(slice(None))
    for point in (0, 6, 8, 30, COUNT - 1):
        np.testing.assert_array_equal(measured([point]), together[:, [point]])
    monkeypatch.setattr("scan._integrate.slices._SLICE_SECONDS", 0)  # one year in a launch
    np.testing.assert_array_equal(np.delete(measured(slice(None)), 7, 1), np.delete(together, 7, 1))
