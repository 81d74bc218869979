"""The curves as a table, and the report that goes with it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gpu_kernels.arrays import Floats
from scan._analysis.curves.codimension_two import AnnotatedCurve
from scan._analysis.curves.codimension_two_switching import OF_SAME_ORBIT
from scan._analysis.curves.context import ContinuationContext
from scan._analysis.curves.continuation import Stop
from scan._analysis.curves.curve import Curve, distance_to_polyline
from scan._analysis.curves.homoclinic_curves import HomoclinicCurve
from scan._analysis.curves.lattice import LabelGrid
from scan._analysis.curves.orbits import TIME, CurveType, norm
from scan._analysis.curves.search import SearchResult
from scan._classify.outcomes import free_name

_COLUMNS = ("curve", "type", "period", "orbit", "criticality", "special", "stable")
_ORDER = (CurveType.BRANCH, CurveType.FOLD, CurveType.TORUS, CurveType.FLIP)
_BESIDE = 1e-3  # the distance in the plane within which a place is on a curve, or at a special point
_STOPS_SHORT = 0.02  # a very large or very small cycle may be given up so far short of its true end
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
    parts = sorted(
        map(_left_to_right, result.curves),
        key=lambda part: (
            part.curve.problem.free_period,
            part.curve.period,
            _ORDER.index(part.curve.type),
            *part.curve.positions[0].round(6),
        ),
    )
    loops = sorted(map(_loop_left_to_right, result.homoclinic), key=lambda loop: tuple(loop.positions[0]))
    axes = [each.name for each in context.plane.ranges]
    names = {column: free_name(column, axes) for column in _COLUMNS}
    lines = [part.curve.positions for part in parts] + [loop.positions for loop in loops]
    described = [*map(_columns, parts), *map(_loop_columns, loops)]
    frames = [
        pd.DataFrame(
            {names[k]: v for k, v in ({"curve": number} | columns).items()}
            | context.plane.columns(line.clip(0, 1))
        )
        for number, (line, columns) in enumerate(zip(lines, described, strict=True), 1)
    ]
    blank = {names["curve"]: int, names["type"]: str, names["period"]: int, names["orbit"]: str}
    blank |= dict.fromkeys(axes, float) | {
        names["criticality"]: str,
        names["special"]: str,
        names["stable"]: bool,
    }
    empty = pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in blank.items()})
    table = pd.concat(frames, ignore_index=True)[list(blank)] if frames else empty

    visible = [np.where(c["stable"][:, None], line, np.nan) for line, c in zip(lines, described, strict=True)]
    boundary, explained = int(labels.boundary.sum()), int((labels.boundary & labels.beside(visible)).sum())
    table.attrs = {
        "axes": axes,
        "boundary_pixels": boundary,
        "explained": explained / boundary if boundary else float("nan"),
        "abandoned": list(_abandoned(context, parts, loops)),
        "notes": notes + _notes(context, result, lines),
    }
    return table


def _abandoned(
    context: ContinuationContext, parts: list[AnnotatedCurve], loops: list[HomoclinicCurve]
) -> Iterator[str]:
    """A line for each end that is no true end, as a special point or a homoclinic curve is."""
    special = np.concatenate(
        [np.empty((0, 2)), *(part.curve.positions[part.special != ""] for part in parts)]
    )
    for number, part in enumerate(parts, 1):
        curve = part.curve
        for row in _abandoned_rows(context, curve):
            on_loop = _is_slowing(curve, row) and _is_beside(
                curve.positions[row], [loop.positions for loop in loops]
            )
            at_birth = (
                curve.orbit_name == "cycle" and (norm(special - curve.positions[row]) < _BESIDE / 10).any()
            )
            if not (on_loop or at_birth):
                yield f"curve {number} was abandoned at {_describe_end(context, curve, row)}"
    for number, loop in enumerate(loops, len(parts) + 1):
        for position, stop in zip(loop.positions[[0, -1]], loop.stops, strict=True):
            others = [other.positions for other in loops if other is not loop]
            if stop >= Stop.LONG_PERIOD and not _is_beside(position, others):
                cause = (
                    "it took too many steps"
                    if stop == Stop.STEP_LIMIT
                    else "Newton's method fails there, as where the loop meets a second saddle"
                )
                yield f"curve {number} was abandoned at {context.plane.describe(position)}: {cause}"


def _is_beside(position: Floats, lines: list[Floats], distance: float = _BESIDE) -> bool:
    return any(distance_to_polyline(position[None], line)[0] < distance for line in lines)


def abandoned_ends(context: ContinuationContext, curve: Curve) -> Iterator[str]:
    """Where and why, for each end at which continuation gave up."""
    return (_describe_end(context, curve, row) for row in _abandoned_rows(context, curve))


def _abandoned_rows(context: ContinuationContext, curve: Curve) -> Iterator[int]:
    for row, stop in zip((0, -1), curve.stops, strict=True):
        if stop >= Stop.LONG_PERIOD or (stop == Stop.RETRACE and context.is_nonsmooth):
            yield row


def _is_slowing(curve: Curve, row: int) -> bool:
    time = curve.points.orbits.z[TIME]
    return curve.problem.free_period and bool(time[row] == time.max() > time.min() + _SLOWING)


def _describe_end(context: ContinuationContext, curve: Curve, row: int) -> str:
    """`row` is 0 or -1."""
    stop = curve.stops[row]
    if stop == Stop.LONG_PERIOD or _is_slowing(curve, row):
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


def _left_to_right(part: AnnotatedCurve) -> AnnotatedCurve:
    first, last = part.curve.positions[[0, -1]].round(6)
    return part if tuple(first) <= tuple(last) else part.reversed()


def _loop_left_to_right(loop: HomoclinicCurve) -> HomoclinicCurve:
    first, last = loop.positions[[0, -1]].round(6)
    turned = HomoclinicCurve(loop.positions[::-1], loop.stable[::-1], loop.stops[::-1])
    return loop if tuple(first) <= tuple(last) else turned


def _columns(part: AnnotatedCurve) -> dict[str, Any]:
    curve = part.curve
    return {
        "type": type_name(curve.type, curve.problem.has_multipliers),
        "period": curve.period,
        "orbit": curve.orbit_name,
        "criticality": part.criticality,
        "special": part.special,
        "stable": part.stable,
    }


def _loop_columns(loop: HomoclinicCurve) -> dict[str, Any]:
    special = np.full(len(loop.positions), "", object)
    special[[0, -1]] = ["bogdanov-takens" if stop == Stop.REAL_PAIR else "" for stop in loop.stops]
    return {
        "type": "homoclinic",
        "period": 1,
        "orbit": "cycle",
        "criticality": "",
        "special": special,
        "stable": loop.stable,
    }


def _places(count: int) -> str:
    return "one place" if count == 1 else f"{count} places"


def _missing_offshoots(context: ContinuationContext, result: SearchResult) -> Iterator[str]:
    """A line for each curve that theory has pass through a special point, and that was not found."""
    for part in result.curves:
        for row in part.seeds:
            name, position = part.special[row], part.curve.positions[row]
            is_inside = abs(position - 0.5).max() < 0.5 - _BESIDE
            for sought, lines in _offshoots(context, result, part.curve, name):
                if is_inside and not _is_beside(position, lines, _STOPS_SHORT):
                    where = context.plane.describe(position.round(4))
                    yield f"the {sought} that begins at the {name} point near {where} was not found"


def _offshoots(
    context: ContinuationContext, result: SearchResult, curve: Curve, special: str
) -> Iterator[tuple[str, list[Floats]]]:
    """Each sort of curve that must meet `curve` at such a point: its name, and all that were found."""
    curves = [part.curve for part in result.curves]
    if born := OF_SAME_ORBIT.get((special, curve.type)):
        # With a symmetry or an absent population, a branch point takes the place of a fold.
        types = (born, CurveType.BRANCH) if born == CurveType.FOLD else (born,)
        lines = [c.positions for c in curves if c.problem is curve.problem and c.type in types]
        yield f"{type_name(born, curve.problem.has_multipliers)} curve", lines
    if special == "bogdanov-takens":
        yield "homoclinic curve", [loop.positions for loop in result.homoclinic]
    if special == "bautin" or (special == "generalised-flip" and 2 * curve.period <= context.max_period):
        folds = [c.positions for c in curves if c.type == CurveType.FOLD and c.orbit_name == "cycle"]
        yield "fold of cycles", folds


def _notes(context: ContinuationContext, result: SearchResult, lines: list[Floats]) -> list[str]:
    """What may be wrong or missing, apart from the curves that run along those `lines`."""
    notes = context.caveats
    stubs = [
        c for c in result.stubs if max(c.stops) >= Stop.LONG_PERIOD and not _is_beside(c.positions[0], lines)
    ]
    if stubs:
        where = _describe_end(context, stubs[0], 0)
        notes.append(f"{len(stubs)} bifurcation points could not be continued, as at {where}")
    if result.nonsmooth and context.is_nonsmooth:
        notes.append(
            f"the model is not smooth, and at {_places(len(result.nonsmooth))} an attractor ends in no "
            f"smooth bifurcation, as at {context.plane.describe(result.nonsmooth[0])}. "
            "A collision with a switch gets no curve"
        )
    loops = [loop.positions for loop in result.homoclinic]
    lost = [at for at in result.lost if not (_is_beside(at, lines) or _is_beside(at, loops, _STOPS_SHORT))]
    if lost and not (result.nonsmooth and context.is_nonsmooth):
        notes.append(
            f"at {_places(len(lost))} an orbit could not be followed further, as at "
            f"{context.plane.describe(lost[0])}. A curve may be missing there: a heteroclinic loop and the "
            "fold of a very steep canard get none"
        )
    notes += dict.fromkeys(_missing_offshoots(context, result))
    if result.unused:
        notes.append(f"{result.unused} bifurcation points were not followed, so curves may be missing")
    return notes
