"""Orbit (bifurcation) diagrams."""

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np
import xarray as xr

from gpu_kernels.arrays import Floats, Integers, Values
from scan._analysis.curves.diagram import branch_variables, plane_of
from scan._analysis.running import Runner
from scan._classify.attractors.starts import start_points
from scan._classify.engine.series import around_events, time_series
from scan._classify.outcomes import Regime, free_name, reported_names, result_variables
from scan._errors import InputError
from scan._model.system import Points
from scan._run.request.checking import Axes, ModelLike, whole_number
from scan._run.request.from_options import spec_from
from scan._run.request.options import OrbitOptions, takes_options

_MOST_VALUES = 10**8  # in the whole Dataset
_VALUES_AT_ONCE = 2**23  # in one recording
# How many samples of a flow are searched for maxima, pass by pass, at most.
_FIRST_RECORDING, _LATER_RECORDINGS = 2**11, (2**14, 2**16, 2**18)
_FEWEST_MAXIMA = 16
# The largest second difference, as a share of the range. A parabola then errs by under 0.1 %.
_MOST_CURVATURE = 0.1


@takes_options
def orbit(
    model: ModelLike,
    axes: Axes,
    *,
    samples: int = 256,
    branches: bool = False,
    **options: Unpack[OrbitOptions],
) -> xr.Dataset:
    """Sample the attractor along one axis, for `scan.plot` to draw as an orbit diagram.

    samples: the most values to keep for each point and start.
    branches: also follow the equilibria and cycles where they are unstable, and find their bifurcations.
    The other keywords are `scan.run`'s.

    The result has the variables of a scan, from the default start, and each state, population and
    output over (axis, `sample`): successive years for maps and seasonal models, local maxima for flows
    and delay models. An equilibrium gives its value. Unused samples and divergent points are NaN.
    With several starts, their samples follow one another. Branches add variables over `branch_point`:
    `branch_number`, `branch_at`, `branch_orbit`, `branch_period`, `branch_stable`, `branch_type`, and
    `branch_X` for each quantity X, at each point of a cycle; of a flow's cycle, at its highest.

    Each point is classified first, and then run again for as long as it needs to settle.
    """
    spec = spec_from(model, axes, options)
    if len(spec.axes) != 1:
        raise InputError(f"an orbit diagram runs along exactly one axis, not {len(spec.axes)}")
    axis, system = spec.axes[0], spec.binding.system
    variables = result_variables(system, [axis.name, *reported_names(system)])
    if axis.name in (*variables, "sample"):
        raise InputError(
            f"axis {axis.name}: a result has that name. Call the axis {axis.name}_in, "
            f"and add --set {axis.name}={axis.name}_in"
        )
    if not reported_names(system):
        raise InputError(f"{spec.model.name} has only array states: name what to draw under [outputs]")
    samples = whole_number(samples, "samples", 100_000)
    if len(axis) * (samples * spec.starts * len(reported_names(system)) + len(variables)) > _MOST_VALUES:
        raise InputError(
            f"this diagram would hold over {_MOST_VALUES:,} values: take fewer points or samples"
        )

    runner = Runner(spec.resolved(), options["workers"])
    positions = np.arange(len(axis))
    plane = plane_of(runner.spec) if branches else None
    runs = [
        (points, runner.classify(points))
        for points in start_points(spec.binding, spec.points_at(positions), spec.starts)
    ]
    values = np.concatenate([_sample(runner, points, results, samples) for points, results in runs], axis=2)

    names = runner.dataset_names(axis.name, "sample")
    data: dict[str, Any] = {name: (axis.name, runs[0][1][name], v.attrs) for name, v in variables.items()}
    for (own, name), rows in zip(names.items(), values, strict=True):
        long_name = own if runner.yearly else f"maxima of {own}"
        data[name] = ((axis.name, "sample"), rows, {"long_name": long_name})
    coordinate = (axis.name, axis.at(positions), {"scale": "log"} if axis.log else {})
    attrs = runner.attrs("orbit")
    found = branch_variables(runner.spec, plane, [results for _, results in runs]) if plane else None
    if found:
        attrs["branch_variables"] = _add_branches(data, found, names, axis.name)
    return xr.Dataset(data, {axis.name: coordinate}, attrs)


def _add_branches(
    data: dict[str, Any], found: dict[Any, Any], names: dict[str, str], axis: str
) -> dict[str, str]:
    """Add the branches' variables to `data`. Returns their names, which give way to the model's own."""
    dims = [free_name(dim, [*data, axis]) for dim in ("branch_point", "branch_sample")]
    given = {}
    for column, values in found.items():
        quantity = names[column[0]] if isinstance(column, tuple) else None
        name = free_name(f"branch_{quantity or column}", [*data, *dims, axis])
        data[name] = (dims[: values.ndim], values)
        given[f"of {quantity}" if quantity else column] = name
    return given


def local_maxima(series: Floats) -> Floats:
    """The heights of the peaks, each from the parabola through its three samples."""
    before, here, after = series[:-2], series[1:-1], series[2:]
    # A peak must stand clear of rounding noise, which on a plateau would make thousands.
    with np.errstate(all="ignore"):
        peaks = (here > before) & (here >= after) & (2 * here - before - after > 1e-13 * np.abs(here))
        before, here, after = before[peaks], here[peaks], after[peaks]
        return np.asarray(here + (after - before) ** 2 / (8 * (2 * here - before - after)))


