"""Populations that a request names. They join the model's text, and so are stored with the scan."""

from scan._errors import InputError
from scan._model.assembly import expand
from scan._model.expressions.values import ArrayValue
from scan._model.model import Model
from scan._model.population_lists import population_entries
from scan._model.text import canonical, located, quoted, suggest
from scan._model.toml.format import read_toml, write_toml
from scan._run.request.checking import ModelLike, make_spec
from scan._run.request.options import Populations


def with_populations(model: ModelLike, populations: Populations | None) -> ModelLike:
    """The model with these populations after its own."""
    if populations is None:
        return model
    loaded = make_spec(model).model
    added: dict[str, str] = {}
    with located("populations"):
        known = {canonical(name): entry.value.text for name, entry in loaded._description.populations.items()}
        for given, expression in population_entries(populations):
            name, value = (given, expression) if expression else _by_name(loaded, given)
            if canonical(name) not in known:
                known[canonical(name)] = added[name] = value
            elif expression and known[canonical(name)].replace(" ", "") != value.replace(" ", ""):
                raise InputError(f"{name} is already {quoted(known[canonical(name)])}; choose another name")
    return Model(_extended(loaded.text, added), loaded._origin, loaded.name) if added else loaded


def _by_name(model: Model, given: str) -> tuple[str, str]:
    """The model's own spelling, and the quantity that it stands for."""
    file = model._description
    names = list(dict.fromkeys([*file.populations, *file.states, *file.outputs, *file.lets]))
    exact = [name for name in names if canonical(name) == canonical(given)]
    fitting = exact or [name for name in names if canonical(name).casefold() == canonical(given).casefold()]
    if given in file.parameters and not exact:
        raise InputError(f"{given} is a parameter, and cannot die out")
    if len(fitting) != 1:
        raise InputError(
            f"{quoted(given)} is no state, output or [let] of {model.name}{suggest(given, names)}"
        )
    [name] = fitting
    if name in file.outputs and name not in file.states:
        output = file.outputs[name]
        if output.at or output.over_year:
            raise InputError(
                f"{name} has one value a year, and a population must be a function of the states"
            )
        return name, output.value.text
    is_array = isinstance(expand(file, {}).names.get(canonical(name)), ArrayValue)
    return name, f"sum({name})" if is_array else name


def _extended(text: str, added: dict[str, str]) -> str:
    """The model's text with these populations. Its comments are kept, unless it has that table already."""
    file = read_toml(text)[1]
    if "populations" in file:
        return write_toml(file | {"populations": file["populations"] | added})
    return text.rstrip("\n") + "\n" + write_toml({"populations": added})
