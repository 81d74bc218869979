"""Finds the weighted sums of states that a model conserves exactly.

The equations are evaluated at random in arithmetic modulo a prime, so nothing is lost to rounding. Every
function and condition counts as an unknown of its own, so no branch can hide.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scan._codegen.algebra.optimise import Variabilities, Variability
from scan._codegen.structure.counters import counters
from scan._model.graph import (
    CONDITIONS,
    ONE,
    TIME,
    ZERO,
    Node,
    apply,
    const,
    leaf,
    leaves,
    ordered,
    rebuilt,
    rewrite,
)
from scan._model.system import System

Total = dict[int, Node]  # the weight of each state in it; of parameters alone
Residues = NDArray[np.int64]

MOST_STATES, MOST_TOTALS = 128, 4
_PRIME = 2**31 - 1  # products still fit in 64 bits
_LARGEST_SIMPLE = 10_000  # numerator or denominator of a weight
_MOST_SOLVED = 12  # states in a total whose weights are not simple numbers
_SPARE = 2  # samples
_MISFIT = 1e-9
_WHOLE_POWERS = range(2, 9)  # which are multiplied out


@lru_cache(maxsize=64)
def conserved_totals(system: System) -> tuple[Total, ...]:
    """The linear conservation laws among the states that make up the attractor."""
    states = attractor_states(system)
    if not 1 < len(states) <= MOST_STATES:
        return ()
    changes = changes_of(system, states)
    laws = _laws(changes, seed=1)
    if not 0 < len(laws) < len(states):
        return ()
    totals = []
    for law, again in list(zip(laws, _laws(changes, seed=2), strict=False))[:MOST_TOTALS]:
        members = [int(k) for k in np.flatnonzero(law)]
        simple = [_simple(int(law[k])) for k in members]
        if (law == again).all() and None not in simple:
            weights = [const(float(weight or 0)) for weight in simple]
        elif len(members) <= _MOST_SOLVED:
            weights = _solved([changes[k] for k in members])
        else:
            continue
        totals.append({states[k]: weight for k, weight in zip(members, weights, strict=True)})
    return tuple(totals)


@lru_cache(maxsize=64)
def delayed_totals(system: System) -> tuple[frozenset[int], ...]:
    """The states in each further total that a delay equation would conserve if it had no delays.

    Each of them, less an integral over the past, is constant: survival through a stage is one. Nothing pulls
    such a total back after an error, and each gives a characteristic root of zero.
    """
    states = attractor_states(system) if system.kind.has_delays else []
    if not 0 < len(states) <= MOST_STATES:
        return ()
    changes = changes_of(system, states)
    at_once = _without_delays(changes, system.year)
    without_delays, with_delays = (
        [frozenset(states[k] for k in np.flatnonzero(law)) for law in _laws(some, seed=1)]
        for some in (at_once, changes)
    )
    further = [members for members in without_delays if members not in with_delays]
    return tuple(further[: len(without_delays) - len(with_delays)])


def seasonal_totals(system: System) -> list[int]:
    """The states that are delayed totals by themselves, and that only the seasons and each other move.

    A temperature-driven delay is one, and so is survival through it. Each year brings them back.
    """
    totals = delayed_totals(system) if system.kind.has_seasons else ()
    found = {k for total in totals if len(total) == 1 for k in total}
    found -= {k for jump in system.jumps for k in jump}
    while driven := {k for k in found if leaves([system.equations[k]], "state", "past") - found}:
        found -= driven
    return sorted(found)


def _without_delays(roots: Sequence[Node], year: Node | None) -> list[Node]:
    """The roots with the present in place of the past: of a state, and of the time of year."""
    earlier = {TIME - node.args[0] for node in ordered(roots) if node.op == "past"}
    whole_years = year and apply("floor", TIME / year)

    def rule(node: Node, args: list[Node]) -> Node:
        if node.op == "past":
            return leaf("state", node.index)
        present = TIME if node in earlier else rebuilt(node, args)
        return ZERO if present is whole_years else present

    return rewrite(roots, rule)


def attractor_states(system: System) -> list[int]:
    """The states that may be part of a total: all but counters and declared angles."""
    passive = counters(system)[0]
    return [k for k, state in enumerate(system.states) if k not in passive and not state.wrap]


def changes_of(system: System, states: Sequence[int]) -> list[Node]:
    """What the equations and the events add to each state, every event with an unknown factor."""
    changes = [system.equations[k] - (ZERO if system.kind.has_rates else leaf("state", k)) for k in states]
    for number, jump in enumerate(system.jumps):
        for place, k in enumerate(states):
            if k in jump:
                changes[place] += leaf("factor", number) * (jump[k] - leaf("state", k))
    return changes


def sampled(
    roots: Sequence[Node], unknown: Callable[[Node], Any], arithmetic: Callable[..., Any]
) -> list[Any]:
    """The roots as rational functions of all else."""
    values: dict[Node, Any] = {}
    for node in ordered(roots):
        args = [values[a] for a in node.args]
        if node.op in ("add", "sub", "mul", "div", "neg"):
            values[node] = arithmetic(node.op, *args)
        elif node.op == "select":
            gap = arithmetic("mul", args[0], arithmetic("sub", args[1], args[2]))
            values[node] = arithmetic("add", args[2], gap)
        elif node.op == "pow" and node.args[1].op == "const" and node.args[1].value in _WHOLE_POWERS:
            values[node] = reduce(partial(arithmetic, "mul"), [args[0]] * int(node.args[1].value))
        else:
            values[node] = unknown(node)
    return [values[root] for root in roots]


def _laws(changes: Sequence[Node], seed: int) -> list[Residues]:
    """The null vectors of the sampled changes, at one draw of the parameters. Each one's last weight is 1."""
    random, variability, samples = np.random.default_rng(seed), Variabilities(), len(changes) + _SPARE

    def unknown(node: Node) -> Any:
        if node.op == "const" and math.isfinite(node.value):
            return np.array([_residue(node.value)])
        return random.integers(1, _PRIME, samples if variability[node] > Variability.PER_POINT else 1)

    columns = sampled(changes, unknown, _modular)
    matrix = np.array([np.broadcast_to(column, samples) for column in columns]).T
    pivots: list[int] = []
    laws = []
    for column in range(len(changes)):
        rank = len(pivots)
        rows = np.flatnonzero(matrix[rank:, column])
        if not len(rows):
            laws.append(np.zeros(len(changes), np.int64))
            laws[-1][pivots], laws[-1][column] = -matrix[:rank, column] % _PRIME, 1
            continue
        matrix[[rank, rank + rows[0]]] = matrix[[rank + rows[0], rank]]
        line = _modular("div", matrix[rank], matrix[rank, column : column + 1])
        matrix = (matrix - matrix[:, column, None] * line) % _PRIME
        matrix[rank] = line
        pivots.append(column)
    return laws


