"""The audit: are a scan's labels properties of the model, or of the way it was computed?"""

import os
from collections.abc import Iterable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from gpu_kernels.arrays import Booleans, Values
from scan._analysis.running import Runner
from scan._analysis.sampling import Sample, draw_sample
from scan._classify.attractors.starts import start_variables
from scan._classify.engine.settings import TIGHTEST
from scan._classify.outcomes import Reason, Regime, reported_names, result_variables
from scan._errors import InputError, with_keywords, with_python_wording
from scan._model.system import Points
from scan._run import api
from scan._run.request.checking import whole_number
from scan._run.request.spec import ScanSpec

Refinements = dict[str, dict[str, Any]]  # a setting -> what the careful run puts into `Settings` for it

CAUSES = ("step", "max_time", "precision", "rerun", "tolerance", "effort")
_LONGER = 4
_TIGHTER = 20  # about what halving a step does to its error
_MOST_SAMPLES = 10**6
_NOTABLE_SHIFT = 0.01


@with_python_wording
def audit(
    store: xr.Dataset | str | os.PathLike[str],
    *,
    samples: int = 1000,
    seed: int = 0,
    backend: str = "auto",
    workers: int | None = None,
) -> xr.Dataset:
    """Recompute a sample of a scan with half the step or a tighter tolerance, longer waits, and float64.

    store: a scan, or its path. It may be unfinished.
    samples, seed: the size of the sample, which favours boundaries and rare regimes, and its seed.

    A label is the regime, the period, who died out and, with several starts, the number of attractors.
    The result has one `point` for each that was sampled: its stored label, the `careful_` one, whether
    it `changed`, the `cause`, whether it lies on a `boundary`, and its `weight`. Its attributes give the
    `share` of the whole scan that changes, an unbiased estimate; that share's 95 % `interval`; and `advice`.

    Points that change are run again with each refinement left out, to find the ones that matter.
    """
    samples = whole_number(samples, "samples", _MOST_SAMPLES)
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed must be a whole number from 0 up, not {seed!r}")
    ds = store if isinstance(store, xr.Dataset) else api.open(store)
    spec = ScanSpec.from_dataset(ds)
    spec = spec.with_settings(replace(spec.settings, backend=backend)).resolved()
    names = ["regime", "extinct", "period"]
    if spec.starts > 1:
        names.append("attractors")
    if missing := [name for name in names if name not in ds]:
        raise InputError(f"this dataset lacks `{missing[0]}`, which an audit compares")
    runner = Runner(spec, workers)
    sample = draw_sample(ds, names, samples, seed, grid=not spec.table)
    points = spec.points_at(sample.indices)
    runs = _RefinedRuns(spec, points, names, workers)

    everywhere = np.ones(len(sample.indices), bool)
    repeated, careful = runs.run((), everywhere), runs.run(runs.refinements, everywhere)
    changed = runs.differ(sample.labels, careful)
    causes = {"rerun": changed & ~runs.differ(repeated, careful)}
    causes |= runs.find_causes(careful, changed & ~causes["rerun"])
    shift = _shift_of_means(spec, repeated, careful, sample)

    variables = result_variables(runner.system) | start_variables(runner.system)[0]
    flags = {"flag_masks": [1 << k for k in range(len(CAUSES))], "flag_meanings": " ".join(CAUSES)}
    cause = sum(mask.astype(np.uint8) << CAUSES.index(name) for name, mask in causes.items())
    data: dict[str, Any] = {name: ("point", sample.labels[name], variables[name].attrs) for name in names}
    data |= {
        f"careful_{name}": ("point", careful[name], variables[name].attrs) for name in (*names, "reason")
    }
    data |= {"changed": ("point", changed), "cause": ("point", cause, flags)}
    data |= {"boundary": ("point", sample.boundary), "weight": ("point", sample.weights)}
    columns = spec.columns_at(sample.indices)
    coords = {}
    for axis in spec.axes:
        name = f"{axis.name}_" if axis.name in (*data, "point") else axis.name
        coords[name] = ("point", columns[axis.name], {"scale": "log"} if axis.log else {})
    attrs = {
        "share": sample.share(changed),
        "interval": sample.interval(changed),
        "advice": [*map(with_keywords, _advice(runs.refinements, causes, careful, sample, shift))],
        "careful": {name: change[name] for name, change in runs.refinements.items()},
        "mean_shift": shift,
        "computed": sample.computed,
        "seed": int(seed),
    }
    return xr.Dataset(data, coords, runner.attrs("audit") | attrs)


