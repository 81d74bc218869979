"""`regimescan doctor`."""

import math
from typing import TYPE_CHECKING

from scan._analysis.columns import aligned
from scan._cli.output import show
from scan._errors import InputError, ScanError

if TYPE_CHECKING:
    from gpu_kernels.arrays import Values

_LEAST_AGREEMENT = 0.99
_TOLERANCE = 1e-4
_SCANS = {
    "ricker": {"r": "0.55:2.65:15"},
    "schouten-discrete-death": {"delta": "0.1:1:20", "theta": "0.7:30:20"},
}


def command() -> None:
    """Say which backends work here, and check them against each other."""
    import platform

    import scan
    from scan._integrate.backends import BACKENDS, open_backend

    show([f"regimescan {scan.__version__}, Python {platform.python_version()}, {platform.platform()}", ""])
    results: dict[str, dict[str, Values]] = {}
    rows, faults = [], []
    for name in BACKENDS:
        try:
            description = open_backend(name).describe()
        except InputError as error:
            rows.append((name, "absent", str(error)))
            continue
        try:
            results[name] = {model: _classify(model, name) for model in _SCANS}
            rows.append((name, "works", description))
        except ScanError as error:
            rows.append((name, "fails", f"{description}: {error}"))
            faults.append(f"{name} fails")
    show([*aligned(rows), "", f"--backend auto takes {next(iter(results), 'nothing')}.", ""])

    checks = [
        (f"{name} against theory", *_against_theory(found["ricker"])) for name, found in results.items()
    ]
    working = list(results)
    for name in working[:-1]:
        for model in _SCANS:
            passed, detail = compare(results[name][model], results[working[-1]][model])
            checks.append((f"{name} against {working[-1]}, {model}", passed, detail))
    show(aligned([(title, "ok" if passed else "WRONG", detail) for title, passed, detail in checks]))
    faults += [title for title, passed, _ in checks if not passed]
    if "cuda" in results:
        from scan._analysis.gpu_checks import compare_gpu_with

        show(["", "Every kind of model on the GPU. This takes some minutes."])
        for title, passed, detail in compare_gpu_with(working[1]):
            show([f"{title:<34}{'ok' if passed else 'WRONG':<7}{detail}"])
            if not passed:
                faults.append(title)
    if faults:
        raise ScanError(f"do not trust these: {'; '.join(faults)}")


def compare(one: "Values", other: "Values") -> tuple[bool, str]:
    """Whether two backends agree on labels and on periodic orbits' multipliers, and a line that says so."""
    import numpy as np

    from scan._classify.outcomes import Regime

    same = (one["regime"] == other["regime"]) & (one["period"] == other["period"])
    periodic = same & np.isin(one["regime"], (Regime.EQUILIBRIUM, Regime.CYCLE))
    # Multipliers, since a superstable orbit's exponent is minus infinity.
    multipliers = [np.exp(values["lyapunov"][periodic]) for values in (one, other)]
    gap = float(np.max(np.abs(multipliers[0] - multipliers[1]), initial=0))
    passed = bool(same.mean() >= _LEAST_AGREEMENT) and gap <= _TOLERANCE
    return passed, f"{same.sum()} of {same.size} labels agree; periodic orbits' multipliers within {gap:.0e}"


def _against_theory(ricker: "Values") -> tuple[bool, str]:
    """Ricker's map has the multiplier 1 - r at its equilibrium, and period 4 at r = 2.65."""
    gap = abs(float(ricker["lyapunov"][0]) - math.log(1 - 0.55))
    period = int(ricker["period"][-1])
    detail = f"ricker: exponent at r = 0.55 within {gap:.0e}; period {period} at r = 2.65"
    return gap <= _TOLERANCE and period == 4, detail


def _classify(model: str, backend: str) -> "Values":
    from scan._classify.engine.engine import Engine
    from scan._classify.engine.settings import Settings
    from scan._run.request.checking import make_spec

    spec = make_spec(model, _SCANS[model], settings=Settings(backend)).resolved()
    return Engine(spec.binding.system, spec.settings).classify(spec.points_at(range(spec.size)))
