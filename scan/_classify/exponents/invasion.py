"""Each population's growth rate when rare, on the attractor of the others."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from gpu_kernels.arrays import Floats, Values
from scan._classify.attractors.level_set import on_level_set
from scan._classify.engine.engine import Engine
from scan._classify.engine.probes import FinishedRuns
from scan._classify.exponents.lyapunov import lyapunov_exponents
from scan._classify.outcomes import ResultVariable
from scan._codegen.lowering import lower
from scan._codegen.structure.positivity import sinking_together, trapped, without_totals
from scan._integrate.monitor import TaskMonitor
from scan._model.graph import leaves
from scan._model.system import Points, System

_RATE = "invasion rate"


@lru_cache(maxsize=64)
def invaders(system: System) -> dict[str, frozenset[int] | str]:
    """For each population, the states that are zero without it; or why it cannot be left out."""
    own = {population.name: leaves([population.value], "state") for population in system.populations}
    found: dict[str, frozenset[int] | str] = {}
    for (name, states), population in zip(own.items(), lower(system).populations, strict=True):
        # A whole that it is part of, as the infectious are of the hosts, may lend it stages but must remain.
        wholes = [other for other in own.values() if other > states]
        stages = set(range(len(system.states))).difference(*(o for o in own.values() if o not in wholes))
        absent = states if trapped(system, states) == states else _with_stages(system, states, stages)
        if not population.removable:
            found[name] = "it is no sum of states, so there is no one way to leave it out"
        elif absent >= states and not any(absent >= whole for whole in wholes):
            found[name] = frozenset(absent)
        elif sinking_together(system, states) == states:
            found[name] = "the equations divide by its size, so they have no value without it"
        else:
            found[name] = "the equations do not keep it at zero, so it never has to invade"
    return found


def _with_stages(system: System, states: set[int], stages: set[int]) -> set[int]:
    """The states of a population, with the fewest `stages` that keep it at zero; or less than it, if none do.

    It may come back through stages, as the infectious do through the exposed."""
    # Without any stage, a share such as I/N is 0/0. So its total counts as 1 until the residents are known.
    undivided, in_totals = without_totals(system, states | stages)
    absent = trapped(undivided, states | stages)
    for stage in sorted(absent - states, key=lambda stage: (stage not in in_totals, stage)):
        if stage in absent and (fewer := trapped(undivided, absent - {stage})) >= states:
            absent = fewer
    return trapped(system, absent)


def invasion_rates(engine: Engine, points: Points, name: str, monitor: TaskMonitor | None) -> Floats:
    """The invasion exponent of one population at each point. The others start as they do in the scan."""
    system, states = engine.system, invaders(engine.system)[name]
    if isinstance(states, str):
        return np.full(len(points.valid), np.nan)
    resident = ~np.isin(range(len(system.states)), [*states])[:, None]
    movable = np.broadcast_to(resident, points.initial.shape)
    initial = on_level_set(system, points, points.initial * resident, movable)
    settings = replace(engine.settings, backend=engine.backend, extinct_below=None, lyapunov_error=None)
    residents = Engine(_without_history(system, states), settings, [_InvasionProbe(states)])
    valid = points.valid & ~(initial * ~resident).any(axis=0)  # a conserved total may need the population
    return residents.classify(Points(points.parameters, initial, valid), monitor)[_RATE]


@lru_cache(maxsize=64)
def _without_history(system: System, absent: frozenset[int]) -> System:
    """The system in which the `absent` states have always had their initial values."""
    if not any(system.states[k].history for k in absent):
        return system
    states = (replace(s, history=None) if k in absent else s for k, s in enumerate(system.states))
    return replace(system, states=tuple(states))


class _InvasionProbe:
    """Measures the largest Lyapunov exponent in the directions of the absent `states`."""

    def __init__(self, states: frozenset[int]) -> None:
        self._states = states
        self.variables = {_RATE: ResultVariable(np.dtype(np.float64), np.nan, {})}

    def __call__(self, ends: FinishedRuns) -> Values:
        program = ends.launcher.program
        rows = np.isin(program.origin[: program.active], [*self._states])
        weight = np.repeat(rows[:, None].astype(float), len(ends), axis=1)
        exponents = lyapunov_exponents(ends, weight, 1, dimensions=np.ones(len(ends)), unlogged=self._states)
        return {_RATE: exponents[:, 0]}
