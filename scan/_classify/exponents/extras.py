"""Which further rates a scan is asked for, and the results that hold them."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.attractors.starts import classify_starts
from scan._classify.engine.engine import Engine
from scan._classify.exponents.invasion import invaders, invasion_rates
from scan._classify.exponents.spectrum import Spectrum
from scan._classify.outcomes import Variable, free_name
from scan._codegen.lowering import lower
from scan._errors import InputError
from scan._integrate.monitor import TaskMonitor
from scan._model.binding import Binding
from scan._model.system import Points, System

MOST_EXPONENTS = 64


@dataclass(frozen=True)
class Extras:
    exponents: int | None = None
    invasion: bool = False

    def __post_init__(self) -> None:
        count = self.exponents
        if count is not None and (
            isinstance(count, bool) or not isinstance(count, Integral) or not 1 <= count <= MOST_EXPONENTS
        ):
            raise InputError(f"exponents must be a whole number from 1 to {MOST_EXPONENTS}, not {count!r}")
        if not isinstance(self.invasion, bool | np.bool_):
            raise InputError(f"invasion must be True or False, not {self.invasion!r}")

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Extras":
        return cls(record.get("exponents"), record.get("invasion", False))

    def record(self) -> dict[str, Any]:
        """What was not asked for is left out."""
        values = {"exponents": int(self.exponents or 0), "invasion": bool(self.invasion)}
        return {name: value for name, value in values.items() if value}

    def check(self, system: System) -> None:
        program = lower(system)
        there_are = program.active - len(program.totals)
        if self.exponents and self.exponents > there_are and not program.remembered:
            why = ", without counters and conserved totals" * (there_are < len(system.states))
            raise InputError(
                f"this model has only {there_are} Lyapunov exponent{'s' * (there_are != 1)}{why}"
            )
        if self.invasion and not system.populations:
            raise InputError("invasion rates need populations: name them with --populations, or in the model")
        for name, states in invaders(system).items() if self.invasion else ():
            if isinstance(states, str):
                warnings.warn(f"{name} gets no invasion rate: {states}", stacklevel=1)

    def variables(self, system: System, taken: Collection[str] = ()) -> dict[str, Variable]:
        """They give way to the `taken` names."""
        unit = system.kind.time_unit
        variables = dict(Spectrum(self.exponents, unit).variables) if self.exponents else {}
        for population in system.populations if self.invasion else ():
            attrs = {"long_name": f"growth rate of {population.name} when rare (per {unit})"}
            variables[f"invasion_{population.name}"] = Variable(np.dtype(np.float64), np.nan, attrs)
        return {free_name(name, taken): variable for name, variable in variables.items()}

    def classify(
        self, engine: Engine, binding: Binding, points: Points, starts: int, monitor: TaskMonitor | None
    ) -> dict[str, Array]:
        """All the results of a point. The further rates are those of the default start."""
        system, found = engine.system, dict[str, Array]()
        if self.exponents:
            probe = Spectrum(self.exponents, system.kind.time_unit)
            probed = Engine(system, replace(engine.settings, backend=engine.backend), [probe]).classify(
                points, monitor
            )
            found = {name: probed.pop(name) for name in probe.variables}
        values = (
            probed
            if self.exponents and starts == 1
            else classify_starts(engine, binding, points, starts, monitor)
        )
        for population in system.populations if self.invasion else ():
            found[f"invasion_{population.name}"] = invasion_rates(engine, points, population.name, monitor)
        return values | {free_name(name, binding.varied): array for name, array in found.items()}
