"""`regimescan export`."""

from typing import Annotated

from typer import Option

from scan._cli.options import StoreArgument, parse_number, parse_pairs
from scan._cli.output import say
from scan._errors import InputError


def command(
    store: StoreArgument,
    out: Annotated[str, Option("--out", metavar="FILE", help="A .csv, with one row a point, or a .nc.")],
    field: Annotated[
        list[str] | None, Option("--field", metavar="NAME,...", help="The variables to write. Default: all.")
    ] = None,
    sel: Annotated[
        list[str] | None,
        Option("--sel", metavar="NAME=VALUE|LOW:HIGH", help="Cut an axis nearest to VALUE, or keep a range."),
    ] = None,
) -> None:
    """Write a scan as CSV or NetCDF, for R or a spreadsheet."""
    choices = {
        name: _parse_axis_choice(f"--sel {name}", text) for name, text in parse_pairs("--sel", sel).items()
    }
    fields = [name.strip() for text in field or () for name in text.split(",")]

    from scan._run.results import write_export
    from scan._store.export.files import check_target
    from scan._store.export.subset import Subset
    from scan._store.folder import open_folder
    from scan._store.reading import open_store

    check_target(out)
    subset = Subset.of(open_store(open_folder(store)), fields, choices)
    pending = write_export(subset, out, lambda note: say(f"note: {note}"))
    if pending:
        say(f"warning: {pending:,} of {subset.points:,} points are pending; `regimescan run {store}` resumes")
    print(out)


def _parse_axis_choice(where: str, text: str) -> float | tuple[float, float]:
    numbers = [parse_number(where, end) for end in text.split(":")]
    if len(numbers) > 2 or numbers != sorted(numbers):
        raise InputError(f"{where}: write a value, or LOW:HIGH with the lower first")
    return numbers[0] if len(numbers) == 1 else (numbers[0], numbers[1])
