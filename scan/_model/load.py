"""Finds a model in the catalogue or in a file, and decodes the file."""

import os
import tomllib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, overload

from scan._errors import InputError
from scan._model import code_pages, limits
from scan._model.data_files.lists import with_data
from scan._model.model import Model
from scan._model.text import decode_text, is_wide, located, quoted, suggest
from scan._model.toml.format import without_comments

if TYPE_CHECKING:
    import pandas as pd

_CATALOGUE = Path(__file__).parent / "catalogue"


def catalogue_names() -> list[str]:
    """The names of the models that come with the package, sorted."""
    return sorted(path.stem for path in _CATALOGUE.glob("*.toml"))


def catalogue_headings() -> dict[str, dict[str, str]]:
    """Each catalogue model's `kind`, `doc` and `source`, by name. Expanding the models would take seconds."""
    headings = {}
    for name in catalogue_names():
        file = tomllib.loads((_CATALOGUE / f"{name}.toml").read_text(encoding="utf-8"))
        headings[name] = {key: " ".join(file.get(key, "").split()) for key in ("kind", "doc", "source")}
    return headings


@overload
def models() -> "pd.DataFrame": ...
@overload
def models(name: str) -> Model: ...
def models(name: str | None = None) -> "pd.DataFrame | Model":
    """The catalogue, as a DataFrame of `kind`, `doc` and `source` that is indexed by name.

    With a `name` from it, that `Model`, whose equations and parameters a notebook displays.
    """
    if name is not None:
        if name not in catalogue_names():
            raise InputError(
                f"the catalogue has no model {quoted(name)}{suggest(str(name), catalogue_names())}"
            )
        return load_model(name)
    import pandas as pd

    return pd.DataFrame.from_dict(catalogue_headings(), orient="index").rename_axis("name")


def load_model(model: str | os.PathLike[str] | Model) -> Model:
    """The model with this catalogue name, or in this file."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"a model is a catalogue name, a path or a scan.Model, not {quoted(model)}")
    if model in catalogue_names():
        return Model((_CATALOGUE / f"{model}.toml").read_text(encoding="utf-8"), str(model))
    origin = os.fspath(model)
    if "\n" in origin:
        raise InputError("this looks like the text of a model: pass scan.Model.from_toml(text)")
    return read_model_file(origin, _with_data_files, without_comments)


def _with_data_files(text: str, origin: str, default_name: str) -> Model:
    with located(origin):
        text = with_data(text, Path(os.path.expanduser(origin)).parent)
    return Model(text, origin, default_name)


def read_model_file(
    origin: str, read: Callable[[str, str, str], Model], code_of: Callable[[str], str]
) -> Model:
    """The model in the file at `origin`, whatever its encoding.

    `read` makes the model from the text, the origin and a default name. `code_of` removes a text's comments.
    """
    path = Path(os.path.expanduser(origin))
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(_unreadable(origin, path, error)) from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(f"{origin}: a model file may have at most {limits.FILE_BYTES:,} bytes")
    text = decode_text(data, origin)
    if is_wide(data):
        return read(text, origin, path.stem)
    escaped = code_pages.as_escaped(data)
    _check_code_page(escaped, code_of(escaped), origin)
    with code_pages.blamed(code_pages.code_page_dependent_line(code_of(escaped))):
        return read(text, origin, path.stem)


def _check_code_page(escaped: str, code: str, origin: str) -> None:
    """Refuse names and texts that would be garbled. Garbled comments change no result."""
    foreign = code_pages.foreign_line(escaped)
    line = code_pages.foreign_line(code)
    if foreign and not line:
        line = code_pages.code_page_dependent_line(code)
    if line:
        raise InputError(f"{origin}: line {line} is neither UTF-8 nor Western text; save the file as UTF-8")
    doubtful = code_pages.doubtful_line(code)
    if foreign:
        doubt = f"the comment in line {foreign} is neither UTF-8 nor Western text, and is garbled in results"
    elif doubtful and code_pages.doubtful_line(escaped):
        doubt = f"line {doubtful} is not UTF-8, and its letters are taken to be Western (Windows-1252)"
    else:
        return
    warnings.warn(f"{origin}: {doubt}; save the file as UTF-8", stacklevel=1)


def _unreadable(origin: str, path: Path, error: Exception) -> str:
    if not isinstance(error, FileNotFoundError):
        return f"cannot read the model {quoted(origin)}: {getattr(error, 'strerror', None) or error}"
    files = sorted(file.name for file in path.parent.glob("*") if file.suffix in (".toml", ".ode"))
    if path.suffix or len(path.parts) > 1:
        return f"{origin}: no such model file{suggest(path.name, files)}"
    advice = suggest(origin, [*catalogue_names(), *files])
    listing = "; `regimescan models` lists the catalogue"
    return f"unknown model {quoted(origin)}{advice if advice.endswith('?') else listing}"
