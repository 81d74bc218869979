"""Finds a function whose trace is one draw among many, since it uses random numbers or has a memory."""

import copy
import inspect
import pickle
import random
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from scan._errors import InputError

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


def is_repeatable(function: Callable[..., Any], result: Any, call_again: Callable[[], Any]) -> bool:
    """Whether a second call gives the same graphs as the first, which gave `result`."""
    before = _random_states(function)
    try:
        # A rare event, as in rand() < 0.01, gives the same result twice. Only its generator moves on.
        return call_again() == result and _random_states(function) == before
    except InputError:
        return False


def call_without_draws(function: Callable[..., Any], arguments: dict[str, Any]) -> Any:
    """What the function returns. The global generators, and any among the arguments, stay where they were."""
    of_numpy, of_python = np.random.get_state(), random.getstate()
    generators = {name: copy.deepcopy(a) for name, a in arguments.items() if isinstance(a, _GENERATORS)}
    try:
        return function(**arguments | generators)
    finally:
        np.random.set_state(of_numpy)
        random.setstate(of_python)


def warn_of_frozen_draws(function: Callable[..., Any]) -> None:
    """Says what becomes of a function that is not repeatable."""
    warnings.warn(
        f"{getattr(function, '__name__', 'the function')} draws random numbers, or gives another value "
        "on a second call. A model is deterministic: the values of the first call are frozen in it, for "
        "all times and points. Remove the noise, or make it a parameter and scan its values",
        stacklevel=1,
    )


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
