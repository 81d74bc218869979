"""Results go to stdout, messages to stderr."""

import re
import sys
from collections.abc import Iterable

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")  # a stranger's text must not drive the terminal


def show(lines: Iterable[str]) -> None:
    """Print lines of results to stdout."""
    print(_CONTROL.sub("?", "\n".join(lines)), flush=True)


def say(message: str) -> None:
    """Print a message to stderr."""
    print(_CONTROL.sub("?", message), file=sys.stderr, flush=True)
