"""The names that can be set or made an axis, with their values and a sensible range for each."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from scan._explorer.scene import Scene
from scan._explorer.spans import number_text, rounded
from scan._model.description import Bounded
from scan._model.text import canonical
from scan._run.request.spec import ScanSpec

_INSIDE = 0.01  # of the range: how far it keeps from a bound that is not itself allowed


@dataclass(frozen=True)
class Knob:
    name: str
    role: Literal["parameter", "initial state", "size", "new name"]
    bounds: Bounded
    default: str
    scalar: bool  # a single real number, which can have a slider or be an axis

    def allows(self, value: float) -> bool:
        bounds = self.bounds
        return not (
            (bounds.min is not None and value < bounds.min)
            or (bounds.above is not None and value <= bounds.above)
            or (bounds.max is not None and value > bounds.max)
            or (bounds.below is not None and value >= bounds.below)
        )

    def range_around(self, value: float) -> tuple[float, float]:
        """From zero to twice the value, within the domain; or the whole of a domain that is not far wider."""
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
        low, high = (
            end if end in (floor, ceiling) and self.allows(end) else rounded(end + shift, margin / 10)
            for end, shift in (
                (low, margin * (not self.allows(low))),
                (high, -margin * (not self.allows(high))),
            )
        )
        return low, high


def value_text(value: Any) -> str:
    """As `--set` takes it."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(value_text, value))}]"
    return value if isinstance(value, str) else number_text(value)


def list_knobs(scene: Scene) -> list[Knob]:
    """Under the user's own spelling, where a name has several."""
    model, given = scene.model, {canonical(name): name for name in (*scene.values, *scene.names)}

    def spelt(name: str) -> str:
        return given.pop(canonical(name), name)

    knobs = [Knob(spelt(n), "parameter", p, value_text(p.default), True) for n, p in model.parameters.items()]
    states = [
        Knob(spelt(name), "initial state", state, value_text(state.initial), not state.size)
        for name, state in model.states.items()
    ]
    sizes = [Knob(spelt(name), "size", size, str(size.default), False) for name, size in model.sizes.items()]
    return [
        *(Knob(name, "new name", Bounded(), "", True) for name in given.values()),
        *knobs,
        *states,
        *sizes,
    ]


def middle_values(spec: ScanSpec) -> dict[str, float]:
    """Each parameter and initial state in the middle of the map, by canonical name."""
    middle = {axis.name: axis.at(np.array([len(axis) // 2])) for axis in spec.axes}
    point, system = spec.binding.points(middle, 1), spec.binding.system
    names = (*system.parameters, *(state.name for state in system.states))
    values = dict(zip(names, (*point.parameters[:, 0], *point.initial[:, 0]), strict=True))
    values |= {name: value for name, value in spec.assignments.items() if isinstance(value, float)}
    values |= {name: column[0] for name, column in middle.items()}
    return {canonical(name): float(value) for name, value in values.items()}


def domain_complaint(spec: ScanSpec, knobs: list[Knob]) -> str:
    """Why no point of the map can be run; empty if some can."""
    if spec.sample().valid.any():
        return ""
    values = middle_values(spec)
    for knob in knobs:
        value = values.get(canonical(knob.name))
        if value is not None and not math.isfinite(value):
            return f"{knob.name} is not a finite number here, so the points in view are invalid."
        if value is not None and not knob.allows(value):
            return f"{knob.name} = {value:g} is outside the model's domain: it must be {knob.bounds.domain}."
    conditions = " and ".join(condition.text for condition in spec.model._description.valid)
    return "The points in view are outside the model's domain" + f": it needs {conditions}." * bool(
        conditions
    )
