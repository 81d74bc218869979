"""`scan.Model`: a checked model and the text that it came from."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from scan._errors import InputError
from scan._model.description import Parameter, Size, StateVariable
from scan._model.expansion import expand
from scan._model.reader import read_description
from scan._model.system import Kind, System
from scan._model.text import located


class Model:
    """A model, checked in full when it is made. Make one with `from_toml`, `from_dict` or `from_function`."""

    def __init__(self, text: str, origin: str = "model", default_name: str = "model") -> None:
        if not isinstance(text, str):
            raise InputError(f"{origin}: expected the text of a model file, not {type(text).__name__}")
        with located(origin):
            self._description = read_description(text)
            if self._description.text != text:  # share one description with the standard spelling
                self._description = read_description(self._description.text)
            self._system: System = expand(self._description, {}).system
        self._origin = origin
        self._name = self._description.name or default_name

    @classmethod
    def from_toml(cls, text: str) -> Model:
        """The model that the text of a model file describes."""
        return cls(text)

    @property
    def name(self) -> str:
        return self._name

    @property
    def kind(self) -> Kind:
        return self._description.kind

    @property
    def text(self) -> str:
        """The whole model as standard TOML."""
        return self._description.text

    @property
    def doc(self) -> str:
        return self._description.doc

    @property
    def source(self) -> str:
        """Where the model was published."""
        return self._description.source

    @property
    def sizes(self) -> Mapping[str, Size]:
        return MappingProxyType(self._description.sizes)

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        return MappingProxyType(self._description.parameters)

    @property
    def states(self) -> Mapping[str, StateVariable]:
        return MappingProxyType(self._description.states)

    def __repr__(self) -> str:
        states, parameters = ", ".join(self.states), ", ".join(self.parameters) or "none"
        return f"<Model {self.name} ({self.kind}); states: {states}; parameters: {parameters}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)

    def __reduce__(self) -> tuple[Any, ...]:
        # Graphs are interned in each process, so a model travels to a worker as text.
        return Model, (self.text, self._origin, self._name)
