"""What the kernels observe of a state: the active states, the phases of drives, and all that is reported."""

from scan._codegen.algebra.tangent import gradient
from scan._codegen.equations import Equations, is_sum_of_states
from scan._codegen.program import Population
from scan._codegen.structure.angles import as_observed, as_reported
from scan._codegen.structure.drives import drive_phases
from scan._model.graph import (
    Node,
    leaf,
    leaves,
    substitute,
)
from scan._model.system import System

_MOST_SIGNALS = 4


class Observables:
    """The graphs, over stored states, in `nodes`. `turns` gives the full turn of each angle, by state."""

    def __init__(self, system: System, equations: Equations, turns: dict[int, Node]) -> None:
        rows, quantities = equations.rows, dict(equations.quantities)
        stand_ins = {
            leaf("state", k): leaf("state", k) + quantities.pop(mean.name)
            for k, mean in equations.hidden.items()
        }
        angles = {
            leaf("state", k): as_reported(leaf("state", k), turn, bool(system.states[k].wrap))
            for k, turn in turns.items()
        }
        self.reported = substitute([*quantities.values()], angles)  # over the system's states
        self.named = dict(zip(quantities, rows.plain(self.reported), strict=True))

        own = [leaf("state", row) for row in range(rows.active)]
        for state, turn in turns.items():
            if rows.of[state] < rows.active:
                own[rows.of[state]] = as_observed(own[rows.of[state]], turn)
        for state, stand_in in zip(equations.hidden, rows.plain([*stand_ins.values()]), strict=True):
            own[rows.of[state]] = stand_in
        phases = rows.plain(drive_phases(system)) if system.kind.yearly else []
        self.phases = [phase for phase in dict.fromkeys(phases) if phase not in own]

        values = [population.value for population in system.populations]
        named = [self.named[population.name] for population in system.populations]
        sizes = rows.plain(substitute(values, stand_ins)) if stand_ins else named
        self.nodes = list(dict.fromkeys([*own, *self.phases, *self.named.values(), *sizes]))
        self.populations = [
            Population(
                self.nodes.index(size),
                gradient(value, sorted(leaves([total], "state"))),
                is_sum_of_states(total),
            )
            for value, size, total in zip(named, sizes, rows.placed(values), strict=True)
        ]
        preferred = [] if rows.active <= _MOST_SIGNALS else [p.observable for p in self.populations]
        self.signals = tuple(dict.fromkeys([*preferred, *range(rows.active)]))[:_MOST_SIGNALS]
