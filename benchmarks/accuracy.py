"""How right the labels are: against theory, against a far more patient run, and in known exponents."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import scan
from benchmarks import boundaries
from benchmarks.timing import Effort, table
from benchmarks.workloads import WORKLOADS
from scan._classify.outcomes import Regime
from scan._engine.engine import Engine
from scan._request.spec import ScanSpec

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
        results = scan.run("schouten-discrete-death", WORKLOADS["schouten-discrete-death"].axes(side))
        spec = ScanSpec.from_dataset(results)
        engine = Engine(spec.binding.system, replace(spec.settings, max_time=32 * spec.settings.max_time))
        patient = engine.classify(spec.points_at(np.arange(side * side)))
        regime, period, cycle_time = (
            results[name].values.ravel() for name in ("regime", "period", "cycle_time")
        )
        for label in map(Regime, np.unique(regime)):
            here = regime == label
            same = here & (patient["regime"] == label) & (patient["period"] == period)
            off = abs(cycle_time / patient["cycle_time"] - 1)[same] > 0.005
            became = np.bincount(patient["regime"][here & ~same])
            changes = ", ".join(f"{n} {Regime(k).name.lower()}" for k, n in enumerate(became) if n)
            yield [label.name.lower(), int(here.sum()), changes or "none", int(off.sum())]

    note = "The Schouten plane again, with 32 times the default `--max-time`, and so 32 times the patience."
    table("Patience", note, ["label", "pixels", "became", "cycle_time off by 0.5 %"], against_patience())

    def exponents() -> Iterator[list[object]]:
        for model, parameters, known in KNOWN_EXPONENTS:
            found = float(scan.run(model, params=parameters)["lyapunov"])
            place = ", ".join(f"{name} = {value:.3g}" for name, value in parameters.items())
            yield [model, place, f"{known:.4f}", f"{found:.4f}", f"{found / known - 1:+.1%}"]

    table("Known exponents", "At default settings.", ["model", "at", "known", "found", "error"], exponents())
