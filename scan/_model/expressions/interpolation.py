"""Functions that are given by lists: `interp`, other piecewise polynomials, and a list at a varying index.

A list of plain numbers becomes a `Table`, so its length adds nothing to the code. One that holds expressions
is written out as a tree of choices.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import pairwise

import numpy as np

from gpu_kernels.arrays import Floats
from scan._errors import InputError
from scan._model import limits
from scan._model.graph import FALSE, OUTSIDE, TRUE, Node, Table, apply, leaves, look_up

_MOST_WRITTEN_OUT = 32  # pieces of numbers. In a table, steps end on every knot, even one that is no jump


def interp(x: Node, knots: Sequence[Node], values: Sequence[Node]) -> Node:
    """As np.interp: linear between the knots and constant beyond them. NaN where they are out of order."""
    if len(knots) != len(values) or not knots:
        raise InputError(f"interp needs one value for each knot, but gets {len(values)} for {len(knots)}")
    xs, ys = _numbers(knots), _numbers(values)
    if xs is not None and ys is not None and (np.diff(xs) > 0).all():
        return look_up("interp", Table.of([xs, ys]), x)
    rising = [apply("le", a, b) for a, b in pairwise(knots)]
    if FALSE in rising:
        k = rising.index(FALSE)
        raise InputError(
            f"the knots of interp must rise, but {knots[k + 1].value:g} follows {knots[k].value:g}"
        )
    jumps = {a for a, b in pairwise(knots) if a is b}
    spans = [k for k in range(len(knots) - 1) if knots[k] is not knots[k + 1]]
    pieces = [((values[k + 1] - values[k]) / (knots[k + 1] - knots[k]), values[k]) for k in spans]
    # A kink in a state needs no switch. A kink in time is an inequality, and so a break point.
    kinks = set(knots) - jumps if leaves([x], "state", "past") else set()
    inside = polynomial_pieces(x, [knots[k] for k in spans], pieces, kinks) if spans else values[-1]
    before = apply("lt", x, knots[0])
    if knots[0] in kinks:
        before = apply("and", apply("ne", x, knots[0]), apply("eq", apply("min", x, knots[0]), x))
    onwards = apply("select", _has_reached(x, knots[-1], kinks), values[-1], inside)
    in_order = reduce(partial(apply, "and"), rising, TRUE)
    return apply("select", in_order, apply("select", before, values[0], onwards), math.nan)


class LinearPieces:
    """The pieces of an "interp" node. Piece k follows the first k knots, so the outer two are level."""

    def __init__(self, node: Node) -> None:
        assert node.table is not None
        self.knots, values = node.table.numbers.reshape(2, -1)
        self._starts = Table.of([self.knots[0], *self.knots])
        self._values = Table.of([values[0], *values])
        self._slopes = Table.of([0, *(np.diff(values) / np.diff(self.knots)), 0])

    def piece_at(self, x: Node) -> Node:
        return look_up("rank", Table.of(self.knots), x)

    def start(self, piece: Node) -> Node:
        """The knot at which a piece begins. For the first, it is the one at which it ends."""
        return look_up("entry", self._starts, piece)

    def slope(self, piece: Node) -> Node:
        return look_up("entry", self._slopes, piece)

    def line(self, piece: Node, x: Node) -> Node:
        """The value at x of the straight line that a piece follows."""
        return look_up("entry", self._values, piece) + self.slope(piece) * (x - self.start(piece))


def indexed(cells: Sequence[Node], index: Node) -> Node:
    """The cell at the floor of `index`, or NaN beyond the ends."""
    whole = index if index.op == "floor" else apply("floor", index)
    has_left = apply("or", apply("lt", whole, 0), apply("le", len(cells), whole))
    position = apply("select", has_left, OUTSIDE, whole)
    if (numbers := _numbers(cells)) is not None:
        return look_up("entry", Table.of(numbers), position)
    [cell] = _chosen([[cell] for cell in cells], lambda k: apply("le", k, whole))
    return apply("select", has_left, OUTSIDE, cell)


def polynomial_pieces(
    x: Node, starts: Sequence[Node], pieces: Sequence[Sequence[Node]], kinks: set[Node]
) -> Node:
    """The polynomial in x - start, highest power first, of the piece that x is in. The outer two go on.

    Steps need not end on those starts that are among the `kinks`.
    """
    rows = [[start, *piece] for start, piece in zip(starts, pieces, strict=True)]
    numbers = _numbers([cell for row in rows for cell in row])
    if numbers is None or len(rows) <= _MOST_WRITTEN_OUT:
        start, *coefficients = _chosen(rows, lambda k: _has_reached(x, starts[k], kinks))
    else:
        columns = numbers.reshape(len(rows), -1).T
        piece = apply("floor", look_up("interp", Table.of([columns[0], range(len(rows))]), x))
        start, *coefficients = (look_up("entry", Table.of(column), piece) for column in columns)
    return reduce(lambda total, coefficient: total * (x - start) + coefficient, coefficients)


def _chosen(rows: Sequence[Sequence[Node]], has_reached: Callable[[int], Node]) -> Sequence[Node]:
    """The last row whose number has been reached, by a binary tree of choices."""
    if len(rows) > limits.KNOTS:
        raise InputError(
            f"a list of expressions may have at most {limits.KNOTS} entries here, not {len(rows):,}. "
            "Keep plain numbers in the list, and compute with the value that is looked up"
        )

    def among(low: int, high: int) -> Sequence[Node]:
        if high - low == 1:
            return rows[low]
        middle = (low + high) // 2
        is_later, pairs = has_reached(middle), zip(among(middle, high), among(low, middle), strict=True)
        return [apply("select", is_later, *pair) for pair in pairs]

    return among(0, len(rows))


def _numbers(cells: Sequence[Node]) -> Floats | None:
    """The values of the cells, if they are all finite constants."""
    numbers = np.array([cell.value if cell.op == "const" else math.nan for cell in cells])
    return numbers if np.isfinite(numbers).all() else None


def _has_reached(x: Node, knot: Node, kinks: set[Node]) -> Node:
    return apply("eq", apply("max", x, knot), x) if knot in kinks else apply("le", knot, x)
