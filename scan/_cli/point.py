"""`regimescan point`."""

import json
from typing import Annotated

from typer import Option

from scan._cli import options
from scan._cli.output import show
from scan._cli.plot import DpiOption, LogOption

JsonOption = Annotated[bool, Option("--json", help="Print JSON.")]


def command(
    model: options.ModelArgument,
    sets: options.SetOption = None,
    populations: options.PopulationsOption = None,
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
    starts: options.StartsOption = 1,
    exponents: options.ExponentsOption = None,
    invasion: options.InvasionOption = False,
    backend: options.BackendOption = "auto",
    precision: options.PrecisionOption = 64,
    step: options.StepOption = None,
    tolerance: options.ToleranceOption = None,
    effort: options.EffortOption = None,
    max_time: options.MaxTimeOption = None,
    extinct_below: options.ExtinctBelowOption = None,
) -> None:
    """Classify one point, and draw its time series and phase portrait."""
    from scan._analysis.reports import point_record, point_text
    from scan._analysis.running import Runner
    from scan._analysis.trajectory import check_span, follow
    from scan._classify.engine.settings import Settings
    from scan._classify.exponents.extras import Extras
    from scan._plot.files import check_target, save
    from scan._run.request.checking import make_spec
    from scan._run.request.populations import with_populations

    settings = Settings(backend, precision, step, max_time, extinct_below, tolerance, effort)
    named = with_populations(model, populations)
    spec = make_spec(named, params=options.parse_sets(sets), settings=settings, starts=starts)
    spec = spec.with_extras(Extras(exponents, invasion))
    check_span(time, skip)
    if plot is not None:
        check_target(plot)
    runner = Runner(spec.resolved())
    results = runner.classify(spec.points_at([0]), starts, spec.extras)
    if plot is not None:
        save(follow(runner, results, time, skip), plot, x=x, y=y, dpi=dpi, log=log)
    show([json.dumps(point_record(runner, results), indent=2) if as_json else point_text(runner, results)])
