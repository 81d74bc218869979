"""Second attempts at a shorter step, a tighter tolerance, or other rounding. Each updates `values`."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from gpu_kernels.arrays import Booleans, Floats, Integers, Values
from scan._classify.engine.batches import BatchClassifier
from scan._classify.engine.settings import TIGHTEST, Settings
from scan._classify.outcomes import Reason, Regime
from scan._classify.rules.artefacts import INSTABILITY_STEPS
from scan._codegen.structure.counters import counters
from scan._integrate.inputs import MOST_STEPS, Inputs
from scan._integrate.monitor import TaskMonitor
from scan._model.graph import evaluate
from scan._model.system import Points, System

Classify = Callable[[System, Points], Values]

_PERTURBATION = {64: 1.3e-13, 32: 1.3e-6}  # relative, by precision; it fills the last few digits
_TIGHTENING = 100
_MOST_HALVINGS = 12
_MOST_STEPS_IN_A_YEAR = 2**16


def check_blow_ups(
    batches: BatchClassifier, inputs: Inputs, values: Values, monitor: TaskMonitor | None
) -> None:
    """Marks as unresolved the divergent points that stay bounded at a shorter step.

    A true escape happens at every step, but an instability of RK4 ends once the step is short enough.
    """
    requested, models_own = batches.launcher.step, batches.launcher.system.step
    for step in (requested / 2, min(requested / 8, (models_own or np.inf) / 2)):
        [divergent] = (values["regime"] == Regime.DIVERGENT).nonzero()
        for chosen, part in batches.classify(inputs, divergent, step, monitor):
            cured = chosen[part["regime"] != Regime.DIVERGENT]
            values["regime"][cured], values["reason"][cured] = Regime.UNRESOLVED, Reason.STEP_TOO_LONG


def retry_at_tighter_tolerance(
    settings: Settings, points: Points, values: Values, classify: Callable[[Points, Settings], Values]
) -> None:
    """Runs divergent points again, since a rare step may pass the error test wrongly and cross a pole."""
    [divergent] = (values["regime"] == Regime.DIVERGENT).nonzero()
    assert settings.tolerance is not None
    tighter = max(settings.tolerance / _TIGHTENING, TIGHTEST[settings.precision])
    if len(divergent) and tighter < settings.tolerance:
        again = classify(points.take(divergent), replace(settings, tolerance=tighter))
        overwrite(values, divergent, again, again["reason"] != Reason.TOO_STIFF)


def retry_perturbed_map(
    system: System, settings: Settings, points: Points, values: Values, classify: Classify
) -> None:
    """Runs a map again, slightly perturbed, where rounding trapped it, and keeps any chaos that this finds.

    A map that doubles exactly, like the tent, shifts its digits out and lands on an unstable orbit.
    """
    [stuck] = np.isin(values["reason"], (Reason.UNDERFLOW, Reason.ROUNDING)).nonzero()
    if len(stuck):
        again = classify(_perturbed(system, settings.precision), points.take(stuck))
        overwrite(values, stuck, again, again["regime"] == Regime.CHAOS)


@lru_cache(maxsize=64)
def _perturbed(system: System, precision: int) -> System:
    counting, factor = counters(system)[0], 1 - _PERTURBATION[precision]
    equations = tuple(e if k in counting else e * factor for k, e in enumerate(system.equations))
    return replace(system, equations=equations)


def overwrite(values: Values, chosen: Integers, again: Values, better: Booleans) -> None:
    """Replaces the results of the `chosen` points with those of a second attempt, where it is `better`."""
    for name, array in values.items():
        own = tuple(map(slice, array.shape[1:]))  # a reformulation may have more states
        array[chosen[better]] = again[name][(slice(None), *own)][better]


def shorten_steps(
    batches: BatchClassifier, inputs: Inputs, values: Values, monitor: TaskMonitor | None
) -> Floats:
    """Halves the step of each point of a delay equation until it meets the tolerance. Returns the steps."""
    launcher = batches.launcher
    steps = np.full(len(inputs.runnable), launcher.step)
    [year] = evaluate([launcher.program.year], {"param": inputs.parameters})
    delays = launcher.delays(inputs)
    for halvings in range(1, _MOST_HALVINGS + 1):
        step = launcher.step / 2**halvings
        is_affordable = (delays <= MOST_STEPS * step) & (year <= _MOST_STEPS_IN_A_YEAR * step)
        [inaccurate] = ((values["reason"] == Reason.STEP_TOO_LONG) & is_affordable).nonzero()
        steps[inaccurate], span = step, float(np.maximum(delays, year)[inaccurate].max(initial=0))
        for chosen, part in batches.classify(inputs._replace(span=span), inaccurate, step, monitor):
            for name, array in values.items():
                array[chosen] = part[name]
    # A blow-up in finite time fails at every step too. Unlike an instability, it does not come at once.
    inaccurate = values["reason"] == Reason.STEP_TOO_LONG
    lasted = (values["elapsed"] > INSTABILITY_STEPS * steps) | launcher.system.kind.yearly  # as screened
    escaped = inaccurate & lasted & (values["regime"] == Regime.DIVERGENT)
    values["regime"][inaccurate], values["reason"][inaccurate] = Regime.UNRESOLVED, Reason.TOO_STIFF
    values["regime"][escaped], values["reason"][escaped] = Regime.DIVERGENT, Reason.NONE
    return steps
