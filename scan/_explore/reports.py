"""What `point` and `audit` print."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr

from scan._classify.attractors import Results
from scan._classify.outcomes import Reason, Regime, reported_names
from scan._explore.audit import CAUSES, percent
from scan._explore.labels import dead_populations, describe
from scan._explore.running import Runner

Record = dict[str, Any]

_MOST_LINES = 6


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
        return {name: words[name] if name in words else _plain(value) for name, value in row.items()}

    per_start = {name[6:]: array for name, array in values.items() if array.ndim}
    record: Record = {"model": runner.spec.model.name}
    record |= labelled({name: value for name, value in values.items() if not value.ndim})
    if per_start:
        rows = ({name: array[k] for name, array in per_start.items()} for k in range(runner.spec.starts))
        record["starts"] = [labelled(row) for row in rows]
    initial = zip(system.states, point.initial[:, 0], strict=True)
    return record | {
        "parameters": dict(zip(system.parameters, map(_plain, point.parameters[:, 0]), strict=True)),
        "initial": {state.name: _plain(value) for state, value in initial if state.scalar},
        "backend": runner.engine.backend,
        **{name: getattr(settings, name) for name in ("precision", "step", "max_time", "extinct_below")},
    }


def point_text(runner: Runner, results: Results) -> str:
    system = runner.system
    populations = [population.name for population in system.populations]
    row = {name: array[0] for name, array in results.items()}
    unit = "year" if runner.yearly else "time unit"
    lines = [
        f"{runner.spec.model.name}: {describe(row['regime'], row['extinct'], row['period'], populations)}"
    ]
    if row["regime"] == Regime.INVALID:
        return lines[0] + " (outside a parameter's min or max, or the model's `valid`)"
    if row["reason"]:
        lines.append(f"  {'what survives: ' * bool(row['extinct'])}{Reason(row['reason']).advice}")
    for name, suffix in (("lyapunov", f"per {unit}"), ("cycle_time", f"{unit}s"), ("elapsed", f"{unit}s")):
        if not np.isnan(row[name]):
            lines.append(f"  {name:<11}{row[name]:.6g} {suffix}")
    names = [name for name in reported_names(system) if not np.isnan(row[f"mean_{name}"])]
    if names:
        rows = [
            [name, *(f"{row[f'{kind}_{name}']:.6g}" for kind in ("mean", "min", "max"))] for name in names
        ]
        lines += ["", *_table([["", "mean", "min", "max"], *rows])]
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
    rows = [["", "label", "starts", *(f"mean {name}" for name in names[:_MOST_LINES]), "reached from"]]
    for (number, _), (first, *others) in ends.items():
        regime, extinct, period = (
            int(row[f"start_{name}"][first]) for name in ("regime", "extinct", "period")
        )
        label = describe(regime, extinct, period, populations)
        means = (f"{row[f'start_mean_{name}'][first]:.6g}" for name in names[:_MOST_LINES])
        origin = " ".join(f"{name.removeprefix('start_initial_')}={row[name][first]:.6g}" for name in states)
        rows.append(
            [str(number or "-"), label, str(1 + len(others)), *means, origin if first else "the default"]
        )
    return _table(rows)


def audit_record(result: xr.Dataset) -> Record:
    changed, weight, boundary = (result[name].values for name in ("changed", "weight", "boundary"))
    populations = result["extinct"].attrs["flag_meanings"].split()
    columns = {str(name): values.values for name, values in result.data_vars.items()}

    def label(prefix: str, k: int) -> str:
        regime, extinct, period = (int(columns[prefix + name][k]) for name in ("regime", "extinct", "period"))
        count = f" (attractors: {columns[prefix + 'attractors'][k]})" if "attractors" in columns else ""
        return describe(regime, extinct, period, populations) + count

    groups: dict[tuple[str, str], list[int]] = defaultdict(list)
    for k in np.flatnonzero(changed).tolist():
        groups[label("", k), label("careful_", k)].append(k)
    changes = [
        {
            "from": stored,
            "to": careful,
            "sampled": len(members),
            "share": float(weight[members].sum()),
            "where": {
                str(name): [float(axis.values[members].min()), float(axis.values[members].max())]
                for name, axis in result.coords.items()
            },
        }
        for (stored, careful), members in groups.items()
    ]
    return {
        **{name: result.attrs[name] for name in ("share", "interval", "computed", "seed", "careful")},
        "model": result.attrs["model_name"],
        "sampled": int(changed.size),
        "changed": int(changed.sum()),
        "share_on_boundaries": float(weight[changed & boundary].sum()),
        "share_elsewhere": float(weight[changed & ~boundary].sum()),
        "causes": {
            name: float(weight[columns["cause"] >> k & 1 == 1].sum()) for k, name in enumerate(CAUSES)
        },
        "changes": sorted(changes, key=lambda change: -change["share"]),
        **{name: result.attrs[name] for name in ("mean_shift", "advice")},
    }


def audit_text(record: Record) -> str:
    options = " ".join(f"--{name.replace('_', '-')} {value:g}" for name, value in record["careful"].items())
    low, high = map(percent, record["interval"])
    sampled = f"{record['sampled']:,} of {record['computed']:,} points"
    lines = [
        f"{record['model']}: {sampled} recomputed with {options}",
        f"{record['changed']:,} of them changed label",
        f"share of the scan that changes: {percent(record['share'])} (95 % interval {low} to {high})",
    ]
    if record["changed"]:
        near, far = percent(record["share_on_boundaries"]), percent(record["share_elsewhere"])
        lines += [f"  {near} beside a boundary, {far} elsewhere", ""]
        rows = [["stored", "careful", "share", "where"]]
        for change in record["changes"][:_MOST_LINES]:
            spans = list(change["where"].items())[:_MOST_LINES]
            where = ", ".join(f"{name} {a:.4g}" + f" to {b:.4g}" * (a != b) for name, (a, b) in spans)
            rows.append([change["from"], change["to"], percent(change["share"]), where])
        lines += _table(rows)
        if rest := record["changes"][_MOST_LINES:]:
            share = percent(sum(change["share"] for change in rest))
            lines.append(f"  and {len(rest)} rarer kinds of change, {share} in all")
    advice = record["advice"] or ["no setting needs to change"]
    return "\n".join([*lines, "", "advice:", *(f"  {line}" for line in advice)])


def _table(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [("  " + "  ".join(map(str.ljust, row, widths))).rstrip() for row in rows]


def _plain(value: Any) -> int | float | None:
    number: int | float = value.item()
    return number if math.isfinite(number) else None
