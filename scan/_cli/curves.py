"""`regimescan curves`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from scan._analysis.columns import aligned
from scan._cli.options import StoreArgument, parse_number, parse_pairs
from scan._cli.output import say, show
from scan._cli.plot import DpiOption
from scan._errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_MOST_LISTED = 40


def command(
    store: StoreArgument,
    out: Annotated[
        str | None, Option("--out", metavar="FILE.csv", help="The table. Default: STORE-curves.csv here.")
    ] = None,
    plot: Annotated[
        str | None, Option("--plot", metavar="FILE", help="Draw the curves, as PNG, SVG or PDF.")
    ] = None,
    field: Annotated[
        str,
        Option("--field", metavar="NAME|none", help="What to draw beneath them; none for black and white."),
    ] = "regime",
    sel: Annotated[
        list[str] | None, Option("--sel", metavar="NAME=VALUE", help="Cut a further axis nearest to VALUE.")
    ] = None,
    max_period: Annotated[int, Option("--max-period", metavar="N", help="The longest cycles to follow.")] = 8,
    dpi: DpiOption = 300,
) -> None:
    """Find the bifurcation curves of a scan over two parameters."""
    cuts = {name: parse_number(f"--sel {name}", text) for name, text in parse_pairs("--sel", sel).items()}

    from scan._analysis.curves.api import find_curves
    from scan._plot import files
    from scan._plot.view import make_view
    from scan._store.export.files import check_target, is_csv, write_table
    from scan._store.folder import open_folder
    from scan._store.reading import open_store
    from scan._store.selection import require

    folder = open_folder(store)
    out = out or f"{folder.stem}-curves.csv"
    if not is_csv(out):
        raise InputError(f"{out}: the name of the table must end in .csv")
    check_target(out)
    ds = open_store(folder)
    beneath = None if field == "none" else field
    if plot is not None:
        files.check_target(plot)
        require(beneath or "regime", [str(name) for name in ds.data_vars], "field")
        if beneath and set(ds[beneath].dims) - set(ds["regime"].dims):
            make_view(ds, beneath, cuts, None, None)  # which asks for a choice, before the work and not after
    # A cut along a dimension that is no axis, such as `start`, is only for the picture.
    axis_cuts = {name: at for name, at in cuts.items() if name in ds["regime"].dims or name not in ds.sizes}
    table = find_curves(ds, axis_cuts, max_period)
    write_table(table, out, lambda note: say(f"note: {note}"))
    show(_summary(table))
    for line in table.attrs["notes"] + table.attrs["abandoned"]:
        say(f"warning: {line}")
    if plot is not None:
        files.save(ds, plot, beneath, sel=cuts, dpi=dpi, curves=table)
    say(f"Results: {' and '.join(filter(None, (out, plot)))}")


def _summary(table: "pd.DataFrame") -> list[str]:
    rows = [["curve", "type", "orbit", "criticality", "special points"]]
    number, kind, period, orbit, _, _, criticality, special, _ = table.columns
    for name, points in table.groupby(number):
        first = points.iloc[0]
        words = f"cycle, period {first[period]}" if first[orbit] == "cycle" else first[orbit]
        sides, marked = (", ".join(dict.fromkeys(filter(None, points[c]))) for c in (criticality, special))
        rows.append([str(name), first[kind], words, sides, marked.replace(", resonance", ",")])
    count, boundary = len(rows) - 1, table.attrs["boundary_pixels"]
    more = [f"  and {count - _MOST_LISTED} more"] if count > _MOST_LISTED else []
    share = f"{100 * table.attrs['explained']:.0f} % of the {boundary:,} boundary pixels lie beside one"
    share = share if boundary else "the scan has no boundary between labels"
    head = f"{count} {'curve' if count == 1 else 'curves'}; {share}"
    return [head, *(aligned(rows[: _MOST_LISTED + 1], "  ") if count else ()), *more]
