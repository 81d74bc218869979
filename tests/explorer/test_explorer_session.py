"""The explorer's work, without a page."""

import gc
import subprocess
import threading
import time
import weakref
from dataclasses import replace

import numpy as np
import pytest
from explorer_browser import PATIENCE
from explorer_tools import MODEL, PLANE, TWO_WELLS, fingerprint, open_session, remade, settled, startup_of

import scan
from scan._classify.engine.engine import Engine
from scan._errors import InputError
from scan._explorer import stored
from scan._explorer.axis_range import AxisRange
from scan._explorer.controls import ParameterControl
from scan._explorer.picture import NOT_COMPUTED, paint
from scan._explorer.progressive import ProgressiveScan
from scan._explorer.raster import Raster
from scan._integrate.monitor import Cancelled
from scan._model.description import Bounded

FINE = {"delta": "0.1:1:70", "theta": "0.5:30:45:log"}


@pytest.fixture
def classified(monkeypatch):
    """The size of each batch that the engine is given."""
    sizes, classify = [], Engine.classify

    def counted(engine, points, monitor=None):
        sizes.append(len(points.valid))
        return classify(engine, points, monitor)

    monkeypatch.setattr(Engine, "classify", counted)
    return sizes


def zoomed(view, across, up):
    return replace(view, across=view.across.zoomed_to(*across), up=view.up.zoomed_to(*up))


def assert_same(results, ds):
    for name in [*ds.data_vars, *ds.regime.dims]:
        np.testing.assert_array_equal(results[name].values, ds[name].values, name)


def test_a_progressive_scan_goes_from_coarse_to_a_scan_and_computes_no_point_twice(classified):
    ds, view = scan.run(MODEL, FINE), startup_of(axes=FINE).initial_view
    progressive = ProgressiveScan(view.spec(), None)
    classified.clear()
    steps = progressive.run(threading.Event())
    next(steps)
    raster = progressive.raster("regime")
    assert 0 < raster.computed.mean() < 0.5 and raster.computed[[0, -1], [0, -1]].all()
    assert (raster.arrays["regime"] == ds.regime.values)[raster.computed].all()
    assert (raster.arrays["regime"] == ds.regime.values).mean() > 0.8
    coarse = progressive.results(1000)
    assert_same(coarse, ds.sel(delta=coarse["delta"].values, theta=coarse["theta"].values))

    picture = paint(raster, "regime", view.ranges)
    unmarked = paint(replace(raster, computed=np.ones_like(raster.computed)), "regime", view.ranges)
    striped = (picture.pixels != unmarked.pixels).any(axis=2).reshape(45, 12, 70, 8).any(axis=(1, 3)).T
    assert np.array_equal(striped, ~raster.computed & (unmarked.pixels[::12, ::8, :3] < 253).any(axis=2).T)
    assert (
        picture.describe_cell((1, 1)).endswith(NOT_COMPUTED) and picture.legend.entries[-1][0] == NOT_COMPUTED
    )

    list(steps)
    assert sum(classified) == 70 * 45 and progressive.finished
    assert_same(progressive.results(1000), ds)


def test_starts_basins_and_further_rates_are_those_of_a_scan(tmp_path):
    (model := tmp_path / "wells.toml").write_text(TWO_WELLS)
    axes = {"r": "0.5:2:9", "x": "-1:1:8"}
    with open_session(startup_of(model, axes, starts=3, exponents=1)) as session:
        session.choose_field("basin")
        state, ds = settled(session), remade(session.run_command(), tmp_path)
        assert ds.basin.max() == 2 and ds.attrs["starts"] == 3 and "kaplan_yorke" in ds
        assert_same(state.source.results(1000), ds)
        assert np.array_equal(state.picture.raster.arrays["basin"], ds.basin)


def test_a_new_gesture_cancels_the_old_work_and_gestures_do_not_pile_up(monkeypatch):
    classify, begun, cancelled = Engine.classify, [], []
    entered, asked = threading.Event(), threading.Event()

    def held(engine, points, monitor=None):
        begun.append(float(points.parameters[2, 0]))
        entered.set()
        asked.wait(PATIENCE)
        try:
            return classify(engine, points, monitor)
        except Cancelled:
            cancelled.append(begun[-1])
            raise

    monkeypatch.setattr(Engine, "classify", held)
    with open_session(startup_of()) as session:
        assert entered.wait(PATIENCE)
        for rho in range(41, 60):
            session.show(session.view.with_value("rho", float(rho)))
        asked.set()
        assert settled(session).final
    assert cancelled == [40] and set(begun) == {40, 59}


def test_cancelled_work_is_let_go_without_the_garbage_collector(monkeypatch):
    classify, batches, entered = Engine.classify, [], threading.Event()

    def held(engine, points, monitor=None):
        if points.parameters[2, 0] == 40:
            batches.append(weakref.ref(points.parameters))
            while len(batches) > 1:  # the first picture is computed without the pool
                entered.set()
                monitor.check()
                time.sleep(0.005)
        return classify(engine, points, monitor)

    monkeypatch.setattr(Engine, "classify", held)
    gc.disable()
    try:
        with open_session(startup_of(axes=FINE)) as session:
            assert entered.wait(PATIENCE)
            session.show(session.view.with_value("rho", 41.0))
            settled(session)
            assert [batch() is None for batch in batches] == [True] * len(batches)
    finally:
        gc.enable()


