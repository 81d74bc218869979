"""An audit's findings, as a record and as text."""

from collections import defaultdict

import numpy as np
import xarray as xr

from scan._analysis.audit import CAUSES, as_flag, percent
from scan._analysis.columns import aligned
from scan._analysis.labels import label_text
from scan._analysis.reports import Record

_MOST_LINES = 6


def audit_record(result: xr.Dataset) -> Record:
    """The result of `scan.audit` as a dict for JSON, with the changed points grouped by their two labels."""
    changed, weight, boundary = (result[name].values for name in ("changed", "weight", "boundary"))
    populations = result["extinct"].attrs["flag_meanings"].split()
    columns = {str(name): values.values for name, values in result.data_vars.items()}

    def label(prefix: str, k: int) -> str:
        regime, extinct, period = (int(columns[prefix + name][k]) for name in ("regime", "extinct", "period"))
        count = f" (attractors: {columns[prefix + 'attractors'][k]})" if "attractors" in columns else ""
        return label_text(regime, extinct, period, populations) + count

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
    """The report that `regimescan audit` prints, from the dict of `audit_record`."""
    options = " ".join(as_flag(name, value) for name, value in record["careful"].items())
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
            where = ", ".join(f"{name} {_interval(*ends)}" for name, ends in spans)
            rows.append([change["from"], change["to"], percent(change["share"]), where])
        lines += aligned(rows, "  ")
        if rest := record["changes"][_MOST_LINES:]:
            share = percent(sum(change["share"] for change in rest))
            lines.append(f"  and {len(rest)} rarer kinds of change, {share} in all")
    advice = record["advice"] or ["no setting needs to change"]
    return "\n".join([*lines, "", "advice:", *(f"  {line}" for line in advice)])


def _interval(low: float, high: float) -> str:
    return f"{low:.4g}" if low == high else f"{low:.4g} to {high:.4g}"
