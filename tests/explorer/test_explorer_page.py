"""The page in a real browser, held against `scan.run` at the same points."""

import io
import shlex

import numpy as np
import pytest
from explorer_browser import Browser, find_browser, until
from explorer_tools import MODEL, PLANE, TWO_WELLS, fingerprint, plotted, remade, served, startup_of
from PIL import Image

import scan
from fallback_cpu.native.module import NativeModule
from gpu_kernels.interface import BuildFailed
from scan._analysis.labels import label_text
from scan._cli.app import invoke
from scan._model.load import load_model

pytestmark = pytest.mark.skipif(
    not find_browser(),
    reason="no browser: install Chromium and its driver (Debian: chromium chromium-driver)",
)
DONE = "computed in"


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    browser = Browser(tmp_path_factory.mktemp("downloads"))
    yield browser
    browser.driver.quit()


@pytest.fixture
def visit(chromium, request):
    def open_page(startup):
        server = served(startup)
        address = server.__enter__()

        def leave():
            errors = chromium.errors()
            chromium.driver.get("about:blank")
            server.__exit__(None, None, None)
            chromium.errors()
            assert errors == []

        request.addfinalizer(leave)
        chromium.open(address)
        return chromium

    return open_page


def after(page, gesture, status=DONE):
    """The command that the page shows once it has answered the gesture."""
    before = page.text("command")
    gesture()
    until(lambda: page.text("command") != before, lambda: page.text("message"))
    page.wait_for("status", status)
    return page.text("command")


def assert_shows(page, ds, field="regime"):
    """Every point has, on the screen, the colour that a plot of `ds` gives it."""
    colours, legend = plotted(ds, field)
    places = [ds[dim].values for dim in ds.regime.dims]
    assert len(np.unique(colours.reshape(-1, 3), axis=0)) > 1
    until(lambda: np.abs(page.colours(*places) - colours).max() <= 1, lambda: page.text("status"))
    if field == "regime":
        assert page.text("legend").split("\n") == legend


def test_the_map_and_the_pointer_agree_with_a_scan(visit):
    page, ds = visit(startup_of()), scan.run(MODEL, PLANE)
    page.wait_for("status", DONE)
    assert_shows(page, ds)
    for i, j in ((0, 0), (8, 3), (9, 10), (19, 15)):
        point = ds.isel(delta=i, theta=j)
        page.hover(point.delta, point.theta)
        label = label_text(int(point.regime), int(point.extinct), int(point.period), ["consumer"])
        page.wait_for(
            "readout", f"delta = {float(point.delta):.6g}, theta = {float(point.theta):.6g}: {label}"
        )

    page.choose("field", "lyapunov")
    page.wait_for("legend", "Lyapunov exponent (per year)")
    assert_shows(page, ds, "lyapunov")
    page.hover(ds.delta[8], ds.theta[3])
    page.wait_for("readout", f"lyapunov = {float(ds.lyapunov[8, 3]):.6g}")
    loaded = page.driver.execute_script("return performance.getEntriesByType('resource').map((r) => r.name)")
    origin = page.driver.execute_script("return location.origin")
    assert loaded and all(address.startswith(origin + "/") for address in loaded)


def test_each_gesture_recomputes_the_view_that_its_command_remakes(visit, tmp_path):
    page = visit(startup_of())
    page.wait_for("status", DONE)
    whole = page.text("command")

    zoomed = remade(after(page, lambda: page.scroll(0.55, 15, -240)), tmp_path)
    assert 0.1 < zoomed.delta[0] < 0.55 < zoomed.delta[-1] < 1 and zoomed.regime.shape == (20, 16)
    assert_shows(page, zoomed)

    panned = remade(after(page, lambda: page.drag((0.5, 15), (0.6, 15))), tmp_path)
    assert float(zoomed.delta[0] - panned.delta[0]) == pytest.approx(0.1, abs=0.03)
    assert_shows(page, panned)

    slid = remade(after(page, lambda: page.slide("slider mu_d", 15)), tmp_path)
    assert slid.attrs["assignments"]["mu_d"] == float(page.value("value mu_d")) > 0.5
    assert (slid.regime != panned.regime).any()
    assert_shows(page, slid)

    after(page, lambda: page.type("value mu_d", ""))
    assert after(page, lambda: page.press("Whole map")) == whole
    logged = remade(after(page, lambda: page.press("up log")), tmp_path)
    assert logged.theta.attrs["scale"] == "log"
    assert_shows(page, logged)
    assert after(page, lambda: page.press("Back")) == whole
    assert remade(after(page, lambda: page.choose("effort", "quick")), tmp_path).attrs["effort"] == "quick"


