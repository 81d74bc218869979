"""Finds the states that are angles, and the length of each one's full turn."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from scan._codegen.algebra.optimise import Variabilities, Variability
from scan._codegen.algebra.sums import summands
from scan._model.graph import ONE, ZERO, Node, apply, evaluate, leaf, leaves, ordered, rebuilt
from scan._model.system import System

_PERIODIC = ("sin", "cos", "tan")
_LARGEST_DENOMINATOR = 64
_SHIFT = 1e-4  # of a turn: a state that rests at 0, or at pi, must not flicker between the two ends

Slopes = dict[Node, Node]  # of a sum, by the present or past state that it has a multiple of


def with_angles(system: System) -> tuple[System, dict[int, Node]]:
    """A system that is the same after a full turn of any angle, and the turn of each angle by its state."""
    found, declared = _recognised(system), {k: s.wrap for k, s in enumerate(system.states) if s.wrap}
    bare = {k for k, turn in declared.items() if k not in found or _ratio(system, turn, found[k]) % 1}
    in_populations = leaves([population.value for population in system.populations], "state")
    turns = {k: turn for k, turn in found.items() if k not in in_populations and not system.states[k].log}
    if not bare:
        return system, turns | declared

    def rule(node: Node, args: list[Node]) -> Node:
        if node.op in ("state", "past") and node.index in bare:
            return node - declared[node.index] * apply("floor", node / declared[node.index])
        return rebuilt(node, args)

    wrapped = system.rewritten(rule)
    equations = list(wrapped.equations)
    for k in bare:  # a map's clock must still be seen to add to itself
        if not system.kind.has_rates and not leaves(_beyond_itself(system.equations[k], k), "state"):
            equations[k] = system.equations[k]
    return replace(wrapped, equations=tuple(equations)), turns | declared


def as_reported(angle: Node, turn: Node, declared: bool) -> Node:
    """The angle in results: from 0 to a turn if it was declared, and otherwise within half a turn of 0."""
    return angle - turn * apply("floor", angle / turn + (_SHIFT if declared else 0.5 - _SHIFT))


def as_observed(angle: Node, turn: Node) -> Node:
    """A smooth, positive function of an angle, of the same scale, which the classifier treats as a state."""
    radius = turn / (2 * math.pi)
    return radius * (2 + apply("sin", angle / radius + 1))


def only_periodic(rates: Sequence[Node]) -> frozenset[int]:
    """The states that the rates read only inside sines, cosines and tangents."""
    bare = set(rates)
    for node in reversed(ordered(rates)):
        if node in bare and node.op not in _PERIODIC:
            bare.update(node.args)
    return frozenset(leaves(rates, "state") - {node.index for node in bare if node.op == "state"})


def _recognised(system: System) -> dict[int, Node]:
    """The states that enter only through sines and cosines with one common period."""
    nodes = ordered([*system.equations, *(t.when for t in system.triggers)])
    inside = leaves([node for node in nodes if node.op in _PERIODIC], "state", "past")
    if not inside:
        return {}
    roots, refused = [trigger.when for trigger in system.triggers], set()
    for k, equation in enumerate(system.equations):
        roots += [equation] if system.kind.has_rates else _beyond_itself(equation, k)
        if not system.kind.has_rates and summands(equation).get(leaf("state", k)) != 1:
            refused.add(k)  # like r*sin(x), it does not wind
    roots += [term for jump in system.jumps for k, value in jump.items() for term in _beyond_itself(value, k)]
    slopes: dict[Node, Slopes] = {}
    speeds: dict[int, dict[Node, None]] = {}
    variability = Variabilities()
    for node in ordered(roots):
        slopes[node] = {node: ONE} if node.op in ("state", "past") and node.index in inside else {}
        read = [slopes[a] for a in node.args]
        if node.op in _PERIODIC:
            for state, slope in read[0].items():
                speeds.setdefault(state.index, {})[slope * 2 if node.op == "tan" else slope] = None
        elif any(read):
            slopes[node] = _slopes(node, read, variability)
            refused |= {state.index for some in read for state in some if state not in slopes[node]}
    refused |= {state.index for root in roots for state in slopes[root]}
    turns = {k: _common_turn(system, [*found]) for k, found in speeds.items() if k not in refused}
    return {k: turn for k, turn in turns.items() if turn}


def _beyond_itself(value: Node, state: int) -> list[Node]:
    """The terms of a state's new value, but for the state itself."""
    return [t for t, multiple in summands(value).items() if (t, multiple) != (leaf("state", state), 1)]


def _slopes(node: Node, read: list[Slopes], variability: Variabilities) -> Slopes:
    """The node's slope in each state. It is empty where the node is not linear."""
    if node.op in ("add", "sub", "neg"):
        return {s: apply(node.op, *(some.get(s, ZERO) for some in read)) for some in read for s in some}
    for k in {"mul": (0, 1), "div": (0,)}.get(node.op, ()):
        factor = node.args[1 - k]
        if variability[factor] <= Variability.PER_POINT:
            return {state: apply(node.op, slope, factor) for state, slope in read[k].items()}
    return {}


def _common_turn(system: System, speeds: list[Node]) -> Node | None:
    ratios = [_ratio(system, speed, speeds[0]) for speed in speeds]
    if any(isinstance(ratio, float) for ratio in ratios):
        return None
    cycles = math.lcm(*(Fraction(ratio).denominator for ratio in ratios))
    slowest = apply("abs", speeds[0])
    return 2 * math.pi * cycles / apply("select", apply("lt", 0, slowest), slowest, ONE)


def _ratio(system: System, a: Node, b: Node) -> Fraction | float:
    """A simple fraction, if it is that whatever the parameters are; else NaN."""
    if a is b:
        return Fraction(1)
    parameters = np.random.default_rng(0).uniform(0.5, 2, (len(system.parameters), 3))
    values = np.broadcast_to(evaluate([a / b], {"param": parameters})[0], 3)
    if not np.isfinite(values).all():
        return math.nan
    simple = Fraction(float(values[0])).limit_denominator(_LARGEST_DENOMINATOR)
    return simple if np.allclose(values, float(simple), rtol=1e-12, atol=0) else math.nan
