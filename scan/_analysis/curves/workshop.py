"""What continuation needs of one scan: its attractors, and the families that they belong to."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

import numpy as np

from gpu_kernels.interface import Array
from scan._analysis.curves.continuation import Marks, correct
from scan._analysis.curves.families import Family, Rests, Returns
from scan._analysis.curves.plane import Plane
from scan._classify.attractors.starts import start_points
from scan._classify.engine.ends import EndStates
from scan._classify.engine.engine import Engine, cores
from scan._classify.engine.launcher import Launcher
from scan._classify.engine.settings import Settings, resolve_settings
from scan._classify.linear.field import field_of
from scan._classify.outcomes import Regime
from scan._codegen.lowering import lower
from scan._codegen.positivity import positive_states, with_logs
from scan._errors import InputError
from scan._integrate.backends import open_backend
from scan._integrate.monitor import Monitor
from scan._integrate.sizes import MOST_NEWTON_STATES
from scan._model.graph import Node, evaluate, ordered
from scan._model.system import Points, System
from scan._run.request.spec import ScanSpec

_TOLERANCE = 1e-9
_KINKS = ("lt", "le", "min", "max", "abs", "sign", "floor")


class Workshop:
    """`find_attractors` sets up the families `rests` and `returns`, where the kind of model has them."""

    def __init__(
        self, spec: ScanSpec, plane: Plane, longest: int, pool: ThreadPoolExecutor, monitor: Monitor
    ) -> None:
        self.spec, self.plane, self.longest, self._pool, self._monitor = spec, plane, longest, pool, monitor
        self.system = system = spec.binding.system
        self.backend = (
            "numpy" if spec.settings.backend == "numpy" else open_backend("auto", ("native", "numpy")).name
        )
        self.rests: Rests | None = None
        self.returns: Returns | None = None
        self._bare = replace(with_logs(system, frozenset()), outputs=())
        program = lower(self._bare)
        if program.driven:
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
    def families(self) -> list[Family]:
        return [family for family in (self.rests, self.returns) if family]

    @cached_property
    def has_kinks(self) -> bool:
        moving: set[Node] = set()
        for node in (
            nodes := ordered(
                [*self.system.equations, *(v for jump in self.system.jumps for v in jump.values())]
            )
        ):
            if node.op in ("state", "past") or moving.intersection(node.args):
                moving.add(node)
        return bool(self.system.triggers) or any(node.op in _KINKS and node in moving for node in nodes)

    @cached_property
    def reporter(self) -> Returns:
        """Like `returns`, with the model's outputs."""
        assert self.returns is not None
        launcher = self._launcher(with_logs(self.system, frozenset()))
        return Returns(
            self.plane, launcher, self.returns.positive, self.returns.typical, self.longest, self._pool
        )

    def _launcher(self, system: System) -> Launcher:
        """On a CPU, since continuation has few points at a time."""
        settings = Settings(self.backend)
        if system.kind.has_rates:
            settings = replace(settings, tolerance=_TOLERANCE, longest_step=self.spec.settings.longest_step)
        return Launcher(system, resolve_settings(system, settings, self.spec.sample()))

    def find_attractors(self, places: Array, wanted: Array) -> list[tuple[Family, Marks, Array]]:
        """The equilibria and cycles at the (places, starts) that are `wanted`, and the place of each."""
        starts = list(start_points(self.spec.binding, self.plane.points(places), wanted.shape[1]))
        owners = np.concatenate([np.flatnonzero(chosen) for chosen in wanted.T])
        fields = zip(
            *(points.take(chosen) for points, chosen in zip(starts, wanted.T, strict=True)), strict=True
        )
        points = Points(*(np.concatenate(field, axis=-1) for field in fields))
        if not len(owners):
            self._set_up(np.empty((0, lower(self._bare).active)), starts[0])
            return []
        values = self._classify(points)
        resting, period = values[EndStates.MOTION] == Regime.EQUILIBRIUM, values["period"]
        found = (period > 0) & (period <= self.longest) & np.isfinite(values[EndStates.STATE]).all(axis=1)
        state = values[EndStates.STATE][:, lower(self._bare).origin[: lower(self._bare).active]]
        self._set_up(state[found], points)
        attractors = []
        for family in self.families:
            rows = np.flatnonzero(found & (self.system.kind.yearly or resting == (family is self.rests)))
            if len(rows):
                time = values["cycle_time"][rows] if family.timed else np.ones(len(rows))
                guesses = family.through(state[rows], places[owners[rows]], period[rows], time)
                marks, solved = correct(family, guesses, family.axes[0])
                attractors.append((family, marks[solved], owners[rows[solved]]))
        return attractors

    def _classify(self, points: Points) -> dict[str, Array]:
        settings = replace(self.spec.settings, backend=self.backend)
        engine = Engine(self.system, settings, [EndStates(self.system, survivors=True)])
        parts = [
            points.take(part)
            for part in np.array_split(np.arange(len(points.valid)), engine.threads)
            if len(part)
        ]
        found = list(self._pool.map(lambda part: engine.classify(part, self._monitor), parts))
        return {name: np.concatenate([values[name] for values in found]) for name in found[0]}

    def _set_up(self, state: Array, points: Points) -> None:
        program = lower(self._bare)
        origin = list(program.origin[: program.active])
        positive = np.isin(origin, [*positive_states(self.system)]) & (state >= 0).all(axis=0)
        typical = np.ones(program.active)
        for row, (found, initial) in enumerate(zip(abs(state.T), abs(points.initial[origin]), strict=True)):
            largest = max(found.max(initial=0), initial.max())
            # A delay equation's runs stop short of an equilibrium at zero, which Newton's method would reach.
            trace = 1e-2 if self.system.kind.has_delays and not positive[row] else 1e-9
            sizes = found[found > trace * largest]
            typical[row] = np.median(sizes) if len(sizes) else largest or 1.0
        # One that starts and ends at zero has shown no size of its own, only rounding.
        unsized = ~positive & ~points.initial[origin].any(axis=1) & (typical < 1e-8 * typical.max())
        typical[unsized] = typical.max()
        for row, turn in program.turns.items():
            typical[row] = np.median(abs(evaluate([turn], {"param": points.parameters})[0]))
        if not self.system.kind.yearly:
            self.rests = Rests(
                self.plane, field_of(self._bare), positive, typical, 1 / self.spec.settings.stepping.step
            )
        if not self.system.kind.has_delays:
            self.returns = Returns(
                self.plane, self._launcher(self._bare), positive, typical, self.longest, self._pool
            )
        for family in self.families:
            family.monitor = self._monitor


@contextmanager
def open_workshop(
    spec: ScanSpec, plane: Plane, longest: int, cancel: threading.Event | None = None
) -> Iterator[Workshop]:
    """The work ends with `Cancelled` soon after `cancel` is set."""
    cancel = cancel or threading.Event()
    with ThreadPoolExecutor(cores()) as pool, np.errstate(all="ignore"):
        try:
            yield Workshop(spec, plane, longest, pool, Monitor(cancel=cancel))
        except BaseException:
            cancel.set()  # so that Ctrl-C does not wait for the runs under way
            raise
