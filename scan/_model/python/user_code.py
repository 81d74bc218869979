"""Looks into the user's own code: where it failed, which names it unpacks, and which variables it reads."""

import builtins
import dis
import inspect
import linecache
import math
import sysconfig
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import takewhile
from types import CodeType, FunctionType, ModuleType, TracebackType
from typing import Any, NamedTuple

import numpy as np

from scan._model.text import quoted

_LIBRARIES = frozenset({"scan", "fallback_cpu", "numpy", "scipy", "pandas", "numba", "builtins"})
_STANDARD_LIBRARY = sysconfig.get_path("stdlib")
LONGEST_CONTAINER = 200  # longer ones hold data, and no functions


class Variable(NamedTuple):
    """A place from which the code reads a value: an entry of a dict or a list, or a cell of a closure."""

    holder: Any
    key: Any
    value: Any  # that of the built-in name, if the dict has no such entry


def _is_own(namespace: Mapping[str, Any]) -> bool:
    """Whether these are the globals of a module that is not ours, Python's or a numerical library's."""
    file = str(namespace.get("__file__", ""))
    is_standard = file.startswith(_STANDARD_LIBRARY) and "-packages" not in file
    return not is_standard and str(namespace.get("__name__")).partition(".")[0] not in _LIBRARIES


def plain_function(function: Any) -> Any:
    """The Python function behind a partial, a decorator, a method or a callable object."""
    while isinstance(function, partial):
        function = function.func
    function = inspect.unwrap(function)
    return function if hasattr(function, "__code__") else type(function).__call__


def own_frames(error: BaseException) -> list[TracebackType]:
    """The entries of the error's traceback that are in the user's code, from the outermost."""
    entries, entry = [], error.__traceback__
    while entry:
        if _is_own(entry.tb_frame.f_globals):
            entries.append(entry)
        entry = entry.tb_next
    return entries


def is_deliberate(error: BaseException) -> bool:
    """Whether the error comes from a `raise` or an `assert` in the user's code."""
    frames = own_frames(error)
    if not frames or frames[-1].tb_next:
        return False
    return dis.opname[frames[-1].tb_frame.f_code.co_code[frames[-1].tb_lasti]] == "RAISE_VARARGS"


def location(function: Callable[..., Any], error: BaseException | None = None) -> str:
    """The file and line at which the error arose, or else those at which the function begins."""
    if error and (frames := own_frames(error)):
        file, line = frames[-1].tb_frame.f_code.co_filename, frames[-1].tb_lineno
    elif code := getattr(plain_function(function), "__code__", None):
        file, line = code.co_filename, code.co_firstlineno
    else:
        return quoted(function)
    text = linecache.getline(file, line).strip()
    return f"{file}, line {line}" + (f", {quoted(text)}" if text else "")


def unpacked_names(function: Callable[..., Any], argument: str) -> list[str]:
    """The names in the function's first statement of the form `a, b = argument`, if it has one."""
    code = getattr(plain_function(function), "__code__", None)
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"] if code else []

    def names(step: dis.Instruction) -> tuple[Any, ...]:  # from Python 3.13 on, one step may have two
        return step.argval if isinstance(step.argval, tuple) else (step.argval,)

    for k, step in enumerate(steps[1:], 1):
        if step.opname == "UNPACK_SEQUENCE" and names(steps[k - 1])[-1:] == (argument,):
            stores = takewhile(lambda later: later.opname.startswith("STORE_"), steps[k + 1 :])
            found = [name for store in stores for name in names(store)][: step.argval]
            return found if len(found) == step.argval else []
    return []


def variables_read(*roots: Any) -> list[Variable]:
    """The globals, closure cells, attributes and dict entries that the code within the roots can reach."""
    found = (variable for value in reachable(*roots) for variable in variables_of(value))
    return list({(id(variable.holder), variable.key): variable for variable in found}.values())


def reachable(*roots: Any) -> list[Any]:
    """The roots, and the values that the code within them can reach."""
    seen: dict[int, Any] = {}
    stack = list(roots)
    while stack:
        value = stack.pop()
        if id(value) not in seen:
            seen[id(value)] = value
            stack += [*(variable.value for variable in variables_of(value)), *_parts_of(value)]
    return list(seen.values())


def variables_of(value: Any) -> Iterator[Variable]:
    """The variables that a function reads, or the entries of a dict."""
    if isinstance(value, FunctionType):
        if _is_own(value.__globals__):
            for name in _names_in(value.__code__, "LOAD_GLOBAL"):
                yield Variable(value.__globals__, name, value.__globals__.get(name, vars(builtins).get(name)))
            if "math" in _names_in(value.__code__, "IMPORT_NAME"):  # it reads the module itself
                yield from (Variable(vars(math), name, member) for name, member in vars(math).items())
            for cell in value.__closure__ or ():
                with suppress(ValueError):  # it has no value yet
                    yield Variable(cell, None, cell.cell_contents)
    elif isinstance(value, dict) and len(value) <= LONGEST_CONTAINER:
        yield from (Variable(value, key, entry) for key, entry in value.items())


def _parts_of(value: Any) -> list[Any]:
    if isinstance(value, FunctionType):
        return [vars(value), value.__defaults__, value.__kwdefaults__]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, np.vectorize):
        return [value.pyfunc]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, ModuleType):
        own = vars(value).values() if _is_own(vars(value)) else ()
        return [part for part in own if getattr(part, "__module__", None) == value.__name__]
    if isinstance(value, type):
        return [*vars(value).values(), *value.__bases__] if is_own_class(value) else []
    if isinstance(value, list | tuple):
        return [type(value), *value[:LONGEST_CONTAINER]]
    if type(value).__module__.startswith("numba"):
        return [getattr(value, "py_func", None)]
    is_open = is_own_class(type(value)) or type(value).__name__ == "SimpleNamespace"
    return [type(value), getattr(value, "__dict__", None)] if is_open else []


def is_own_class(kind: type) -> bool:
    """Whether the class comes from the user's code."""
    module = inspect.getmodule(kind)
    return module is None or _is_own(vars(module))


def _names_in(code: CodeType, operation: str) -> set[str]:
    """The names on which the code, and any that is nested in it, does this operation."""
    names = {step.argval for step in dis.get_instructions(code) if step.opname == operation}
    return names.union(
        *(_names_in(inner, operation) for inner in code.co_consts if isinstance(inner, CodeType))
    )
