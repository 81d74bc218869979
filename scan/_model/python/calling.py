"""Calls a function with the values of a model's names, traced or plain, and reads what it returns."""

import dataclasses
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from scan._errors import InputError
from scan._model import graph
from scan._model.assembly import ExpandedModel, StateLayout
from scan._model.expressions.values import ArrayValue, Value, as_number, as_scalar
from scan._model.graph import TIME, Node
from scan._model.python.arguments import Reading, Role, arguments_of, default_record
from scan._model.python.branches import Results, Undefined
from scan._model.python.memory import is_flag
from scan._model.python.parameters import Bundle, Parameters, as_array, fields_of, with_fields
from scan._model.python.traced import is_traced, node_of, traced_array
from scan._model.python.user_code import unpacked_names
from scan._model.text import canonical, located


class Caller:
    """Calls one function, under one reading of its arguments.

    An argument for all parameters gets a copy of the `record` that they came in, or else their `form`.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        reading: Reading,
        model: ExpandedModel,
        parameters: Parameters,
        record: Any,
        form: Callable[[dict[str, Any]], Any] = Bundle,
    ) -> None:
        self.function, self.reading = function, reading
        self._model, self._parameters, self._record = model, parameters, record
        self._form = form
        self._arguments = arguments_of(function)
        self._unpacked = {name: unpacked_names(function, name) for name in (a.name for a in self._arguments)}

    def __call__(self, number: Callable[[Node], Any]) -> Any:
        """What the function returns, where `number` gives the value of each node."""

        def value_of(value: Value) -> Any:
            if isinstance(value, ArrayValue):
                return self._array([value_of(item) for item in value.items], number)
            node = as_scalar(value)
            if node.op == "const":
                return int(node.value) if node.value.is_integer() else node.value
            return number(node)

        names = self._model.names
        given = self._parameters.filled(lambda name: value_of(names[canonical(name)]))
        values = {canonical(str(name)): value for name, value in given.items()}
        named = {a.name for a in self._arguments if a.kind not in (a.VAR_POSITIONAL, a.VAR_KEYWORD)}
        rest = {name: value for name, value in given.items() if canonical(str(name)) not in named}
        by_position: list[Any] = []
        by_name: dict[str, Any] = {}
        for argument in self._arguments:
            name, role = argument.name, self.reading.get(argument.name)
            if argument.kind is argument.VAR_POSITIONAL:
                by_position += self._in_order(name, rest).values()
                rest = {}
                continue
            if argument.kind is argument.VAR_KEYWORD:
                by_name |= rest
                continue
            if role is Role.TIME:
                value = number(TIME)
            elif role is Role.STATES:
                cells = [graph.leaf("state", k) for k in range(len(self._model.system.states))]
                value = value_of(ArrayValue(tuple(cells)))
            elif role is Role.PARAMETERS:
                value = self._bundle(argument, given, rest)
            elif name in values or name in names:
                value = values[name] if name in values else value_of(names[name])
            elif (record := default_record(argument)) is not None:
                value = with_fields(record, given)
            else:
                value = argument.default
            if argument.kind is argument.KEYWORD_ONLY:
                by_name[name] = value
            else:
                by_position.append(value)
        return self._call(rest, by_position, by_name)

    def _call(self, values: dict[str, Any], by_position: list[Any], by_name: dict[str, Any]) -> Any:
        """A method is called on a copy of its object, whose attributes have these values."""
        is_method = inspect.ismethod(self.function)
        owner = self.function.__self__ if inspect.ismethod(self.function) else self.function
        if (
            inspect.isroutine(owner)
            or isinstance(owner, partial)
            or not values.keys() & (fields_of(owner) or {})
        ):
            return self.function(*by_position, **by_name)
        copy = with_fields(owner, values)
        before = dict(getattr(copy, "__dict__", {}))
        result = (getattr(copy, self.function.__name__) if is_method else copy)(*by_position, **by_name)
        # A flag that the call sets must outlast it, or the memory would go unseen.
        for name, value in getattr(copy, "__dict__", {}).items():
            if name not in values and is_flag(value) and value is not before.get(name):
                object.__setattr__(owner, name, value)
        return result

    def _array(self, cells: list[Any], number: Callable[[Node], Any]) -> Any:
        if is_traced(number(TIME)):
            return traced_array(cells)
        has_past = any(isinstance(cell, ConstantHistory) for cell in np.array(cells, object).flat)
        return as_array(cells).view(ConstantHistories) if has_past else as_array(cells)

    def _in_order(self, argument: str, values: dict[str, Any]) -> dict[str, Any]:
        """The values in the order of `r, K = argument`, if those are their names."""
        order = self._unpacked[argument]
        known = [name for name in order if name in values]
        if sorted(order) == sorted(map(str, values)):
            return {name: values[name] for name in order}
        if len(order) == len(values) and any(list(values).index(name) != order.index(name) for name in known):
            raise InputError(
                f"the function unpacks {', '.join(order)}, but the parameters are {', '.join(values)}; "
                "give them in that order"
            )
        return values

    def _bundle(self, argument: inspect.Parameter, given: dict[str, Any], rest: dict[str, Any]) -> Any:
        if self._record is not None:
            return with_fields(self._record, given)
        kind = argument.annotation
        with suppress(NameError, AttributeError, TypeError, SyntaxError):
            kind = inspect.signature(self.function, eval_str=True).parameters[argument.name].annotation
        if isinstance(kind, type) and (dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")):
            return kind(**{name: given[name] for name in inspect.signature(kind).parameters if name in given})
        is_unpacked = len(self._unpacked[argument.name]) == len(rest)
        return self._form(self._in_order(argument.name, rest if is_unpacked else given))


class ConstantHistory(np.float64):
    """A state of a delay equation that has always had its present value."""

    def __call__(self, time: object) -> "ConstantHistory":
        return self


class ConstantHistories(np.ndarray[Any, np.dtype[np.float64]]):
    """An array of such states."""

    def __call__(self, time: object) -> "ConstantHistories":
        return self

    def __getitem__(self, key: Any) -> Any:
        cell = super().__getitem__(key)
        return cell if isinstance(cell, np.ndarray) else ConstantHistory(cell)


def as_results(value: Any) -> Results:
    """The graphs of a number, or of a list or an array of them."""
    if value is None:
        raise Undefined("the function returns nothing")
    if _is_sequence(value):
        return [as_results(cell) for cell in value]
    return as_number(node_of(value))


def by_state(layouts: Mapping[str, StateLayout], result: Any) -> dict[str, Results]:
    """Each state's graphs, from a dict by name, a value for each state, or one vector of all cells."""
    if result is None:
        raise Undefined(f"the function returns nothing for the states {', '.join(layouts)}")
    if isinstance(result, Iterator):
        result = list(result)
    if not isinstance(result, Mapping):
        values = list(result) if _is_sequence(result) else [result]
        [first, *others] = layouts.values()
        total = sum(len(layout.cells) for layout in layouts.values())
        if len(values) == total > len(layouts) and not any(map(_is_sequence, values)):
            cells = traced_array(values)
            values = [
                cells[layout.cells.start : layout.cells.stop].reshape(layout.shape)
                for layout in layouts.values()
            ]
        elif not others and first.shape and _is_sequence(result) and len(values) == first.shape[0]:
            values = [result]
        if len(values) != len(layouts):
            raise InputError(
                f"the function returns {len(values)} value(s) for the states {', '.join(layouts)}"
            )
        result = dict(zip(layouts, values, strict=True))
    results = {}
    for name, value in result.items():
        with located(f"the value for {name}"):
            results[name] = as_results(value)
            if name in layouts:
                results[name] = _fitted(results[name], layouts[name].shape)
    return results


def _fitted(results: Results, shape: tuple[int, ...]) -> Results:
    """The results, checked against a state's shape. A list of one number counts as that number."""
    if isinstance(results, Node):
        return results
    if not shape and len(results) == 1:
        return _fitted(results[0], shape)
    if len(results) != (shape or (1,))[0]:
        raise InputError(f"{len(results)} values are given for {(shape or (1,))[0]} cell(s)")
    return [_fitted(cell, shape[1:]) for cell in results]


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
