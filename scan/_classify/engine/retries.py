"""Second attempts at a shorter step, a tighter tolerance, or other rounding."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.engine.batches import Batches
from scan._classify.engine.settings import TIGHTEST, Settings
from scan._classify.outcomes import Reason, Regime
from scan._codegen.structure.counters import counters
from scan._integrate.inputs import MOST_STEPS, Inputs
from scan._integrate.monitor import TaskMonitor
from scan._model.system import Points, System

Values = dict[str, Array]

_STIR = {64: 1.3e-13, 32: 1.3e-6}  # by precision: a few digits that are not zero
_TIGHTER = 100
_MOST_HALVINGS = 12
_INSTABILITY = 256  # steps within which one that is there from the start has overflowed


def check_blow_ups(batches: Batches, inputs: Inputs, values: Values, monitor: TaskMonitor | None) -> None:
    """A true escape happens at every step. An instability of RK4 ends once the step is short enough."""
    usual, own = batches.launcher.step, batches.launcher.system.step
    for step in (usual / 2, min(usual / 8, (own or np.inf) / 2)):
        [blown] = (values["regime"] == Regime.DIVERGENT).nonzero()
        for chosen, part in batches.classify(inputs, blown, step, monitor):
            cured = chosen[part["regime"] != Regime.DIVERGENT]
            values["regime"][cured], values["reason"][cured] = Regime.UNRESOLVED, Reason.STEP_TOO_LONG


def tighten_for_blow_ups(
    settings: Settings, points: Points, values: Values, classify: Callable[[Points, Settings], Values]
) -> None:
    """Among millions of steps, one may be wrong where its error's estimate is not, and cross a pole."""
    [blown] = (values["regime"] == Regime.DIVERGENT).nonzero()
    assert settings.tolerance is not None
    tighter = max(settings.tolerance / _TIGHTER, TIGHTEST[settings.precision])
    if len(blown) and tighter < settings.tolerance:
        again = classify(points.take(blown), replace(settings, tolerance=tighter))
        overwrite(values, blown, again, again["reason"] != Reason.TOO_STIFF)


def stir_binary_digits(
    system: System,
    settings: Settings,
    points: Points,
    values: Values,
    classify: Callable[[System, Points], Values],
) -> None:
    """A map that doubles exactly, like the tent, shifts its digits out and lands on an unstable orbit."""
    [stuck] = np.isin(values["reason"], (Reason.UNDERFLOW, Reason.ROUNDING)).nonzero()
    if len(stuck):
        again = classify(_stirred(system, settings.precision), points.take(stuck))
        overwrite(values, stuck, again, again["regime"] == Regime.CHAOS)


@lru_cache(maxsize=64)
def _stirred(system: System, precision: int) -> System:
    passive, factor = counters(system)[0], 1 - _STIR[precision]
    return replace(
        system, equations=tuple(e if k in passive else e * factor for k, e in enumerate(system.equations))
    )


def overwrite(values: Values, chosen: Array, again: Values, better: Array) -> None:
    """With the second attempts at the `chosen` points, where they are `better`."""
    for name, array in values.items():
        array[chosen[better]] = again[name][better]


def shorten_steps(batches: Batches, inputs: Inputs, values: Values, monitor: TaskMonitor | None) -> Array:
    """Halves the step of each point of a delay equation until it suits. Returns those steps."""
    launcher = batches.launcher
    steps = np.full(len(inputs.runnable), launcher.step)
    delays = launcher.delays(inputs)
    for halvings in range(1, _MOST_HALVINGS + 1):
        step = launcher.step / 2**halvings
        [rough] = ((values["reason"] == Reason.STEP_TOO_LONG) & (delays <= MOST_STEPS * step)).nonzero()
        steps[rough], span = step, float(delays[rough].max(initial=0))
        for chosen, part in batches.classify(inputs._replace(span=span), rough, step, monitor):
            for name, array in values.items():
                array[chosen] = part[name]
    # A blow-up in finite time is rough at every step too. Unlike an instability, it does not come at once.
    rough = values["reason"] == Reason.STEP_TOO_LONG
    escaped = rough & (values["regime"] == Regime.DIVERGENT) & (values["elapsed"] > _INSTABILITY * steps)
    values["regime"][rough], values["reason"][rough] = Regime.UNRESOLVED, Reason.TOO_STIFF
    values["regime"][escaped], values["reason"][escaped] = Regime.DIVERGENT, Reason.NONE
    return steps
