"""Checks what a user asked for, and turns it into a `ScanSpec`."""

import math
import os
import re
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

from numpy.typing import ArrayLike

from scan._classify.engine.settings import Settings
from scan._errors import InputError
from scan._model.letter_case import Spelling
from scan._model.model import Model
from scan._run.request.axes import MAX_AXES, MAX_POINTS, Axis, make_axis
from scan._run.request.models import find_model
from scan._run.request.options import Assignments
from scan._run.request.spec import MAX_STARTS, ScanSpec

ModelLike = str | os.PathLike[str] | Model
Axes = Mapping[str, ArrayLike | str]


def make_spec(
    model: ModelLike,
    axes: Axes | None = None,
    *,
    params: Assignments | None = None,
    initial: Assignments | None = None,
    points: Any = None,
    settings: Settings | None = None,
    starts: int = 1,
) -> ScanSpec:
    """The scan with its names checked. `ScanSpec.resolved` checks and completes its settings."""
    loaded = find_model(model)
    spelling = Spelling(loaded)
    varied = spelling.keys(_by_name(axes, "axes")) if points is None else {}
    assignments = spelling.assignments(_assignments(loaded, spelling, params, initial))
    columns: tuple[Axis, ...]
    if points is None:
        columns = tuple(make_axis(name, values) for name, values in varied.items())
        if len(columns) > MAX_AXES:
            raise InputError(f"{len(columns)} axes are beyond the limit of {MAX_AXES}; use a table of points")
    elif axes:
        raise InputError("give axes or points, not both")
    else:
        from scan._run.request.table import read_points

        columns = read_points(points, _column_names(loaded, assignments))
    starts = whole_number(starts, "starts", MAX_STARTS)
    spec = ScanSpec(loaded, columns, assignments, settings or Settings(), starts, table=points is not None)
    if spec.size > MAX_POINTS:
        raise InputError(f"the axes make {spec.size:,} points, beyond the limit of {MAX_POINTS:,}")
    spec.binding  # noqa: B018 (binding the names checks them)
    return spec


def whole_number(value: object, name: str, most: int) -> int:
    """`value` as an int from 1 to `most`, or else an `InputError` that names the option."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from 1 to {most}, not {value!r}")
    return int(value)


def _by_name(mapping: Any, keyword: str) -> dict[str, Any]:
    if mapping is None:
        return {}
    if not hasattr(mapping, "items") or not all(isinstance(name, str) for name, _ in mapping.items()):
        raise InputError(f"{keyword} must be a dict whose keys are names")
    return dict(mapping.items())


def _assignments(model: Model, spelling: Spelling, params: Any, initial: Any) -> dict[str, Any]:
    params, initial = spelling.keys(_by_name(params, "params")), spelling.keys(_by_name(initial, "initial"))
    for name in initial:
        if name in params:
            raise InputError(f"{name} is in both params and initial")
        if name in model.parameters:
            raise InputError(f"initial: {name} is a parameter, not a state; give it in params")
    return {name: _plain(name, value) for name, value in (params | initial).items()}


def _plain(name: str, value: Any, depth: int = 0) -> Any:
    """Numbers as floats however they were written, so that equal requests compare equal."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple) and depth < 2:  # the cells of an array
        return [_plain(name, cell, depth + 1) for cell in value]
    if not isinstance(value, str | Real):
        raise InputError(f"{name} must be set to a number or an expression; for several values use an axis")
    try:
        if math.isfinite(number := float(value)):
            return number
    except (ValueError, OverflowError):
        if isinstance(value, str):
            return value.strip()
    raise InputError(f"{name} must be set to a finite number")


def _column_names(model: Model, assignments: Assignments) -> list[str]:
    """The names that a column may have: the model's, and those that the assignments mention."""
    expressions = " ".join(value for value in assignments.values() if isinstance(value, str))
    mentioned = re.findall(r"(?<![\w.])[^\W\d]\w*\b(?!\s*\()", expressions)
    return list(dict.fromkeys([*model.parameters, *model.states, *mentioned]))
