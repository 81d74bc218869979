"""How a system is to be run: the settings, their checks, and their defaults."""

import math
import numbers
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_kernels.arrays import Floats, Integers
from scan._classify.schedule import EFFORTS, Schedule, usual_schedule
from scan._codegen.lowering import lower
from scan._codegen.structure.dissipation import is_conservative, may_be_conservative
from scan._errors import InputError
from scan._integrate.backends import open_backend
from scan._integrate.kernels import Stepping
from scan._integrate.longest_step import longest_steps, varies_by_point
from scan._model.system import Points, System
from scan._model.text import suggest

RECORDED = (
    "precision",
    "wait_precision",
    "step",
    "tolerance",
    "effort",
    "max_time",
    "extinct_below",
    "lyapunov_error",
)
_MOST_TICKS = 2**30
_MOST_STEP_RATIO, _LATER_STEPS = 64, 4
# By precision. Rounding makes a tighter one meaningless, and beyond the loosest an error estimate is too.
USUAL_TOLERANCE, TIGHTEST, _LOOSEST = {64: 1e-6, 32: 1e-5}, {64: 1e-13, 32: 1e-7}, 1e-2
_CONSERVATIVE_TOLERANCE = {64: 1e-8, 32: 1e-6}
_QUICK_TOLERANCE = 5e-4
USUAL_STEPS = 4  # that error control typically takes in the time of its longest step


@dataclass(frozen=True)
class Settings:
    """The numerical options of a run. None stands for the default, which `resolve_settings` fills in.

    Differential equations then have either a `step`, or a `tolerance` and a `longest_step`. Of the
    settings named in `per_point`, these hold a typical value, and `settings_by_point` gives each point's own.
    """

    backend: str = "auto"
    precision: int = 64
    step: float | None = None
    max_time: float | None = None  # years for maps and seasonal models
    extinct_below: float | None = None
    tolerance: float | None = None
    effort: str | None = None
    lyapunov_error: float | None = None  # the standard error to which chaos is measured
    longest_step: float | None = None
    wait_precision: int | None = (
        32  # in which chaos is waited out; None for the run's own arithmetic and steps
    )
    per_point: tuple[str, ...] = ()  # by their names in the record

    @property
    def stepping(self) -> Stepping:
        """The step and the tolerance as the kernels take them."""
        return Stepping(self.step or self.longest_step or 1.0, self.tolerance)

    def record(self) -> dict[str, Any]:
        """The settings as results store them. Under error control, `step` holds the longest step."""
        values = {name: getattr(self, name) for name in RECORDED} | {"step": self.step or self.longest_step}
        values["per_point"] = [*self.per_point] or None
        return {name: value for name, value in values.items() if value is not None}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Settings":
        """The inverse of `record`. A store that names no effort had the standard one, and no cheaper wait."""
        values: dict[str, Any] = {name: record[name] for name in RECORDED if name in record}
        values = {"effort": "standard", "wait_precision": None} | values
        if "tolerance" in values:
            values["longest_step"] = values.pop("step")
        return cls(**values, per_point=tuple(np.ravel(record.get("per_point", ())).tolist()))


def resolve_settings(system: System, settings: Settings, sample: Points) -> Settings:
    """Checks the settings, and fills in the effort, the integrator and the longest run."""
    _check(system, settings)
    open_backend(settings.backend)
    effort, tolerance = settings.effort or "standard", chosen_tolerance(system, settings)
    per_point = _chosen_per_point(system, settings) if tolerance else ()
    if settings.tolerance is None and "tolerance" in per_point and sample.valid.any():
        tolerance = float(_own_tolerances(system, settings, sample)[sample.valid].max())
    step = longest = None
    if tolerance is None:
        step = settings.step or system.step
        if settings.tolerance is not None:
            warnings.warn("a step means fixed-step RK4, so the tolerance is not used", stacklevel=1)
    else:
        _check_tolerance(tolerance, settings.precision)
        longest = settings.longest_step or _typical_step(system, settings, sample)
    resolved = replace(
        settings,
        precision=int(settings.precision),
        step=_as_float(step),
        extinct_below=_as_float(settings.extinct_below),
        lyapunov_error=_as_float(settings.lyapunov_error),
        tolerance=_as_float(tolerance),
        effort=effort,
        longest_step=longest,
        wait_precision=settings.wait_precision if can_wait_in_float32(system, settings) else None,
        per_point=per_point,
    )
    max_time = float(settings.max_time or _default_time(system, resolved, effort))
    if max_time / tick_time(system, resolved) > _MOST_TICKS and tolerance is None:
        raise InputError(f"max_time {max_time:g} is more than {_MOST_TICKS:,} steps or years; lower it")
    return replace(resolved, max_time=max_time)


