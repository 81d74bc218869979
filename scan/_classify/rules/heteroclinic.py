"""A heteroclinic cycle: states take turns to come back, from troughs that deepen for ever."""

from gpu_kernels.interface import Array
from scan._classify.sighting import BOUNDED, Sighting
from scan._classify.trends import Gauge
from scan._classify.troughs import Troughs

_DEEP = 30  # a climb, in e-folds
_TAKES_PART = 10
# Over four rounds, and over two. Each doubles the time, and so the depth; on the verge, only its square.
_GROWN, _STILL_GROWING = 3.3, 1.5
_HIDDEN = 20  # below a state's level by so many e-folds, an empty year class leaves no trace in a return
_SAME_FLOOR = 0.1


def is_drawn_in(gauge: Gauge, troughs: Troughs) -> Array:
    """At the end of a run. The troughs of a long cycle stop deepening, and a dying state never climbs."""
    first, _, middle, _, last = troughs.records
    several = (troughs.climb[: gauge.active] >= _TAKES_PART).sum(axis=0) > 1
    return several & (last >= _DEEP) & (last >= _GROWN * first) & (last > middle)


def mimics_chaos(gauge: Gauge, troughs: Troughs, final: Array) -> Array:
    """While troughs deepen, a plain state's tangent grows with the state itself, and proves nothing."""
    _, _, middle, _, last = troughs.records
    plain = ((troughs.climb[: gauge.active] == last) & ~gauge.logged).any(axis=0)
    deepening = plain & (last >= _DEEP) & (last > _STILL_GROWING * middle)
    return deepening & (is_drawn_in(gauge, troughs) | ~final)


def was_invaded(gauge: Gauge, troughs: Troughs, now: Sighting) -> Array:
    """One year class has taken another's place in this window, and its end looks just the same."""
    return hides_a_class(gauge, troughs) & (now.parts.gains.max(axis=0) > BOUNDED)


def hides_a_class(gauge: Gauge, troughs: Troughs) -> Array:
    """Of a map or a seasonal model. A tangent has lost all part in so rare a year class, which may invade."""
    deep = (troughs.climb >= _HIDDEN) & ~(abs(troughs.floor - troughs.earlier_floor) < _SAME_FLOOR)
    return (deep[: gauge.active] & ~gauge.logged).any(axis=0)
