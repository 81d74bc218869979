"""Figures of several panels at a journal's size, their shared colours, and honest scales."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import colormaps, rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from test_plot_maps import drawn, key, made_up, pixel, reads

import scan
from scan import Regime

SQUARE = {"a": [0.0, 1], "b": [0.0, 1]}
PERIODS = np.array([[[10, 12, 2], [12, 2, 14]], [[2, 2, 2], [14, 10, 12]]])  # (a, b, c)


def panels(*shape, size=(7, 3), layout="constrained"):
    figure = Figure(figsize=size, layout=layout)
    FigureCanvasAgg(figure)
    return figure, figure.subplots(*shape)


def crowded(kind):
    """A scan with a long legend and long captions, and curves of eight sorts."""
    periods = np.resize([2, 3, 4, 5, 8, 12, 13, 16, 40], (12, 12))
    regime = np.full((12, 12), 3)
    regime[0, :7] = [1, 1, 2, 4, 5, 6, 7]
    exponents = np.where(regime == 6, np.nan, np.linspace(-1, 0.2, 144).reshape(12, 12))
    axes = dict.fromkeys("ab", np.linspace(0, 1, 12))
    ds = made_up(axes, regime, period=periods, extinct=np.resize([2, 3], 12), lyapunov=exponents)
    model = """parameters.a.doc = "assimilation rate when the resource is ungrazed"
    parameters.b.doc = "intake of an adult over that of a juvenile" """
    sorts = itertools.product(["fold", "flip", "neimark-sacker", "branch"], ["equilibrium", "cycle"])
    rows = [(k, *sort, 2, "", a, k / 8) for k, sort in enumerate(sorts) for a in (0.0, 1.0)]
    curves = pd.DataFrame(rows, columns=["curve", "type", "orbit", "period", "special", "a", "b"])
    return ds.assign_attrs(kind=kind, model=model), curves


@pytest.mark.parametrize(("kind", "second"), [("map", "regime"), ("seasonal", "regime"), ("map", "lyapunov")])
def test_two_panels_with_curves_fit_a_journals_page(kind, second):
    ds, curves = crowded(kind)
    with rc_context({"font.size": 8}):
        figure, axes = panels(1, 2)
        for ax, field in zip(axes, ("regime", second), strict=True):
            scan.plot(ds, field, ax, curves=curves)
        figure.canvas.draw()
    assert min(ax.bbox.size.min() for ax in axes) / figure.dpi >= 1.7
    captions = [axis.label for ax in axes for axis in (ax.xaxis, ax.yaxis)]
    boxes = [part.get_window_extent() for part in (*figure.findobj(Legend), *axes, *captions)]
    assert len(boxes) >= 9
    assert all(figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1) for box in boxes)
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_handles_are_matplotlibs_own_with_or_without_a_legend():
    ds, curves = crowded("map")
    figure, (left, right) = panels(1, 2)
    scan.plot(ds, left, curves=curves, legend=False)
    scan.plot(ds, right)
    assert figure.findobj(Legend) == [right.get_legend()]
    handles, labels = left.get_legend_handles_labels()
    assert {"chaos", "cycle, period 8", "flip of a cycle"} < set(labels)
    assert to_hex(handles[labels.index("chaos")].get_facecolor()) == key(right)["chaos"]
    assert [text.get_text() for text in figure.legend(handles, labels).get_texts()] == labels
    assert left.get_xlim() == right.get_xlim()


@pytest.mark.parametrize("together", [True, False])
def test_a_period_has_one_colour_in_all_panels(together):
    ds = made_up(SQUARE | {"c": [1.0, 2, 3]}, Regime.CYCLE, period=PERIODS)
    figure, axes = panels(1, 3)
    if together:
        assert list(scan.plot(ds, axes, col="c")) == list(axes)
    else:
        for ax, c in zip(axes, ds.c.values, strict=True):
            scan.plot(ds, ax, sel={"c": c})
    figure.canvas.draw()
    pairs = {(PERIODS[a, b, c], pixel(axes[c], a, b)) for a, b, c in np.ndindex(PERIODS.shape)}
    assert len(pairs) == len({colour for _, colour in pairs}) == 4
    if together:
        [legend] = figure.findobj(Legend)
        listed = zip(legend.get_texts(), legend.get_patches(), strict=True)
        assert {(int(t.get_text().split()[-1]), to_hex(p.get_facecolor())) for t, p in listed} == pairs


@pytest.mark.parametrize("field", ["regime", "mean_x", None])
def test_each_panel_has_its_own_curves_and_one_legend_names_them_all(field):
    ds = made_up(SQUARE | {"c": [0.1, 0.2, 0.3]}, 2, mean_x=np.arange(12.0).reshape(2, 2, 3))
    sorts = ((0.1, "fold"), (0.3, "flip"))
    rows = [(1, sort, "equilibrium", 1, "", a, 2 * c, c) for c, sort in sorts for a in (0.0, 1.0)]
    curves = pd.DataFrame(rows, columns=["curve", "type", "orbit", "period", "special", "a", "b", "c"])
    figure, axes = panels(1, 3)
    scan.plot(ds, field, axes, col="c", curves=curves)
    heights = [[line.get_ydata()[0] for line in ax.lines if line.get_gid() == "stable"] for ax in axes]
    assert heights == [[0.2], [], [0.6]]
    [legend] = figure.findobj(Legend)
    assert {"fold", "flip"} <= {text.get_text() for text in legend.get_texts()}
    for table, message in ((curves.drop(columns="c"), "needs a column 'c'"), (curves.assign(c=7), "no row")):
        with pytest.raises(scan.InputError, match=message):
            scan.plot(ds, field, axes, col="c", curves=table)


def test_rows_and_columns_share_one_colour_bar(tmp_path, command, monkeypatch):
    sizes = np.arange(24.0).reshape(2, 2, 3, 2)
    ds = made_up(SQUARE | {"c": [1.0, 2, 3], "d": [5.0, 6]}, 2, mean_x=sizes)
    figure, given = panels(2, 3)
    axes = scan.plot(ds, "mean_x", given, col="c", row="d")
    figure.canvas.draw()
    assert axes.shape == (2, 3) and len(figure.axes) == 7
    assert axes[1, 2].get_title() == "d = 6, c = 3"
    assert [ax.get_xlabel() for ax in axes[:, 1]] == ["", "a"]
    for a, b, c, d in np.ndindex(sizes.shape):
        expected = colormaps["viridis"](sizes[a, b, c, d] / 23)[:3]
        assert to_rgb(pixel(axes[d, c], a, b)) == pytest.approx(expected, abs=0.01)
    monkeypatch.setattr("scan._store.reading.open_store", lambda folder: ds)
    assert command(f"plot s.zarr --col c --row d --dpi 30 --out {tmp_path}/p.svg")[0] == 0
    assert "d = 5, c = 2" in (tmp_path / "p.svg").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"col": "cc"}, "no axis 'cc'"),
        ({"col": "c", "sel": {"c": 1}}, "twice"),
        ({"col": "c", "ax": [None]}, "3 matplotlib Axes"),
        ({}, r'sel={"c": 2}, or draw panels with col='),
        ({"sel": {"c": 1}, "colors": {"choas": "k"}}, "did you mean 'chaos'"),
        ({"sel": {"c": 1}, "colors": {"wolf extinct": "k"}}, "wolf"),
        ({"sel": {"c": 1}, "colors": {"chaos": "blak"}}, "not a colour"),
        ({"sel": {"c": 1}, "cmap": 3}, "Colormap"),
        ({"sel": {"c": 1}, "limits": 1}, "two finite numbers"),
        ({"sel": {"c": 1}, "limits": (None, 1)}, "two finite numbers"),
        ({"sel": ("c", 1)}, "sel must be a dict"),
        ({"col": ["c"]}, "col must be one name"),
    ],
)
def test_mistakes_are_named(options, message):
    ds = made_up(SQUARE | {"c": [1.0, 2, 3]}, 2)
    with pytest.raises(scan.InputError, match=message):
        scan.plot(ds, **{"ax": panels()[1] if "col" not in options else None} | options)


def test_colours_are_chosen_by_the_words_of_the_legend():
    periods = np.arange(2, 42)
    ds = made_up({"a": [0, 1], "b": periods}, [[3], [5]], period=periods).assign_attrs(kind="seasonal")
    ax = drawn(ds, colors={"chaos": "black", "cycle, period 41 years": (1, 0, 0), "prey extinct": "white"})
    assert (pixel(ax, 1, 9), pixel(ax, 0, 41)) == ("#000000", "#ff0000")
    assert key(drawn(ds, colors={Regime.CYCLE: "b", "chaos": "k"})) == {
        "cycle": "#0000ff",
        "chaos": "#000000",
    }


def test_a_colormap_object_is_used_and_no_option_is_ignored_in_silence():
    ds = made_up(SQUARE, 3, period=[2, 4], mean_x=[0.0, 1.0])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for field in ("mean_x", "period"):
            assert pixel(drawn(ds, field, cmap=colormaps["gray"]), 0, 1) == "#ffffff"
    unused = [("regime", "cmap", "gray"), ("regime", "log", True), ("extinct", "limits", (0, 1))]
    for field, name, value in (*unused, ("mean_x", "detail", False)):
        with pytest.warns(UserWarning, match=f"{name}= has no effect on '{field}'"):
            drawn(ds, field, **{name: value})


@pytest.mark.parametrize(
    ("field", "options", "message"),
    [
        ("mean_x", {"colors": {"chaos": "red"}}, "'chaos' has no effect"),
        ("regime", {"colors": {5: "red"}}, "'5' has no effect"),
        ("regime", {"colors": {"cycle, period 4": "red"}, "detail": False}, "has no effect"),
        ("period", {"colors": {"cycle, period 4": "red"}}, "has no effect"),
        ("regime", {"colors": {"chaos": "black"}}, "same colour as 'divergent'"),
        ("regime", {"sel": {"b": 0}, "y": "a"}, "y= has no effect"),
    ],
)
def test_a_choice_that_does_nothing_or_hides_a_regime_warns_from_the_callers_line(field, options, message):
    ds = made_up(SQUARE, [[3, 3], [5, 6]], period=[[2, 4], [0, 0]], mean_x=1.0)
    with pytest.warns(UserWarning, match=message) as caught:
        scan.plot(ds, field, panels()[1], **options)
    assert [warning.filename for warning in caught] == [__file__]


def test_one_dict_of_colours_serves_regime_maps_that_lack_its_regimes():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ax = drawn(made_up(SQUARE, 2), colors={"chaos": "k", "cycle, period 7": "b", "prey extinct": "g"})
    assert list(key(ax)) == ["equilibrium"]


def test_a_later_panel_names_its_own_commonest_periods():
    _, (left, right) = panels(1, 2)
    axes = {"a": [0, 1], "b": np.arange(14)}
    scan.plot(made_up(axes, 3, period=[*range(2, 9), *[10, 11, 12] * 2, 10]), left)
    scan.plot(made_up(axes, 3, period=[*range(2, 9), 10, 11, 12, *[13] * 4]), right)
    assert "cycle, period 13" in key(right) and key(left).items() <= key(right).items()


@pytest.mark.parametrize(
    ("layout", "fields"),
    [("constrained", ("regime", "period")), ("constrained", ("regime", "mean_x")), ("tight", ("regime",))],
)
def test_rows_of_panels_keep_their_legends_apart(layout, fields):
    ds = made_up(SQUARE | {"c": [1.0, 2, 3]}, Regime.CYCLE, period=PERIODS, mean_x=PERIODS)
    figure, rows = panels(len(fields), 3, size=(7, 4), layout=layout)
    for row, field in zip(np.atleast_2d(rows), fields, strict=True):
        scan.plot(ds, field, row, col="c")
    figure.canvas.draw()
    keys = [*figure.findobj(Legend), *(bar for ax in rows.flat for bar in ax.child_axes)]
    boxes = [part.get_window_extent() for part in (*keys, *rows.flat)]
    assert len(keys) == len(fields)
    assert all(ax.get_xlabel() for ax in rows.flat)  # the next row might be of another plane
    assert [bool(ax.get_ylabel()) for ax in rows.flat] == [True, False, False] * len(fields)
    assert all(figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1) for box in boxes)
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_masked_points_get_no_label():
    ds = made_up(SQUARE, 2)
    assert list(key(drawn(ds.where(ds.a > 0), "extinct"))) == ["none"]


@pytest.mark.parametrize("log", [False, True])
def test_the_period_map_shows_what_the_survivors_of_an_extinction_do(log):
    results = {
        "extinct": [3, 2, 2, 2, 0, 0],
        "period": [1, 1, 0, 0, 1, 1],
        "peaks": [0, 0, 0, 0, 0, 1],
        "lyapunov": [-1, -1, 0.5, 1e-6, -1, 0],
        "elapsed": 1000.0,
    }
    ds = made_up({"a": [0, 1], "b": np.arange(6)}, [1, 1, 1, 1, 2, 3], **results).assign_attrs(kind="flow")
    ax = drawn(ds, "period", log=log)
    expected = ["extinction", "equilibrium", "chaos", "quasiperiodic", "equilibrium"]
    assert [reads(ax, 0, b) for b in range(5)] == expected
    assert pixel(ax, 0, 5) != pixel(ax, 0, 4)


def test_the_period_map_tells_chaos_from_tori_and_neighbours_apart():
    periods = np.array([*range(1, 21), 0, 0, 0])
    ds = made_up({"a": [0, 1], "b": np.arange(23)}, [*[3] * 20, 4, 5, 6], period=periods)
    ax = drawn(ds, "period")
    assert [reads(ax, 0, b) for b in range(23)] == [
        *map(str, range(1, 21)),
        "quasiperiodic",
        "chaos",
        "divergent",
    ]
    ax = drawn(ds, "period", log=True)
    assert [reads(ax, 0, b) for b in (20, 21)] == ["quasiperiodic", "chaos"]


def test_a_gradient_of_three_percent_takes_little_of_the_exponents_bar():
    exponents = np.concatenate([np.linspace(-0.643, -0.624, 50), np.linspace(-0.4, 0.3, 50)])
    ds = made_up({"a": np.arange(100), "b": [0, 1]}, 2, lyapunov=exponents[:, None])
    norm = drawn(ds, "lyapunov").images[0].norm
    assert 0 < norm(-0.624) - norm(-0.643) < 0.03
