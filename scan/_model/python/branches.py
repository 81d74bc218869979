"""Follows every path through the branches of a function, and joins the results into one graph for each value.

The function is called once for each path. Where Python asks whether a traced condition holds, the `Path`
answers, and a later call gets the other answer.
"""

import math
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from typing import Any

from scan._errors import InputError
from scan._model import graph, limits
from scan._model.graph import COMPARISONS, FALSE, TRUE, Node, apply

Results = Any  # a node, or a list or a dict of results

_MOST_DECISIONS = 2 * limits.KNOTS  # on one path
_DEEPEST_JOIN = 100
_SMOOTH = frozenset({"add", "sub", "mul", "div", "neg", "exp", "sin", "cos", "tanh"})
_NAN = graph.const(math.nan)


class Untraceable(InputError):
    """The function does something with a traced number that no model can hold."""


class TooManyPaths(Untraceable):
    """The function has more paths than can be followed."""


class Undefined(InputError):
    """The function has no value on this path: it raises an error of its own, or returns nothing."""


class PlainNumbersNeeded(Exception):
    """The parameters at these `positions` serve as a length or an index."""

    def __init__(self, positions: set[int]) -> None:
        self.positions = positions


class Path:
    """One call of the function. Its first questions get the `answers`, and all further ones get yes."""

    def __init__(self, answers: list[bool], is_last: bool = False) -> None:
        self.conditions: list[Node] = []
        self.has_index = False  # whether a list was indexed by a traced number
        self.ends_in_index = False
        # NumPy discards what __index__ raises, so it is kept here too.
        self.obstacle: Exception | None = None
        self._answers, self._is_last = answers, is_last
        self._known = {TRUE: True, FALSE: False}
        self._indices: dict[Node, Node] = {}
        # A bound is a number and a side: -1 for just below it, 0 for itself, and 1 for just above it.
        self._bounds: dict[object, list[tuple[float, int]]] = {}

    def run(self, call: Callable[[], Results]) -> Results:
        """What `call` returns on this path."""
        token = _path.set(self)
        try:
            return call()
        finally:
            _path.reset(token)

    def decide(self, condition: Node) -> bool:
        """Whether the condition holds on this path. What follows from earlier answers is no new branch."""
        if condition.op == "not":
            return not self.decide(condition.args[0])
        if condition.op == "ne":
            return not self.decide(apply("eq", *condition.args))
        if condition not in self._known:
            is_comparison = condition.op in COMPARISONS
            self._known[condition] = self._compare(condition) if is_comparison else self._ask(condition)
        return self._known[condition]

    def whole_number(self, node: Node) -> int:
        """The value of an index on this path. There is a path for each of 0, 1, 2 ... until the list ends."""
        [node] = graph.substitute([node], self._indices)
        if node.op == "const" and node.value.is_integer():
            return int(node.value)
        operations = {part.op for part in graph.ordered([node])}
        if "param" in operations and operations.isdisjoint({"state", "past", "time"}):
            self.obstacle = PlainNumbersNeeded(graph.leaves([node], "param"))
            raise self.obstacle
        if operations.isdisjoint({"floor", "select"}):
            raise Untraceable("an index or a length must be a whole number, as in table[int(12*t)]")
        self.has_index = True
        if self.decide(apply("lt", node, 0)):
            raise IndexError("the index is negative")
        index = next(k for k in count() if self.decide(apply("lt", node, k + 1)))
        self._indices[node], self.ends_in_index = graph.const(index), True
        return index

    def is_beyond_a_remainder(self) -> bool:
        """Whether the answers put a remainder such as t % 365 at its divisor or above, which cannot be."""
        for subject, (lowest, _) in self._bounds.items():
            divisor = graph.divisor_of(subject) if isinstance(subject, Node) else None
            if divisor and divisor.op == "const" and 0 < divisor.value <= lowest[0]:
                return True
        return False

    def _ask(self, condition: Node) -> bool:
        position = len(self.conditions)
        if position >= _MOST_DECISIONS or (self._is_last and position >= len(self._answers)):
            raise TooManyPaths(
                f"the branches make more than {limits.PATHS:,} paths, or a loop whose length depends on a "
                "state or a parameter. Write np.where(condition, a, b) for a branch within a loop"
            )
        self.conditions.append(condition)
        self.ends_in_index = False
        return self._answers[position] if position < len(self._answers) else True

    def _compare(self, condition: Node) -> bool:
        """The answer to a comparison, which narrows the bounds on a node or on the difference of two."""
        a, b = condition.args
        is_reversed = a.op == "const" or (b.op != "const" and id(a) > id(b))
        a, b = (b, a) if is_reversed else (a, b)
        subject, level = (a, b.value) if b.op == "const" else ((a, b), 0.0)
        bounds = self._bounds.setdefault(subject, [(-math.inf, 0), (math.inf, 0)])
        if condition.op == "eq":
            if not bounds[0] <= (level, 0) <= bounds[1]:
                return False
            holds = bounds[0] == bounds[1] or self._ask(condition)
            if holds:
                bounds[:] = [(level, 0)] * 2
            else:
                bounds[:] = [
                    (level, s) if end == (level, 0) else end for end, s in zip(bounds, (1, -1), strict=True)
                ]
            return holds
        side = -1 if (condition.op == "lt") != is_reversed else 0
        if bounds[1] <= (level, side) or bounds[0] > (level, side):
            return (bounds[1] <= (level, side)) != is_reversed
        is_below = self._ask(condition) != is_reversed
        bounds[is_below] = (level, side if is_below else side + 1)
        return is_below != is_reversed


