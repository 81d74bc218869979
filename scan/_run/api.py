"""`scan.run` and `scan.open`, and the two steps that `regimescan run` shares with them."""

import contextlib
import os
import sys
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

from scan._classify.engine.settings import Settings
from scan._classify.exponents.extras import Extras
from scan._classify.outcomes import Regime
from scan._errors import InputError, warn, with_keywords, with_python_wording
from scan._run.driver import Executor, Messages, ScanRun
from scan._run.local import LocalExecutor
from scan._run.request.checking import Axes, ModelLike, whole_number
from scan._run.request.from_options import extras_from, settings_from, spec_from
from scan._run.request.options import ScanOptions, takes_options
from scan._run.request.spec import ScanSpec
from scan._run.upgrade import UpgradeSource, upgraded_settings
from scan._store.folder import Folder, Location, open_folder
from scan._store.layout import METADATA
from scan._store.overlap import check_apart, is_same_folder, same_store_error

if TYPE_CHECKING:
    import xarray as xr

_MOST_THREADS = 1024
_TOLERABLE_UNRESOLVED = 0.01  # the share of points above which `run` warns
_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".nc", ".nc4", ".rds", ".parquet")
_UPGRADABLE = ("effort", "max_time", "tolerance", "lyapunov_error")  # may differ from a stored scan's


class Request(NamedTuple):
    """A checked scan, where its results go, and any store that it builds on."""

    spec: ScanSpec
    out: Location | None
    source: UpgradeSource | None = None
    origin: Folder | None = None  # the store that the scan was read from, if `out` is another


@takes_options
def run(
    model: ModelLike,
    axes: Axes | None = None,
    *,
    points: Any = None,
    out: Location | None = None,
    scheduler: Any = None,
    overwrite: bool = False,
    **options: Unpack[ScanOptions],
) -> "xr.Dataset":
    """Classify the attractor at every point of a grid or a table.

    Args:
        model: A catalogue name, the path of a TOML or XPPAUT file, or a `Model`. The path of a store resumes
            its scan; with another `effort` or `max_time` and a new `out`, what it has confirmed is kept,
            unless another version computed it.
        axes: Name to values, in dimension order: an array, or text such as "0.1:100:512:log". A name is a
            parameter, a state (its initial value), or a new name that `params` uses. With none, the result
            is one point, as a 0-d Dataset.
        params: Name to a number, or to an expression of axes and other parameters.
        initial: The same for initial states.
        populations: What can die out, besides the model's own: a list of states, or a dict from names to
            expressions, such as {"hosts": "S + I"}. They are stored as part of the model.
        points: Instead of axes, one point a row: a dict of columns, a DataFrame, or a CSV or .xlsx file.
        out: The folder or fsspec URL of a zarr store. The same call again resumes it. Without it the
            results are held in memory.
        backend: "cuda", "native", "numpy", or "auto" for the first of these that works.
        lyapunov_error: Measure each chaotic exponent until its standard error is this small.
        precision: 64 or 32 bits throughout. By default 64, but an ODE waits out chaos in 32.
        step: The longest step of fixed-step RK4; by default the model's, or else error control.
        tolerance: Error-controlled steps, at this relative error a step, in place of the model's step.
        effort: How long to wait and how closely to measure: "quick", "standard" (the default) or "thorough".
        max_time: The longest run for a point, in model time; by default the model's.
        extinct_below: Also count a population as extinct once it is below this.
        starts: Run each point from this many starts, to find coexisting attractors.
        exponents: Add `spectrum`, the largest so many Lyapunov exponents, and the dimension `kaplan_yorke`.
        invasion: Add `invasion_X`, the growth rate of each population X when rare.
        workers: Threads on this machine; by default all cores.
        scheduler: The address of a dask.distributed scheduler, or a `Client`.
        overwrite: Replace a scan that is already at `out`. No other folder is ever replaced.

    Returns:
        `regime`, `period`, `lyapunov` and the other results, over the axes; lazy if there is a store.

    Raises:
        InputError: For a mistake in the request. Nothing has been written.
        ScanError: If the disk, the cluster or a backend fails. Finished tiles stay in the store.
    """
    request = read_request(model, axes, points, out, overwrite, options)
    messages = Messages(
        note=lambda text: None,
        warn=warn,
        wait=lambda text: _print_to_stderr(with_keywords(text)),
    )
    finished = execute(request, options["workers"], scheduler, overwrite, messages)
    unresolved = finished.tally.regimes[Regime.UNRESOLVED] / finished.tally.points
    if unresolved > _TOLERABLE_UNRESOLVED:
        advice = "".join(f"\n  {line}" for line in finished.tally.advice())
        warn(f"{100 * unresolved:.1f} % of the points are unresolved:{advice}")
    return finished.dataset()


