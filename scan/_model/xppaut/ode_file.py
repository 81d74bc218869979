"""What an `.ode` file declares. Each stage of the translation changes it in place."""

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
from scan._model.xppaut.terms import TIME, Term, local, mark

# A derived parameter has a formula for its default. Numbers, fixed quantities and functions become lets.
Role = Literal["parameter", "derived", "size", "number", "fixed", "function", "state"]

_MOST_WORK = 10_000_000


@dataclass
class Formula:
    term: Term
    line: int


@dataclass
class Definition(Formula):
    """The term of a state is its equation."""

    role: Role
    arguments: tuple[str, ...] = ()
    doc: str = ""
    fields: dict[str, float | str] = field(default_factory=dict)  # further ones for [state]
    cells: Formula | None = None  # how many, if the state is an array whose equation has an index


@dataclass
class Global(Formula):
    """The term is the quantity whose zero fires it."""

    sign: int
    assignments: list[tuple[str, Formula]]


@dataclass(frozen=True)
class Pulse:
    """The moments at which `angle`, modulo `turn`, rises through `level`."""

    angle: Term
    turn: Term
    level: Term
    from_start: bool = False


@dataclass
class Event(Formula):
    """The term is a condition or, once `timed`, a time of year."""

    values: dict[str, Formula]
    pulse: Pulse | None = None
    timed: bool = False


@dataclass
class Ode:
    remarks: Remarks
    options: Options = field(default_factory=Options)
    definitions: dict[str, Definition] = field(default_factory=dict)
    starts: dict[str, Formula] = field(default_factory=dict)
    histories: dict[str, Formula] = field(default_factory=dict)
    aux: dict[str, Formula] = field(default_factory=dict)
    specials: list[str] = field(default_factory=list)
    globals: list[Global] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    year: Formula | None = None
    clock: str = ""  # the state that holds the time, if one does
    delayed: bool = False
    taken: set[str] = field(default_factory=set)  # every name, in lower case
    _written_out: int = 0
    _work: int = 0

    def spend(self, work: int) -> None:
        """Bounds the searches through the definitions, which a large file could ask for at each line."""
        self._work += work
        if self._work > _MOST_WORK:
            raise InputError("the file is too large to translate")

    def named(self, *roles: Role) -> dict[str, Definition]:
        self.spend(len(self.definitions))
        return {name: definition for name, definition in self.definitions.items() if definition.role in roles}

    def fresh(self, wanted: str) -> str:
        """A name like this one that nothing has."""
        name = re.sub(r"\W+", "_", canonical(wanted)).strip("_")[: limits.NAME_LENGTH - 8]
        name = stem = name if name.isidentifier() else f"_{name}"
        tries = 1
        while name.lower() in self.taken:
            tries += 1
            self.spend(1)
            name = f"{stem}_{tries}"
        self.taken.add(name.lower())
        return name

    def dynamics(self) -> Iterator[Formula]:
        """The formulas that move the states."""
        yield from self.named("state").values()
        for trigger in self.globals:
            yield trigger
            yield from (formula for _, formula in trigger.assignments)
        for event in self.events:
            yield event
            yield from event.values.values()

    def roots(self) -> Iterator[Formula]:
        """The formulas that no other names."""
        yield from self.dynamics()
        yield from (*self.starts.values(), *self.histories.values(), *self.aux.values())
        yield from filter(None, (self.year, *(state.cells for state in self.definitions.values())))

    def formulas(self) -> list[Formula]:
        return [*self.roots(), *(d for d in self.definitions.values() if d.role != "state")]

    def rewrite(self, rule: Callable[[Term, int], Term], formulas: Iterable[Formula] | None = None) -> None:
        """Apply `rule(part, line)` throughout."""
        for formula in self.formulas() if formulas is None else list(formulas):
            with at_line(formula.line):
                formula.term = formula.term.rewritten(lambda part: rule(part, formula.line))  # noqa: B023

    def in_order(self) -> list[str]:
        """All but the states, each after those that it needs."""
        needs = {name: sorted(d.term.mentions) for name, d in self.definitions.items() if d.role != "state"}
        labels = {name: f"{name} (line {self.definitions[name].line})" for name in needs}
        self.spend(len(self.definitions) + 10 * sum(map(len, needs.values())) + 10 * len(needs))
        return in_dependency_order(needs, labels)

    def depending_on(self, seeds: Iterable[str]) -> set[str]:
        """The seeds, which are names or marks, and all but the states that need one of them."""
        found = set(seeds)
        for name in self.in_order():
            if self.definitions[name].term.uses(found):
                found.add(name)
        return found

    def varying(self) -> set[str]:
        """What changes in the course of a run."""
        return self.depending_on([*self.named("state"), mark("t")])

    def needed_by(self, mentions: Iterable[str]) -> set[str]:
        """The mentions and all that they need, short of the states' equations."""
        found, left = set(), list(mentions)
        while left:
            if (name := left.pop()) not in found:
                found.add(name)
                if name in self.definitions and self.definitions[name].role != "state":
                    left += self.definitions[name].term.mentions
                    self.spend(len(self.definitions[name].term.mentions))
        return found

    def in_use(self, formulas: Iterable[Formula]) -> list[Formula]:
        """The formulas, and the definitions behind them, by line."""
        found = list(formulas)
        needed = self.needed_by(mention for formula in found for mention in formula.term.mentions)
        found += [d for name, d in self.definitions.items() if name in needed and d.role != "state"]
        return sorted(found, key=lambda formula: formula.line)

    def meaning(self, term: Term) -> Term:
        """The formula of a name, or that of a call with its arguments filled in."""
        definition = self.definitions[term.text]
        self._written_out += definition.term.size
        if self._written_out > limits.EXPANSION_STEPS:
            raise InputError(f"written out, the model has more than {limits.EXPANSION_STEPS:,} operations")
        return definition.term.substituted(
            dict(zip(map(local, definition.arguments), term.args, strict=True))
        )

    def opened(self, term: Term, names: Collection[str], calls_only: bool = False) -> Term:
        """With each definition written out that is among the names, or is called with one."""

        def rule(part: Term) -> Term:
            defined = part.op == "name" and not calls_only and self.definitions[part.text].role != "state"
            if (defined or part.op == "call") and part.uses(names):
                return self.opened(self.meaning(part), names, calls_only)
            return part

        return term.rewritten(rule)

    def at_time(self, term: Term, time: Term) -> Term:
        if mark("t") not in self.needed_by(term.mentions):
            return term
        return self.opened(term, self.depending_on([mark("t")])).substituted({TIME: time})

    def is_positive(self, term: Term) -> bool:
        """Whether its form shows it to be above 0 at the parameters' defaults."""
        if term.op == "name":
            return self.definitions[term.text].role != "state" and self.is_positive(self.meaning(term))
        if term.op in ("+", "*", "/"):
            return all(map(self.is_positive, term.args))
        return (term.value or 0) > 0 or term.is_builtin("pi")
