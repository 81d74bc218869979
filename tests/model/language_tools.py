"""Small models, and a plain SciPy solver that shares nothing with the engine but the graphs."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from scan._model import graph
from scan._model.binding import Binding
from scan._model.model import Model


def model(equation="x", kind="map", top="", parameters="a = 2\nb = 3", state="x = 5", tables=""):
    """A model whose state x has this equation."""
    section = "next" if kind == "map" else "rates"
    return Model.from_toml(
        f'kind = "{kind}"\n{top}\n[parameters]\n{parameters}\n[state]\n{state}\n'
        f'[{section}]\nx = """{equation}"""\n{tables}'
    )


class Point:
    """A model at one point."""

    def __init__(self, model, **settings):
        binding = Binding(model, [], settings)
        self.system = binding.system
        points = binding.points({}, 1)
        self.parameters, self.start, self.valid = (
            points.parameters[:, 0],
            points.initial[:, 0],
            points.valid[0],
        )

    def evaluate(self, nodes, state=None, t=0.0):
        inputs = {"param": self.parameters, "state": self.start if state is None else state, "time": [t]}
        return np.array(graph.evaluate(list(nodes), inputs), dtype=float)

    def equations(self, state=None, t=0.0):
        return self.evaluate(self.system.equations, state, t)

    def delays(self):
        pasts = [node for node in graph.ordered(self.system.equations) if node.op == "past"]
        return dict(zip(pasts, self.evaluate(node.args[0] for node in pasts), strict=True))

    def rates_after(self, history):
        """A delay model's rates, where history(s) is the state s ago."""
        known = {node: graph.const(history(delay)[node.index]) for node, delay in self.delays().items()}
        return self.evaluate(graph.substitute(self.system.equations, known), history(0.0))

    def reported(self, state):
        sampled = [q for q in (*self.system.populations, *self.system.outputs) if q.when == "sample"]
        names = [s.name for s in self.system.states] + [q.name for q in sampled]
        return dict(zip(names, [*state, *self.evaluate([q.value for q in sampled], state)], strict=True))

    def next_year(self, state):
        if not self.system.kind.has_rates:
            return self.equations(state)
        known = {graph.leaf("param", k): graph.const(value) for k, value in enumerate(self.parameters)}
        rates = graph.substitute(self.system.equations, known)
        switches = [n for n in graph.ordered(rates) if n.op in graph.COMPARISONS and graph.TIME in n.args]
        [year] = self.evaluate([self.system.year])
        days = self.evaluate(event.at for event in self.system.events)
        breaks = np.clip([a.value for switch in switches for a in switch.args], 0, year)
        state = np.array(state, dtype=float)
        for start, end in pairwise(sorted({0, year, *days, *breaks})):
            middle = graph.substitute(switches, {graph.TIME: graph.const((start + end) / 2)})
            season = graph.substitute(rates, dict(zip(switches, middle, strict=True)))
            state = solve_ivp(
                lambda t, y, season=season: self.evaluate(season, y, t),
                (start, end),
                state,
                method="LSODA",
                rtol=1e-8,
                atol=1e-11,
                max_step=year / 20,
            ).y[:, -1]
            for day, event in zip(days, self.system.events, strict=True):
                if day == end:
                    state[list(event.values)] = self.evaluate(event.values.values(), state, end)
        return state


def value(equation, **parts):
    """The equation's value at a = 2, b = 3, x = 5."""
    return Point(model(equation, **parts)).equations()[0]
