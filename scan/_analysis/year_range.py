"""The lowest and highest values of one point of a seasonal model, at any time of the year."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_kernels.arrays import Values
from scan._analysis.running import Runner
from scan._classify.engine.engine import Engine
from scan._classify.engine.series import time_series
from scan._classify.outcomes import Regime
from scan._model.graph import Node, leaf, leaves
from scan._model.system import Output

_MOST_QUANTITIES = 16
_APERIODIC_YEARS = 1024
_WAITS = (2, 16)  # in settling times; a chaotic transient lasts longer on one run than on another
_SAME_ORBIT = 1e-3  # of a quantity's size


def year_ranges(runner: Runner, results: Values) -> dict[str, tuple[float, float]]:
    """The lowest and highest value of each quantity that is otherwise sampled once a year.

    They come from a second run, so that the point's label is that of a scan. If that run does not find the
    same orbit, they are NaN. A model without seasons has none.
    """
    system, row = runner.system, {name: values[0] for name, values in results.items()}
    if not system.kind.has_seasons or row["regime"] in (Regime.INVALID, Regime.DIVERGENT):
        return {}
    known = {
        name: value for name, value in _yearly_quantities(runner).items() if np.isfinite(row[f"mean_{name}"])
    }
    chosen = dict([*known.items()][:_MOST_QUANTITIES])
    extinct = [
        population.value for k, population in enumerate(system.populations) if int(row["extinct"]) >> k & 1
    ]
    dead = leaves(extinct, "state")
    # As in the yearly samples, what is on its way to extinction is reported as zero.
    gone = {
        name
        for name, value in chosen.items()
        if dead and row[f"max_{name}"] == 0 and leaves([value], "state") <= dead
    }
    living = {name: value for name, value in chosen.items() if name not in gone}
    ranges = {name: (0.0, 0.0) if name in gone else (np.nan, np.nan) for name in chosen}
    for series in _recordings(runner, results, living) if living else ():
        if all(_agrees(series, row, name) for name in living):
            for name in living:
                low, high = series[f"low {name}"].min(), series[f"high {name}"].max()
                ranges[name] = float(min(low, row[f"min_{name}"])), float(max(high, row[f"max_{name}"]))
            break
    return ranges


def _recordings(runner: Runner, results: Values, quantities: dict[str, Node]) -> Iterator[Values]:
    """Yearly series with "low X" and "high X" for each quantity X, after longer and longer waits."""
    system, point = runner.system, runner.point
    lows = [Output(f"low {name}", value, "lowest") for name, value in quantities.items()]
    highs = [Output(f"high {name}", value, "highest") for name, value in quantities.items()]
    watched = replace(system, outputs=(*system.outputs, *lows, *highs))
    engine = Engine(watched, replace(runner.spec.settings, backend=runner.engine.backend))
    start, [settling] = runner.settled_starts(point, results)
    years = int(results["period"][0]) or _APERIODIC_YEARS
    for wait in _WAITS:
        _, series = time_series(engine, start, wait * int(settling), years)
        yield series


def _agrees(series: Values, row: dict[str, Any], name: str) -> bool:
    """Whether the yearly samples are those of the orbit that was classified."""
    least, most, samples = row[f"min_{name}"], row[f"max_{name}"], series[name]
    slack = _SAME_ORBIT * np.abs([samples, series[f"low {name}"], series[f"high {name}"]]).max()
    if not row["period"]:  # two stretches of one attractor share the middle of their range
        return bool(samples.min() - slack <= row[f"mean_{name}"] <= samples.max() + slack)
    vanishes = least == most == 0  # no run gets all the way
    return bool(vanishes or max(abs(samples.min() - least), abs(samples.max() - most)) <= slack)


def _yearly_quantities(runner: Runner) -> dict[str, Node]:
    """The quantities by name, populations first. Angles and counters have no range to speak of."""
    system, program = runner.system, runner.engine.launcher.program
    plain = {program.origin[row] for row in range(program.active) if row not in program.angle_periods}
    quantities = {population.name: population.value for population in system.populations}
    quantities |= {state.name: leaf("state", k) for k, state in enumerate(system.states) if state.scalar}
    quantities |= {output.name: output.value for output in system.outputs if output.when == "sample"}
    return {name: value for name, value in quantities.items() if leaves([value], "state") <= plain}
