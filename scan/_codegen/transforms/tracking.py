"""The graphs with which kernels track the discontinuities of a delay equation.

A history, seasons, events and delays that vary all need that. pieces.cuh describes the method.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from scan._codegen.transforms.break_points import Repeats, split_at_breaks
from scan._codegen.transforms.switches import SwitchLocker, chosen_levels
from scan._codegen.transforms.updates import Update, with_extended_tangent
from scan._model.graph import ZERO, Node, apply, leaves, ordered, substitute
from scan._model.system import System


@dataclass(frozen=True)
class Tracking:
    """All changes are extended: the tangent has a row for every row of the state, and one for the time."""

    delays: tuple[Update, ...]  # of each lag, which may read the lags before it
    conditions: Update  # of the events on a state: 1 or 0
    switching_functions: Update  # one of which is zero wherever a condition changes
    triggers: tuple[Update, ...]  # those events
    histories: dict[int, Node]  # by row: the stored value before the start, from the time and the start
    history_breaks: tuple[Node, ...]  # the times at which a history may jump or bend
    history_repeats: Repeats | None  # and further ones

    @property
    def functions(self) -> dict[str, Sequence[Update]]:
        """The updates that are printed as functions of `Model`, by their names there."""
        return {
            "delay": self.delays,
            "conditions": [self.conditions],
            "switching_functions": [self.switching_functions],
            "trigger": self.triggers,
        }


def needs_tracking(system: System) -> bool:
    """Otherwise the past of a delay equation is smooth enough for nodes at even steps."""
    has_history = any(system.states[k].history for k in leaves(system.graphs, "past"))
    is_rough = system.kind.has_seasons or has_history or system.triggers or system.max_delay
    return system.kind.has_delays and bool(is_rough)


def switching_functions(conditions: Sequence[Node]) -> list[Node]:
    """The functions at whose zeros the conditions may change."""
    locker = SwitchLocker()
    locker.locked(conditions, [node for node in ordered(conditions) if node.op in ("state", "past", "time")])
    levels = chosen_levels(locker.switches, lambda _, own: own)
    functions = substitute([switch.function for switch in locker.switches], levels)
    return [
        function - apply("floor", function + 0.5) if switch.is_floor else function
        for function, switch in zip(functions, locker.switches, strict=True)
    ]


def tracking(
    delays: Sequence[Node],
    triggers: Sequence[tuple[Node, dict[int, Node]]],
    switches: Sequence[Node],
    histories: dict[int, Node],
    rows: int,
) -> Tracking:
    """Builds the graphs from ones over stored states, of which there are so many `rows`."""
    _, breaks, repeats = split_at_breaks([*histories.values()], ZERO)
    return Tracking(
        delays=tuple(with_extended_tangent({0: delay}, rows) for delay in delays),
        conditions=Update({k: apply("select", when, 1, 0) for k, (when, _) in enumerate(triggers)}, {}),
        switching_functions=with_extended_tangent(dict(enumerate(switches)), rows),
        triggers=tuple(with_extended_tangent(values, rows) for _, values in triggers),
        histories=histories,
        history_breaks=tuple(breaks),
        history_repeats=repeats,
    )
