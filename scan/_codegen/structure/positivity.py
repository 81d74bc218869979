"""Finds the plain states that could be kept as logarithms, should they sink out of a float's range.

Such a state cannot turn negative, and zero is a trap for it: alone, or together with others of its kind.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from scan._codegen.algebra.cancellation import without_cancellation
from scan._model.graph import ONE, TIME, ZERO, Node, evaluate, leaf, leaves, ordered, rebuilt, rewrite, varies
from scan._model.system import Points, System

_NEVER_NEGATIVE = ("exp", "exprel", "abs", "sqrt")
_KEEPING_SIGN = ("expm1", "log1p", "tanh", "atan", "sign")
_MOMENTS = 64  # of the year, at which the sign of a forcing is checked

Needs = dict[Node, int]  # the sign that each of some terms without states must have
Signed = tuple[int, Needs] | None


@dataclass(frozen=True, eq=False)
class Reformulation:
    """A `system` in a form that copes better with zero, and the points at which that is the same model."""

    system: System
    states: frozenset[int]  # those that it treats differently
    fed: frozenset[int]  # those of them with an inflow, whose logarithm cannot start from zero
    positive: frozenset[int]
    needs: Needs

    def suits(self, points: Points) -> Booleans:
        """Whether, at each point, the start and the signs of the parameters allow this form."""
        suits = (points.initial[[*self.positive]] >= 0).all(axis=0)
        suits &= (points.initial[[*self.fed]] > 0).all(axis=0)
        values = _sampled(self.system, self.needs, points.parameters)
        for value, sign in zip(values, self.needs.values(), strict=True):
            suits &= (sign * value >= 0).all(axis=0)
        return np.asarray(suits)

    def started(self, points: Points) -> Points:
        """The same points for this form. Any states that it has added are factors, and start at 1."""
        factors = np.ones((len(self.system.states) - len(points.initial), len(points.valid)))
        return points._replace(initial=np.vstack([points.initial, factors]))


@lru_cache(maxsize=64)
def loggings(system: System, on_trial: bool = False) -> tuple[Reformulation, ...]:
    """The ways to log more states, the fullest first. The second, if any, leaves out those with an inflow."""
    positive, needs = loggable_states(system, on_trial)
    logged, fed = logged_states(system), with_inflow(system, positive)
    found: dict[frozenset[int], Reformulation] = {}
    for candidates in (positive - (fed & emptied_states(system)), positive - fed):
        if states := frozenset(sinking_together(system, candidates) - logged):
            form = Reformulation(with_logs(system, states | logged), states, states & fed, positive, needs)
            found.setdefault(states, form)
    return tuple(found.values())


def loggable_states(system: System, on_trial: bool) -> tuple[frozenset[int], Needs]:
    """Those that stay positive; or `on_trial`, all that zero traps, if some of them might turn negative.

    A trial is safe, since a run fails if a logged state does turn negative.
    """
    positive, needs = staying_positive(system)
    if not on_trial:
        return positive, needs
    sinking = frozenset(sinking_together(system, (k for k, s in enumerate(system.states) if not s.wrap)))
    return (frozenset() if sinking <= positive else sinking), {}


def logged_states(system: System) -> frozenset[int]:
    """The states that are stored as logarithms."""
    return frozenset(k for k, state in enumerate(system.states) if state.log)


def emptied_states(system: System) -> set[int]:
    """The states that an event sets to zero."""
    return {k for jump in system.jumps for k, value in jump.items() if value is ZERO}


def with_inflow(system: System, states: Iterable[int]) -> set[int]:
    """Those of the states whose rate is not zero where they are."""
    return {k for k in states if system.kind.has_rates and at_zero([system.equations[k]], {k}) != [ZERO]}


def logged_behind_plain(system: System) -> set[int]:
    """The logged states that are lost for good if a plain number underflows, as a stage of their life may."""
    logged = logged_states(system)
    if not logged:
        return set()
    plain = sinking_together(system, positive_states(system) | loggable_states(system, True)[0]) - logged
    values = [(k, value) for k in logged for value in _updates(system, k)[system.kind.has_rates :]]
    without = at_zero([value for _, value in values], plain)
    behind = {
        k for (k, value), left in zip(values, without, strict=True) if left is ZERO and value is not ZERO
    }
    return behind | logged_differences(system)


@lru_cache(maxsize=64)
def logged_differences(system: System) -> set[int]:
    """The logged states of a yearly model that are set to a difference, as of the hosts before and after.

    Rounding makes it zero long before a logarithm would run out.
    """
    if not (system.kind.yearly and (logged := logged_states(system))):
        return set()
    accurate = without_cancellation(system)

    def is_difference(value: Node, state: int) -> bool:
        factors = [node for node in ordered([value], _factors) if not _factors(node)]
        own = leaf("state", state)
        return own not in factors and any(
            node.op == "sub" and varies(node) and ZERO not in at_zero([*node.args], {state})
            for node in factors
        )

    return {
        k for k in logged if any(is_difference(v, k) for v in _updates(accurate, k)[system.kind.has_rates :])
    }


def _factors(node: Node) -> tuple[Node, ...]:
    return node.args if node.op in ("mul", "neg") else node.args[:1] if node.op == "div" else ()


@lru_cache(maxsize=64)
def with_logs(system: System, logged: frozenset[int]) -> System:
    """The same system with exactly the `logged` states stored as logarithms."""
    return replace(system, states=tuple(replace(s, log=k in logged) for k, s in enumerate(system.states)))


def positive_states(system: System) -> frozenset[int]:
    """The states that cannot turn negative, where the parameters have the signs of their defaults."""
    return staying_positive(system)[0]


def has_logged_classes(system: System) -> bool:
    """Whether a logged state is filled from others, as an age class is, and so may be empty at times."""
    return any(
        state.log and any(value is not ZERO for value in at_zero(_updates(system, k), {k}))
        for k, state in enumerate(system.states)
    )


def _updates(system: System, state: int) -> list[Node]:
    return [system.equations[state], *(jump[state] for jump in system.jumps if state in jump)]


def at_zero(
    roots: list[Node], states: Collection[int], kinds: Collection[str] = ("state", "past")
) -> list[Node]:
    """The roots where these states are zero, and have been. A power with a variable exponent is zero too."""

    def rule(node: Node, args: list[Node]) -> Node:
        if node.op == "pow" and args[0] is ZERO and args[1].op not in ("const", "neg"):
            return ZERO
        return ZERO if node.op in kinds and node.index in states else rebuilt(node, args)

    return rewrite(roots, rule)


def trapped(system: System, candidates: Iterable[int]) -> set[int]:
    """The largest set of the candidate states that stay zero once they all are."""
    kept = set(candidates)
    while True:
        updates = [(k, node) for k in kept for node in _updates(system, k)]
        values = at_zero([node for _, node in updates], kept)
        escaping = {k for (k, _), value in zip(updates, values, strict=True) if value is not ZERO}
        if not escaping:
            return kept
        kept -= escaping


def sinking_together(system: System, candidates: Iterable[int]) -> set[int]:
    """The same, where a share such as I/N counts as bounded, though it is 0/0 if all states are zero."""
    candidates = set(candidates)
    return trapped(without_totals(system, candidates)[0], candidates)


def without_totals(system: System, states: Collection[int]) -> tuple[System, set[int]]:
    """The system with 1 for each divisor that is zero where these states are, and the states in those."""
    nodes = ordered(system.equations)
    inverses = [n for n in nodes if n.op == "pow" and n.args[1].op == "const" and n.args[1].value < 0]
    divisors = [node.args[1] for node in nodes if node.op == "div"] + [node.args[0] for node in inverses]
    totals = {d for d, left in zip(divisors, at_zero(divisors, states), strict=True) if left is ZERO}

    def undivided(node: Node, args: list[Node]) -> Node:
        if node in inverses and node.args[0] in totals:
            return ONE
        return args[0] if node.op == "div" and node.args[1] in totals else rebuilt(node, args)

    return system.rewritten(undivided), leaves(totals, "state")


@lru_cache(maxsize=64)
def staying_positive(system: System) -> tuple[frozenset[int], Needs]:
    """The most states that cannot turn negative while none of them is, and the signs that this needs."""
    must_be_positive = [(k, node) for k in range(len(system.states)) for node in _updates(system, k)[1:]]
    for k, equation in enumerate(system.equations):  # a rate matters only where its state is zero
        must_be_positive.append(
            (k, equation if not system.kind.has_rates else at_zero([equation], {k}, ["state"])[0])
        )
    kept = {k for k, state in enumerate(system.states) if not state.wrap}
    while True:
        signs = _signs(system, [node for _, node in must_be_positive], kept)
        never_negative = {node for node, signed in signs.items() if signed and signed[0] >= 0}
        failed = {
            k for k, node in must_be_positive if node not in never_negative and not system.states[k].log
        } & kept
        if not failed:
            found = [signs[node] for k, node in must_be_positive if k in kept]
            needs = {term: sign for signed in found if signed for term, sign in signed[1].items()}
            return frozenset(kept), needs
        kept -= failed


def _signs(system: System, roots: list[Node], positive: set[int]) -> dict[Node, Signed]:
    """The sign of each node, if known. A term without states has the sign that it has at the defaults."""
    nodes, moving = ordered(roots), set[Node]()
    for node in nodes:
        if node.op in ("state", "past") or moving.intersection(node.args):
            moving.add(node)
    operands = [a for node in nodes if node in moving for a in node.args]
    given = [node for node in dict.fromkeys([*roots, *operands]) if node not in moving]
    usual = _sampled(system, given, np.array(system.defaults, float).reshape(-1, 1))
    signs: dict[Node, Signed] = {}
    for node, value in zip(given, usual, strict=True):
        sign = -1 if value.sum() < 0 or (node.op == "neg" and not value.any()) else 1
        signs[node] = (0, {}) if node is ZERO else (sign, {node: sign})
    for node in nodes:
        if node.op in ("state", "past"):
            signs[node] = (1, {}) if node.index in positive else None
        elif node in moving:
            signs[node] = _sign(node, [signs[a] for a in node.args])
    return signs


def _sign(node: Node, args: list[Signed]) -> Signed:
    squared = node.op == "mul" and node.args[0] is node.args[1]
    even_power = node.op == "pow" and node.args[1].op == "const" and node.args[1].value % 2 == 0
    if node.op in _NEVER_NEGATIVE or squared or even_power:
        return 1, {}
    if node.table:  # the values of an "interp" follow its knots
        values = node.table.numbers.reshape(2, -1)[1] if node.op == "interp" else node.table.numbers
        return (1, {}) if values.min() >= 0 else (-1, {}) if values.max() <= 0 else None
    if node.op == "max" and (floors := [signed for signed in args if signed and signed[0] >= 0]):
        return 1, floors[0][1]
    needed = args[1:] if node.op == "select" else args[:1] if node.op == "pow" else args
    known = [signed for signed in needed if signed]
    if len(known) < len(needed):
        return None
    a, b, needs = known[0][0], known[-1][0], known[0][1] | known[-1][1]
    match node.op:
        case "mul" | "div":
            return a * b, needs
        case "neg":
            return -a, needs
        case "add" | "sub" | "min" | "max" | "select":
            b = -b if node.op == "sub" else b
            return None if a * b < 0 else (a or b, needs)
        case "pow" if a >= 0:
            return 1, needs
    return (a, needs) if node.op in _KEEPING_SIGN else None


def _sampled(system: System, terms: Iterable[Node], parameters: Floats) -> list[Floats]:
    """The value of each term, shaped (times of the year, points)."""
    terms = list(terms)
    inputs = {"param": parameters}
    if system.year is not None and leaves(terms, TIME.op):
        [year] = evaluate([system.year], inputs)
        inputs["time"] = ((np.arange(_MOMENTS)[:, None] + 0.5) / _MOMENTS * year)[None]
    return [np.atleast_2d(np.asarray(value, float)) for value in evaluate(terms, inputs)]
