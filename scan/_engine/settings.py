"""How a system is to be run: the settings, their checks, and their defaults."""

import math
import numbers
from dataclasses import dataclass, replace

from scan._classify.schedule import SCHEDULES, Schedule
from scan._errors import InputError
from scan._measure.backends import open_backend
from scan._measure.pilot import pilot_step
from scan._model.system import Points, System

_MOST_TICKS = 2**30


@dataclass(frozen=True)
class Settings:
    backend: str = "auto"
    precision: int = 64
    step: float | None = None
    max_time: float | None = None  # years for maps and seasonal models
    extinct_below: float | None = None


def resolve_settings(system: System, settings: Settings, sample: Points) -> Settings:
    """Checks the settings, and fills in the step and the longest run."""
    if settings.precision not in (32, 64):
        raise InputError(f"precision must be 64 or 32, not {settings.precision!r}")
    for name in ("step", "max_time", "extinct_below"):
        value = getattr(settings, name)
        if value is not None and not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
            raise InputError(f"{name} must be a number above zero, not {value!r}")
    if settings.extinct_below is not None and not system.populations:
        raise InputError("extinct_below needs a model that declares [populations]")
    if settings.step is not None and system.kind == "map":
        raise InputError("a map has no step: leave that option out")
    backend = open_backend(settings.backend)
    step = (
        None
        if system.kind == "map"
        else float(settings.step or system.step or pilot_step(system, backend, sample))
    )
    tick = _tick(system, step)
    max_time = float(settings.max_time or _default_time(system, tick))
    if max_time / tick > _MOST_TICKS:
        raise InputError(f"max_time {max_time:g} is more than {_MOST_TICKS:,} steps or years; lower it")
    threshold = None if settings.extinct_below is None else float(settings.extinct_below)
    return replace(
        settings, precision=int(settings.precision), step=step, max_time=max_time, extinct_below=threshold
    )


def schedule_for(system: System, settings: Settings, step: float) -> Schedule:
    """A longer run than the default is also a more patient one, in proportion."""
    usual, tick = SCHEDULES[system.kind], _tick(system, step)
    default = _default_time(system, tick)
    max_time = settings.max_time or default
    care = max(1, max_time / default)
    stretch = care * _stretch(system, tick)
    return replace(
        usual,
        patience=int(usual.patience * stretch),
        long_wait=int(usual.long_wait * stretch),
        longest=min(max(int(max_time / tick * (1 + 1e-12)), 1), _MOST_TICKS),
        care=care,
    )


def _tick(system: System, step: float | None) -> float:
    return step if step and system.kind in ("flow", "delay") else 1


def _default_time(system: System, tick: float) -> float:
    return system.max_time or SCHEDULES[system.kind].longest * tick * _stretch(system, tick)


def _stretch(system: System, tick: float) -> float:
    """A step below the model's own takes more ticks to cover the same time."""
    return min(max(1, (system.step or 0) / tick), 64) if system.kind in ("flow", "delay") else 1
