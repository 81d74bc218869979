"""A table that is made from a formula: straight lines between its points, and on beyond its ends."""

import math

from scan._errors import InputError
from scan._xppaut.ode import Definition, Ode
from scan._xppaut.terms import ONE, ZERO, Term, builtin, local, minus, number, over, times, total


def tabulate(ode: Ode, name: str, grid: str) -> None:
    """Make the function `name` into the table of its own values."""
    points, low, high = map(float, grid.split())
    if points < 2 or not 0 < (spacing := (high - low) / (points - 1)) < math.inf:
        raise InputError("a table needs two points or more, and its lower end first")
    table = ode.definitions[name]
    exact, between = ode.fresh(f"{name}_exact"), ode.fresh(f"{name}_between")
    ode.definitions[exact] = Definition(table.term, table.line, "function", table.arguments)

    def entry(index: Term) -> Term:
        return Term("call", (total(number(low), times(index, number(spacing))),), exact)

    place, k = local(ode.fresh("place")), local(ode.fresh("point"))
    line = total(entry(k), times(minus(entry(total(k, ONE)), entry(k)), minus(place, k)))
    ode.definitions[between] = Definition(line, table.line, "function", (place.text, k.text))
    position = over(minus(local(table.arguments[0]), number(low)), number(spacing))
    below = builtin("flr", builtin("min", builtin("max", position, ZERO), number(points - 2)))
    table.term = Term("call", (position, below), between)
