"""`regimescan export`."""

from typing import Annotated

from typer import Option

from scan._cli.options import StoreArgument, parse_number, parse_pairs
from scan._cli.output import say
from scan._errors import InputError

_SHEET_ROWS, _SHEET_COLUMNS = 2**20, 2**14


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
    choices = {name: _choice(f"--sel {name}", text) for name, text in parse_pairs("--sel", sel).items()}
    fields = [name.strip() for text in field or () for name in text.split(",")]

    from scan._run.progress import progress_bar
    from scan._store.export.files import check_target, export, is_csv
    from scan._store.export.part import Part
    from scan._store.folder import open_folder
    from scan._store.reading import open_store

    check_target(out)
    part = Part.of(open_store(open_folder(store)), fields, choices)
    if is_csv(out) and (part.points >= _SHEET_ROWS or part.width + len(part.coordinates) > _SHEET_COLUMNS):
        say(
            f"note: {part.points:,} rows of {part.width:,} results are more than a spreadsheet holds; "
            "--sel and --field choose a part, and a .nc is smaller"
        )
    with progress_bar("exporting", part.points) as bar:
        pending = export(part, out, bar.show)
    if pending:
        say(f"warning: {pending:,} of {part.points:,} points are pending; `regimescan run {store}` resumes")
    print(out)


def _choice(where: str, text: str) -> float | tuple[float, float]:
    numbers = [parse_number(where, end) for end in text.split(":")]
    if len(numbers) > 2 or numbers != sorted(numbers):
        raise InputError(f"{where}: write a value, or LOW:HIGH with the lower first")
    return numbers[0] if len(numbers) == 1 else (numbers[0], numbers[1])
