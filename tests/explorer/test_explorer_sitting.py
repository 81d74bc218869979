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
from explorer_tools import MODEL, PLANE, TWO_WELLS, fingerprint, remade, settled, sitting_at, subject_of

import scan
from scan._classify.engine.engine import Engine
from scan._classify.exponents.extras import Extras
from scan._errors import InputError
from scan._explorer import stored
from scan._explorer.knobs import Knob
from scan._explorer.picture import NOT_COMPUTED, paint
from scan._explorer.sheet import Sheet
from scan._explorer.spans import Span
from scan._explorer.survey import Survey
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


def zoomed(scene, across, up):
    return replace(scene, across=scene.across.framed(*across), up=scene.up.framed(*up))


def assert_same(results, ds):
    for name in [*ds.data_vars, *ds.regime.dims]:
        np.testing.assert_array_equal(results[name].values, ds[name].values, name)


def test_a_survey_goes_from_coarse_to_a_scan_and_computes_no_point_twice(classified):
    ds, scene = scan.run(MODEL, FINE), subject_of(axes=FINE).first
    survey = Survey(scene.spec(), None)
    classified.clear()
    steps = survey.run(threading.Event())
    next(steps)
    sheet = survey.sheet("regime")
    assert 0 < sheet.computed.mean() < 0.5 and sheet.computed[[0, -1], [0, -1]].all()
    assert (sheet.arrays["regime"] == ds.regime.values)[sheet.computed].all()
    assert (sheet.arrays["regime"] == ds.regime.values).mean() > 0.8
    coarse = survey.results(1000)
    assert_same(coarse, ds.sel(delta=coarse["delta"].values, theta=coarse["theta"].values))

    picture = paint(sheet, "regime", scene.spans)
    unmarked = paint(replace(sheet, computed=np.ones_like(sheet.computed)), "regime", scene.spans)
    striped = (picture.pixels != unmarked.pixels).any(axis=2).reshape(45, 12, 70, 8).any(axis=(1, 3)).T
    assert np.array_equal(striped, ~sheet.computed & (unmarked.pixels[::12, ::8, :3] < 253).any(axis=2).T)
    assert picture.words_at((1, 1)).endswith(NOT_COMPUTED) and picture.legend.entries[-1][0] == NOT_COMPUTED

    list(steps)
    assert sum(classified) == 70 * 45 and survey.finished
    assert_same(survey.results(1000), ds)


def test_starts_basins_and_further_rates_are_those_of_a_scan(tmp_path):
    (model := tmp_path / "wells.toml").write_text(TWO_WELLS)
    axes = {"r": "0.5:2:9", "x": "-1:1:8"}
    with sitting_at(subject_of(model, axes, starts=3, extras=Extras(exponents=1))) as sitting:
        sitting.choose_field("basin")
        showing, ds = settled(sitting), remade(sitting.run_command(), tmp_path)
        assert ds.basin.max() == 2 and ds.attrs["starts"] == 3 and "kaplan_yorke" in ds
        assert_same(showing.source.results(1000), ds)
        assert np.array_equal(showing.picture.sheet.arrays["basin"], ds.basin)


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
    with sitting_at(subject_of()) as sitting:
        assert entered.wait(PATIENCE)
        for rho in range(41, 60):
            sitting.show(sitting.scene.with_value("rho", float(rho)))
        asked.set()
        assert settled(sitting).final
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
        with sitting_at(subject_of(axes=FINE)) as sitting:
            assert entered.wait(PATIENCE)
            sitting.show(sitting.scene.with_value("rho", 41.0))
            settled(sitting)
            assert [batch() is None for batch in batches] == [True] * len(batches)
    finally:
        gc.enable()


def test_a_zoom_keeps_the_finer_picture_until_it_has_a_better_one():
    scene = subject_of(axes=FINE).first
    whole = Survey(scene.spec(), None)
    list(whole.run(threading.Event()))
    part = Survey(zoomed(scene, (0.4, 1.2), (1, 30)).spec(), None)
    next(part.run(threading.Event()))
    old, new = whole.sheet("regime"), part.sheet("regime")
    mixed = new.over(old)
    beyond = new.axes[0].values > 1.01
    assert np.array_equal(mixed.computed, new.computed)
    assert np.array_equal(mixed.arrays["regime"][beyond], new.arrays["regime"][beyond])
    assert np.array_equal(mixed.arrays["regime"][new.computed], new.arrays["regime"][new.computed])
    assert (mixed.arrays["regime"] != new.arrays["regime"]).any()
    for cell in map(tuple, np.argwhere(~new.computed & (new.axes[0].values < 1)[:, None])[::7]):
        assert mixed.arrays["regime"][cell] == old.arrays["regime"][old.cell_at(*new.place_of(cell))]


