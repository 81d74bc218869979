"""Sets up continuation for one scan: its problems, its threads, and its attractors as first solutions."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

from gpu_kernels.arrays import Booleans, Floats, Integers
from scan._analysis.curves.continuation import CurvePoints, correct
from scan._analysis.curves.plane import ParameterPlane
from scan._analysis.curves.problems import EquilibriumProblem, Problem, ShootingProblem
from scan._analysis.running import MOTION, SURVIVING_STATE, Runner, thread_pool
from scan._classify.attractors.starts import join_points, start_points
from scan._classify.engine.engine import cores
from scan._classify.engine.launcher import Launcher
from scan._classify.engine.settings import Settings, resolve_settings
from scan._classify.linear.field import field_of
from scan._classify.outcomes import Regime
from scan._codegen.lowering import lower
from scan._codegen.structure.positivity import positive_states, sinking_together, with_logs
from scan._errors import InputError
from scan._integrate.backends import open_backend
from scan._integrate.monitor import TaskMonitor
from scan._integrate.sizes import MOST_NEWTON_STATES
from scan._model.graph import Node, evaluate, ordered
from scan._model.system import Points, System
from scan._run.request.spec import ScanSpec

_TOLERANCE = 1e-9
_TRACE = 1e-6  # of a state's typical size
_NONSMOOTH = ("lt", "le", "min", "max", "abs", "sign", "floor")


class ContinuationContext:
    """What all continuation in one plane shares. It refuses a model that cannot be continued.

    `find_attractors` comes first: from the sizes of the attractors it sets up the problems `equilibria` and
    `shooting`, where the kind of model has them."""

    def __init__(
        self,
        spec: ScanSpec,
        plane: ParameterPlane,
        max_period: int,
        pool: ThreadPoolExecutor,
        cancel: threading.Event,
    ) -> None:
        self.plane, self.max_period, self.system = plane, max_period, spec.binding.system
        if self.system.kind.has_seasons and self.system.kind.has_delays:
            raise InputError(
                f"{spec.model.name} has both seasons and delays, so even its annual cycle is a whole "
                "history, which continuation cannot follow. Its scans and orbit diagrams show where the "
                "regime changes"
            )
        self._spec, self._pool, self._cancel = spec, pool, cancel
        self._backend = spec.settings.backend
        if self._backend != "numpy":  # on a CPU, since continuation has few points at a time
            self._backend = open_backend("auto", ("native", "numpy")).name
        self.equilibria: EquilibriumProblem | None = None
        self.shooting: ShootingProblem | None = None
        self._without_outputs = replace(with_logs(self.system, frozenset()), outputs=())
        self._program = program = lower(self._without_outputs)
        if program.has_clock:
            raise InputError(
                f"{spec.model.name} is driven by a state that counts time, so no orbit comes back to its "
                "start: write it as a seasonal model"
            )
        if program.active > MOST_NEWTON_STATES:
            raise InputError(
                f"{spec.model.name} has {program.active} states, "
                f"and continuation takes {MOST_NEWTON_STATES} at most"
            )

    @property
    def problems(self) -> list[Problem]:
        return [problem for problem in (self.equilibria, self.shooting) if problem]

    @property
    def caveats(self) -> list[str]:
        """Why nothing that is continued in this model can be trusted, if that is so."""
        if not self._program.delayed_totals:
            return []
        return [
            "the start fixes a delayed total, such as the survival through a stage, and continuation does "
            "not hold it. So curves and branches may be displaced or missing, and special points false. "
            "The labels of the scan are not affected"
        ]

    @cached_property
    def is_nonsmooth(self) -> bool:
        """Whether the equations have a switch or a corner that depends on the state."""
        jumps = [value for jump in self.system.jumps for value in jump.values()]
        on_state: set[Node] = set()
        for node in ordered([*self.system.equations, *jumps]):
            if node.op in ("state", "past") or on_state.intersection(node.args):
                on_state.add(node)
        return bool(self.system.triggers) or any(node.op in _NONSMOOTH for node in on_state)

    @property
    def replenished(self) -> Booleans:
        """The states that cannot turn negative, but that an inflow or a signed state lifts off zero."""
        positive = self._positive_states()
        origin = self._program.origin[: self._program.active]
        return np.isin(origin, [*positive - sinking_together(self.system, positive)])

    @cached_property
    def shooting_with_outputs(self) -> ShootingProblem:
        """Like `shooting`, but its runs also compute the model's outputs."""
        assert self.shooting is not None
        system = with_logs(self.system, frozenset())
        return self._shooting_problem(system, self.shooting.positive, self.shooting.typical)

    def find_attractors(
        self, positions: Floats, wanted: Booleans
    ) -> list[tuple[Problem, CurvePoints, Integers]]:
        """The equilibria and cycles at the (positions, starts) that are `wanted`, problem by problem.

        Each comes with the row of its position."""
        starts = list(start_points(self._spec.binding, self.plane.points(positions), wanted.shape[1]))
        sites = np.concatenate([np.flatnonzero(chosen) for chosen in wanted.T])
        if not len(sites):
            self._set_up_problems(np.empty((0, self._program.active)), starts[0])
            return []
        runs = join_points(points.take(chosen) for points, chosen in zip(starts, wanted.T, strict=True))
        on_cpu = self._spec.with_settings(replace(self._spec.settings, backend=self._backend))
        values = Runner(on_cpu, cancel=self._cancel).classify_with_end_states(runs)
        end_state, period = values[SURVIVING_STATE], values["period"]
        at_equilibrium = values[MOTION] == Regime.EQUILIBRIUM
        found = (period > 0) & (period <= self.max_period) & np.isfinite(end_state).all(axis=1)
        state = end_state[:, self._program.origin[: self._program.active]]
        self._set_up_problems(state[found], runs)
        # A state that is replenished may be zero on the attractor, and its run only near that.
        traces = self.replenished & (state > 0) & (state < _TRACE * self.problems[0].typical)
        again = np.r_[np.arange(len(state)), np.flatnonzero(traces.any(axis=1))]
        state = np.concatenate([state, (state * ~traces)[traces.any(axis=1)]])
        sites, period, found, at_equilibrium = (
            sites[again],
            period[again],
            found[again],
            at_equilibrium[again],
        )
        attractors = []
        for problem in self.problems:
            suits = self.system.kind.yearly or at_equilibrium == (problem is self.equilibria)
            rows = np.flatnonzero(found & suits)
            if len(rows):
                time = values["cycle_time"][again[rows]] if problem.free_period else np.ones(len(rows))
                guesses = problem.orbits_through(state[rows], positions[sites[rows]], period[rows], time)
                points, solved = correct(problem, guesses, problem.parameter_axes[0])
                attractors.append((problem, points[solved], sites[rows[solved]]))
        return attractors

    def _set_up_problems(self, state: Floats, points: Points) -> None:
        """From the (attractors, states) that runs from those points have reached."""
        program, kind = self._program, self.system.kind
        origin = list(program.origin[: program.active])
        positive = np.isin(origin, [*self._positive_states()]) & (state >= 0).all(axis=0)
        typical = np.ones(program.active)
        for row, (found, initial) in enumerate(zip(abs(state.T), abs(points.initial[origin]), strict=True)):
            largest = max(found.max(initial=0), initial.max())
            # A delay equation's runs stop short of an equilibrium at zero, which Newton's method would reach.
            negligible = 1e-2 if kind.has_delays and not positive[row] else 1e-9
            sizes = found[found > negligible * largest]
            typical[row] = np.median(sizes) if len(sizes) else largest or 1.0
        # One that starts and ends at zero has shown no size of its own, only rounding.
        unsized = ~positive & ~points.initial[origin].any(axis=1) & (typical < 1e-8 * typical.max())
        typical[unsized] = typical.max()
        for row, turn in program.angle_periods.items():
            typical[row] = np.median(abs(evaluate([turn], {"param": points.parameters})[0]))
        if not kind.yearly:
            field, damping = field_of(self._without_outputs), 1 / self._spec.settings.stepping.step
            self.equilibria = EquilibriumProblem(self.plane, field, positive, typical, damping)
        if not kind.has_delays:
            self.shooting = self._shooting_problem(self._without_outputs, positive, typical)
        for problem in self.problems:
            problem.monitor = TaskMonitor(cancel=self._cancel)

    def _positive_states(self) -> frozenset[int]:
        """Those that cannot turn negative anywhere in the plane, where a parameter may change its sign."""
        points = self.plane.points(np.array([*product((0.0, 0.5, 1.0), repeat=2)]))
        systems = (
            replace(self.system, defaults=tuple(p)) for p in points.parameters.T[points.valid].tolist()
        )
        return positive_states(self.system).intersection(*map(positive_states, systems))

    def _shooting_problem(self, system: System, positive: Booleans, typical: Floats) -> ShootingProblem:
        settings = Settings(self._backend)
        if system.kind.has_rates:
            settings = replace(settings, tolerance=_TOLERANCE, longest_step=self._spec.settings.longest_step)
        launcher = Launcher(system, resolve_settings(system, settings, self._spec.sample()))
        return ShootingProblem(self.plane, launcher, positive, typical, self.max_period, self._pool)


@contextmanager
def open_context(
    spec: ScanSpec, plane: ParameterPlane, max_period: int, cancel: threading.Event | None = None
) -> Iterator[ContinuationContext]:
    """A context with its pool of threads. Its work ends with `Cancelled` soon after `cancel` is set."""
    cancel = cancel or threading.Event()
    # The matrices are small, and on a busy machine BLAS's threads wait far longer than they work.
    with thread_pool(cores(), cancel) as pool, threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        yield ContinuationContext(spec, plane, max_period, pool, cancel)
