"""`scan.curves`: checks a scan and its options, and runs the search for bifurcation curves."""

import threading
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from gpu_kernels.arrays import Integers
from scan._analysis.curves.context import open_context
from scan._analysis.curves.lattice import LabelGrid, SearchLattice
from scan._analysis.curves.plane import ParameterPlane, ParameterRange
from scan._analysis.curves.search import search
from scan._analysis.curves.table import make_table
from scan._classify.outcomes import Regime
from scan._errors import InputError, with_keywords, with_python_wording
from scan._plot.view import View, make_view
from scan._run.request.checking import whole_number
from scan._run.request.spec import ScanSpec

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

LONGEST_PERIOD = 32


@with_python_wording
def curves(
    ds: "xr.Dataset", *, sel: Mapping[str, float] | None = None, max_period: int = 8
) -> "pd.DataFrame":
    """The bifurcation curves of a scan over two parameters, found from its attractors.

    sel: where to cut further axes, as in {"rho": 20}. The nearest scanned value is taken.
    max_period: the longest cycles to follow, in years, or in loops of a flow.

    The table has one row a point, in order along each curve. Its columns are `curve`, `type`, `period`,
    `orbit`, the two axes, `criticality`, `special`, and `stable`, which is true where the curve bounds an
    attractor. `scan.plot(ds, curves=table)` draws it.
    In its `attrs`, `explained` is the share of the scan's `boundary_pixels` that lie beside a curve;
    `abandoned` and `notes` say what could not be done, and are also given as a warning.
    """
    import xarray as xr

    if not isinstance(ds, xr.Dataset) or "regime" not in ds:
        raise InputError("expected a Dataset with a `regime`, as scan.run and scan.open give")
    table = find_curves(ds, sel or {}, max_period)
    if remarks := table.attrs["notes"] + table.attrs["abandoned"]:
        warnings.warn(with_keywords("\n".join(remarks)), stacklevel=3)
    return table


def find_curves(
    ds: "xr.Dataset", sel: Mapping[str, float], max_period: int, cancel: threading.Event | None = None
) -> "pd.DataFrame":
    """The table of `curves`, without its warning. Setting `cancel` stops the work."""
    longest = whole_number(max_period, "max_period", LONGEST_PERIOD)
    view = _plane_view(ds, sel)
    spec = ScanSpec.from_dataset(view.data)
    if on_states := spec.binding.state_axes:
        raise InputError(f"{on_states[0]} sets a start, and moves no bifurcation: curves need two parameters")
    ranges = [
        ParameterRange(axis.name, float(axis.ends[0]), float(axis.ends[1]), axis.log) for axis in view.axes
    ]
    labels = _labels(view, ranges, spec.starts)
    with open_context(spec, ParameterPlane(spec.binding, ranges), longest, cancel) as context:
        result = search(context, SearchLattice(labels, longest, not context.system.kind.has_delays))
        return make_table(context, result, labels, _caveats(spec, labels))


def _plane_view(ds: "xr.Dataset", sel: Mapping[str, float]) -> View:
    if ds.attrs.get("content"):
        raise InputError(f"curves need a scan over two parameters, not the result of {ds.attrs['content']}")
    if ds.attrs.get("layout") == "points":
        raise InputError("a table of points has no neighbours to compare: curves need a grid of two axes")
    if "start" in sel and ds.attrs.get("starts", 1) > 1:
        raise InputError("curves use all the starts of a scan: leave out --sel start")
    dims = [dim for dim in map(str, ds["regime"].dims) if ds.sizes[dim] > 1 and dim not in sel]
    if len(dims) < 2:
        raise InputError(
            f"curves need two axes, and this scan has {f'only {dims[0]}' if dims else 'none'}. "
            "For the bifurcations along one, use `regimescan orbit --branches`"
        )
    view = make_view(ds, "regime", sel, None, None)
    if flat := [axis.name for axis in view.axes if len(axis.values) < 2]:
        raise InputError(f"curves need two axes, and {flat[0]} has only one value")
    return view


def _labels(view: View, ranges: list[ParameterRange], starts: int) -> LabelGrid:
    def read(name: str) -> Integers:
        if starts == 1:
            return view.read(name)[..., None]
        if f"start_{name}" not in view.data or view.data[f"start_{name}"].shape[-1:] != (starts,):
            raise InputError("curves use all the starts of a scan, and some have been cut from this one")
        return view.read(f"start_{name}")

    across, up = (each.fraction(axis.values) for each, axis in zip(ranges, view.axes, strict=True))
    if missing := [name for name in ("period", "extinct") if name not in view.data]:
        raise InputError(f"curves need the variable {missing[0]}, which has been cut from this scan")
    regime = read("regime")
    counted = "attractors" in view.data.data_vars
    attractors = view.read("attractors") if counted else np.zeros(regime.shape[:2], int)
    return LabelGrid((across, up), regime, read("period"), read("extinct"), attractors)


def _caveats(spec: ScanSpec, labels: LabelGrid) -> list[str]:
    notes = []
    if pending := float((labels.regime[..., 0] == Regime.PENDING).mean()):
        notes.append(
            f"{100 * pending:.3g} % of the scan is still pending, so curves that lie only there are missing"
        )
    if spec.settings.extinct_below is not None:
        notes.append("these are the curves of the model itself, without the scan's --extinct-below")
    if spec.binding.system.kind.has_delays and (labels.regime == Regime.CYCLE).any():
        notes.append(
            "in a delay equation only equilibria are followed, so bifurcations of its cycles have no curve"
        )
    if spec.binding.system.max_delay is not None:
        notes.append("a delay depends on the state, so the criticality of Hopf points is not given")
    return notes