_path: ContextVar[Path | None] = ContextVar("path", default=None)


def is_tracing() -> bool:
    """Whether this thread is within a call on traced numbers."""
    return _path.get() is not None


def current_path() -> Path:
    """The path of the call that is being traced."""
    path = _path.get()
    if path is None:
        raise Untraceable("the function keeps a value from an earlier call, and a model has no memory")
    return path


@dataclass
class Trace:
    """The results of all paths together."""

    results: Results = None
    is_repeatable: bool = True
    index_paths: int = 0  # on which a list was read at one of its cells
    paths: list[Node] = field(default_factory=list)  # the condition for each
    undefined: Node = FALSE  # the condition under which the function has no value
    valid: list[Node] = field(default_factory=list)  # conditions on parameters, without which it has none


@dataclass
class _Fork:
    condition: Node
    reached: Node  # the condition for getting here
    is_half_done: bool = False
    if_true: Results | Undefined = None

    @property
    def taken(self) -> Node:
        """The condition for being on the side that is being followed."""
        return apply(
            "and", self.reached, apply("not", self.condition) if self.is_half_done else self.condition
        )


def follow_all_paths(call: Callable[[Path], Results], trace: Trace) -> None:
    """Fills in the trace, by a depth-first search. `call` runs the function on one path."""
    forks: list[_Fork] = []
    while True:
        answers = [not fork.is_half_done for fork in forks]
        path = Path(answers, len(trace.paths) >= limits.PATHS)
        try:
            result = call(path)
        except Undefined as error:
            result = error
        if path.conditions[: len(forks)] != [fork.condition for fork in forks]:
            raise Untraceable(
                "the function takes other branches on a second call, and a model is deterministic"
            )
        for condition in path.conditions[len(forks) :]:
            forks.append(_Fork(condition, forks[-1].taken if forks else TRUE))
        if isinstance(result, Undefined) and path.ends_in_index and isinstance(result.__cause__, IndexError):
            forks.pop()  # the list has ended, so there is no need to try higher indices
        trace.index_paths += path.has_index
        trace.paths.append(forks[-1].taken if forks else TRUE)
        if isinstance(result, Undefined):
            trace.undefined = apply("or", trace.undefined, trace.paths[-1])
        while forks and forks[-1].is_half_done:
            result = _joined(forks.pop(), result, trace)
        if not forks:
            break
        forks[-1].is_half_done, forks[-1].if_true = True, result
    if isinstance(result, Undefined):
        raise result
    trace.results = result


def nodes_in(results: Results) -> Iterator[Node]:
    """Each node of the results, in order."""
    if isinstance(results, Node):
        yield results
    else:
        for part in results.values() if isinstance(results, dict) else results:
            yield from nodes_in(part)


def paired(function: Callable[[Node, Node], Any], a: Results, b: Results) -> Any:
    """The function of each two nodes that have the same place. One node may stand for a whole list."""
    if isinstance(a, dict) and isinstance(b, dict) and a.keys() == b.keys():
        return {key: paired(function, a[key], b[key]) for key in a}
    if isinstance(a, Node) and isinstance(b, Node):
        return function(a, b)
    if not isinstance(a, dict) and not isinstance(b, dict):
        a, b = ([part] * len(other) if isinstance(part, Node) else part for part, other in ((a, b), (b, a)))
        if len(a) == len(b):
            return [paired(function, *pair) for pair in zip(a, b, strict=True)]
    raise InputError(
        "the branches of the function return values for different states, or of different lengths"
    )


def _joined(fork: _Fork, if_false: Results | Undefined, trace: Trace) -> Results | Undefined:
    if_true, condition = fork.if_true, fork.condition
    if not isinstance(if_true, Undefined) and not isinstance(if_false, Undefined):
        return paired(partial(_choice, condition, _DEEPEST_JOIN, {}), if_true, if_false)
    if isinstance(if_true, Undefined):
        if_true, condition = if_false, apply("not", condition)
    if isinstance(if_true, Undefined):
        return if_true
    if not graph.leaves([fork.reached, condition], "state", "past", "time"):
        trace.valid.append(apply("or", apply("not", fork.reached), condition))
        return if_true
    return paired(lambda node, _: apply("select", condition, node, _NAN), if_true, if_true)


def _choice(condition: Node, depth: int, known: dict[tuple[Node, Node], Node], a: Node, b: Node) -> Node:
    """`a if condition else b`, with the choice moved inwards past what the two have in common."""
    if a is b:
        return a
    if (a, b) not in known:
        inner = partial(_choice, condition, depth - 1, known)
        is_alike = depth > 0 and a.op == b.op
        differences = sum(x is not y for x, y in zip(a.args, b.args, strict=True)) if is_alike else 0
        if condition.op in ("lt", "le") and {a, b} == set(condition.args):  # a kink, which needs no switch
            known[a, b] = apply("min" if a is condition.args[0] else "max", a, b)
        elif is_alike and a.op == "select" and a.args[0] is b.args[0]:
            known[a, b] = apply("select", a.args[0], *map(inner, a.args[1:], b.args[1:]))
        elif differences == 1 and a.op in _SMOOTH:
            known[a, b] = apply(a.op, *map(inner, a.args, b.args))
        else:
            known[a, b] = apply("select", condition, a, b)
    return known[a, b]
