"""Branches as the variables of an orbit diagram."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpu_kernels.interface import Array
from scan._analysis.curves.branches import Branch, find_branches
from scan._analysis.curves.continuation import End
from scan._analysis.curves.families import Family, Returns
from scan._analysis.curves.orbits import STATE_WEIGHT, TIME, Goal
from scan._analysis.curves.plane import Plane, Side
from scan._analysis.curves.table import type_name, why
from scan._analysis.curves.workshop import Workshop, open_workshop
from scan._classify.outcomes import reported_names
from scan._errors import InputError
from scan._integrate.traces import reported_values
from scan._run.request.spec import ScanSpec

_LONGEST = 8
_PLACES = 64
_SAMPLES = 48  # between two nodes of a flow's cycle


def plane_of(spec: ScanSpec) -> Plane:
    """Raises an error if there can be no branches."""
    [axis] = spec.axes
    values = axis.at(np.arange(len(axis)))
    if spec.binding.state_axes or values.min() == values.max():
        raise InputError(f"branches need a range of a parameter, and {axis.name} is none")
    plane = Plane(spec.binding, [Side(axis.name, float(values.min()), float(values.max()), axis.log)])
    with open_workshop(spec, plane, _LONGEST):
        return plane


def branch_variables(spec: ScanSpec, plane: Plane, runs: Sequence[Mapping[str, Array]]) -> dict[Any, Array]:
    """One row a point, in order along each branch; a quantity has a column for each point of a cycle.

    `runs` has the results of each start. The quantities are keyed by their names in a tuple.
    """
    [axis], system = spec.axes, spec.binding.system
    values, periods = axis.at(np.arange(len(axis))), np.stack([results["period"] for results in runs], axis=1)
    periodic, evenly = (
        (periods > 0) & (periods <= _LONGEST),
        np.linspace(0, len(axis) - 1, _PLACES).astype(int),
    )
    # The middle of each stretch of one period too, however short.
    edges = np.flatnonzero(np.r_[True, (periods[1:] != periods[:-1]).any(axis=1), True])
    middles = (edges[:-1] + edges[1:] - 1) // 2
    middles = middles[periodic[middles].any(axis=1)]
    rows = np.union1d(evenly, middles[:: len(middles) // _PLACES + 1])
    places = np.column_stack([plane.sides[0].share(values[rows]), np.zeros(len(rows))])
    centres = plane.points(places).initial.T
    for k, state in enumerate(system.states):
        if state.scalar:
            centres[:, k] = np.where(
                np.isfinite(mean := runs[0][f"mean_{state.name}"][rows]), mean, centres[:, k]
            )
    with open_workshop(spec, plane, _LONGEST) as shop:
        branches = find_branches(shop, places, periodic[rows], centres)
        parts = [_columns(shop, number, branch) for number, branch in enumerate(branches, 1)]
        lost = [
            f"a branch of period {track.period} was abandoned at "
            f"{plane.describe(track.marks.orbits.place[row])}: {why(shop, track, row)}"
            for track in (branch.track for branch in branches)
            for row in (0, -1)
            if track.ends[row] >= End.SLOW
        ]
    if not branches or lost:
        warnings.warn("\n".join(lost) or "no equilibrium or cycle was found to follow", stacklevel=3)
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]} if parts else {}


def _columns(shop: Workshop, number: int, branch: Branch) -> dict[Any, Array]:
    family, orbits = branch.track.family, branch.track.marks.orbits
    kinds = [type_name(goal, family.multipliers) if goal > Goal.UP else "" for goal in branch.bifurcation]
    columns: dict[Any, Array] = {
        "number": np.full(len(orbits), number),
        "at": shop.plane.sides[0].value(orbits.place[:, 0].clip(0, 1)),
        "orbit": np.full(len(orbits), "cycle" if family.timed or branch.track.period > 1 else "equilibrium"),
        "period": orbits.period,
        "stable": branch.stable,
        "type": np.array(kinds),
    }
    width = _LONGEST if family.program.kind.yearly else 1
    for name, values in _quantities(shop, family, branch).items():
        columns[name,] = np.pad(values, [(0, 0), (0, width - values.shape[1])], constant_values=np.nan)
    return columns


def _quantities(shop: Workshop, family: Family, branch: Branch) -> dict[str, Array]:
    """(marks, points of the orbit). A flow's cycle has one, its highest."""
    orbits = branch.track.marks.orbits
    count, reporter = (
        family.node_count(orbits.period)[0],
        shop.reporter if isinstance(family, Returns) else family,
    )
    inputs = reporter.inputs(
        orbits.states[:, :count].reshape(-1, family.size), np.repeat(orbits.place, count, axis=0)
    )
    states = inputs.state[:, None]
    if isinstance(reporter, Returns):  # a year's outputs are known at its end
        strides, none = (
            np.full(len(inputs.runnable), _SAMPLES if family.timed else 1),
            0 * inputs.state[: family.size],
        )
        pace = np.repeat(np.exp(orbits.z[TIME] / STATE_WEIGHT), count) / (count * strides)
        states = reporter.run(inputs, none, none, strides, pace, True)[3].swapaxes(0, 1)
    values = reported_values(reporter.program, inputs.parameters, states)
    shaped = {name: values[name].T.reshape(len(orbits), -1) for name in reported_names(shop.system)}
    return {name: rows.max(axis=1, keepdims=True) if family.timed else rows for name, rows in shaped.items()}