@with_python_wording
def open(store: Location) -> "xr.Dataset":
    """The results in a folder or at an fsspec URL, read lazily. Points not yet computed are `pending`."""
    from scan._store.reading import open_store

    return open_store(open_folder(store))


def read_request(
    model: ModelLike,
    axes: Axes | None,
    points: Any,
    out: Location | None,
    overwrite: bool,
    options: ScanOptions,
) -> Request:
    """Check a request. A store in the model's place stands for both the scan and, by default, its target."""
    if not isinstance(model, str | os.PathLike) or not is_store(os.fspath(model)):
        return Request(spec_from(model, axes, options, points), out)
    settings = settings_from(options)
    other_points = axes or points is not None or options["params"] or options["initial"]
    other_results = extras_from(options) != Extras() or options["populations"] or options["starts"] != 1
    fixed = replace(
        settings, effort=None, max_time=None, tolerance=None, lyapunov_error=None, wait_precision=32
    )
    if other_points or other_results or fixed != Settings(settings.backend):
        raise InputError(
            f"{model} is a store, which fixes the scan. Only --effort, --max-time, --tolerance and "
            "--lyapunov-error can differ, in a new --out; to change anything else, name a model instead"
        )
    return _stored_request(model, out, overwrite, settings)


def _stored_request(store: Location, out: Location | None, overwrite: bool, settings: Settings) -> Request:
    """The request to resume or repeat the scan in `store`, or to upgrade it to other `settings`."""
    from scan._store.reading import read_store

    folder = open_folder(store)
    dataset = read_store(folder, warn_of_gaps=False).dataset  # the run computes what is missing
    in_place = out is None or is_same_folder(folder, open_folder(out))
    if overwrite and in_place:
        raise same_store_error(folder)
    if out is not None and not in_place:
        check_apart(folder, open_folder(out))
    origin = None if in_place else folder
    spec = ScanSpec.from_dataset(dataset)
    changes = [getattr(settings, name) not in (None, getattr(spec.settings, name)) for name in _UPGRADABLE]
    if not any(changes):
        same = spec.with_settings(replace(spec.settings, backend=settings.backend))
        return Request(same, store if out is None else out, origin=origin)
    if in_place:
        raise InputError(f"{store} stays as it is: give another --out for the scan with the new settings")
    new = spec.with_settings(upgraded_settings(spec, dataset.attrs.get("defaulted", ()), settings))
    return Request(new, out, UpgradeSource(folder, spec, dataset.attrs), origin)


def execute(
    request: Request, workers: int | None, scheduler: Any, overwrite: bool, messages: Messages
) -> ScanRun:
    """Carry out a request, on this machine's threads or on the cluster at `scheduler`."""
    folder = None if request.out is None else open_folder(request.out)
    if folder is not None and folder.label.rstrip("/\\").lower().endswith(_TABLE_ENDINGS):
        messages.warn(
            f"{folder.label} is a zarr store, which is a folder, whatever its name. For a table, scan with "
            "--out NAME.zarr, and then run `regimescan export NAME.zarr --out NAME.csv` (or .nc)"
        )
    opened: contextlib.AbstractContextManager[Executor]
    if scheduler is None:
        threads = None if workers is None else whole_number(workers, "workers", _MOST_THREADS)
        opened = contextlib.nullcontext(LocalExecutor(threads))
    elif workers is not None:
        raise InputError("give workers or a scheduler, not both: a cluster's workers have their own threads")
    else:
        from scan._run.cluster import connect

        opened = connect(scheduler, messages)
    with opened as executor:
        scan = ScanRun(request.spec, executor, messages, request.source)
        if folder is None:
            scan.run_in_memory()
        else:
            scan.run_into(folder, overwrite, request.origin)
    return scan


def _print_to_stderr(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def is_store(location: str) -> bool:
    """Whether `location` names a store rather than a model."""
    is_url = "://" in location and "\n" not in location and not location.endswith((".toml", ".ode"))
    return is_url or os.path.isfile(os.path.join(os.path.expanduser(location), METADATA))
