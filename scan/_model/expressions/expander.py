"""Turns syntax trees into graphs, with helpers, sums, arrays and quadratures written out in full."""

import ast
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial, reduce

import numpy as np

from scan._errors import InputError
from scan._model import graph, limits
from scan._model.expressions.functions import COMPOSED, ELEMENTARY
from scan._model.expressions.interpolation import indexed, interp
from scan._model.expressions.syntax import Expression, Numbers
from scan._model.expressions.values import (
    Arithmetic,
    ArrayValue,
    Helper,
    Value,
    as_condition,
    as_integer,
    as_number,
    as_scalar,
)
from scan._model.graph import FALSE, ONE, TIME, TRUE, ZERO, Node
from scan._model.kinds import Kind
from scan._model.text import quoted, suggest

_REDUCTIONS = {"min": "min", "max": "max", "sum": "add", "prod": "mul"}
FUNCTIONS = (*ELEMENTARY, *COMPOSED, *_REDUCTIONS, "integral", "interp", "range")
CONSTANTS = {"pi": graph.const(math.pi), "π": graph.const(math.pi), "True": TRUE, "False": FALSE}

_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div", ast.Pow: "pow"}
_COMPARISONS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "lt", ast.GtE: "le", ast.Eq: "eq", ast.NotEq: "ne"}
_INSTEAD = {
    "ln": "log(x)",
    "pow": "x^y",
    **{f"arc{name}": f"a{name}(x)" for name in ("sin", "cos", "tan", "sinh")},
    "arctan2": "atan2(y, x)",
    **dict.fromkeys(("acosh", "arccosh"), "log(x + sqrt(x^2 - 1))"),
    **dict.fromkeys(("atanh", "arctanh"), "(log1p(x) - log1p(-x))/2"),
    **{name: f"1/{inverse}(x)" for name, inverse in (("sec", "cos"), ("csc", "sin"), ("cot", "tan"))},
    **{name: f"1/{inverse}(x)" for name, inverse in (("sech", "cosh"), ("csch", "sinh"), ("coth", "tanh"))},
    "sinc": "sin(x)/x",
    "erfc": "1 - erf(x)",
    "exp2": "2^x",
    "exp10": "10^x",
    "cbrt": "sign(x)*abs(x)^(1/3)",
    "expit": "1/(1 + exp(-x))",
    "logit": "log(x/(1 - x))",
    "trunc": "sign(x)*floor(abs(x))",
    "fmod": "sign(x)*mod(abs(x), abs(y))",
    "heav": "heaviside(x, 1)",
    "minimum": "min(a, b)",
    "maximum": "max(a, b)",
    "pmin": "min(a, b)",
    "pmax": "max(a, b)",
    **dict.fromkeys(("interp1", "interp1d", "approx"), "interp(x, xs, ys)"),
    "where": "a if condition else b",
    "ifelse": "a if condition else b",
}
_CELLS_IN_A_STEP = 64  # of a list that is only copied
_LEAVES = frozenset({"state", "time", "past"})
USE_SEASONAL = 'for forcing that repeats, use kind = "seasonal" with its period as `year`, such as year = 365'

Scope = Mapping[str, Value]


class ReadsThePast(Exception):
    """A seasonal model reads a past state, so it is to be expanded again as one with delays."""


