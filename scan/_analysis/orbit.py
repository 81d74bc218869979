"""Orbit (bifurcation) diagrams."""

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from scan._analysis.curves.diagram import branch_variables, plane_of
from scan._analysis.running import Runner
from scan._classify.attractors.starts import Results, start_points
from scan._classify.engine.series import around_events, time_series
from scan._classify.outcomes import Regime, free_name, reported_names, result_variables
from scan._errors import InputError
from scan._model.system import Points
from scan._run.request.checking import Axes, ModelLike, whole_number
from scan._run.request.from_options import spec_from
from scan._run.request.options import OrbitOptions, takes_options

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

_MOST_VALUES = 10**8  # in the whole Dataset
_VALUES_AT_ONCE = 2**23  # in one recording
# How many samples of a flow are searched for maxima, pass by pass, at most.
_FIRST_RECORDING, _LATER_RECORDINGS = 2**11, (2**14, 2**16, 2**18)
_FEWEST_MAXIMA = 16
_BEND = 0.1  # the largest second difference, as a share of the range; a parabola then errs by under 0.1 %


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
            f"axis {axis.name}: a result has that name; scan a new name, and --set {axis.name} to it"
        )
    if not reported_names(system):
        raise InputError(f"{spec.model.name} has only array states: name what to draw under [outputs]")
    samples = whole_number(samples, "samples", 100_000)
    if len(axis) * (samples * spec.starts * len(reported_names(system)) + len(variables)) > _MOST_VALUES:
        raise InputError(
            f"this diagram would hold over {_MOST_VALUES:,} values: take fewer points or samples"
        )

    runner = Runner(spec.resolved(), options["workers"])
    positions, plane = np.arange(len(axis)), plane_of(runner.spec) if branches else None
    runs = [
        (points, runner.classify(points))
        for points in start_points(spec.binding, spec.points_at(positions), spec.starts)
    ]
    values = np.concatenate([_sample(runner, points, results, samples) for points, results in runs], axis=2)

    names = runner.quantity_names(axis.name, "sample")
    data: dict[str, Any] = {name: (axis.name, runs[0][1][name], v.attrs) for name, v in variables.items()}
    for (own, name), rows in zip(names.items(), values, strict=True):
        data[name] = (
            (axis.name, "sample"),
            rows,
            {"long_name": own if runner.yearly else f"maxima of {own}"},
        )
    coordinate = (axis.name, axis.at(positions), {"scale": "log"} if axis.log else {})
    attrs = runner.attrs("orbit")
    if plane and (found := branch_variables(runner.spec, plane, [results for _, results in runs])):
        attrs["branch_variables"] = _add_branches(data, found, names, axis.name)
    return xr.Dataset(data, {axis.name: coordinate}, attrs)


def _add_branches(
    data: dict[str, Any], found: dict[Any, Any], names: dict[str, str], axis: str
) -> dict[str, str]:
    """Returns the names that they got, which give way to the model's own."""
    dims, given = [free_name(dim, [*data, axis]) for dim in ("branch_point", "branch_sample")], {}
    for column, values in found.items():
        quantity = names[column[0]] if isinstance(column, tuple) else None
        name = free_name(f"branch_{quantity or column}", [*data, *dims, axis])
        data[name], given[f"of {quantity}" if quantity else column] = (dims[: values.ndim], values), name
    return given


def local_maxima(series: Floats) -> Floats:
    """The heights of the peaks, each from the parabola through its three samples."""
    before, here, after = series[:-2], series[1:-1], series[2:]
    # A peak must stand clear of rounding noise, which on a plateau would make thousands.
    with np.errstate(all="ignore"):
        peaks = (here > before) & (here >= after) & (2 * here - before - after > 1e-13 * np.abs(here))
        before, here, after = before[peaks], here[peaks], after[peaks]
        return np.asarray(here + (after - before) ** 2 / (8 * (2 * here - before - after)))


def sharp_maxima(series: Floats) -> Floats:
    """The same where a peak may be a jump, which no parabola fits. Samples may repeat."""
    moved = series[np.append(True, np.abs(np.diff(series)) > 1e-9 * np.abs(series[1:]))]
    return np.asarray(moved[1:-1][(moved[1:-1] > moved[:-2]) & (moved[1:-1] > moved[2:])])


