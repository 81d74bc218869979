"""How a function of one point becomes a kernel.

Its first argument is a dataclass of what all points share. The others are records, by their annotations,
and keyword arguments are fixed when the kernel is built. It may assign to the fields of its records, and
may return a new record.
"""

import dataclasses
import inspect
from collections.abc import Callable, Iterator
from functools import cache, reduce
from typing import Any, NamedTuple

from gpu_kernels.layout import Field, RecordLayout, Sizes, layout


class Specialisation(NamedTuple):
    """A function with the values of its keyword arguments."""

    function: Callable[..., Any]
    keywords: tuple[tuple[str, int], ...] = ()


class Assignment(NamedTuple):
    """A new value for a field."""

    argument: int  # among the records; the one that is returned comes last
    field: Field
    value: Any


@cache
def record_types(function: Callable[..., Any]) -> tuple[tuple[type, ...], type | None]:
    """The types of the records that the function takes, and of the one that it returns."""
    signature = inspect.signature(function)
    _, *records = (p for p in signature.parameters.values() if p.kind is not p.KEYWORD_ONLY)
    return tuple(record.annotation for record in records), signature.return_annotation


def call(
    specialisation: Specialisation, shared: object, sizes: Sizes, read: Callable[[int, Field], Any]
) -> list[Assignment]:
    """Calls the function on records whose fields come from `read`. Gives what it has set or returned."""
    taken, returned = record_types(specialisation.function)
    layouts: list[RecordLayout[Any]] = [layout(record, sizes) for record in taken]
    before = [{field: read(k, field) for field in fields.fields} for k, fields in enumerate(layouts)]
    records = [fields.build(values.__getitem__) for fields, values in zip(layouts, before, strict=True)]
    result = specialisation.function(shared, *records, **dict(specialisation.keywords))
    if returned is not None:
        records.append(result)
        before.append(dict.fromkeys(layout(returned, sizes).fields))
    assignments = []
    for argument, (record, values) in enumerate(zip(records, before, strict=True)):
        for field, old in values.items():
            if 0 not in field.shape and (value := reduce(getattr, field.path, record)) is not old:
                assignments.append(Assignment(argument, field, value))
    return assignments


def with_numbers(shared: Any, number: Callable[[str, bool], Any], prefix: str = "") -> Any:
    """A copy in which `number(path, is_boolean)` stands for each field of the type float, int or bool."""

    def replacements() -> Iterator[tuple[str, Any]]:
        for field in dataclasses.fields(shared):
            if field.metadata.get("static"):
                continue
            path, value = prefix + field.name, getattr(shared, field.name)
            if dataclasses.is_dataclass(value):
                yield field.name, with_numbers(value, number, f"{path}.")
            else:
                yield field.name, number(path, field.type is bool)

    return dataclasses.replace(shared, **dict(replacements()))


def static() -> Any:
    """Declares a shared field that is fixed when the kernel is built. All others are its arguments."""
    return dataclasses.field(metadata={"static": True})
