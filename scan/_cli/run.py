"""`regimescan run`."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from scan._cli.options import AxisOption, parse_axes, with_shared_flags
from scan._cli.output import say, show
from scan._errors import InputError
from scan._run.request.options import ScanOptions

if TYPE_CHECKING:
    from scan._run.driver import ScanRun


@with_shared_flags
def command(
    model: Annotated[
        str,
        Argument(
            metavar="MODEL", help="A catalogue name, a .toml or .ode file, or a store to resume or build on."
        ),
    ],
    axis: AxisOption = None,
    points: Annotated[
        str | None,
        Option("--points", metavar="FILE", help="Instead of axes: a .csv or .xlsx, with one point a row."),
    ] = None,
    out: Annotated[
        str | None,
        Option("--out", metavar="STORE", help="Folder or URL for the results. Without it none are kept."),
    ] = None,
    plot: Annotated[
        str | None, Option("--plot", metavar="FILE", help="Draw the regime map, as PNG, SVG or PDF.")
    ] = None,
    *,
    options: ScanOptions,
    scheduler: Annotated[
        str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this dask.distributed cluster.")
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace the scan at --out instead of resuming it.")
    ] = False,
) -> None:
    """Scan a model into a store; the same command again resumes it."""
    axes = parse_axes(axis)

    from scan._plot.files import check_target, save
    from scan._run.api import execute, read_request
    from scan._run.driver import Messages
    from scan._store.folder import StoreError, open_folder
    from scan._store.overlap import is_same_folder

    if plot is not None:
        check_target(plot)
    request = read_request(model, axes, points, out, overwrite, options)
    spec, store = request.spec, request.out
    if plot is not None and spec.size == 1:
        raise InputError("--plot needs more than one point: add an --axis, or use `regimescan point --plot`")
    if plot is not None and store is not None and is_same_folder(open_folder(plot), open_folder(store)):
        raise InputError(f"{plot} cannot be both the store and the picture")
    if scheduler is not None:
        import logging

        # On losing the cluster, dask would log a traceback of what the error says in one line.
        for name in ("distributed.utils", "distributed.client"):
            logging.getLogger(name).disabled = True
    messages = Messages(note=say, warn=lambda text: say(f"warning: {text}"), wait=say)
    try:
        finished = execute(request, options["workers"], scheduler, overwrite, messages)
    except KeyboardInterrupt:
        command_again = "the same command without --overwrite" if overwrite else "the same command"
        say(f"Interrupted. Finished tiles are kept; {command_again} resumes." if store else "Interrupted.")
        raise
    except StoreError as error:
        raise StoreError(
            f"{error}. Any finished tiles are kept; once that is mended, run it again."
        ) from None
    show(_summary(finished))
    if plot is not None:
        save(finished.dataset(), plot, middle=True)
    written = [str(path) for path in (store, plot) if path is not None]
    if written:
        say(f"Results: {' and '.join(written)}")
    else:
        say("Nothing was kept: add --out STORE or --plot FILE.")


def _summary(finished: "ScanRun") -> list[str]:
    from scan._run.progress import format_rate
    from scan._run.summary import remarks

    total = finished.tally.points
    points = f"{total:,} points" if total > 1 else f"{total} point"
    head = f"{finished.spec.model.name}: {points}, backend {finished.attrs['backend']}"
    if finished.computed:
        rate = format_rate(finished.computed / finished.seconds)
        pace = f"{finished.computed:,} computed in {finished.seconds:.1f} s, {rate}"
    else:
        pace = "0 computed: the store was complete"
    return [head, *finished.tally.shares(), pace, *remarks(finished.spec, finished.tally)]
