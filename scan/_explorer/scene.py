"""What the user has asked to see."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from scan._classify.engine.settings import Settings
from scan._classify.exponents.extras import Extras
from scan._explorer.spans import Span
from scan._model.model import Model
from scan._run.record import check_names
from scan._run.request.checking import make_spec
from scan._run.request.spec import ScanSpec


@dataclass(frozen=True)
class Scene:
    model: Model
    across: Span | None  # None until the user has chosen
    up: Span | None
    values: Mapping[str, Any]  # a name keeps its value while it is an axis, and gets it back afterwards
    settings: Settings  # as asked for, and not resolved
    starts: int
    extras: Extras

    @property
    def spans(self) -> tuple[Span, ...]:
        return tuple(span for span in (self.across, self.up) if span)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(span.name for span in self.spans)

    @property
    def assignments(self) -> dict[str, Any]:
        return {name: value for name, value in self.values.items() if name not in self.names}

    def spec(self) -> ScanSpec:
        """The scan that `run` would make of it, with its names checked."""
        axes = {span.name: span.text for span in self.spans}
        spec = make_spec(
            self.model, axes, params=self.assignments, settings=self.settings, starts=self.starts
        ).with_extras(self.extras)
        check_names(spec)
        return spec

    def with_span(self, side: int, span: Span | None) -> "Scene":
        return replace(self, up=span) if side else replace(self, across=span)

    def with_value(self, name: str, value: float | str | None) -> "Scene":
        """None gives the name back its default."""
        values = {**self.values, name: value}
        return replace(self, values={key: value for key, value in values.items() if value is not None})

    def same_plane(self, other: "Scene") -> bool:
        """Whether the two differ only in which points of one plane they show."""
        ours, theirs = ((s.names, s.assignments, s.settings, s.starts) for s in (self, other))
        return ours == theirs
