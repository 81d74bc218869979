"""NVIDIA's own compiler on a sample of the catalogue. The benchmark builds all of it."""

from functools import cache
from pathlib import Path

import pytest
from lane_probes import SOURCE

import scan
from fallback_cpu.native import NativeBackend
from gpu_kernels.cuda import CudaBackend
from gpu_kernels.interface import BackendUnavailable, BuildFailed
from gpu_kernels.nvrtc import ARCHITECTURES, compile_for
from gpu_kernels.source import PACKING, assemble
from scan import Model
from scan._codegen.lowering import lower
from scan._integrate.backends import kernel_source
from scan._integrate.tangents import tangents_together
from scan._model.load import load_model

# Every kind, architecture and precision.
SAMPLE = [
    ("schouten-discrete-death", 120, 32),
    ("donohue-specialist", 80, 64),
    ("lorenz", 80, 32),
    ("mackey-glass", 90, 64),
    ("mackey-glass", 75, 32),
]


@cache
def built(code, architecture):
    try:
        return compile_for(code, architecture)
    except BackendUnavailable as error:
        pytest.skip(str(error))


@pytest.mark.parametrize(("model", "architecture", "precision"), SAMPLE)
def test_small_models_build_without_spills_or_stray_float64(model, architecture, precision):
    build = built(kernel_source(load_model(model)._system, "cuda", precision), architecture)
    assert {"advance", "measure"} <= set(build.kernels)
    assert {name: usage for name, usage in build.kernels.items() if usage.spilled_bytes} == {}
    assert bool(build.float64_instructions) == (precision == 64)


@pytest.mark.parametrize("precision", [64, 32])
@pytest.mark.parametrize("model", ["abel-pachepsky-ode", "lorenz", "mackey-glass"])
def test_error_control_builds_without_spills_or_stray_float64(model, precision):
    build = built(kernel_source(load_model(model)._system, "cuda", precision, controlled=True), 80)
    assert {name: usage for name, usage in build.kernels.items() if usage.spilled_bytes} == {}
    assert bool(build.float64_instructions) == (precision == 64)


@pytest.mark.parametrize(
    ("model", "precision", "controlled"),
    [
        ("abel-pachepsky-ode", 64, True),
        ("abel-pachepsky-ode", 32, False),
        ("lorenz", 64, True),
        ("schouten-discrete-death", 64, False),
    ],
)
def test_tangents_together_build_without_spills_or_stray_float64(model, precision, controlled):
    system = load_model(model)._system
    program = lower(system, controlled=controlled)
    tangents = tangents_together(program, program.active, CudaBackend.limits)
    build = built(kernel_source(system, "cuda", precision, controlled, tangents), 80)
    assert tangents == program.active and "exponents" in build.kernels
    assert {name: usage for name, usage in build.kernels.items() if usage.spilled_bytes} == {}
    assert bool(build.float64_instructions) == (precision == 64)


@pytest.mark.parametrize(
    ("model", "precision", "controlled"),
    [("threshold-spray", 32, False), ("threshold-sir", 64, True), ("rolling-pendulum", 32, True)],
)
def test_switches_events_and_angles_build_without_stray_float64(model, precision, controlled):
    system = load_model(Path(__file__).parents[1] / "data" / "models" / f"{model}.toml")._system
    build = built(kernel_source(system, "cuda", precision, controlled), 80)
    assert {"advance", "measure", "refine"} <= set(build.kernels)
    assert bool(build.float64_instructions) == (precision == 64)


@pytest.mark.parametrize(
    ("model", "precision", "controlled"), [("seasonal-maturation", 32, False), ("delayed-harvest", 64, True)]
)
def test_tables_and_tracked_delays_build_without_stray_float64(model, precision, controlled):
    system = load_model(Path(__file__).parents[1] / "data" / "models" / f"{model}.toml")._system
    build = built(kernel_source(system, "cuda", precision, controlled), 80)
    assert {"advance", "measure", "exponents"} <= set(build.kernels)
    assert bool(build.float64_instructions) == (precision == 64)


@pytest.mark.parametrize(
    ("rate", "precision", "controlled"),
    [("sin(t) - x", 32, False), ("sin(t) - (x > 0)", 32, True)],
)
def test_yearly_extremes_build_without_stray_float64(rate, precision, controlled):
    outputs = {"top": {"value": "x", "highest": True}, "foot": {"value": "x*t", "lowest": True}}
    model = Model.from_dict(kind="seasonal", state={"x": 1}, rates={"x": rate}, outputs=outputs)
    build = built(kernel_source(model._system, "cuda", precision, controlled), 80)
    assert {name: usage for name, usage in build.kernels.items() if usage.spilled_bytes} == {}
    assert bool(build.float64_instructions) == (precision == 64)


def test_no_float32_function_uses_float64_or_local_memory():
    build = built(assemble(SOURCE, "cuda", 32), ARCHITECTURES[0])
    assert not build.float64_instructions
    assert build.kernels["functions"].stack_bytes == 0


def test_a_stray_double_and_a_spill_would_be_seen():
    stray = 'extern "C" __global__ void stray(float* x) { *x *= 0.1; }'
    assert "mul.rn.f64" in built(stray, 80).float64_instructions
    crowded = """extern "C" __global__ __launch_bounds__(1024) void crowded(double* x, int rounds) {
        double kept[48];
        for (int i = 0; i < 48; ++i) kept[i] = x[i];
        while (rounds--) for (int i = 0; i < 48; ++i) kept[i] *= kept[(i + 1) % 48];
        for (int i = 0; i < 48; ++i) x[i] = kept[i];
    }"""
    assert built(crowded, 80).kernels["crowded"].spilled_bytes > 0


def test_a_refused_source_gives_the_diagnostics():
    with pytest.raises(BuildFailed, match="undeclared_thing"):
        built("__device__ int x = undeclared_thing;", 80)


@pytest.mark.parametrize(
    ("model", "axes", "options", "among"),
    [
        (
            "schouten-discrete-death",
            {"delta": "0.1:1:12", "theta": "0.5:30:12"},
            {},
            {"judge_chaos", "gather"},
        ),
        ("rossler", {"a": "-0.2:0.3:12"}, {"effort": "quick", "exponents": 1}, {"linearise", "report_end"}),
        ("mackey-glass", {"tau": "1:12:6"}, {"max_time": 3000}, {"find_loops", "check_rates"}),
    ],
)
def test_the_rules_and_the_packing_build_without_stray_float64(model, axes, options, among, monkeypatch):
    """A scan on the CPU shows which sources there are. Only `convert` may read the other precision."""
    sources, load = [], NativeBackend.load
    monkeypatch.setattr(
        NativeBackend, "load", lambda self, *given: sources.append(given) or load(self, *given)
    )
    scan.run(
        Model.from_toml(f"{load_model(model).text}\n# anew\n"),
        axes,
        backend="native",
        precision=32,
        **options,
    )
    sources = {PACKING, *(source for source, _, vectors in sources if not vectors)}
    texts = [assemble(source, "cuda", 32) for source in sources]
    builds = [built(text.replace("OtherScalar = double", "OtherScalar = float"), 80) for text in texts]
    assert among <= {name for build in builds for name in build.kernels}
    assert not any(build.float64_instructions for build in builds)
