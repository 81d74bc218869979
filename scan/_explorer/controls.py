"""The names that can be set or made an axis, with their values and a sensible range for each."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from scan._explorer.axis_range import number_text, rounded
from scan._explorer.view import ViewSpec
from scan._model.description import Bounded
from scan._model.text import canonical
from scan._run.request.spec import ScanSpec

_INSIDE = 0.01  # of the range: how far it keeps from a bound that is not itself allowed


@dataclass(frozen=True)
class ParameterControl:
    """A name that the user can set, with its domain and the text of its default."""

    name: str
    role: Literal["parameter", "initial state", "size", "new name"]
    bounds: Bounded
    default: str
    scalar: bool  # a single real number, which can have a slider or be an axis

    def allows(self, value: float) -> bool:
        """Whether the value is within the name's domain."""
        bounds = self.bounds
        return not (
            (bounds.min is not None and value < bounds.min)
            or (bounds.above is not None and value <= bounds.above)
            or (bounds.max is not None and value > bounds.max)
            or (bounds.below is not None and value >= bounds.below)
        )

    def range_around(self, value: float) -> tuple[float, float]:
        """A range for a slider or an axis.

        It runs from zero to twice the value, within the domain, or covers a domain that is not far wider."""
        bounds, value = self.bounds, value if math.isfinite(value) else 0.0
        floor = max((b for b in (bounds.min, bounds.above) if b is not None), default=-math.inf)
        ceiling = min((b for b in (bounds.max, bounds.below) if b is not None), default=math.inf)
        value = min(max(value, floor), ceiling)
        reach = abs(value) or 1.0
        low, high = max(value - reach, floor), min(value + reach, ceiling)
        if ceiling - floor <= 10 * reach:
            low, high = floor, ceiling
        if not low < high:
            return value - reach, value + reach
        margin = _INSIDE * (high - low)

        def tidy(end: float, inwards: float) -> float:
            if not self.allows(end):
                return rounded(end + inwards, margin / 10)
            return end if end in (floor, ceiling) else rounded(end, margin / 10)

        return tidy(low, margin), tidy(high, -margin)


def value_text(value: Any) -> str:
    """A value as `--set` takes it."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(value_text, value))}]"
    return value if isinstance(value, str) else number_text(value)


def list_controls(view: ViewSpec) -> list[ParameterControl]:
    """A control for each name of the view's model, in the user's own spelling where it has several."""
    model, given = view.model, {canonical(name): name for name in (*view.values, *view.names)}

    def as_spelt(name: str) -> str:
        return given.pop(canonical(name), name)

    parameters = [
        ParameterControl(as_spelt(n), "parameter", p, value_text(p.default), True)
        for n, p in model.parameters.items()
    ]
    states = [
        ParameterControl(as_spelt(name), "initial state", state, value_text(state.initial), not state.size)
        for name, state in model.states.items()
    ]
    sizes = [
        ParameterControl(as_spelt(name), "size", size, str(size.default), False)
        for name, size in model.sizes.items()
    ]
    new_names = [ParameterControl(name, "new name", Bounded(), "", True) for name in given.values()]
    return [*new_names, *parameters, *states, *sizes]


def middle_values(spec: ScanSpec) -> dict[str, float]:
    """Each parameter and initial state in the middle of the map, by canonical name."""
    middle = {axis.name: axis.at(np.array([len(axis) // 2])) for axis in spec.axes}
    point, system = spec.binding.points(middle, 1), spec.binding.system
    names = (*system.parameters, *(state.name for state in system.states))
    values = dict(zip(names, (*point.parameters[:, 0], *point.initial[:, 0]), strict=True))
    values |= {name: value for name, value in spec.assignments.items() if isinstance(value, float)}
    values |= {name: column[0] for name, column in middle.items()}
    return {canonical(name): float(value) for name, value in values.items()}


def domain_error(spec: ScanSpec, controls: list[ParameterControl]) -> str:
    """Why no point of the map can be run; empty if some can."""
    if spec.sample().valid.any():
        return ""
    values = middle_values(spec)
    for control in controls:
        value = values.get(canonical(control.name))
        if value is not None and not math.isfinite(value):
            return f"{control.name} is not a finite number here, so the points in view are invalid."
        if value is not None and not control.allows(value):
            domain = control.bounds.domain
            return f"{control.name} = {value:g} is outside the model's domain: it must be {domain}."
    conditions = " and ".join(condition.text for condition in spec.model._description.valid)
    needs = f": it needs {conditions}." if conditions else ""
    return f"The points in view are outside the model's domain{needs}"
