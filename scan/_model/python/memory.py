"""Finds the flags that a function keeps between calls, as one with hysteresis or a latch does."""

from collections.abc import Iterator
from numbers import Real
from types import CellType
from typing import Any

import numpy as np

from scan._model.python.user_code import LONGEST_CONTAINER, Variable, is_own_class, reachable, variables_of

Changes = dict[int, Any]  # new values, by the position of the flag


def is_flag(value: object) -> bool:
    """Whether the value is a plain number, a truth value, a word or None."""
    return value is None or isinstance(value, Real | np.bool_ | str)


class Memory:
    """The flags that a function can reach, and the changes that its calls have made to them."""

    def __init__(self, *roots: Any) -> None:
        places = (place for value in reachable(*roots) for place in _places_in(value))
        self._flags = [place for place in places if is_flag(place.value)]
        self.changes: list[Changes] = []  # each distinct one

    def undo(self) -> None:
        """Notes what the last call has changed, and puts it back."""
        now = enumerate(map(_value_in, self._flags))
        changes = {k: value for k, value in now if is_flag(value) and value is not self._flags[k].value}
        if changes and changes not in self.changes:
            self.changes.append(changes)
        self.redo({k: self._flags[k].value for k in changes})

    def redo(self, changes: Changes) -> None:
        """Makes the changes."""
        for k, value in changes.items():
            holder, key, _ = self._flags[k]
            if isinstance(holder, CellType):
                holder.cell_contents = value
            else:
                holder[key] = value

    def names(self, changes: Changes) -> str:
        """The changed flags, for a message."""
        keys = [self._flags[k].key for k in changes]
        return " and ".join(dict.fromkeys(repr(key) if isinstance(key, str) else "a value" for key in keys))


def _places_in(value: Any) -> Iterator[Variable]:
    yield from variables_of(value)
    if isinstance(value, list) and len(value) <= LONGEST_CONTAINER:
        yield from (Variable(value, k, item) for k, item in enumerate(value))
    elif is_own_class(type(value)) and isinstance(own := getattr(value, "__dict__", None), dict):
        # An attribute of the class serves until a call sets the object's own.
        inherited = {name: item for kind in type(value).__mro__[::-1] for name, item in vars(kind).items()}
        yield from (Variable(own, name, item) for name, item in inherited.items() if name not in own)


def _value_in(place: Variable) -> Any:
    """The present value, or an object that is no flag if the place is gone."""
    try:
        return place.holder.cell_contents if isinstance(place.holder, CellType) else place.holder[place.key]
    except (LookupError, ValueError):
        return place
