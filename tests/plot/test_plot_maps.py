"""Maps of made-up scans, judged by the pixels that come out."""

import itertools
import pickle
import tracemalloc

import dask.array
import numpy as np
import pytest
import xarray as xr
from matplotlib import mathtext
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex, to_rgb, to_rgba_array
from matplotlib.figure import Figure

from scan import InputError
from scan._classify.outcomes import Regime
from scan._plot import palette
from scan._plot.draw import plot
from scan._plot.files import save


def made_up(coords, regime, populations="prey predator", **fields):
    dims = tuple(coords)
    shape = tuple(len(values) for values in coords.values())
    fields = {"regime": regime, "extinct": 0, "period": 0, "reason": 0} | fields
    data = {name: (dims, np.broadcast_to(values, shape)) for name, values in fields.items()}
    ds = xr.Dataset(data, coords, {"model_name": "made-up"})
    ds["extinct"].attrs["flag_meanings"] = populations
    return ds


def drawn(ds, *args, **options):
    figure = Figure(figsize=(6, 4), layout="constrained")
    FigureCanvasAgg(figure)
    ax = plot(ds, *args, ax=figure.add_subplot(), **options)
    figure.canvas.draw()
    return ax


def pixel(ax, across, up):
    column, row = ax.transData.transform((across, up))
    return to_hex(np.asarray(ax.figure.canvas.buffer_rgba())[-1 - int(row), int(column)] / 255)


def inside(ax):
    box = ax.get_window_extent()
    picture = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    return picture[int(box.y0) + 3 : int(box.y1) - 3, int(box.x0) + 3 : int(box.x1) - 3, :3].reshape(-1, 3)


def key(ax):
    legend = ax.get_legend()
    pairs = zip(legend.get_texts(), legend.get_patches(), strict=True)
    return {text.get_text(): to_hex(patch.get_facecolor()) for text, patch in pairs}


def reads(ax, across, up):
    """What a reader would look up in the legend."""
    return {colour: name for name, colour in key(ax).items()}[pixel(ax, across, up)]


@pytest.mark.parametrize(
    "b", [[0.0, 1, 2], [1.0, 100, 10_000], [0.0, 1, 7], [7.0, 0, 1], [3.0, 2, 1]], ids=str
)
def test_each_cell_shows_its_label_with_the_first_axis_across(b):
    ds = made_up(
        {"a": [10.0, 20], "b": b},
        [[1, 1, 2], [3, 3, 5]],
        extinct=[[2, 3, 0], [0, 0, 0]],
        period=[[1, 1, 1], [2, 13, 0]],
    )
    ax = drawn(ds)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a", "b")
    assert ax.get_yscale() == ("log" if b[1] == 100 else "linear")
    assert [reads(ax, *cell) for cell in itertools.product([10, 20], b)] == [
        *("predator extinct", "prey + predator extinct", "equilibrium"),
        *("cycle, period 2", "cycle, period 13", "chaos"),
    ]
    assert list(key(drawn(ds, detail=False))) == ["extinction", "equilibrium", "cycle", "chaos"]
    assert reads(drawn(ds, x="b"), b[2], 20) == "chaos"


def test_a_short_period_has_one_colour_in_every_map_and_rare_ones_share():
    few = key(drawn(made_up({"a": [0, 1], "b": [0, 1]}, 3, period=[4, 9])))
    periods = np.concatenate([np.arange(2, 40), [4, 4, 30, 30]])
    many = key(drawn(made_up({"a": [0, 1], "b": np.arange(len(periods))}, 3, period=periods)))
    assert few["cycle, period 4"] == many["cycle, period 4"]
    assert {"cycle, period 30", "cycle, other periods"} < set(many)
    assert len(set(many.values())) == len(many)


def test_the_legend_fits_in_a_figure_without_a_layout_engine():
    figure = Figure()
    canvas = FigureCanvasAgg(figure)
    ax = plot(made_up({"a": [0, 1], "b": [0, 1]}, 3, period=[4, 128]), ax=figure.add_subplot())
    canvas.draw()
    assert ax.get_window_extent().x1 < ax.get_legend().get_window_extent().x0
    assert ax.get_legend().get_window_extent().x1 < figure.bbox.x1


def test_extinct_reason_and_basin_are_named():
    ds = made_up(
        {"a": [0, 1], "b": [0, 1]},
        [[1, 2], [7, 3]],
        extinct=[[1, 0], [0, 0]],
        reason=[[0, 0], [3, 0]],
        period=[[1, 1], [0, 5]],
        basin=[[1, 2], [0, 3]],
    ).assign_attrs(state_axes=["a", "b"])
    ds["reason"].attrs.update(flag_values=[0, 3], flag_meanings="none underflow")
    cells = list(itertools.product([0, 1], repeat=2))
    for field, expected in {
        "extinct": ["prey", "none", "unresolved", "none"],
        "reason": ["resolved", "resolved", "underflow", "resolved"],
        "period": ["1", "1", "unresolved", "5"],
        "basin": ["1: prey extinct", "2: equilibrium", "unresolved", "3: cycle, period 5"],
    }.items():
        ax = drawn(ds, field)
        assert [reads(ax, *cell) for cell in cells] == expected


