"""Branches as the variables of an orbit diagram."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_kernels.arrays import Booleans, Floats, Integers, Values
from scan._analysis.curves.branches import Branch, find_branches
from scan._analysis.curves.context import ContinuationContext, open_context
from scan._analysis.curves.curve import Curve
from scan._analysis.curves.orbits import CurveType
from scan._analysis.curves.plane import ParameterPlane, ParameterRange
from scan._analysis.curves.problems import ShootingProblem
from scan._analysis.curves.table import abandoned_ends, type_name
from scan._classify.outcomes import reported_names
from scan._errors import InputError, warn
from scan._integrate.traces import reported_values
from scan._run.request.spec import ScanSpec

_MAX_PERIOD = 8
_STARTS = 64  # points of the axis, evenly spread, from which branches are sought
_SAMPLES = 576  # of a flow's cycle

Columns = dict[Any, NDArray[Any]]  # by name; that of a quantity of the model is in a tuple


def plane_of(spec: ScanSpec) -> ParameterPlane:
    """The range of an orbit diagram's parameter. Raises an error if there can be no branches."""
    [axis] = spec.axes
    values = axis.at(np.arange(len(axis)))
    if spec.binding.state_axes or values.min() == values.max():
        raise InputError(f"branches need a range of a parameter, and {axis.name} is none")
    whole = ParameterRange(axis.name, float(values.min()), float(values.max()), axis.log)
    plane = ParameterPlane(spec.binding, [whole])
    with open_context(spec, plane, _MAX_PERIOD) as context:
        for caveat in context.caveats:
            warn(caveat)
        return plane


def branch_variables(spec: ScanSpec, plane: ParameterPlane, runs: Sequence[Values]) -> Columns:
    """The branches through the attractors in `runs`, which has the results of each start.

    There is one row a point, in order along each branch. A quantity has a column for each point of a cycle.
    """
    [axis], periods = spec.axes, np.stack([results["period"] for results in runs], axis=1)
    periodic = (periods > 0) & (periods <= _MAX_PERIOD)
    rows = _starting_rows(periods, periodic)
    positions = np.column_stack([plane.ranges[0].fraction(axis.at(rows)), np.zeros(len(rows))])
    centres = plane.points(positions).initial.T
    for k, state in enumerate(spec.binding.system.states):
        if state.scalar:
            mean = runs[0][f"mean_{state.name}"][rows]
            centres[:, k] = np.where(np.isfinite(mean), mean, centres[:, k])
    with open_context(spec, plane, _MAX_PERIOD) as context:
        branches = find_branches(context, positions, periodic[rows], centres)
        parts = [_columns(context, number, branch) for number, branch in enumerate(branches, 1)]
        abandoned = [
            f"a branch of period {branch.curve.period} was abandoned at {where}"
            for branch in branches
            for where in abandoned_ends(context, branch.curve)
        ]
    if not branches or abandoned:
        warnings.warn("\n".join(abandoned) or "no equilibrium or cycle was found to follow", stacklevel=3)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]} if parts else {}


def _starting_rows(periods: Integers, periodic: Booleans) -> NDArray[np.int64]:
    """Evenly spread points of the axis, and the middle of each stretch of one period, however short."""
    edges = np.flatnonzero(np.r_[True, (periods[1:] != periods[:-1]).any(axis=1), True])
    middles = (edges[:-1] + edges[1:] - 1) // 2
    middles = middles[periodic[middles].any(axis=1)]
    evenly = np.linspace(0, len(periods) - 1, _STARTS).astype(int)
    return np.union1d(evenly, middles[:: len(middles) // _STARTS + 1])


def _columns(context: ContinuationContext, number: int, branch: Branch) -> Columns:
    curve, problem, count = branch.curve, branch.curve.problem, len(branch.stable)
    types = [type_name(t, problem.has_multipliers) if t >= CurveType.FOLD else "" for t in branch.bifurcation]
    columns: Columns = {
        "number": np.full(count, number),
        "at": context.plane.ranges[0].value(curve.positions[:, 0].clip(0, 1)),
        "orbit": np.full(count, curve.orbit_name),
        "period": curve.points.orbits.period,
        "stable": branch.stable,
        "type": np.array(types),
    }
    width = _MAX_PERIOD if problem.program.kind.yearly else 1
    for name, values in _quantities(context, curve).items():
        columns[name,] = np.pad(values, [(0, 0), (0, width - values.shape[1])], constant_values=np.nan)
    return columns


def _quantities(context: ContinuationContext, curve: Curve) -> Mapping[str, Floats]:
    """(points of the curve, points of the orbit). A flow's cycle has one, its highest."""
    orbits = curve.points.orbits
    problem = context.shooting_with_outputs if curve.problem is context.shooting else curve.problem
    count = problem.node_count(orbits.period)[0]
    nodes = orbits.states[:, :count].reshape(-1, problem.size)
    inputs = problem.inputs(nodes, np.repeat(orbits.position, count, axis=0))
    states = inputs.state[:, None]
    if isinstance(problem, ShootingProblem):  # a year's outputs are known at its end
        samples = _SAMPLES // count if problem.free_period else 1
        interval = np.repeat(orbits.cycle_time, count) / (count * samples)
        states = problem.sample(inputs, samples, interval).swapaxes(0, 1)
    values = reported_values(problem.program, inputs.parameters, states)
    shaped = {name: values[name].T.reshape(len(orbits), -1) for name in reported_names(context.system)}
    if problem.free_period:
        return {name: rows.max(axis=1, keepdims=True) for name, rows in shaped.items()}
    return shaped
