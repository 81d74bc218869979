"""What the user has asked to see."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from scan._classify.engine.settings import Settings
from scan._classify.exponents.extras import Extras
from scan._explorer.axis_range import AxisRange
from scan._model.model import Model
from scan._run.record import check_names
from scan._run.request.checking import make_spec
from scan._run.request.spec import ScanSpec


@dataclass(frozen=True)
class ViewSpec:
    """A model, the two axes of its map, the values of its other names, and the scan's options."""

    model: Model
    across: AxisRange | None  # None until the user has chosen
    up: AxisRange | None
    values: Mapping[str, Any]  # a name keeps its value while it is an axis, and gets it back afterwards
    settings: Settings  # as asked for, and not resolved
    starts: int
    extras: Extras

    @property
    def ranges(self) -> tuple[AxisRange, ...]:
        """The axes that have been chosen, across and then up."""
        return tuple(axis for axis in (self.across, self.up) if axis)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.ranges)

    @property
    def assignments(self) -> dict[str, Any]:
        """The values that are set, without those of the axes."""
        return {name: value for name, value in self.values.items() if name not in self.names}

    def spec(self) -> ScanSpec:
        """The scan that `run` would make of it, with its names checked."""
        axes = {axis.name: axis.text for axis in self.ranges}
        spec = make_spec(
            self.model, axes, params=self.assignments, settings=self.settings, starts=self.starts
        ).with_extras(self.extras)
        check_names(spec)
        return spec

    def with_range(self, side: int, axis: AxisRange | None) -> "ViewSpec":
        """The view with another axis across (side 0) or up (side 1)."""
        return replace(self, up=axis) if side else replace(self, across=axis)

    def with_value(self, name: str, value: float | str | None) -> "ViewSpec":
        """The view with another value for a name. None gives it back its default."""
        values = {**self.values, name: value}
        return replace(self, values={key: value for key, value in values.items() if value is not None})

    def has_same_plane(self, other: "ViewSpec") -> bool:
        """Whether the two differ only in which points of one plane they show."""
        ours, theirs = ((s.names, s.assignments, s.settings, s.starts) for s in (self, other))
        return ours == theirs
