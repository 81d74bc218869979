"""Reads a model file into a `Description`. Every key, type and name is checked here."""

import math
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from typing import Any, TypeVar, get_args

from scan._errors import InputError
from scan._model import limits
from scan._model.description import (
    Description,
    EventDeclaration,
    OverYear,
    Parameter,
    Quantity,
    Size,
    StateVariable,
    equations_section,
)
from scan._model.expressions.syntax import (
    Expression,
    checked_name,
    finite_number,
    number_or_text,
    parse_value,
)
from scan._model.kinds import KINDS, Kind
from scan._model.text import canonical, located, quoted, suggest
from scan._model.toml.format import read_toml

T = TypeVar("T")
Table = Mapping[str, Any]

_SETTINGS = ("name", "kind", "doc", "source", "year", "max_delay", "valid")
_TABLES = ("sizes", "parameters", "state", "let", "next", "rates", "events", "populations", "outputs")
KEYS = (*_SETTINGS, *_TABLES, "defaults")
_BOUNDS = ("min", "max", "above", "below")


@lru_cache(maxsize=128)
def read_description(text: str) -> Description:
    """The checked contents of the text of a model file."""
    text, file = read_toml(text)
    _check_keys(file, KEYS)
    kind = _kind(file)
    sizes = _entries(file, "sizes", _size)
    parameters = _entries(file, "parameters", _parameter)
    states = _entries(file, "state", lambda entry: _state(entry, kind))
    lets = _entries(file, "let", _let)
    if not states:
        raise InputError("[state] is missing or empty: give each state and its initial value")
    _check_distinct({"sizes": sizes, "parameters": parameters, "state": states, "let": lets}, kind)
    populations = _entries(file, "populations", _population, limits.POPULATIONS)
    outputs = _entries(file, "outputs", lambda entry: _output(entry, kind), limits.OUTPUTS)
    defaults = _entries(file, "defaults", parse_value)
    with located("[defaults]"):
        _check_keys(defaults, ("step", "tolerance", "max_time"))
        for key in ("step", "tolerance"):
            if not kind.has_rates and key in defaults:
                raise InputError(f"a map has no {key}")
    with located("valid"):
        conditions = file.get("valid", [])
        valid = tuple(map(parse_value, conditions if isinstance(conditions, list) else [conditions]))
    with located("year"):
        year = parse_value(file.get("year", 1)) if kind.has_seasons else None
    with located("max_delay"):
        max_delay = parse_value(file["max_delay"]) if "max_delay" in file else None
    name = _text(file, "name")
    if len(name) > 100 or not name.isprintable():
        raise InputError("name: give one line of at most 100 characters")
    return Description(
        text=text,
        name=name,
        kind=kind,
        doc=_text(file, "doc"),
        source=_text(file, "source"),
        year=year,
        max_delay=max_delay,
        valid=valid,
        sizes=sizes,
        parameters=parameters,
        states=states,
        lets=lets,
        equations=_equations(file, kind, states),
        events=_events(file, kind, states),
        populations=populations,
        outputs=outputs,
        defaults=defaults,
    )


def _text(table: Table, key: str) -> str:
    value = table.get(key, "")
    if not isinstance(value, str):
        raise InputError(f"{key}: expected text in quotes, not {quoted(value)}")
    return "".join(c for c in value.strip() if c.isprintable() or c.isspace())


def _flag(table: Table, key: str) -> bool:
    value = table.get(key, False)
    if not isinstance(value, bool):
        raise InputError(f"{key} is true or false, not {quoted(value)}")
    return value


def _check_keys(table: Table, allowed: Collection[str]) -> None:
    for key in table:
        if key not in allowed:
            raise InputError(f"unknown key {quoted(key)}{suggest(key, allowed)}")


