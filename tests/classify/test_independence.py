"""A point's result does not depend on its neighbours, the batches, or how launches are sliced."""

import numpy as np
import pytest
from label_tools import model

from scan._classify.engine.engine import Engine
from scan._classify.engine.settings import Settings, resolve_settings
from scan._integrate import slices
from scan._model.binding import Binding
from scan._model.load import load_model
from scan._model.system import Points

SWITCHING = {
    "spring": model(
        "flow",
        {"drive": 1, "push": 0},
        {"x": 0.5, "y": 1.5, "z": 0.1},
        {"x": "y", "y": "z - x - 0.2*sign(y) + 0.3*(drive - 1)*y", "z": "push*x - z"},
        events=[{"when": "abs(x) >= 1", "set": {"y": "-0.8*y"}}],
    ),
    "grazing": model(
        "seasonal",
        {"r": 2, "ET": 0.5},
        {"x": 0.3},
        {"x": "-x*(2 if x > ET and t < 0.3 else 0.1)"},
        events=[{"at": 1, "set": {"x": "x*exp(r*(1 - x))"}}, {"when": "x > 3", "set": {"x": "0.9*x"}}],
    ),
}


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
        (
            "insect-phenology",
            {"degree_days": (200, 2000), "eggs": (0, 0.5)},
            "native",
            {"max_time": 256, "step": 8},
        ),
        ("spring", {"drive": (0, 3), "push": (-1, 3)}, "native", {"max_time": 3000}),
        ("grazing", {"r": (0.5, 5), "ET": (0.05, 1.2)}, "native", {"max_time": 1024}),
    ],
)
def test_results_are_bit_identical(name, ranges, backend, options, monkeypatch):
    monkeypatch.setattr("fallback_cpu.native.module.BUILD_SECONDS", 0)  # so that both builds take part
    random = np.random.default_rng(1)
    binding = Binding(SWITCHING.get(name) or load_model(name), list(ranges), {})
    points = binding.points({key: random.uniform(*ends, 75) for key, ends in ranges.items()}, 75)
    engine = Engine(binding.system, resolve_settings(binding.system, Settings(backend, **options), points))
    together = engine.classify(points)
    assert len(set(together["regime"])) >= 3
    monkeypatch.setattr(slices, "_SLICE_SECONDS", 1e-9)
    for part in np.split(random.permutation(75), [1, 6]):
        apart = engine.classify(
            Points(points.parameters[:, part], points.initial[:, part], points.valid[part])
        )
        for variable, values in together.items():
            np.testing.assert_array_equal(apart[variable], values[part], err_msg=variable)
