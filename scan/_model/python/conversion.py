"""Writes a model that is given as a dict, or as NumPy functions, as the text of a model file."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from scan._errors import InputError
from scan._model import limits
from scan._model.assembly import expand
from scan._model.description import equations_section
from scan._model.expressions.values import ArrayValue, Value
from scan._model.graph import Node
from scan._model.kinds import FLOW, KINDS
from scan._model.population_lists import population_entries
from scan._model.python.arguments import arguments_of, default_record
from scan._model.python.branches import PlainNumbersNeeded
from scan._model.python.parameters import Parameters, fields_of
from scan._model.python.tracer import Function, Tracer
from scan._model.python.unparse import unparse
from scan._model.python.user_code import unpacked_names
from scan._model.text import canonical, located, quoted, suggest
from scan._model.toml.format import write_toml
from scan._model.toml.reader import KEYS, read_description


def text_of_dict(file: Mapping[str, Any]) -> str:
    """The text of the model file that has the dict's keys and tables."""
    return write_toml(_as_data(file, {}, limits.NESTING))


def text_of_function(function: Function, file: dict[str, Any]) -> str:
    """The text of the model file whose equations come from tracing `function`, and the rest from `file`."""
    if not callable(function) or "next" in file or "rates" in file:
        raise InputError("give the equations as one function; for expressions in quotes use Model.from_dict")
    for key in file.keys() - KEYS:
        raise InputError(f"unknown key {quoted(key)}{suggest(key, KEYS)}")
    file = file | {"state": _named_states(function, file["state"])}
    given, record = _named_parameters(function, file["parameters"], file["state"])
    others = [canonical(str(name)) for key in ("sizes", "state", "let") for name in file.get(key) or ()]
    declared = {*others, *(canonical(str(name)) for name in given)}
    if file["kind"] in ("seasonal", "delay"):
        order = [argument.name for argument in arguments_of(function)]
        declared.add("time" if "t" not in order and "time" in order[:2] else "t")
    arguments = [argument for argument in arguments_of(function) if argument.name not in declared]
    given |= {argument.name: argument.default for argument in arguments if isinstance(argument.default, Real)}
    in_records = {
        name: value
        for argument in arguments
        for name, value in (fields_of(default_record(argument)) or {}).items()
        if isinstance(value, Real | np.ndarray)
        and str(name).isidentifier()
        and name not in {*declared, *given}
    }
    if in_records:
        # The function may use these in ways that only plain numbers allow. They then stay as they are.
        with suppress(InputError):
            return _with_whole_numbers_fixed(function, file, Parameters(given | in_records, others), record)
    return _with_whole_numbers_fixed(function, file, Parameters(given, others), record)


def _named_states(function: Function, state: Any) -> Mapping[str, Any]:
    """The initial values by name. A plain list of them takes the names into which the function unpacks it."""
    if isinstance(state, Mapping):
        return state
    if isinstance(state, list | tuple | np.ndarray):
        for argument in arguments_of(function)[:2]:
            names = unpacked_names(function, argument.name)
            if names and len(set(names)) == len(state):
                return dict(zip(names, state, strict=True))
    raise InputError('give each state a name, as in state={"N": 1, "P": 0.5} or state={"n": [1, 2, 3]}')


def _named_parameters(
    function: Function, parameters: Any, states: Collection[str]
) -> tuple[dict[str, Any], Any]:
    """The parameters by name, and the dataclass or other record that they came in, if they did."""
    if parameters is None:
        return {}, None
    if (fields := fields_of(parameters)) is not None:
        return fields, None if isinstance(parameters, Mapping) else parameters
    if isinstance(parameters, list | tuple | np.ndarray):  # as SciPy's `args`
        later = [a.name for a in arguments_of(function)[2:] if a.name not in states]
        if len(parameters) == len(later) == 1 and fields_of(parameters[0]) is not None:
            return _named_parameters(function, parameters[0], states)
        for names in (*(unpacked_names(function, name) for name in later[:1]), later[: len(parameters)]):
            if len(set(names)) == len(parameters):
                return dict(zip(names, parameters, strict=True)), None
    raise InputError(
        'give each parameter a name, as in parameters={"r": 2}, or use a dataclass or a namedtuple'
    )


