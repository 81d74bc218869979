"""Leaves a GPU alone where a scan is too small to gain from it."""

from dataclasses import replace

from scan._classify.engine.engine import Engine
from scan._classify.engine.settings import Settings
from scan._errors import InputError
from scan._model.system import Points, System

_TOO_FEW = 256  # points: one GPU thread is far slower than one lane of a CPU
_SOON_DONE = 20  # seconds on the CPU by a cautious guess, against which a GPU has its builds and its check


def engine_for(system: System, settings: Settings, sample: Points, runs: int) -> Engine:
    engine = Engine(system, settings)
    if settings.backend != "auto" or not engine.launcher.backend.devices:
        return engine
    try:
        host = Engine(system, replace(settings, backend="native"))
    except InputError:
        return engine
    seconds = runs * host.work(sample) / (host.threads * host.launcher.backend.limits.speed_together)
    return host if runs <= _TOO_FEW or seconds <= _SOON_DONE else engine
