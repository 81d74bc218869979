"""Finds the sums of states that are conserved at one level only, as the shares in a replicator equation are.

Such a level may repel, so that rounding alone would carry a run off it.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from fallback_cpu.operations import OPERATIONS
from gpu_kernels.arrays import Booleans, Floats
from scan._codegen.algebra.optimise import Variabilities, Variability
from scan._codegen.structure.conservation import (
    MOST_STATES,
    MOST_TOTALS,
    attractor_states,
    changes_of,
    sampled,
)
from scan._model.graph import ONE, Node, apply, ordered
from scan._model.system import System

_MOST_COMBINED = 8  # blocks of states, of which every subset is tried; of more, every run
_MOST_LEVELS, _MOST_VALUES = 16, 2**24
_CANCELLED = 1e-11
_ON_THE_LEVEL = 1e-5  # as three shares of 0.333333 are
_OFFSETS = (0, 0.3, 0.6)  # from the level, evenly spaced, so as to show a change that is linear in the sum


@dataclass(frozen=True)
class Simplex:
    """States whose sum stays at the `level`, if it starts there."""

    states: tuple[int, ...]
    level: Node  # of parameters alone

    def contains(self, total: Node) -> Node:
        """1 if a start with this `total` lies on the simplex, and otherwise 0."""
        near = apply("le", apply("abs", total - self.level), _ON_THE_LEVEL * apply("abs", self.level))
        return apply("select", near, 1, 0)


@lru_cache(maxsize=64)
def simplices(system: System) -> tuple[Simplex, ...]:
    """The simplices of a model, which share no state.

    A sum whose change is linear in it is left out. It is conserved at every level, or it relaxes at a rate
    that belongs among the model's exponents, as with constant births.
    """
    states = attractor_states(system)
    if not 1 < len(states) <= MOST_STATES:
        return ()
    changes, found = changes_of(system, states), list[Simplex]()
    candidates = list(itertools.product(_subsets(system, states), _levels(changes)))
    candidates = candidates[: _MOST_VALUES // (len(_OFFSETS) * len(ordered(changes)))]
    for (members, level), holds in zip(candidates, _is_invariant(changes, states, candidates), strict=True):
        if holds and all(set(members).isdisjoint(other.states) for other in found):
            found.append(Simplex(members, level))
    return tuple(found[:MOST_TOTALS])


def _subsets(system: System, states: list[int]) -> Iterator[tuple[int, ...]]:
    """The sets of two states or more that are tried. In a larger model, an array is taken whole."""
    blocks: list[tuple[int, ...]] = [(k,) for k in states]
    if len(blocks) > _MOST_COMBINED:
        arrays = itertools.groupby(states, lambda k: system.states[k].name.partition("[")[0])
        blocks = [tuple(cells) for _, cells in arrays]
    for size in range(len(blocks), 0, -1):
        runs = (tuple(blocks[k : k + size]) for k in range(len(blocks) - size + 1))
        for chosen in itertools.combinations(blocks, size) if len(blocks) <= _MOST_COMBINED else runs:
            if len(members := sum(chosen, ())) > 1:
                yield members


def _levels(changes: list[Node]) -> list[Node]:
    """1, and what a moving quantity is divided by or taken from. A factor like 1/N or 0.01 divides too."""
    variability, levels, inverses = Variabilities(), [ONE], list[Node]()
    for node in ordered(changes):
        if node.op in ("div", "sub") and variability[node] > Variability.PER_POINT:
            levels.append(node.args[node.op == "div"])
        elif node.op == "div":
            inverses.append(node.args[1])
        elif node.op == "mul":
            inverses += [ONE / a for a in node.args if a.op == "const" and 0 < a.value < 1]
    given = (
        level for level in dict.fromkeys(levels + inverses) if variability[level] <= Variability.PER_POINT
    )
    return [*given][:_MOST_LEVELS]


def _is_invariant(
    changes: list[Node], states: list[int], candidates: list[tuple[tuple[int, ...], Node]]
) -> Booleans:
    """Tests each candidate at random states, with every function as an unknown of its own."""
    random, variability = np.random.default_rng(0), Variabilities()
    shape, given = (len(_OFFSETS), len(candidates)), dict[Node, float]()

    def value_of(node: Node) -> float:
        return node.value if node.op == "const" else given.setdefault(node, random.uniform(0.5, 2))

    def arithmetic(op: str, *args: Any) -> Any:
        return OPERATIONS[op](*args)

    member = np.array([np.isin(states, members) for members, _ in candidates]).T[:, None]
    exact = sampled([level for _, level in candidates], value_of, arithmetic)
    levels = np.array(exact) * (1 + np.array(_OFFSETS)[:, None])
    x: Floats = random.uniform(0.5, 2, (len(states), *shape))
    x = np.where(member, x * levels / (x * member).sum(axis=0), x)

    def unknown(node: Node) -> Any:
        if node.op == "state" and node.index in states:
            return x[states.index(node.index)]
        is_given = variability[node] <= Variability.PER_POINT
        return np.float64(value_of(node)) if is_given else random.uniform(0.5, 2, shape)

    with np.errstate(all="ignore"):
        values = sampled(changes, unknown, arithmetic)
        terms = np.array([np.broadcast_to(value, shape) for value in values]) * member
        (on, near, far), noise = terms.sum(axis=0), _CANCELLED * abs(terms).sum(axis=(0, 1))
        return np.asarray((abs(on) <= noise) & (abs(far - 2 * near) > noise))
