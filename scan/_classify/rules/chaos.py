"""Chaos: a growth rate well above its own standard error, that has lasted and still lasts."""

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.records import PARTS
from scan._classify.evidence.context import Context
from scan._classify.evidence.growth import Exponent
from scan._classify.evidence.summary import WindowSummary, within
from scan._classify.schedule import ChaosCriteria
from scan._codegen.rules.vocabulary import ZERO, total

_AT_LAST = ChaosCriteria(growth=20, errors=3)  # when there is no more time
_SUSPICIOUS = 16  # a log growth in one window, after which the wait for chaos begins; it gives no label
_SAME_SIZE = 0.5
_LAST_SHARE = 0.25  # of a window


def looks_chaotic(context: Context, now: WindowSummary) -> Booleans:
    """Growth all through the window. The escape from a saddle, or a deep trough, grows in one piece."""
    first, second = total(now.parts.gains[: PARTS // 2]), total(now.parts.gains[PARTS // 2 :])
    grown = first + second
    steadily = (np.minimum(first, second) >= grown / 4) & (now.growth >= grown / 2)
    return (grown >= _SUSPICIOUS) & steadily & (now.size > context.tolerances.moving)


def end_of_wait(context: Context, now: WindowSummary) -> Floats:
    """The age until which such motion may be a transient."""
    schedule = context.schedule
    if context.program.kind.yearly:
        return ZERO + schedule.patience
    by_growth = schedule.chaos.lasting_growth / np.fmax(total(now.parts.gains), 0)
    by_loops = schedule.chaos.lasting_loops / now.loops.count
    windows: Floats = np.fmin(by_growth, by_loops)
    return windows * now.length * schedule.length_ratio


def is_positive(context: Context, exponent: Exponent, final: Booleans) -> Booleans:
    """Whether the exponent stands clear of zero. In the `final` window, less will do."""

    def meets(criteria: ChaosCriteria) -> Booleans:
        return (exponent.grown >= criteria.growth) & (exponent.rate >= criteria.errors * exponent.batch_error)

    return meets(context.schedule.chaos) | (final & meets(_AT_LAST))


def still_grows(context: Context, now: WindowSummary, before: WindowSummary) -> Booleans:
    """Whether the tangent grows to the end of the window, on an orbit that keeps its size."""
    tolerances = context.tolerances
    recent, latest = total(now.parts.gains), now.parts.latest(_LAST_SHARE)
    grows = (now.growth >= recent / 2) & (latest > 0) & (total(before.parts.gains) > 0)
    if context.program.kind.yearly:  # a close return is a transient's end only if the growth has stopped too
        grows = grows & ((now.returns.best > tolerances.noise) | (latest >= recent / PARTS))
    return grows & (now.size > tolerances.moving) & within(now.size, before.size, _SAME_SIZE)


def is_known(context: Context, exponent: Exponent) -> Booleans:
    """Whether the exponent is known well enough to stop measuring."""
    criteria = context.schedule.chaos
    close = exponent.batch_error <= criteria.relative_error * exponent.rate
    if context.program.kind.yearly:
        return close | (exponent.batch_error <= criteria.yearly_error)
    return close | (exponent.grown >= criteria.enough_growth * context.schedule.length_ratio)
