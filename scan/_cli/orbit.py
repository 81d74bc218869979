"""`regimescan orbit`."""

from typing import Annotated

from typer import Option

from scan._cli.options import AxisOption, ModelArgument, parse_axes, with_shared_flags
from scan._cli.plot import DpiOption, LimitsOption, LogOption, parse_limits
from scan._run.request.options import OrbitOptions


@with_shared_flags
def command(
    model: ModelArgument,
    axis: AxisOption = None,
    out: Annotated[str, Option("--out", metavar="FILE", help="A .png, .svg or .pdf.")] = "orbit.png",
    field: Annotated[
        str | None,
        Option("--field", metavar="NAME", help="The state, population or output. Default: the first."),
    ] = None,
    samples: Annotated[int, Option("--samples", metavar="N", help="Years or maxima at each point.")] = 256,
    branches: Annotated[
        bool, Option("--branches", help="Add the unstable equilibria and cycles, and the bifurcation points.")
    ] = False,
    limits: LimitsOption = None,
    log: LogOption = False,
    dpi: DpiOption = 300,
    *,
    options: OrbitOptions,
) -> None:
    """Draw an orbit (bifurcation) diagram along one axis, with the exponent beneath it."""
    from scan._analysis.orbit import orbit
    from scan._classify.outcomes import reported_names
    from scan._plot.files import check_target, save
    from scan._plot.scales import Style
    from scan._run.request.models import find_model
    from scan._run.request.populations import with_populations
    from scan._store.selection import require

    axes, ends = parse_axes(axis), parse_limits(limits)
    # All that concerns the picture is checked before the diagram is computed.
    check_target(out)
    Style(limits=ends, log=log)
    loaded = find_model(with_populations(model, options["populations"]))
    names = reported_names(loaded._system)
    if field is not None:
        require(field, names, "state, population or output")
    options["populations"] = None  # they are now part of `loaded`
    ds = orbit(loaded, axes, samples=samples, branches=branches, **options)
    drawn = [str(name) for name in ds.data_vars if "sample" in ds[name].dims]
    save(ds, out, drawn[names.index(field) if field else 0], dpi=dpi, limits=ends, log=log)
    print(out)
