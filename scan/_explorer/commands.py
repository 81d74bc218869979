"""The command lines that remake what the page shows."""

import shlex
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from scan._classify.engine.settings import Settings
from scan._classify.exponents.extras import Extras
from scan._explorer.knobs import value_text
from scan._explorer.scene import Scene

_STORE = "view.zarr"


def run_command(model: Sequence[str], scene: Scene, axes: Mapping[str, str], field: str) -> str:
    words = ["regimescan", "run", *model, *_pairs("--axis", axes), *_options(scene, {}, scene.starts)]
    if field == "regime":
        return _joined([*words, "--plot", "view.png"])
    plot = ["regimescan", "plot", _STORE, "--field", field, "--out", "view.png"]
    return f"{_joined([*words, '--out', _STORE])} && {_joined(plot)}"


def point_command(model: Sequence[str], scene: Scene, place: Sequence[float], starts: int) -> str:
    there = dict(zip(scene.names, place, strict=True))
    return _joined(["regimescan", "point", *model, *_options(scene, there, starts), "--plot", "point.png"])


def _options(scene: Scene, more: Mapping[str, float], starts: int) -> Iterator[str]:
    yield from _pairs("--set", {**more, **scene.assignments})
    usual = asdict(Settings(effort="standard")) | asdict(Extras())
    for name, value in (asdict(scene.settings) | asdict(scene.extras)).items():
        if value is not None and value != usual[name]:
            yield f"--{name.replace('_', '-')}"
            if value is not True:
                yield value_text(value)
    if starts > 1:
        yield from ("--starts", str(starts))


def _pairs(option: str, values: Mapping[str, Any]) -> list[str]:
    return [word for name, value in values.items() for word in (option, f"{name}={value_text(value)}")]


def _joined(words: Sequence[str]) -> str:
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