class Expander:
    """Evaluates expressions to graphs, looking names up in `names`. All its work counts against one limit."""

    def __init__(self, kind: Kind, names: dict[str, Value], year: Callable[[], Node] | None = None) -> None:
        """`year` gives the length of a seasonal model's, should an expression of t be read in the past."""
        self.names, self._year = names, year
        self._kind = kind
        self._arithmetic = Arithmetic(delays=kind.has_delays)
        self._apply = self._arithmetic.apply
        self._calls: dict[tuple[Value, ...], Value] = {}
        self._leaves: dict[Node, frozenset[str]] = {}
        self._steps = 0
        self._depth = 0

    def value(self, expression: Expression) -> Value:
        """The expression's value: a node, an array or a helper."""
        try:
            return self._visit(expression.tree, {})
        except RecursionError:  # the caller's own stack was already deep
            raise InputError("the expression is nested too deeply; split it with [let]") from None

    def cells(self, expression: Expression, shape: tuple[int, ...]) -> list[Node]:
        """A number for each cell of a state, from a lambda of the indices, a list, or one value for all."""
        value = self.value(expression)
        if shape and isinstance(value, Helper):
            return [as_number(self._call(value, [*map(graph.const, at)])) for at in np.ndindex(shape)]
        return _spread(value, shape)

    def reads(self, roots: Sequence[Node], *ops: str) -> bool:
        """Whether the roots depend on any of these: "state", "time" or "past". Cached for each node."""
        known, stack = self._leaves, list(roots)
        while stack:
            node = stack.pop()
            if node in known:
                continue
            if missing := [a for a in node.args if a not in known]:
                stack += [node, *missing]
            else:
                known[node] = _LEAVES.intersection([node.op]).union(*(known[a] for a in node.args))
        return any(op in known[root] for root in roots for op in ops)

    def _count_steps(self, steps: int) -> None:
        self._steps += steps
        if self._steps > limits.EXPANSION_STEPS:
            raise InputError(f"written out, the model has more than {limits.EXPANSION_STEPS:,} operations")

    def _visit(self, tree: ast.expr, scope: Scope) -> Value:
        self._count_steps(1)
        if self._depth >= limits.NESTING:
            raise InputError(f"operations and helper calls are nested more than {limits.NESTING} deep")
        self._depth += 1
        try:
            return self._dispatch(tree, scope)
        finally:
            self._depth -= 1

    def _dispatch(self, tree: ast.expr, scope: Scope) -> Value:
        match tree:
            case ast.Name(id=name):
                return self._look_up(name, scope)
            case ast.Constant(value=float(value)):
                return graph.const(value)
            case ast.BinOp():
                return self._visit_binary(tree, scope)
            case ast.UnaryOp(op=ast.Not()):
                return self._apply("not", as_condition(self._visit(tree.operand, scope)))
            case ast.UnaryOp():
                operand = as_number(self._visit(tree.operand, scope))
                return self._apply("neg", operand) if isinstance(tree.op, ast.USub) else operand
            case ast.BoolOp():
                conditions = (as_condition(self._visit(value, scope)) for value in tree.values)
                return self._join_conditions("and" if isinstance(tree.op, ast.And) else "or", conditions)
            case ast.Compare():
                return self._join_conditions("and", self._comparisons(tree, scope))
            case ast.IfExp():
                return self._visit_choice(tree, scope)
            case ast.Call():
                return self._visit_call(tree, scope)
            case ast.Lambda():
                return Helper(tuple(argument.arg for argument in tree.args.args), tree.body, scope)
            case ast.Subscript():
                return self._visit_subscript(tree, scope)
            case ast.List():
                return ArrayValue(tuple(self._visit(item, scope) for item in tree.elts))
            case Numbers():
                return ArrayValue(tuple(map(graph.const, tree.values)))
            case ast.GeneratorExp() | ast.ListComp():
                scopes = self._loop_scopes(tree.generators, scope)
                return ArrayValue(tuple(self._visit(tree.elt, inner) for inner in scopes))
        raise InputError("a comma or colon is out of place; decimals are written with a point, as in 0.5")

    def _look_up(self, name: str, scope: Scope) -> Value:
        value = scope.get(name) or self.names.get(name) or CONSTANTS.get(name)
        if value is not None:
            return value
        if name == "t":
            if self._kind.has_time:
                return TIME
            raise InputError(
                f'a {self._kind.name} has no time t; {USE_SEASONAL}, and for past states "delay"'
            )
        if name in FUNCTIONS:
            raise InputError(f"{name} is a function: write {name}(...)")
        advice = "; for Euler's number write exp(1)" if name == "e" else suggest(name, [*scope, *self.names])
        raise InputError(f"unknown name {quoted(name)}{advice}")

    def _visit_binary(self, tree: ast.BinOp, scope: Scope) -> Node:
        # A long sum leans left; walking it in a loop keeps its length from counting as nesting.
        chain = [tree]
        while isinstance(chain[-1].left, ast.BinOp):
            chain.append(chain[-1].left)
        result = as_number(self._visit(chain[-1].left, scope))
        for link in reversed(chain):
            right = as_number(self._visit(link.right, scope))
            if isinstance(link.op, ast.FloorDiv):
                result = self._arithmetic.quotient(result, right)
            elif isinstance(link.op, ast.Mod):
                result = self._arithmetic.remainder(result, right)
            else:
                result = self._apply(_OPERATORS[type(link.op)], result, right)
        return result

    def _join_conditions(self, op: str, conditions: Iterator[Node]) -> Node:
        """The `and` or `or` of conditions. It short-circuits, so that `i > 0 and a[i - 1] > 0` is safe."""
        result, decisive = (TRUE, FALSE) if op == "and" else (FALSE, TRUE)
        for condition in conditions:
            result = self._apply(op, result, condition)
            if result is decisive:
                break
        return result

    def _comparisons(self, tree: ast.Compare, scope: Scope) -> Iterator[Node]:
        left = as_number(self._visit(tree.left, scope))
        for op, operand in zip(tree.ops, tree.comparators, strict=True):
            right = as_number(self._visit(operand, scope))
            pair = (right, left) if isinstance(op, ast.Gt | ast.GtE) else (left, right)
            yield self._apply(_COMPARISONS[type(op)], *pair)
            left = right

    def _visit_choice(self, tree: ast.IfExp, scope: Scope) -> Value:
        condition = as_condition(self._visit(tree.test, scope))
        if condition in (TRUE, FALSE):
            return self._visit(tree.body if condition is TRUE else tree.orelse, scope)
        self._arithmetic.open_branches += 1
        try:
            branches = [as_number(self._visit(branch, scope)) for branch in (tree.body, tree.orelse)]
            return self._apply("select", condition, *branches)
        finally:
            self._arithmetic.open_branches -= 1

    def _loop_scopes(self, loops: Sequence[ast.comprehension], scope: Scope) -> list[Scope]:
        """The scope of each pass through the loops of a comprehension."""
        scopes = [scope]
        for loop in loops:
            assert isinstance(loop.target, ast.Name)
            outer, scopes = scopes, []
            for around in outer:
                items = self._visit(loop.iter, around)
                if not isinstance(items, ArrayValue):
                    raise InputError("`for` runs over range(n), an array or a list")
                self._count_steps(len(items.items) * (1 + len(around) // 8))
                for item in items.items:
                    inner = {**around, loop.target.id: item}
                    tests = (as_condition(self._visit(test, inner)) for test in loop.ifs)
                    if as_integer(self._join_conditions("and", tests), "the condition of a `for`"):
                        scopes.append(inner)
        return scopes

    def _visit_subscript(self, tree: ast.Subscript, scope: Scope) -> Value:
        value = self._visit(tree.value, scope)
        name = quoted(tree.value.id) if isinstance(tree.value, ast.Name) else "the value"
        several = tree.slice.elts if isinstance(tree.slice, ast.Tuple) else None
        for index in several or [tree.slice]:
            if not isinstance(value, ArrayValue):
                raise InputError(f"{name} is not an array, or has too many indices")
            count = len(value.items)
            if isinstance(index, ast.Slice) and not several:
                low, high, stride = (
                    default if part is None else as_integer(self._visit(part, scope), "an index")
                    for part, default in ((index.lower, 0), (index.upper, count), (index.step, 1))
                )
                if not (0 <= low <= count and 0 <= high <= count and stride > 0):
                    raise InputError(f"a slice of {name} must run upwards within 0:{count}")
                self._count_steps(count // _CELLS_IN_A_STEP)
                return ArrayValue(value.items[low:high:stride])
            place = as_number(self._visit(index, scope))
            if place.op != "const":
                value = self._at_varying_index(value.items, place, name)
                continue
            position = as_integer(place, "an index")
            if not 0 <= position < count:
                raise InputError(
                    f"index {position:g} of {name} is outside 0 to {count - 1}; "
                    "guard it, as in `a[i - 1] if i > 0 else 0`"
                )
            value = value.items[position]
        return value

    def _at_varying_index(self, items: Sequence[Value], index: Node, name: str) -> Value:
        """The item at an index that depends on t, a state or a parameter. Items may be lists themselves."""
        if not items:
            raise InputError(f"{name} is empty")
        rows = [item.items for item in items if isinstance(item, ArrayValue)]
        if not rows:
            self._count_steps(len(items) // _CELLS_IN_A_STEP)
            return indexed([*map(as_number, items)], index)
        if len(rows) < len(items) or len({*map(len, rows)}) > 1:
            raise InputError(f"the rows of {name} must have one length, since the index varies")
        return ArrayValue(tuple(self._at_varying_index(c, index, name) for c in zip(*rows, strict=True)))

    def _visit_call(self, tree: ast.Call, scope: Scope) -> Value:
        """The value of f(...), where f is a built-in function, a helper, or a state read in the past."""
        name = tree.func.id if isinstance(tree.func, ast.Name) else ""
        own = scope.get(name) or self.names.get(name)
        if name and own is None and name not in (*FUNCTIONS, *CONSTANTS, "t"):
            helpers = [known for known, value in self.names.items() if isinstance(value, Helper)]
            advice = (
                f"; write {_INSTEAD[name]}" if name in _INSTEAD else suggest(name, [*helpers, *FUNCTIONS])
            )
            raise InputError(f"unknown function {quoted(name)}{advice}")
        # A parameter or state may bear a function's name: the brackets tell the two apart.
        built_in = name in FUNCTIONS and not isinstance(own, Helper)
        if built_in and name == "integral":
            return self._integral(tree, scope)
        if tree.keywords:
            raise InputError(f"{name or 'a helper'} takes its arguments by position, not by name")
        arguments = [self._visit(argument, scope) for argument in tree.args]
        is_past_value = own and len(arguments) == 1 and self._arithmetic.is_time(arguments[0])
        if built_in and (self._kind.has_seasons or not is_past_value):
            return self._built_in(name, arguments)
        target = self._visit(tree.func, scope)
        if isinstance(target, Helper):
            return self._call(target, arguments, name)
        if self._kind.has_delays and len(arguments) == 1:
            return self._past_value(target, as_number(arguments[0]), name)
        if self._kind.has_seasons and len(arguments) == 1 and self._reads_time(arguments[0]):
            raise ReadsThePast
        if isinstance(target, ArrayValue):
            raise InputError(f"{quoted(name)} is an array: write {name}[i]")
        if isinstance(target, Node) and target.op == "state" and name:
            when = "as A(t - delay)" if self._kind.has_seasons else 'only if kind = "delay" or "seasonal"'
            raise InputError(f"{name}(...) is a past state {when}; for a product write *")
        raise _not_a_function(name)

    def _reads_time(self, value: Value) -> bool:
        return isinstance(value, Node) and self.reads([value], "time")

    def _call(self, helper: Helper, arguments: Sequence[Value], name: str = "") -> Value:
        if len(arguments) != len(helper.arguments):
            wanted = f"{name or 'the lambda'} has {len(helper.arguments)} argument(s)"
            raise InputError(f"{wanted} but gets {len(arguments)}")
        key = (helper, *arguments)
        if key not in self._calls:
            self._count_steps(len(helper.scope) // 8)
            scope = {**helper.scope, **dict(zip(helper.arguments, arguments, strict=True))}
            self._calls[key] = self._visit(helper.body, scope)
        return self._calls[key]

    def _past_value(self, value: Value, time: Node, name: str) -> Value:
        if isinstance(value, ArrayValue):
            return ArrayValue(tuple(self._past_value(item, time, name) for item in value.items))
        nodes = graph.ordered([as_scalar(value), time])
        self._count_steps(len(nodes))
        if not self.reads([as_scalar(value)], "state", "past", "time"):
            raise _not_a_function(name)
        year = self._year() if self._year and self._reads_time(value) else None
        return self._arithmetic.past_value(as_scalar(value), time, year)

    def _built_in(self, name: str, arguments: Sequence[Value]) -> Value:
        if name in ELEMENTARY:
            if len(arguments) != 1:
                raise InputError(f"{name} takes one argument, not {len(arguments)}")
            return self._apply(name, as_number(arguments[0]))
        if name in COMPOSED:
            build, counts = COMPOSED[name]
            if len(arguments) not in counts:
                wanted = {(1,): "one argument", (2,): "two arguments", (1, 2): "one or two arguments"}[counts]
                raise InputError(f"{name} takes {wanted}, not {len(arguments)}")
            return self._arithmetic.checked(build(*map(as_number, arguments)))
        if name == "interp":
            return self._interp(arguments)
        if name == "range":
            bounds = [as_integer(argument, "a range") for argument in arguments]
            if not 1 <= len(bounds) <= 3 or bounds[2:] == [0]:
                raise InputError("write range(stop), range(start, stop) or range(start, stop, step)")
            if max(map(abs, bounds)) > limits.SIZE:
                raise InputError(f"a range may not go beyond {limits.SIZE:,}")
            self._count_steps(3 * len(range(*bounds)))
            return ArrayValue(tuple(map(graph.const, range(*bounds))))
        terms = self._flattened(arguments)
        is_one_number = len(terms) == 1 and isinstance(arguments[0], Node)
        if name in ("min", "max") and (not terms or is_one_number):
            raise InputError(f"{name} needs an array, or two or more arguments")
        if not terms:
            return ZERO if name == "sum" else ONE
        return reduce(partial(self._apply, _REDUCTIONS[name]), terms)

    def _interp(self, arguments: Sequence[Value]) -> Node:
        lists = [[*map(as_number, a.items)] for a in arguments[1:] if isinstance(a, ArrayValue)]
        if len(arguments) != 3 or len(lists) != 2:
            raise InputError("write interp(x, xs, ys), where xs and ys are lists")
        self._count_steps(len(lists[0]) // _CELLS_IN_A_STEP)
        return self._arithmetic.checked(interp(as_number(arguments[0]), *lists))

    def _flattened(self, values: Sequence[Value]) -> list[Node]:
        terms, stack = [], list(reversed(values))
        while stack:
            value = stack.pop()
            if isinstance(value, ArrayValue):
                self._count_steps(len(value.items))
                stack.extend(reversed(value.items))
            else:
                terms.append(as_number(value))
        return terms

    def _integral(self, tree: ast.Call, scope: Scope) -> Node:
        """The integral by Gauss-Legendre quadrature."""
        written = [*tree.args, *(keyword.value for keyword in tree.keywords)]
        values = [self._visit(argument, scope) for argument in written]
        named = [keyword.arg for keyword in tree.keywords]
        well_formed = len(tree.args) >= 3 and len(values) <= 4 and named in ([], ["nodes"])
        if not well_formed or not isinstance(values[0], Helper):
            raise InputError("write integral(lambda s: ..., low, high, nodes=24)")
        count = as_integer(values[3], "the number of nodes") if len(values) == 4 else 24
        if not 1 <= count <= limits.QUADRATURE_NODES:
            raise InputError(f"an integral takes 1 to {limits.QUADRATURE_NODES} nodes, not {count:g}")
        self._count_steps(4 * count)
        low = as_number(values[1])
        width = self._apply("sub", as_number(values[2]), low)
        total = ZERO
        for place, weight in _gauss_legendre(count):
            point = self._apply("add", low, self._apply("mul", width, place))
            term = self._apply("mul", weight, as_number(self._call(values[0], [point])))
            total = self._apply("add", total, term)
        return self._apply("mul", width, total)


@cache
def _gauss_legendre(count: int) -> list[tuple[Node, Node]]:
    """The nodes and weights of the Gauss-Legendre rule on [0, 1]."""
    places, weights = np.polynomial.legendre.leggauss(count)
    return [(graph.const((1 + x) / 2), graph.const(w / 2)) for x, w in zip(places, weights, strict=True)]


def _spread(value: Value, shape: tuple[int, ...]) -> list[Node]:
    if not shape or not isinstance(value, ArrayValue):
        return [as_number(value)] * math.prod(shape)
    if len(value.items) != shape[0]:
        raise InputError(f"{len(value.items)} values are given for {shape[0]} cells")
    return [cell for item in value.items for cell in _spread(item, shape[1:])]


def _not_a_function(name: str) -> InputError:
    return InputError(f"{quoted(name) if name else 'a value'} is not a function; for a product write *")
