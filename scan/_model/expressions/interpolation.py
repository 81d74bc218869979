"""Functions that are given in pieces between knots, such as `interp`, written with the graph's operations."""

import math
from collections.abc import Sequence
from functools import partial, reduce
from itertools import pairwise

from scan._errors import InputError
from scan._model import limits
from scan._model.graph import FALSE, TRUE, Node, apply, leaves


def interp(x: Node, knots: Sequence[Node], values: Sequence[Node]) -> Node:
    """As np.interp: linear between the knots and constant beyond them. NaN where they are out of order."""
    if len(knots) != len(values) or not knots:
        raise InputError(f"interp needs one value for each knot, but gets {len(values)} for {len(knots)}")
    check_knot_count(len(knots))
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


def check_knot_count(count: int) -> None:
    """Refuses a table that is too long to be written out."""
    if count > limits.KNOTS:
        raise InputError(f"a table may have at most {limits.KNOTS} knots, not {count:,}; thin it out")


def polynomial_pieces(
    x: Node, starts: Sequence[Node], pieces: Sequence[Sequence[Node]], kinks: set[Node]
) -> Node:
    """The polynomial in x - start, highest power first, of the piece that x is in. The outer two go on.

    Steps need not end on those starts that are among the `kinks`.
    """

    def chosen(low: int, high: int) -> list[Node]:
        if high - low == 1:
            return [starts[low], *pieces[low]]
        middle = (low + high) // 2
        is_later = _has_reached(x, starts[middle], kinks)
        pairs = zip(chosen(middle, high), chosen(low, middle), strict=True)
        return [apply("select", is_later, *pair) for pair in pairs]

    start, *coefficients = chosen(0, len(starts))
    return reduce(lambda total, coefficient: total * (x - start) + coefficient, coefficients)


def _has_reached(x: Node, knot: Node, kinks: set[Node]) -> Node:
    return apply("eq", apply("max", x, knot), x) if knot in kinks else apply("le", knot, x)
