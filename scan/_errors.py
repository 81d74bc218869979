"""The exceptions that regimescan raises on purpose, and how messages name an option.

A message is written once, with flags. The functions of the Python API turn those into keywords.
"""

import functools
import inspect
import re
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from typing import ParamSpec, TypeVar


class ScanError(Exception):
    """Anything that regimescan reports on purpose. The message names the cause."""


class InputError(ScanError, ValueError):
    """A mistake in a model, an option or a file. The command line exits with 2."""


Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

ON_COMMAND_LINE = ContextVar("on_command_line", default=False)

_NAMES = (
    "backend|branches|cmap|col|effort|exponents|extinct.below|field|invasion|limits|log|lyapunov.error|"
    "max.period|max.time|out|overwrite|points|populations|port|precision|row|samples|scheduler|seed|sel|"
    "set|skip|starts|step|time|tolerance|workers|x|y"
)
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_WORD = r"quick|standard|thorough|auto|cuda|native|numpy|NEW|NAME\.zarr|(?<=--populations )\w+(?:,\w+)*$"
_PAIR = r"([^\s=]+)=([^\s,;]*[^\s,;:.])"
# A command between backticks is for a shell, wherever it is read.
_FLAG = re.compile(
    rf"`[^`]*`|(?<![^\s(])--(?:(sel|set) {_PAIR}((?: --\1 {_PAIR})*)"
    rf"|(?P<name>{_NAMES})(?![\w-])(?: (?P<value>{_NUMBER}|{_WORD}))?)",
    re.MULTILINE,
)
_KEYWORD = re.compile(rf"^({_NAMES})(?= must | needs | {_NUMBER} is )")


def with_keywords(message: str) -> str:
    """The message for a Python caller: "raise --max-time" becomes "raise max_time="."""

    def literal(text: str) -> str:
        if re.fullmatch(f"{_NUMBER}:{_NUMBER}", text):
            return f"({text.replace(':', ', ')})"
        return text if re.fullmatch(_NUMBER, text) else f'"{text}"'

    def keyword(match: re.Match[str]) -> str:
        mapping, name, value = match[1], match["name"], match["value"]
        if not (mapping or name):
            return match[0]
        head = (mapping or name).replace("-", "_").replace("set", "params")
        if mapping:
            pairs = ", ".join(f'"{key}": {literal(text)}' for key, text in re.findall(_PAIR, match[0]))
            return f"{head}={{{pairs}}}"
        if name in ("overwrite", "invasion", "branches", "log"):
            return f"{head}=True"
        return f"{head}={literal(value) if value else ''}"

    return message if ON_COMMAND_LINE.get() else _FLAG.sub(keyword, message)


def with_flags(message: str) -> str:
    """The message for the command line, where "max_time must be ..." becomes "--max-time must be ..."."""
    return _KEYWORD.sub(lambda match: "--" + match[1].replace("_", "-"), message)


def warn(message: str) -> None:
    """Give a warning in the caller's wording, and from the caller's own line."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "scan":
        frame, level = frame.f_back, level + 1
    warnings.warn(with_keywords(message), stacklevel=level)


def with_python_wording(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make the errors of a public function name keywords, and keep its signature readable in `help`."""

    @functools.wraps(function)
    def reworded(*args: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        try:
            return function(*args, **keywords)
        except ScanError as error:
            error.args = tuple(with_keywords(part) if isinstance(part, str) else part for part in error.args)
            raise

    # The annotations would bury the names, and the docstring says what each takes.
    plain = [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]
    vars(reworded)["__signature__"] = inspect.Signature(plain)
    return reworded
