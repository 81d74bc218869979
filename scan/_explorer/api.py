"""`scan.explore`, and the steps that `regimescan explore` shares with it."""

import asyncio
import contextlib
import os
import sys
import threading
import webbrowser
from collections.abc import Mapping
from concurrent.futures import Future
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from scan._errors import InputError, ScanError
from scan._run.progress import in_notebook
from scan._run.request.options import ScanOptions, takes_options

if TYPE_CHECKING:
    import xarray as xr

    from scan._explorer.startup import Startup
    from scan._run.request.checking import ModelLike


class Explorer:
    """A running explorer, at `address`. It serves until `close` is called, or Python ends."""

    def __init__(self, startup: "Startup", port: int) -> None:
        from scan._explorer.server import serving

        started: Future[str] = Future()
        self._stop: Future[None] = Future()

        async def serve() -> None:
            try:
                async with serving(startup, port) as address:
                    started.set_result(address)
                    await asyncio.wrap_future(self._stop)
            except Exception as error:
                if started.done():
                    raise
                started.set_exception(error)

        # A notebook's own event loop stands still while a cell runs, so the server gets a thread.
        self._thread = threading.Thread(
            target=lambda: asyncio.run(serve()), name="regimescan-explorer", daemon=True
        )
        self._thread.start()
        self.address = started.result()

    def wait(self) -> None:
        """Serve until Ctrl-C, and then close."""
        try:
            while self._thread.is_alive():
                self._thread.join(0.2)  # on Windows an endless wait cannot be interrupted
        finally:
            self.close()

    def close(self) -> None:
        """Stop the server and its work."""
        if not self._stop.done():
            self._stop.set_result(None)
        self._thread.join(2)

    def __repr__(self) -> str:
        return f"<explorer at {self.address}>"

    def _repr_html_(self) -> str:
        return f'<a href="{self.address}" target="_blank" rel="noreferrer">Open the explorer</a>'


@takes_options
def explore(
    model: "ModelLike | xr.Dataset",
    axes: Mapping[str, Any] | None = None,
    *,
    port: int = 0,
    browser: bool = True,
    block: bool | None = None,
    **options: Unpack[ScanOptions],
) -> Explorer:
    """Open a live map in the browser: zoom in, and click to see an orbit.

    Args:
        model: A catalogue name, a model file, a `Model`, a store, or a Dataset from `run` or `open`.
        axes: Across and then up. Each is (start, stop), an array in even or geometric steps, or text such as
            "0.1:100:log". Without them, choose in the page.
        port: By default a free one.
        browser: Whether to open the page, where there is a screen.
        block: Whether to serve until Ctrl-C before returning. By default a script does, and a notebook or
            a prompt does not. The other keywords are those of `run`.

    Returns:
        The server, with its `address` and a method `close`. A notebook shows it as a link.
    """
    require_bokeh()
    from scan._explorer.startup import prepare_startup

    if not isinstance(axes, Mapping | None):
        raise InputError("axes must be a dict whose keys are names")
    if isinstance(port, bool) or not isinstance(port, int) or not 0 <= port < 2**16:
        raise InputError(f"port must be a whole number from 0 to 65535, not {port!r}")
    texts = {name: _axis_text(name, values) for name, values in (axes or {}).items()}
    explorer = Explorer(prepare_startup(model, texts, options), port)
    if browser:
        open_in_browser(explorer.address)
    if block or (block is None and not (in_notebook() or hasattr(sys, "ps1"))):
        print(f"{explorer.address}\nCtrl-C ends the explorer.", file=sys.stderr, flush=True)
        with contextlib.suppress(KeyboardInterrupt):
            explorer.wait()
    return explorer


def require_bokeh() -> None:
    if find_spec("bokeh") is None:
        raise ScanError(
            'the explorer needs the extra `explore`: in a clone of regimescan, run pip install ".[explore]", '
            "or `make explore`"
        )


def open_in_browser(address: str) -> bool:
    """Returns whether there is a screen. Without one, Python would start a text browser in the terminal."""
    named = any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))
    if has_screen := named or sys.platform in ("win32", "darwin"):
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    return has_screen


def _axis_text(name: str, given: Any) -> str:
    if isinstance(given, str):
        return given
    with contextlib.suppress(TypeError, ValueError), np.errstate(all="ignore"):
        values = np.asarray(given, float)
        if values.ndim == 1 and len(values) > 1:
            ends = f"{float(values[0])!r}:{float(values[-1])!r}"
            for steps, scale in ((np.diff(values), ""), (np.diff(np.log(values)), ":log")):
                if np.allclose(steps, steps[0], rtol=1e-6, atol=0):
                    return ends if len(values) == 2 else f"{ends}:{len(values)}{scale}"
    raise InputError(f"axis {name}: the explorer needs (start, stop), or values in even or geometric steps")
