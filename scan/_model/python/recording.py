"""Calls a function on traced numbers, with the stand-ins that it needs, and explains why a call fails."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from scan._errors import InputError
from scan._model.python.branches import (
    Path,
    Results,
    TooManyPaths,
    Trace,
    Undefined,
    Untraceable,
    follow_all_paths,
)
from scan._model.python.calling import Caller
from scan._model.python.memory import Changes, Memory
from scan._model.python.repeatability import is_repeatable
from scan._model.python.stand_ins import stand_ins_for
from scan._model.python.traced import Traced
from scan._model.python.user_code import (
    Variable,
    is_deliberate,
    own_frames,
)

Reader = Callable[[Any], Results]  # of what a function returns

_MOST_MEMORIES = 4  # that a function is traced again with


class _IndexVaries(Exception):
    """The function has used a traced value as an index."""


def record_trace(caller: Caller, read: Reader, variables: list[Variable]) -> Trace:
    """The trace of all paths. Arrays get stand-ins only where that is needed, as few libraries take those."""
    try:
        with suppress(_IndexVaries):
            return _record_with(caller, read, variables, arrays=False, until_an_index=True)
        with suppress(InputError):  # a stand-in is read as a table, and needs no path for each cell
            return _record_with(caller, read, variables, arrays=True)
        return _record_with(caller, read, variables, arrays=False)
    except TooManyPaths:
        raise
    except InputError as first:
        try:
            return _record_with(caller, read, variables, arrays=True)
        except InputError as second:
            is_plain_error = not isinstance(first, Untraceable) and not isinstance(second, Untraceable)
            furthest = max(first, second, key=line_reached) if is_plain_error else second
    raise furthest


def _record_with(
    caller: Caller, read: Reader, variables: list[Variable], arrays: bool, until_an_index: bool = False
) -> Trace:
    trace, memory = Trace(), Memory(caller.function)

    def call_once(path: Path) -> Results:
        try:
            with stand_ins_for(variables, arrays):
                result = path.run(lambda: caller(Traced))
        except Exception as error:
            raise _explained(path.obstacle or error, path) from error
        finally:
            if until_an_index and path.has_index:
                raise _IndexVaries
        return read(result)

    def call(path: Path) -> Results:
        result = call_once(path)
        if not trace.paths:
            trace.is_repeatable = is_repeatable(caller.function, result, lambda: call_once(Path([])))
        return result

    def after(changes: Changes, function: Callable[[Path], Results], path: Path) -> Results:
        memory.redo(changes)
        try:
            return function(path)
        finally:
            memory.undo()

    follow_all_paths(partial(after, {}, call), trace)
    for changes in memory.changes[:_MOST_MEMORIES] if trace.is_repeatable else ():
        later = Trace()
        follow_all_paths(partial(after, changes, call_once), later)
        if later.results != trace.results:
            raise Untraceable(
                f"the function keeps {memory.names(changes)} from one call to the next, and a model has no "
                "memory. Make that a state with the rate 0, and set it in an event"
            )
    return trace


def _explained(error: Exception, path: Path) -> Exception:
    """The error to report for one that the function raised."""
    if error is path.obstacle:
        return error
    for ours in (error, error.__cause__):  # NumPy wraps what a conversion to float raises
        if isinstance(ours, InputError):
            return (TooManyPaths if isinstance(ours, TooManyPaths) else Untraceable)(str(ours))
    if isinstance(error, TypeError) and "unhashable type: 'Traced'" in str(error):
        return Untraceable(
            "a dict, a set or a cache needs a plain number as its key, and gets one that depends on a state, "
            "a parameter or the time. Use a list, as in table[int(12*t)], and no cache"
        )
    is_past_end = isinstance(error, IndexError) and (path.has_index or path.is_beyond_a_remainder())
    is_undefined = is_past_end or isinstance(error, UnboundLocalError) or is_deliberate(error)
    kind = Undefined if is_undefined else InputError
    return kind(f"tracing the function failed with {type(error).__name__}: {error}")


def line_reached(error: InputError) -> float:
    """The line of the outermost function that a failed call had reached, or infinity if it returned."""
    frames = own_frames(error.__cause__) if error.__cause__ else []
    return frames[0].tb_lineno if frames else np.inf
