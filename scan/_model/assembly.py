"""Assembles a `Description`, at given sizes, into its `System` and the graphs of its defaults and domain."""

import graphlib
import math
import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from itertools import pairwise
from typing import TypeVar

import numpy as np

from scan._errors import InputError
from scan._model import graph, limits
from scan._model.description import Bounded, Description, Quantity, StateVariable, equations_section
from scan._model.expressions.expander import FUNCTIONS, USE_SEASONAL, Expander, ReadsThePast
from scan._model.expressions.syntax import Expression, parse_value
from scan._model.expressions.values import ArrayValue, Value, as_condition, as_integer, as_number
from scan._model.graph import FALSE, TRUE, Node
from scan._model.kinds import SEASONAL_DELAY, Kind
from scan._model.system import Event, Output, State, System, Trigger
from scan._model.text import canonical, located

T = TypeVar("T")


@dataclass(frozen=True)
class StateLayout:
    """The shape of a declared state, and the positions of its cells among the system's states."""

    shape: tuple[int, ...]
    cells: range


@dataclass(frozen=True, eq=False)
class ExpandedModel:
    """A model written out at given sizes. In `inputs`, `valid` and `ranges`, a state is its initial value."""

    system: System
    names: Mapping[str, Value]  # each size, parameter, state and let, by its canonical name
    layouts: Mapping[str, StateLayout]  # by the name of the state
    inputs: Mapping[Node, Node]  # the leaf of each parameter, then of each state -> its default
    valid: Node  # the condition that a point lies within the model's domain
    ranges: Mapping[int, tuple[Node, Node]]  # for the states that declare one


_expanding = threading.Lock()


def expand(description: Description, sizes: Mapping[str, int]) -> ExpandedModel:
    """The model at these sizes. It is cached, so that equal models share a `System` and hence a kernel."""
    values = tuple(sizes.get(name, size.default) for name, size in description.sizes.items())
    with _expanding:
        return _expand(description, values)


@lru_cache(maxsize=128)
def _expand(description: Description, sizes: tuple[int, ...]) -> ExpandedModel:
    try:
        return _Assembler(description, sizes, description.kind).build()
    except ReadsThePast:
        return _Assembler(description, sizes, SEASONAL_DELAY).build()


def in_dependency_order(needs: Mapping[T, Iterable[T]], labels: Mapping[T, str]) -> list[T]:
    """The keys of `needs`, each after all that it needs. A cycle is refused, and described by `labels`."""
    try:
        return [item for item in graphlib.TopologicalSorter(needs).static_order() if item in needs]
    except graphlib.CycleError as error:
        circle = [labels[item] for item in reversed(error.args[1][1:]) if item in labels]
        circle.append(circle[0])
        shown = circle if len(circle) <= 8 else [*circle[:6], "...", circle[-1]]
        raise InputError("circular definition: " + " needs ".join(shown)) from None


def resolve_inputs(inputs: Mapping[Node, Node], system: System) -> dict[Node, Node]:
    """The definition of each parameter and initial state, with its references to the others written out."""
    names = [*system.parameters, *(state.name for state in system.states)]
    needs: dict[Node, Sequence[Node]] = {node: node.args for node in graph.ordered(inputs.values())}
    needs.update({leaf: [value] for leaf, value in inputs.items()})
    done: dict[Node, Node] = {}
    for node in in_dependency_order(needs, dict(zip(inputs, names, strict=True))):
        args = [done[needed] for needed in needs[node]]
        done[node] = args[0] if node in inputs else graph.rebuilt(node, args)
    return {leaf: done[leaf] for leaf in inputs}


def _within(value: Node, bounds: Bounded) -> Node:
    """The condition that the value lies within the bounds."""
    tests = [
        ("le", bounds.min, value),
        ("lt", bounds.above, value),
        ("le", value, bounds.max),
        ("lt", value, bounds.below),
    ]
    return _all(graph.apply(op, a, b) for op, a, b in tests if a is not None and b is not None)


def _all(conditions: Iterable[Node]) -> Node:
    return reduce(lambda a, b: graph.apply("and", a, b), conditions, TRUE)


def _nested(cells: Sequence[Node], shape: tuple[int, ...]) -> Value:
    if not shape:
        return cells[0]
    stride = len(cells) // shape[0]
    return ArrayValue(tuple(_nested(cells[k : k + stride], shape[1:]) for k in range(0, len(cells), stride)))