def _kind(file: Table) -> Kind:
    if "kind" not in file:
        raise InputError('kind is missing: put kind = "map", "seasonal", "flow" or "delay" above all tables')
    kind = KINDS.get(str(file["kind"]))
    if kind is None:
        raise InputError(f"kind: unknown kind {quoted(file['kind'])}{suggest(str(file['kind']), KINDS)}")
    if "year" in file and not kind.has_seasons:
        raise InputError('year: only for kind = "seasonal"')
    if "max_delay" in file and not kind.has_time:
        raise InputError('max_delay: only for kind = "delay" or "seasonal"')
    if "events" in file and not kind.has_rates:
        raise InputError('events: only for kind = "seasonal", "flow" or "delay"')
    return kind


def _entries(file: Table, section: str, read: Callable[[Any], T], limit: int = limits.NAMES) -> dict[str, T]:
    """The entries of one table, each converted by `read`, by their checked names."""
    table = file.get(section, {})
    if not isinstance(table, dict):
        raise InputError(f"[{section}] must be a table of `name = value` entries")
    if len(table) > limit:
        raise InputError(f"[{section}] may have at most {limit} entries")
    entries: dict[str, T] = {}
    seen: dict[str, str] = {}
    for key, value in table.items():
        with located(f"[{section}]"):
            name = checked_name(key)
            if seen.setdefault(canonical(name), key) != key:
                raise InputError(f"{key!r} and {seen[canonical(name)]!r} are two spellings of one name")
        with located(f"[{section}] {name}"):
            entries[name] = read(value)
    return entries


def _check_distinct(sections: Mapping[str, Collection[str]], kind: Kind) -> None:
    declared_in: dict[str, str] = {}
    for section, names in sections.items():
        for name in names:
            if canonical(name) == "t" and kind.has_time:
                raise InputError(f"[{section}] t: t is the time; choose another name")
            if declared_in.setdefault(canonical(name), section) != section:
                raise InputError(f"[{section}] {name}: already declared in [{declared_in[canonical(name)]}]")


def _fields(entry: object, main: str, *others: str) -> Table:
    """An entry as a table, where `x = 1` is short for `x = { main = 1 }`."""
    table = entry if isinstance(entry, dict) else {main: entry}
    _check_keys(table, (main, *others, "doc"))
    if main not in table:
        raise InputError(f"{main} is missing")
    return table


def _domain(table: Table) -> dict[str, Any]:
    bounds: dict[str, Any] = {}
    for key in _BOUNDS:
        with located(key):
            if key in table and table[key] not in (math.inf, -math.inf):
                bounds[key] = finite_number(table[key])
    return {**bounds, "doc": _text(table, "doc")}


def _size(entry: object) -> Size:
    table = _fields(entry, "default", "min", "max")
    default = finite_number(table["default"])
    if not default.is_integer():
        raise InputError(f"a size must be a whole number, not {default:g}")
    return Size(default=int(default), **_domain(table))


def _parameter(entry: object) -> Parameter:
    table = _fields(entry, "default", *_BOUNDS, "assumed")
    if isinstance(table["default"], list):
        raise InputError("a parameter is one number; a list belongs in [let]")
    default = number_or_text(table["default"])
    return Parameter(default=default, assumed=_flag(table, "assumed"), **_domain(table))


def _state(entry: object, kind: Kind) -> StateVariable:
    table = _fields(entry, "initial", "size", "log", "range", "wrap", "history", "min", "max")
    if "history" in table and not kind.has_time:
        raise InputError('a history is only for kind = "delay" or "seasonal"')
    initial = table["initial"]
    size = table.get("size", len(initial) if isinstance(initial, list) else [])
    if isinstance(size, list) and len(size) > 3:
        raise InputError("an array may have at most 3 dimensions")
    span = table.get("range")
    if isinstance(span, list) and len(span) == 2:
        span = (number_or_text(span[0]), number_or_text(span[1]))
    elif span not in (None, "fixed"):
        raise InputError('range is [low, high] or "fixed"')
    if "wrap" in table and _flag(table, "log"):
        raise InputError("an angle cannot be kept as a logarithm: give `wrap` or `log`, not both")
    if isinstance(table.get("wrap"), bool | list):
        raise InputError('wrap is the length of one turn, such as 1 or "2*pi"')
    return StateVariable(
        initial=number_or_text(initial),
        size=tuple(map(number_or_text, size if isinstance(size, list) else [size])),
        log=_flag(table, "log"),
        range=span,
        wrap=number_or_text(table["wrap"]) if "wrap" in table else None,
        history=number_or_text(table["history"]) if "history" in table else None,
        **_domain(table),
    )


