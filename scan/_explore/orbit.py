"""Orbit (bifurcation) diagrams."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from scan._classify.attractors import Results, start_points, take
from scan._classify.engine import Settings
from scan._classify.outcomes import Regime, reported_names, result_variables
from scan._errors import InputError
from scan._explore.running import Runner
from scan._model.system import Points
from scan._run.request import Assignments, Axes, ModelLike, make_spec, whole_number

Floats = NDArray[np.float64]

_MOST_VALUES = 10**8  # in the whole Dataset
_VALUES_AT_ONCE = 2**23  # in one recording
_FIRST_WINDOW, _LAST_WINDOW = 2**12, 2**20  # steps of a flow that are searched for maxima


def orbit(
    model: ModelLike,
    axes: Axes,
    *,
    params: Assignments | None = None,
    initial: Assignments | None = None,
    samples: int = 256,
    starts: int = 1,
    backend: str = "auto",
    precision: int = 64,
    step: float | None = None,
    max_time: float | None = None,
    extinct_below: float | None = None,
    workers: int | None = None,
) -> xr.Dataset:
    """Sample the attractor along one axis, for `scan.plot` to draw as an orbit diagram.

    samples: how many values to keep for each point and start. The other keywords are `scan.run`'s.

    The result has the variables of a scan, from the default start, and each state, population and
    output over (axis, `sample`): successive years for maps and seasonal models, local maxima for flows
    and delay models. An equilibrium gives its value. Unused samples and divergent points are NaN.
    With several starts, their samples follow one another.

    Each point is classified first, and then run again for as long as it needs to settle.
    """
    settings = Settings(backend, precision, step, max_time, extinct_below)
    spec = make_spec(model, axes, params=params, initial=initial, settings=settings, starts=starts)
    if len(spec.axes) != 1:
        raise InputError(f"an orbit diagram runs along exactly one axis, not {len(spec.axes)}")
    axis, system = spec.axes[0], spec.binding.system
    variables = result_variables(system)
    if axis.name in (*variables, "sample"):
        raise InputError(
            f"axis {axis.name}: a result has that name; scan a new name, and --set {axis.name} to it"
        )
    if not reported_names(system):
        raise InputError(f"{spec.model.name} has only array states: name what to draw under [outputs]")
    samples = whole_number(samples, "samples", 100_000)
    if len(axis) * (samples * starts * len(reported_names(system)) + len(variables)) > _MOST_VALUES:
        raise InputError(
            f"this diagram would hold over {_MOST_VALUES:,} values: take fewer points or samples"
        )

    runner = Runner(spec.resolved(), workers)
    positions = np.arange(len(axis))
    runs = [
        (points, runner.classify(points))
        for points in start_points(spec.binding, spec.points_at(positions), starts)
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
    return xr.Dataset(data, {axis.name: coordinate}, runner.attrs("orbit"))


def local_maxima(series: Floats) -> Floats:
    """The heights of the peaks, each from the parabola through its three samples."""
    before, here, after = series[:-2], series[1:-1], series[2:]
    # A peak must stand clear of rounding noise, which on a plateau would make thousands.
    with np.errstate(all="ignore"):
        peaks = (here > before) & (here >= after) & (2 * here - before - after > 1e-13 * np.abs(here))
        before, here, after = before[peaks], here[peaks], after[peaks]
        return np.asarray(here + (after - before) ** 2 / (8 * (2 * here - before - after)))


def _sample(runner: Runner, points: Points, results: Results, samples: int) -> Floats:
    """(quantities, points, samples) from one start."""
    names = reported_names(runner.system)
    mean, low, high = (
        np.array([results[f"{kind}_{name}"] for name in names]) for kind in ("mean", "min", "max")
    )
    bounded = ~np.isin(results["regime"], (Regime.DIVERGENT, Regime.INVALID))
    # Beside a bifurcation no run is long enough to reach an equilibrium, but the classifier solved for it.
    still = (low == high) | (results["regime"] == Regime.EQUILIBRIUM)
    values = np.full((len(names), len(bounded), samples), np.nan)
    skips = runner.settling_ticks(results)
    moving = np.flatnonzero(bounded & ~still.all(axis=0))
    if runner.yearly:
        _record(runner, points, moving, skips, samples, values)
    else:
        window = _FIRST_WINDOW
        while len(moving) and window <= _LAST_WINDOW:
            _record(runner, points, moving, skips, window, values)
            full = (np.isfinite(values[:, moving, -1]) & ~still[:, moving]).any(axis=0)
            periodic = (results["period"] > 0) & (window * runner.tick > 2 * results["cycle_time"])
            enough = window * runner.tick >= (runner.spec.settings.max_time or np.inf)
            moving = moving[~(full | periodic[moving] | enough)]
            window *= 4
    still &= bounded
    values[still] = mean[still][:, None]
    values[np.isinf(values)] = np.nan
    return values


def _record(
    runner: Runner,
    points: Points,
    which: NDArray[np.intp],
    skips: NDArray[np.int64],
    ticks: int,
    values: Floats,
) -> None:
    """Run some points for `ticks` after they have settled, and put their samples into `values`."""
    size = int(np.clip(_VALUES_AT_ONCE // (ticks * len(values)), 1, runner.engine.batch_points))
    groups = [which[skips[which] == skip] for skip in np.unique(skips[which])]

    def record(batch: NDArray[np.intp]) -> None:
        _, series = runner.engine.trajectory(take(points, batch), int(skips[batch[0]]), ticks)
        for rows, name in zip(values, reported_names(runner.system), strict=True):
            if runner.yearly:
                rows[batch] = series[name].T
                continue
            for point, course in zip(batch, np.ascontiguousarray(series[name].T, np.float64), strict=True):
                peaks = local_maxima(course)[: rows.shape[1]]
                rows[point] = np.nan
                rows[point, : max(len(peaks), 1)] = peaks if len(peaks) else course[-1]

    runner.map(
        record, [group[first : first + size] for group in groups for first in range(0, len(group), size)]
    )
