"""A point's result does not depend on its neighbours, the batches, or how launches are sliced."""

import numpy as np
import pytest

from scan._engine.engine import Engine
from scan._engine.settings import Settings, resolve_settings
from scan._measure import kernels
from scan._model.binding import Binding
from scan._model.load import load_model
from scan._model.system import Points


@pytest.mark.parametrize(
    ("name", "ranges", "backend", "options"),
    [
        ("schouten-discrete-death", {"delta": (0.3, 0.9), "theta": (1, 22)}, "native", {}),
        ("schouten-discrete-death", {"delta": (0.3, 0.9), "theta": (1, 22)}, "numpy", {"max_time": 1024}),
        ("abel-phenology-ode", {"tau_c": (0, 0.8), "alpha": (1, 60)}, "native", {"max_time": 1024}),
        ("lorenz", {"rho": (0, 120)}, "native", {"max_time": 200}),
        ("mackey-glass", {"tau": (1, 20)}, "native", {"max_time": 4096}),
        ("abel-phenology-ode", {"tau_c": (0, 0.8), "alpha": (1, 60)}, "native", {"effort": "quick"}),
        ("rossler", {"a": (-0.1, 0.42)}, "native", {"effort": "quick"}),
        ("rossler", {"a": (-0.1, 0.3)}, "numpy", {"effort": "quick", "max_time": 250}),
        ("mackey-glass", {"tau": (1, 20)}, "native", {"effort": "quick"}),
    ],
)
def test_results_are_bit_identical(name, ranges, backend, options, monkeypatch):
    monkeypatch.setattr("fallback_cpu.native.module.BUILD_SECONDS", 0)  # so that both builds take part
    random = np.random.default_rng(1)
    binding = Binding(load_model(name), list(ranges), {})
    points = binding.points({key: random.uniform(*ends, 75) for key, ends in ranges.items()}, 75)
    engine = Engine(binding.system, resolve_settings(binding.system, Settings(backend, **options), points))
    together = engine.classify(points)
    assert len(set(together["regime"])) >= 3
    monkeypatch.setattr(kernels, "_SLICE_SECONDS", 1e-9)
    for part in np.split(random.permutation(75), [1, 6]):
        apart = engine.classify(
            Points(points.parameters[:, part], points.initial[:, part], points.valid[part])
        )
        for variable, values in together.items():
            np.testing.assert_array_equal(apart[variable], values[part], err_msg=variable)
