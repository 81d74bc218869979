"""The model that a request names, in whichever language its file is written."""

import os
from functools import partial
from pathlib import Path, PurePath

from scan._model.load import load_model, read_model_file
from scan._model.model import Model


def find_model(model: str | os.PathLike[str] | Model) -> Model:
    """Load a catalogue name, a TOML file or an XPPAUT file. A `Model` is returned as it is."""
    if not isinstance(model, str | os.PathLike) or not _is_ode(os.fspath(model)):
        return load_model(model)

    from scan._model.xppaut.lines import without_comments
    from scan._model.xppaut.translation import translated_model

    read = partial(translated_model, folder=Path(model).expanduser().parent)
    return read_model_file(os.fspath(model), read, without_comments)


def _is_ode(path: str) -> bool:
    """Whether this names an XPPAUT file. Browsers, journals and Notepad add .txt to the name."""
    return "\n" not in path and PurePath(path).name.lower().endswith((".ode", ".ode.txt"))
