"""What the command was given: a model or a store, and the view to begin with."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from scan._analysis.running import check_workers
from scan._classify.engine.settings import Settings
from scan._classify.exponents.extras import Extras
from scan._errors import InputError
from scan._explorer.axis_range import AxisRange
from scan._explorer.stored import StoredScan
from scan._explorer.view import ViewSpec
from scan._model.load import catalogue_names, load_model
from scan._run.api import is_store
from scan._run.request.checking import ModelLike, make_spec
from scan._run.request.from_options import extras_from, settings_from
from scan._run.request.options import DEFAULTS, Populations
from scan._run.request.populations import with_populations
from scan._run.request.slips import warn_of_slips
from scan._store.folder import open_folder
from scan._store.reading import open_store


@dataclass(frozen=True)
class Startup:
    """What every session of one server begins from."""

    initial_view: ViewSpec
    model_words: tuple[str, ...]  # how a command line names the model
    workers: int | None = None
    stored: StoredScan | None = None
    model_file: str | None = None  # what to save the model as, if commands need a file that there is not
    note: str = ""
    model_path: str | None = None  # the file that the model was read from
    populations: Populations | None = None  # added to those of that file

    def full_range(self, name: str) -> AxisRange | None:
        """The whole range that the command or the store gave for this name."""
        given = {axis.name: axis for axis in self.initial_view.ranges}
        return (self.stored.ranges if self.stored else given).get(name)


def prepare_startup(
    given: ModelLike | xr.Dataset, axes: Mapping[str, str], options: Mapping[str, Any]
) -> Startup:
    """Opens the model or the store that is `given`, and checks the command's `ScanOptions` against it."""
    options = {**DEFAULTS, **options}
    settings, extras = settings_from(options), extras_from(options)
    params, populations, starts = options["params"], options["populations"], options["starts"]
    initial = options["initial"]
    workers = check_workers(options["workers"])
    given = os.fspath(given) if isinstance(given, os.PathLike) else given
    if isinstance(given, xr.Dataset) or (isinstance(given, str) and is_store(given)):
        asked = replace(settings, wait_precision=32), starts, extras
        has_options = asked != (Settings(settings.backend), 1, Extras())
        if axes or params or initial or populations or has_options:
            raise InputError(
                f"{given if isinstance(given, str) else 'that'} is a store, which opens as it was scanned: "
                "only --backend and --workers apply. "
                "Change the axes, the parameters and the effort in the page"
            )
        return _from_store(given, settings.backend, workers)
    if len(axes) > 2:
        raise InputError(f"a map has two axes, not {len(axes)}: give the others a value with --set")
    ranges = [AxisRange.parse(name, text) for name, text in axes.items()]
    named = with_populations(given, populations)
    texts = {axis.name: axis.text for axis in ranges}
    spec = make_spec(named, texts, params=params, initial=initial, settings=settings, starts=starts)
    spec.resolved()  # a mistake in the options is for the terminal
    warn_of_slips(spec)
    as_spelt = (replace(typed, name=axis.name) for typed, axis in zip(ranges, spec.axes, strict=True))
    across, up = (*as_spelt, None, None)[:2]
    initial_view = ViewSpec(spec.model, across, up, spec.assignments, settings, starts, extras)
    initial_view.spec()
    is_file = isinstance(given, str) and given not in catalogue_names()
    path = os.path.abspath(os.path.expanduser(str(given))) if is_file else None
    startup = Startup(initial_view, (), workers, model_path=path, populations=populations)
    if not isinstance(given, str) or not isinstance(populations, list | None):
        file = f"{spec.model.name}.toml"  # a command line could not name this model
        return replace(startup, model_words=(file,), model_file=file)
    words = [os.path.join(".", given) if given.startswith("-") else os.path.expanduser(given)]
    words += [word for text in populations or () for word in ("--populations", text)]
    return replace(startup, model_words=tuple(words))


def _from_store(given: str | xr.Dataset, backend: str, workers: int | None) -> Startup:
    if isinstance(given, str):
        folder = open_folder(given)
        stored, stem = StoredScan(open_store(folder), folder.label, backend), folder.stem
    else:
        stored, stem = StoredScan(given, "the Dataset", backend), ""
    spec, values = stored.spec, dict[str, Any](stored.spec.assignments)
    values |= {name: a.value(a.order[len(a.order) // 2]) for name, a in stored.axes.items() if len(a.order)}
    across, up = (*stored.ranges.values(), None, None)[:2]
    view = ViewSpec(spec.model, across, up, values, stored.requested_settings, spec.starts, spec.extras)
    note = ""
    if spec.table or up is None:
        held = "a table of points" if spec.table else "fewer than two axes"
        note = f"{stored.label} holds {held}, so maps are computed afresh from its model and settings."
    startup = Startup(view, (spec.model.name,), workers, stored, note=note)
    if spec.model.name in catalogue_names() and load_model(spec.model.name) == spec.model:
        return startup
    file = f"{stem.lstrip('-') or 'stored'}-model.toml"
    return replace(startup, model_words=(file,), model_file=file)
