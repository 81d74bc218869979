"""When one run first shows the outcome that its label names."""

import math

import numpy as np

from gpu_kernels.arrays import Booleans, Floats, Values
from scan._analysis.labels import dead_populations
from scan._analysis.running import Runner
from scan._classify.outcomes import Regime
from scan._model.graph import leaves

LARGEST = 1e150  # an orbit beyond this has escaped, and would overflow the scale of a plot
_GONE = 0.01  # of its peak: a population below this lies on the axis of a picture
_NEAR = 0.05  # of a quantity's range in the picture
_STILL = 1e-9  # of a quantity's size: a range below this is rounding
_SPREAD = 0.8  # the share of an aperiodic attractor's usual range that a series must have covered


def extinction_sample(runner: Runner, results: Values, series: Values) -> float:
    """The sample from which all the extinct populations stay near zero; infinity if there is none."""
    populations = [population.name for population in runner.system.populations]
    dead = dead_populations(int(results["extinct"][0]), populations)
    sizes = [np.nan_to_num(abs(series[name][:, 0]), nan=0, posinf=0) for name in dead]
    return max((_holds_from(size <= _GONE * size.max()) for size in sizes), default=0)


def arrival_sample(runner: Runner, results: Values, series: Values, settled: Values) -> float:
    """The sample from which a series looks like the `settled` one, or escapes; infinity if there is none."""
    regime = Regime(results["regime"][0])
    if regime == Regime.DIVERGENT:
        bounded = np.all([abs(values[:, 0]) < LARGEST for values in series.values()], axis=0)
        return len(bounded) - 1 if bounded.all() else int(bounded.argmin())
    names = _settling_names(runner)
    if regime == Regime.UNRESOLVED or not names:
        return 0
    course, attractor = (np.hstack([values[name] for name in names]) for values in (series, settled))
    both = np.vstack([course, attractor])
    if not (abs(both) < LARGEST).all():
        return math.inf
    scale = np.ptp(both, axis=0) + _STILL * abs(both).max(axis=0) + 1 / LARGEST
    course, attractor = course / scale, attractor / scale
    if results["period"][0]:
        return _holds_from(_is_near(course, attractor, is_curve=not runner.yearly))
    return _first_like(course, attractor)


def _first_like(course: Floats, attractor: Floats) -> float:
    """The fewest samples whose second half keeps to an aperiodic attractor's range, and roams over it."""
    low, usual_low, usual_high, high = np.quantile(attractor, [0, 0.05, 0.95, 1], axis=0)
    counts = np.unique(np.geomspace(1, len(course), 100).round().astype(int))
    halves = [course[count // 2 : count] for count in counts]
    least, most = (np.array([extreme(half, axis=0) for half in halves]) for extreme in (np.min, np.max))
    is_within = ((least > low - 2 * _NEAR) & (most < high + 2 * _NEAR)).all(axis=1)
    roams = (most - least >= _SPREAD * (usual_high - usual_low) - _NEAR).all(axis=1)
    # The first swing from the start may cover the range too, so the roaming has to last.
    shown = counts[is_within & (np.arange(len(counts)) >= _holds_from(roams))]
    return int(shown[0] - 1) if len(shown) else math.inf


def _settling_names(runner: Runner) -> list[str]:
    """The reported quantities that read no counter or clock, since those never settle."""
    program = runner.engine.launcher.program
    counters = range(program.active, len(program.origin))
    return [
        name
        for name, row in program.reported.items()
        if leaves([program.observables[row]], "state").isdisjoint(counters)
    ]


def _is_near(course: Floats, orbit: Floats, is_curve: bool) -> Booleans:
    """Whether each sample lies by a periodic orbit. On a curve, the gaps between samples belong to it."""
    from scipy.spatial import KDTree

    gaps = np.linalg.norm(np.diff(orbit, axis=0, prepend=orbit[:1], append=orbit[-1:]), np.inf, axis=1)
    reach = _NEAR + is_curve * np.maximum(gaps[:-1], gaps[1:]) / 2
    # Many equal samples, as of an equilibrium, would make the search slow.
    _, distinct = np.unique(np.round(orbit * (10 / _NEAR)), axis=0, return_index=True)
    distance, nearest = KDTree(orbit[distinct]).query(course, p=np.inf)
    return np.asarray(distance <= reach[distinct][nearest])


def _holds_from(holds: Booleans) -> float:
    """The position from which it holds to the end; infinity if it fails there."""
    if not holds[-1]:
        return math.inf
    return 0 if holds.all() else len(holds) - int(holds[::-1].argmin())
