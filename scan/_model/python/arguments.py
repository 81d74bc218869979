"""Works out what a function's arguments hold: named values, the time, all states or all parameters."""

import inspect
import re
from collections.abc import Callable, Collection
from enum import Enum
from itertools import permutations
from numbers import Real
from typing import Any

from scan._errors import InputError
from scan._model.python.parameters import fields_of, is_record
from scan._model.text import quoted, suggest


class Role(Enum):
    """What an argument holds, if it is not matched by name."""

    TIME = "the time"
    STATES = "all states"
    PARAMETERS = "all parameters"


Reading = dict[str, Role]

_USUAL_NAMES = {
    Role.TIME: {"t", "time", "times", "_t", "t_", "tt", "day", "days"},
    Role.STATES: {"y", "u", "state", "states", "y0", "variables", "vars"},
    Role.PARAMETERS: {"params", "parameters", "param", "pars", "par", "parms", "args"},
}
MAY_BE_PARAMETERS = {"p", "P", "theta", *_USUAL_NAMES[Role.PARAMETERS]}
_TIME_LIKE = re.compile(
    r"^_*(t|tt|tau|ts|s|x|now)(_.*|\d*)$|time|day|doy|date|week|month|season|year|hour", re.I
)
_VARIADIC = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


def arguments_of(function: Callable[..., Any]) -> list[inspect.Parameter]:
    """The function's arguments, in order."""
    try:
        return list(inspect.signature(function).parameters.values())
    except ValueError:
        raise InputError(f"{quoted(function)} has no named arguments; wrap it in a lambda") from None


def default_record(argument: inspect.Parameter) -> Any:
    """The dict, dataclass or other record that is the argument's default, or None."""
    default = argument.default
    may_be = is_record(default) or (argument.name in MAY_BE_PARAMETERS and default is not argument.empty)
    return default if may_be and fields_of(default) else None


def looks_like_time(name: str) -> bool:
    """Whether people might call the time so."""
    return bool(_TIME_LIKE.search(name))


def unknown_argument(name: str, names: Collection[str]) -> InputError:
    """The error for an argument that stands for nothing."""
    advice = suggest(name, names)
    if "did you mean" not in advice:
        advice = f"; give it one, as in parameters={{{name!r}: 1.0}}"
    return InputError(f"the argument {name!r} is neither a state nor a parameter with a value{advice}")


def readings(
    function: Callable[..., Any], names: Collection[str], states: Collection[str], parameters: Collection[str]
) -> list[Reading]:
    """The ways in which the arguments can be understood. Matching by name comes first.

    `names` are all that have a value. An argument with a default that none of them replaces has no role.
    """
    everything = arguments_of(function)
    arguments = [a for a in everything if a.kind not in _VARIADIC]
    if not arguments and any(a.kind is a.VAR_POSITIONAL for a in everything):
        raise InputError("name each argument of the function that holds the time or a state")
    fixed = {a.name: Role.TIME for a in arguments if a.name == "t" and "t" not in names}
    if not fixed and "time" not in names:  # it has a default, as in f(y, time=0)
        fixed = {a.name: Role.TIME for a in arguments if a.name == "time" and isinstance(a.default, Real)}
    unknown = [a.name for a in arguments if a.name not in (*names, *fixed) and a.default is a.empty]
    named_states = [a.name for a in arguments if a.name in states]
    roles = [
        role for role in Role if role not in fixed.values() and (parameters or role is not Role.PARAMETERS)
    ]
    if not any(a.name in parameters for a in arguments):
        for a in arguments:  # such as params=None
            is_named_so = a.name in MAY_BE_PARAMETERS and a.name not in names
            if parameters and is_named_so and a.default is not a.empty and default_record(a) is None:
                fixed[a.name] = Role.PARAMETERS
    order = [a.name for a in arguments]
    found = []
    # An argument may also bear the name of a part of what it holds, as in f(t, y, p) for the states x and y.
    for vector in [None, *named_states]:
        for bundle in [None, *(name for name in order if name in MAY_BE_PARAMETERS and name in names)]:
            renamed = {
                name: role for name, role in ((vector, Role.STATES), (bundle, Role.PARAMETERS)) if name
            }
            by_name = [name for name in named_states if name not in renamed]
            if vector and (by_name or vector == bundle):
                continue
            if bundle and (
                Role.PARAMETERS not in roles or any(n in parameters for n in order if n not in renamed)
            ):
                continue
            taken = [*renamed.values(), *([Role.STATES] if by_name else [])]
            options = _assignments(unknown, [role for role in roles if role not in taken], order)
            if not (by_name or vector):
                options = [r for r in options if Role.STATES in r.values()] or [
                    r for r in options if all(name in _USUAL_NAMES[role] for name, role in r.items())
                ]
            found += [reading | renamed for reading in options]
    if not found:
        leading = 0 if named_states else 2 - len(fixed)
        raise unknown_argument(unknown[min(leading, len(unknown) - 1)], names)
    return [fixed | reading for reading in found]


def _assignments(unknown: list[str], roles: list[Role], order: list[str]) -> list[Reading]:
    """Each way to give the arguments distinct roles, if their names and places do not speak against it."""
    found = []
    for chosen in permutations(roles, len(unknown)):
        reading = dict(zip(unknown, chosen, strict=True))
        place = {role: order.index(name) for name, role in reading.items()}
        is_time_in_place = place.get(Role.TIME, 0) < 2 or any(
            name in _USUAL_NAMES[Role.TIME] for name, role in reading.items() if role is Role.TIME
        )
        if is_time_in_place and place.get(Role.STATES, -1) < place.get(Role.PARAMETERS, len(order)):
            found.append(reading)

    def usual(reading: Reading) -> int:
        return sum(name in _USUAL_NAMES[role] for name, role in reading.items())

    return [reading for reading in found if usual(reading) == max(map(usual, found))]
