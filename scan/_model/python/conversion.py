"""Writes a model that is given as a dict, or as NumPy functions, as the text of a model file."""

import inspect
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from scan._errors import InputError
from scan._model import limits
from scan._model.assembly import ExpandedModel, expand
from scan._model.description import equations_section
from scan._model.expressions.values import ArrayValue, as_number
from scan._model.graph import TIME, Node
from scan._model.kinds import FLOW, KINDS
from scan._model.python.repeatability import checked_for_repeatability
from scan._model.python.traced import Traced, node_of, traced_value
from scan._model.python.unparse import unparse
from scan._model.text import canonical, located, quoted, suggest
from scan._model.toml.format import write_toml
from scan._model.toml.reader import read_description

Function = Callable[..., Any]


def text_of_dict(file: Mapping[str, Any]) -> str:
    """The text of the model file that has the dict's keys and tables."""
    return write_toml(_as_data(file, {}, limits.NESTING))


def text_of_function(function: Function, file: dict[str, Any]) -> str:
    """The text of the model file whose equations come from tracing `function`, and the rest from `file`."""
    section = equations_section(KINDS.get(str(file["kind"]), FLOW))  # the reader refuses an unknown kind
    if not callable(function) or "next" in file or "rates" in file:
        raise InputError("give the equations as one function; for expressions in quotes use Model.from_dict")
    if not isinstance(file["state"], Mapping) or not isinstance(file["parameters"], Mapping):
        raise InputError('state and parameters are dicts, as in state={"x": 0.3}')
    file["parameters"] = _with_defaults(function, file)
    declarations = {key: file[key] for key in ("kind", "sizes", "parameters", "state", "let") if key in file}
    skeleton = text_of_dict(declarations | {section: dict.fromkeys(file["state"], 0)})
    tracer = _Tracer(expand(read_description(skeleton), {}))
    file[section] = tracer.by_state(function)
    if isinstance(file.get("events"), list | tuple):
        file["events"] = [tracer.event(event) for event in file["events"]]
    file = {key: tracer.single_values(value) for key, value in file.items()}
    texts, lets = unparse(tracer.roots, tracer.expanded.system, tracer.expanded.names)
    if lets:
        file["let"] = {**(file.get("let") or {}), **lets}
    return write_toml(_as_data(file, texts, limits.NESTING))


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


def _arguments(function: Function) -> list[inspect.Parameter]:
    try:
        arguments = list(inspect.signature(function).parameters.values())
    except ValueError:
        raise InputError(f"{quoted(function)} has no named arguments; wrap it in a lambda") from None
    if any(argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD) for argument in arguments):
        raise InputError("name each argument of the function; *args and **kwargs cannot be matched")
    return arguments


def _with_defaults(function: Function, file: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters: those given, and every other argument that has a default."""
    sections = ("sizes", "parameters", "state", "let")
    declared = {canonical(str(name)) for section in sections for name in file.get(section) or ()}
    defaults = {
        argument.name: argument.default
        for argument in _arguments(function)
        if isinstance(argument.default, Real) and argument.name not in declared
    }
    return {**file["parameters"], **defaults}


class _Tracer:
    """Calls functions on traced values, matched by argument name, and collects the resulting graphs."""

    def __init__(self, expanded: ExpandedModel) -> None:
        self.expanded = expanded
        self.roots: list[Node] = []

    def by_state(self, function: Function) -> dict[str, Any]:
        """Each state's graphs, from a function that returns a dict by name, or a value for each state."""
        layouts = self.expanded.layouts
        result = self._call(function)
        if not isinstance(result, Mapping):
            several = isinstance(result, list | tuple) or np.ndim(result) > 0
            [first, *others] = layouts.values()
            is_one_array = not others and first.shape and (not several or len(result) == first.shape[0])
            values = list(result) if several and not is_one_array else [result]
            if len(values) != len(layouts) or result is None:
                got = "nothing" if result is None else f"{len(values)} value(s)"
                raise InputError(f"the function returns {got} for the states {', '.join(layouts)}")
            result = dict(zip(layouts, values, strict=True))
        traced = {}
        for name, value in result.items():
            with located(f"the value for {name}"):
                traced[name] = self._collected(value)
        return traced

    def event(self, event: Any) -> Any:
        """The event, with its `set` traced if that is a function."""
        if isinstance(event, Mapping) and callable(event.get("set")):
            return {**event, "set": self.by_state(event["set"])}
        return event

    def single_values(self, entry: Any, depth: int = 4) -> Any:
        """The entry with every function in it traced: populations, outputs, `valid` and so on."""
        if callable(entry):
            return self._collected(self._call(entry))
        if depth and isinstance(entry, Mapping):
            return {key: self.single_values(value, depth - 1) for key, value in entry.items()}
        if depth and isinstance(entry, list | tuple):
            return [self.single_values(value, depth - 1) for value in entry]
        return entry

    def _collected(self, value: Any) -> Any:
        if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
            return [self._collected(cell) for cell in value]
        self.roots.append(as_number(node_of(value)))
        return self.roots[-1]

    def _call(self, function: Function) -> Any:
        result = self._call_once(function)
        return checked_for_repeatability(function, result, lambda: self._call_once(function))

    def _call_once(self, function: Function) -> Any:
        names = self.expanded.names
        states = [canonical(name) for name in self.expanded.layouts]
        arguments = [a for a in _arguments(function) if a.name in names or a.default is a.empty]
        unknown = [a.name for a in arguments if a.name not in names and a.name != "t"]
        values = {a.name: traced_value(names[a.name]) for a in arguments if a.name in names}
        all_scalar = not any(layout.shape for layout in self.expanded.layouts.values())
        if len(unknown) == 1 and all_scalar and not values.keys() & states:  # f(t, y, ...), as for SciPy
            values[unknown[0]] = traced_value(ArrayValue(tuple(names[state] for state in states)))
        elif unknown:
            raise InputError(
                f"the argument {unknown[0]!r} is neither a state nor a parameter with a value"
                + suggest(unknown[0], names)
            )
        values.setdefault("t", Traced(TIME))
        by_position = [values[a.name] for a in arguments if a.kind is a.POSITIONAL_ONLY]
        by_name = {a.name: values[a.name] for a in arguments if a.kind is not a.POSITIONAL_ONLY}
        try:
            return function(*by_position, **by_name)
        except InputError:
            raise
        except Exception as error:
            if isinstance(error.__cause__, InputError):  # NumPy wraps what a conversion to float raises
                raise error.__cause__ from None
            raise InputError(f"tracing the function failed with {type(error).__name__}: {error}") from error
