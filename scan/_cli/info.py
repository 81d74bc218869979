"""`regimescan info`."""

from scan._analysis.columns import aligned
from scan._cli.options import StoreArgument
from scan._cli.output import show


def command(store: StoreArgument) -> None:
    """Show what was scanned, how far it got, and the share of each regime."""
    import textwrap

    from scan._classify.engine.settings import RECORDED
    from scan._classify.outcomes import Regime
    from scan._run.request.spec import ScanSpec
    from scan._run.resume import versions_of
    from scan._run.summary import remarks
    from scan._run.tally import Tally
    from scan._run.vanishing import vanishing_thresholds
    from scan._store.folder import open_folder
    from scan._store.reading import read_store

    opened = read_store(open_folder(store))
    dataset = opened.dataset
    spec = ScanSpec.from_dataset(dataset)
    tally = Tally.of_store(opened, vanishing_thresholds(spec))
    attrs = dataset.attrs
    settings = {
        name: attrs[name]
        for name in (*RECORDED, "starts", "exponents", "invasion", "backend")
        if name in attrs
    }
    done = spec.size - int(tally.regimes[Regime.PENDING])
    is_complete = done == spec.size and not (opened.tiles and opened.tiles.awaits_basins)
    progress = "complete" if is_complete else f"`regimescan run {store}` resumes it"
    variables = textwrap.wrap(" ".join(map(str, dataset.data_vars)), 90)
    values = {record["name"]: record.get("values") for record in attrs["axis_records"]}
    rows = [
        ("model", f"{spec.model.name} ({spec.model.kind})"),
        *(("column" if spec.table else "axis", f"{axis.name}: {values[axis.name]}") for axis in spec.axes),
        *(("set", f"{name}={value}") for name, value in spec.assignments.items()),
        ("settings", ", ".join(f"{name} {value}" for name, value in settings.items())),
        *(("" if k else "variables", line) for k, line in enumerate(variables)),
        (
            "written by",
            f"regimescan {' and '.join(versions_of(attrs))}, store format {attrs['format_version']}",
        ),
        ("computed", f"{done:,} of {spec.size:,} points; {progress}"),
    ]
    show([*aligned(rows), "", *tally.shares(), *remarks(spec, tally)])
