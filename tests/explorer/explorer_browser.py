"""Drives the explorer's page in Chromium, with the mouse and the keyboard as a user would."""

import base64
import io
import shutil
import time

import numpy as np
from PIL import Image
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.support.select import Select

PATIENCE = 30  # seconds; a busy machine may have kernels to build
LAPTOP = 1366, 680
_VIEW = """
// Bokeh forgets a figure that has been replaced only after a while.
const named = [...Bokeh.documents[0].all_models].filter((model) => model.name === arguments[0])
const model = named.findLast((model) => Bokeh.index.find_one(model)) ?? named.at(-1)
const view = model && Bokeh.index.find_one(model)
"""
_QUIET = (
    "--headless=new", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--no-first-run",
    "--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-pings",
    "--disable-default-apps", "--no-proxy-server", "--force-color-profile=srgb",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
)  # fmt: skip


def find_browser():
    """The browser and its driver, or None. Selenium is never left to download either."""
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    driver = shutil.which("chromedriver")
    return (browser, driver) if browser and driver else None


def until(condition, what=lambda: "", pause=0.03):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, f"waited in vain: {what()}"
        time.sleep(pause)
    return found


class Browser:
    def __init__(self, downloads):
        options, self.downloads = webdriver.ChromeOptions(), downloads
        options.binary_location, driver = find_browser()
        for flag in _QUIET:
            options.add_argument(flag)
        options.add_experimental_option("prefs", {
            "download.default_directory": str(downloads),
            "profile.default_content_setting_values.automatic_downloads": 1,
        })  # fmt: skip
        options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
        self.driver = webdriver.Chrome(options, webdriver.ChromeService(driver))
        size = {"width": LAPTOP[0], "height": LAPTOP[1], "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)

    def open(self, address):
        self.driver.get(address)

        def loaded():
            assert self.errors() == []
            return self.driver.execute_script("return window.Bokeh?.documents[0]?.is_idle")

        until(loaded)

    def errors(self):
        return [
            entry["message"] for entry in self.driver.get_log("browser") if "favicon" not in entry["message"]
        ]

    def script(self, name, code, *arguments):
        """With the `model` and the `view` of that name."""
        return self.driver.execute_script(_VIEW + code, name, *arguments)

    def element(self, name, selector):
        return until(
            lambda: self.script(name, "return view?.shadow_el.querySelector(arguments[1])", selector)
        )

    def text(self, name):
        code = "return view && model.visible ? view.shadow_el.querySelector('.bk-clearfix').innerText : ''"
        return self.script(name, code)

    def wait_for(self, name, words):
        def said():
            return {part: self.text(part) for part in (name, "message", "status")}

        return until(lambda: words in (text := self.text(name)) and text, said)

    def value(self, name):
        return self.element(name, "input, select").get_property("value")

    def type(self, name, text):
        # In one call, since the driver puts the caret at the end before each.
        self.element(name, "input").send_keys(Keys.CONTROL, "a", Keys.NULL, text or Keys.DELETE, Keys.ENTER)

    def choose(self, name, option):
        until(lambda: self.script(name, "return model.options.flat().includes(arguments[1])", option))
        Select(self.element(name, "select")).select_by_value(option)

    def press(self, name):
        self.element(name, "button, input").click()

    def slide(self, name, pixels):
        handle = self.element(name, ".noUi-handle")
        ActionChains(self.driver, 20).click_and_hold(handle).move_by_offset(pixels, 0).release().perform()

    def screen_of(self, x, y):
        """Where on the screen a place in the map is."""
        code = """
            if (!view?.has_finished()) return null
            const box = view.canvas_view.el.getBoundingClientRect(), frame = view.frame
            return [box.left + frame.x_scale.compute(arguments[1]),
                    box.top + frame.y_scale.compute(arguments[2])]
        """
        return [round(pixel) for pixel in until(lambda: self.script("map", code, float(x), float(y)))]

    def hover(self, x, y):
        self._pointer_at(x, y).perform()

    def click(self, x, y):
        actions = self._pointer_at(x, y)
        actions.pointer_action.click()
        actions.perform()

    def drag(self, start, end):
        actions, (left, top) = self._pointer_at(*start), self.screen_of(*end)
        actions.pointer_action.pointer_down().move_by(4, 4).move_to_location(left, top).pointer_up()
        actions.perform()

    def scroll(self, x, y, amount):
        origin = ScrollOrigin.from_viewport(*self.screen_of(x, y))
        ActionChains(self.driver).scroll_from_origin(origin, 0, amount).perform()

    def colours(self, xs, ys):
        """What the screen shows at each place of a grid, as (across, up, RGB)."""
        lefts, tops = [self.screen_of(x, ys[0])[0] for x in xs], [self.screen_of(xs[0], y)[1] for y in ys]
        screen = np.asarray(Image.open(io.BytesIO(self.driver.get_screenshot_as_png())).convert("RGB"))
        return screen[np.ix_(tops, lefts)].swapaxes(0, 1)

    def picture(self, name):
        source = self.element(name, "img").get_attribute("src")
        return Image.open(io.BytesIO(base64.b64decode(source.partition(",")[2])))

    def download(self, button, name):
        path = self.downloads / name
        path.unlink(missing_ok=True)
        self.press(button)
        until(lambda: path.exists() and path.stat().st_size, lambda: self.text("status"))
        return path.read_bytes()

    def _pointer_at(self, x, y):
        actions = ActionBuilder(self.driver, duration=20)
        actions.pointer_action.move_to_location(*self.screen_of(x, y))
        return actions
