"""Chaos: a growth rate well above its own standard error, that has lasted and still lasts."""

import numpy as np

from gpu_kernels.interface import Array
from gpu_kernels.records import PARTS
from scan._classify.schedule import Schedule
from scan._classify.sighting import Sighting, within
from scan._classify.tolerances import Tolerances
from scan._measure.columns import total

# One escape from an unstable orbit can grow the tangent by 1/epsilon, about e^36, but no more.
_AMPLE, _AMPLE_AT_LAST = 50, 20
_ERRORS, _ERRORS_AT_LAST = 5, 3
_SAME_SIZE = 0.5
_RELATIVE_ERROR, _YEARLY_ERROR = 0.02, 0.008
_LASTING_GROWTH, _LASTING_LOOPS, _ENOUGH_GROWTH = 500, 1024, 2000


def is_chaotic(
    now: Sighting, before: Sighting, age: int, schedule: Schedule, tolerances: Tolerances, discrete: bool
) -> tuple[Array, Array]:
    """Where it is, and the exponent."""
    final = age >= schedule.longest
    recent = total(now.parts)
    grown, length = recent + total(before.parts), now.length + before.length
    scatter = np.sqrt(total((now.parts - recent / PARTS) ** 2) * (PARTS / (PARTS - 1)))
    error = scatter * (length / now.length) ** 0.5  # of `grown`
    latest = now.parts[-1] + now.parts[-2]
    positive = grown >= (_AMPLE_AT_LAST if final else _AMPLE)
    positive &= recent >= (_ERRORS_AT_LAST if final else _ERRORS) * scatter
    positive &= (now.growth >= recent / 2) & (latest > 0) & (total(before.parts) > 0)
    positive &= (now.size > tolerances.moving) & within(now.size, before.size, _SAME_SIZE)
    if discrete:
        # A close return is a transient's end only if the growth has stopped too.
        positive &= (now.returns.best > tolerances.noise) | (latest >= recent / PARTS)
        ripe = error <= np.maximum(_RELATIVE_ERROR * grown, _YEARLY_ERROR * length)
        ripe &= age >= schedule.patience
    else:
        lasted = (grown >= _LASTING_GROWTH * schedule.care) | (
            now.loops.count >= _LASTING_LOOPS * schedule.care
        )
        ripe = (lasted & (error <= _RELATIVE_ERROR * grown)) | (grown >= _ENOUGH_GROWTH * schedule.care)
    return positive & (ripe | final), grown / length
