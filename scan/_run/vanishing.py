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

Thresholds = Mapping[str, float]  # by state: the size below which it has gone to zero

_VANISHED_SHARE = 1e-6  # of the initial value
_MOST_NAMED = 6


def vanishing_thresholds(spec: ScanSpec) -> Thresholds:
    """The threshold of each state that is watched. None is, if the model declares populations.

    Angles are left out, and so are accumulators, which start at zero or are reset to it by an event.
    """
    system = spec.binding.system
    if system.populations:
        return {}
    emptied = {k for jump in system.jumps for k, value in jump.items() if value is ZERO}
    initial = abs(spec.sample().initial)
    sizes = np.min(initial, axis=1, where=initial > 0, initial=np.inf)
    watched = [
        (state.name, _VANISHED_SHARE * float(sizes[k]))
        for k, state in enumerate(system.states)
        if state.scalar and not state.wrap and k not in emptied and sizes[k] < np.inf
    ]
    return dict(watched[: limits.POPULATIONS])


def extreme_variables(thresholds: Thresholds) -> list[str]:
    """The variables that `count_vanished` reads."""
    return [f"{end}_{name}" for name in thresholds for end in ("min", "max")]


def count_vanished(values: Mapping[str, NDArray[Any]], thresholds: Thresholds) -> Counter[str]:
    """For each watched state, the number of points where it stays within its threshold of zero."""
    counts: Counter[str] = Counter()
    for name, threshold in thresholds.items():
        if f"min_{name}" in values and f"max_{name}" in values:  # another program's copy may lack them
            gone = (values[f"max_{name}"] < threshold) & (values[f"min_{name}"] > -threshold)
            counts[name] = int(np.count_nonzero(gone & (values["regime"] != Regime.PENDING)))
    return counts


def vanishing_note(counts: Counter[str], several_points: bool = True) -> list[str]:
    """A line that suggests `--populations` if any state has gone to zero, and otherwise no line."""
    names = [name for name, count in counts.items() if count][:_MOST_NAMED]
    if not names:
        return []
    where = [f"{name} at {counts[name]:,} {'points' if counts[name] > 1 else 'point'}" for name in names]
    return [
        f"going to zero: {', '.join(where if several_points else names)}. The model declares no populations, "
        f"so that is not called extinction; if it is one, add --populations {','.join(names)}"
    ]