def test_curves_stay_through_a_zoom_and_go_to_the_chosen_period():
    with sitting_at(subject_of(axes={"delta": "0.1:1:32", "theta": "0.5:30:32"})) as sitting:
        sitting.switch_curves(True)
        sitting.choose_period(1)
        simple = settled(sitting).curves
        assert set(simple["period"]) == {1} and set(simple["type"]) == {"branch", "neimark-sacker"}
        sitting.choose_period(4)
        whole = settled(sitting).curves
        assert set(whole["period"]) == {1, 4}
        sitting.show(zoomed(sitting.scene, (0.5, 0.9), (8, 16)))
        assert sitting.showing.curves is whole
        assert settled(sitting).curves["theta"].between(8, 16).all()
        sitting.show(sitting.scene.with_value("rho", 30.0))
        assert sitting.showing.curves is None


def test_the_names_of_an_ode_file_are_spelt_as_in_the_file(tmp_path):
    (model := tmp_path / "ricker.ode").write_text(
        "par r=2, K=1, s=1\ninit x=0.5\nx(t+1)=s*x*exp(r*(1-x/K))\n"
    )
    with sitting_at(subject_of(model, {"R": "1.5:2.5:8", "k": "1:2:4"}, params={"S": "1"})) as sitting:
        sitting.switch_curves(True)
        sitting.choose_period(1)
        assert sitting.scene.names == ("r", "K") and [*sitting.scene.assignments] == ["s"]
        assert settled(sitting).curves["r"].values == pytest.approx(2)


def test_a_long_sitting_keeps_one_view():
    def alive():
        gc.collect()
        return sum(isinstance(thing, Survey | Sheet) for thing in gc.get_objects())

    before = alive()
    with sitting_at(subject_of(axes={"delta": "0.1:0.2:4", "theta": "1:2:4"})) as sitting:
        for step in range(120):
            sitting.show(replace(sitting.scene, across=Span("delta", 0.1, 0.201 + step / 1000, 4)))
            if step % 10 == 9:
                settled(sitting)
        assert alive() - before == 2 and len(sitting.history) == 100


def test_the_command_survives_a_shell(tmp_path):
    (model := tmp_path / "a b's $HOME;.toml").write_text(scan.run(MODEL).attrs["model"])
    params = {"q": "min(delta, 0.5)*0.02 if theta > 1 else 0"}
    subject = subject_of(model, params=params, populations=["adults=a + 0*j"], max_time=512.0, effort="quick")
    with sitting_at(subject) as sitting:
        showing, command = settled(sitting), sitting.run_command()
        shell = ["sh", "-c", f'regimescan() {{ printf "%s\\n" "$@"; }}; {command}']
        words = subprocess.run(shell, capture_output=True, text=True, check=True).stdout.splitlines()
        assert words[:4] == ["run", str(model), "--populations", "adults=a + 0*j"]
        assert f"q={params['q']}" in words
        assert_same(showing.source.results(1000), remade(command, tmp_path))


def test_a_store_is_read_while_it_has_enough_points_and_further_axes_are_cut(tmp_path, classified):
    store = tmp_path / "cube.zarr"
    ds = scan.run(MODEL, {**PLANE, "mu_d": "0.3:0.7:5"}, params={"q": "delta/50"}, out=store).load()
    before = fingerprint(store)
    classified.clear()
    with sitting_at(subject_of(store, {})) as sitting:
        assert_same(settled(sitting).source.results(1000), ds.isel(mu_d=2))
        sitting.show(sitting.scene.with_value("mu_d", 0.7))
        assert_same(settled(sitting).source.results(1000), ds.isel(mu_d=4))
        scene = sitting.scene
        sitting.show(replace(scene, across=scene.up, up=scene.across))
        assert np.array_equal(settled(sitting).picture.sheet.arrays["period"], ds.period[..., 4].T)
        sitting.show(replace(scene, across=Span("delta", 0.3, 0.8, 6)))
        part = settled(sitting).picture.sheet
        assert not classified
        assert np.array_equal(part.arrays["regime"], remade(sitting.run_command(), tmp_path).regime)

        for other in (
            scene.with_value("mu_d", 0.65),
            scene.with_value("rho", 30.0),
            zoomed(scene, (0.4, 0.6), (5, 20)),
        ):
            sitting.show(other)
            assert isinstance(settled(sitting).source, Survey)
            assert_same(sitting.showing.source.results(1000), remade(sitting.run_command(), tmp_path))
    assert fingerprint(store) == before


