"""The command lines that remake what the page shows."""

import shlex
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from scan._classify.engine.settings import Settings
from scan._classify.exponents.extras import Extras
from scan._explorer.controls import value_text
from scan._explorer.view import ViewSpec

_STORE = "view.zarr"


def run_command(model: Sequence[str], view: ViewSpec, axes: Mapping[str, str], field: str) -> str:
    """The command line that scans and plots the view. `model` has the words that name the model."""
    words = ["regimescan", "run", *model, *_pairs("--axis", axes), *_options(view, {}, view.starts)]
    if field == "regime":
        return _joined([*words, "--plot", "view.png"])
    plot = ["regimescan", "plot", _STORE, "--field", field, "--out", "view.png"]
    return f"{_joined([*words, '--out', _STORE])} && {_joined(plot)}"


def point_command(model: Sequence[str], view: ViewSpec, coordinates: Sequence[float], starts: int) -> str:
    """The command line that reports the point of the view with those coordinates."""
    there = dict(zip(view.names, coordinates, strict=True))
    return _joined(["regimescan", "point", *model, *_options(view, there, starts), "--plot", "point.png"])


def _options(view: ViewSpec, more: Mapping[str, float], starts: int) -> Iterator[str]:
    yield from _pairs("--set", {**more, **view.assignments})
    usual = asdict(Settings(effort="standard")) | asdict(Extras())
    for name, value in (asdict(view.settings) | asdict(view.extras)).items():
        if value is not None and value != usual[name]:
            yield f"--{name.replace('_', '-')}"
            if value is not True:
                yield value_text(value)
    settings = view.settings
    if (settings.precision, settings.wait_precision, settings.step) == (64, None, None):
        yield from ("--precision", "64")
    if starts > 1:
        yield from ("--starts", str(starts))


def _pairs(option: str, values: Mapping[str, Any]) -> list[str]:
    return [word for name, value in values.items() for word in (option, f"{name}={value_text(value)}")]


def _joined(words: Sequence[str]) -> str:
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
