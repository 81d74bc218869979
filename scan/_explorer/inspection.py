"""One point of the map, as `regimescan point` reports it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from threading import Event
from typing import TYPE_CHECKING

import numpy as np

from gpu_kernels.arrays import Values
from scan._analysis.reports import point_text
from scan._analysis.running import Runner
from scan._analysis.trajectory import trajectory_dataset
from scan._classify.outcomes import Regime
from scan._explorer.figures import attractors_png, orbit_png
from scan._integrate.monitor import TaskMonitor
from scan._model.text import canonical
from scan._run.request.axes import Axis
from scan._run.request.spec import ScanSpec

if TYPE_CHECKING:
    import xarray as xr

SEARCHING_STARTS = 16
_MOST_PORTRAITS = 6


@dataclass
class PointInspection:
    """The report and the figures for one point. `run` fills them in, the quickest first."""

    coordinates: tuple[float, float]
    starts: int
    text: str = ""
    orbit: bytes = b""
    attractors: bytes = b""
    failure: str = ""
    finished: bool = False

    def run(self, plane: ScanSpec, cancel: Event) -> Iterator[None]:
        """Yields after each part. `plane` has the map's resolved settings, so that the labels agree."""
        axes = tuple(Axis(a.name, np.array([v])) for a, v in zip(plane.axes, self.coordinates, strict=True))
        runner = Runner(replace(plane, axes=axes, starts=self.starts), cancel=cancel)
        results = runner.classify_point()
        self.text = point_text(runner, results)
        yield
        if results["regime"][0] != Regime.INVALID:
            TaskMonitor(cancel=cancel).check()
            self.orbit = orbit_png(trajectory_dataset(runner, results, None, 0))
            yield
        count = min(int(results.get("attractors", [0])[0]), _MOST_PORTRAITS)
        if count > 1 and all(state.scalar for state in runner.system.states):
            numbers = results["start_attractor"][0].tolist()
            starts = [numbers.index(number) for number in range(1, count + 1)]
            self.attractors = attractors_png([_from_start(runner, results, k, cancel) for k in starts])
        self.finished = True
        yield


def _from_start(runner: Runner, results: Values, start: int, cancel: Event) -> "xr.Dataset":
    spec, system = runner.spec, runner.system
    values = dict(zip(system.parameters, spec.points_at([0]).parameters[:, 0].tolist(), strict=True))
    values |= {state.name: float(results[f"start_initial_{state.name}"][0, start]) for state in system.states}
    sizes = {canonical(name): size for name, size in spec.binding.sizes.items()}
    alone = Runner(ScanSpec(spec.model, (), values | sizes, spec.settings), cancel=cancel)
    return trajectory_dataset(alone, alone.classify_point(), None, 0)
