"""Finds a function whose trace is one draw among many, since it uses random numbers or has a memory."""

import inspect
import pickle
import random
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from scan._errors import InputError
from scan._model.python.traced import Traced

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


def checked_for_repeatability(
    function: Callable[..., Any], result: Any, call_again: Callable[[], Any]
) -> Any:
    """The function's first `result`, with a warning unless a second call gives the same."""
    first, before = _contents(result), _random_states(function)
    kept = _copied(result)  # the function may fill one array on every call
    try:
        # A rare event, as in rand() < 0.01, gives the same result twice. Only its generator moves on.
        repeats = _contents(call_again()) == first and _random_states(function) == before
    except InputError:
        repeats = False
    if not repeats:
        warnings.warn(
            f"{getattr(function, '__name__', 'the function')} draws random numbers, or gives another value "
            "on a second call. A model is deterministic: the values of the first call are frozen in it, for "
            "all times and points. Remove the noise, or make it a parameter and scan its values",
            stacklevel=1,
        )
    return kept


def _copied(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _copied(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_copied(entry) for entry in value]
    return value.copy() if isinstance(value, np.ndarray) else value


def _contents(value: Any) -> Any:
    """The value in a form that == compares. Graphs are interned, so equal ones are the same."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: _contents(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_contents(entry) for entry in value]
    if isinstance(value, Traced):
        return value.node
    return repr(value) if isinstance(value, int | float | np.generic) else type(value)


def _random_states(function: Callable[..., Any]) -> bytes:
    """The states of the global generators, and of those that the function names."""
    named: list[Any] = [argument.default for argument in inspect.signature(function).parameters.values()]
    while isinstance(function, partial):
        named, function = [*named, *function.args], function.func
    named += getattr(getattr(function, "__self__", function), "__dict__", {}).values()
    if inspect.isfunction(function) or inspect.ismethod(function):
        try:
            variables = inspect.getclosurevars(function)
            named += [*variables.nonlocals.values(), *variables.globals.values()]
        except ValueError:  # it closes over a variable that has no value yet
            pass
    own = [
        value for value in named if isinstance(value, _GENERATORS) and type(value) is not random.SystemRandom
    ]
    return pickle.dumps([np.random.get_state(), random.getstate(), own])