class _RefinedRuns:
    """The sampled points, run with any choice of the refinements."""

    def __init__(self, spec: ScanSpec, points: Points, names: list[str], workers: int | None) -> None:
        self._spec, self._points, self._names, self._workers = spec, points, names, workers
        settings = spec.settings
        self.refinements: Refinements = {}
        if settings.step is not None:
            self.refinements["step"] = {"step": settings.step / 2}
        if settings.tolerance is not None:
            tighter = max(float(f"{settings.tolerance / _TIGHTER:.3g}"), TIGHTEST[64])
            self.refinements["tolerance"] = {"tolerance": tighter}
        if settings.effort == "quick":  # four times its length would wait no longer
            self.refinements["effort"] = {"effort": "standard", "max_time": None}
        elif settings.max_time is not None:
            self.refinements["max_time"] = {"max_time": settings.max_time * _LONGER}
        if settings.precision != 64 or settings.wait_precision:
            self.refinements["precision"] = {"precision": 64, "wait_precision": None}

    def run(self, applied: Iterable[str], where: Booleans) -> Values:
        """Classify the sampled points that `where` selects, with the refinements named in `applied`."""
        settings = self._spec.settings
        for name in applied:
            settings = replace(settings, **self.refinements[name])
        runner = Runner(self._spec.with_settings(settings), self._workers)
        return runner.classify(self._points.take(where), self._spec.starts)

    def differ(self, one: Values, other: Values) -> Booleans:
        """The points that have different labels in the two results."""
        return np.asarray(np.logical_or.reduce([one[name] != other[name] for name in self._names]))

    def find_causes(self, careful: Values, changed: Booleans) -> dict[str, Booleans]:
        """Mark the refinements that each careful label needs; if it needs none, those that suffice alone."""
        if len(self.refinements) == 1:
            return dict.fromkeys(self.refinements, changed)
        causes = {
            name: changed & ~self._reaches(careful, set(self.refinements) - {name}, changed)
            for name in self.refinements
        }
        left = changed & ~np.logical_or.reduce(list(causes.values()))
        for name in self.refinements:
            causes[name] |= self._reaches(careful, {name}, left)
        left &= ~np.logical_or.reduce(list(causes.values()))  # any two of the three will do
        return {name: mask | left for name, mask in causes.items()}

    def _reaches(self, careful: Values, applied: set[str], where: Booleans) -> Booleans:
        """Those of the points `where` that get their careful label with only the `applied` refinements."""
        reached = np.zeros_like(where)
        if where.any():
            wanted = {name: careful[name][where] for name in self._names}
            reached[where] = ~self.differ(self.run(applied, where), wanted)
        return reached


def _shift_of_means(spec: ScanSpec, repeated: Values, careful: Values, sample: Sample) -> float:
    """How far the means of equilibria and cycles move, for their size: nine in ten move less than this."""
    steady = np.isin(careful["regime"], (Regime.EQUILIBRIUM, Regime.CYCLE)) & ~sample.boundary
    steady &= (repeated["regime"] == careful["regime"]) & (repeated["period"] == careful["period"])
    if not steady.any():
        return 0.0
    shifts = np.zeros(steady.sum())
    initial = np.abs(spec.points_at(sample.indices[steady]).initial).max(axis=0)
    for name in reported_names(spec.binding.system):
        size = np.maximum(np.abs(careful[f"min_{name}"]), np.abs(careful[f"max_{name}"]))[steady]
        gap = np.abs(repeated[f"mean_{name}"] - careful[f"mean_{name}"])[steady]
        with np.errstate(all="ignore"):
            shifts = np.fmax(shifts, gap / (size + 1e-3 * initial))  # a quantity at zero is only noise
    return float(np.quantile(shifts, 0.9, weights=sample.weights[steady], method="inverted_cdf"))


def _advice(
    refinements: Refinements, causes: dict[str, Booleans], careful: Values, sample: Sample, shift: float
) -> list[str]:
    """Lines on what to do, beginning with what concerns the largest share of the scan."""
    found: list[tuple[float, str]] = []
    for name, mask in causes.items():
        if not mask.any():
            continue
        share = sample.share(mask)
        if name == "rerun":
            words = "run it again: the same settings give other labels on this backend and version"
        else:
            words = f"use {as_flag(name, refinements[name][name])}"
        found.append((share, f"{words} ({percent(share)} of the scan)"))
    # A step that is far too long fails just the same when halved, and changes no label.
    for reason in Reason:
        stuck = (careful["regime"] == Regime.UNRESOLVED) & (careful["reason"] == reason)
        if reason.advice and stuck.any():
            share = sample.share(stuck)
            found.append((share, f"{percent(share)} of the scan is unresolved even so: {reason.advice}"))
    if shift > _NOTABLE_SHIFT:
        options = [
            as_flag(name, refinements[name][name])
            for name in ("step", "tolerance", "precision")
            if name in refinements
        ]
        if options:
            found.append((0, f"means move by {percent(shift)} where labels hold: use {' '.join(options)}"))
    return [words for _, words in sorted(found, key=lambda item: -item[0])]


def as_flag(name: str, value: float | str) -> str:
    """A setting as it is typed on the command line, such as "--max-time 4000"."""
    return f"--{name.replace('_', '-')} {value if isinstance(value, str) else format(value, 'g')}"


def percent(share: float) -> str:
    """A share as a percentage, to two digits, or to three above 10 %."""
    digits = np.format_float_positional(
        100 * share, precision=3 if share > 0.1 else 2, fractional=False, trim="-"
    )
    return f"{digits} %"
