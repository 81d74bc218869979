"""One point's results, as a record and as text."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_kernels.arrays import Values
from scan._analysis.columns import aligned
from scan._analysis.labels import dead_populations, label_text
from scan._analysis.running import Runner
from scan._analysis.stability import MOST_ROOTS, Roots, orbit_roots
from scan._analysis.year_range import year_ranges
from scan._classify.engine.settings import RECORDED
from scan._classify.outcomes import Reason, Regime, reported_names
from scan._codegen.structure.totals_in_words import conservation_note
from scan._model.seasonal_wording import in_years, per_year
from scan._run.vanishing import count_vanished, vanishing_note, vanishing_thresholds

Record = dict[str, Any]

_MOST_MEANS = 6


def point_record(runner: Runner, results: Values) -> Record:
    """A classified point as strict JSON: a number that is not finite becomes null."""
    system, settings, point = runner.system, runner.spec.settings, runner.point
    populations = [population.name for population in system.populations]
    values = {name: array[0] for name, array in results.items()}

    def labelled(row: Record) -> Record:
        words = {
            "regime": Regime(row["regime"]).name.lower(),
            "reason": Reason(row["reason"]).name.lower() if row["reason"] else None,
            "extinct": dead_populations(int(row["extinct"]), populations),
        }
        return {name: words[name] if name in words else _json_number(value) for name, value in row.items()}

    per_start = {
        name.removeprefix("start_"): array
        for name, array in values.items()
        if array.ndim and name != "spectrum"
    }
    record: Record = {"model": runner.spec.model.name}
    record |= labelled({name: value for name, value in values.items() if not value.ndim})
    if "spectrum" in values:
        record["spectrum"] = [*map(_json_number, values["spectrum"])]
    if roots := orbit_roots(runner, results):
        record[roots.name] = [{"real": root.real, "imag": root.imag} for root in roots.values.tolist()]
        if roots.missing:
            record[f"{roots.name}_note"] = roots.missing
    if per_start:
        rows = ({name: array[k] for name, array in per_start.items()} for k in range(runner.spec.starts))
        record["starts"] = [labelled(row) for row in rows]
    if ranges := year_ranges(runner, results):
        record["within_year"] = {
            name: dict(zip(("lowest", "highest"), map(_json_number, np.array(ends)), strict=True))
            for name, ends in ranges.items()
        }
    initial = zip(system.states, point.initial[:, 0], strict=True)
    return record | {
        "parameters": dict(zip(system.parameters, map(_json_number, point.parameters[:, 0]), strict=True)),
        "initial": {state.name: _json_number(value) for state, value in initial if state.scalar},
        "backend": runner.engine.backend,
        **dict.fromkeys(RECORDED),
        **settings.record(),
    }


def point_text(runner: Runner, results: Values) -> str:
    """The report that `regimescan point` prints for the runner's one point, classified as `results`."""
    system = runner.system
    populations = [population.name for population in system.populations]
    row = {name: array[0] for name, array in results.items()}
    unit = system.kind.time_unit
    year = runner.spec.model._description.year
    worded = in_years if year else str
    label = worded(label_text(row["regime"], row["extinct"], row["period"], populations, row["reason"]))
    peaks = f", {row['peaks']} peaks" if row.get("peaks", 0) > row["period"] > 0 else ""
    lines = [f"{runner.spec.model.name}: {label}{peaks}"]
    if row["regime"] == Regime.INVALID:
        return lines[0] + " (outside a parameter's min or max, or the model's `valid`)"
    if note := conservation_note(system, runner.spec.settings.extinct_below):
        lines.append(f"  {note}")
    if advice := Reason(row["reason"]).advice:
        lines.append(f"  what survives: {advice}" if row["extinct"] else f"  {advice}")
    vanished = count_vanished(results, vanishing_thresholds(runner.spec))
    lines += [f"  {line}" for line in vanishing_note(vanished, several_points=False)]
    rate = per_year(year.text) if year else f"per {unit}"
    for name, suffix in (("lyapunov", rate), ("cycle_time", f"{unit}s"), ("elapsed", f"{unit}s")):
        if not np.isnan(row[name]):
            error = row["lyapunov_error"] if name == "lyapunov" and row["period"] == 0 else 0
            uncertainty = f", standard error {error:.2g}" if error > 0 else ""
            lines.append(f"  {name:<11}{row[name]:.6g} {suffix}{uncertainty}")
    if roots := orbit_roots(runner, results):
        lines += _root_lines(roots, rate)
    if "spectrum" in row and not np.isnan(row["spectrum"][0]):
        known = ", ".join(f"{value:.5g}" for value in row["spectrum"] if not np.isnan(value))
        dimension = f"{row['kaplan_yorke']:.4g}".replace("nan", "needs more exponents")
        lines.append(f"  {'spectrum':<11}{known} {rate}; Kaplan-Yorke dimension {dimension}")
    rare = [f"{name} {row[f'invasion_{name}']:.5g}" for name in populations if f"invasion_{name}" in row]
    if rare:
        lines.append(f"  {'invasion':<11}{', '.join(rare)} {rate}")
    names = [name for name in reported_names(system) if not np.isnan(row[f"mean_{name}"])]
    if names:
        lines += ["", *_statistics_table(row, names, year_ranges(runner, results))]
    if "attractors" in row:
        lines += ["", f"attractors: {row['attractors']}, from {runner.spec.starts} starts"]
        lines += _attractor_table(row, populations, reported_names(system), worded)
    return "\n".join(lines)


