"""The arguments and flags that several commands share, and their parsers."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Annotated, Any

from typer import Argument, Option

from scan._errors import InputError
from scan._model.text import quoted
from scan._run.request.options import DEFAULTS, ScanOptions, declarations


def _flag(name: str) -> Any:
    """Typer's description of the shared option `name`."""
    _, option = declarations(ScanOptions)[name]
    return Option(option.flag or "--" + name.replace("_", "-"), metavar=option.metavar, help=option.help)


def with_shared_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Put a flag for each option of a group in the place of a command's parameter `options: Group`.

    The command gets their values in `options`, as a Python function would.
    """
    parameters = inspect.signature(command).parameters
    group = declarations(parameters["options"].annotation)
    flags = [
        parameters["options"].replace(
            name=name,
            default=option.default,
            annotation=Annotated[list[str] | None if option.repeated else hint, _flag(name)],
        )
        for name, (hint, option) in group.items()
        if option.help
    ]

    @functools.wraps(command)
    def with_options(**given: Any) -> None:
        options = {name: given.pop(name, DEFAULTS[name]) for name in group}
        options["params"] = parse_sets(options["params"])
        command(**given, options=options)

    listed = list(parameters.values())
    place = listed.index(parameters["options"])
    listed[place : place + 1] = flags
    vars(with_options)["__signature__"] = inspect.Signature(listed)
    return with_options


ModelArgument = Annotated[str, Argument(metavar="MODEL", help="A catalogue name, or a .toml or .ode file.")]
StoreArgument = Annotated[str, Argument(metavar="STORE", help="The folder or URL of a scan.")]
AxisOption = Annotated[
    list[str] | None,
    Option(
        "--axis",
        metavar="NAME=START:STOP:COUNT[:log]",
        help="Vary a parameter, an initial state or a name that a --set uses. Also NAME=V1,V2,...",
    ),
]
JsonOption = Annotated[bool, Option("--json", help="Print JSON.")]

# For the commands that take a few of the shared options, and no whole group.
SetOption = Annotated[list[str] | None, _flag("params")]
PopulationsOption = Annotated[list[str] | None, _flag("populations")]
BackendOption = Annotated[str, _flag("backend")]
PrecisionOption = Annotated[int, _flag("precision")]
StepOption = Annotated[float | None, _flag("step")]
ToleranceOption = Annotated[float | None, _flag("tolerance")]
WorkersOption = Annotated[int | None, _flag("workers")]


def parse_pairs(option: str, texts: Sequence[str] | None, form: str = "NAME=VALUE") -> dict[str, str]:
    """The repeated `NAME=...` values of an option, in the order given."""
    pairs: dict[str, str] = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise InputError(f"{option} {quoted(text)}: write {form}")
        if name in pairs:
            raise InputError(f"{option}: {name} is given twice")
        pairs[name] = value
    return pairs


def parse_axes(texts: Sequence[str] | None) -> dict[str, str]:
    """The `--axis` flags as the argument `axes`, which reads the same text."""
    return parse_pairs("--axis", texts, "NAME=START:STOP:COUNT[:log] or NAME=V1,V2,...")


def parse_sets(texts: Sequence[str] | None) -> dict[str, str]:
    """The `--set` flags as the argument `params`, which takes initial states too."""
    return parse_pairs("--set", texts, "NAME=EXPRESSION")


def parse_number(where: str, text: str) -> float:
    """The number in `text`. An error names the option `where`."""
    try:
        return float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise InputError(f"{where}: {text[:40]!r} is not a number") from None