def test_the_exponent_is_centred_on_zero_whatever_the_superstable_points():
    exponents = np.linspace(-0.5, 0.4, 400).reshape(20, 20)
    exponents[0, :4] = [-np.inf, -700, -36, -20]
    regime = np.where(exponents > 0, Regime.CHAOS, Regime.CYCLE)
    ax = drawn(made_up({"a": np.arange(20), "b": np.arange(20)}, regime, lyapunov=exponents), "lyapunov")
    image = ax.images[0]
    assert image.norm(0) == 0.5
    assert 0.35 < image.norm.vmax < 0.6
    assert pixel(ax, 0, 0) == pixel(ax, 0, 1) == to_hex(image.cmap(0.0))


@pytest.mark.parametrize(
    "field", ["regime", "extinct", "period", "reason", "lyapunov", "attractors", "basin"]
)
@pytest.mark.parametrize("line", [False, True])
def test_pending_points_are_shown_as_such(field, line):
    ds = made_up({"a": [0, 1], "b": [0, 1]}, [[2], [0]], period=[[1], [0]], lyapunov=[[-1], [np.nan]])
    ds = ds.assign(attractors=ds.period, basin=ds.period)
    ax = drawn(ds.isel(b=0) if line else ds, field)
    assert "pending" in [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_scan_with_nothing_computed_still_plots():
    ds = made_up({"a": [0, 1], "b": [0, 1]}, 0, lyapunov=np.nan)
    assert list(key(drawn(ds))) == list(key(drawn(ds, "lyapunov"))) == ["pending"]


def test_further_axes_are_cut_at_the_nearest_value(tmp_path):
    ds = made_up({"a": [0, 1], "b": [0, 1], "c": [0.1, 0.2, 0.4]}, [2, 4, 5])
    ax = drawn(ds, sel={"c": 0.33})
    assert list(key(ax)) == ["chaos"]
    assert "c = 0.4" in ax.get_title()
    assert reads(drawn(ds, sel={"a": 0, "b": 1}), 0.2, 0) == "quasiperiodic"
    save(ds, tmp_path / "middle.svg", middle=True, dpi=30)
    assert "c = 0.2" in (tmp_path / "middle.svg").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "--sel c=0.2"),
        ({"sel": {"c": 9}}, "outside the scan"),
        ({"sel": {"cc": 0.1}}, "'cc'.*c"),
        ({"sel": {"c": 0.1}, "field": "periods"}, "'periods'.*period"),
        ({"sel": {"c": 0.1}, "limits": (2, 1)}, "limits"),
        ({"sel": {"c": 0.1}, "cmap": "viridiss"}, "viridis"),
        ({"sel": {"a": 0, "b": 0, "c": 0.1}}, "one point"),
    ],
)
def test_mistakes_are_named_and_write_nothing(tmp_path, options, message):
    ds = made_up({"a": [0, 1], "b": [0, 1], "c": [0.1, 0.2, 0.4]}, 2)
    with pytest.raises(InputError, match=message):
        save(ds, tmp_path / "map.png", **options)
    assert not list(tmp_path.iterdir())


def test_a_table_of_points_is_scattered():
    columns = {"fixed": [3.0, 3, 3, 3], "a": [0.0, 1, 2, np.nan], "b": [5.0, 7, 4, 1]}
    ds = made_up({"point": range(4)}, [2, 5, 4, 8], lyapunov=[-1, 1, 0, np.nan])
    ds = ds.assign_coords({name: ("point", values) for name, values in columns.items()})
    ax = drawn(ds)
    assert [reads(ax, *at) for at in [(0, 5), (1, 7), (2, 4)]] == ["equilibrium", "chaos", "quasiperiodic"]
    ax = drawn(ds, "lyapunov", x="b", y="a")
    assert pixel(ax, 7, 1) == to_hex(ax.collections[0].cmap(1.0))


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("PDF", b"%PDF")])
def test_formats(tmp_path, suffix, start):
    ds = made_up({"a": np.geomspace(1, 9, 200), "b": np.arange(200)}, 2 + np.arange(200) % 2 * 3)
    save(ds, tmp_path / f"map.{suffix}", dpi=60)
    written = (tmp_path / f"map.{suffix}").read_bytes()
    assert written.startswith(start)
    assert len(written) < 200_000  # the cells are not 40,000 paths


@pytest.mark.parametrize("name", ["map.jpg", "map", "absent/map.png"])
def test_a_bad_target_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="map"):
        save(made_up({"a": [0, 1]}, 2), tmp_path / name)


