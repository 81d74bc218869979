"""Holds a run on the level set of its conserved totals, so that its tangent has no neutral direction."""

from collections.abc import Sequence

from scan._codegen.structure.conservation import Total
from scan._model.graph import ONE, ZERO, Node, apply, leaf

_INDEPENDENT = 1e-6  # of a total's own size: what is left of it beside the others must be more than rounding
_LARGEST_YEARLY_ERROR = 1e-3  # relative


def restored(row: int, start: Node, is_log: bool) -> Node:
    """The stored value of a state that each year should bring back to its `start`, without the year's error.

    One that ends far from there is left as it is, since its equation may keep no integral after all.
    """
    state = leaf("state", row)
    allowed = _LARGEST_YEARLY_ERROR * (1 if is_log else apply("abs", start))
    return apply("select", apply("le", apply("abs", state - start), allowed), start, state)


def projected(totals: Sequence[Total], targets: Sequence[Node], log: Sequence[bool]) -> dict[int, Node]:
    """The stored values, by row, after a projection onto the level set on which the totals are `targets`.

    Each state moves in proportion to its size, so a zero stays zero.
    """
    rows = sorted({row for total in totals for row in total})
    states = [leaf("state", row) for row in rows]
    plain = [apply("exp", x) if log[row] else x for row, x in zip(rows, states, strict=True)]
    sizes = [x if log[row] else apply("abs", x) for row, x in zip(rows, plain, strict=True)]

    def product(a: list[Node], b: list[Node]) -> Node:
        return sum((size * (p * q) for size, p, q in zip(sizes, a, b, strict=True)), ZERO)

    shares = [ZERO] * len(rows)
    done: list[tuple[list[Node], Node, Node]] = []  # weights, their surplus, and one over their square
    for total, target in zip(totals, targets, strict=True):
        own = weights = [total.get(row, ZERO) for row in rows]
        surplus = sum((w * x for w, x in zip(weights, plain, strict=True)), ZERO) - target
        for earlier, its_surplus, inverse in done:  # Gram and Schmidt
            overlap = product(weights, earlier) * inverse
            weights = [w - overlap * e for w, e in zip(weights, earlier, strict=True)]
            surplus -= overlap * its_surplus
        square = product(weights, weights)
        least = _INDEPENDENT * product(own, own) if done else ZERO
        inverse = apply("select", apply("lt", least + 1e-30, square), ONE / square, ZERO)
        shares = [share + w * (surplus * inverse) for share, w in zip(shares, weights, strict=True)]
        done.append((weights, surplus, inverse))
    return {
        row: x - (share if log[row] else share * size)
        for row, x, share, size in zip(rows, states, shares, sizes, strict=True)
    }
