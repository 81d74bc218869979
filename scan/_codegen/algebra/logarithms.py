"""Rewrites equations for states that are stored as logarithms.

Every value is tracked as exp(exponent)*rest, with the stored logarithms in the exponent. A logged state
then cancels from its own equation symbolically, so that it may be far below the smallest float.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import reduce

from scan._model.graph import COMPARISONS, ONE, ZERO, Node, apply, ordered, rebuilt

ABSENT = -1e30  # the stored logarithm of zero: finite, and unmoved by any growth
_LARGEST_LOG_RATIO = 80.0  # keeps a ratio of two logged states finite, in float32 too

# Functions that keep a small argument as a factor: the coefficients of x^2 and x^3 in each.
_LINEAR_AT_ZERO = {
    "expm1": (1 / 2, 1 / 6),
    "log1p": (-1 / 2, 1 / 3),
    "sin": (0, -1 / 6),
    "tan": (0, 1 / 3),
    "tanh": (0, -1 / 3),
    "atan": (0, -1 / 3),
}
_SMALL = 1e-5  # below this, those terms are the whole series

Terms = dict[Node, float]  # a sum of multiples of nodes


@dataclass(frozen=True)
class _Split:
    """A value as exp(logs + others)*rest."""

    logs: Terms  # the part of the exponent that comes from stored logarithms
    others: Terms  # the part that comes from exp(...) factors
    rest: Node


def _combined(a: Terms, b: Terms, factor: float) -> Terms:
    total = {term: a.get(term, 0) + factor * b.get(term, 0) for term in {**a, **b}}
    return {term: multiple for term, multiple in total.items() if multiple}


def _total(terms: Terms) -> Node:
    return reduce(lambda s, t: s - t if terms[t] == -1 else s + terms[t] * t, terms, ZERO)


def _shared(a: Terms, b: Terms) -> Terms:
    return {term: min(a[term], b[term]) for term in a if a[term] * b.get(term, 0) > 0}


def _value(split: _Split) -> Node:
    value, logs = split.rest, split.logs
    if all(multiple in (1, 2, 3) for multiple in logs.values()):
        for term, multiple in logs.items():  # reuses each state's one exponential
            for _ in range(int(multiple)):
                value = value * apply("exp", term)
    elif min(logs.values()) < 0:
        value = value * apply("exp", apply("min", _total(logs), _LARGEST_LOG_RATIO))
    else:
        value = value * apply("exp", _total(logs))
    return value * apply("exp", _total(split.others))


class LogSpace:
    """The graphs under `roots`, read with the leaves in `logged` holding logarithms."""

    def __init__(self, roots: Iterable[Node], logged: Collection[Node]) -> None:
        self._plain: dict[Node, Node] = {}
        self._split: dict[Node, _Split] = {}
        for node in ordered(roots):
            if node in logged:
                plain, split = apply("exp", node), _Split({node: 1}, {}, ONE)
            else:
                plain, split = self._translate(node)
            self._plain[node], self._split[node] = plain, split

    def plain(self, node: Node) -> Node:
        """The node's own value, computed from the stored logarithms."""
        return self._plain[node]

    def same_sign(self, node: Node) -> Node:
        """A value that has the node's sign even where that underflows."""
        split = self._split[node]
        return split.rest if split.logs else self._plain[node]

    def logarithm(self, node: Node) -> Node:
        """The logarithm of the node's value, which is `ABSENT` for zero."""
        split = self._split[node]
        return apply("max", _total(split.logs) + _total(split.others) + apply("log", split.rest), ABSENT)

    def per_capita(self, rate: Node, state: Node) -> Node:
        """`rate` over the logged `state`, term by term: the rate of its logarithm."""
        divided: dict[Node, Node] = {}
        for node in ordered([rate]):
            split = self._split[node]
            if node.op in ("add", "sub", "neg") and state not in split.logs:
                divided[node] = rebuilt(node, [divided[a] for a in node.args])
            elif node.op == "select" and state not in split.logs:
                divided[node] = apply(
                    "select", self._plain[node.args[0]], *map(divided.__getitem__, node.args[1:])
                )
            else:
                divided[node] = _value(
                    _Split(_combined(split.logs, {state: 1}, -1), split.others, split.rest)
                )
        return divided[rate]

    def _translate(self, node: Node) -> tuple[Node, _Split]:
        args = [self._plain[a] for a in node.args]
        splits = [self._split[a] for a in node.args]
        plain = rebuilt(node, args)
        if node.op == "exp":
            return plain, _Split({}, {args[0]: 1}, ONE)
        if node.op == "neg":
            return plain, _Split(splits[0].logs, splits[0].others, -splits[0].rest)
        if node.op in ("mul", "div"):
            a, b = splits
            sign = 1 if node.op == "mul" else -1
            rest = apply(node.op, a.rest, b.rest)
            split = _Split(_combined(a.logs, b.logs, sign), _combined(a.others, b.others, sign), rest)
            return (_value(split) if sign < 0 and b.logs else plain), split
        if any(split.logs for split in splits):
            return self._translate_logged(node, args, splits, plain)
        return plain, _Split({}, {}, plain)

    def _translate_logged(
        self, node: Node, args: list[Node], splits: list[_Split], plain: Node
    ) -> tuple[Node, _Split]:
        first = splits[0]
        if node.op in ("pow", "sqrt") and first.logs:
            split = _power(first, args[1] if node.op == "pow" else ONE / 2)
            return _value(split), split
        if node.op in _LINEAR_AT_ZERO and min(first.logs.values(), default=0) > 0:
            return plain, _Split(first.logs, first.others, first.rest * _over_argument(plain))
        if node.op == "log":
            plain = _total(first.logs) + _total(first.others) + apply("log", first.rest)
        elif node.op in COMPARISONS and ZERO in args:
            plain = apply(node.op, *(split.rest for split in splits))
        elif node.op in ("add", "sub", "select", "min", "max"):
            condition = args[:-2]
            a, b = splits[-2:]
            if ZERO in args[-2:]:
                kept = a if a.logs else b
                return plain, _Split(kept.logs, kept.others, apply(node.op, *condition, a.rest, b.rest))
            if a.logs and b.logs:
                logs, others, rests = _on_common_factor(a, b)
                return plain, _Split(logs, others, apply(node.op, *condition, *rests))
        return plain, _Split({}, {}, plain)


def _over_argument(value: Node) -> Node:
    """f(x)/x, where f is one of `_LINEAR_AT_ZERO`."""
    [x] = value.args
    if value.op == "expm1":
        return apply("exprel", x)
    series = 1 + x * (_LINEAR_AT_ZERO[value.op][0] + x * _LINEAR_AT_ZERO[value.op][1])
    return apply("select", apply("lt", apply("abs", x), _SMALL), series, value / x)


def _power(base: _Split, power: Node) -> _Split:
    def raised(terms: Terms) -> Terms:
        if power.op == "const":
            return _combined({}, terms, power.value)
        return {power * _total(terms): 1} if terms else {}

    rest = ONE if base.rest is ONE else apply("pow", base.rest, power)
    return _Split(raised(base.logs), raised(base.others), rest)


def _on_common_factor(a: _Split, b: _Split) -> tuple[Terms, Terms, list[Node]]:
    """The exponent of a factor of both, and what is left of each."""
    logs, others = _shared(a.logs, b.logs), _shared(a.others, b.others)
    if not logs:
        logs = {apply("max", _total(a.logs), _total(b.logs)): 1}
    left = [_Split(_combined(s.logs, logs, -1), _combined(s.others, others, -1), s.rest) for s in (a, b)]
    return logs, others, [_value(split) for split in left]
