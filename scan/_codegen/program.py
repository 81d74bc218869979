"""What the kernels run: a system as graphs over stored states."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from gpu_kernels.arrays import Floats
from gpu_kernels.layout import Sizes
from scan._codegen.algebra.logarithms import ABSENT
from scan._codegen.structure.angles import only_periodic
from scan._codegen.structure.conservation import Total
from scan._codegen.transforms.break_points import Repeats
from scan._codegen.transforms.range_checks import RangeCheck
from scan._codegen.transforms.sliding import Switching
from scan._codegen.transforms.tracking import Tracking
from scan._codegen.transforms.updates import Update
from scan._codegen.transforms.yearly_extremes import YearlyExtremes
from scan._model.graph import (
    ZERO,
    Node,
    apply,
    const,
    evaluate,
    leaf,
    leaves,
    substitute,
    varies,
)
from scan._model.kinds import Kind


@dataclass(frozen=True)
class Population:
    """A quantity whose extinction is reported."""

    observable: int
    gradient: dict[int, Node]  # by row of the state, for the rows that it reads
    removable: bool  # a sum of states, which a quasi-extinction threshold can set to zero


@dataclass(frozen=True, eq=False)
class Program:
    """Graphs over stored states. Their rows: the active states, counters, yearly outputs and range checks.

    Leaves: param, state, tangent, lagged, lagged_tangent, time, season, level and step.
    """

    kind: Kind
    parameters: int  # the model's; then a quasi-extinction threshold, and the start of each total
    defaults: tuple[float, ...]  # of the model's own parameters: a guide to what is worth making fast
    controlled: bool  # whether steps are under error control
    origin: tuple[int, ...]  # the system's state that each row holds; the last rows have none
    log: tuple[bool, ...]  # for every row
    active: int  # the rows that make up the attractor, and have tangents
    has_clock: bool  # a clock forces the active rows, so no orbit can be confirmed by Newton's method
    clocks_repeat: bool  # they all count round a ring of whole numbers, and so can drive no torus
    phases: int  # of the clocks' periodic drives; in a yearly model, the observables after the active rows
    frequencies: tuple[Node, ...]  # of those drives in continuous time; of parameters alone
    delayed_totals: tuple[frozenset[int], ...]  # rows that keep an integral of the past, and so every error
    seasonal_totals: tuple[int, ...]  # other such rows, which are put back to their start after each year
    field: Update  # the next state of a map, else the rates
    events: tuple[Update, ...]
    correction: Update  # after every tick
    year: Node
    breaks: tuple[Node, ...]  # the events' times come first
    repeats: Repeats | None  # further break points, which the kernels find one by one
    remembered: tuple[int, ...]  # the rows that have a history
    lags: tuple[tuple[int, Node], ...]  # a position in `remembered`, and a delay
    max_delay: Node | None  # the bound on those that vary
    range_checks: dict[RangeCheck, int]  # the row of each, which is not zero once it has failed
    observables: tuple[Node, ...]  # the active rows come first
    reported: dict[str, int]  # a position in `observables`
    populations: tuple[Population, ...]
    signals: tuple[int, ...]  # the observables whose peaks count revolutions
    angle_periods: dict[int, Node]  # by row: the full turn of each angle, whose observable is a stand-in
    totals: tuple[Total, ...]  # by row
    absorbed: frozenset[int]  # the rows that are held at zero once they get there
    behind_plain: frozenset[int]  # the logged rows that an underflow of plain ones would set to zero
    switching: Switching | None  # if there are switches or events on a state to locate
    tracking: Tracking | None  # in its place, if a delay equation has discontinuities to track
    extremes: YearlyExtremes | None  # if outputs take the highest or lowest value within the year

    @property
    def rows(self) -> int:
        """The number of rows in a stored state."""
        return len(self.log)

    @cached_property
    def usual_breaks(self) -> float:
        """About how many break points a year has at the default parameters."""
        [jumps] = evaluate([self.repeats.jumps if self.repeats else ZERO], {"param": np.array(self.defaults)})
        return len(self.breaks) + (float(jumps) if np.isfinite(jumps) else 0)

    @property
    def is_variable_step_flow(self) -> bool:
        """Whether ticks differ in length, so that each point has its own time."""
        return self.kind.is_flow and self.has_variable_steps

    @property
    def has_variable_steps(self) -> bool:
        """Whether each point takes its own steps. Fixed ones too are cut short at a switch."""
        return self.controlled or self.switching is not None

    @property
    def triggers(self) -> tuple[Update, ...]:
        """The events on a state."""
        located = self.switching or self.tracking
        return located.triggers if located else ()

    @property
    def jumps(self) -> bool:
        """Whether it has events on a state."""
        return bool(self.triggers)

    @property
    def emptied(self) -> set[int]:
        """The rows that truly reach zero: by an event on a state, or in a finite time."""
        values = (pair for trigger in self.triggers for pair in trigger.values.items())
        zeroed = {row for row, value in values if value is const(ABSENT if self.log[row] else 0)}
        return zeroed | self.absorbed

    @property
    def planar(self) -> bool:
        """Whether it is a flow that, by Poincare and Bendixson, cannot be chaotic."""
        return (
            self.kind.is_flow and self.active - len(self.totals) <= 2 and not (self.has_clock or self.jumps)
        )

    @cached_property
    def angular(self) -> tuple[bool, ...]:
        """For every row: whether it is an angle, whose error must not be allowed to grow as it winds."""
        found = only_periodic([*self.field.values.values()]) | self.angle_periods.keys()
        return tuple(row in found for row in range(self.rows))

    @cached_property
    def sizes(self) -> Sizes:
        """The counts by which its records are laid out."""
        return Sizes(
            parameters=self.parameters,
            states=self.rows,
            active=self.active,
            observables=len(self.observables),
            signals=len(self.signals),
            phases=self.phases,
            populations=len(self.populations),
            reported=len(self.reported),
            seasons=len(self.breaks) + 1,
            triggers=len(self.triggers),
            yearly=self.kind.yearly,
            has_delays=self.kind.has_delays,
            has_variable_steps=self.has_variable_steps,
            has_event_location=self.switching is not None,
            tracks_discontinuities=self.tracking is not None,
            lags=len(self.lags),
            remembered=len(self.remembered),
        )

    @property
    def roots(self) -> list[Node]:
        """Every graph that the kernels evaluate."""
        updates = [self.field, *self.events, self.correction, self.angle_wrapping]
        updates += [*self.switching.functions.values(), *self.switching.triggers] if self.switching else []
        updates += [u for some in self.tracking.functions.values() for u in some] if self.tracking else []
        updates += [self.extremes.quantities] if self.extremes else []
        nodes = [node for u in updates for node in (*u.values.values(), *u.changes.values())]
        nodes += [self.repeats.following] if self.repeats else []
        return [*nodes, *self.observed, self.year, *self.breaks, *self.scheduled_delays]

    @cached_property
    def delays(self) -> list[Node]:
        """Each fixed delay, without the half step that a ramp adds or takes off; and the bound on others."""
        fixed = [delay for _, delay in self.lags if not varies(delay)]
        return substitute([*fixed, *filter(None, [self.max_delay])], {leaf("step"): ZERO})

    @property
    def scheduled_delays(self) -> list[Node]:
        """The delays that a kernel reads once. One that tracks discontinuities reads them anew."""
        return [] if self.tracking else [delay for _, delay in self.lags]

    def longest_delays(self, parameters: Floats) -> Floats:
        """The longest delay at each point."""
        delays = evaluate(self.delays, {"param": parameters})
        return reduce(np.maximum, delays, np.zeros(parameters.shape[1:]))

    @cached_property
    def ramped(self) -> bool:
        """Whether it is a delay equation with a switch, whose slope then grows as the step shrinks."""
        return self.kind.has_delays and bool(leaves([*self.field.values.values()], "step"))

    @property
    def observed(self) -> tuple[Node, ...]:
        """The observables as the kernels compute them."""
        return self.switching.observables if self.switching else self.observables

    @property
    def angle_wrapping(self) -> Update:
        """Brings each angle within half a turn of zero. One with a history cannot jump, and winds on."""
        turns = {
            leaf("state", row): turn for row, turn in self.angle_periods.items() if row not in self.remembered
        }
        return Update({x.index: x - turn * apply("floor", x / turn + 0.5) for x, turn in turns.items()}, {})
