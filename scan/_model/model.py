"""`scan.Model`: a checked model and the text that it came from."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

from numpy.typing import ArrayLike

from scan._errors import InputError
from scan._model.assembly import expand
from scan._model.description import Parameter, Size, StateVariable
from scan._model.display import as_html
from scan._model.kinds import KindName
from scan._model.python.conversion import text_of_dict, text_of_function
from scan._model.system import System
from scan._model.text import located
from scan._model.toml.reader import read_description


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

    @classmethod
    def from_dict(cls, description: Mapping[str, Any] | None = None, /, **keys: Any) -> Model:
        """The model with the keys and tables of a model file, given as one dict or as keywords.

        >>> Model.from_dict(kind="map", parameters={"r": 2}, state={"x": 0.3}, next={"x": "r*x*(1 - x)"})
        <Model model (map); states: x; parameters: r>
        """
        if not isinstance(description, Mapping | None):
            raise InputError(f"model: expected a dict, not {type(description).__name__}")
        with located("model"):
            text = text_of_dict({**(description or {}), **keys})
        return cls(text)

    @classmethod
    def from_function(
        cls,
        function: Callable[..., Any],
        *,
        kind: KindName,
        state: Mapping[str, Any] | ArrayLike,
        parameters: Any = None,
        **keys: Any,
    ) -> Model:
        """The model whose next values (a map) or rates (otherwise) a NumPy function returns.

        The function's arguments are matched by name to the states, the parameters and `t`; one with a
        default is a parameter. Those left over hold the time, all states and all parameters, as in SciPy's
        `f(t, y, params)` or `f(y, t, params)`. `parameters` is a dict, a dataclass or a namedtuple. The
        function returns a value for each state, in the order of `state` or as a dict. Further keywords are
        those of a model file, where functions may stand for expressions, and `populations` may be a list.

        The function is called on stand-ins that record its arithmetic, once for each path through its
        branches, and then on plain numbers to check that record. What cannot be recorded is refused with
        its file and line. The result is kept as text, like that of any other model.

        >>> Model.from_function(lambda x, r=2: r*x*(1 - x), kind="map", state={"x": 0.3})
        <Model model (map); states: x; parameters: r>
        """
        name = getattr(function, "__name__", "")
        file = {"name": name if name.isidentifier() else None, "kind": kind}
        tables = {"parameters": parameters, "state": state}
        try:
            text = text_of_function(function, file | tables | keys)
        except InputError as error:  # the traceback is kept, since it shows the function's own line
            error.args = (f"{name or 'model'}: {error}",)
            raise
        return cls(text, name or "model")

    @property
    def name(self) -> str:
        """The name that the model gives itself, or else that of its file or function."""
        return self._name

    @property
    def kind(self) -> KindName:
        """One of "map", "seasonal", "flow" and "delay"."""
        return self._description.kind.name

    @property
    def text(self) -> str:
        """The whole model as standard TOML."""
        return self._description.text

    @property
    def doc(self) -> str:
        """The model's description of itself."""
        return self._description.doc

    @property
    def source(self) -> str:
        """Where the model was published."""
        return self._description.source

    @property
    def sizes(self) -> Mapping[str, Size]:
        """The whole numbers that shape the model's arrays and sums, by name."""
        return MappingProxyType(self._description.sizes)

    @property
    def parameters(self) -> Mapping[str, Parameter]:
        """Each parameter's default and domain, by name."""
        return MappingProxyType(self._description.parameters)

    @property
    def states(self) -> Mapping[str, StateVariable]:
        """Each state's initial value and other settings, by name."""
        return MappingProxyType(self._description.states)

    def __repr__(self) -> str:
        states, parameters = ", ".join(self.states), ", ".join(self.parameters) or "none"
        return f"<Model {self.name} ({self.kind}); states: {states}; parameters: {parameters}>"

    def _repr_html_(self) -> str:
        return as_html(self.name, self._description)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)

    def __reduce__(self) -> tuple[Any, ...]:
        # Graphs are interned in each process, so a model travels to a worker as text.
        return Model, (self.text, self._origin, self._name)
