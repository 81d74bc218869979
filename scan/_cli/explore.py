"""`regimescan explore`."""

from typing import Annotated
from urllib.parse import urlsplit

from typer import Argument, Option

from scan._cli.options import parse_pairs, with_shared_flags
from scan._cli.output import say, show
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

    from scan._explorer.api import Explorer, open_in_browser, require_bokeh

    require_bokeh()

    from scan._explorer.startup import prepare_startup

    explorer = Explorer(prepare_startup(model, axes, options), port)
    try:
        show([explorer.address])
        if no_browser or not open_in_browser(explorer.address):
            port = urlsplit(explorer.address).port or port
            say(f"Open that in a browser. On another machine, first run: ssh -L {port}:127.0.0.1:{port} HOST")
        say("Ctrl-C ends the explorer.")
        explorer.wait()
    finally:
        explorer.close()
