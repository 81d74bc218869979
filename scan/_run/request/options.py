"""The options that several functions and commands share, each declared once.

An option is one entry of a `TypedDict` below: its name, type, default and help. That makes it a keyword of
the functions and a flag of the commands that take this group. Its value goes to the field of the same name
in `Settings` or `Extras`. The command line imports this module, so it must not import NumPy.
"""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ParamSpec, TypedDict, TypeVar, get_args

from scan._errors import with_python_wording

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

Assignments = Mapping[str, "str | ArrayLike"]
Populations = str | Sequence[str] | Mapping[str, str]


@dataclass(frozen=True)
class Option:
    """An option's default, and how `--help` shows it. One without `help` is for Python only."""

    default: object
    metavar: str | None = None
    help: str | None = None
    flag: str | None = None  # if it is not the option's name with hyphens
    repeated: bool = False  # the command line gives it as a list of texts


class TrajectoryOptions(TypedDict, total=False):
    """The options of `scan.trajectory`, which every other group includes."""

    params: Annotated[
        Assignments | None,
        Option(
            None,
            "NAME=EXPRESSION",
            "Set a parameter or an initial state. It may depend on axes and other parameters.",
            flag="--set",
            repeated=True,
        ),
    ]
    initial: Annotated[Assignments | None, Option(None)]
    populations: Annotated[
        Populations | None,
        Option(
            None,
            "NAME[=EXPRESSION],...",
            "What can die out, besides the model's own populations: states, or sums such as hosts=S+I.",
            repeated=True,
        ),
    ]
    backend: Annotated[str, Option("auto", "auto|cuda|native|numpy", "auto takes the first that works.")]
    precision: Annotated[
        int | None,
        Option(None, "64|32", "Bits in a number. Default: 64, but 32 while an ODE waits out chaos."),
    ]
    step: Annotated[
        float | None, Option(None, "H", "Fixed RK4 steps of at most H. Default: the model's, if any.")
    ]
    tolerance: Annotated[
        float | None, Option(None, "X", "Error-controlled steps, at this relative error a step.")
    ]
    effort: Annotated[
        str | None, Option(None, "quick|standard|thorough", "How long to wait and how closely to measure.")
    ]
    max_time: Annotated[float | None, Option(None, "T", "Longest run for a point. Default: the model's.")]
    extinct_below: Annotated[
        float | None, Option(None, "X", "Also count a population as extinct once it is below X.")
    ]


class ClassificationOptions(TrajectoryOptions, total=False):
    """The options that `run`, `point`, `orbit` and `explore` all have."""

    starts: Annotated[int, Option(1, "N", "Run each point from N starts, to find coexisting attractors.")]
    lyapunov_error: Annotated[
        float | None, Option(None, "X", "Measure a chaotic exponent until its standard error is X.")
    ]


class PointOptions(ClassificationOptions, total=False):
    """The options of `regimescan point`."""

    exponents: Annotated[
        int | None, Option(None, "K", "Add the K largest Lyapunov exponents, and the Kaplan-Yorke dimension.")
    ]
    invasion: Annotated[bool, Option(False, None, "Add each population's growth rate when rare.")]


class OrbitOptions(ClassificationOptions, total=False):
    """The options of `scan.orbit` and `regimescan orbit`."""

    workers: Annotated[int | None, Option(None, "N", "Threads on this machine. Default: all cores.")]


class ScanOptions(PointOptions, OrbitOptions, total=False):
    """All the options: those of `scan.run`, `regimescan run` and `regimescan explore`."""


def declarations(group: type) -> dict[str, tuple[Any, Option]]:
    """The type and the `Option` of each name in one of the groups above."""
    return {name: get_args(annotated) for name, annotated in group.__annotations__.items()}


DEFAULTS: Mapping[str, Any] = {
    name: option.default for name, (_, option) in declarations(ScanOptions).items()
}

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def takes_options(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a function with `**options: Unpack[Group]` behave as if the group's options were written out.

    Its signature lists them, `options` holds every one of them, and any other keyword is a `TypeError`.
    Its errors name keywords.
    """
    signature = inspect.signature(function)
    *own, options = signature.parameters.values()
    [group] = get_args(options.annotation)
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=option.default)
        for name, (_, option) in declarations(group).items()
    ]
    signature = signature.replace(parameters=own + shared)

    @functools.wraps(function)
    def with_defaults(*args: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        for name in keywords:
            if name not in signature.parameters:
                raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}")
        for parameter in shared:
            keywords.setdefault(parameter.name, parameter.default)
        return function(*args, **keywords)

    vars(with_defaults)["__signature__"] = signature
    return with_python_wording(with_defaults)
