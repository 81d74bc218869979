"""Lays out a record in the rows of an array, which has one column for each point.

A record is a dataclass. A field of `Floats` or `Booleans` takes one row, unless `rows` gives it a shape.
A field that is a record takes the rows of its own fields.
"""

import dataclasses
import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, Generic, NamedTuple, TypeVar

from gpu_kernels.arrays import Booleans

Record = TypeVar("Record")


@dataclasses.dataclass(frozen=True)
class Sizes:
    """The counts of one model, by which records are shaped."""

    parameters: int
    states: int  # the active ones, then counters, yearly outputs and range checks
    active: int  # the states that make up the attractor, and have tangents
    observables: int
    signals: int  # the observables whose peaks count revolutions
    phases: int  # the observables after the active states that a return must bring back, up to whole turns
    populations: int
    reported: int  # the observables that become results
    seasons: int
    triggers: int  # events on a state
    yearly: bool
    has_delays: bool
    has_variable_steps: bool  # each point takes its own steps
    has_event_location: bool  # steps end on switches
    tracks_discontinuities: bool  # a delay equation's steps end on those of its past
    lags: int  # the past values that are read
    remembered: int  # the states that have a history

    @property
    def levels(self) -> int:
        """The quantities whose sizes are followed: the active states, then the populations."""
        return self.active + self.populations

    @property
    def continuous(self) -> bool:
        """Whether the attractor is that of continuous time, and not of a yearly map."""
        return not self.yearly

    @property
    def cuts_steps(self) -> bool:
        """Whether a step may end early, on a switch, an event or a discontinuity of the past."""
        return self.has_event_location or self.tracks_discontinuities

    @property
    def is_variable_step_flow(self) -> bool:
        """Whether it is a flow in which each point takes its own steps, and so has its own time."""
        return self.has_variable_steps and not (self.yearly or self.has_delays)


def rows(*shape: int | str | Callable[[Sizes], int], when: str | Callable[[Sizes], bool] = "") -> Any:
    """Declares a field's shape at one point, and `when` it is there at all. A name is one of `Sizes`."""
    return dataclasses.field(metadata={"shape": shape, "when": when})


class Field(NamedTuple):
    """Where one field lies."""

    path: tuple[str, ...]  # its name, after those of the records that hold it
    first_row: int
    shape: tuple[int, ...]
    is_boolean: bool  # stored as 0 or 1

    @property
    def rows(self) -> slice:
        return slice(self.first_row, self.first_row + math.prod(self.shape))


class RecordLayout(Generic[Record]):
    """The rows of one type of record, for one model. A field that is not there has no rows."""

    def __init__(self, record: type[Record], sizes: Sizes) -> None:
        self.record, self._sizes, self.size = record, sizes, 0
        self.fields: list[Field] = []
        self.rows: dict[str, slice] = {}  # of each field and inner record, by a path such as "control.step"
        self._add(record, (), present=True)

    def _add(self, record: Any, parents: tuple[str, ...], present: bool) -> None:
        for field in dataclasses.fields(record):
            path, first = (*parents, field.name), self.size
            there = present and bool(self._count(field.metadata.get("when") or True))
            if dataclasses.is_dataclass(field.type):
                self._add(field.type, path, there)
            else:
                shape = tuple(map(self._count, field.metadata.get("shape", ()))) if there else (0,)
                self.fields.append(Field(path, first, shape, field.type == Booleans))
                self.size += math.prod(shape)
            self.rows[".".join(path)] = slice(first, self.size)

    def _count(self, size: int | str | Callable[[Sizes], int]) -> int:
        if isinstance(size, str):
            return int(getattr(self._sizes, size))
        return size(self._sizes) if callable(size) else size

    def build(self, value_of: Callable[[Field], Any]) -> Record:
        """A record with the given value in each field."""
        fields = iter(self.fields)

        def built(record: Any) -> Any:
            return record(*[built(p) if p else value_of(next(fields)) for p in _inner_records(record)])

        record: Record = built(self.record)
        return record

    def view(self, array: Any) -> Record:
        """A record of views into a (rows, points) array of the host. Booleans stay numbers."""
        return self.build(lambda field: field_of(array, field))


@lru_cache(maxsize=1024)
def _inner_records(record: Any) -> tuple[Any, ...]:
    """For each of its fields, the type of the record that it holds, or None."""
    return tuple(f.type if dataclasses.is_dataclass(f.type) else None for f in dataclasses.fields(record))


def field_of(array: Any, field: Field) -> Any:
    """One field of a (rows, points) array, as a view whose last dimension is the points."""
    part = array[field.rows]
    if len(field.shape) == 1 or not len(part):
        return part
    return part.reshape(*field.shape, part.shape[-1])


@lru_cache(maxsize=1024)
def _cached_layout(record: Any, sizes: Sizes) -> RecordLayout[Any]:
    return RecordLayout(record, sizes)


def layout(record: type[Record], sizes: Sizes) -> RecordLayout[Record]:
    """The layout of a type of record for a model of these sizes."""
    key: Any = record
    return _cached_layout(key, sizes)
