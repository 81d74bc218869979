"""Models typed straight from their equations. The answers are model-labelled, and each gives its basis."""

import json
from pathlib import Path

import pytest
from label_tools import extinct, reasons, regimes

import scan

pytestmark = pytest.mark.filterwarnings("ignore:.*unresolved")
DATA = Path(__file__).parents[1] / "data"
CASES = json.loads((DATA / "users_cases.json").read_text())
SOON_DECIDED = ("angle", "conserved total", "state event", "function", "simplex", "finite-time extinction")


def check(case, backend):
    options = case.get("options", {})
    results = scan.run(
        DATA / "models" / case["model"],
        params=case.get("params"),
        initial=case.get("initial"),
        backend=backend,
        **options,
    )
    if "step" in options and regimes(results) == ["unresolved"]:  # at a step that cannot work
        assert reasons(results)[0] in ("step_too_long", "rounding")
        return
    assert (regimes(results), reasons(results)) == ([case["regime"]], [case.get("reason", "none")])
    assert extinct(results) == set(case.get("extinct", ()))
    if "period" in case:
        assert int(results["period"]) == case["period"]
    if "cycle_time" in case:
        assert float(results["cycle_time"]) == pytest.approx(case["cycle_time"], rel=0.005)
    for name, mean in case.get("mean", {}).items():
        assert float(results[f"mean_{name}"]) == pytest.approx(mean, rel=0.002)
    if "lyapunov" in case:
        share = 0.1 if case["lyapunov"] > 0 else 0.05
        assert float(results["lyapunov"]) == pytest.approx(case["lyapunov"], rel=share)


def named(case):
    return f"{case['kind']}: {case['model']}"


@pytest.mark.parametrize("case", CASES, ids=named)
def test_on_native(case):
    check(case, "native")


@pytest.mark.parametrize(
    "case", [c for c in CASES if c["kind"] in SOON_DECIDED or c["model"].startswith("threshold")], ids=named
)
def test_on_numpy(case):
    check(case, "numpy")