def settings_by_point(
    system: System, settings: Settings, points: Points
) -> Iterator[tuple[Integers, Settings]]:
    """The points in groups, each with the settings that its points would have if they were run alone."""
    assert settings.tolerance and settings.longest_step and settings.max_time
    steps, tolerances = (np.full(len(points.valid), v) for v in (settings.longest_step, settings.tolerance))
    if "step" in settings.per_point:
        own = longest_steps(system, open_backend(settings.backend), points)
        steps = np.where(np.isnan(own), steps, own)
    if "tolerance" in settings.per_point:
        tolerances = _own_tolerances(system, settings, points)
        if settings.tolerance not in (
            USUAL_TOLERANCE[settings.precision],
            _CONSERVATIVE_TOLERANCE[settings.precision],
        ):
            tolerances = np.minimum(tolerances, settings.tolerance)  # an audit has tightened it
    pairs, group = np.unique([steps, tolerances], axis=1, return_inverse=True)
    for number, (step, tolerance) in enumerate(pairs.T.tolist()):
        stretch = step / settings.longest_step if "max_time" in settings.per_point else 1
        chosen = {"longest_step": step, "tolerance": tolerance, "max_time": settings.max_time * stretch}
        yield np.flatnonzero(group == number), replace(settings, **chosen, per_point=())


def can_wait_in_float32(system: System, settings: Settings) -> bool:
    """Counters and the location of switches need every digit, and a threshold would decide in float32."""
    if not system.kind.is_ode or settings.precision != 64 or settings.extinct_below is not None:
        return False
    program = lower(system, controlled=chosen_tolerance(system, settings) is not None)
    return program.switching is None and program.active == len(program.origin)


def _chosen_per_point(system: System, settings: Settings) -> tuple[str, ...]:
    """The settings of error control that each point finds for itself. One that has a value stays as it is."""
    step = "step" in settings.per_point if settings.longest_step else varies_by_point(system)
    usual_tolerance = not (system.tolerance or system.step or settings.effort == "quick")
    defaults = {
        "tolerance": usual_tolerance and may_be_conservative(system),
        "max_time": step and not system.kind.yearly and not system.max_time,
    }
    others = (n for n, own in defaults.items() if (n in settings.per_point if getattr(settings, n) else own))
    return ("step", *others) if step else (*others,)


def _own_tolerances(system: System, settings: Settings, points: Points) -> Floats:
    tight, usual = _CONSERVATIVE_TOLERANCE[settings.precision], USUAL_TOLERANCE[settings.precision]
    return np.where(is_conservative(system, points.parameters), tight, usual)


