"""`OdeFile`, the parsed contents of an `.ode` file, and the searches through its definitions."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Literal

from scan._errors import InputError
from scan._model import limits
from scan._model.assembly import in_dependency_order
from scan._model.text import canonical
from scan._model.xppaut.options import Options
from scan._model.xppaut.remarks import Remarks, at_line
from scan._model.xppaut.terms import TIME, Term, builtin_tag, local, named

# A derived parameter has a formula for its default. Numbers, fixed quantities and functions become lets.
Role = Literal["parameter", "derived", "size", "number", "fixed", "function", "state"]

_MOST_WORK = 10_000_000


@dataclass
class Formula:
    """A term, and the line of the file that it comes from."""

    term: Term
    line: int


def references_in(formulas: Iterable[Formula]) -> set[str]:
    """The names and tags that the formulas refer to directly."""
    return {reference for formula in formulas for reference in formula.term.references}


@dataclass
class Definition(Formula):
    """What a name stands for. The term of a state is its equation."""

    role: Role
    arguments: tuple[str, ...] = ()
    doc: str = ""
    fields: dict[str, float | str] = field(default_factory=dict)  # further ones for [state]
    cells: Formula | None = None  # how many, if the state is an array whose equation has an index
    history: Term | None = None  # of a state, for [state]
    numbers: list[float] = field(default_factory=list)  # in place of the term, for a column of a table


@dataclass
class Global(Formula):
    """XPPAUT's event: the assignments are made when the term crosses 0 in the direction of `sign`."""

    sign: int
    assignments: list[tuple[str, Formula]]


@dataclass(frozen=True)
class PulseTrain:
    """Regular times: those at which `angle`, modulo `turn`, rises through `level`."""

    angle: Term
    turn: Term
    level: Term
    from_start: bool = False  # a pulse at the very start counts


@dataclass
class Event(Formula):
    """An event of the model file. The term is its condition or, if it is `timed`, its time of year."""

    values: dict[str, Formula]
    pulse: PulseTrain | None = None
    timed: bool = False


