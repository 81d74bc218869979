"""`regimescan explore`."""

import os
import sys
import threading
from importlib.util import find_spec
from typing import Annotated

from typer import Argument, Option

from scan._cli.options import parse_pairs, with_shared_flags
from scan._cli.output import say, show
from scan._errors import ScanError
from scan._run.request.options import ScanOptions


@with_shared_flags
def command(
    model: Annotated[
        str, Argument(metavar="MODEL|STORE", help="A catalogue name, a model file, or a store to open.")
    ],
    axis: Annotated[
        list[str] | None,
        Option(
            "--axis",
            metavar="NAME=START:STOP[:COUNT][:log]",
            help="Across, and then up; COUNT is 512 by default. Without them, choose in the page.",
        ),
    ] = None,
    port: Annotated[
        int, Option("--port", metavar="N", min=0, max=65535, show_default=False, help="Default: a free one.")
    ] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
    *,
    options: ScanOptions,
) -> None:
    """Open a live map in the browser: zoom in, and click to see an orbit."""
    axes = parse_pairs("--axis", axis, "NAME=START:STOP[:COUNT][:log]")
    if find_spec("bokeh") is None:
        raise ScanError(
            'the explorer needs the extra `explore`: in a clone of regimescan, run pip install ".[explore]", '
            "or `make explore`"
        )

    from scan._explorer.startup import prepare_startup

    startup = prepare_startup(model, axes, options)

    from scan._explorer.server import serve

    serve(startup, port, lambda address: _announce(address, not no_browser and _has_screen()))


def _announce(address: str, in_browser: bool) -> None:
    import webbrowser
    from urllib.parse import urlsplit

    show([address])
    if in_browser:
        threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
    else:
        port = urlsplit(address).port
        say(f"Open that in a browser. On another machine, first run: ssh -L {port}:127.0.0.1:{port} HOST")
    say("Ctrl-C ends the explorer.")


def _has_screen() -> bool:
    """Without one, Python would start a text browser in this terminal."""
    named = any(os.environ.get(name) for name in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))
    return named or sys.platform in ("win32", "darwin")
