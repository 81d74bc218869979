"""Finding a model: in the catalogue or in a file."""

import os
from pathlib import Path

from scan._errors import InputError
from scan._model import limits
from scan._model.model import Model
from scan._model.text import decode_text, quoted, suggest

_CATALOGUE = Path(__file__).parent.parent / "_catalogue"


def catalogue_names() -> list[str]:
    return sorted(path.stem for path in _CATALOGUE.glob("*.toml"))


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
    path = Path(os.path.expanduser(origin))
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(_unreadable(origin, path, error)) from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(f"{origin}: a model file may have at most {limits.FILE_BYTES:,} bytes")
    return Model(decode_text(data, origin), origin, path.stem)


def _unreadable(origin: str, path: Path, error: Exception) -> str:
    if not isinstance(error, FileNotFoundError):
        return f"cannot read the model {quoted(origin)}: {getattr(error, 'strerror', None) or error}"
    files = sorted(file.name for file in path.parent.glob("*.toml"))
    if path.suffix or len(path.parts) > 1:
        return f"{origin}: no such model file{suggest(path.name, files)}"
    advice = suggest(origin, [*catalogue_names(), *files])
    listing = "; `regimescan models` lists the catalogue"
    return f"unknown model {quoted(origin)}{advice if advice.endswith('?') else listing}"
