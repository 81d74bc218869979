"""`regimescan plot`."""

from typing import Annotated

from typer import Option

from scan._cli.options import StoreArgument, parse_number, parse_pairs
from scan._errors import InputError

LogOption = Annotated[bool, Option("--log", help="Put the values on a logarithmic scale.")]
LimitsOption = Annotated[
    str | None, Option("--limits", metavar="LOW:HIGH", help="The ends of the scale of the values.")
]
DpiOption = Annotated[int, Option("--dpi", metavar="N", min=20, max=1200, help="Dots an inch.")]


def command(
    store: StoreArgument,
    field: Annotated[str, Option("--field", metavar="NAME", help="The variable to draw.")] = "regime",
    out: Annotated[
        str | None,
        Option("--out", metavar="FILE", help="A .png, .svg or .pdf. Default: STORE-FIELD.png here."),
    ] = None,
    sel: Annotated[
        list[str] | None, Option("--sel", metavar="NAME=VALUE", help="Cut a further axis nearest to VALUE.")
    ] = None,
    x: Annotated[str | None, Option("--x", metavar="NAME", help="The axis or column to draw across.")] = None,
    y: Annotated[str | None, Option("--y", metavar="NAME", help="The axis or column to draw up.")] = None,
    col: Annotated[
        str | None, Option("--col", metavar="NAME", help="A column of panels for each value of this axis.")
    ] = None,
    row: Annotated[
        str | None, Option("--row", metavar="NAME", help="A row of panels for each value of this axis.")
    ] = None,
    detail: Annotated[
        bool, Option("--detail/--no-detail", help="Colour a regime map by period, and by who died out.")
    ] = True,
    limits: LimitsOption = None,
    log: LogOption = False,
    cmap: Annotated[str | None, Option("--cmap", metavar="NAME", help="A matplotlib colour map.")] = None,
    dpi: DpiOption = 300,
) -> None:
    """Draw a scan's regime map, or any of its variables."""
    from scan._plot.files import check_target, save
    from scan._store.folder import open_folder
    from scan._store.reading import open_store

    cuts = {name: parse_number(f"--sel {name}", text) for name, text in parse_pairs("--sel", sel).items()}
    ends = parse_limits(limits)
    if out is not None:
        check_target(out)
    folder = open_folder(store)
    ds = open_store(folder)
    if out is None:
        out = f"{folder.stem}-{field if field.isidentifier() else 'field'}.png"
    save(
        ds,
        out,
        field,
        sel=cuts,
        x=x,
        y=y,
        col=col,
        row=row,
        dpi=dpi,
        detail=detail,
        limits=ends,
        log=log,
        cmap=cmap,
    )
    print(out)


def parse_limits(text: str | None) -> tuple[float, float] | None:
    """Return the two numbers of `--limits LOW:HIGH`, or None if it was not given."""
    if text is None:
        return None
    if text.count(":") != 1:
        raise InputError(f"--limits {text[:60]!r}: write LOW:HIGH")
    low, high = (parse_number("--limits", part) for part in text.split(":"))
    return low, high
