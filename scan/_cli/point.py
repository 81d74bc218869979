"""`regimescan point`."""

import json
from typing import Annotated

from typer import Option

from scan._cli.options import JsonOption, ModelArgument, with_shared_flags
from scan._cli.output import say, show
from scan._cli.plot import DpiOption, LogOption
from scan._run.request.options import PointOptions


@with_shared_flags
def command(
    model: ModelArgument,
    as_json: JsonOption = False,
    plot: Annotated[
        str | None,
        Option("--plot", metavar="FILE", help="Draw time series and a phase portrait: .png, .svg or .pdf."),
    ] = None,
    time: Annotated[float | None, Option("--time", metavar="T", help="How long a series to draw.")] = None,
    skip: Annotated[float, Option("--skip", metavar="T", help="Time to let pass before the series.")] = 0,
    x: Annotated[str | None, Option("--x", metavar="NAME", help="What the portrait shows across.")] = None,
    y: Annotated[str | None, Option("--y", metavar="NAME", help="What the portrait shows up.")] = None,
    log: LogOption = False,
    dpi: DpiOption = 300,
    *,
    options: PointOptions,
) -> None:
    """Classify one point, and draw its time series and phase portrait."""
    from scan._analysis.reports import point_record, point_text
    from scan._analysis.running import Runner
    from scan._analysis.trajectory import check_span, trajectory_dataset
    from scan._plot.files import check_target, save
    from scan._run.request.from_options import spec_from

    spec = spec_from(model, None, options)
    check_span(time, skip)
    if plot is not None:
        check_target(plot)
    elif time or skip or x or y or log:
        say("warning: --time, --skip, --x, --y and --log have no effect without --plot")
    runner = Runner(spec.resolved())
    results = runner.classify_point()
    if plot is not None:
        save(trajectory_dataset(runner, results, time, skip), plot, x=x, y=y, dpi=dpi, log=log)
    show([json.dumps(point_record(runner, results), indent=2) if as_json else point_text(runner, results)])
