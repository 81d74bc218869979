"""The kinds of model, and all that differs between them.

Other code asks a kind for the property that it depends on, and does not test which kind it is.
"""

from dataclasses import dataclass, replace
from typing import Literal

KindName = Literal["map", "seasonal", "flow", "delay"]


@dataclass(frozen=True)
class Kind:
    """The properties of one kind of model.

    A tick is the unit in which runs are counted: a year of a yearly model, and otherwise one step.
    """

    name: KindName  # as in a model file
    has_rates: bool  # its equations are differential ones; a map's give the next values
    has_seasons: bool  # its rates and events follow the time of the year
    has_delays: bool  # its rates read past states, so a run keeps a history
    block_ticks: int  # between two renormalisations of the tangent; more would let it overflow in float32
    typical_ticks: int  # that a point needs for its label; a guess, by which tasks are sized
    longest_step_ratio: int  # the longest step under error control, over one that RK4 would take

    @property
    def yearly(self) -> bool:
        """Whether the state is sampled once a year, so that its attractor is that of a map."""
        return self.has_seasons or not self.has_rates

    @property
    def has_time(self) -> bool:
        """Whether `t` is the time in its expressions. A model of such a kind may read past states."""
        return self.has_seasons or self.has_delays

    @property
    def is_ode(self) -> bool:
        """Whether it is integrated by a one-step method, whose steps can vary and can end on a switch."""
        return self.has_rates and not self.has_delays

    @property
    def is_flow(self) -> bool:
        """Whether it is an autonomous ODE, whose cycles have periods of their own."""
        return self.is_ode and not self.has_seasons

    @property
    def can_remove(self) -> bool:
        """Whether a population that is set to zero after each tick is gone. A year lets its past return."""
        return not (self.has_seasons and self.has_delays)

    @property
    def time_unit(self) -> str:
        """The unit of times in results."""
        return "year" if self.yearly else "time unit"


MAP = Kind("map", False, False, False, block_ticks=8, typical_ticks=1000, longest_step_ratio=1)
SEASONAL = Kind("seasonal", True, True, False, block_ticks=1, typical_ticks=2000, longest_step_ratio=64)
FLOW = Kind("flow", True, False, False, block_ticks=32, typical_ticks=100_000, longest_step_ratio=64)
DELAY = Kind("delay", True, False, True, block_ticks=64, typical_ticks=100_000, longest_step_ratio=4)
KINDS: dict[str, Kind] = {kind.name: kind for kind in (MAP, SEASONAL, FLOW, DELAY)}
# What a seasonal model turns out to be if it reads a past state.
SEASONAL_DELAY = replace(SEASONAL, has_delays=True, longest_step_ratio=DELAY.longest_step_ratio)
