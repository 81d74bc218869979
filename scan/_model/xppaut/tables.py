"""Tables that are made from a formula, and the weighted sums (`special`) that take their weights from one."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

from scan._errors import InputError
from scan._model import limits
from scan._model.text import quoted
from scan._model.xppaut.ode_file import Definition, Ode
from scan._model.xppaut.statements import NAME
from scan._model.xppaut.terms import ONE, ZERO, Term, builtin, local, minus, number, over, times, total

_COUNT = r"([0-9]{1,9})"
_CONVOLUTION = re.compile(rf"conv\(([epz0])\w*,{_COUNT},{_COUNT},({NAME}),({NAME})\)", re.IGNORECASE)
_MATRIX = re.compile(rf"mmult\({_COUNT},{_COUNT},({NAME}),({NAME})\)", re.IGNORECASE)


class Table(NamedTuple):
    formula: str  # the name of its function
    points: int
    low: float
    spacing: float

    def entry(self, index: Term) -> Term:
        return Term("call", (total(number(self.low), times(index, number(self.spacing))),), self.formula)


def tabulate(ode: Ode, name: str, grid: str) -> Table:
    """Make the function `name` run in straight lines between its points, and on beyond its ends."""
    points, low, high = map(float, grid.split())
    if points < 2 or not 0 < (spacing := (high - low) / (points - 1)) < math.inf:
        raise InputError("a table needs two points or more, and its lower end first")
    function, table = ode.definitions[name], Table(ode.fresh(f"{name}_exact"), int(points), low, spacing)
    ode.definitions[table.formula] = Definition(function.term, function.line, "function", function.arguments)
    place, k, between = local(ode.fresh("place")), local(ode.fresh("point")), ode.fresh(f"{name}_between")
    rise = minus(table.entry(total(k, ONE)), table.entry(k))
    line = total(table.entry(k), times(rise, minus(place, k)))
    ode.definitions[between] = Definition(line, function.line, "function", (place.text, k.text))
    position = over(minus(local(function.arguments[0]), number(low)), number(spacing))
    below = builtin("flr", builtin("min", builtin("max", position, ZERO), number(points - 2)))
    function.term = Term("call", (position, below), between)
    return table


def define_special(
    ode: Ode, name: str, formula: str, table_of: Callable[[str], Table], term_of: Callable[[str], Term]
) -> None:
    """Make `name` the function that gives a cell of the convolution, or of the matrix product."""
    argument, index = local(ode.fresh("cell")), local(f"i'{name}")
    cell = builtin("trunc", argument)
    if found := _CONVOLUTION.fullmatch(formula.replace(" ", "")):
        cells, reach, weights = int(found[2]), int(found[3]), table_of(found[4])
        terms = needed = 2 * reach + 1
        place = total(cell, index, number(-reach))
        value = _neighbour(term_of(found[5]), place, cells, found[1].lower())
        summand = times(weights.entry(index), value)
    elif found := _MATRIX.fullmatch(formula.replace(" ", "")):
        terms, cells, weights = int(found[1]), int(found[2]), table_of(found[3])
        needed = terms * cells
        weight = weights.entry(total(index, times(number(terms), cell)))
        summand = times(weight, builtin("shift", term_of(found[4]), index))
    elif formula.strip().lower().startswith("gill"):
        raise InputError("gill( ) is noise, and only deterministic models can be classified")
    else:
        raise InputError(
            f"the special {quoted(formula.strip())} is not supported; only "
            "conv(TYPE,N,M,TABLE,FIRST) and mmult(M,N,TABLE,FIRST) are"
        )
    if needed > weights.points or terms > limits.SIZE:
        raise InputError(f"this needs {needed:,} weights, and its table has {weights.points:,}")
    series = Term("sum", (ZERO, number(terms - 1), summand), index.text)
    ode.definitions[name].term = Term("if", (_within(cell, cells), series, ZERO))
    ode.definitions[name].arguments = (argument.text,)
    ode.specials.append(name)


def _neighbour(first: Term, place: Term, cells: int, ends: str) -> Term:
    """The ends are periodic, even (mirrors), or zero."""
    if ends == "p":
        return builtin("shift", first, builtin("mod", place, number(cells)))
    if ends == "e":
        last = number(cells - 1)
        return builtin(
            "shift", first, builtin("abs", minus(last, builtin("abs", minus(last, builtin("abs", place)))))
        )
    return Term("if", (_within(place, cells), builtin("shift", first, place), ZERO))


def _within(place: Term, cells: int) -> Term:
    return Term("and", (Term("<=", (ZERO, place)), Term("<", (place, number(cells)))))
