"""Helpers for the tests of small models."""

from pathlib import Path

import scan

MODELS = Path(__file__).parents[2] / "data" / "curves"


def curves_of(kind, state, equations, axes, max_period=8, scan_with=None, **tables):
    key = "next" if kind == "map" else "rates"
    model = scan.Model.from_dict(
        kind=kind, parameters=dict.fromkeys(axes, 1), state=state, **{key: equations}, **tables
    )
    return scan.curves(scan.run(model, axes, **(scan_with or {})), max_period=max_period)


def curves_of_file(name, axes, max_period=1):
    return scan.curves(scan.run(MODELS / f"{name}.toml", axes, effort="quick"), max_period=max_period)


def only(table, kind, period=1, orbit=None):
    rows = table[(table["type"] == kind) & (table["period"] == period)]
    rows = rows[rows["orbit"] == orbit] if orbit else rows
    assert rows["curve"].nunique() == 1
    return rows


def places(table, special):
    """The (points, 2) at which the special points of that name lie."""
    return table[table["special"] == special][table.attrs["axes"]].to_numpy()


def polar(growth):
    radial = growth.replace("s", "(x^2 + y^2)")
    return {"x": f"({radial})*x - y", "y": f"x + ({radial})*y"}
