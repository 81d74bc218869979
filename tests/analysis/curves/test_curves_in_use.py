"""The command, its pictures, and what it says of scans that it cannot use."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import scan
from scan._cli.app import invoke

HENON = {"a": "0:1:8", "b": "-0.3:0.3:6"}


def is_first_flip(table, a="a", b="b", kind="type"):
    flips = table[(table[kind] == "flip") & (table["period"] == 1)]
    return len(flips) > 10 and np.allclose(flips[a], 0.75 * (1 - flips[b]) ** 2, atol=1e-9)


def test_the_command_writes_the_table_and_the_picture(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scan.run("henon", HENON, out="h.zarr")
    assert invoke(["curves", "h.zarr", "--plot", "h.pdf", "--field", "none", "--max-period", "1"]) == 0
    assert "1 curve; " in capsys.readouterr().out and (tmp_path / "h.pdf").stat().st_size > 3000
    table = pd.read_csv("h-curves.csv")
    assert list(table) == ["curve", "type", "period", "orbit", "a", "b", "criticality", "special", "stable"]
    assert is_first_flip(table)
    assert len(scan.plot(scan.open("h.zarr"), None, curves=table).lines) == 1
    for bad in (["--out", "h.txt"], ["--plot", "h.png", "--field", "nothing"], ["--max-period", "0"]):
        assert invoke(["curves", "h.zarr", *bad]) == 2
    plt.close("all")


def test_a_slice_and_an_axis_with_the_name_of_a_column():
    ds = scan.run(
        "henon",
        {"type": HENON["a"], "shift": [0, 0.1], "c": "-0.2:0.3:6"},
        params={"a": "type", "b": "c - shift"},
    )
    with pytest.raises(scan.InputError, match="sel="):
        scan.curves(ds)
    table = scan.curves(ds, sel={"shift": 0.1}, max_period=1)
    assert is_first_flip(table.assign(b=table["c"] - 0.1), a="type", kind="type_")
    assert table.equals(scan.curves(ds.sel(shift=0.1), max_period=1))


def test_a_further_start_finds_what_the_default_one_misses():
    model = scan.Model.from_dict(
        kind="map",
        parameters={"r": 1, "h": 1},
        state={"x": {"initial": 0.001, "range": [0.01, 3]}},
        next={"x": "r*x^2/(h + x^2)"},
    )
    axes = {"r": "1:4:8", "h": "0.5:2:6"}
    assert scan.curves(scan.run(model, axes)).empty
    fold = scan.curves(scan.run(model, axes, starts=3))
    assert set(fold["type"]) == {"fold"} and fold["r"].values == pytest.approx(2 * np.sqrt(fold["h"].values))


def test_an_unfinished_scan_gives_whole_curves():
    ds = scan.run("henon", HENON)
    for name in ("regime", "period"):
        ds[name][:, 2:] = 0
    with pytest.warns(UserWarning, match="66.7 % of the scan is still pending"):
        table = scan.curves(ds.assign_coords(a=ds.a), max_period=1)
    assert is_first_flip(table) and table["b"].max() == pytest.approx(0.3)


def test_numpy_gives_the_same(monkeypatch):
    ds = scan.run("henon", HENON)
    monkeypatch.setenv("CXX", "no-such-compiler")
    assert is_first_flip(scan.curves(ds, max_period=2))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"axes": {"a": "0:1:4"}}, "orbit --branches"),
        ({"axes": {"a": "0:1:4", "b": [0.1]}}, "only a"),
        ({"axes": {"a": "0:1:4", "x": "0:1:4"}}, "x sets a start"),
        ({"points": {"a": [0.1, 0.2], "b": [0.1, 0.2]}}, "table of points"),
    ],
)
def test_scans_of_other_shapes_are_refused(keywords, message):
    with pytest.raises(scan.InputError, match=message):
        scan.curves(scan.run("henon", **keywords))


def test_the_legend_clears_a_label_of_two_lines(schouten):
    ds, table = schouten
    figure, ax = plt.subplots(figsize=(5, 4), layout="constrained")
    scan.plot(ds, ax=ax, curves=table)
    figure.draw_without_rendering()
    assert "\n" in ax.get_xlabel()
    assert ax.get_legend().get_window_extent().y1 < ax.xaxis.label.get_window_extent().y0
    plt.close(figure)


def test_each_type_has_its_line_and_its_entry_in_the_legend(schouten):
    ds, table = schouten
    for field in ("regime", "lyapunov", None):
        ax = scan.plot(ds, field, curves=table)
        words = {text.get_text() for text in ax.get_legend().get_texts()}
        assert {"branch point", "Neimark-Sacker", "fold of a cycle", "flip of a cycle"} <= words
        assert "1:4" in {text.get_text() for text in ax.texts}
        drawn = [line for line in ax.lines if line.get_gid() in ("stable", "unstable")]
        assert len({str(line._unscaled_dash_pattern) for line in drawn}) == table["type"].nunique()
        assert bool(ax.images) == (field is not None)
    turned = scan.plot(ds, None, x="theta", curves=table[table["curve"] == 1])
    assert turned.lines[0].get_xdata() == pytest.approx(table[table["curve"] == 1]["theta"].values)
    with pytest.raises(scan.InputError, match="no column 'theta'"):
        scan.plot(ds, curves=table.drop(columns="theta"))
    plt.close("all")