def test_a_zoom_keeps_the_finer_picture_until_it_has_a_better_one():
    view = startup_of(axes=FINE).initial_view
    whole = ProgressiveScan(view.spec(), None)
    list(whole.run(threading.Event()))
    part = ProgressiveScan(zoomed(view, (0.4, 1.2), (1, 30)).spec(), None)
    next(part.run(threading.Event()))
    old, new = whole.raster("regime"), part.raster("regime")
    mixed = new.filled_from(old)
    beyond = new.axes[0].values > 1.01
    assert np.array_equal(mixed.computed, new.computed)
    assert np.array_equal(mixed.arrays["regime"][beyond], new.arrays["regime"][beyond])
    assert np.array_equal(mixed.arrays["regime"][new.computed], new.arrays["regime"][new.computed])
    assert (mixed.arrays["regime"] != new.arrays["regime"]).any()
    for cell in map(tuple, np.argwhere(~new.computed & (new.axes[0].values < 1)[:, None])[::7]):
        assert mixed.arrays["regime"][cell] == old.arrays["regime"][old.cell_at(*new.coordinates_of(cell))]


def test_curves_stay_through_a_zoom_and_go_to_the_chosen_period():
    with open_session(startup_of(axes={"delta": "0.1:1:32", "theta": "0.5:30:32"})) as session:
        session.toggle_curves(True)
        session.choose_period(1)
        simple = settled(session).curves
        assert set(simple["period"]) == {1} and set(simple["type"]) == {"branch", "neimark-sacker"}
        session.choose_period(4)
        whole = settled(session).curves
        assert set(whole["period"]) == {1, 4}
        session.show(zoomed(session.view, (0.5, 0.9), (8, 16)))
        assert session.state.curves is whole
        assert settled(session).curves["theta"].between(8, 16).all()
        session.show(session.view.with_value("rho", 30.0))
        assert session.state.curves is None


def test_the_names_of_an_ode_file_are_spelt_as_in_the_file(tmp_path):
    (model := tmp_path / "ricker.ode").write_text(
        "par r=2, K=1, s=1\ninit x=0.5\nx(t+1)=s*x*exp(r*(1-x/K))\n"
    )
    with open_session(startup_of(model, {"R": "1.5:2.5:8", "k": "1:2:4"}, params={"S": "1"})) as session:
        session.toggle_curves(True)
        session.choose_period(1)
        assert session.view.names == ("r", "K") and [*session.view.assignments] == ["s"]
        assert settled(session).curves["r"].values == pytest.approx(2)


def test_a_long_session_keeps_one_view():
    def alive():
        gc.collect()
        return sum(isinstance(thing, ProgressiveScan | Raster) for thing in gc.get_objects())

    before = alive()
    with open_session(startup_of(axes={"delta": "0.1:0.2:4", "theta": "1:2:4"})) as session:
        for step in range(120):
            session.show(replace(session.view, across=AxisRange("delta", 0.1, 0.201 + step / 1000, 4)))
            if step % 10 == 9:
                settled(session)
        assert alive() - before == 2 and len(session.history) == 100


def test_the_command_survives_a_shell(tmp_path):
    (model := tmp_path / "a b's $HOME;.toml").write_text(scan.run(MODEL).attrs["model"])
    params = {"q": "min(delta, 0.5)*0.02 if theta > 1 else 0"}
    startup = startup_of(model, params=params, populations=["adults=a + 0*j"], max_time=512.0, effort="quick")
    with open_session(startup) as session:
        state, command = settled(session), session.run_command()
        shell = ["sh", "-c", f'regimescan() {{ printf "%s\\n" "$@"; }}; {command}']
        words = subprocess.run(shell, capture_output=True, text=True, check=True).stdout.splitlines()
        assert words[:4] == ["run", str(model), "--populations", "adults=a + 0*j"]
        assert f"q={params['q']}" in words
        assert_same(state.source.results(1000), remade(command, tmp_path))


def test_a_store_is_read_while_it_has_enough_points_and_further_axes_are_cut(tmp_path, classified):
    store = tmp_path / "cube.zarr"
    ds = scan.run(MODEL, {**PLANE, "mu_d": "0.3:0.7:5"}, params={"q": "delta/50"}, out=store).load()
    before = fingerprint(store)
    classified.clear()
    with open_session(startup_of(store, {})) as session:
        assert_same(settled(session).source.results(1000), ds.isel(mu_d=2))
        session.show(session.view.with_value("mu_d", 0.7))
        assert_same(settled(session).source.results(1000), ds.isel(mu_d=4))
        view = session.view
        session.show(replace(view, across=view.up, up=view.across))
        assert np.array_equal(settled(session).picture.raster.arrays["period"], ds.period[..., 4].T)
        session.show(replace(view, across=AxisRange("delta", 0.3, 0.8, 6)))
        part = settled(session).picture.raster
        assert not classified
        assert np.array_equal(part.arrays["regime"], remade(session.run_command(), tmp_path).regime)

        for other in (
            view.with_value("mu_d", 0.65),
            view.with_value("rho", 30.0),
            zoomed(view, (0.4, 0.6), (5, 20)),
        ):
            session.show(other)
            assert isinstance(settled(session).source, ProgressiveScan)
            assert_same(session.state.source.results(1000), remade(session.run_command(), tmp_path))
    assert fingerprint(store) == before


