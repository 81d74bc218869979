"""Takes up a model file that is edited while the explorer runs."""

import os
import re
import stat
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from scan._errors import InputError
from scan._explorer.startup import Startup
from scan._explorer.view import ViewSpec
from scan._model.model import Model
from scan._model.text import canonical
from scan._run.request.models import find_model
from scan._run.request.populations import with_populations

# What may name a file of data: a text in quotes, as in TOML, or a line's last word, as in XPPAUT's `table`.
_FILE_NAME = re.compile(r""""([^"\n]+)"|'([^'\n]+)'|(?<=\s)([^\s"']+)(?=[ \t\r]*$)""", re.MULTILINE)


class WatchedModel:
    """The startup as it is for the latest sound version of its file. `error` is about a later one."""

    def __init__(self, startup: Startup) -> None:
        self.startup, self.error = startup, ""
        self._stamps: dict[Path, object] | None = None

    def check(self) -> None:
        """Reads the file again if it has been written, or if a file of data that it names has."""
        startup, path = self.startup, self.startup.model_path
        if path is None or (self._stamps and all(_stamp(file) == old for file, old in self._stamps.items())):
            return
        self._stamps, self.error = _stamps_of_model(Path(path)), ""
        try:
            model = find_model(with_populations(path, startup.populations))
            if model != startup.initial_view.model:
                view = carried_over(startup.initial_view, model)
                self.startup = replace(startup, initial_view=view, note="The edited model file is in use.")
        except InputError as error:
            self.error = f"{error}\nThis is still the map of the model before that edit."


def _stamps_of_model(path: Path) -> dict[Path, object]:
    stamps = {path: _stamp(path)}
    with suppress(OSError):
        names = map("".join, _FILE_NAME.findall(path.read_text("utf-8", errors="replace")))
        files = {path.parent / name for name in names if not os.path.isabs(name)} - {path}
        stamps |= {file: _stamp(file) for file in files}
    return stamps


def _stamp(file: Path) -> object:
    """What changes when the file is written, replaced or removed."""
    with suppress(OSError, ValueError):
        status = os.stat(file)
        if stat.S_ISREG(status.st_mode):
            return status.st_mtime_ns, status.st_size, status.st_ino
    return None


def carried_over(view: ViewSpec, model: Model) -> ViewSpec:
    """The view for another version of its model, with as many of its axes and values as still apply."""
    old, new = ({*map(canonical, (*m.parameters, *m.states, *m.sizes))} for m in (view.model, model))

    def attempts() -> Iterator[ViewSpec]:
        yield replace(view, model=model)
        gone = old - new
        across, up = (a if a and canonical(a.name) not in gone else None for a in (view.across, view.up))
        values = {name: value for name, value in view.values.items() if canonical(name) not in gone}
        yield replace(view, model=model, across=across, up=up, values=values)
        yield replace(view, model=model, across=across, up=up, values={})

    for attempt in attempts():
        with suppress(InputError):
            attempt.spec()
            return attempt
    bare = replace(view, model=model, across=None, up=None, values={})
    bare.spec()
    return bare
