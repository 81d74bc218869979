"""A heteroclinic cycle: states take turns to come back, from troughs that deepen for ever."""

import numpy as np

from gpu_kernels.arrays import Booleans
from scan._classify.evidence.context import Context
from scan._classify.evidence.summary import MOST_REGULAR_GROWTH, WindowSummary
from scan._classify.evidence.troughs import Troughs
from scan._codegen.rules.vocabulary import any_of, count_of, max_of

_DEEP = 30  # a climb, in e-folds
_TAKES_PART = 10
# Over four rounds, and over two. Each doubles the time, and so the depth; on the verge, only its square.
_GROWN, _STILL_GROWING = 3.3, 1.5
_HIDDEN = 20  # below a state's level by so many e-folds, an empty year class leaves no trace in a return
_SAME_FLOOR = 0.1


def is_heteroclinic(context: Context, troughs: Troughs) -> Booleans:
    """At the end of a run. The troughs of a long cycle stop deepening, and a dying state never climbs."""
    first, middle, last = (troughs.greatest_climbs[k] for k in (0, 2, 4))
    several = count_of(troughs.climb[: context.active] >= _TAKES_PART) > 1
    found: Booleans = several & (last >= _DEEP) & (last >= _GROWN * first) & (last > middle)
    return found


def mimics_chaos(context: Context, troughs: Troughs, final: Booleans) -> Booleans:
    """While troughs deepen, a plain state's tangent grows with the state itself, and proves nothing."""
    middle, last = troughs.greatest_climbs[2], troughs.greatest_climbs[4]
    plain = any_of((troughs.climb[: context.active] == last) & ~context.roles.logged)
    deepening: Booleans = plain & (last >= _DEEP) & (last > _STILL_GROWING * middle)
    return deepening & (is_heteroclinic(context, troughs) | ~final)


def was_invaded(context: Context, troughs: Troughs, now: WindowSummary) -> Booleans:
    """One year class has taken another's place in this window, and its end looks just the same."""
    return hides_a_year_class(context, troughs) & np.greater(max_of(now.parts.gains), MOST_REGULAR_GROWTH)


def hides_a_year_class(context: Context, troughs: Troughs) -> Booleans:
    """Whether a year class is so rare that a tangent has lost all part in it, although it may invade."""
    deep = (troughs.climb >= _HIDDEN) & ~(abs(troughs.floor - troughs.earlier_floor) < _SAME_FLOOR)
    return any_of(deep[: context.active] & ~context.roles.logged)
