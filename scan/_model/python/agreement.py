"""Checks a trace against the function itself, called with plain numbers on both sides of each branch."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gpu_kernels.arrays import Floats
from scan._errors import InputError
from scan._model import graph
from scan._model.assembly import ExpandedModel, resolve_inputs
from scan._model.graph import COMPARISONS, Node, apply
from scan._model.python.branches import Results, Trace, nodes_in, paired
from scan._model.system import System

Inputs = Mapping[str, Any]  # the values of the leaves, as `graph.evaluate` takes them

_CANDIDATES = 600  # points, among which some are sought for each side of each branch
_ORDINARY = 6  # the first points, which are always compared
_PER_SIDE = 2
_AT_ONCE = 32
_MOST_SHOWN = 12
# A difference is rounding if errors of this share, in every operation, can change the value by as much.
_NOISE, _NOISY_RUNS = 1e-10, 6
_YEARS, _DATES = 6, 256  # in which the years are compared
_YEARLY_DRIFT = 0.01  # of the variation within a year; enough for 6.28 as 2*pi, and for 365.25 as 365


def check_agreement(
    trace: Trace, model: ExpandedModel, year: Node, call: Callable[[Inputs], Results]
) -> bool:
    """Refuses a trace that differs from what `call` gives. Returns whether any point could be compared.

    Delay equations are compared with a constant history.
    """
    roots = [*dict.fromkeys(nodes_in(trace.results))]
    values, paths = _without_delays(roots), _without_delays(trace.paths)
    rows = {root: k for k, root in enumerate(roots)}
    is_compared = False
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        candidates = _candidates(model, year, [*values, *paths])
        [undefined] = graph.evaluate(_without_delays([trace.undefined]), candidates)
        # Elsewhere a NaN proves nothing: Python's max passes over one, as in max(0, sqrt(x)) below zero.
        needs_number = undefined | (np.arange(_CANDIDATES) == 0)
        chosen = _on_each_side([*paths, *_branches(values)], candidates)
        # The defaults come last too, so that any array that the function writes to is left with those.
        for k, point, found, slack in _evaluated(values, candidates, [*chosen, 0]):
            for root, expected in _compared(trace.results, call, point):
                is_compared, row = True, rows[root]
                differs = abs(found[row] - expected) > slack[row] or (
                    np.isnan(found[row]) and needs_number[k]
                )
                if differs and np.isfinite(expected):
                    raise InputError(
                        f"at {_described(point, model.system)} the function gives {expected:.10g}, but its "
                        f"trace gives {found[row]:.10g}. It may test a type, catch errors, round to "
                        "float32, add conditions, use a negative index, or keep values between calls"
                    )
    return is_compared


def changes_between_years(trace: Trace, model: ExpandedModel, year: Node) -> bool:
    """Whether the function counts years, or its later years differ, as with a long record or a trend.

    The first may differ from the rest, since a season may be written as a < t < b.
    """
    roots = _without_delays([*dict.fromkeys(nodes_in(trace.results))])
    if not graph.leaves(roots, "time"):
        return False
    remainders = {node: graph.ZERO for node in graph.ordered(roots) if graph.divisor_of(node)}
    if apply("floor", graph.TIME / year) in graph.ordered(graph.substitute(roots, remainders)):
        return True
    with np.errstate(all="ignore"):
        points = {op: rows[:, :_ORDINARY:2] for op, rows in _candidates(model, year, roots).items()}
        [length] = graph.evaluate([year], points)
        dates = np.arange(_YEARS)[:, None, None] + (np.arange(_DATES)[:, None] + 1 / np.e) / _DATES
        for value in graph.evaluate(roots, points | {"time": [dates * length]}):
            values = np.nan_to_num(np.broadcast_to(value, (_YEARS, _DATES, _ORDINARY // 2)), nan=0)
            variation = abs(values[0] - values[0].mean(axis=0)).mean(axis=0)
            slack = _YEARLY_DRIFT * variation + _NOISE * abs(values[0]).max(axis=0)
            if (abs(np.diff(values[1:], axis=0)).mean(axis=1) > slack).any():
                return True
    return False


def _without_delays(nodes: Sequence[Node]) -> list[Node]:
    def present(node: Node, args: list[Node]) -> Node:
        return graph.leaf("state", node.index) if node.op == "past" else graph.rebuilt(node, args)

    return graph.rewrite(nodes, present)


def _compared(results: Results, call: Callable[[Inputs], Results], point: Inputs) -> list[tuple[Node, float]]:
    """Each graph with the function's own value for it. There are none where the function fails."""
    pairs: list[tuple[Node, float]] = []
    try:
        numbers = call(point)
    except Exception:
        return []
    paired(lambda root, number: pairs.append((root, number.value)), results, numbers)
    return pairs