def test_a_large_unfinished_store_is_thinned_and_its_gaps_are_marked(tmp_path, monkeypatch, classified):
    store = tmp_path / "wide.zarr"
    scan.run(MODEL, {"delta": "0.1:0.2:3000", "theta": "1:2:3"}, out=store)
    min(store.glob("regime/c*")).unlink()
    regime = scan.open(store).regime.load()
    classified.clear()
    monkeypatch.setattr(stored, "_READ_AT_ONCE", 1000)
    with sitting_at(subject_of(store, {})) as sitting:
        showing = settled(sitting)
        sheet = showing.picture.sheet
        assert np.array_equal(sheet.arrays["regime"], regime.sel(delta=sheet.axes[0].values))
        assert sheet.computed.shape == (1000, 3) and not sheet.computed.all() and not classified
        assert "are pending" in showing.progress and "delta=0.1:0.2:3000" in sitting.run_command()


def test_the_command_gives_evenly_spaced_arrays_as_ranges(tmp_path):
    for theta, text in ((np.geomspace(1, 7, 9), "theta=1:7:9:log"), ([1, 2, 7], "theta=1,2,7")):
        store = tmp_path / f"{len(theta)}.zarr"
        scan.run(MODEL, {"delta": np.linspace(0.1, 0.2, 40), "theta": theta}, out=store)
        with sitting_at(subject_of(store, {})) as sitting:
            settled(sitting)
            assert {"delta=0.1:0.2:40", text} <= set(sitting.run_command().split())


def test_a_stored_model_of_ones_own_can_be_saved_for_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = {"k": [0.5, 1, 2], "h": [-0.1, 0, 0.1]}
    scan.run(scan.Model.from_toml(TWO_WELLS), points=table, params={"r": "k + 0.2"}, out="rows.zarr")
    with sitting_at(subject_of("rows.zarr", {})) as sitting:
        sitting.show(replace(sitting.scene, across=Span("k", 0.5, 2, 5), up=Span("h", -0.1, 0.1, 4)))
        showing = settled(sitting)
        sitting.save_model()
        (tmp_path / sitting.download.name).write_bytes(sitting.download.content)
        assert "table of points" in sitting.subject.note
        assert_same(showing.source.results(1000), remade(sitting.run_command(), tmp_path))


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("frame", [(0.123456789, 0.7654321), (3.0000001234, 3.0000002345), (1e-9, 7e5)])
def test_a_zoomed_axis_fills_its_frame_with_short_numbers(frame, log):
    span = Span("x", 1, 2, 512, log).framed(*frame)
    scale = np.log if log else np.array
    assert abs(scale(span.frame) - scale(frame)).max() < 0.3 * np.ptp(scale(frame)) / 512
    assert Span.parse("x", span.text) == span == span.framed(*span.frame) and len(span.text) < 40


def test_a_zoom_beyond_the_numbers_is_refused():
    with pytest.raises(InputError, match="there are not 512 different numbers"):
        Span("x", 1, 2).framed(1, 1 + 1e-14)


@pytest.mark.parametrize(
    "bounds",
    [{}, {"min": 0}, {"above": 0}, {"above": 0, "below": 1}, {"min": 0.35, "max": 1e6}, {"below": 0}],
)
@pytest.mark.parametrize("value", [0, 0.4, -3, 1234.5, 1e-12])
def test_a_slider_stays_inside_the_domain(bounds, value):
    knob = Knob("x", "parameter", Bounded(**bounds), "", True)
    low, high = knob.range_around(value)
    assert low < high and knob.allows(low) and knob.allows(high)
    assert low <= value <= high or not knob.allows(value)
