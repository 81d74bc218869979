"""New values for rows of the state, as they are stored, and their tangents."""

from dataclasses import dataclass

from scan._codegen.algebra.logarithms import LogSpace
from scan._codegen.algebra.optimise import cheapened, factored
from scan._codegen.algebra.tangent import tangents
from scan._model.graph import TIME, ZERO, Node, leaf


@dataclass(frozen=True)
class Update:
    """New values for some rows of the state, and for the same rows of the tangent."""

    values: dict[int, Node]
    changes: dict[int, Node]


def stored(values: dict[int, Node], logged: set[Node], are_rates: bool) -> dict[int, Node]:
    """New values or rates by row, rewritten for a state whose `logged` leaves hold logarithms."""
    space = LogSpace(values.values(), logged)

    def one(state: Node, value: Node) -> Node:
        if state not in logged:
            return space.plain(value)
        return space.per_capita(value, state) if are_rates else space.logarithm(value)

    nodes = cheapened([one(leaf("state", row), value) for row, value in values.items()])
    return dict(zip(values, factored(nodes) if are_rates else nodes, strict=True))


def with_tangent(values: dict[int, Node], active: int) -> Update:
    """The values by row, with the directional derivatives of those among the first `active` rows."""

    rows = [row for row in values if row < active]
    changes = tangents([values[row] for row in rows], lambda node: _seed(node, active))
    return Update(values, dict(zip(rows, changes, strict=True)))


def with_extended_tangent(values: dict[int, Node], rows: int) -> Update:
    """The values with their derivatives along a direction that moves all `rows`, and in one more the time."""
    changes = tangents([*values.values()], lambda n: leaf("tangent", rows) if n is TIME else _seed(n, rows))
    return Update(values, dict(zip(values, changes, strict=True)))


def _seed(node: Node, moving_rows: int) -> Node:
    if node.op == "lagged":
        return leaf("lagged_tangent", node.index)
    return leaf("tangent", node.index) if node.op == "state" and node.index < moving_rows else ZERO
