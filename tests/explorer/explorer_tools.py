"""What the explorer's tests share."""

import asyncio
import hashlib
import queue
import shlex
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from explorer_browser import PATIENCE, until
from matplotlib.figure import Figure

import scan
from scan._cli.app import invoke
from scan._explorer.server import serving
from scan._explorer.session import ExplorerSession
from scan._explorer.startup import prepare_startup

MODEL = "schouten-discrete-death"
PLANE = {"delta": "0.1:1:20", "theta": "0.5:30:16"}
# Two sides of a pitchfork: with a little bias `h`, both attract once r > 1.
TWO_WELLS = """kind = "map"
parameters = { r = 1.5, h = 0.01 }
state = { x = { initial = 0.3, range = [-1, 1] } }
next = { x = "r*x/sqrt(1 + x*x) + h" }
"""


def startup_of(model=MODEL, axes=PLANE, params=None, **options):
    return prepare_startup(str(model), axes, {"params": params, **options})


@contextmanager
def open_session(startup):
    session = ExplorerSession(startup, startup.initial_view, lambda: None)
    try:
        yield session
    finally:
        session.close()
        until(lambda: not session.busy)


def settled(session):
    """What there is to show, once all the work is done."""

    def is_idle():
        was_busy = session.busy
        session.start_waiting_work()
        return not (was_busy or session.busy)

    until(lambda: is_idle() and is_idle(), pause=0.005)
    return session.state


@contextmanager
def served(startup):
    """The address of a server in this process."""
    started = queue.Queue()

    async def serve():
        async with serving(startup, 0) as address:
            stop = asyncio.Event()
            started.put((address, asyncio.get_running_loop(), stop))
            await stop.wait()

    thread = threading.Thread(target=asyncio.run, args=(serve(),), daemon=True)
    thread.start()
    address, loop, stop = started.get(timeout=PATIENCE)
    try:
        yield address
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join(PATIENCE)


def remade(command, folder):
    """The scan of a command that the page shows."""
    words = shlex.split(command.partition(" && ")[0])
    store = Path(folder, "remade.zarr")
    assert words[:2] == ["regimescan", "run"] and words[-2] in ("--plot", "--out")
    assert invoke([*words[1:-2], "--out", str(store), "--overwrite"]) == 0
    return scan.open(store).load()


def plotted(ds, field="regime"):
    """The colours that `scan.plot` gives each point, as (across, up, RGB), and the words of its legend."""
    ax = scan.plot(ds, field, Figure().add_subplot())
    colours = np.zeros((*ds.regime.shape[::-1], 4), np.uint8)
    for layer in sorted([*ax.images, *ax.collections], key=lambda layer: layer.zorder):
        rgba = layer.to_rgba(layer.get_array(), bytes=True).reshape(colours.shape)
        colours = np.where(rgba[..., 3:] > 0, rgba, colours)
    legend = [text.get_text() for text in ax.get_legend().get_texts()] if ax.get_legend() else []
    return colours[..., :3].swapaxes(0, 1).astype(int), legend


def fingerprint(folder):
    files = sorted(Path(folder).rglob("*"))
    return [(f, f.stat().st_mtime_ns, f.is_file() and hashlib.sha256(f.read_bytes()).digest()) for f in files]
