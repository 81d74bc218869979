"""`regimescan info`."""

from typing import TYPE_CHECKING

from scan._cli.options import StoreArgument
from scan._cli.output import aligned, show

if TYPE_CHECKING:
    from scan._labelled import AnySet
    from scan._run.request.spec import ScanSpec
    from scan._run.tally import Tally


def command(store: StoreArgument) -> None:
    """Show what was scanned, how far it got, and the share of each regime."""
    import textwrap

    from scan._classify.engine.settings import RECORDED
    from scan._classify.outcomes import Regime
    from scan._run.summary import remarks

    dataset, spec, tally = _open_and_count(store)
    attrs = dataset.attrs
    settings = {
        name: attrs[name]
        for name in (*RECORDED, "starts", "exponents", "invasion", "backend")
        if name in attrs
    }
    done = spec.size - int(tally.regimes[Regime.PENDING])
    progress = "complete" if done == spec.size else f"`regimescan run {store}` resumes it"
    variables = textwrap.wrap(" ".join(map(str, dataset.data_vars)), 90)
    values = {record["name"]: record.get("values") for record in attrs["axis_records"]}
    rows = [
        ("model", f"{spec.model.name} ({spec.model.kind})"),
        *(("column" if spec.table else "axis", f"{axis.name}: {values[axis.name]}") for axis in spec.axes),
        *(("set", f"{name}={value}") for name, value in spec.assignments.items()),
        ("settings", ", ".join(f"{name} {value}" for name, value in settings.items())),
        *(("" if k else "variables", line) for k, line in enumerate(variables)),
        ("written by", f"regimescan {attrs.get('version')}, store format {attrs['format_version']}"),
        ("computed", f"{done:,} of {spec.size:,} points; {progress}"),
    ]
    show([*aligned(rows), "", *tally.shares(), *remarks(spec, tally)])


def _open_and_count(store: str) -> tuple["AnySet", "ScanSpec", "Tally"]:
    import scan
    from scan._run.request.spec import ScanSpec
    from scan._run.tally import Tally, tallied
    from scan._run.vanishing import vanishing_thresholds
    from scan._store.direct import open_directly
    from scan._store.folder import open_folder

    if (direct := open_directly(open_folder(store))) is None:
        dataset = scan.open(store)
        spec = ScanSpec.from_dataset(dataset)
        return dataset, spec, Tally.of_dataset(dataset, vanishing_thresholds(spec))
    spec, total = ScanSpec.from_dataset(direct.results), Tally()
    floors = vanishing_thresholds(spec)
    for tile in direct.tiles(tallied(floors)):
        total.add(Tally.of(tile, floors))
    return direct.results, spec, total