@dataclass
class OdeFile:
    """All that an `.ode` file declares. Each stage of the translation changes it in place."""

    remarks: Remarks
    options: Options = field(default_factory=Options)
    definitions: dict[str, Definition] = field(default_factory=dict)
    initial_values: dict[str, Formula] = field(default_factory=dict)  # the initial value of each state
    histories: dict[str, Formula] = field(default_factory=dict)  # a state before the start, from x(0)=
    aux: dict[str, Formula] = field(default_factory=dict)  # the outputs
    specials: list[str] = field(default_factory=list)  # the names of convolutions and matrix products
    globals: list[Global] = field(default_factory=list)  # until they are translated into `events`
    events: list[Event] = field(default_factory=list)
    year: Formula | None = None  # the period of the forcing, if the model is seasonal
    clock: str = ""  # the state that holds the time, if one does
    delayed: bool = False  # the dynamics use delay( )
    # A delay varies, or there is a global beside it. Other delay equations are written with a clock for their
    # history and their forcing, since stored scans hold that text.
    tracked: bool = False
    used_names: set[str] = field(default_factory=set)  # every name, in lower case
    _written_out: int = 0
    _work: int = 0

    def count_work(self, work: int) -> None:
        """Count work against a limit, since a large file could ask for a search at each of its lines."""
        self._work += work
        if self._work > _MOST_WORK:
            raise InputError("the file is too large to translate")

    def with_role(self, *roles: Role) -> dict[str, Definition]:
        """The definitions that have one of these roles, by name, in the order of the file."""
        self.count_work(len(self.definitions))
        return {name: definition for name, definition in self.definitions.items() if definition.role in roles}

    def fresh_name(self, wanted: str) -> str:
        """Reserve and return an unused name that is like the wanted one."""
        name = re.sub(r"\W+", "_", canonical(wanted)).strip("_")[: limits.NAME_LENGTH - 8]
        name = stem = name if name.isidentifier() else f"_{name}"
        tries = 1
        while name.lower() in self.used_names:
            tries += 1
            self.count_work(1)
            name = f"{stem}_{tries}"
        self.used_names.add(name.lower())
        return name

    def define_function(self, wanted: str, body: Term, line: int, *arguments: str) -> Term:
        """Add a function, or a list if it has no arguments, and return its fresh name as a term."""
        name = self.fresh_name(wanted)
        self.definitions[name] = Definition(body, line, "function", arguments)
        return named(name)

    def dynamics(self) -> Iterator[Formula]:
        """The formulas that change the states: equations, and the conditions and assignments of events."""
        yield from self.with_role("state").values()
        for trigger in self.globals:
            yield trigger
            yield from (formula for _, formula in trigger.assignments)
        for event in self.events:
            yield event
            yield from event.values.values()

    def roots(self) -> Iterator[Formula]:
        """The formulas that are used directly: the dynamics, initial values, histories, outputs and sizes."""
        yield from self.dynamics()
        yield from (*self.initial_values.values(), *self.histories.values(), *self.aux.values())
        yield from filter(None, (self.year, *(state.cells for state in self.definitions.values())))

    def formulas(self) -> list[Formula]:
        """Every formula of the file."""
        return [*self.roots(), *(d for d in self.definitions.values() if d.role != "state")]

    def rewrite(self, rule: Callable[[Term, int], Term], formulas: Iterable[Formula] | None = None) -> None:
        """Apply `rule(part, line)` to each part of these formulas, or of all, from the leaves up."""
        for formula in self.formulas() if formulas is None else list(formulas):
            with at_line(formula.line):
                formula.term = formula.term.rewritten(lambda part: rule(part, formula.line))  # noqa: B023

    def dependency_order(self) -> list[str]:
        """The names of all definitions but the states, each after those that it refers to."""
        needs = {name: sorted(d.term.references) for name, d in self.definitions.items() if d.role != "state"}
        labels = {name: f"{name} (line {self.definitions[name].line})" for name in needs}
        self.count_work(len(self.definitions) + 10 * sum(map(len, needs.values())) + 10 * len(needs))
        return in_dependency_order(needs, labels)

    def depending_on(self, seeds: Iterable[str]) -> set[str]:
        """The seeds, which are names or tags, and all definitions but states that depend on one of them."""
        found = set(seeds)
        for name in self.dependency_order():
            if self.definitions[name].term.uses(found):
                found.add(name)
        return found

    def varying(self) -> set[str]:
        """The names and tags of all that changes during a run."""
        return self.depending_on([*self.with_role("state"), builtin_tag("t")])

    def needed_by(self, references: Iterable[str]) -> set[str]:
        """The references and all that they depend on, without following the equations of states."""
        found, left = set(), list(references)
        while left:
            name = left.pop()
            if name not in found:
                found.add(name)
                if name in self.definitions and self.definitions[name].role != "state":
                    left += self.definitions[name].term.references
                    self.count_work(len(self.definitions[name].term.references))
        return found

    def with_dependencies(self, formulas: Iterable[Formula]) -> list[Formula]:
        """The formulas and the definitions that they depend on, sorted by line."""
        found = list(formulas)
        needed = self.needed_by(references_in(found))
        found += [d for name, d in self.definitions.items() if name in needed and d.role != "state"]
        return sorted(found, key=lambda formula: formula.line)

    def dynamics_using(self, word: str) -> list[Formula]:
        """The formulas behind the dynamics in which one of XPPAUT's words appears, sorted by line."""
        formulas = self.with_dependencies(self.dynamics())
        return [formula for formula in formulas if builtin_tag(word) in formula.term.references]

    def body_of(self, term: Term) -> Term:
        """The formula that a name stands for, or that of a call with its arguments filled in."""
        definition = self.definitions[term.text]
        self._written_out += definition.term.size
        if self._written_out > limits.EXPANSION_STEPS:
            raise InputError(f"written out, the model has more than {limits.EXPANSION_STEPS:,} operations")
        arguments = zip(map(local, definition.arguments), term.args, strict=True)
        return definition.term.substituted(dict(arguments))

    def inlined(self, term: Term, names: Collection[str], calls_only: bool = False) -> Term:
        """The term with each definition inlined that is among `names`, or is called with one of them."""

        def rule(part: Term) -> Term:
            defined = part.op == "name" and not calls_only and self.definitions[part.text].role != "state"
            if (defined or part.op == "call") and part.uses(names):
                return self.inlined(self.body_of(part), names, calls_only)
            return part

        return term.rewritten(rule)

    def at_time(self, term: Term, time: Term) -> Term:
        """The term with `time` in place of t, also within the definitions that it uses."""
        if builtin_tag("t") not in self.needed_by(term.references):
            return term
        return self.inlined(term, self.depending_on([builtin_tag("t")])).substituted({TIME: time})

    def is_positive(self, term: Term) -> bool:
        """Whether the term's form shows it to be above 0 at the parameters' defaults."""
        if term.op == "name":
            return self.definitions[term.text].role != "state" and self.is_positive(self.body_of(term))
        if term.op in ("+", "*", "/"):
            return all(map(self.is_positive, term.args))
        return (term.value or 0) > 0 or term.is_builtin("pi")