def test_a_click_gives_the_report_of_point_and_an_orbit(visit, capsys, tmp_path, monkeypatch):
    page, ds = visit(startup_of()), scan.run(MODEL, PLANE)
    page.wait_for("status", DONE)
    point = ds.stack(place=ds.regime.dims).isel(place=int(np.argmax(ds.regime.values == 4)))
    page.click(point.delta + 0.01, point.theta)
    report = page.wait_for("report", "quasiperiodic")
    assert f"{float(point.mean_a):.6g}" in report and f"{float(point.lyapunov):.6g} per year" in report
    assert np.asarray(page.picture("orbit").convert("L")).std() > 10

    monkeypatch.chdir(tmp_path)
    assert invoke(shlex.split(page.text("point command"))[1:]) == 0
    assert capsys.readouterr().out.split() == [f"{MODEL}:", *report.split()]
    page.type("value mu_d", "0.1")
    page.wait_for("report", "extinction of consumer")


def test_axes_are_chosen_in_the_page_and_attractors_and_curves_come_on_request(visit, tmp_path):
    (model := tmp_path / "two wells.toml").write_text(TWO_WELLS)
    page = visit(startup_of(model, {}))
    page.wait_for("invitation", "Choose what runs across")
    page.choose("across", "r")
    until(lambda: page.value("across to") == "3")
    page.type("across points", "24")
    page.choose("up", "h")
    until(lambda: page.value("up to") == "0.02")
    for name, text in (("up points", "12"), ("up from", "-0.3"), ("up to", "0.3")):
        page.type(name, text)
    page.wait_for("command", "--axis r=0:3:24 --axis h=-0.3:0.3:12")
    page.wait_for("status", DONE)
    assert remade(page.text("command"), tmp_path).regime.shape == (24, 12)

    page.click(2.5, 0.03)
    page.wait_for("report", "equilibrium")
    page.press("seek attractors")
    page.wait_for("attractor table", "attractors: 2, from 16 starts")
    assert np.asarray(page.picture("attractors").convert("L")).std() > 10

    page.press("curves")
    page.wait_for("legend", "fold")
    xs, ys = page.script("fold", "return ['xs', 'ys'].map((k) => model.data[k].flatMap((a) => [...a]))")
    r, h = np.array(xs, float), np.array(ys, float)
    assert len(r) > 10 and np.allclose(abs(h), np.maximum(r ** (2 / 3) - 1, 0) ** 1.5, atol=1e-6)
    assert page.script("special points", "return [...model.data.marker]") == ["triangle"]  # of the cusp
    assert len(page.element("legend", "polygon").get_attribute("points").split()) == 3
    page.press("curves")
    until(lambda: page.script("fold", "return model.data.xs.length") == 0)


def test_the_view_is_saved_as_the_command_draws_it(visit, tmp_path, monkeypatch):
    page = visit(startup_of())
    page.wait_for("status", DONE)
    monkeypatch.chdir(tmp_path)
    assert invoke(shlex.split(page.text("command"))[1:]) == 0
    for _ in range(2):
        saved = Image.open(io.BytesIO(page.download("Save PNG", f"{MODEL}-regime.png")))
        assert np.array_equal(saved, Image.open("view.png"))
    assert page.download("Save PDF", f"{MODEL}-regime.pdf").startswith(b"%PDF")


