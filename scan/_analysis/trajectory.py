"""One point: its label, and its course in time."""

import math
from numbers import Real
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from gpu_kernels.arrays import Floats, Values
from scan._analysis.arrival import LARGEST
from scan._analysis.labels import label_text
from scan._analysis.running import Runner
from scan._analysis.transient import MOST_TICKS, MOST_YEARS, TransientRecording, record
from scan._classify.engine.series import within_year
from scan._classify.outcomes import Regime, reported_names, result_variables
from scan._errors import InputError
from scan._run.request.checking import ModelLike
from scan._run.request.from_options import spec_from
from scan._run.request.options import TrajectoryOptions, takes_options

if TYPE_CHECKING:
    import xarray as xr

_SETTLED_YEARS = 4000
_MOST_SEASONS = 8


@takes_options
def trajectory(
    model: ModelLike, *, time: float | None = None, skip: float = 0, **options: Unpack[TrajectoryOptions]
) -> "xr.Dataset":
    """Follow one point through time, for `scan.plot` to draw as time series and a phase portrait.

    time: how long to record, in years for maps and seasonal models. By default, until the outcome has
        shown, and for some turns of the orbit.
    skip: how long to run before recording. The other keywords are `scan.run`'s.

    The result has the point's label and numbers, and for each state, population and output X:
    `X` over `time`; `settled_X` over `settled_time`, on the attractor; and for a seasonal model
    `season_X` over `season_time`, every step of some settled years, with both sides of each event.
    """
    spec = spec_from(model, None, options)
    check_span(time, skip)
    runner = Runner(spec.resolved())
    return trajectory_dataset(runner, runner.classify_point(), time, skip)


def check_span(time: float | None, skip: float) -> None:
    """Refuse a length of recording, or a time to skip before it, that makes no sense."""
    if time is not None and not (isinstance(time, Real) and 0 < time < math.inf):
        raise InputError(f"time must be a positive number, not {time!r}")
    if not (isinstance(skip, Real) and 0 <= skip < math.inf):
        raise InputError(f"skip must be zero or a positive number, not {skip!r}")


def trajectory_dataset(runner: Runner, results: Values, time: float | None, skip: float) -> "xr.Dataset":
    """The Dataset of `scan.trajectory`, for the runner's one point, which was classified as `results`."""
    import xarray as xr  # takes a second, which `point` without a plot is spared

    system, engine, point = runner.system, runner.engine, runner.point
    regime, period = Regime(results["regime"][0]), int(results["period"][0])
    derived = [
        f"{prefix}_{name}" for prefix in ("settled", "season") for name in ("time", *reported_names(system))
    ]
    names = runner.dataset_names("time", *derived)
    if regime == Regime.INVALID:
        raise InputError(
            f"this point is outside the domain of {runner.spec.model.name}, so it has no trajectory"
        )
    if not names:
        raise InputError(f"{runner.spec.model.name} has only array states: name what to draw under [outputs]")
    skipped = round(skip / runner.tick)
    ticks = math.ceil((time or _default_duration(runner, results)) / runner.tick - 1e-9)
    if skipped + ticks > MOST_TICKS or (runner.yearly and ticks > MOST_YEARS):
        raise InputError(f"too long: the limits are {MOST_YEARS:,} recorded years, and {MOST_TICKS:,} steps")

    data: dict[str, Any] = {
        name: ((), results[name][0], v.attrs)
        for name, v in result_variables(system, reported_names(system)).items()
    }
    coords = {}
    program = engine.launcher.program
    angles = {system.states[program.origin[row]].name for row in program.angle_periods}

    def add(prefix: str, times: Floats, series: Values, long_name: str) -> None:
        coords[f"{prefix}time"] = (f"{prefix}time", times, {"long_name": long_name})
        for own, values in series.items():
            kept = np.where(np.abs(values) < LARGEST, values, np.nan).ravel()
            described = {"long_name": own} | ({"angle": 1} if own in angles else {})
            data[prefix + names[own]] = (f"{prefix}time", kept, described)

    course = TransientRecording(runner, results, point, _default_duration(runner, results))
    end, [wait] = runner.settled_starts(point, results)
    settled = max(int(wait), skipped, course.extinct_by)
    if runner.yearly:
        length = period or _SETTLED_YEARS
    else:
        turn = results["cycle_time"][0] if period else math.nan
        duration = 1.05 * turn if math.isfinite(turn) else 5 * _default_duration(runner, results)
        length = math.ceil(duration / runner.tick)
    on_attractor = record(runner, end, settled, length)
    outcome = course.outcome_time(on_attractor[1])
    if time is None:
        times, series = course.showing(outcome, on_attractor[1], skipped, ticks)
    else:
        times, series = record(runner, point, skipped, ticks)
    add("", times, series, "year" if runner.yearly else "time")
    add("settled_", *on_attractor, "year" if runner.yearly else "time")
    remark = ""
    if outcome > times[-1] and (outcome < math.inf or regime == Regime.EXTINCTION):
        when = f"at about {outcome:.3g}" if outcome < math.inf else f"not yet at {course.times[-1]:.3g}"
        remark = f"after the time drawn: {when}"
    if system.kind.has_seasons:
        finite = np.isfinite([data["settled_" + name][1] for name in names.values()]).all()
        start, first = (end, settled) if finite and regime != Regime.DIVERGENT else (point, skipped)
        years = min(period, _MOST_SEASONS) or _MOST_SEASONS // 2
        times, series = within_year(engine, start, first, years)
        long_name = "time within the year" if years == 1 else f"time within {years} years"
        add("season_", times - times[0], series, long_name)

    populations = [population.name for population in system.populations]
    summary = label_text(regime, int(results["extinct"][0]), period, populations, int(results["reason"][0]))
    attrs = {
        "summary": summary,
        "remark": remark,
        "skipped": float(skip),
        "leading": _drawn_first(runner, names, data),
    }
    return xr.Dataset(data, coords, runner.attrs("trajectory") | attrs)


def _default_duration(runner: Runner, results: Values) -> float:
    """A time long enough to show a prompt approach and some turns, and short enough to tell them apart."""
    turn, exponent, elapsed = (float(results[name][0]) for name in ("cycle_time", "lyapunov", "elapsed"))
    if runner.yearly:
        years = np.nan_to_num(np.fmax(6 * turn, 3.0 * results["period"][0]))
        return float(np.clip(years, 100, 1000))
    if math.isfinite(turn):
        time = 15 * turn
    elif results["regime"][0] == Regime.CHAOS:
        time = 12 / exponent
    elif exponent < 0:
        time = -10 / exponent
    else:
        time = elapsed
    longest = runner.spec.settings.max_time or math.inf
    return float(min(max(np.nan_to_num(time), 100 * runner.tick), longest))


def _drawn_first(runner: Runner, names: dict[str, str], data: dict[str, Any]) -> list[str]:
    """The states, or the populations if the states are many. Any that is zero at every sample is left out."""
    system = runner.system
    states = [state.name for state in system.states if state.scalar]
    populations = [population.name for population in system.populations]
    few = len(states) == len(system.states) <= 3 or len(populations) < 2
    chosen = [names[name] for name in (states if few else populations)] or list(names.values())
    return [name for name in chosen if np.nan_to_num(data[name][1][1:]).any()] or chosen