def maxima_with_jumps(series: Floats) -> Floats:
    """The heights of the peaks where one may be a jump, which no parabola fits. Samples may repeat."""
    moved = series[np.append(True, np.abs(np.diff(series)) > 1e-9 * np.abs(series[1:]))]
    return np.asarray(moved[1:-1][(moved[1:-1] > moved[:-2]) & (moved[1:-1] > moved[2:])])


class _Recorder:
    """Records time series of points, each after skipping the ticks that it needs to settle."""

    def __init__(self, runner: Runner, points: Points, skips: Integers) -> None:
        self.runner, self._points, self._skips = runner, points, skips
        self.jumps = runner.engine.launcher.program.jumps and not runner.yearly

    def record(self, which: Integers, length: int, every: int, keep: Callable[[int, Floats], None]) -> None:
        """Take `length` samples `every` ticks apart, and give `keep` each point's (quantities, length)."""
        runner, names = self.runner, reported_names(self.runner.system)
        size = int(np.clip(_VALUES_AT_ONCE // (length * len(names)), 1, runner.batch_points))
        # Points that take about as long to settle run together.
        class_of = np.ceil(np.log2(self._skips[which]) / 3)
        groups = [which[class_of == each] for each in np.unique(class_of)]

        def run(batch: Integers) -> None:
            skip = int(self._skips[batch].max())
            arguments = runner.engine, self._points.take(batch), skip, length, every
            series = around_events(*arguments) if self.jumps else time_series(*arguments)[1]
            for column, point in enumerate(batch.tolist()):
                keep(point, np.array([series[name][:, column] for name in names]))

        runner.map(run, [group[k : k + size] for group in groups for k in range(0, len(group), size)])


def _sample(runner: Runner, points: Points, results: Values, samples: int) -> Floats:
    """The diagram's values from one start, with the shape (quantities, points, samples)."""
    names = reported_names(runner.system)
    mean, low, high = (
        np.array([results[f"{kind}_{name}"] for name in names]) for kind in ("mean", "min", "max")
    )
    bounded = ~np.isin(results["regime"], (Regime.DIVERGENT, Regime.INVALID))
    # Beside a bifurcation no run is long enough to reach an equilibrium, but the classifier solved for it.
    constant = bounded & ((low == high) | (results["regime"] == Regime.EQUILIBRIUM))
    values = np.full((len(names), len(bounded), samples), np.nan)
    recorder = _Recorder(runner, *runner.settled_starts(points, results))
    moving = np.flatnonzero(bounded & ~constant.all(axis=0))

    def keep(point: int, series: Floats) -> None:
        values[:, point] = series

    if runner.yearly:
        recorder.record(moving, samples, 1, keep)
    else:
        _find_maxima(recorder, moving, results, np.where(constant, np.nan, high - low), values)
    values[constant] = mean[constant][:, None]
    values[np.isinf(values)] = np.nan
    return values


def _find_maxima(
    recorder: _Recorder, unfinished: Integers, results: Values, ranges: Floats, values: Floats
) -> None:
    """Fill `values` with the maxima of the points `unfinished`, whose quantities span `ranges`.

    A sample costs far more than a step. So each pass tells the next how long it must record, and how
    sparsely it may do so without blunting the sharpest peak.
    """
    runner = recorder.runner
    turn = np.where(results["period"] > 0, results["cycle_time"], np.nan) / runner.tick
    longest = (runner.spec.settings.max_time or np.inf) / runner.tick
    found, curvature = np.zeros(len(turn)), np.zeros(len(turn))

    def keep(point: int, series: Floats) -> None:
        for rows, course, span in zip(values, series, ranges[:, point], strict=True):
            if not span > 0:
                continue
            peaks = (maxima_with_jumps if recorder.jumps else local_maxima)(course)[: rows.shape[1]]
            rows[point] = np.nan
            rows[point, : max(len(peaks), 1)] = peaks if len(peaks) else course[-1]
            found[point] = max(found[point], len(peaks))
            curvature[point] = np.fmax(curvature[point], -np.diff(course, 2).min() / span / every**2)

    length, every, count = _FIRST_RECORDING, 1, values.shape[2]
    for most in _LATER_RECORDINGS:
        recorder.record(unfinished, length, every, keep)
        ticks_for_count = length * every * count / np.maximum(found, min(count, 4) / 2)
        wanted = np.where(turn > 0, 1.1 * turn, ticks_for_count)
        wanted = np.minimum(wanted, longest)
        unfinished = unfinished[wanted[unfinished] > 1.05 * length * every]
        if not len(unfinished):
            return
        every = int(
            np.clip((_MOST_CURVATURE / max(curvature[unfinished].max(), 1e-12)) ** 0.5, 1, 16 * every)
        )
        length = int(min(wanted[unfinished].max() / every + 3, most))
        count = min(count, _FEWEST_MAXIMA)  # the dearer passes are only for those that have next to nothing
    recorder.record(unfinished, length, every, keep)
