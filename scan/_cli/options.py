"""Options that several commands share, and their parsers."""

from collections.abc import Sequence
from typing import Annotated

from typer import Argument, Option

from scan._errors import InputError
from scan._model.text import quoted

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
SetOption = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="NAME=EXPRESSION",
        help="Set a parameter or an initial state. It may depend on axes and other parameters.",
    ),
]
PopulationsOption = Annotated[
    list[str] | None,
    Option(
        "--populations",
        metavar="NAME[=EXPRESSION],...",
        help="What can die out, besides the model's own populations: states, or sums such as hosts=S+I.",
    ),
]
ExponentsOption = Annotated[
    int | None,
    Option(
        "--exponents",
        metavar="K",
        help="Add the K largest Lyapunov exponents, and the Kaplan-Yorke dimension.",
    ),
]
InvasionOption = Annotated[bool, Option("--invasion", help="Add each population's growth rate when rare.")]
BackendOption = Annotated[
    str,
    Option("--backend", metavar="auto|cuda|native|numpy", help="auto takes the first that works."),
]
PrecisionOption = Annotated[int, Option("--precision", metavar="64|32", help="Bits in a number.")]
StepOption = Annotated[
    float | None,
    Option("--step", metavar="H", help="Fixed RK4 steps of at most H. Default: the model's, if any."),
]
ToleranceOption = Annotated[
    float | None,
    Option("--tolerance", metavar="X", help="Error-controlled steps, at this relative error a step."),
]
EffortOption = Annotated[
    str | None,
    Option(
        "--effort", metavar="quick|standard|thorough", help="How long to wait and how closely to measure."
    ),
]
MaxTimeOption = Annotated[
    float | None, Option("--max-time", metavar="T", help="Longest run for a point. Default: the model's.")
]
ExtinctBelowOption = Annotated[
    float | None,
    Option("--extinct-below", metavar="X", help="Also count a population as extinct once it is below X."),
]
StartsOption = Annotated[
    int, Option("--starts", metavar="N", help="Run each point from N starts, to find coexisting attractors.")
]
WorkersOption = Annotated[
    int | None, Option("--workers", metavar="N", help="Threads on this machine. Default: all cores.")
]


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
    """Ready for `axes=`, which reads the same text."""
    return parse_pairs("--axis", texts, "NAME=START:STOP:COUNT[:log] or NAME=V1,V2,...")


def parse_sets(texts: Sequence[str] | None) -> dict[str, str]:
    """Ready for `params=`, which takes initial states too."""
    return parse_pairs("--set", texts, "NAME=EXPRESSION")


def parse_number(where: str, text: str) -> float:
    try:
        return float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise InputError(f"{where}: {text[:40]!r} is not a number") from None
