"""What is done to a state after every tick, outside its equations."""

import math
from collections.abc import Sequence

from scan._codegen.algebra.logarithms import ABSENT
from scan._codegen.equations import Equations
from scan._codegen.observables import Observables
from scan._codegen.program import Population
from scan._codegen.structure.conservation import Total, seasonal_totals
from scan._codegen.structure.simplices import Simplex
from scan._codegen.transforms.absorption import held_at_zero
from scan._codegen.transforms.level_sets import projected, restored
from scan._codegen.transforms.range_checks import with_failures
from scan._model.graph import (
    FALSE,
    ONE,
    ZERO,
    Node,
    apply,
    leaf,
    substitute,
)
from scan._model.system import System


class Correction:
    """Removes the quasi-extinct and the absorbed, holds totals, and ends a run whose range check has failed.

    `values` are stored ones, by row. They read the `extras`: parameters that follow the model's own.
    """

    def __init__(
        self,
        system: System,
        equations: Equations,
        observables: Observables,
        threshold: bool,
        conserved: Sequence[Total],
        held_sums: Sequence[Simplex],
    ) -> None:
        rows = equations.rows
        self.totals = tuple({rows.of[k]: weight for k, weight in total.items()} for total in conserved)
        self.totals += tuple({rows.of[k]: ONE for k in simplex.states} for simplex in held_sums)
        self.seasonal_totals = tuple(rows.of[k] for k in seasonal_totals(system))
        count = threshold + len(self.totals)
        self.extras = [
            leaf("param", len(system.parameters) + k) for k in range(count + len(self.seasonal_totals))
        ]
        self._is_gone: dict[int, Node] = {}
        if threshold:
            removed = observables.populations if system.kind.can_remove else []
            for population in (p for p in removed if p.removable and system.kind.has_delays):
                is_zero = apply("eq", observables.nodes[population.observable], 0)
                for row in population.gradient:
                    self._is_gone[row] = apply("or", self._is_gone.get(row, FALSE), is_zero)
            values = _without_quasi_extinct(removed, observables.nodes, rows.log, self.extras[0])
        else:
            values = _on_level_set(self.totals, self.extras[:count], held_sums, rows.log)
        for row, start in zip(self.seasonal_totals, self.extras[count:], strict=True):
            values[row] = restored(row, start, rows.log[row])
        self.held = held_at_zero([rows.of[k] for k, state in enumerate(system.states) if state.absorbed])
        after_holding = substitute(
            [*values.values()], {leaf("state", row): x for row, x in self.held.items()}
        )
        self.values = self.held | dict(zip(values, after_holding, strict=True))
        if equations.checks:
            sampled = with_failures(equations.quantities.values(), equations.checks, system.max_delay)
            self.values |= _ending_at_failure(rows.stored(sampled), self.values)

    def without_inflow(self, rates: dict[int, Node]) -> dict[int, Node]:
        """The stored rates, with none for a removed population. Its past would refill it in every step."""
        return {row: apply("select", self._is_gone.get(row, FALSE), 0, rate) for row, rate in rates.items()}


def _ending_at_failure(checked: dict[int, Node], corrected: dict[int, Node]) -> dict[int, Node]:
    """The rows of the range checks, and a first row that is NaN once one has failed, which ends the run."""
    failures = sum((apply("abs", value) for value in checked.values()), ZERO)
    first = corrected.get(0, leaf("state", 0))
    return checked | {0: apply("select", apply("lt", 0, failures), math.nan, first)}


def _on_level_set(
    totals: Sequence[Total], at_start: list[Node], held: Sequence[Simplex], log: list[bool]
) -> dict[int, Node]:
    """The stored values, by row, with the totals restored. The last ones are those of the simplices."""
    weights, targets = list(totals), list(at_start)
    for k, simplex in enumerate(held, len(totals) - len(held)):
        weight = simplex.contains(at_start[k])
        weights[k], targets[k] = dict.fromkeys(totals[k], weight), weight * simplex.level
    return projected(weights, targets, log)


def _without_quasi_extinct(
    populations: list[Population], observables: list[Node], log: list[bool], limit: Node
) -> dict[int, Node]:
    """The stored values, by row, with each population that is below `limit` set to zero."""
    values: dict[int, Node] = {}
    for population in populations:
        lost = apply("lt", apply("abs", observables[population.observable]), limit)
        for row in population.gradient if population.removable else ():
            values[row] = apply(
                "select", lost, ABSENT if log[row] else 0, values.get(row, leaf("state", row))
            )
    return values
