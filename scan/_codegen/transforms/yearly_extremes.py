"""The graphs with which kernels follow the highest or lowest value of a quantity through a year."""

from collections.abc import Mapping
from dataclasses import dataclass

from scan._codegen.algebra.tangent import tangents
from scan._codegen.transforms.sliding import Switching
from scan._codegen.transforms.updates import Update
from scan._model.graph import ONE, TIME, ZERO, Node, apply, leaf


@dataclass(frozen=True)
class YearlyExtremes:
    """The outputs that take the highest or lowest value within a year."""

    rows: tuple[tuple[int, bool], ...]  # where each is left at the end of a year, and whether it is a lowest
    quantities: Update  # each quantity, or for a lowest its opposite; then their slopes in time


def extremes(
    lowest: Mapping[int, bool], values: Mapping[int, Node], field: Update, switching: Switching | None
) -> YearlyExtremes:
    """Builds the graphs. Both mappings are by row; a row without one of the `values` has it for its rate."""
    rates = own = field.values
    if switching:
        sliding = apply("le", 0, leaf("level", len(switching.counts)))
        own = {row: apply("select", sliding, switching.between[row], rates[row]) for row in lowest}
        rates = {row: apply("select", sliding, switching.slide.values[row], rates[row]) for row in rates}
    quantities = [(-ONE if low else ONE) * values.get(row, own[row]) for row, low in lowest.items()]
    seeds = {leaf("state", row): rate for row, rate in rates.items()} | {TIME: ONE}
    slopes = tangents(quantities, lambda node: seeds.get(node, ZERO))
    return YearlyExtremes(tuple(lowest.items()), Update(dict(enumerate([*quantities, *slopes])), {}))
