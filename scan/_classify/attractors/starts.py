"""Coexisting attractors: each point is run from several starts, and the different ends are counted.

Only bounded, decided ends count. A start that diverges, is unresolved or is invalid adds nothing to
`attractors`; `start_regime` shows it. An extinction is an attractor like any other.
"""

from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np

from gpu_kernels.arrays import Floats, Values
from scan._classify.attractors.level_set import on_level_set
from scan._classify.attractors.matching import AttractorNumbering, Fingerprinter
from scan._classify.engine.engine import Engine
from scan._classify.outcomes import ResultVariable, join_values, reported_names, result_variables
from scan._integrate.monitor import TaskMonitor
from scan._model.binding import Binding
from scan._model.system import Points, System

_GOLDEN = (5**0.5 - 1) / 2
_CORNER = 0.03  # how far inside its range a state starts, at most, in the two corner starts
_VALUES_AT_ONCE = 2**21


def start_variables(system: System) -> tuple[dict[str, ResultVariable], dict[str, ResultVariable]]:
    """What further starts add: variables of a point, and variables with a trailing `start` dimension."""
    count = np.dtype(np.uint8)
    usual = result_variables(system)
    per_start = {f"start_{name}": usual[name] for name in _per_start_names(system)}
    per_start["start_attractor"] = ResultVariable(count, 0, {"long_name": "attractor reached (0: none)"})
    for state in system.states:
        if state.scalar:
            attrs = {"long_name": f"initial {state.name}"}
            per_start[f"start_initial_{state.name}"] = ResultVariable(np.dtype(np.float64), np.nan, attrs)
    return {"attractors": ResultVariable(count, 0, {"long_name": "attractors"})}, per_start


def start_points(binding: Binding, points: Points, starts: int) -> Iterator[Points]:
    """The points as they are, and then with each further start, which is the same share of every range."""
    yield points
    if starts == 1:
        return
    low, high, log = binding.start_ranges(points)
    for shares in _start_fractions(len(low), starts - 1)[:, :, None]:
        with np.errstate(all="ignore"):
            spread = np.where(log[:, None], low * (high / low) ** shares, low + (high - low) * shares)
        initial = np.where(low == high, low, spread)
        yield points._replace(initial=on_level_set(binding.system, points, initial, movable=low != high))


def join_points(parts: Iterable[Points]) -> Points:
    """The points of all the parts, one part after another."""
    return Points(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))


def classify_starts(
    engine: Engine, binding: Binding, points: Points, starts: int, monitor: TaskMonitor | None = None
) -> Values:
    """Classifies each point from so many starts.

    Gives the usual variables, from the default start, and those of `start_variables`."""
    if starts == 1:
        return engine.classify(points, monitor)
    fingerprinter = Fingerprinter(binding.system, engine.settings.precision)
    width = starts * max(len(binding.system.states), len(fingerprinter.variables))
    at_once = max(1, _VALUES_AT_ONCE * (16 if engine.backend == "cuda" else 1) // width)
    batches = (points.take(slice(k, k + at_once)) for k in range(0, max(len(points.valid), 1), at_once))
    parts = [_classify_part(engine, binding, fingerprinter, batch, starts, monitor) for batch in batches]
    return join_values(parts)


def _classify_part(
    engine: Engine,
    binding: Binding,
    fingerprinter: Fingerprinter,
    points: Points,
    starts: int,
    monitor: TaskMonitor | None,
) -> Values:
    system, count = binding.system, len(points.valid)
    runs = join_points(start_points(binding, points, starts))
    ends = {name: values.reshape(starts, count).T for name, values in engine.classify(runs, monitor).items()}
    initial = runs.initial.reshape(len(system.states), starts, count).transpose(2, 1, 0)
    # The median, because a range for starts may reach far beyond the sizes that a state ever has.
    numbering = AttractorNumbering(fingerprinter.floors(np.median(np.abs(initial), axis=1)), starts)
    numbers = numbering.number(fingerprinter.fingerprints(ends)).astype(np.uint8)

    results = {name: values[:, 0] for name, values in ends.items()}
    results |= {f"start_{name}": ends[name] for name in _per_start_names(system)}
    results |= {"attractors": numbers.max(axis=1), "start_attractor": numbers}
    for k, state in enumerate(system.states):
        if state.scalar:
            results[f"start_initial_{state.name}"] = np.where(points.valid[:, None], initial[..., k], np.nan)
    return results


def _per_start_names(system: System) -> list[str]:
    means = [f"mean_{name}" for name in reported_names(system)]
    return ["regime", "reason", "extinct", "period", "lyapunov", *means]


@cache
def _start_fractions(states: int, count: int) -> Floats:
    """Where the further starts lie in the unit cube. Asking for more keeps the earlier ones.

    The first two lie near the corners where everything is scarce and where everything is plentiful:
    Allee effects and predator pits hide there, and an even spread in several dimensions seldom gets
    there. The rest follow Sobol's sequence. Irrational offsets keep all of them off the edges, the
    middle and the diagonals, which are often invariant and would pass a saddle off as an attractor.
    """
    from scipy.stats import qmc

    offsets = np.arange(1, states + 1) * _GOLDEN % 1
    inset = _CORNER * (1 + offsets) / 2
    sobol = qmc.Sobol(min(states, qmc.Sobol.MAXDIM), scramble=False).random_base2(count.bit_length())
    spread = (sobol[:, np.arange(states) % sobol.shape[1]] + offsets) % 1
    return np.vstack([inset, 1 - inset[::-1], spread])[:count]
