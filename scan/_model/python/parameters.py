"""Reads parameters from a dict, a dataclass or the like, and hands them to a function in that form."""

import copy
import dataclasses
import inspect
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from scan._errors import InputError
from scan._model.expressions.syntax import parse
from scan._model.python.branches import PlainNumbersNeeded
from scan._model.python.repeatability import call_without_draws
from scan._model.python.traced import is_traced, traced_array
from scan._model.text import canonical, suggest

LookUp = Callable[[str], Any]  # the value of a parameter, traced or plain, by its name

_MOST_CELLS = 100  # a larger array is data, and stays as it is
_TABLE_KEYS = frozenset({"default", "min", "max", "above", "below", "assumed", "doc"})


def fields_of(record: Any) -> dict[str, Any] | None:
    """The entries of a dict, or the fields of a dataclass, namedtuple or other record. Otherwise None."""
    if isinstance(record, Mapping):
        return dict(record)
    if isinstance(record, tuple):
        return dict(record._asdict()) if hasattr(record, "_asdict") else None
    if dataclasses.is_dataclass(record) and not isinstance(record, type):
        return {field.name: getattr(record, field.name) for field in dataclasses.fields(record) if field.init}
    if hasattr(record, "to_dict"):  # a Series
        return dict(record.to_dict())
    if hasattr(record, "__dict__") and not inspect.isroutine(record):
        members = {**({} if isinstance(record, type) else vars(type(record))), **vars(record)}
        return {
            name: value
            for name, value in members.items()
            if not name.startswith("_") and not hasattr(value, "__get__")
        }
    return None


def is_record(value: Any) -> bool:
    """Whether the value is a dict, or an instance of a dataclass or a namedtuple."""
    is_instance = not isinstance(value, type)
    return is_instance and (
        isinstance(value, Mapping) or dataclasses.is_dataclass(value) or hasattr(value, "_asdict")
    )


def with_fields(record: Any, values: Mapping[str, Any]) -> Any:
    """A copy of the record that has these values in the fields that it has."""
    own = {name: values.get(name, value) for name, value in (fields_of(record) or {}).items()}
    if isinstance(record, Mapping):
        return own if type(record) is dict else Bundle(own)
    if isinstance(record, tuple):
        return type(record)(**own)
    if hasattr(record, "to_dict") and not dataclasses.is_dataclass(record):
        return Bundle(own)
    if isinstance(record, type):
        return type(record.__name__, (record,), own)
    if hasattr(record, "__dataclass_fields__"):
        # Making it anew lets __post_init__ derive its values, unless that would convert a field twice.
        again, before = fields_of(dataclasses.replace(record)) or {}, fields_of(record) or {}
        if all(again[name] == value for name, value in before.items() if isinstance(value, Real)):
            return dataclasses.replace(record, **own)
    changed = copy.copy(record)
    given = {name: values[name] for name in own if name in values}
    for name, value in (_derived(record, given) | given).items():
        object.__setattr__(changed, name, value)
    return changed


def _derived(record: Any, values: Mapping[str, Any]) -> dict[str, Any]:
    """What the object's __init__ computes from these values, such as beta from R0.

    That is each number or array which comes out as the object has it, if it is made anew from its attributes.
    """
    kind, own = type(record), getattr(record, "__dict__", {})
    if not inspect.isfunction(kind.__init__):
        return {}
    arguments = {name: own[name] for name in inspect.signature(kind).parameters if name in own}
    others = [
        name
        for name, value in own.items()
        if isinstance(value, Real | np.ndarray | list | tuple) and name not in (*arguments, *values)
    ]
    if not others or arguments.keys().isdisjoint(values):
        return {}
    try:
        again = vars(call_without_draws(kind, arguments))
        others = [name for name in others if name in again and np.array_equal(again[name], own[name])]
        anew = vars(call_without_draws(kind, {name: values.get(name, a) for name, a in arguments.items()}))
    except PlainNumbersNeeded:
        raise
    except Exception:  # if only traced numbers fail, the check against plain ones shows whether that matters
        return {}
    return {name: anew[name] for name in others if name in anew}


