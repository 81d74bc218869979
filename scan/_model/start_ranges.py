"""Where further starts may lie: in a state's declared range, or else around its initial value."""

import numpy as np
from numpy.typing import NDArray

from scan._model import graph
from scan._model.assembly import Expansion, resolved
from scan._model.description import Description, StateVariable
from scan._model.graph import ZERO, Node
from scan._model.system import Points

# Lower than higher: rare starts reveal Allee effects and predator pits, crowded ones mostly overflow.
_BELOW, _ABOVE = 0.01, 10.0


class StartRanges:
    def __init__(self, description: Description, expansion: Expansion) -> None:
        system = self._system = expansion.system
        densities = graph.leaves((population.value for population in system.populations), "state")
        densities |= {cell for cell, state in enumerate(system.states) if state.log}
        defaults = resolved(expansion.inputs, system)
        self._ends: list[Node] = []
        positive = []
        for name, block in expansion.blocks.items():
            for cell in block.cells:
                start = graph.leaf("state", cell)
                by_ratio = cell in densities and defaults[start].value > 0
                ends = expansion.ranges.get(cell) or self._around(start, by_ratio, description.states[name])
                self._ends += ends
                positive.append(ends[0] if cell in expansion.ranges else graph.const(by_ratio))
        # Judged at the model's defaults, so that the spacing does not depend on which points come together.
        lows = graph.substitute(positive, defaults)
        self._log = np.array([cell in densities and low.value > 0 for cell, low in enumerate(lows)])

    def at(self, points: Points) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.bool_]]:
        ends = np.empty((len(self._ends), points.valid.size))
        values = graph.evaluate(self._ends, {"param": points.parameters, "state": points.initial})
        for row, value in zip(ends, values, strict=True):
            row[:] = value
        low, high = ends[0::2], ends[1::2]
        usable = np.isfinite(low) & np.isfinite(high) & (low <= high) & ((low > 0) | ~self._log[:, None])
        return np.where(usable, low, points.initial), np.where(usable, high, points.initial), self._log.copy()

    def _around(self, start: Node, by_ratio: bool, state: StateVariable) -> tuple[Node, Node]:
        system = self._system
        unchanging = system.equations[start.index] is (start if not system.kind.has_rates else ZERO)
        if unchanging and not any(start.index in jump for jump in system.jumps):
            return start, start  # a constant in disguise: other values would be other models
        if turn := system.states[start.index].wrap:
            low, high = ZERO, turn
        elif by_ratio:
            low, high = _BELOW * start, _ABOVE * start
        else:
            low, high = graph.apply("min", 2 * start, 0), graph.apply("max", 2 * start, 0)
            if not system.kind.has_seasons and not system.populations:  # then a start of 0 is no empty store
                high = graph.apply("select", graph.apply("eq", start, 0), 1, high)
        if state.min is not None:
            low = graph.apply("max", low, state.min)
        if state.max is not None:
            high = graph.apply("min", high, state.max)
        return low, high
