"""A description, at given sizes, to its `System` and to the graphs that prepare a point."""

import graphlib
import math
import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import TypeVar

import numpy as np

from scan._errors import InputError
from scan._model import graph, limits
from scan._model.description import Bounded, Description, Quantity, StateVariable
from scan._model.expressions.expander import FUNCTIONS, USE_SEASONAL, Expander
from scan._model.expressions.syntax import Expression
from scan._model.expressions.values import Array, Value, number, truth, whole
from scan._model.graph import FALSE, TRUE, Node
from scan._model.kinds import KINDS
from scan._model.system import Event, Output, State, System, Trigger
from scan._model.text import canonical, located
from scan._model.toml.reader import expression

T = TypeVar("T")


@dataclass(frozen=True)
class Block:
    """Where a declared state lies among the system's states."""

    shape: tuple[int, ...]
    cells: range


@dataclass(frozen=True, eq=False)
class Expansion:
    """In `inputs`, `valid` and `ranges`, a "state" leaf is the state's initial value."""

    system: System
    names: Mapping[str, Value]
    blocks: Mapping[str, Block]
    inputs: Mapping[Node, Node]  # the leaf of each parameter, then of each state -> its default
    valid: Node
    ranges: Mapping[int, tuple[Node, Node]]  # for the states that declare one


_expanding = threading.Lock()


def expand(description: Description, sizes: Mapping[str, int]) -> Expansion:
    """Cached, so that equal models share one `System` and hence one kernel."""
    values = tuple(sizes.get(name, size.default) for name, size in description.sizes.items())
    with _expanding:
        return _expand(description, values)


@lru_cache(maxsize=128)
def _expand(description: Description, sizes: tuple[int, ...]) -> Expansion:
    return _Builder(description, sizes).build()


def in_dependency_order(needs: Mapping[T, Iterable[T]], labels: Mapping[T, str]) -> list[T]:
    try:
        return [item for item in graphlib.TopologicalSorter(needs).static_order() if item in needs]
    except graphlib.CycleError as error:
        circle = [labels[item] for item in reversed(error.args[1][1:]) if item in labels]
        circle.append(circle[0])
        shown = circle if len(circle) <= 8 else [*circle[:6], "...", circle[-1]]
        raise InputError("circular definition: " + " needs ".join(shown)) from None


def resolved(inputs: Mapping[Node, Node], system: System) -> dict[Node, Node]:
    """The inputs with their references to one another written out."""
    names = [*system.parameters, *(state.name for state in system.states)]
    needs: dict[Node, Sequence[Node]] = {node: node.args for node in graph.ordered(inputs.values())}
    needs.update({leaf: [value] for leaf, value in inputs.items()})
    done: dict[Node, Node] = {}
    for node in in_dependency_order(needs, dict(zip(inputs, names, strict=True))):
        args = [done[needed] for needed in needs[node]]
        done[node] = args[0] if node in inputs else graph.rebuilt(node, args)
    return {leaf: done[leaf] for leaf in inputs}


def _within(value: Node, bounds: Bounded) -> Node:
    tests = [("le", bounds.min, value), ("lt", bounds.above, value)]
    tests_above = [("le", value, bounds.max), ("lt", value, bounds.below)]
    return _all(
        graph.apply(op, a, b) for op, a, b in (*tests, *tests_above) if a is not None and b is not None
    )


def _all(conditions: Iterable[Node]) -> Node:
    return reduce(lambda a, b: graph.apply("and", a, b), conditions, TRUE)


def _nested(cells: Sequence[Node], shape: tuple[int, ...]) -> Value:
    if not shape:
        return cells[0]
    stride = len(cells) // shape[0]
    return Array(tuple(_nested(cells[k : k + stride], shape[1:]) for k in range(0, len(cells), stride)))