def _typical_step(system: System, settings: Settings, sample: Points) -> float:
    """The longest step for what runs many points alike, as orbit diagrams do. It passes over no pulse."""
    steps = longest_steps(system, open_backend(settings.backend), sample)
    steps = np.sort(steps[~np.isnan(steps)])
    if not len(steps):
        return (system.step or 0) * system.kind.longest_step_ratio or 1.0
    return float(steps[0 if system.kind.yearly else len(steps) // 2])


def chosen_tolerance(system: System, settings: Settings) -> float | None:
    """The tolerance of error control, or None for fixed steps. A conservative flow's may yet be tightened.

    A step from the user comes first, then a tolerance or the quick effort, and then the model's own step.
    A flow is as quick at its own step, and more often right.
    """
    if not system.kind.has_rates or settings.step is not None:
        return None
    if settings.tolerance or system.tolerance:
        return settings.tolerance or system.tolerance
    if settings.effort == "quick" and not (system.kind.is_flow and system.step):
        return _QUICK_TOLERANCE
    return None if system.step else USUAL_TOLERANCE[settings.precision]


def lengthened(system: System, settings: Settings) -> Settings | None:
    """The settings with a thorough run's `max_time`, if theirs is shorter but at least the standard."""
    standard, thorough = (_default_time(system, settings, effort) for effort in ("standard", "thorough"))
    return replace(settings, max_time=thorough) if standard <= (settings.max_time or 0) < thorough else None


def tick_time(system: System, settings: Settings) -> float:
    """The length of a tick in the unit of results. Under error control, that of one at a fixed step."""
    if system.kind.yearly:
        return 1.0
    return settings.step or settings.stepping.step / system.kind.longest_step_ratio


def schedule_for(system: System, settings: Settings, step: float) -> Schedule:
    """The schedule of a run at `step`. One longer than the standard also waits longer, in proportion."""
    effort = settings.effort or "standard"
    usual = usual_schedule(_schedule_name(system, settings), effort)
    variable_step_flow = system.kind.is_flow and bool(settings.tolerance)
    settings = replace(settings, step=step) if settings.step else settings
    max_time = settings.max_time or _default_time(system, settings, effort)
    length_ratio = max(1, max_time / _default_time(system, settings, "standard"))
    ticks = max_time / _time_for_a_tick(system, settings)
    if not (system.kind.yearly or settings.step):
        # Each point has its own step. One that is short must not buy a run without end.
        ticks = max(usual.longest, ticks)
        if not variable_step_flow:
            ticks = min(max_time / step, system.kind.longest_step_ratio * ticks)
    stretch = length_ratio * _step_ratio(system, settings)
    return replace(
        usual,
        patience=int(usual.patience * stretch),
        long_wait=int(usual.long_wait * stretch),
        longest=min(max(int(ticks * (1 + 1e-12)), 1), _MOST_TICKS),
        length_ratio=length_ratio,
        max_time=max_time if variable_step_flow else math.inf,
    )


def _check(system: System, settings: Settings) -> None:
    if settings.precision not in (32, 64):
        raise InputError(f"precision must be 64 or 32, not {settings.precision!r}")
    if settings.effort is not None and not (isinstance(settings.effort, str) and settings.effort in EFFORTS):
        hint = suggest(str(settings.effort), EFFORTS)
        raise InputError(f"effort must be quick, standard or thorough, not {settings.effort!r}{hint}")
    for name in ("step", "tolerance", "max_time", "extinct_below", "lyapunov_error", "longest_step"):
        value = getattr(settings, name)
        if value is not None and not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
            raise InputError(f"{name} must be a number above zero, not {value!r}")
    if settings.extinct_below is not None and not system.populations:
        raise InputError("extinct_below needs a model that declares [populations]")
    for name in ("step", "tolerance"):
        if getattr(settings, name) is not None and not system.kind.has_rates:
            raise InputError(f"a map has no {name}: leave that option out")


def _check_tolerance(tolerance: float, precision: int) -> None:
    if not TIGHTEST[precision] <= tolerance <= _LOOSEST:
        raise InputError(
            f"tolerance must lie between {TIGHTEST[precision]:g} and {_LOOSEST:g} at precision {precision}, "
            f"not {tolerance:g}"
        )


def _as_float(number: float | None) -> float | None:
    return None if number is None else float(number)


def _schedule_name(system: System, settings: Settings) -> str:
    return "variable-step flow" if system.kind.is_flow and settings.tolerance else system.kind.name


def _default_time(system: System, settings: Settings, effort: str) -> float:
    name = _schedule_name(system, settings)
    asked, standard = usual_schedule(name, effort).longest, usual_schedule(name, "standard").longest
    usual = system.max_time or standard * _time_for_a_tick(system, settings) * _step_ratio(system, settings)
    return usual * asked / standard


def _time_for_a_tick(system: System, settings: Settings) -> float:
    """The share of `max_time` for one tick. A flow's first steps may be far shorter than its later ones."""
    from_first_steps = system.kind.is_flow and settings.tolerance and not system.step
    return tick_time(system, settings) * (_LATER_STEPS if from_first_steps else 1)


def _step_ratio(system: System, settings: Settings) -> float:
    """How many times more ticks it takes to cover the same time, at a step below the model's own."""
    if system.kind.yearly or not settings.step:
        return 1
    return min(max(1, (system.step or 0) / settings.step), _MOST_STEP_RATIO)
