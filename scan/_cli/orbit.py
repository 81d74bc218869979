"""`regimescan orbit`."""

from typing import Annotated

from typer import Option

from scan._cli import options
from scan._cli.plot import DpiOption, LimitsOption, LogOption, parse_limits


def command(
    model: options.ModelArgument,
    axis: options.AxisOption = None,
    out: Annotated[str, Option("--out", metavar="FILE", help="A .png, .svg or .pdf.")] = "orbit.png",
    field: Annotated[
        str | None,
        Option("--field", metavar="NAME", help="The state, population or output. Default: the first."),
    ] = None,
    sets: options.SetOption = None,
    populations: options.PopulationsOption = None,
    samples: Annotated[int, Option("--samples", metavar="N", help="Years or maxima at each point.")] = 256,
    starts: options.StartsOption = 1,
    branches: Annotated[
        bool, Option("--branches", help="Add the unstable equilibria and cycles, and the bifurcation points.")
    ] = False,
    limits: LimitsOption = None,
    log: LogOption = False,
    dpi: DpiOption = 300,
    backend: options.BackendOption = "auto",
    precision: options.PrecisionOption = 64,
    step: options.StepOption = None,
    tolerance: options.ToleranceOption = None,
    effort: options.EffortOption = None,
    max_time: options.MaxTimeOption = None,
    extinct_below: options.ExtinctBelowOption = None,
    workers: options.WorkersOption = None,
) -> None:
    """Draw an orbit (bifurcation) diagram along one axis, with the exponent beneath it."""
    from scan._analysis.orbit import orbit
    from scan._classify.outcomes import reported_names
    from scan._plot.files import check_target, save
    from scan._plot.scales import Style
    from scan._plot.view import require
    from scan._run.request.checking import make_spec
    from scan._run.request.populations import with_populations

    axes, params, ends = options.parse_axes(axis), options.parse_sets(sets), parse_limits(limits)
    # All that concerns the picture is checked before the diagram is computed.
    check_target(out)
    Style(limits=ends, log=log)
    spec = make_spec(with_populations(model, populations), axes, params=params)
    names = reported_names(spec.binding.system)
    if field is not None:
        require(field, names, "state, population or output")
    ds = orbit(
        spec.model, axes, params=params, samples=samples, starts=starts, backend=backend, precision=precision,
        step=step, tolerance=tolerance, effort=effort, max_time=max_time, extinct_below=extinct_below,
        workers=workers, branches=branches,
    )  # fmt: skip
    drawn = [str(name) for name in ds.data_vars if "sample" in ds[name].dims]
    save(ds, out, drawn[names.index(field) if field else 0], dpi=dpi, limits=ends, log=log)
    print(out)