def test_mistakes_and_failed_builds_leave_the_page_working(visit, monkeypatch):
    page = visit(startup_of(backend="native"))
    page.wait_for("status", DONE)
    page.type("value mu_d", "1.5")
    page.wait_for("message", "mu_d = 1.5 is outside the model's domain: it must be >= 0, <= 1")
    until(lambda: page.text("legend") == "invalid")
    page.type("value mu_d", "rho/qq")
    page.wait_for("message", "qq")
    until(lambda: page.value("value mu_d") == "1.5")
    page.type("across points", "many")
    page.wait_for("message", "'many' is not a number")

    def fail(*arguments):
        raise BuildFailed("the compiler ran out of disk")

    with monkeypatch.context() as patch:
        patch.setattr(NativeModule, "launch", fail)
        page.type("value mu_d", "0.4")
        page.wait_for("message", "the compiler ran out of disk")
    after(page, lambda: page.type("value mu_d", "rho/100"))
    assert page.text("message") == ""
    assert_shows(page, scan.run(MODEL, PLANE, params={"mu_d": "rho/100"}))


def test_a_store_is_shown_as_stored_and_left_alone(visit, tmp_path):
    store = tmp_path / "stored.zarr"
    ds = scan.run(MODEL, {"delta": "1:0.1:12", "theta": [1, 2, 5, 10, 12, 20, 30]}, out=store).load()
    before = fingerprint(store)
    page = visit(startup_of(store, {}))
    page.wait_for("status", "12 \N{MULTIPLICATION SIGN} 7 stored points")
    assert_shows(page, ds.sortby("delta"))
    assert_shows(page, remade(after(page, lambda: page.scroll(0.55, 15, -240)), tmp_path))
    after(page, lambda: page.press("Whole map"), "stored points")
    assert fingerprint(store) == before


def test_names_and_docs_stay_text(visit, tmp_path):
    markup = "<img src=x onerror=window.ran=1></script><b>$$x$$ &amp; {{ 7*7 }}"
    text = load_model(MODEL).text.replace(f'"{MODEL}"', f'"{markup}"')
    for doc in (
        "maintenance rate",
        "Juveniles and adults",
        "assimilation rate when the resource is ungrazed",
    ):
        text = text.replace(doc, markup)
    (model := tmp_path / "it's <i>.toml").write_text(text)
    page = visit(startup_of(model))
    page.wait_for("status", DONE)
    page.click(0.3, 15)
    page.wait_for("report", "equilibrium")
    assert markup in page.text("doc q") and markup in page.text("model doc") and markup in page.driver.title
    assert shlex.split(page.text("command"))[2] == str(model)
    assert page.script("map", "return model.below[0].axis_label.type") == "PlainText"
    assert page.driver.execute_script("return window.ran") is None


def test_a_reload_keeps_the_view_and_an_edit_of_the_model_is_taken_up(visit, tmp_path):
    file, axes = tmp_path / "wells.toml", {"r": "0.5:2:12", "h": "-0.1:0.1:12"}
    file.write_text(TWO_WELLS)
    page = visit(startup_of(file, axes, backend="numpy", effort="quick"))
    page.wait_for("status", DONE)
    page.wait_for("equations", "next x = r*x/sqrt(1 + x*x) + h")
    after(page, lambda: page.type("value x", "0.4"))
    command = after(page, lambda: page.choose("field", "mean_x"))
    page.click(1.5, 0.05)
    page.wait_for("report", "multipliers")
    place = page.text("place")
    page.open(page.driver.current_url)
    page.wait_for("status", DONE)
    assert (page.text("command"), page.text("place")) == (command, place)

    file.write_text(TWO_WELLS.replace("+ h", "+ hh"))
    page.wait_for("message", "before that edit")
    assert page.text("command") == page.text("point command") == ""
    file.write_text(TWO_WELLS.replace("+ h", "- 3*h"))
    page.wait_for("status", "edited model")
    page.wait_for("status", DONE)
    assert "- 3*h" in page.text("equations") and page.text("command") == command
    assert_shows(page, remade(command, tmp_path), "mean_x")