class _Recorder:
    """Records points once they have settled."""

    def __init__(self, runner: Runner, points: Points, skips: NDArray[np.int64]) -> None:
        self.runner, self._points, self._skips = runner, points, skips
        self.jumps = runner.engine.launcher.program.jumps and not runner.yearly

    def record(self, which: Indices, length: int, every: int, keep: Callable[[int, Floats], None]) -> None:
        """Hand each point's (quantities, length) to `keep`."""
        runner, names = self.runner, reported_names(self.runner.system)
        size = int(np.clip(_VALUES_AT_ONCE // (length * len(names)), 1, runner.batch_points))
        # Points that take about as long to settle run together.
        class_of = np.ceil(np.log2(self._skips[which]) / 3)
        groups = [which[class_of == each] for each in np.unique(class_of)]

        def run(batch: Indices) -> None:
            skip = int(self._skips[batch].max())
            some = runner.engine, self._points.take(batch), skip, length, every
            series = around_events(*some) if self.jumps else time_series(*some)[1]
            for column, point in enumerate(batch.tolist()):
                keep(point, np.array([series[name][:, column] for name in names]))

        runner.map(run, [group[k : k + size] for group in groups for k in range(0, len(group), size)])


def _sample(runner: Runner, points: Points, results: Results, samples: int) -> Floats:
    """(quantities, points, samples) from one start."""
    names = reported_names(runner.system)
    mean, low, high = (
        np.array([results[f"{kind}_{name}"] for name in names]) for kind in ("mean", "min", "max")
    )
    bounded = ~np.isin(results["regime"], (Regime.DIVERGENT, Regime.INVALID))
    # Beside a bifurcation no run is long enough to reach an equilibrium, but the classifier solved for it.
    still = bounded & ((low == high) | (results["regime"] == Regime.EQUILIBRIUM))
    values = np.full((len(names), len(bounded), samples), np.nan)
    recorder = _Recorder(runner, *runner.settled(points, results))
    moving = np.flatnonzero(bounded & ~still.all(axis=0))

    def keep(point: int, series: Floats) -> None:
        values[:, point] = series

    if runner.yearly:
        recorder.record(moving, samples, 1, keep)
    else:
        _find_maxima(recorder, moving, results, np.where(still, np.nan, high - low), values)
    values[still] = mean[still][:, None]
    values[np.isinf(values)] = np.nan
    return values


def _find_maxima(
    recorder: _Recorder, left: Indices, results: Results, ranges: Floats, values: Floats
) -> None:
    """Fill `values` with the maxima of the points `left`, whose quantities span `ranges`.

    A sample costs far more than a step. So each pass tells the next how long it must record, and how
    sparsely it may do so without blunting the sharpest peak.
    """
    runner = recorder.runner
    turn = np.where(results["period"] > 0, results["cycle_time"], np.nan) / runner.tick
    longest = (runner.spec.settings.max_time or np.inf) / runner.tick
    found, bend = np.zeros(len(turn)), np.zeros(len(turn))

    def keep(point: int, series: Floats) -> None:
        for rows, course, span in zip(values, series, ranges[:, point], strict=True):
            if not span > 0:
                continue
            peaks = (sharp_maxima if recorder.jumps else local_maxima)(course)[: rows.shape[1]]
            rows[point] = np.nan
            rows[point, : max(len(peaks), 1)] = peaks if len(peaks) else course[-1]
            found[point] = max(found[point], len(peaks))
            bend[point] = np.fmax(bend[point], -np.diff(course, 2).min() / span / every**2)

    length, every, count = _FIRST_RECORDING, 1, values.shape[2]
    for most in _LATER_RECORDINGS:
        recorder.record(left, length, every, keep)
        wanted = np.where(turn > 0, 1.1 * turn, length * every * count / np.maximum(found, min(count, 4) / 2))
        wanted = np.minimum(wanted, longest)
        left = left[wanted[left] > 1.05 * length * every]
        if not len(left):
            return
        every = int(np.clip((_BEND / max(bend[left].max(), 1e-12)) ** 0.5, 1, 16 * every))
        length = int(min(wanted[left].max() / every + 3, most))
        count = min(count, _FEWEST_MAXIMA)  # the dearer passes are only for those that have next to nothing
    recorder.record(left, length, every, keep)
