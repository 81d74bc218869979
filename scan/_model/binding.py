"""Joins a model to a scan: computes each parameter and initial state from the values that the scan varies."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpu_kernels.arrays import Booleans, Floats
from scan._errors import InputError
from scan._model import graph
from scan._model.assembly import expand, in_dependency_order, resolve_inputs
from scan._model.expressions.expander import Expander
from scan._model.expressions.syntax import Expression, checked_name, parse_value
from scan._model.expressions.values import Value, as_integer, as_number
from scan._model.graph import Node
from scan._model.kinds import MAP, SEASONAL_DELAY
from scan._model.model import Model
from scan._model.start_ranges import StartRanges
from scan._model.system import Points, System
from scan._model.text import canonical, located, quoted, suggest


class Binding:
    """A model with the names that a scan varies (its axes or columns), and the values that `--set` gives.

    `system` is the model at the `sizes` in force. `state_axes` are the varied names that set initial states
    and no parameter.
    """

    def __init__(
        self, model: Model, varied: Sequence[str] = (), assignments: Mapping[str, Any] | None = None
    ) -> None:
        self.model = model
        self.varied = tuple(varied)
        self._given = dict(assignments or {})
        description = model._description
        self._declared = {canonical(name): name for name in (*model.parameters, *model.states, *model.sizes)}
        with located(model._origin):
            values = self._parsed()
            self.sizes = self._take_sizes(values)
            self._expanded = expand(description, self.sizes)
            self.system: System = self._expanded.system
            self._defined = self._definitions(values)
            self._inputs = list(resolve_inputs(self._defined, self.system).values())
        self._mentioned = {name: value.free_names() for name, value in values.items()}
        count = len(self.system.parameters)
        in_parameters = graph.leaves(self._inputs[:count], "column")
        self.state_axes = tuple(name for k, name in enumerate(self.varied) if k not in in_parameters)
        self._starts = StartRanges(description, self._expanded)

    def points(self, columns: Mapping[str, ArrayLike], count: int) -> Points:
        """The `count` points at which each varied name takes the values of its column."""
        given = [np.asarray(columns[name], dtype=np.float64) for name in self.varied]
        table = np.empty((len(self._inputs), count))
        valid = np.ones(count, dtype=np.bool_)
        for row, value in zip(table, graph.evaluate(self._inputs, {"column": given}), strict=True):
            row[:] = value
            valid &= np.isfinite(value)
        for column in given:
            valid &= np.isfinite(column)
        parameters, initial = np.split(table, [len(self.system.parameters)])
        valid &= graph.evaluate([self._expanded.valid], {"param": parameters, "state": initial})[0]
        return Points(parameters, initial, valid)

    def start_ranges(self, points: Points) -> tuple[Floats, Floats, Booleans]:
        """The ends of the range of further starts, each (states, points), and which states go by ratio."""
        return self._starts.at(points)

    @property
    def given_names(self) -> list[str]:
        """The names that are varied or set."""
        return [*self.varied, *self._given]

    @property
    def parameter_graphs(self) -> dict[Node, Node]:
        """The leaf of each parameter, and its value as a graph of the varied names."""
        return {graph.leaf("param", k): self._inputs[k] for k in range(len(self.system.parameters))}

    def given_names_behind(self, roots: Sequence[Node]) -> set[str]:
        """The varied and set names on which graphs of parameters and initial states depend."""
        reached: set[Node] = set()
        while roots:
            found = {node for node in graph.ordered(roots) if not node.args} - reached
            reached |= found
            roots = [self._defined[leaf] for leaf in found if leaf in self._defined]
        names = {canonical(name) for name in self.model.states}
        for op, listed in (("param", self.system.parameters), ("column", self.varied)):
            names |= {canonical(listed[leaf.index]) for leaf in reached if leaf.op == op}
        # A new name that is set has no leaf, since it is written out where other settings use it.
        new = self._mentioned.keys() - self._declared.keys()
        while more := {used for name in names for used in self._mentioned.get(name, ())} & new - names:
            names |= more
        return {name for name in self.given_names if canonical(name) in names}

    def __reduce__(self) -> tuple[Any, ...]:
        return Binding, (self.model, self.varied, self._given)

    def _parsed(self) -> dict[str, Expression]:
        """The assignments by canonical name, once every name is known to be given only once."""
        roles: dict[str, str] = {}
        lets = {canonical(name) for name in self.model._description.lets}
        for role, names in (("varied", self.varied), ("set", self._given)):
            for name in names:
                key = canonical(checked_name(name))
                if key in roles:
                    how = f"{role} twice" if roles[key] == role else "both varied and set"
                    raise InputError(f"{quoted(name)} is {how}")
                if key in lets:
                    raise InputError(
                        f"{quoted(name)} is computed in [let]; only parameters and states are {role}"
                    )
                roles[key] = role
        values = {}
        for name, value in self._given.items():
            with located(f"setting {name}"):
                plain = value.tolist() if hasattr(value, "tolist") else value
                if isinstance(plain, Real) and not isinstance(plain, int):
                    plain = float(plain)
                values[canonical(name)] = parse_value(list(plain) if isinstance(plain, tuple) else plain)
        return values

    def _take_sizes(self, values: dict[str, Expression]) -> dict[str, int]:
        """The value of each size. Those that are set are removed from `values`."""
        sizes = {}
        for name, size in self.model.sizes.items():
            if canonical(name) in map(canonical, self.varied):
                raise InputError(f"{name!r} is a size, which cannot vary within a scan: set it instead")
            value = values.pop(canonical(name), None)
            with located(f"setting {name}"):
                if value and value.free_names():
                    raise InputError(f"a size must be a whole number, not {quoted(value.text)}")
                sizes[name] = as_integer(Expander(MAP, {}).value(value), "a size") if value else size.default
        return sizes

    def _definitions(self, values: Mapping[str, Expression]) -> dict[Node, Node]:
        """The graph of each parameter and initial state, over "column" leaves and one another."""
        inputs = dict(self._expanded.inputs)
        names: dict[str, Value] = dict(self._expanded.names)
        kind = self.system.kind
        expander = Expander(SEASONAL_DELAY if kind.has_seasons else kind, names)  # so that a past is named
        used = {name for value in values.values() for name in value.free_names()}
        for name in (*self.varied, *self._given):
            if canonical(name) not in self._declared and canonical(name) not in used:
                advice = suggest(name, self._declared.values())
                raise InputError(
                    f"{quoted(name)} is not a parameter or state, and no setting uses it{advice}"
                )
        for position, name in enumerate(self.varied):
            target, column = names.get(canonical(name)), graph.leaf("column", position)
            if target is None:
                names[canonical(name)] = column
            elif isinstance(target, Node):
                inputs[target] = column
            else:
                raise InputError(f"{name!r} is an array: vary a new name, say x, and set {name}=x")
        new = {name: value.free_names() for name, value in values.items() if name not in self._declared}
        for name in in_dependency_order(new, {name: name for name in new}):
            with located(f"setting {name}"):
                names[name] = as_number(expander.value(values[name]))
        for name in [name for name in values if name not in new]:
            with located(f"setting {name}"):
                if layout := self._expanded.layouts.get(self._declared[name]):
                    targets, shape = [graph.leaf("state", cell) for cell in layout.cells], layout.shape
                else:
                    targets, shape = [as_number(names[name])], ()
                cells = expander.cells(values[name], shape)
                if expander.reads(cells, "time", "past"):
                    raise InputError("a setting may not depend on t")
                inputs.update(zip(targets, cells, strict=True))
        return inputs
