"""How right the labels are: against theory, against a far more patient run, and in known exponents."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import scan
from benchmarks import boundaries
from benchmarks.settings import errors, nudged_start
from benchmarks.timing import Effort, table
from benchmarks.workloads import WORKLOADS
from scan._classify.outcomes import Regime
from scan._classify.schedule import EFFORTS

# The first two are exact; the others are the accepted values.
KNOWN_EXPONENTS = [
    ("logistic", {"r": 4}, math.log(2)),
    ("logistic", {"r": 3.2}, math.log(0.16) / 2),
    ("henon", {"a": 1.4, "b": 0.3}, 0.4192),
    ("lorenz", {"sigma": 10, "rho": 28, "beta": 8 / 3}, 0.906),
    ("rossler", {"a": 0.2, "b": 0.2, "c": 5.7}, 0.0714),
]


def labels(effort: Effort) -> None:
    warnings.filterwarnings("ignore", ".* unresolved")
    side = 32 if effort.quick else 512

    def against_theory() -> Iterator[list[object]]:
        planes = boundaries.schouten(side), boundaries.abel(side), boundaries.ricker(8 * side)
        for plane in (*planes, boundaries.bazykin(side // 2)):
            results = scan.run(plane.model, plane.axes)
            found = boundaries.errors(plane, results)
            anywhere = int((results["regime"] == Regime.UNRESOLVED).sum())
            grid = " x ".join(map(str, plane.expected.shape))
            yield [
                plane.model,
                grid,
                *vars(found).values(),
                f"{anywhere} ({anywhere / plane.expected.size:.3%})",
            ]

    header = [
        "model",
        "grid",
        "wrong",
        "unresolved",
        "of these, off the curves",
        "coexisting",
        "unresolved anywhere",
    ]
    table("Boundaries", "Pixels, against closed forms and SciPy.", header, against_theory())

    def against_patience() -> Iterator[list[object]]:
        model, axes = "schouten-discrete-death", WORKLOADS["schouten-discrete-death"].axes(side)

        def arrays(**options: Any) -> dict[str, Any]:
            return {str(name): values.values for name, values in scan.run(model, axes, **options).items()}

        reference = arrays(effort="thorough", max_time=2**23, initial=nudged_start(model))
        for name in EFFORTS:
            found = arrays(effort=name)
            chaos = (found["regime"] == Regime.CHAOS) & (reference["regime"] == Regime.CHAOS)
            beyond = abs(found["lyapunov"] - reference["lyapunov"]) > 3 * found["lyapunov_error"]
            yield [name, *errors(found, reference)[:-1], f"{100 * beyond[chaos].mean():.1f} %"]

    note = "The Schouten plane again, against 64 times the standard wait from a start that differs by 1e-9."
    header = [
        "effort",
        "other label",
        "of which chaos",
        "unresolved",
        "exponent's error",
        "beyond 3 standard errors",
    ]
    table("Efforts", note, header, against_patience())

    def exponents() -> Iterator[list[object]]:
        for model, parameters, known in KNOWN_EXPONENTS:
            runs = (scan.run(model, params=parameters, lyapunov_error=error) for error in (None, 5e-4))
            found = [f"{float(run['lyapunov']):.4f} ± {float(run['lyapunov_error']):.4f}" for run in runs]
            place = ", ".join(f"{name} = {value:.3g}" for name, value in parameters.items())
            yield [model, place, f"{known:.4f}", *found]

    header = ["model", "at", "known", "default", "`--lyapunov-error 0.0005`"]
    table("Known exponents", "With one standard error.", header, exponents())
