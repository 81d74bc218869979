"""The ranges from which further starts are drawn: a state's declared one, or one around its initial value."""

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from scan._model import graph
from scan._model.assembly import ExpandedModel, resolve_inputs
from scan._model.description import Description, StateVariable
from scan._model.graph import ZERO, Node
from scan._model.system import Points

# The range reaches further down than up: low densities reveal Allee effects and predator pits, while
# high ones mostly overflow.
_BELOW, _ABOVE = 0.01, 10.0


class StartRanges:
    """The graphs of the two ends of each state's range, ready to be evaluated at any points."""

    def __init__(self, description: Description, expanded: ExpandedModel) -> None:
        system = self._system = expanded.system
        densities = graph.leaves((population.value for population in system.populations), "state")
        densities |= {cell for cell, state in enumerate(system.states) if state.log}
        defaults = resolve_inputs(expanded.inputs, system)
        self._ends: list[Node] = []
        positive = []
        for name, layout in expanded.layouts.items():
            state = description.states[name]
            for cell in layout.cells:
                start = graph.leaf("state", cell)
                by_ratio = cell in densities and defaults[start].value > 0
                ends = expanded.ranges.get(cell) or self._default_range(start, by_ratio, state)
                self._ends += ends
                positive.append(ends[0] if cell in expanded.ranges else graph.const(by_ratio))
        # Judged at the model's defaults, so that the spacing does not depend on which points come together.
        lows = graph.substitute(positive, defaults)
        self._log = np.array([cell in densities and low.value > 0 for cell, low in enumerate(lows)])

    def at(self, points: Points) -> tuple[Floats, Floats, Booleans]:
        """The lower and upper ends, each (states, points), and which states' starts are spaced by ratio."""
        ends = np.empty((len(self._ends), points.valid.size))
        values = graph.evaluate(self._ends, {"param": points.parameters, "state": points.initial})
        for row, value in zip(ends, values, strict=True):
            row[:] = value
        low, high = ends[0::2], ends[1::2]
        usable = np.isfinite(low) & np.isfinite(high) & (low <= high) & ((low > 0) | ~self._log[:, None])
        return np.where(usable, low, points.initial), np.where(usable, high, points.initial), self._log.copy()

    def _default_range(self, start: Node, by_ratio: bool, state: StateVariable) -> tuple[Node, Node]:
        """The ends for a state that declares no range."""
        system = self._system
        unchanging = system.equations[start.index] is (ZERO if system.kind.has_rates else start)
        if unchanging and not any(start.index in jump for jump in system.jumps):
            return start, start  # it acts as a parameter, so other values would be other models
        if turn := system.states[start.index].wrap:
            low, high = ZERO, turn
        elif by_ratio:
            low, high = _BELOW * start, _ABOVE * start
        else:
            low, high = graph.apply("min", 2 * start, 0), graph.apply("max", 2 * start, 0)
            # In other models a start of 0 may mean that a stock is empty, so it is kept.
            if not system.kind.has_seasons and not system.populations:
                high = graph.apply("select", graph.apply("eq", start, 0), 1, high)
        if state.min is not None:
            low = graph.apply("max", low, state.min)
        if state.max is not None:
            high = graph.apply("min", high, state.max)
        return low, high
