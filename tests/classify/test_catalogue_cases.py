"""The reference points of the catalogue, computed with separate SciPy and C code."""

import json
from collections import defaultdict
from contextlib import nullcontext
from pathlib import Path

import cuda_shim
import pytest
from label_tools import extinct, regimes

import scan
from scan._model.load import load_model

CASES = defaultdict(list)
for file in sorted((Path(__file__).parents[1] / "data" / "cases").glob("*.json")):
    for case in json.loads(file.read_text()):
        CASES[case["model"]].append(case)

# Every kind, and the regimes that are quick to reach one point at a time.
QUICK = {
    "schouten-discrete-death": range(8),
    "abel-pachepsky-ode": [0, 2],
    "vancoller-bazykin-prey": [0, 3, 4],
    "gourley-liu-migration": [2],
}


def check(case, backend, **options):
    results = scan.run(
        case["model"], params=case["params"], initial=case.get("initial"), backend=backend, **options
    )
    found = {name: float(value) for name, value in results.items()}
    yearly = results.attrs["kind"] in ("map", "seasonal")
    assert (regimes(results), extinct(results)) == ([case["regime"]], set(case["extinct"])), case
    if "period" in case:
        assert found["period"] == case["period"], case
    for name, mean in case.get("mean", {}).items():
        assert abs(found[f"mean_{name}"] - mean) <= 0.002 * abs(mean) + 1e-6, (name, case)
    if "cycle_time" in case:
        assert found["cycle_time"] == pytest.approx(case["cycle_time"], rel=0.005), case
    if (exponent := case.get("lyapunov")) is not None:
        if exponent == 0:
            tolerance = 0.02 / found["cycle_time"]
        else:
            tolerance = 0.25 * exponent + 0.02 * yearly if exponent > 0 else -0.05 * exponent + 0.001 * yearly
        assert abs(found["lyapunov"] - exponent) <= tolerance, case


def test_no_case_is_missing():
    assert (len(CASES), sum(map(len, CASES.values()))) == (39, 234)


@pytest.mark.parametrize("name", CASES)
def test_every_case_on_native(name):
    for case in CASES[name]:
        check(case, "native")


@pytest.mark.parametrize("name", [name for name in CASES if load_model(name).kind != "map"])
def test_every_case_under_error_control(name):
    for case in CASES[name]:
        check(case, "native", tolerance=1e-6)


@pytest.mark.parametrize("backend", ["numpy", "shim", pytest.param("cuda", marks=pytest.mark.gpu)])
@pytest.mark.parametrize("name", QUICK)
def test_quick_cases_on_the_other_backends(name, backend):
    with cuda_shim.installed() if backend == "shim" else nullcontext():
        for position in QUICK[name]:
            check(CASES[name][position], "numpy" if backend == "numpy" else "cuda")
