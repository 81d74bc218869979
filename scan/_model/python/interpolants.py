"""Traces SciPy's interpolants of one variable: `interp1d`, splines and other piecewise polynomials."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from scan._model.expressions.interpolation import polynomial_pieces
from scan._model.graph import Node, const, leaves
from scan._model.python.branches import Untraceable
from scan._model.python.traced import cell_by_cell


def traced_interpolant(value: Any) -> Callable[[Any], Any] | None:
    """The value as a function of a traced number, if it is one of SciPy's interpolants."""
    if not type(value).__module__.startswith("scipy.interpolate"):
        return None
    from scipy import interpolate  # which is slow to import, but the user has done that

    forms = {
        interpolate.interp1d: _interp1d,
        interpolate.PPoly: _polynomials,
        interpolate.BSpline: _b_spline,
        interpolate.UnivariateSpline: _univariate_spline,
    }
    return next((partial(form, value) for kind, form in forms.items() if isinstance(value, kind)), None)


def _polynomials(spline: Any, x: Any) -> Any:
    if spline.c.ndim != 2 or spline.x[0] > spline.x[-1]:
        raise Untraceable("an interpolant needs rising knots, and one value at each")
    spans = np.flatnonzero(np.diff(spline.x))
    starts, pieces = [*map(const, spline.x[spans])], [[*map(const, spline.c[:, k])] for k in spans]
    low, high = spline.x[[0, -1]]

    def at(place: Node) -> Node:
        has_kinks = len(spline.c) > 1 and leaves([place], "state", "past")
        return polynomial_pieces(place, starts, pieces, set(starts) if has_kinks else set())

    if spline.extrapolate == "periodic":
        return cell_by_cell(at, low + (x - low) % (high - low))
    result = cell_by_cell(at, x)
    return result if spline.extrapolate else np.where((x < low) | (x > high), math.nan, result)


def _b_spline(spline: Any, x: Any) -> Any:
    from scipy.interpolate import PPoly

    if spline.c.size != len(spline.c):
        raise Untraceable("an interpolant needs rising knots, and one value at each")
    pieces = PPoly.from_spline((spline.t, spline.c.ravel(), spline.k))
    inner = slice(spline.k, len(spline.t) - spline.k)
    return _polynomials(
        PPoly(pieces.c[:, inner][:, : len(pieces.x[inner]) - 1], pieces.x[inner], spline.extrapolate), x
    )


def _univariate_spline(spline: Any, x: Any) -> Any:
    from scipy.interpolate import BSpline

    low, high = spline.get_knots()[[0, -1]]
    result = _b_spline(BSpline(*spline._eval_args), np.clip(x, low, high) if spline.ext == 3 else x)
    beyond = {1: 0.0, 2: math.nan}.get(spline.ext)
    return result if beyond is None else np.where((x < low) | (x > high), beyond, result)


def _interp1d(table: Any, x: Any) -> Any:
    from scipy.interpolate import PPoly

    knots, values = table.x, table.y
    if values.ndim != 1:
        raise Untraceable("an interpolant needs rising knots, and one value at each")
    extrapolates = isinstance(table.fill_value, str)
    if table._kind == "linear" and not extrapolates:
        result = np.interp(x, knots, values)
    elif table._kind == "linear":
        result = _polynomials(PPoly([np.diff(values) / np.diff(knots), values[:-1]], knots), x)
    elif table._kind == "spline":
        result = _b_spline(table._spline, x)
    elif table._kind == "previous":
        result = _polynomials(PPoly([values], [*knots, knots[-1] + 1]), x)
    else:  # each value holds up to and including an end, so the steps are read from the right
        ends = knots if table._kind == "next" else [*(knots[1:] + knots[:-1]) / 2, knots[-1]]
        result = _polynomials(PPoly([values[::-1]], [*-np.flip(ends), 1 - ends[0]]), -x)
    if extrapolates:
        return result
    below, above = (math.nan,) * 2 if table.bounds_error else np.broadcast_to(table.fill_value, 2)
    return np.where(x < knots[0], below, np.where(x > knots[-1], above, result))