def _modular(op: str, a: Residues, b: Any = None) -> Residues:
    if op == "div":
        b = np.array([pow(value, -1, _PRIME) if value else 0 for value in b.tolist()])
    return np.asarray(
        {"add": np.add, "sub": np.subtract}.get(op, np.multiply)(a, -1 if op == "neg" else b) % _PRIME
    )


def _residue(value: float) -> int:
    """The residue of the fraction that was meant: 1 - 0.9 is a tenth."""
    meant = Fraction(value).limit_denominator(10**6)
    exact = meant if math.isclose(meant, value, rel_tol=1e-14) else Fraction(repr(value))
    return exact.numerator * pow(exact.denominator, -1, _PRIME) % _PRIME


def _simple(residue: int) -> Fraction | None:
    """The simple fraction that has this residue, by Euclid's algorithm."""
    (a, p), (b, q) = (_PRIME, 0), (residue, 1)
    while b > _LARGEST_SIMPLE:
        (a, p), (b, q) = (b, q), (a % b, p - a // b * q)
    return Fraction(b, q) if abs(q) <= _LARGEST_SIMPLE else None


def _solved(changes: Sequence[Node]) -> list[Node]:
    """Weights that follow the parameters. They are zero at a point where they do not fit further samples."""
    random, variability, count = np.random.default_rng(0), Variabilities(), len(changes) - 1

    def unknown(node: Node) -> Node:
        if variability[node] > Variability.PER_POINT:
            return const(random.uniform(0.1, 2))
        return apply("select", node, 1, 0) if node.op in CONDITIONS else node

    samples = [sampled(changes, unknown, apply) for _ in range(count + _SPARE)]
    rows = samples[:count]
    for k in range(count):
        line = [value / rows[k][k] for value in rows[k]]
        rows = [
            line if i == k else [a - row[k] * b for a, b in zip(row, line, strict=True)]
            for i, row in enumerate(rows)
        ]
    weights = [*(-row[-1] for row in rows), ONE]
    for sample in samples[count:]:
        terms = [weight * change for weight, change in zip(weights, sample, strict=True)]
        size = sum((apply("abs", term) for term in terms), ZERO)
        fits = apply("lt", apply("abs", sum(terms, ZERO)), _MISFIT * size)
        weights = [apply("select", fits, weight, ZERO) for weight in weights]
    return weights
