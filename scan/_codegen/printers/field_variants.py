"""Finds what is switched off for whole seasons, so that kernels can have a cheaper field for those.

The model's default parameters say which seasons are worth it. A kernel checks for itself that one applies.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scan._codegen.printers.statements import Hoisting, work
from scan._codegen.program import Program
from scan._model.graph import CONDITIONS, FALSE, TRUE, ZERO, Node, evaluate, leaf, ordered, substitute

_MOST_SEASONS = 2  # with a variant of their own; each is one more copy of the step to build
_LEAST_SAVING = 0.04  # of the year's work in the field
_MAY_FAIL = ("div", "log", "log1p", "log10", "sqrt", "pow", "tan")

Switches = tuple[tuple[Node, Node], ...]


@dataclass(frozen=True)
class FieldVariant:
    """A cheaper form of the field, for the seasons in which some conditions and values are known."""

    values: dict[Node, Node]  # what is true, false or zero throughout it
    idle: frozenset[int]  # the rows that are zero and stay so, like the young after they have fledged


def find_variants(program: Program, hoisting: Hoisting) -> list[FieldVariant]:
    """The variants that save enough work. The one to try first comes last."""
    if not program.kind.has_seasons or program.tracking or program.switching or not hoisting.per_season:
        return []
    roots = [*program.field.values.values(), *program.field.changes.values()]
    whole = work(roots, hoisting.names)
    if not whole:
        return []

    def saving(switches: Switches, share: float) -> float:
        values = _variant(program, dict(switches), roots).values
        return share * (1 - work(substitute(roots, values), hoisting.names) / whole)

    seasons = sorted(_seasons(program, hoisting.per_season).items(), key=lambda season: -saving(*season))
    chosen, rest = seasons[:_MOST_SEASONS], seasons[_MOST_SEASONS:]
    if rest:  # these share one, of what they have in common
        common = tuple(pair for pair in rest[0][0] if all(pair in switches for switches, _ in rest))
        chosen.append((common, sum(share for _, share in rest)))
    return [
        _variant(program, dict(season[0]), roots)
        for season in chosen[::-1]
        if saving(*season) >= _LEAST_SAVING
    ]


def _seasons(program: Program, seasonal: Sequence[Node]) -> dict[Switches, float]:
    """What is known in each kind of season at the default parameters, and its share of the year."""
    inputs = {"param": np.array([*program.defaults, 0])}
    year, *breaks = map(float, evaluate([program.year, *program.breaks], inputs))
    shares: dict[Switches, float] = {}
    for start, end in itertools.pairwise(sorted({0, year, *(t for t in breaks if 0 < t < year)})):
        values = zip(seasonal, evaluate(seasonal, inputs | {"season": [(start + end) / 2]}), strict=True)
        known = tuple(
            (node, (TRUE if value else FALSE) if node.op in CONDITIONS else ZERO)
            for node, value in values
            if node.op in CONDITIONS or value == 0
        )
        shares[known] = shares.get(known, 0) + (end - start) / year
    return shares if 0 < year < math.inf else {}


def _variant(program: Program, switches: dict[Node, Node], roots: list[Node]) -> FieldVariant:
    field = program.field
    emptied = {row for event in program.events for row, value in event.values.items() if value is ZERO}
    idle = {row for row in emptied if row < program.active and not program.log[row]}
    while True:
        values = switches | {leaf(op, row): ZERO for row in idle for op in ("state", "tangent")}
        moving = {
            row for row in idle if substitute([field.values[row], field.changes[row]], values) != [ZERO, ZERO]
        }
        if not moving:
            break
        idle -= moving
    conditions = {node: value for node, value in switches.items() if value is not ZERO}
    if _hides_a_failure(substitute(roots, conditions), values):
        return FieldVariant(conditions, frozenset())
    return FieldVariant(values, frozenset(idle))


def _hides_a_failure(roots: list[Node], zeros: dict[Node, Node]) -> bool:
    """Zero times infinity is no number, and that must not depend on whether the variant was used."""
    risks = [node for node in ordered(roots) if node.op in _MAY_FAIL and _reads_state(node)]
    kept = set(ordered(substitute(roots, zeros)))
    return any(
        node not in kept and not (node.op == "const" and math.isfinite(node.value) and risk.op != "div")
        for risk, node in zip(risks, substitute(risks, zeros), strict=True)
    )


def _reads_state(node: Node) -> bool:
    return any(inner.op == "state" for inner in ordered([node]))
