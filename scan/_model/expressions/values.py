"""The values that an expression can have (a graph node, a helper or an array), and arithmetic on them."""

import ast
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

from scan._errors import InputError
from scan._model import graph
from scan._model.graph import ONE, TIME, ZERO, Node


@dataclass(frozen=True, eq=False)
class Helper:
    """A function that a model defines with `lambda`, with the local names in scope there (a closure)."""

    arguments: tuple[str, ...]
    body: ast.expr
    scope: Mapping[str, "Value"]


@dataclass(frozen=True, eq=False)
class ArrayValue:
    """An array state or a list. Its length is known when the model is read."""

    items: tuple["Value", ...]


Value: TypeAlias = Node | Helper | ArrayValue


def as_scalar(value: Value) -> Node:
    """The value as a node. A helper or an array is refused."""
    if isinstance(value, Helper):
        raise InputError("a function stands where a number is needed: call it, as in f(x)")
    if isinstance(value, ArrayValue):
        raise InputError("an array stands where a number is needed: take a cell, a[i], or sum(a)")
    return value


def as_number(value: Value) -> Node:
    """The value as a number; true is 1 and false is 0."""
    node = as_scalar(value)
    return graph.apply("select", node, ONE, ZERO) if node.op in graph.CONDITIONS else node


def as_condition(value: Value) -> Node:
    """The value as a condition; any number but 0 is true."""
    node = as_scalar(value)
    if node.op == "select" and node.args[1:] == (ONE, ZERO):
        return node.args[0]
    return node if node.op in graph.CONDITIONS else graph.apply("ne", node, ZERO)


def as_integer(value: Value, what: str) -> int:
    """The value as a whole number that is known when the model is read. Messages call it `what`."""
    node = as_number(value)
    if node.op != "const":
        raise InputError(f"{what} may depend on [sizes] and indices, but not on parameters or states")
    if not node.value.is_integer():
        raise InputError(f"{what} must be a whole number, not {node.value:g}")
    return int(node.value)


class Arithmetic:
    """Builds nodes as `graph.apply` does, but refuses constants that are not finite.

    With `delays` it also tracks which nodes are linear in t, so that it can find the delay in A(t - tau).
    """

    def __init__(self, delays: bool) -> None:
        self.open_branches = 0  # a branch that may never be taken can hold a NaN
        # For each node that is linear in t, the slope and the rest in slope*t + rest.
        self._linear: dict[Node, tuple[float, Node]] = {TIME: (1.0, ZERO)} if delays else {}

    def apply(self, op: str, *args: Node) -> Node:
        """The node of the operation."""
        node = graph.apply(op, *args)
        if op == "pow" and node.op == "const" and math.isinf(node.value) and args[0] is not ZERO:
            raise InputError("a constant is too large: numbers end near 1e308")
        self.checked(node)
        if self._linear and any(a in self._linear for a in args):
            slope = self._slope(op, args)
            if slope is not None:
                rest = graph.apply(op, *(self._split(a)[1] for a in args))
                if slope == 0:  # t cancels, as in t - s where s runs from t - tau to t
                    return rest
                self._linear[node] = slope, rest
        return node

    def checked(self, node: Node) -> Node:
        """The node itself. A constant that is not finite is refused, except in a branch of a choice."""
        if node.op == "const" and not math.isfinite(node.value) and not self.open_branches:
            raise InputError(f"a constant comes out as {node.value}: look for an overflow, x/0 or log(0)")
        return node

    def quotient(self, a: Node, b: Node) -> Node:
        """The node of a // b."""
        return self.apply("floor", self.apply("div", a, b))

    def remainder(self, a: Node, b: Node) -> Node:
        """The node of a % b."""
        return self.apply("sub", a, self.apply("mul", b, self.quotient(a, b)))

    def is_time(self, value: Value) -> bool:
        """Whether the value is linear in t, in a model with delays."""
        return value in self._linear

    def past_value(self, value: Node, time: Node, year: Node | None = None) -> Node:
        """An expression as it was at `time`, which is t less a delay. One that reads t needs the `year`."""
        slope, rest = self._split(time)
        if not graph.leaves([time], "time"):
            raise InputError(
                "a past state is written A(t - delay), with t itself in the brackets; for a product write *"
            )
        delay = -rest if slope == 1 else TIME - time
        if delay.op == "const" and delay.value < 0:
            raise InputError(f"t + {-delay.value:g} lies in the future")

        def shift(node: Node, args: list[Node]) -> Node:
            if node.op == "past":
                return graph.past(node.index, args[0] + delay)
            if node is TIME:
                if year is None:
                    raise InputError("here only states have a past; write the rest with t - delay for t")
                return (TIME - delay) - year * graph.apply("floor", (TIME - delay) / year)
            return graph.past(node.index, delay) if node.op == "state" else graph.rebuilt(node, args)

        return value if delay is ZERO else graph.rewrite([value], shift)[0]

    def _split(self, node: Node) -> tuple[float, Node]:
        """The node as slope*t + rest."""
        return self._linear.get(node, (0.0, node))

    def _slope(self, op: str, args: tuple[Node, ...]) -> float | None:
        """The slope in t of the operation's result, or None if that is not linear in t."""
        a, b = args[0], args[-1]
        slopes = [self._split(argument)[0] for argument in args]
        match op:
            case "add":
                return slopes[0] + slopes[1]
            case "sub":
                return slopes[0] - slopes[1]
            case "neg":
                return -slopes[0]
            case "mul" if "const" in (a.op, b.op):
                return a.value * slopes[1] if a.op == "const" else slopes[0] * b.value
            case "div" if b.op == "const" and b.value:
                return slopes[0] / b.value
            case "select" | "min" | "max" if slopes[-2] == slopes[-1]:
                return slopes[-1]
        return None