def _let(entry: object) -> Expression:
    if isinstance(entry, dict) and "file" in entry:
        raise InputError(
            "only a model that is loaded from a file may read others, from its own folder. "
            "Give the numbers as a list, or in Python as an array"
        )
    return parse_value(entry)


def _population(entry: object) -> Quantity:
    table = _fields(entry, "value")
    return Quantity(parse_value(table["value"]), doc=_text(table, "doc"))


def _output(entry: object, kind: Kind) -> Quantity:
    table = _fields(entry, "value", *get_args(OverYear), "at", "before")
    over_year: list[OverYear] = [key for key in get_args(OverYear) if _flag(table, key)]
    before = _flag(table, "before")
    at = parse_value(table["at"]) if "at" in table else None
    given = [*over_year, "at"] if at else [*over_year]
    if given and not kind.has_seasons:
        raise InputError(
            f'`{given[0]}` is only for kind = "seasonal"; every output gets its mean, min and max'
        )
    if len(given) > 1:
        raise InputError(f"give `{given[0]}` or `{given[1]}`, not both")
    if before and not at:
        raise InputError("`before` needs the day, `at`")
    return Quantity(
        parse_value(table["value"]), over_year[0] if over_year else None, at, before, _text(table, "doc")
    )


def _by_state(file: Table, section: str, states: Collection[str]) -> dict[str, Expression]:
    """The expressions of a table whose keys are states, under the names that [state] gives those."""
    spelling = {canonical(name): name for name in states}
    values = {}
    for name, value in _entries(file, section, parse_value).items():
        if canonical(name) not in spelling:
            raise InputError(f"[{section}] {name}: not declared in [state]{suggest(name, states)}")
        values[spelling[canonical(name)]] = value
    return values


def _equations(file: Table, kind: Kind, states: Collection[str]) -> dict[str, Expression]:
    section = equations_section(kind)
    for other in ("next", "rates"):
        if other != section and other in file:
            raise InputError(f'[{other}]: kind = "{kind.name}" takes its equations in [{section}]')
    equations = _by_state(file, section, states)
    for name in states:
        if name not in equations:
            raise InputError(f"[{section}]: the state {name!r} has no equation")
    return equations


def _events(file: Table, kind: Kind, states: Collection[str]) -> tuple[EventDeclaration, ...]:
    tables = file.get("events", [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError("begin each event with [[events]], in double brackets")
    if len(tables) > limits.EVENTS:
        raise InputError(f"a model may have at most {limits.EVENTS} events")
    events = []
    for position, table in enumerate(tables, 1):
        with located(f"event {position}"):
            _check_keys(table, ("at", "when", "set", "doc"))
            key = "when" if "when" in table else "at"
            if "at" in table and not kind.has_seasons:
                raise InputError('`at` is only for kind = "seasonal"; here, write when = "x >= 1"')
            if "at" in table and "when" in table:
                raise InputError("give `at` or `when`, not both")
            if key not in table and kind.has_seasons:
                raise InputError("at is missing: give a time of year, or a condition as `when`")
            if key not in table:
                raise InputError('when is missing: write when = "x >= 1"')
            values = _by_state(table, "set", states)
            if not values:
                raise InputError('set is missing or empty: write set = { x = "2*x" }')
            with located(key):
                events.append(EventDeclaration(parse_value(table[key]), values, on_state=key == "when"))
    return tuple(events)