def _with_whole_numbers_fixed(
    function: Function, file: dict[str, Any], parameters: Parameters, record: Any
) -> str:
    """The text of the model. A parameter that serves as a length or an index moves to [let]."""
    free, lets = dict(parameters.declared), dict(file.get("let") or {})
    while True:
        try:
            tables = {"parameters": free} | ({"let": lets} if lets else {})
            return _traced_text(function, file | tables, parameters, record)
        except PlainNumbersNeeded as needed:
            for name in [name for k, name in enumerate(free) if k in needed.positions]:
                entry = free.pop(name)
                lets[name] = entry["default"] if isinstance(entry, Mapping) else entry


def _traced_text(function: Function, file: dict[str, Any], parameters: Parameters, record: Any) -> str:
    section = equations_section(KINDS.get(str(file["kind"]), FLOW))  # the reader refuses an unknown kind
    keys = ["kind", "sizes", "parameters", "state", "let", *([] if callable(file.get("year")) else ["year"])]
    states = {
        name: {**entry, "history": None} if isinstance(entry, Mapping) else entry
        for name, entry in file["state"].items()
    }
    outline = {key: file.get(key) for key in keys} | {"state": states, section: dict.fromkeys(states, 0)}
    skeleton = text_of_dict(outline)
    tracer = Tracer(expand(read_description(skeleton), {}), parameters, record)
    if callable(file.get("year")):
        file["year"] = tracer.year = tracer.value(file["year"])
    file[section] = tracer.equations(function)
    if isinstance(file.get("events"), list | tuple):
        file["events"] = [
            {**event, "set": tracer.jump(event["set"])}
            if isinstance(event, Mapping) and callable(event.get("set"))
            else event
            for event in file["events"]
        ]
    if isinstance(file.get("populations"), str | list | tuple):
        file["populations"] = _named_populations(file["populations"], tracer.model.names)
    file = {key: _with_functions_traced(value, tracer) for key, value in file.items()}
    if tracer.valid:
        stated = file.get("valid")
        stated = [] if stated is None else stated if isinstance(stated, list) else [stated]
        file["valid"] = [*stated, *dict.fromkeys(tracer.valid)]
    texts, parts = unparse(tracer.roots, tracer.model.system, tracer.model.names)
    if parts:
        file["let"] = {**(file.get("let") or {}), **parts}
    return write_toml(_as_data(file, texts, limits.NESTING))


def _named_populations(populations: Any, names: Mapping[str, Value]) -> dict[str, str]:
    """The table of populations for a list as `--populations` takes it. An array counts as its sum."""
    table = {}
    with located("populations"):
        for name, expression in population_entries(populations):
            if not expression and canonical(name) not in names:
                raise InputError(f"{quoted(name)} is no state{suggest(name, names)}")
            is_array = isinstance(names.get(canonical(name)), ArrayValue)
            table[name] = expression or (f"sum({name})" if is_array else name)
    return table


def _with_functions_traced(entry: Any, tracer: Tracer, depth: int = 4) -> Any:
    """The entry with every function in it traced: populations, outputs, `valid` and so on."""
    if callable(entry):
        return tracer.value(entry)
    if depth and isinstance(entry, Mapping):
        return {key: _with_functions_traced(value, tracer, depth - 1) for key, value in entry.items()}
    if depth and isinstance(entry, list | tuple):
        return [_with_functions_traced(value, tracer, depth - 1) for value in entry]
    return entry


def _as_data(value: Any, texts: Mapping[Node, str], depth: int) -> Any:
    """The value as TOML can hold it: with Python's numbers, `texts` for graphs, and no entries of None."""
    if depth == 0:
        raise InputError(f"nested more than {limits.NESTING} deep")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        table = {}
        for key, entry in value.items():
            if not isinstance(key, str):
                raise InputError(f"the key {quoted(key)} is not a string")
            if entry is not None:
                with located(key):
                    table[key] = _as_data(entry, texts, depth - 1)
        return table
    if isinstance(value, list | tuple):
        return [_as_data(item, texts, depth - 1) for item in value]
    if isinstance(value, Node):
        return texts[value]
    if isinstance(value, str | int | Real):
        return value if isinstance(value, str | int) else float(value)
    advice = "; for functions use Model.from_function" if callable(value) else ""
    raise InputError(f"expected a number or an expression in quotes, not {quoted(value)}{advice}")
