"""What all the points in one launch of the rules share."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.records import Run
from scan._classify.schedule import Schedule
from scan._classify.tolerances import TOLERANCES, Tolerances
from scan._codegen.program import Program
from scan._codegen.rules.signature import static
from scan._codegen.rules.vocabulary import constant


class StateRoles:
    """Constant arrays that say what each row is. "Levels" are the active states, then the populations."""

    def __init__(self, program: Program) -> None:
        states, populations = range(program.active), program.populations
        self.logged: Booleans = constant(program.log[: program.active], np.bool_)
        self.angles: Booleans = constant([row in program.angle_periods for row in states], np.bool_)
        # (populations, active): the states that each population reads.
        self.members = constant([[row in p.gradient for row in states] for p in populations], np.bool_)
        self.population_observables = [population.observable for population in populations]
        self.level_observables = [*states, *self.population_observables]
        # By level: what can die, and what an event on a state sets to zero.
        counted = {row for population in populations for row in population.gradient}
        living = [program.log[row] or row in counted for row in states]
        self.living: Booleans = constant(living + [True] * len(populations), np.bool_)
        emptied = [row in program.emptied for row in states]
        emptied += [program.emptied >= population.gradient.keys() for population in populations]
        self.emptied: Booleans = constant(emptied, np.bool_)


_roles_of = lru_cache(maxsize=64)(StateRoles)


@dataclass(frozen=True)
class Context:
    """The model, the settings, and the window that has just been run. Times are in ticks."""

    schedule: Schedule
    program: Program = static()
    precision: int = static()
    step: float = 1
    tolerance: float = 0  # of error control
    step_cost: float = 0  # instructions
    threshold: float = 0  # of quasi-extinction
    is_coarse: bool = False  # whether regular motion is left to a run at a tighter tolerance
    age: int = 0  # at the end of the window
    length: int = 0
    search: int = 0  # the ticks at its end in which near-returns were sought
    mean_factor: float = 1  # turns a tapered sum of even ticks into a mean
    growth_factor: float = 1  # and a tapered sum of growths into that over the window
    is_first_observation: bool = False  # whether no window before it had a tangent

    def after(self, age: int, length: int, search: int = 0) -> "Context":
        """For a window of `length` that has ended at `age`."""
        mean_factor = 1 / _taper_total(length, 1)
        growth_factor = length / _taper_total(length, self.program.kind.block_ticks)
        return replace(
            self, age=age, length=length, search=search, mean_factor=mean_factor, growth_factor=growth_factor
        )

    @property
    def active(self) -> int:
        return self.program.active

    @property
    def roles(self) -> StateRoles:
        return _roles_of(self.program)

    @cached_property
    def tolerances(self) -> Tolerances:
        usual = TOLERANCES[self.precision]
        return usual.with_error_control(self.tolerance) if self.has_uneven_error else usual

    @property
    def has_uneven_error(self) -> bool:
        """Whether steps change with the state, so that an orbit is only smooth to about the tolerance."""
        return self.program.controlled and self.program.kind.is_ode

    @property
    def span_time(self) -> float:
        """The unit of spans, in that of results. It is a tick, unless ticks are uneven."""
        return 1.0 if self.program.kind.yearly or self.program.is_variable_step_flow else self.step

    def span(self, run: Run) -> Floats | float:
        """The length of the window; where ticks are uneven, the time that it covered."""
        return run.control.span if self.program.is_variable_step_flow else self.length

    def elapsed(self, run: Run) -> Floats | float:
        """The span of the whole run so far."""
        return run.control.elapsed + run.control.span if self.program.is_variable_step_flow else self.age


@lru_cache(maxsize=256)
def _taper_total(length: int, block: int) -> float:
    """The sum over a window's ticks of the taper, which is read at the middle of each block."""
    if length > 4096 * block:
        return length / 630
    starts = np.arange(0, length, block)
    ends = np.minimum(starts + block, length)
    middle = (starts + ends) / (2 * length)
    return float(((middle * (1 - middle)) ** 4 * (ends - starts)).sum())
