"""The curves as a table, and the report that goes with it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scan._analysis.curves.codimension_two import AnnotatedCurve, annotate
from scan._analysis.curves.context import ContinuationContext
from scan._analysis.curves.continuation import Stop
from scan._analysis.curves.curve import Curve
from scan._analysis.curves.detection import is_otherwise_stable
from scan._analysis.curves.lattice import LabelGrid
from scan._analysis.curves.orbits import TIME, CurveType
from scan._analysis.curves.search import SearchResult
from scan._classify.outcomes import free_name

_COLUMNS = ("curve", "type", "period", "orbit", "criticality", "special")
_ORDER = (CurveType.BRANCH, CurveType.FOLD, CurveType.TORUS, CurveType.FLIP)
_SLOWING = 0.1  # a rise of the unknown `TIME` along a curve that suggests a homoclinic loop


def type_name(curve_type: int, has_multipliers: bool) -> str:
    """What results call that type of bifurcation."""
    if curve_type == CurveType.TORUS:
        return "neimark-sacker" if has_multipliers else "hopf"
    return CurveType(curve_type).name.lower()


def make_table(
    context: ContinuationContext, result: SearchResult, labels: LabelGrid, notes: list[str]
) -> pd.DataFrame:
    """The table that `scan.curves` returns, with its `attrs`."""
    parts: list[AnnotatedCurve] = []
    for problem in context.problems:
        curves = [_left_to_right(c) for c in result.curves if c.problem is problem and not c.is_a_point]
        curves.sort(key=lambda curve: (curve.period, _ORDER.index(curve.type), *curve.positions[0].round(6)))
        parts += annotate(curves, context.max_period) if curves else []
    axes = [each.name for each in context.plane.ranges]
    names = {column: free_name(column, axes) for column in _COLUMNS}
    frames = [pd.DataFrame(_columns(context, number, part, names)) for number, part in enumerate(parts, 1)]
    blank = {names["curve"]: int, names["type"]: str, names["period"]: int, names["orbit"]: str}
    blank |= dict.fromkeys(axes, float) | {names["criticality"]: str, names["special"]: str}
    empty = pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in blank.items()})
    table = pd.concat(frames, ignore_index=True) if frames else empty

    curves = [part.curve for part in parts]
    visible = [
        np.where(is_otherwise_stable(c.problem, c.points)[:, None], c.positions, np.nan) for c in curves
    ]
    boundary, explained = int(labels.boundary.sum()), int((labels.boundary & labels.beside(visible)).sum())
    table.attrs = {
        "axes": axes,
        "boundary_pixels": boundary,
        "explained": explained / boundary if boundary else float("nan"),
        "abandoned": [
            f"curve {number} was abandoned at {where}"
            for number, curve in enumerate(curves, 1)
            for where in abandoned_ends(context, curve)
        ],
        "notes": notes + _notes(context, result),
    }
    return table


def abandoned_ends(context: ContinuationContext, curve: Curve) -> Iterator[str]:
    """Where and why, for each end at which continuation gave up."""
    for row, stop in zip((0, -1), curve.stops, strict=True):
        if stop >= Stop.LONG_PERIOD or (stop == Stop.RETRACE and context.is_nonsmooth):
            yield _describe_end(context, curve, row)


def _describe_end(context: ContinuationContext, curve: Curve, row: int) -> str:
    """`row` is 0 or -1."""
    stop, time = curve.stops[row], curve.points.orbits.z[TIME]
    slowing = curve.problem.free_period and time[row] == time.max() > time.min() + _SLOWING
    if stop == Stop.LONG_PERIOD or slowing:
        cause = "the cycle grows ever slower, as near a homoclinic loop"
    elif stop == Stop.STEP_LIMIT:
        cause = "it took too many steps"
    elif context.is_nonsmooth:
        cause = "the model is not smooth there, or the orbit is too unstable to follow"
    else:
        cause = (
            "Newton's method fails there, as where the orbit is very unstable or the bifurcation degenerate"
        )
    return f"{context.plane.describe(curve.positions[row])}: {cause}"


def _left_to_right(curve: Curve) -> Curve:
    if tuple(curve.positions[0].round(6)) <= tuple(curve.positions[-1].round(6)):
        return curve
    return replace(curve, points=curve.points.reversed(), stops=curve.stops[::-1])


def _columns(
    context: ContinuationContext, number: int, part: AnnotatedCurve, names: dict[str, str]
) -> dict[str, Any]:
    curve = part.curve
    return {
        names["curve"]: number,
        names["type"]: type_name(curve.type, curve.problem.has_multipliers),
        names["period"]: curve.period,
        names["orbit"]: curve.orbit_name,
        **context.plane.columns(curve.positions.clip(0, 1)),
        names["criticality"]: part.criticality,
        names["special"]: part.special,
    }


def _notes(context: ContinuationContext, result: SearchResult) -> list[str]:
    notes = []
    stubs = [curve for curve in result.curves if curve.is_a_point and max(curve.stops) >= Stop.LONG_PERIOD]
    if stubs:
        where = _describe_end(context, stubs[0], 0)
        notes.append(f"{len(stubs)} bifurcation points could not be continued, as at {where}")
    if result.nonsmooth and context.is_nonsmooth:
        notes.append(
            f"the model is not smooth, and at {len(result.nonsmooth)} places an attractor ends in no smooth "
            f"bifurcation, as at {context.plane.describe(result.nonsmooth[0])}. "
            "A collision with a switch gets no curve"
        )
    if result.unused:
        notes.append(f"{result.unused} bifurcation points were not followed, so curves may be missing")
    return notes
