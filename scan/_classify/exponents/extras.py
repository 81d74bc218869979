"""The optional results of a scan: the Lyapunov spectrum and the invasion rates."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from gpu_kernels.arrays import Values
from scan._classify.attractors.starts import classify_starts
from scan._classify.engine.engine import Engine
from scan._classify.exponents.invasion import invaders, invasion_rates
from scan._classify.exponents.spectrum import SpectrumProbe
from scan._classify.outcomes import ResultVariable, free_name
from scan._codegen.lowering import lower
from scan._errors import InputError
from scan._integrate.monitor import TaskMonitor
from scan._model.binding import Binding
from scan._model.system import Points, System

MOST_EXPONENTS = 64


@dataclass(frozen=True)
class Extras:
    """How many Lyapunov exponents a scan is asked for, and whether for invasion rates."""

    exponents: int | None = None
    invasion: bool = False

    def __post_init__(self) -> None:
        count = self.exponents
        is_whole = isinstance(count, Integral) and not isinstance(count, bool)
        if count is not None and not (is_whole and 1 <= count <= MOST_EXPONENTS):
            raise InputError(f"exponents must be a whole number from 1 to {MOST_EXPONENTS}, not {count!r}")
        if not isinstance(self.invasion, bool | np.bool_):
            raise InputError(f"invasion must be True or False, not {self.invasion!r}")

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Extras":
        """The inverse of `record`."""
        return cls(record.get("exponents"), record.get("invasion", False))

    def record(self) -> dict[str, Any]:
        """The options as results store them, without those that were not asked for."""
        values = {"exponents": int(self.exponents or 0), "invasion": bool(self.invasion)}
        return {name: value for name, value in values.items() if value}

    def check(self, system: System) -> None:
        """Refuses what the system cannot give, and warns of each population that gets no invasion rate."""
        program = lower(system)
        available = program.active - len(program.totals)
        if self.exponents and self.exponents > available and not program.remembered:
            noun = "exponent" if available == 1 else "exponents"
            why = ", without counters and conserved totals" if available < len(system.states) else ""
            raise InputError(f"this model has only {available} Lyapunov {noun}{why}")
        if not self.invasion:
            return
        if not system.populations:
            raise InputError("invasion rates need populations: name them with --populations, or in the model")
        for name, states in invaders(system).items():
            if isinstance(states, str):
                warnings.warn(f"{name} gets no invasion rate: {states}", stacklevel=1)

    def variables(self, system: System, taken: Collection[str] = ()) -> dict[str, ResultVariable]:
        """The variables that these options add, under names that are not among the `taken` ones."""
        unit = system.kind.time_unit
        variables = dict(SpectrumProbe(self.exponents, unit).variables) if self.exponents else {}
        if self.invasion:
            for population in system.populations:
                attrs = {"long_name": f"growth rate of {population.name} when rare (per {unit})"}
                variables[f"invasion_{population.name}"] = ResultVariable(np.dtype(np.float64), np.nan, attrs)
        return {free_name(name, taken): variable for name, variable in variables.items()}

    def classify(
        self, engine: Engine, binding: Binding, points: Points, starts: int, monitor: TaskMonitor | None
    ) -> Values:
        """All the results of the points. The optional ones are those of the default start."""
        optional: Values = {}
        if self.exponents:
            probe = SpectrumProbe(self.exponents, engine.system.kind.time_unit)
            values = engine.with_probe(probe).classify(points, monitor)
            optional = {name: values.pop(name) for name in probe.variables}
        if not self.exponents or starts > 1:
            values = classify_starts(engine, binding, points, starts, monitor)
        if self.invasion:
            for population in engine.system.populations:
                rates = invasion_rates(engine, points, population.name, monitor)
                optional[f"invasion_{population.name}"] = rates
        return values | {free_name(name, binding.varied): array for name, array in optional.items()}