class _Builder:
    def __init__(self, description: Description, sizes: tuple[int, ...]) -> None:
        self.model = description
        self.names: dict[str, Value] = {}
        self.expander = Expander(description.kind, self.names)
        self.blocks: dict[str, Block] = {}
        self.states: list[State] = []
        for (name, size), value in zip(description.sizes.items(), sizes, strict=True):
            if abs(value) > limits.SIZE or _within(graph.const(value), size) is FALSE:
                domain = size.domain if abs(value) <= limits.SIZE else f"at most {limits.SIZE:,}"
                raise InputError(f"[sizes] {name}: must be {domain}, not {value:g}")
            self.names[canonical(name)] = graph.const(value)
        for position, name in enumerate(description.parameters):
            self.names[canonical(name)] = graph.leaf("param", position)

    def build(self) -> Expansion:
        self._declare_states_and_lets()
        system = self._system()
        inputs, conditions = {}, []
        ranges: dict[int, tuple[Node, Node]] = {}
        for position, (name, parameter) in enumerate(self.model.parameters.items()):
            with located(f"[parameters] {name}"):
                leaf = graph.leaf("param", position)
                inputs[leaf] = self._of_parameters(expression(parameter.default), "a default")
                conditions.append(self._domain(leaf, inputs[leaf], parameter))
        for name, state in self.model.states.items():
            with located(f"[state] {name}"):
                cells = self.blocks[name].cells
                for cell, start in zip(cells, self._of_start(state.initial, name), strict=True):
                    if state.log and start.op == "const" and start.value < 0:
                        raise InputError("a state with log = true cannot start below 0")
                    inputs[graph.leaf("state", cell)] = start
                    conditions.append(self._domain(graph.leaf("state", cell), start, state))
                if state.range is not None:
                    ranges.update(zip(cells, self._range(name, state), strict=True))
        conditions += [
            graph.apply("lt", 0, turn) for turn in dict.fromkeys(s.wrap for s in system.states) if turn
        ]
        with located("valid"):
            stated = [truth(self.expander.value(condition)) for condition in self.model.valid]
            self._forbid(stated, "the condition", "time", "past")
        written_out = list(resolved(inputs, system).values())  # refuses circular defaults
        system = replace(system, defaults=tuple(node.value for node in written_out[: len(system.parameters)]))
        return Expansion(system, self.names, self.blocks, inputs, _all([*conditions, *stated]), ranges)

    def _declare_states_and_lets(self) -> None:
        """Any order will do in the file: a let may use states, and an array's size may use a let."""
        lets, states = self.model.lets, self.model.states
        spelling = {canonical(name): name for name in (*states, *lets)}
        uses = {name: [value] for name, value in lets.items()}
        for name, state in states.items():
            with located(f"[state] {name}"):
                uses[name] = [expression(size) for size in state.size]
        needs = {
            name: sorted(
                spelling[used]
                for value in values
                for used in value.free_names() & spelling.keys()
                if not (used in FUNCTIONS and spelling[used] == name)  # max = "max(a, b)"
            )
            for name, values in uses.items()
        }
        for previous, name in zip(states, list(states)[1:], strict=False):
            needs[name].append(previous)  # states keep the order of the file
        with located("[let]"):
            order = in_dependency_order(needs, {name: name for name in needs})
        for name in order:
            with located(f"[let] {name}" if name in lets else f"[state] {name}"):
                value = self.expander.value(lets[name]) if name in lets else self._declare(name, uses[name])
                self.names[canonical(name)] = value

    def _declare(self, name: str, sizes: Sequence[Expression]) -> Value:
        shape = tuple(whole(self.expander.value(size), "a size") for size in sizes)
        if any(length < 1 for length in shape):
            raise InputError("an array needs at least one cell")
        first = len(self.states)
        if first + math.prod(shape) > limits.STATES:
            raise InputError(f"a model may have at most {limits.STATES:,} states, counting every cell")
        for index in np.ndindex(shape):
            label = f"{name}[{', '.join(map(str, index))}]" if shape else name
            self.states.append(State(label, self.model.states[name].log, scalar=not shape))
        self.blocks[name] = Block(shape, range(first, len(self.states)))
        return _nested([graph.leaf("state", cell) for cell in self.blocks[name].cells], shape)

    def _system(self) -> System:
        model = self.model
        equations = self._assigned(model.equations, "[next]" if model.kind == "map" else "[rates]")
        with located("year"):
            year = self._of_parameters(model.year, "the year") if model.year else None
            if year and year.op == "const" and year.value <= 0:
                raise InputError("must be above 0")
        events, triggers = [], []
        for position, event in enumerate(model.events, 1):
            with located(f"event {position}"):
                values = self._assigned(event.values, "set")
                if event.on_state:
                    triggers.append(Trigger(self._condition(event.moment), values))
                else:
                    events.append(Event(self._day(event.moment, year), values))
        for name, state in model.states.items():
            with located(f"[state] {name}"):
                for cell in self.blocks[name].cells if state.wrap is not None else ():
                    self.states[cell] = replace(self.states[cell], wrap=self._turn(expression(state.wrap)))
        reported = {canonical(s.name): graph.leaf("state", k) for k, s in enumerate(self.states) if s.scalar}
        return System(
            kind=KINDS[model.kind],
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

    def _assigned(self, values: Mapping[str, Expression], section: str) -> dict[int, Node]:
        nodes: dict[int, Node] = {}
        for name, value in values.items():
            with located(f"{section} {name}"):
                cells = self.expander.cells(value, self.blocks[name].shape)
                if self.model.kind == "delay" and self.expander.reads(cells, "time"):
                    raise InputError(f"t may appear only in past states such as A(t - tau); {USE_SEASONAL}")
                nodes.update(zip(self.blocks[name].cells, cells, strict=True))
        return nodes

    def _quantities(
        self, entries: Mapping[str, Quantity], section: str, year: Node | None, reported: dict[str, Node]
    ) -> tuple[Output, ...]:
        outputs = []
        for name, entry in entries.items():
            with located(f"[{section}] {name}"):
                value = number(self.expander.value(entry.value))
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
                    outputs.append(Output(name, value, "day", self._day(entry.at, year), entry.before))
                else:
                    outputs.append(Output(name, value, entry.over_year or "sample"))
        return tuple(outputs)

    def _condition(self, value: Expression) -> Node:
        with located("when"):
            condition = truth(self.expander.value(value))
            if not any(self.expander.reads([condition], op) for op in ("state", "time")):
                raise InputError("it depends on no state, so it can never turn true")
            nodes = graph.ordered([condition])
            if not any(node.op in ("lt", "le", "sign", "floor") for node in nodes):
                raise InputError("a state passes a value in no time: write an inequality, such as x >= 1")
        return condition

    def _turn(self, value: Expression) -> Node:
        turn = self._of_parameters(value, "`wrap`")
        if turn.op == "const" and turn.value <= 0:
            raise InputError(f"wrap must be above 0, not {turn.value:g}")
        return turn

    def _day(self, value: Expression, year: Node | None) -> Node:
        day = self._of_parameters(value, "`at`")
        end = year.value if year and year.op == "const" else math.inf
        if day.op == "const" and not 0 <= day.value <= end:
            raise InputError(f"at = {day.value:g} lies outside the year, which runs from 0 to `year`")
        return day

    def _default(self, key: str) -> float | None:
        if key not in self.model.defaults:
            return None
        with located(f"[defaults] {key}"):
            node = number(self.expander.value(self.model.defaults[key]))
            if node.op != "const":
                raise InputError("may depend on [sizes], but not on parameters or states")
            if not 0 < node.value < math.inf:
                raise InputError(f"must be above 0, not {node.value:g}")
        return node.value

    def _range(self, name: str, state: StateVariable) -> list[tuple[Node, Node]]:
        if not isinstance(state.range, tuple):
            return [(graph.leaf("state", cell),) * 2 for cell in self.blocks[name].cells]
        with located("range"):
            pairs = list(zip(*(self._of_start(end, name) for end in state.range), strict=True))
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

    def _of_start(self, value: float | str, state: str) -> list[Node]:
        cells = self.expander.cells(expression(value), self.blocks[state].shape)
        self._forbid(cells, "a start", "time", "past")
        return cells

    def _of_parameters(self, value: Expression, what: str) -> Node:
        node = number(self.expander.value(value))
        self._forbid([node], what, "state", "time", "past")
        return node

    def _forbid(self, nodes: Sequence[Node], what: str, *ops: str) -> None:
        for op in ops:
            if self.expander.reads(nodes, op):
                culprit = {"state": "a state", "time": "t", "past": "a past state"}[op]
                raise InputError(f"{what} may not depend on {culprit}")
