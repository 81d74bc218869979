"""How soon the explorer answers a gesture: in the server, and on a browser's screen."""

import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.timing import Effort, table
from scan._explorer.session import ExplorerSession
from scan._explorer.startup import prepare_startup

# Each gesture moves `rho` by a hair, so that the whole plane is computed again and nothing can be borrowed.
_NUDGE = 1e-9
_IN_THE_PAGE = """
const [value, whole, done] = arguments, doc = Bokeh.documents[0]
const [field, status] = ["value rho", "status"].map((name) => doc.get_model_by_name(name))
const began = performance.now(), painted = (then) => requestAnimationFrame(() => setTimeout(then))
const seconds = () => (performance.now() - began) / 1000
let first = null, asked = false
const watch = () => {
  asked ||= !status.text.includes("computed in") && !status.text.includes("complete")
  if (!asked || !status.text.match(/computed in|complete/)) return
  if (first === null) painted(() => { first ??= seconds() })
  if (whole && !status.text.includes("computed in")) return
  status.properties.text.change.disconnect(watch)
  painted(() => done([first, seconds()]))
}
status.properties.text.change.connect(watch)
field.value = value
"""


class Plane(NamedTuple):
    """A model and the two axes over which it is timed."""

    model: str
    ranges: dict[str, str]
    rho: float
    whole: bool  # whether to wait for the last point


class Timing(NamedTuple):
    """Seconds from a gesture to its first picture and its last."""

    first: float
    last: float
    cpu: float  # of the server, up to `last`


Gesture = Callable[[float, bool], Timing]  # from the new `rho`, and whether to wait for the last point

PLANES = (
    Plane("schouten-discrete-death", {"delta": "0.1:1", "theta": "0.5:30"}, 40, whole=True),
    Plane("abel-pachepsky-ode", {"mu": "0.2:2", "alpha": "0.5:25"}, 20, whole=False),
)


def pictures(effort: Effort) -> None:
    """Prints the times from a gesture to the first picture, and to the whole map."""
    from tests.explorer.explorer_browser import find_browser

    side = 16 if effort.quick else 512
    places = {"the server": _in_the_server} | ({"Chromium": _in_a_browser} if find_browser() else {})

    def rows() -> Iterator[list[str]]:
        for plane in (plane for plane in PLANES if plane.model in effort.models):
            axes = {name: f"{text}:{side}" for name, text in plane.ranges.items()}
            for place, opened in places.items():
                with opened(plane.model, axes) as gesture:
                    values = (plane.rho + k * _NUDGE for k in range(1, 1000))
                    for _ in range(2):  # to build the kernels
                        gesture(next(values), plane.whole)
                    idle = [gesture(next(values), plane.whole) for _ in range(effort.repeats)]
                    gesture(next(values), False)
                    busy = [gesture(next(values), False) for _ in range(effort.repeats)]
                whole = [min(t.last for t in idle), min(t.cpu for t in idle)] if plane.whole else []
                at_rest = f"{min(t.first for t in idle):.2f}" if plane.whole else ""
                firsts = (f"{min(t.first for t in busy):.2f}", f"{min(t.cpu for t in busy):.2f}")
                yield [plane.model, place, at_rest, *firsts, *([f"{s:.2f}" for s in whole] or ["", ""])]

    note = (
        "Seconds from a change of one parameter, with warm kernels. A gesture that interrupts must first "
        "stop the work for the last. CPU time is the server's; Chromium runs on the same cores, and draws "
        "without a GPU."
    )
    if len(places) == 1:
        note += " There is no Chromium here."
    header = ["model", "seen in", "first picture", "when it interrupts", "CPU", f"{side} x {side}", "CPU"]
    table("The explorer", note, header, rows())


@contextmanager
def _in_the_server(model: str, axes: dict[str, str]) -> Iterator[Gesture]:
    startup, changed = prepare_startup(model, axes, {}), threading.Event()
    session = ExplorerSession(startup, startup.initial_view, changed.set)

    def seconds_until(condition: Callable[[], object], began: float) -> float:
        while not condition():
            if session.state.stopped:
                raise RuntimeError(session.state.error)
            changed.wait()
            changed.clear()
        session.start_waiting_work()
        return time.perf_counter() - began

    def gesture(rho: float, whole: bool) -> Timing:
        began, cpu = time.perf_counter(), time.process_time()
        session.show(session.view.with_value("rho", rho))
        first = seconds_until(lambda: session.state.picture, began)
        last = seconds_until(lambda: session.state.final, began) if whole else first
        timing = Timing(first, last, time.process_time() - cpu)
        time.sleep(0 if whole else 0.5)  # until the finer grids are under way
        return timing

    try:
        yield gesture
    finally:
        session.close()


@contextmanager
def _in_a_browser(model: str, axes: dict[str, str]) -> Iterator[Gesture]:
    from tests.explorer.explorer_browser import Browser

    options = [f"--axis={name}={text}" for name, text in axes.items()]
    command = [sys.executable, "-m", "scan", "explore", model, *options, "--no-browser"]
    with (
        tempfile.TemporaryDirectory(prefix="regimescan-bench-") as folder,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server,
    ):
        browser, process = Browser(Path(folder)), psutil.Process(server.pid)

        def gesture(rho: float, whole: bool) -> Timing:
            cpu = sum(process.cpu_times()[:2])
            first, last = browser.driver.execute_async_script(_IN_THE_PAGE, repr(rho), whole)
            timing = Timing(first, last, sum(process.cpu_times()[:2]) - cpu)
            time.sleep(0 if whole else 0.5)
            return timing

        try:
            browser.driver.set_script_timeout(600)
            browser.open(server.stdout.readline().strip())
            browser.wait_for("status", " on ")
            yield gesture
        finally:
            server.send_signal(signal.SIGTERM)
            browser.driver.quit()
