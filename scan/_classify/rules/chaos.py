"""Chaos: a growth rate well above its own standard error, that has lasted and still lasts."""

import numpy as np

from gpu_kernels.interface import Array
from gpu_kernels.records import PARTS
from scan._classify.growth import Exponent
from scan._classify.schedule import Schedule, Standard
from scan._classify.sighting import Sighting, within
from scan._classify.tolerances import Tolerances
from scan._integrate.columns import total

_AT_LAST = Standard(growth=20, errors=3)  # when there is no more time
_SUSPICIOUS = 16  # a growth in one window; what follows from it is only how the wait is spent
_SAME_SIZE = 0.5
_LAST_SHARE = 0.25  # of a window


def looks_chaotic(now: Sighting, tolerances: Tolerances) -> Array:
    """Growth all through the window. The escape from a saddle, or a deep trough, grows in one piece."""
    first, second = total(now.parts.gains[: PARTS // 2]), total(now.parts.gains[PARTS // 2 :])
    grown = first + second
    steadily = (np.minimum(first, second) >= grown / 4) & (now.growth >= grown / 2)
    return (grown >= _SUSPICIOUS) & steadily & (now.size > tolerances.moving)


def deadline(now: Sighting, schedule: Schedule, discrete: bool) -> Array:
    """The age until which such motion may be a transient."""
    if discrete:
        return np.full_like(now.size, schedule.patience)
    standard = schedule.chaos
    windows = np.fmin(
        standard.lasting_growth / np.fmax(total(now.parts.gains), 0), standard.lasting_loops / now.loops.count
    )
    return windows * now.length * schedule.care


def is_positive(exponent: Exponent, standard: Standard, final: Array = False) -> Array:
    def clears(bar: Standard) -> Array:
        return (exponent.grown >= bar.growth) & (exponent.rate >= bar.errors * exponent.scatter)

    return clears(standard) | (final & clears(_AT_LAST))


def still_grows(now: Sighting, before: Sighting, tolerances: Tolerances, discrete: bool) -> Array:
    """To the end of the window, on an orbit that keeps its size."""
    recent, latest = total(now.parts.gains), now.parts.latest(_LAST_SHARE)
    grows = (now.growth >= recent / 2) & (latest > 0) & (total(before.parts.gains) > 0)
    if discrete:  # a close return is a transient's end only if the growth has stopped too
        grows &= (now.returns.best > tolerances.noise) | (latest >= recent / PARTS)
    return grows & (now.size > tolerances.moving) & within(now.size, before.size, _SAME_SIZE)


def is_known(exponent: Exponent, schedule: Schedule, discrete: bool) -> Array:
    """Whether the exponent is known well enough to stop measuring."""
    standard = schedule.chaos
    close = exponent.scatter <= standard.relative_error * exponent.rate
    if discrete:
        return close | (exponent.scatter <= standard.yearly_error)
    return close | (exponent.grown >= standard.enough_growth * schedule.care)
