"""Each population's growth rate when rare, on the attractor of the others."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.attractors.level_set import on_level_set
from scan._classify.engine.ends import Ends
from scan._classify.engine.engine import Engine
from scan._classify.exponents.growth import growth_rates
from scan._classify.outcomes import Variable
from scan._codegen.lowering import lower
from scan._codegen.structure.positivity import trapped
from scan._integrate.monitor import TaskMonitor
from scan._model.graph import leaves
from scan._model.system import Points, System

_RATE = "invasion rate"


@lru_cache(maxsize=64)
def invaders(system: System) -> dict[str, frozenset[int] | str]:
    """For each population, the states that are zero without it; or why it cannot be left out."""
    own = {population.name: leaves([population.value], "state") for population in system.populations}
    stages = set(range(len(system.states))).difference(*own.values())
    found: dict[str, frozenset[int] | str] = {}
    for (name, states), population in zip(own.items(), lower(system).populations, strict=True):
        # It may come back through others that are no population, as the infectious do through the exposed.
        gone = states if trapped(system, states) == states else trapped(system, states | stages)
        for stage in sorted(gone - states) if gone >= states else ():
            if stage in gone and (fewer := trapped(system, gone - {stage})) >= states:
                gone = fewer
        if not population.removable:
            found[name] = "it is no sum of states, so there is no one way to leave it out"
        elif not gone >= states:
            found[name] = "the equations do not keep it at zero, so it never has to invade"
        else:
            found[name] = frozenset(gone)
    return found


def invasion_rates(engine: Engine, points: Points, name: str, monitor: TaskMonitor | None) -> Array:
    """The others start as they do in the scan."""
    system, states = engine.system, invaders(engine.system)[name]
    if isinstance(states, str):
        return np.full(len(points.valid), np.nan)
    stays = ~np.isin(range(len(system.states)), [*states])[:, None]
    initial = on_level_set(
        system, points, points.initial * stays, np.broadcast_to(stays, points.initial.shape)
    )
    settings = replace(engine.settings, backend=engine.backend, extinct_below=None)
    residents = Engine(system, settings, [_Invader(states)])
    valid = points.valid & ~(initial * ~stays).any(axis=0)  # a conserved total may need the population
    return residents.classify(Points(points.parameters, initial, valid), monitor)[_RATE]


class _Invader:
    def __init__(self, states: frozenset[int]) -> None:
        self._states = states
        self.variables = {_RATE: Variable(np.dtype(np.float64), np.nan, {})}

    def __call__(self, ends: Ends) -> dict[str, Array]:
        program = ends.launcher.program
        rows = np.isin(program.origin[: program.active], [*self._states])
        weight, ones = np.repeat(rows[:, None] * 1.0, len(ends), axis=1), np.ones(len(ends))
        return {_RATE: growth_rates(ends, weight, 1, ones, self._states)[:, 0]}