def _described(point: Inputs, system: System) -> str:
    names = {
        "time": ["t"] * system.kind.has_seasons,
        "state": [s.name for s in system.states],
        "param": system.parameters,
    }
    parts = [
        f"{name} = {value:.6g}" for op in names for name, value in zip(names[op], point[op], strict=False)
    ]
    return ", ".join(parts[:_MOST_SHOWN]) + (", ..." if len(parts) > _MOST_SHOWN else "")


def _evaluated(
    roots: Sequence[Node], candidates: Inputs, chosen: list[int]
) -> Iterator[tuple[int, Inputs, Floats, Floats]]:
    """Each chosen candidate's position and inputs, and the roots' values and rounding errors there."""
    for first in range(0, len(chosen), _AT_ONCE):
        batch = chosen[first : first + _AT_ONCE]
        found, slack = _with_rounding_errors(roots, {op: rows[:, batch] for op, rows in candidates.items()})
        for column, k in enumerate(batch):
            yield k, {op: rows[:, k] for op, rows in candidates.items()}, found[:, column], slack[:, column]


def _candidates(model: ExpandedModel, year: Node, roots: Sequence[Node]) -> dict[str, Floats]:
    """Points that begin at the model's defaults, and lie ever further from them."""
    random = np.random.default_rng(0)
    defaults = np.array([node.value for node in resolve_inputs(model.inputs, model.system).values()])[:, None]
    count, shape = len(model.system.parameters), (len(defaults), _CANDIDATES)
    reach = np.linspace(0, 1, _CANDIDATES)
    decades = (0.2 + 5 * reach**2) * random.uniform(-1, 1, shape)
    values = np.where(defaults == 0, 0.5, defaults) * 10**decades
    values *= np.where(random.random(shape) < 0.3 * reach, -1, 1)
    # A threshold far from the defaults, or a test for equality, is met by trying the model's own constants.
    constants = [0, 1, *(n.value for n in graph.ordered(roots) if n.op == "const" and np.isfinite(n.value))]
    borrowed = random.choice([*constants, *defaults[:, 0]], shape) * random.choice([0.9, 1, 1.1], shape)
    values = np.where(random.random(shape) < 0.4 * reach, borrowed, values)
    values[:count, ::2], values[:, :1] = defaults[:count], defaults
    [length] = graph.evaluate([year], {"param": values[:count], "state": values[count:]})
    time = length * (np.arange(1, _CANDIDATES + 1) * (np.sqrt(5) - 1) / 2 % 1)  # which fills the year evenly
    return {"param": values[:count], "state": values[count:], "time": time[None]}


def _branches(roots: Sequence[Node]) -> Iterator[Node]:
    """The condition for each side of each switch and kink."""
    for node in graph.ordered(roots):
        if node.op in (*COMPARISONS, "min", "max", "abs", "sign"):
            holds = node if node.op in COMPARISONS else apply("lt", *(*node.args, graph.ZERO)[:2])
            yield from (holds, apply("not", holds))


def _on_each_side(conditions: Sequence[Node], candidates: Inputs) -> list[int]:
    """The ordinary candidates, and the first few at which each condition holds."""
    holds = [np.flatnonzero(np.broadcast_to(v, _CANDIDATES)) for v in graph.evaluate(conditions, candidates)]
    wanted = [int(places[k]) for k in range(_PER_SIDE) for places in holds if len(places) > k]
    return [*dict.fromkeys([*range(_ORDINARY), *wanted])]


def _with_rounding_errors(roots: Sequence[Node], points: Inputs) -> tuple[Floats, Floats]:
    """Each (roots, points): the values, and how far errors in every operation can move them."""
    random = np.random.default_rng(0)
    shape = (1 + _NOISY_RUNS, points["time"].shape[1])
    values: dict[Node, Any] = {}
    whole: set[Node] = set()  # made of constants and whole numbers, which tests for equality need exact
    for node in graph.ordered(roots):
        if not node.args:
            [value] = graph.evaluate([node], points) if node.op != "const" else [node.value]
        else:
            value = graph.operate(node, *(values[a] for a in node.args))
        operands = node.args[1:] if node.op == "select" else node.args
        if node.op in ("const", "floor", "sign") or (operands and whole.issuperset(operands)):
            whole.add(node)
        elif node.args and node.op not in (*graph.CONDITIONS, "select", "min", "max"):
            errors = random.uniform(-_NOISE, _NOISE, shape)
            errors[:3] = np.c_[[0, _NOISE, -_NOISE]]
            value = value * (1 + errors)
        values[node] = value
    runs = np.array([np.broadcast_to(values[root], shape) for root in roots], float).reshape(-1, *shape)
    return runs[:, 0], 10 * np.ptp(runs, axis=1) + _NOISE * abs(runs[:, 0]) + 1e-300
