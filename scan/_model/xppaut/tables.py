"""Translates tables, from a formula or a file, and the weighted sums (`special`) that use them."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scan._errors import InputError
from scan._model import limits
from scan._model.data_files.lists import path_within
from scan._model.data_files.table_file import read_bytes
from scan._model.text import decode_text, quoted
from scan._model.xppaut.ode_file import OdeFile
from scan._model.xppaut.statements import NAME
from scan._model.xppaut.terms import ONE, ZERO, Term, add, builtin, divide, local, multiply, number, subtract

_COUNT = r"([0-9]{1,9})"
_CONVOLUTION = re.compile(rf"conv\(([epz0])\w*,{_COUNT},{_COUNT},({NAME}),({NAME})\)", re.IGNORECASE)
_MATRIX = re.compile(rf"mmult\({_COUNT},{_COUNT},({NAME}),({NAME})\)", re.IGNORECASE)


class Table(NamedTuple):
    """A function that is tabulated at evenly spaced points."""

    formula: str  # the name of its function
    points: int
    low: float
    spacing: float

    def entry(self, index: Term) -> Term:
        """The term of the table's value at the point with this index."""
        return Term("call", (add(number(self.low), multiply(index, number(self.spacing))),), self.formula)


def tabulate(ode: OdeFile, name: str, grid: str) -> Table:
    """Make the function `name` the linear interpolant of its values on the grid, extrapolated at the ends."""
    points, low, high = map(float, grid.split())
    spacing = (high - low) / (points - 1) if points >= 2 else 0
    if not 0 < spacing < math.inf:
        raise InputError("a table needs two points or more, and its lower end first")
    function = ode.definitions[name]
    exact = ode.define_function(f"{name}_exact", function.term, function.line, *function.arguments)
    table = Table(exact.text, int(points), low, spacing)
    place, k = local(ode.fresh_name("place")), local(ode.fresh_name("point"))
    rise = subtract(table.entry(add(k, ONE)), table.entry(k))
    chord = add(table.entry(k), multiply(rise, subtract(place, k)))
    between = ode.define_function(f"{name}_between", chord, function.line, place.text, k.text)
    position = divide(subtract(local(function.arguments[0]), number(low)), number(spacing))
    below = builtin("flr", builtin("min", builtin("max", position, ZERO), number(points - 2)))
    function.term = Term("call", (position, below), between.text)
    return table


def read_table(ode: OdeFile, name: str, file: str, folder: Path | None) -> Table:
    """The same for a file, which holds the number of points, the two ends, and then a value on each line."""
    if folder is None:
        raise InputError("this table reads another file, which only a model that is loaded from a file may")
    path = path_within(folder, file)
    lines = [line.split() for line in decode_text(read_bytes(str(path)), str(path)).splitlines()]
    try:
        count, low, high, *values = (float(words[0]) for words in lines if words)
    except ValueError:
        raise InputError(
            f"{quoted(file)} must hold a count, two ends and the values, one on each line"
        ) from None
    if count != len(values) or not 2 <= count <= limits.ROWS:
        raise InputError(
            f"{quoted(file)} announces {count:g} values and has {len(values):,}; 2 to {limits.ROWS:,} will do"
        )
    if not (low < high and np.isfinite([low, high, *values]).all()):
        raise InputError(f"{quoted(file)} needs finite numbers, and its lower end first")
    function, spacing = ode.definitions[name], (high - low) / (count - 1)
    x, columns = local(function.arguments[0]), []
    for part, numbers in (("knots", np.linspace(low, high, len(values)).tolist()), ("values", values)):
        columns.append(ode.define_function(f"{name}_{part}", ZERO, function.line))
        ode.definitions[columns[-1].text].numbers = numbers
    beyond = (
        multiply(number(rise / spacing), builtin(side, subtract(x, number(end)), ZERO))
        for rise, side, end in ((values[1] - values[0], "min", low), (values[-1] - values[-2], "max", high))
    )
    function.term = add(builtin("interp", x, *columns), *beyond)
    return Table(name, len(values), low, spacing)


def define_special(
    ode: OdeFile, name: str, formula: str, table_of: Callable[[str], Table], term_of: Callable[[str], Term]
) -> None:
    """Make `name` the function that gives a cell of the convolution, or of the matrix product."""
    argument, index = local(ode.fresh_name("cell")), local(f"i'{name}")
    cell = builtin("trunc", argument)
    if found := _CONVOLUTION.fullmatch(formula.replace(" ", "")):
        cells, reach, weights = int(found[2]), int(found[3]), table_of(found[4])
        terms = needed = 2 * reach + 1
        place = add(cell, index, number(-reach))
        value = _neighbour(term_of(found[5]), place, cells, found[1].lower())
        summand = multiply(weights.entry(index), value)
    elif found := _MATRIX.fullmatch(formula.replace(" ", "")):
        terms, cells, weights = int(found[1]), int(found[2]), table_of(found[3])
        needed = terms * cells
        weight = weights.entry(add(index, multiply(number(terms), cell)))
        summand = multiply(weight, builtin("shift", term_of(found[4]), index))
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
    """The cell `place` after `first`, where the ends are periodic ("p"), reflecting ("e"), or zero."""
    if ends == "p":
        return builtin("shift", first, builtin("mod", place, number(cells)))
    if ends == "e":
        last = number(cells - 1)
        from_last = builtin("abs", subtract(last, builtin("abs", place)))
        return builtin("shift", first, builtin("abs", subtract(last, from_last)))
    return Term("if", (_within(place, cells), builtin("shift", first, place), ZERO))


def _within(place: Term, cells: int) -> Term:
    return Term("and", (Term("<=", (ZERO, place)), Term("<", (place, number(cells)))))