def test_a_large_unfinished_store_is_thinned_and_its_gaps_are_marked(tmp_path, monkeypatch, classified):
    store = tmp_path / "wide.zarr"
    scan.run(MODEL, {"delta": "0.1:0.2:3000", "theta": "1:2:3"}, out=store)
    min(store.glob("regime/c*")).unlink()
    regime = scan.open(store).regime.load()
    classified.clear()
    monkeypatch.setattr(stored, "_READ_AT_ONCE", 1000)
    with open_session(startup_of(store, {})) as session:
        state = settled(session)
        raster = state.picture.raster
        assert np.array_equal(raster.arrays["regime"], regime.sel(delta=raster.axes[0].values))
        assert raster.computed.shape == (1000, 3) and not raster.computed.all() and not classified
        assert "are pending" in state.progress and "delta=0.1:0.2:3000" in session.run_command()


def test_the_command_gives_evenly_spaced_arrays_as_ranges(tmp_path):
    for theta, text in ((np.geomspace(1, 7, 9), "theta=1:7:9:log"), ([1, 2, 7], "theta=1,2,7")):
        store = tmp_path / f"{len(theta)}.zarr"
        scan.run(MODEL, {"delta": np.linspace(0.1, 0.2, 40), "theta": theta}, out=store)
        with open_session(startup_of(store, {})) as session:
            settled(session)
            assert {"delta=0.1:0.2:40", text} <= set(session.run_command().split())


def test_a_stored_model_of_ones_own_can_be_saved_for_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = {"k": [0.5, 1, 2], "h": [-0.1, 0, 0.1]}
    scan.run(scan.Model.from_toml(TWO_WELLS), points=table, params={"r": "k + 0.2"}, out="rows.zarr")
    with open_session(startup_of("rows.zarr", {})) as session:
        session.show(replace(session.view, across=AxisRange("k", 0.5, 2, 5), up=AxisRange("h", -0.1, 0.1, 4)))
        state = settled(session)
        session.save_model()
        (tmp_path / session.download.name).write_bytes(session.download.content)
        assert "table of points" in session.startup.note
        assert_same(state.source.results(1000), remade(session.run_command(), tmp_path))


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("frame", [(0.123456789, 0.7654321), (3.0000001234, 3.0000002345), (1e-9, 7e5)])
def test_a_zoomed_axis_fills_its_frame_with_short_numbers(frame, log):
    axis_range = AxisRange("x", 1, 2, 512, log).zoomed_to(*frame)
    scale = np.log if log else np.array
    assert abs(scale(axis_range.frame) - scale(frame)).max() < 0.3 * np.ptp(scale(frame)) / 512
    assert (
        AxisRange.parse("x", axis_range.text) == axis_range == axis_range.zoomed_to(*axis_range.frame)
        and len(axis_range.text) < 40
    )


def test_a_zoom_beyond_the_numbers_is_refused():
    with pytest.raises(InputError, match="there are not 512 different numbers"):
        AxisRange("x", 1, 2).zoomed_to(1, 1 + 1e-14)


@pytest.mark.parametrize(
    "bounds",
    [{}, {"min": 0}, {"above": 0}, {"above": 0, "below": 1}, {"min": 0.35, "max": 1e6}, {"below": 0}],
)
@pytest.mark.parametrize("value", [0, 0.4, -3, 1234.5, 1e-12])
def test_a_slider_stays_inside_the_domain(bounds, value):
    control = ParameterControl("x", "parameter", Bounded(**bounds), "", True)
    low, high = control.range_around(value)
    assert low < high and control.allows(low) and control.allows(high)
    assert low <= value <= high or not control.allows(value)


def test_a_seasonal_model_with_a_delay_is_mapped_and_inspected_and_says_why_it_has_no_curves(tmp_path):
    (tmp_path / "forced.toml").write_text(
        'kind = "seasonal"\nparameters = { a = 1, tau = 0.5 }\nstate = { x = 0 }\n'
        'rates = { x = "cos(2*pi*t) - a*x(t - tau)" }\n'
    )
    startup = startup_of(tmp_path / "forced.toml", {"a": "0.5:1:3", "tau": "0.3:0.6:3"}, effort="quick")
    with open_session(startup) as session:
        assert (settled(session).source.raster("regime").arrays["regime"] == scan.Regime.EQUILIBRIUM).all()
        session.pick(1, 0.6)
        session.toggle_curves(True)
        assert "both seasons and delays" in settled(session).curves_note
        assert "equilibrium" in session.inspection.text and session.inspection.orbit.startswith(b"\x89PNG")
