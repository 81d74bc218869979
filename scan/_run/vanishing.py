"""States that go to zero in a model without populations, where no point can be an extinction."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scan._classify.outcomes import Regime
from scan._model import limits
from scan._model.graph import ZERO
from scan._run.request.spec import ScanSpec

Floors = Mapping[str, float]  # by state: the size below which it has gone to zero

_GONE = 1e-6  # of the initial value
_MOST_NAMED = 6


def floors_of(spec: ScanSpec) -> Floors:
    """Angles are left out, and so are stores, which start empty or are emptied by an event."""
    system = spec.binding.system
    if system.populations:
        return {}
    emptied = {k for jump in system.jumps for k, value in jump.items() if value is ZERO}
    initial = abs(spec.sample().initial)
    sizes = np.min(initial, axis=1, where=initial > 0, initial=np.inf)
    watched = [
        (state.name, _GONE * float(sizes[k]))
        for k, state in enumerate(system.states)
        if state.scalar and not state.wrap and k not in emptied and sizes[k] < np.inf
    ]
    return dict(watched[: limits.POPULATIONS])


def extremes_of(floors: Floors) -> list[str]:
    """The variables that `count_vanished` reads."""
    return [f"{end}_{name}" for name in floors for end in ("min", "max")]


def count_vanished(values: Mapping[str, NDArray[Any]], floors: Floors) -> Counter[str]:
    counts: Counter[str] = Counter()
    for name, floor in floors.items():
        if f"min_{name}" in values and f"max_{name}" in values:  # another program's copy may lack them
            gone = (values[f"max_{name}"] < floor) & (values[f"min_{name}"] > -floor)
            counts[name] = int(np.count_nonzero(gone & (values["regime"] != Regime.PENDING)))
    return counts


def vanishing_note(counts: Counter[str], several_points: bool = True) -> list[str]:
    if not (names := [name for name, count in counts.items() if count][:_MOST_NAMED]):
        return []
    where = [f"{name} at {counts[name]:,} point{'s' * (counts[name] > 1)}" for name in names]
    return [
        f"going to zero: {', '.join(where if several_points else names)}. The model declares no populations, "
        f"so that is not called extinction; if it is one, add --populations {','.join(names)}"
    ]
