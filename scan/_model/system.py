"""`System`, the checked mathematics of a model as expression graphs, and `Points`, the places to run it.

Arrays are unrolled into scalar states, and helpers, sums and quadratures are written out.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_kernels.arrays import Booleans, Integers
from scan._model.graph import Node, rewrite
from scan._model.kinds import Kind


@dataclass(frozen=True)
class State:
    """One unknown: a scalar state, or one cell of an array state, named like `a[3]`."""

    name: str
    log: bool = False  # kept as a logarithm by the kernels; graphs always see the plain value
    scalar: bool = True  # only scalar states are reported
    wrap: Node | None = None  # the full turn of a declared angle; of parameters alone
    absorbed: bool = False  # held at zero once it gets there
    history: Node | None = None  # of parameters, initial states and the time; by default the initial value


@dataclass(frozen=True)
class Event:
    """A jump of the state at a set time of each year."""

    at: Node  # of parameters alone
    values: dict[int, Node]  # state position -> its new value, from the values before the event


@dataclass(frozen=True)
class Trigger:
    """A jump of the state that happens when a condition turns true (a state event)."""

    when: Node  # a condition, which fires it by turning true
    values: dict[int, Node]


@dataclass(frozen=True)
class Output:
    """A quantity to report: at each sample, as the year's average or extreme, or on a set day of the year."""

    name: str
    value: Node
    when: Literal["sample", "average", "highest", "lowest", "day"] = "sample"
    day: Node | None = None  # of parameters alone
    before: bool = False  # read before the events of that day, not after them

    @property
    def is_extreme(self) -> bool:
        """Whether it is the year's highest or lowest value."""
        return self.when in ("highest", "lowest")


@dataclass(frozen=True, eq=False)
class System:
    """A model's equations, events and outputs, as graphs over the leaves "param" and "state".

    A seasonal model may also read the leaf "time", and one with delays holds "past" nodes.
    """

    kind: Kind
    parameters: tuple[str, ...]
    states: tuple[State, ...]
    equations: tuple[Node, ...]  # next values for a map, otherwise rates; one for each state
    year: Node | None = None  # seasonal only; of parameters alone
    events: tuple[Event, ...] = ()
    populations: tuple[Output, ...] = ()  # of states and parameters; at most 32
    outputs: tuple[Output, ...] = ()
    step: float | None = None  # the model's defaults, if it states them
    tolerance: float | None = None
    max_time: float | None = None
    defaults: tuple[float, ...] = ()  # of the parameters
    triggers: tuple[Trigger, ...] = ()
    max_delay: Node | None = None  # the bound on delays that vary; of parameters alone

    @property
    def graphs(self) -> list[Node]:
        """Every graph that may read a state."""
        roots = [*self.equations, *(output.value for output in (*self.populations, *self.outputs))]
        return [*roots, *(t.when for t in self.triggers), *(v for jump in self.jumps for v in jump.values())]

    @property
    def jumps(self) -> list[dict[int, Node]]:
        """The new values, by state position, of each event and then of each trigger."""
        return [event.values for event in self.events] + [trigger.values for trigger in self.triggers]

    def rewritten(self, rule: Callable[[Node, list[Node]], Node]) -> "System":
        """A copy, with `graph.rewrite` applied to every graph that may read a state."""
        new = dict(zip(self.graphs, rewrite(self.graphs, rule), strict=True))

        def renewed(values: dict[int, Node]) -> dict[int, Node]:
            return {state: new[value] for state, value in values.items()}

        return replace(
            self,
            equations=tuple(new[equation] for equation in self.equations),
            events=tuple(Event(event.at, renewed(event.values)) for event in self.events),
            triggers=tuple(Trigger(new[t.when], renewed(t.values)) for t in self.triggers),
            populations=tuple(replace(o, value=new[o.value]) for o in self.populations),
            outputs=tuple(replace(o, value=new[o.value]) for o in self.outputs),
        )


class Points(NamedTuple):
    """The parameters and initial states at which to run a system, with one column for each point."""

    parameters: NDArray[np.float64]  # (parameters, points)
    initial: NDArray[np.float64]  # (states, points); never logarithms
    valid: Booleans  # (points,); whether the values lie within the model's domain

    def take(self, which: slice | Integers | Booleans) -> "Points":
        """The points that a slice, a mask or an array of positions selects, in contiguous arrays."""
        return Points._make(np.ascontiguousarray(field[..., which]) for field in self)
