"""What a model file declares, with its expressions parsed but not yet expanded."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from scan._model.expressions.syntax import Expression
from scan._model.kinds import Kind

OverYear = Literal["average", "highest", "lowest"]


def equations_section(kind: Kind) -> str:
    """The table of a model file that holds the equations."""
    return "rates" if kind.has_rates else "next"


@dataclass(frozen=True, kw_only=True)
class Bounded:
    """A quantity with a domain: `min` and `max` belong to it, `above` and `below` do not."""

    min: float | None = None
    max: float | None = None
    above: float | None = None
    below: float | None = None
    doc: str = ""

    @property
    def domain(self) -> str:
        """The valid values in words, such as "> 0, <= 1"; empty if there is no bound."""
        bounds = ((">=", self.min), (">", self.above), ("<=", self.max), ("<", self.below))
        return ", ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)


@dataclass(frozen=True, kw_only=True)
class Size(Bounded):
    """An entry of [sizes]: a whole number that is fixed within a scan, such as the length of an array."""

    default: int


@dataclass(frozen=True, kw_only=True)
class Parameter(Bounded):
    """An entry of [parameters]."""

    default: float | str  # a number, or an expression of other parameters
    assumed: bool = False  # the default is not from the model's source


@dataclass(frozen=True, kw_only=True)
class StateVariable(Bounded):
    """An entry of [state]: a scalar or an array."""

    initial: float | str
    size: tuple[float | str, ...] = ()  # empty for a scalar
    log: bool = False
    range: tuple[float | str, float | str] | Literal["fixed"] | None = None
    wrap: float | str | None = None
    history: float | str | None = None  # before the start; by default the initial value


@dataclass(frozen=True)
class EventDeclaration:
    """An entry of [[events]]. It becomes a `Trigger` if it is `on_state`, and otherwise an `Event`."""

    moment: Expression  # a time of year, or a condition
    values: Mapping[str, Expression]
    on_state: bool


@dataclass(frozen=True)
class Quantity:
    """An entry of [populations] or [outputs]."""

    value: Expression
    over_year: OverYear | None = None
    at: Expression | None = None
    before: bool = False
    doc: str = ""


@dataclass(frozen=True, eq=False)
class Description:
    """The checked contents of a model file. Equations and events name states as `states` spells them."""

    text: str
    name: str
    kind: Kind
    doc: str
    source: str
    year: Expression | None
    max_delay: Expression | None
    valid: tuple[Expression, ...]
    sizes: Mapping[str, Size]
    parameters: Mapping[str, Parameter]
    states: Mapping[str, StateVariable]
    lets: Mapping[str, Expression]
    equations: Mapping[str, Expression]
    events: tuple[EventDeclaration, ...]
    populations: Mapping[str, Quantity]
    outputs: Mapping[str, Quantity]
    defaults: Mapping[str, Expression]
