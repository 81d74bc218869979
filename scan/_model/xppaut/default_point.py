"""Evaluates a translated model at its defaults, to find what the form of its formulas does not show."""

import math
from collections.abc import Sequence

import numpy as np

from gpu_kernels.arrays import Floats
from scan._model import graph
from scan._model.binding import Binding
from scan._model.graph import Node
from scan._model.model import Model

_TIMES = 257
_PARTS_OF_A_YEAR = (2, 3, 5)


class DefaultPoint:
    """A model at its default parameters and initial values. `year` is 1 unless it is seasonal."""

    def __init__(self, model: Model) -> None:
        self.system = model._system
        point = Binding(model).points({}, 1)
        self._parameters, self._start = point.parameters[:, 0], point.initial[:, 0]
        self.year = float(self._at([self.system.year or graph.ONE], self._start, 0.0)[0, 0])

    @property
    def has_year(self) -> bool:
        """Whether the year is a positive, finite number."""
        return 0 < self.year < math.inf

    def undefined_at_start(self) -> list[str]:
        """The states whose equations give no number at the start. XPPAUT divides by 2.23e-15 for 0."""
        values = self._at(self.system.equations, self._start, 0.0)[:, 0]
        return [
            state.name
            for state, value in zip(self.system.states, values, strict=True)
            if not np.isfinite(value)
        ]

    def repeats_within_year(self) -> int | None:
        """How often the forcing repeats in a year: 0 if it has no effect, None if only once or unknown."""
        system = self.system
        if system.year is None or system.events or system.triggers:
            return None
        known = {graph.leaf("param", k): graph.const(value) for k, value in enumerate(self._parameters)}
        left = graph.ordered(graph.substitute(system.equations, known))
        if graph.TIME not in left:
            return 0
        # A short season could slip between the samples.
        if any(node.op in graph.COMPARISONS for node in left):
            return None
        random = np.random.default_rng(0)
        spread = random.uniform(0.5, 1.5, (len(self._start), _TIMES))
        states = np.where(self._start == 0, 1, self._start)[:, None] * spread
        times = np.linspace(0, self.year, _TIMES, endpoint=False)
        roots = [*system.equations, *(n.args[0] for n in graph.ordered(system.equations) if n.op == "past")]

        def same_after(share: float) -> bool:
            now = self._at(roots, states, times)
            later = self._at(roots, states, (times + share * self.year) % self.year)
            return bool(np.allclose(now, later, rtol=1e-10, atol=0))

        return next((n for n in _PARTS_OF_A_YEAR if same_after(1 / n)), None)

    def _at(self, roots: Sequence[Node], states: Floats, time: Floats | float) -> Floats:
        """The roots' values, (roots, times), with the present states in place of past ones."""

        def without_past(node: Node, args: list[Node]) -> Node:
            return graph.leaf("state", node.index) if node.op == "past" else graph.rebuilt(node, args)

        inputs = {"param": self._parameters, "state": states, "time": [time]}
        values = graph.evaluate(graph.rewrite(roots, without_past), inputs)
        return np.array(
            [np.broadcast_to(value, np.shape(time) or (1,)) for value in values], dtype=np.float64
        )
