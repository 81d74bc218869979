"""One point's results, as a record and as text."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from scan._attractors.starts import Results
from scan._classify.outcomes import Reason, Regime, reported_names
from scan._engine.settings import RECORDED
from scan._explore.labels import dead_populations, describe
from scan._explore.running import Runner
from scan._program.conservation import conservation_note

Record = dict[str, Any]

_MOST_MEANS = 6


def point_record(runner: Runner, results: Results) -> Record:
    """A classified point as strict JSON: a number that is not finite becomes null."""
    system, settings, point = runner.system, runner.spec.settings, runner.spec.points_at([0])
    populations = [population.name for population in system.populations]
    values = {name: array[0] for name, array in results.items()}

    def labelled(row: Record) -> Record:
        words = {
            "regime": Regime(row["regime"]).name.lower(),
            "reason": Reason(row["reason"]).name.lower() if row["reason"] else None,
            "extinct": dead_populations(int(row["extinct"]), populations),
        }
        return {name: words[name] if name in words else plain_number(value) for name, value in row.items()}

    per_start = {name[6:]: array for name, array in values.items() if array.ndim}
    record: Record = {"model": runner.spec.model.name}
    record |= labelled({name: value for name, value in values.items() if not value.ndim})
    if per_start:
        rows = ({name: array[k] for name, array in per_start.items()} for k in range(runner.spec.starts))
        record["starts"] = [labelled(row) for row in rows]
    initial = zip(system.states, point.initial[:, 0], strict=True)
    return record | {
        "parameters": dict(zip(system.parameters, map(plain_number, point.parameters[:, 0]), strict=True)),
        "initial": {state.name: plain_number(value) for state, value in initial if state.scalar},
        "backend": runner.engine.backend,
        **dict.fromkeys(RECORDED),
        **settings.record(),
    }


def point_text(runner: Runner, results: Results) -> str:
    system = runner.system
    populations = [population.name for population in system.populations]
    row = {name: array[0] for name, array in results.items()}
    unit = "year" if runner.yearly else "time unit"
    label = describe(row["regime"], row["extinct"], row["period"], populations, row["reason"])
    peaks = f", {row['peaks']} peaks" if row.get("peaks", 0) > row["period"] > 0 else ""
    lines = [f"{runner.spec.model.name}: {label}{peaks}"]
    if row["regime"] == Regime.INVALID:
        return lines[0] + " (outside a parameter's min or max, or the model's `valid`)"
    if note := conservation_note(system):
        lines.append(f"  {note}")
    if Reason(row["reason"]).advice:
        lines.append(f"  {'what survives: ' * bool(row['extinct'])}{Reason(row['reason']).advice}")
    for name, suffix in (("lyapunov", f"per {unit}"), ("cycle_time", f"{unit}s"), ("elapsed", f"{unit}s")):
        if not np.isnan(row[name]):
            error = row["lyapunov_error"] if name == "lyapunov" and row["period"] == 0 else 0
            lines.append(
                f"  {name:<11}{row[name]:.6g} {suffix}" + f", standard error {error:.2g}" * bool(error > 0)
            )
    names = [name for name in reported_names(system) if not np.isnan(row[f"mean_{name}"])]
    if names:
        rows = [
            [name, *(f"{row[f'{kind}_{name}']:.6g}" for kind in ("mean", "min", "max"))] for name in names
        ]
        lines += ["", *text_table([["", "mean", "min", "max"], *rows])]
    if "attractors" in row:
        lines += ["", f"attractors: {row['attractors']}, from {runner.spec.starts} starts"]
        lines += _attractor_table(row, populations, reported_names(system))
    return "\n".join(lines)


def _attractor_table(row: Record, populations: list[str], names: list[str]) -> list[str]:
    """One line for each attractor, with a start that reaches it."""
    ends: dict[tuple[int, int], list[int]] = defaultdict(list)
    for start, number in enumerate(row["start_attractor"].tolist()):
        ends[number, 0 if number else row["start_regime"][start]].append(start)
    states = [name for name in row if name.startswith("start_initial_")]
    rows = [["", "label", "starts", *(f"mean {name}" for name in names[:_MOST_MEANS]), "reached from"]]
    for (number, _), (first, *others) in ends.items():
        regime, extinct, period = (
            int(row[f"start_{name}"][first]) for name in ("regime", "extinct", "period")
        )
        label = describe(regime, extinct, period, populations, row["start_reason"][first])
        means = (f"{row[f'start_mean_{name}'][first]:.6g}" for name in names[:_MOST_MEANS])
        origin = " ".join(f"{name.removeprefix('start_initial_')}={row[name][first]:.6g}" for name in states)
        rows.append(
            [str(number or "-"), label, str(1 + len(others)), *means, origin if first else "the default"]
        )
    return text_table(rows)


def text_table(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]


def plain_number(value: Any) -> int | float | None:
    number: int | float = value.item()
    return number if math.isfinite(number) else None
