"""Gives the range of a logarithm to an accumulator: a state that starts empty, and is filled by others.

A logarithm cannot start from zero. So the accumulator is written as a logged scale, constant between events,
times a plain factor. Each event sets the scale to the size of the inflow, and the year's end folds the
factor into it.
"""

import math
from dataclasses import replace
from functools import lru_cache

from scan._codegen.algebra.cancellation import without_cancellation
from scan._codegen.structure.positivity import (
    Reformulation,
    at_zero,
    emptied_states,
    loggable_states,
    logged_states,
    sinking_together,
    with_inflow,
    with_logs,
)
from scan._model.graph import ONE, ZERO, Node, apply, leaf, rebuilt, rewrite, substitute
from scan._model.system import Event, State, System, Trigger

_KEEPING_SIZE = ("neg", "abs", "expm1", "log1p", "tanh", "atan")
_LARGEST_FACTOR = 1e30  # beyond it, the inflow has outgrown the scale by more than a ratio of logarithms may


@lru_cache(maxsize=64)
def accumulator_loggings(system: System, on_trial: bool = False) -> tuple[Reformulation, ...]:
    """The ways to log a seasonal model with its accumulators. In the second, every fed state is one."""
    if not system.kind.has_seasons or system.kind.has_delays:  # a past would need the scale of its time
        return ()
    positive, needs = loggable_states(system, on_trial)
    states = frozenset(sinking_together(system, positive))
    fed = frozenset(with_inflow(system, states))
    logged = without_cancellation(with_logs(system, states | logged_states(system)))  # which shows sizes
    return tuple(
        Reformulation(
            _with_factors(logged, sorted(accumulators)), states, fed - accumulators, positive, needs
        )
        for accumulators in dict.fromkeys([fed & emptied_states(system), fed])
        if accumulators
    )


def _with_factors(system: System, accumulators: list[int]) -> System:
    """The system with one more state for each logged accumulator: its factor, which is 1 between years."""
    assert system.year is not None
    factors = {k: len(system.states) + place for place, k in enumerate(accumulators)}
    products = {leaf("state", k): leaf("state", factor) * leaf("state", k) for k, factor in factors.items()}
    inflows = {k: _inflow_size(system, k, set(accumulators)) for k in accumulators}
    scaled = system.rewritten(lambda node, args: products.get(node) or rebuilt(node, args))
    # A factor that has lost its accuracy must not pass for a result.
    amounts = {
        k: apply("select", apply("lt", leaf("state", factor), _LARGEST_FACTOR), 1, math.nan)
        * products[leaf("state", k)]
        for k, factor in factors.items()
    }

    def rescaled(values: dict[int, Node]) -> dict[int, Node]:
        values = amounts | values
        after = {leaf("state", k): value for k, value in values.items()}
        for k, factor in factors.items():
            scale = values[k] + substitute([inflows[k]], after)[0]
            values |= {k: scale, factor: values[k] / scale}
        return values

    rates = [ZERO if k in factors else rate for k, rate in enumerate(scaled.equations)]
    folded = Event(system.year, amounts | dict.fromkeys(factors.values(), ONE))
    events = [Event(event.at, rescaled(event.values)) for event in (Event(ZERO, {}), *scaled.events)]
    populations = zip(system.populations, scaled.populations, strict=True)
    return replace(
        scaled,
        states=(
            *system.states,
            *(State(f"factor of {system.states[k].name}", scalar=False) for k in accumulators),
        ),
        equations=(*rates, *(scaled.equations[k] / leaf("state", k) for k in accumulators)),
        events=(*events, folded),
        triggers=tuple(Trigger(trigger.when, rescaled(trigger.values)) for trigger in scaled.triggers),
        populations=tuple(own if own.when == "sample" else new for own, new in populations),
    )


def _inflow_size(system: System, accumulator: int, accumulators: set[int]) -> Node:
    """Its inflow, but for factors of ordinary size. Another accumulator counts with its own inflow."""
    others = accumulators - {accumulator}

    def size(node: Node, args: list[Node]) -> Node:
        if node.op == "state" and system.states[node.index].log:
            return node + _inflow_size(system, node.index, others) if node.index in others else node
        if node.op in ("add", "sub", "select", "max"):
            return args[-1] if args[-2] is args[-1] else args[-2] + args[-1]
        if node.op == "pow":
            return rebuilt(node, [args[0], node.args[1]]) if args[0] is not ONE else ONE
        if node.op in ("mul", "div", "sqrt", "min"):
            return rebuilt(node, args)
        return args[0] if node.op in _KEEPING_SIZE else ZERO if node is ZERO else ONE

    return rewrite(at_zero([system.equations[accumulator]], {accumulator}), size)[0]