@pytest.mark.parametrize("field", ["regime", "extinct", "mean_$x$"])
def test_no_stored_text_reaches_mathtext(monkeypatch, field):
    hostile = r"$\frac{$"
    ds = made_up(
        {hostile: [0, 1], "b" + hostile: [0, 1], "c" + hostile: [1]},
        1,
        populations=f"_{hostile} \x00{hostile}",
        extinct=[[1], [2]],
        **{"mean_$x$": 1.0},
    ).assign_attrs(model_name=hostile)
    parsed = []
    monkeypatch.setattr(mathtext.MathTextParser, "parse", lambda self, text, *a, **k: parsed.append(text))
    ax = drawn(ds, field)
    assert parsed == []
    assert ax.get_xlabel() == hostile


def test_a_hundred_million_points_are_thinned_in_little_memory_without_blending():
    def stripes(block_info):
        (first, last), _ = block_info[None]["array-location"]
        row = np.where(np.arange(10_000) * 0.618034 % 1 < 0.25, Regime.CHAOS, Regime.EQUILIBRIUM)
        return np.tile(row.astype(np.uint8), (last - first, 1))

    regime = dask.array.map_blocks(stripes, chunks=((100,) * 100, (10_000,)), dtype=np.uint8)
    ds = xr.Dataset({"regime": (("a", "b"), regime)}, {"a": np.arange(1e4), "b": np.arange(1e4)})
    tracemalloc.start()
    ax = drawn(ds)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6  # less than the labels alone would take
    colours, counts = np.unique(inside(ax)[::7], axis=0, return_counts=True)
    shares = {
        to_hex(colour / 255): count / counts.sum() for colour, count in zip(colours, counts, strict=True)
    }
    assert set(shares) == set(key(ax).values())  # the average of 2 and 5 would be a cycle or a torus
    assert shares[key(ax)["chaos"]] == pytest.approx(0.25, abs=0.06)


# Machado, Oliveira and Fernandes (2009), at full severity, for linear RGB.
VISION = {
    "usual": np.eye(3),
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}


@pytest.mark.parametrize("vision", VISION)
def test_the_colours_of_one_map_stay_apart_for_every_kind_of_colour_vision(vision):
    solid = [colour for colour in palette.REGIMES.values() if colour != palette.CLEAR]
    regime_map = {
        *solid,
        *palette.PERIODS,
        *palette.LONG_PERIODS,
        palette.OTHER_PERIODS,
        *palette.EXTINCTIONS,
    }
    for colours in (
        regime_map,
        {*palette.SERIES, palette.OTHER_PERIODS, palette.REGIMES[Regime.EQUILIBRIUM]},
    ):
        rgb = to_rgba_array(sorted(colours))[:, :3]
        linear = np.where(rgb < 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
        seen = np.clip(linear @ np.transpose(VISION[vision]), 0, 1)
        xyz = seen @ np.transpose([[0.434, 0.376, 0.190], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]])
        x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116).T
        lab = np.column_stack([116 * y, 500 * (x - y), 200 * (y - z)])
        # In CIELAB, about 2 is just noticeable.
        assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(lab, 2)) > 10


@pytest.mark.parametrize(("low", "high"), [(-0.02, -0.001), (-300, -0.01)])
def test_negative_exponents_have_colours_of_their_own_beside_strong_chaos(low, high):
    exponents = np.repeat(np.append(-np.geomspace(-low, -high, 17), [2.0] * 3)[:, None], 2, axis=1)
    regime = np.where(exponents > 0, Regime.CHAOS, Regime.CYCLE)
    ax = drawn(made_up({"a": np.arange(20), "b": [0, 1]}, regime, lyapunov=exponents), "lyapunov")
    colours = np.array([to_rgb(pixel(ax, a, 0)) for a in (0, 4, 8, 12, 16)])
    assert (np.diff(colours.sum(axis=1)) > 0).all()
    assert (np.linalg.norm(np.diff(colours[:4], axis=0), axis=1) > 0.15).all()
    assert (colours[:, 2] >= colours[:, 0]).all()  # none is red
    assert pickle.loads(pickle.dumps(ax.images[0].norm))(0) == 0.5


def test_a_seasonal_map_is_in_the_readers_terms():
    model = """kind = "seasonal"
    year = 365
    parameters.a = { default = 1, doc = "rate of attack, $ a day" }
    state.b = { initial = 1, doc = "birds" }
    outputs.top = { value = "b", highest = true }"""
    ds = made_up(
        {"a": [0, 1], "b": [0, 1]}, [[2], [3]], period=[[1], [2]], lyapunov=-1.0, max_b=1.0, max_top=2.0
    )
    ds.attrs |= {"kind": "seasonal", "model": model}
    ds["lyapunov"].attrs["long_name"] = "exponent (per year)"
    ax = drawn(ds)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a: rate of attack, $ a day", "initial b: birds")
    assert list(key(ax)) == ["equilibrium (annual cycle)", "cycle, period 2 years"]
    bars = {
        "lyapunov": "per year of 365 time units",
        "max_b": "one sample a year",
        "max_top": "year's highest",
    }
    for field, words in bars.items():
        assert words in " ".join(drawn(ds, field).images[0].colorbar.ax.get_ylabel().split())