def _root_lines(roots: Roots, rate: str) -> list[str]:
    """A complex pair is written once, and for multipliers with its modulus."""
    words = []
    for root in roots.values.tolist():
        if root.imag == 0:
            words.append(f"{root.real + 0:.6g}")
        elif root.imag > 0:
            modulus = f" (modulus {abs(root):.6g})" if roots.name == "multipliers" else ""
            words.append(f"{root.real:.6g} +/- {root.imag:.6g}i{modulus}")
    if not words:
        return [f"  {roots.name}: {roots.missing}"]
    more = ", ..." if len(roots.values) == MOST_ROOTS else ""
    return [f"  {roots.name} {', '.join(words)}{more}" + (f" {rate}" if roots.name == "eigenvalues" else "")]


def _statistics_table(row: Record, names: list[str], ranges: dict[str, tuple[float, float]]) -> list[str]:
    rows = [["", "mean", "min", "max", "lowest", "highest"]]
    for name in names:
        numbers = [*(row[f"{kind}_{name}"] for kind in ("mean", "min", "max")), *ranges.get(name, ())]
        rows.append([name, *(f"{number:.6g}" for number in numbers), "", ""][:6])
    if not ranges:
        return aligned([cells[:4] for cells in rows], "  ")
    notes = ["  mean, min and max are of one value a year; lowest and highest, of the whole year"]
    if np.isnan([*ranges.values()]).any():
        notes.append("  nan: a second run did not find this orbit; add an output with `highest` or `lowest`")
    return [*aligned(rows, "  "), *notes]


def _attractor_table(
    row: Record, populations: list[str], names: list[str], worded: Callable[[str], str]
) -> list[str]:
    """One line for each attractor, with a start that reaches it."""
    ends: dict[tuple[int, int], list[int]] = defaultdict(list)
    for start, number in enumerate(row["start_attractor"].tolist()):
        # Starts that reach no attractor have the number 0, and are told apart by their regime.
        ends[number, 0 if number else row["start_regime"][start]].append(start)
    states = [name for name in row if name.startswith("start_initial_")]
    rows = [["", "label", "starts", *(f"mean {name}" for name in names[:_MOST_MEANS]), "reached from"]]
    for (number, _), (first, *others) in ends.items():
        regime, extinct, period = (
            int(row[f"start_{name}"][first]) for name in ("regime", "extinct", "period")
        )
        label = worded(label_text(regime, extinct, period, populations, row["start_reason"][first]))
        means = (f"{row[f'start_mean_{name}'][first]:.6g}" for name in names[:_MOST_MEANS])
        origin = " ".join(f"{name.removeprefix('start_initial_')}={row[name][first]:.6g}" for name in states)
        rows.append(
            [str(number or "-"), label, str(1 + len(others)), *means, origin if first else "the default"]
        )
    return aligned(rows, "  ")


def _json_number(value: Any) -> int | float | None:
    number: int | float = value.item()
    return number if math.isfinite(number) else None