class Bundle(dict[str, Any]):
    """All parameters in one argument, to be read as a dict, by attribute, or as a tuple."""

    def __getattribute__(self, name: str) -> Any:
        return self[name] if name in self else super().__getattribute__(name)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"{name!r} is not among the parameters{suggest(name, dict.keys(self))}")

    def __missing__(self, key: Any) -> Any:
        if isinstance(key, str):
            raise LookupError(f"{key!r} is not among the parameters{suggest(key, dict.keys(self))}")
        if is_traced(key):
            raise TypeError("the parameters are indexed by a name or a plain number")
        values = list(dict.values(self))[key]
        return as_array(values) if isinstance(key, slice) and all(np.ndim(v) == 0 for v in values) else values

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(key) if isinstance(key, str) else self.__missing__(key)

    def __iter__(self) -> Iterator[Any]:
        return iter(dict.values(self))

    def copy(self) -> "Bundle":
        return Bundle(dict.items(self))


def as_array(cells: Any) -> Any:
    """An array of numbers, traced or plain."""
    return traced_array(cells) if is_traced(cells) else np.array(cells)


class Parameters:
    """Named values, whose numbers become the model's parameters. Others, such as words, stay as they are.

    A cell of an array `r` is the parameter `r_0`, and an entry of a nested dict `prey` is `prey_K`.
    """

    def __init__(self, values: dict[str, Any], other_names: Collection[str]) -> None:
        self.values = values
        self._names = {canonical(str(name)) for name in (*values, *other_names, "pi", "π")}
        self.declared: dict[str, Any] = {}
        self._filled(values, "", self._declare)

    def filled(self, look_up: LookUp) -> dict[str, Any]:
        """The named values, with what `look_up` gives in place of each number."""

        def number(name: str, given: Any) -> Any:
            value = look_up(name)
            return bool(value) if isinstance(given, bool) and isinstance(value, Real) else value

        return self._filled(self.values, "", number)

    def _declare(self, name: str, given: Any) -> Any:
        self.declared[name] = given
        return given

    def _filled(
        self, values: Mapping[Any, Any], prefix: str, number: Callable[[str, Any], Any]
    ) -> dict[str, Any]:
        return {key: self._value(f"{prefix}{key}", value, number) for key, value in values.items()}

    def _value(self, name: str, value: Any, number: Callable[[str, Any], Any]) -> Any:
        is_part = name not in self.values
        if is_part and (canonical(name) in self._names or not name.isidentifier()):
            return value
        if isinstance(value, Mapping):
            if "default" in value or value.keys() <= _TABLE_KEYS:
                return value if is_part else number(name, value)
            return self._filled(value, f"{name}_", number)
        if is_record(value):
            return with_fields(value, self._filled(fields_of(value) or {}, f"{name}_", number))
        if isinstance(value, str):
            return number(name, value) if not is_part and self._is_expression(value) else value
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if isinstance(value, Real):
            return number(name, value) if math.isfinite(value) else value
        if isinstance(value, list | tuple | np.ndarray) and _is_small_array(value):
            cells = [self._value(f"{name}_{k}", cell, number) for k, cell in enumerate(value)]
            return as_array(cells) if isinstance(value, np.ndarray) else type(value)(cells)
        return value

    def _is_expression(self, text: str) -> bool:
        try:
            names = parse(text).free_names()
        except InputError:
            return False
        return not names or "(" in text or not names.isdisjoint(self._names)


def _is_small_array(value: Any) -> bool:
    cells = np.array(value, dtype=object)
    is_plain = type(value) in (list, tuple) or isinstance(value, np.ndarray)
    return (
        is_plain
        and cells.size <= _MOST_CELLS
        and all(isinstance(cell, Real) and not isinstance(cell, bool) for cell in cells.flat)
    )
