"""The eigenvalues of the equilibrium that one point has reached, or the multipliers of its cycle."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from gpu_kernels.arrays import Complexes, Floats, Values
from scan._analysis.running import MOTION, SURVIVING_STATE, Runner
from scan._classify.engine.launcher import Launcher
from scan._classify.engine.settings import Settings, resolve_settings
from scan._classify.linear.equilibria import equilibrium_roots
from scan._classify.linear.field import field_of
from scan._classify.outcomes import Regime
from scan._codegen.lowering import lower
from scan._codegen.structure.positivity import with_logs
from scan._integrate.backends import open_backend
from scan._integrate.inputs import Inputs, prepare
from scan._integrate.sizes import MOST_NEWTON_STATES
from scan._model.graph import evaluate
from scan._model.system import System

MOST_ROOTS = 8
_TOLERANCE = 1e-10
_STRIDES = 16  # in one loop of a flow's cycle
_CLOSED = 1e-2  # relative: how nearly an orbit must return, and a flow's own multiplier be 1
_RESOLVED = 1e-9  # of the largest root: a smaller one is lost in the errors of its calculation

RootName = Literal["eigenvalues", "multipliers"]


@dataclass(frozen=True)
class Roots:
    """Those of an orbit, the least stable first. If there are none, `missing` says why."""

    name: RootName
    values: Complexes
    missing: str = ""


def orbit_roots(runner: Runner, results: Values) -> Roots | None:
    """The roots of the runner's one point, or None if its attractor is of a sort that has none.

    Populations that have died out take part, so one root tells whether they could come back. A flow's cycle
    always has the multiplier 1 along itself, which is left out.
    """
    kind, period = runner.system.kind, int(results["period"][0])
    system = replace(with_logs(runner.system, frozenset()), outputs=())
    program = lower(system)
    if not period:
        return None
    point, ends, found = runner.point, runner.point_ends, np.empty(0, complex)
    at_rest = not kind.yearly and ends[MOTION][0] == Regime.EQUILIBRIUM
    name: RootName = "eigenvalues" if at_rest else "multipliers"
    if program.has_clock:
        return Roots(name, found, "not computed for a model that is driven by a clock")
    if program.active > MOST_NEWTON_STATES:
        return Roots(name, found, f"not computed for more than {MOST_NEWTON_STATES} states")
    if kind.has_delays and not at_rest:
        return Roots(name, found, "not computed for a periodic orbit with delays")
    inputs, origin = prepare(program, point), list(program.origin[: program.active])
    inputs.state[: program.active, 0] = ends[SURVIVING_STATE][0, origin]
    with np.errstate(all="ignore"):
        if not np.isfinite(inputs.state).all():
            pass
        elif at_rest:
            found = _eigenvalues(system, inputs, point.initial[origin])
        else:
            found = _multipliers(runner, system, inputs, period, float(results["cycle_time"][0]))
    return Roots(
        name, found[:MOST_ROOTS], "" if len(found) else "not found, as where an orbit rests on a switch"
    )


def _eigenvalues(system: System, inputs: Inputs, initial: Floats) -> Complexes:
    field = field_of(system)
    state = inputs.state[: field.size]
    scale = np.fmax(abs(state), abs(initial))
    weight = (state != 0) / np.where(scale > 0, scale, 1)
    everything, totals = np.ones(state.shape, bool), len(lower(system).delayed_totals)
    [roots] = equilibrium_roots(
        field, inputs.parameters, inputs.state, weight, everything, MOST_ROOTS + totals
    )
    roots = roots[~np.isnan(roots)]
    # The start fixes a delayed total, so its root of zero is no part of the motion.
    zero = abs(roots) < _RESOLVED * abs(roots).max(initial=0)
    return np.asarray(roots[~(zero & (zero.cumsum() <= totals))])


def _multipliers(runner: Runner, system: System, inputs: Inputs, period: int, time: float) -> Complexes:
    """The eigenvalues of the monodromy matrix, whose columns are tangents carried once round the orbit."""
    kind, settings = system.kind, Settings("numpy")  # a few iterations of a map are not worth a build
    if kind.has_rates:
        backend = runner.engine.backend
        backend = backend if backend != "cuda" else open_backend("auto", ("native", "numpy")).name
        settings = Settings(backend, tolerance=_TOLERANCE, longest_step=runner.spec.settings.longest_step)
    launcher = Launcher(system, resolve_settings(system, settings, runner.spec.sample()))
    program, size = launcher.program, launcher.program.active
    parameters, state = (np.repeat(array, size, axis=1) for array in (inputs.parameters, inputs.state))
    strides = np.full(size, period * (_STRIDES if kind.is_flow else 1))
    pace = time / strides if kind.is_flow else np.ones(size)
    scale = np.where(state[:size] != 0, abs(state[:size]), abs(state[:size]).max() or 1)
    with launcher.kernels(launcher.step, None) as kernels:
        end, monodromy, _, on_the_way = kernels.shoot(
            parameters, state, np.eye(size) * scale, 1 / scale, strides, pace, sampled=True
        )
    monodromy, gap = monodromy / scale, (end - state)[:size, 0]
    for row, turn in program.angle_periods.items():
        [whole] = np.ravel(evaluate([turn], {"param": inputs.parameters})[0])
        gap[row] -= whole * np.rint(gap[row] / whole)
    extent = np.fmax(abs(on_the_way[:, :size, 0]).max(axis=0), abs(runner.point.initial).min())
    if not (np.isfinite(monodromy).all() and (abs(gap) <= _CLOSED * extent).all()):
        return np.empty(0, complex)
    roots = np.linalg.eigvals(monodromy).astype(complex)
    if kind.has_rates:
        roots[abs(roots) < _RESOLVED * abs(roots).max()] = 0
    if kind.is_flow:
        along = abs(roots - 1).argmin()
        roots = np.delete(roots, along) if abs(roots[along] - 1) < _CLOSED else roots[:0]
    return np.asarray(roots[np.lexsort((-roots.imag, -abs(roots)))])