class _Assembler:
    """Expands the entries of a description one by one, and refuses those that read what they may not."""

    def __init__(self, description: Description, sizes: tuple[int, ...], kind: Kind) -> None:
        self.description, self.kind = description, kind
        self.names: dict[str, Value] = {}
        self.expander = Expander(kind, self.names, self._year if kind.has_seasons else None)
        self.layouts: dict[str, StateLayout] = {}
        self.states: list[State] = []
        for (name, size), value in zip(description.sizes.items(), sizes, strict=True):
            if abs(value) > limits.SIZE or _within(graph.const(value), size) is FALSE:
                domain = size.domain if abs(value) <= limits.SIZE else f"at most {limits.SIZE:,}"
                raise InputError(f"[sizes] {name}: must be {domain}, not {value:g}")
            self.names[canonical(name)] = graph.const(value)
        for position, name in enumerate(description.parameters):
            self.names[canonical(name)] = graph.leaf("param", position)

    def build(self) -> ExpandedModel:
        self._declare_states_and_lets()
        system = self._system()
        inputs, conditions = {}, []
        ranges: dict[int, tuple[Node, Node]] = {}
        for position, (name, parameter) in enumerate(self.description.parameters.items()):
            with located(f"[parameters] {name}"):
                leaf = graph.leaf("param", position)
                inputs[leaf] = self._parameter_expression(parse_value(parameter.default), "a default")
                conditions.append(self._domain(leaf, inputs[leaf], parameter))
        for name, state in self.description.states.items():
            with located(f"[state] {name}"):
                cells = self.layouts[name].cells
                for cell, start in zip(cells, self._initial_cells(state.initial, name), strict=True):
                    if state.log and start.op == "const" and start.value < 0:
                        raise InputError("a state with log = true cannot start below 0")
                    inputs[graph.leaf("state", cell)] = start
                    conditions.append(self._domain(graph.leaf("state", cell), start, state))
                if state.range is not None:
                    ranges.update(zip(cells, self._range(name, state), strict=True))
        turns = dict.fromkeys(state.wrap for state in system.states if state.wrap)
        conditions += [graph.apply("lt", 0, turn) for turn in turns]
        with located("valid"):
            stated = [as_condition(self.expander.value(condition)) for condition in self.description.valid]
            self._forbid(stated, "the condition", "time", "past")
        written_out = list(resolve_inputs(inputs, system).values())  # refuses circular defaults
        system = replace(system, defaults=tuple(node.value for node in written_out[: len(system.parameters)]))
        return ExpandedModel(system, self.names, self.layouts, inputs, _all([*conditions, *stated]), ranges)

    def _declare_states_and_lets(self) -> None:
        """Any order will do in the file: a let may use states, and an array's size may use a let."""
        lets, states = self.description.lets, self.description.states
        spelling = {canonical(name): name for name in (*states, *lets)}
        uses = {name: [value] for name, value in lets.items()}
        for name, state in states.items():
            with located(f"[state] {name}"):
                uses[name] = [parse_value(size) for size in state.size]
        needs: dict[str, list[str]] = {}
        for name, values in uses.items():
            used = {free for value in values for free in value.free_names()}
            if canonical(name) in FUNCTIONS:  # max = "max(a, b)" does not need itself
                used.discard(canonical(name))
            needs[name] = sorted(spelling[free] for free in used & spelling.keys())
        for previous, name in pairwise(states):
            needs[name].append(previous)  # states keep the order of the file
        with located("[let]"):
            order = in_dependency_order(needs, {name: name for name in needs})
        # The year comes first, since a let that is read in the past may need it.
        year = self.description.year if self.kind.has_delays else None
        early = {spelling[free] for free in year.free_names() & spelling.keys()} if year else set()
        for name in reversed(order):
            early.update(needs[name] if name in early else ())
        for name in sorted(order, key=lambda name: name not in early):
            with located(f"[let] {name}" if name in lets else f"[state] {name}"):
                value = self.expander.value(lets[name]) if name in lets else self._declare(name, uses[name])
                self.names[canonical(name)] = value

    def _declare(self, name: str, sizes: Sequence[Expression]) -> Value:
        shape = tuple(as_integer(self.expander.value(size), "a size") for size in sizes)
        if any(length < 1 for length in shape):
            raise InputError("an array needs at least one cell")
        first = len(self.states)
        if first + math.prod(shape) > limits.STATES:
            raise InputError(f"a model may have at most {limits.STATES:,} states, counting every cell")
        for index in np.ndindex(shape):
            label = f"{name}[{', '.join(map(str, index))}]" if shape else name
            self.states.append(State(label, self.description.states[name].log, scalar=not shape))
        self.layouts[name] = StateLayout(shape, range(first, len(self.states)))
        return _nested([graph.leaf("state", cell) for cell in self.layouts[name].cells], shape)

    def _system(self) -> System:
        model = self.description
        equations = self._assigned(model.equations, f"[{equations_section(model.kind)}]")
        year = self._year() if model.year else None
        events, triggers = [], []
        for position, event in enumerate(model.events, 1):
            with located(f"event {position}"):
                values = self._assigned(event.values, "set")
                if event.on_state:
                    triggers.append(Trigger(self._condition(event.moment), values))
                else:
                    events.append(Event(self._time_of_year(event.moment, year), values))
        for name, state in model.states.items():
            with located(f"[state] {name}"):
                turn = None if state.wrap is None else self._wrap_period(parse_value(state.wrap))
                for cell, history in zip(self.layouts[name].cells, self._histories(name), strict=True):
                    self.states[cell] = replace(self.states[cell], wrap=turn, history=history)
        reported = {canonical(s.name): graph.leaf("state", k) for k, s in enumerate(self.states) if s.scalar}
        system = System(
            kind=model.kind,
            parameters=tuple(model.parameters),
            states=tuple(self.states),
            equations=tuple(equations[cell] for cell in range(len(self.states))),
            year=year,
            events=tuple(events),
            triggers=tuple(triggers),
            populations=self._quantities(model.populations, "populations", year, reported),
            outputs=self._quantities(model.outputs, "outputs", year, reported),
            step=self._default("step"),
            tolerance=self._default("tolerance"),
            max_time=self._default("max_time"),
        )
        return self._with_delays(system) if self.kind.has_delays else system

    def _year(self) -> Node:
        assert self.description.year is not None
        with located("year"):
            year = self._parameter_expression(self.description.year, "the year")
            if year.op == "const" and year.value <= 0:
                raise InputError("must be above 0")
        return year

    def _with_delays(self, system: System) -> System:
        """The system with the kind that its past states give it, and with the bound on delays that vary."""
        delays = [node.args[0] for node in graph.ordered(system.graphs) if node.op == "past"]
        if not self.expander.reads(delays, "state", "time", "past"):
            return replace(system, kind=self.kind) if delays else system
        if self.description.max_delay is None:
            raise InputError(
                "max_delay is missing: a delay depends on t or on a state, so say above all tables how long "
                "it can get, as in max_delay = 60"
            )
        with located("max_delay"):
            bound = self._parameter_expression(self.description.max_delay, "it")
            if bound.op == "const" and bound.value <= 0:
                raise InputError(f"must be above 0, not {bound.value:g}")
        return replace(system, kind=self.kind, max_delay=bound)

    def _histories(self, name: str) -> Sequence[Node | None]:
        """The history of each cell of a state, if one is given."""
        state, layout = self.description.states[name], self.layouts[name]
        if state.history is None:
            return [None] * len(layout.cells)
        with located("history"):
            cells = self.expander.cells(parse_value(state.history), layout.shape)
            self._forbid(cells, "it", "past")
            if state.log and any(cell.op == "const" and cell.value < 0 for cell in cells):
                raise InputError("a state with log = true cannot have been below 0")
        return cells

    def _assigned(self, values: Mapping[str, Expression], section: str) -> dict[int, Node]:
        """The graph of each value that equations or an event assign, by the position of the state."""
        nodes: dict[int, Node] = {}
        for name, value in values.items():
            with located(f"{section} {name}"):
                cells = self.expander.cells(value, self.layouts[name].shape)
                self._check_time(cells)
                nodes.update(zip(self.layouts[name].cells, cells, strict=True))
        return nodes

    def _check_time(self, nodes: Sequence[Node]) -> None:
        if not self.kind.has_seasons and self.expander.reads(nodes, "time"):
            raise InputError(
                f"t may appear only as in the past state A(t - tau); {USE_SEASONAL}. "
                "A seasonal model may read past states too"
            )

    def _quantities(
        self, entries: Mapping[str, Quantity], section: str, year: Node | None, reported: dict[str, Node]
    ) -> tuple[Output, ...]:
        """The populations or the outputs. `reported` collects the names in results, to keep them distinct."""
        outputs = []
        for name, entry in entries.items():
            with located(f"[{section}] {name}"):
                value = as_number(self.expander.value(entry.value))
                sampled = not (entry.at or entry.over_year)
                if sampled:
                    self._forbid([value], "a sampled quantity", "time", "past")
                if section == "populations" and not self.expander.reads([value], "state"):
                    raise InputError("a population must depend on a state")
                taken = reported.get(canonical(name))
                if taken and not (taken is value and sampled):
                    raise InputError("a different state or population has this name; choose another")
                reported[canonical(name)] = value
                if entry.at:
                    day = self._time_of_year(entry.at, year)
                    outputs.append(Output(name, value, "day", day, entry.before))
                else:
                    outputs.append(Output(name, value, entry.over_year or "sample"))
        return tuple(outputs)

    def _condition(self, value: Expression) -> Node:
        with located("when"):
            condition = as_condition(self.expander.value(value))
            self._check_time([condition])
            if not self.expander.reads([condition], "state", "time", "past"):
                raise InputError("it depends on no state, so it can never turn true")
            nodes = graph.ordered([condition])
            if not any(node.op in ("lt", "le", "sign", "floor") for node in nodes):
                raise InputError("a state passes a value in no time: write an inequality, such as x >= 1")
        return condition

    def _wrap_period(self, value: Expression) -> Node:
        turn = self._parameter_expression(value, "`wrap`")
        if turn.op == "const" and turn.value <= 0:
            raise InputError(f"wrap must be above 0, not {turn.value:g}")
        return turn

    def _time_of_year(self, value: Expression, year: Node | None) -> Node:
        day = self._parameter_expression(value, "`at`")
        end = year.value if year and year.op == "const" else math.inf
        if day.op == "const" and not 0 <= day.value <= end:
            raise InputError(f"at = {day.value:g} lies outside the year, which runs from 0 to `year`")
        return day

    def _default(self, key: str) -> float | None:
        if key not in self.description.defaults:
            return None
        with located(f"[defaults] {key}"):
            node = as_number(self.expander.value(self.description.defaults[key]))
            if node.op != "const":
                raise InputError("may depend on [sizes], but not on parameters or states")
            if not 0 < node.value < math.inf:
                raise InputError(f"must be above 0, not {node.value:g}")
        return node.value

    def _range(self, name: str, state: StateVariable) -> list[tuple[Node, Node]]:
        if not isinstance(state.range, tuple):
            return [(graph.leaf("state", cell),) * 2 for cell in self.layouts[name].cells]
        with located("range"):
            pairs = list(zip(*(self._initial_cells(end, name) for end in state.range), strict=True))
            for low, high in pairs:
                if low.op == high.op == "const" and low.value > high.value:
                    raise InputError("give the lower end first")
                if state.log and low.op == "const" and low.value <= 0:
                    raise InputError("must lie above 0, since log = true")
        return [(low, high) for low, high in pairs]

    def _domain(self, leaf: Node, default: Node, bounds: Bounded) -> Node:
        if _within(default, bounds) is FALSE:
            raise InputError(f"{default.value:g} is outside its own range, {bounds.domain}")
        return _within(leaf, bounds)

    def _initial_cells(self, value: float | str, state: str) -> list[Node]:
        cells = self.expander.cells(parse_value(value), self.layouts[state].shape)
        self._forbid(cells, "a start", "time", "past")
        return cells

    def _parameter_expression(self, value: Expression, what: str) -> Node:
        node = as_number(self.expander.value(value))
        self._forbid([node], what, "state", "time", "past")
        return node

    def _forbid(self, nodes: Sequence[Node], what: str, *ops: str) -> None:
        for op in ops:
            if self.expander.reads(nodes, op):
                culprit = {"state": "a state", "time": "t", "past": "a past state"}[op]
                raise InputError(f"{what} may not depend on {culprit}")
