"""The commands, and how failures become exit codes."""

import gc
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

import scan
from scan._cli import audit, curves, doctor, explore, export, info, models, orbit, plot, point, run, source
from scan._cli.output import say
from scan._errors import ON_COMMAND_LINE, InputError, ScanError, with_flags

FAILURE, BAD_INPUT, INTERRUPTED = 1, 2, 130
_RARE_COLLECTIONS = 200_000  # new objects between two garbage collections

# Plain help: importing rich would take longer than everything else.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for module in (run, explore, plot, curves, point, orbit, audit, export, info, models, source, doctor):
    summary = (module.command.__doc__ or "").partition("\n")[0]  # in full: typer would cut it short
    app.command(module.__name__.rpartition(".")[2], short_help=summary)(module.command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"regimescan {scan.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Regime maps of population models. To begin:

    \b
      regimescan run ricker --axis r=1.5:4:2000 --plot ricker.png
      regimescan models
    """


def invoke(arguments: Sequence[str]) -> int:
    """Run one command, and give its exit code."""
    wording = ON_COMMAND_LINE.set(True)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            app(list(arguments), prog_name="regimescan")
    except SystemExit as end:
        return int(end.code or 0)
    except KeyboardInterrupt:
        return INTERRUPTED
    except (ScanError, OSError, MemoryError) as error:
        say(f"error: {with_flags(str(error)) or 'out of memory'}")
        return BAD_INPUT if isinstance(error, InputError) else FAILURE
    finally:
        ON_COMMAND_LINE.reset(wording)
    return 0


def main() -> NoReturn:
    """The program's entry point: run the command in `sys.argv`, and exit."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # models may have Greek names, whatever the locale
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # how a batch system asks a job to stop
    if sys.argv[1:2] in (["info"], ["plot"]):
        gc.set_threshold(_RARE_COLLECTIONS)  # they are mostly imports, which leave nothing to collect
    code = invoke(sys.argv[1:])
    if code == INTERRUPTED and threading.active_count() > 1:
        sys.stdout.flush()
        os._exit(code)  # an ordinary exit would wait for any thread that is still with the compiler
    gc.freeze()  # or the exit would search every module for cycles, several times
    sys.exit(code)
