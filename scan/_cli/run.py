"""`regimescan run`."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from scan._cli import options
from scan._cli.output import say, show
from scan._errors import InputError

if TYPE_CHECKING:
    from scan._run.driver import Scan


def command(
    model: Annotated[
        str,
        Argument(
            metavar="MODEL", help="A catalogue name, a .toml or .ode file, or a store to resume or build on."
        ),
    ],
    axis: options.AxisOption = None,
    points: Annotated[
        str | None,
        Option("--points", metavar="FILE", help="Instead of axes: a .csv or .xlsx, with one point a row."),
    ] = None,
    sets: options.SetOption = None,
    populations: options.PopulationsOption = None,
    out: Annotated[
        str | None,
        Option("--out", metavar="STORE", help="Folder or URL for the results. Without it none are kept."),
    ] = None,
    plot: Annotated[
        str | None, Option("--plot", metavar="FILE", help="Draw the regime map, as PNG, SVG or PDF.")
    ] = None,
    backend: options.BackendOption = "auto",
    precision: options.PrecisionOption = 64,
    step: options.StepOption = None,
    tolerance: options.ToleranceOption = None,
    effort: options.EffortOption = None,
    max_time: options.MaxTimeOption = None,
    extinct_below: options.ExtinctBelowOption = None,
    starts: options.StartsOption = 1,
    exponents: options.ExponentsOption = None,
    invasion: options.InvasionOption = False,
    workers: options.WorkersOption = None,
    scheduler: Annotated[
        str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this dask.distributed cluster.")
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace the scan at --out instead of resuming it.")
    ] = False,
) -> None:
    """Scan a model into a store; the same command again resumes it."""
    axes, params = options.parse_axes(axis), options.parse_sets(sets)

    from scan._classify.engine.settings import Settings
    from scan._classify.exponents.extras import Extras
    from scan._plot.files import check_target, save
    from scan._run.api import execute, read_request
    from scan._run.driver import Voice
    from scan._store.folder import StoreError

    if plot is not None:
        check_target(plot)
    settings = Settings(backend, precision, step, max_time, extinct_below, tolerance, effort)
    request = read_request(
        model,
        axes,
        params,
        None,
        points,
        settings,
        starts,
        out,
        overwrite,
        populations or None,
        Extras(exponents, invasion),
    )
    spec, store, _ = request
    if plot is not None and spec.size == 1:
        raise InputError("--plot needs more than one point: add an --axis, or use `regimescan point --plot`")
    if plot is not None and plot == out:
        raise InputError(f"{plot} cannot be both the store and the picture")
    if scheduler is not None:
        import logging

        # On losing the cluster, dask would log a traceback of what the error says in one line.
        for name in ("distributed.utils", "distributed.client"):
            logging.getLogger(name).disabled = True
    voice = Voice(note=say, warn=lambda text: say(f"warning: {text}"), wait=say)
    try:
        done = execute(request, workers, scheduler, overwrite, voice)
    except KeyboardInterrupt:
        command_again = "the same command" + " without --overwrite" * overwrite
        say(f"Interrupted. Finished tiles are kept; {command_again} resumes." if store else "Interrupted.")
        raise
    except StoreError as error:
        raise StoreError(
            f"{error}. Any finished tiles are kept; once that is mended, run it again."
        ) from None
    show(_summary(done))
    if plot is not None:
        save(done.dataset(), plot, middle=True)
    written = [str(path) for path in (store, plot) if path is not None]
    say(
        f"Results: {' and '.join(written)}"
        if written
        else "Nothing was kept: add --out STORE or --plot FILE."
    )


def _summary(done: "Scan") -> list[str]:
    from scan._run.progress import format_rate
    from scan._run.summary import remarks

    total = done.tally.points
    head = f"{done.spec.model.name}: {total:,} point{'s' * (total > 1)}, backend {done.attrs['backend']}"
    if done.computed:
        pace = (
            f"{done.computed:,} computed in {done.seconds:.1f} s, {format_rate(done.computed / done.seconds)}"
        )
    else:
        pace = "0 computed: the store was complete"
    return [head, *done.tally.shares(), pace, *remarks(done.spec, done.tally)]
