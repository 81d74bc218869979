"""How a system is to be run: the settings, their checks, and their defaults."""

import math
import numbers
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scan._classify.schedule import EFFORTS, Schedule, usual_schedule
from scan._codegen.structure.dissipation import is_conservative
from scan._errors import InputError
from scan._integrate.backends import open_backend
from scan._integrate.kernels import Stepping
from scan._integrate.pilot import longest_step
from scan._model.system import Points, System
from scan._model.text import suggest

RECORDED = ("precision", "step", "tolerance", "effort", "max_time", "extinct_below")
_MOST_TICKS = 2**30
_MOST_STRETCH = 64
# By precision. Rounding makes a tighter one meaningless, and beyond the loosest an error estimate is too.
_USUAL_TOLERANCE, TIGHTEST, _LOOSEST = {64: 1e-6, 32: 1e-5}, {64: 1e-13, 32: 1e-7}, 1e-2
_UNDAMPED_TOLERANCE = {64: 1e-8, 32: 1e-6}
_QUICK_TOLERANCE = 5e-4
USUAL_STEPS = 4  # in the longest that error control allows


@dataclass(frozen=True)
class Settings:
    """Once resolved, differential equations have either a `step`, or a `tolerance` and a `longest_step`."""

    backend: str = "auto"
    precision: int = 64
    step: float | None = None
    max_time: float | None = None  # years for maps and seasonal models
    extinct_below: float | None = None
    tolerance: float | None = None
    effort: str | None = None
    longest_step: float | None = None

    @property
    def stepping(self) -> Stepping:
        return Stepping(self.step or self.longest_step or 1.0, self.tolerance)

    def record(self) -> dict[str, Any]:
        """As results hold them, where `step` is the longest under error control too. None is left out."""
        values = {name: getattr(self, name) for name in RECORDED} | {"step": self.step or self.longest_step}
        return {name: value for name, value in values.items() if value is not None}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Settings":
        """Results from before there were efforts had the standard one."""
        values: dict[str, Any] = {"effort": "standard"} | {
            name: record[name] for name in RECORDED if name in record
        }
        if "tolerance" in values:
            values["longest_step"] = values.pop("step")
        return cls(**values)


def resolve_settings(system: System, settings: Settings, sample: Points) -> Settings:
    """Checks the settings, and fills in the effort, the integrator and the longest run."""
    _check(system, settings)
    backend, effort = open_backend(settings.backend), settings.effort or "standard"
    tolerance = chosen_tolerance(system, settings, sample)
    step = longest = None
    if tolerance is None:
        step = settings.step or system.step
        if settings.tolerance is not None:
            warnings.warn("a step means fixed-step RK4, so the tolerance is not used", stacklevel=1)
    else:
        _check_tolerance(tolerance, settings.precision)
        own = system.step and system.step * system.kind.longest_step_ratio
        longest = settings.longest_step or longest_step(system, backend, sample, own)
    resolved = replace(
        settings,
        precision=int(settings.precision),
        step=_plain(step),
        extinct_below=_plain(settings.extinct_below),
        tolerance=_plain(tolerance),
        effort=effort,
        longest_step=longest,
    )
    max_time = float(settings.max_time or _default_time(system, resolved, effort))
    if max_time / tick_time(system, resolved) > _MOST_TICKS and tolerance is None:
        raise InputError(f"max_time {max_time:g} is more than {_MOST_TICKS:,} steps or years; lower it")
    return replace(resolved, max_time=max_time)


def chosen_tolerance(system: System, settings: Settings, sample: Points | None = None) -> float | None:
    """None for fixed steps. The user's step beats any call for error control, which beats the model's."""
    if not system.kind.has_rates or settings.step is not None:
        return None
    if stated := settings.tolerance or system.tolerance:
        return stated
    if settings.effort == "quick":
        return _QUICK_TOLERANCE
    if system.step:
        return None
    with np.errstate(all="ignore"):
        undamped = sample is not None and is_conservative(system, sample)
    return (_UNDAMPED_TOLERANCE if undamped else _USUAL_TOLERANCE)[settings.precision]


def tick_time(system: System, settings: Settings) -> float:
    """The length of a tick in the unit of results. Under error control, that of one at a fixed step."""
    if system.kind.yearly:
        return 1.0
    return settings.step or settings.stepping.step / system.kind.longest_step_ratio


def schedule_for(system: System, settings: Settings, step: float) -> Schedule:
    """For a run at `step`. One that is longer than the standard is also more patient, in proportion."""
    pace, effort = _pace(system, settings), settings.effort or "standard"
    settings = replace(settings, step=step) if settings.step else settings
    max_time = settings.max_time or _default_time(system, settings, effort)
    usual, care = usual_schedule(pace, effort), max(1, max_time / _default_time(system, settings, "standard"))
    if system.kind.yearly or settings.step:
        ticks = max_time / tick_time(system, settings)
    else:
        # Each point has its own step. One that is short must not buy a run without end.
        ticks = max(usual.longest, max_time / tick_time(system, settings))
        ticks = (
            ticks
            if pace == "variable-step flow"
            else min(max_time / step, system.kind.longest_step_ratio * ticks)
        )
    stretch = care * _stretch(system, settings)
    return replace(
        usual,
        patience=int(usual.patience * stretch),
        long_wait=int(usual.long_wait * stretch),
        longest=min(max(int(ticks * (1 + 1e-12)), 1), _MOST_TICKS),
        care=care,
        max_time=max_time if pace == "variable-step flow" else math.inf,
    )


def _check(system: System, settings: Settings) -> None:
    if settings.precision not in (32, 64):
        raise InputError(f"precision must be 64 or 32, not {settings.precision!r}")
    if settings.effort is not None and not (isinstance(settings.effort, str) and settings.effort in EFFORTS):
        hint = suggest(str(settings.effort), EFFORTS)
        raise InputError(f"effort must be quick, standard or thorough, not {settings.effort!r}{hint}")
    for name in ("step", "tolerance", "max_time", "extinct_below", "longest_step"):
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


def _plain(number: float | None) -> float | None:
    return None if number is None else float(number)


def _pace(system: System, settings: Settings) -> str:
    return "variable-step flow" if system.kind.is_flow and settings.tolerance else system.kind.name


def _default_time(system: System, settings: Settings, effort: str) -> float:
    asked, standard = (usual_schedule(_pace(system, settings), name).longest for name in (effort, "standard"))
    usual = system.max_time or standard * tick_time(system, settings) * _stretch(system, settings)
    return usual * asked / standard


def _stretch(system: System, settings: Settings) -> float:
    """A step below the model's own takes more ticks to cover the same time."""
    if system.kind.yearly or not settings.step:
        return 1
    return min(max(1, (system.step or 0) / settings.step), _MOST_STRETCH)
