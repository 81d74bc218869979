"""Upgrading: a stored scan is run again with more effort, and its confirmed points are copied.

The copies go into the new store first, beside pending points. So that store needs nothing else to resume.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

import scan
from gpu_kernels.arrays import Booleans
from scan._classify.engine.settings import Settings, schedule_for, tick_time
from scan._classify.outcomes import Reason, Regime
from scan._codegen.lowering import lower
from scan._errors import InputError
from scan._run.progress import progress_bar
from scan._run.record import stored_layout
from scan._run.request.spec import ScanSpec
from scan._run.resume import split_backends, versions_of
from scan._store.folder import Folder
from scan._store.layout import read_root
from scan._store.writing import StoreWriter


def upgraded_settings(old: ScanSpec, defaulted: Iterable[str], asked: Settings) -> Settings:
    """The settings of the new scan. What the user chose for the old one holds, unless `asked` changes it.

    Those that the old scan left to their defaults, named in `defaulted`, follow the new effort.
    """
    stored, system = old.settings, old.binding.system
    settings = replace(stored, backend=asked.backend, effort=asked.effort or stored.effort)
    settings = replace(settings, lyapunov_error=asked.lyapunov_error or stored.lyapunov_error)
    left_open = {name for name in ("step", "tolerance", "max_time") if name in defaulted}
    if not system.step and not system.tolerance and settings.effort != "quick":
        left_open.discard("step")  # from a release that chose one: keeping it keeps the results
    if asked.tolerance is not None:
        left_open.add("step")
    if stored.max_time and asked.effort in (None, stored.effort):
        left_open.discard("max_time")
    cleared: dict[str, Any] = dict.fromkeys(left_open)
    settings = replace(settings, **cleared)
    max_time = settings.max_time if asked.max_time is None else asked.max_time
    tolerance = settings.tolerance if asked.tolerance is None else asked.tolerance
    per_point = tuple(name for name in stored.per_point if getattr(asked, name) is None)
    return replace(settings, max_time=max_time, tolerance=tolerance, longest_step=None, per_point=per_point)


class UpgradeSource:
    """The store that is upgraded. It is only read."""

    def __init__(self, folder: Folder, spec: ScanSpec, attrs: Mapping[str, Any]) -> None:
        self.folder, self.spec = folder, spec
        self.backends, self.versions = split_backends(attrs["backend"]), versions_of(attrs)

    def why_not_reusable(self, new: Settings, names: Iterable[str]) -> str | None:
        """Why none of its results serve a scan of resolved settings `new` and variables `names`, or None."""
        if self.versions != [scan.__version__]:
            return (
                f"it was computed by regimescan {' and '.join(self.versions)}, and this is {scan.__version__}"
            )
        old = self.spec.settings
        if (old.step, old.tolerance, old.longest_step) != (new.step, new.tolerance, new.longest_step):
            return f"it used {_integrator(old)}, and this scan uses {_integrator(new)}"
        if (new.max_time or 0) < (old.max_time or 0) or "max_time" in {*old.per_point} - {*new.per_point}:
            return "it ran for longer than this scan may, at some points at least"
        if self.spec.extras.invasion:
            return "its invasion rates come from other attractors, of which it keeps no label"
        if lower(self.spec.binding.system).has_clock:
            return "a clock drives this model, so no orbit is ever confirmed"
        try:
            stored = self._reader().layout.tile_variables
        except InputError:
            return "it was rewritten by another program, so its checksums cannot be verified"
        if lacking := set(names).difference(stored):
            return f"it lacks {min(lacking)}"
        return None

    def copy_reusable(self, writer: StoreWriter, tiles: Iterable[int]) -> None:
        """Copy the confirmed points into those of the writer's `tiles` that hold nothing yet."""
        reader, layout = self._reader(), writer.layout
        names, old_tiling = reader.layout.tile_variables, reader.layout.tiling
        offsets = [old_tiling.span(tile).start for tile in range(old_tiling.count)]
        read = lru_cache(maxsize=2)(lambda tile: reader.read(tile, names, names))
        with progress_bar("copying", layout.tiling.count) as bar:
            for tile in tiles:
                if writer.read(tile, layout.tile_variables) is not None:
                    continue
                span = layout.tiling.span(tile)
                values = writer.pending_values(len(span))
                first, last = np.searchsorted(offsets, [span.start, span.stop - 1], "right") - 1
                for old_tile in range(first, last + 1):
                    old = read(old_tile)
                    if old is not None:
                        indices = np.flatnonzero(self._reusable(old)) + offsets[old_tile]
                        indices = indices[(indices >= span.start) & (indices < span.stop)]
                        for name, copies in values.items():
                            copies[indices - span.start] = old[name][indices - offsets[old_tile]]
                writer.write(tile, values)
                bar.show(tile)

    def _reader(self) -> StoreWriter:
        root = read_root(self.folder)
        if root is None:
            raise InputError(f"there is no store at {self.folder.label}")
        return StoreWriter(self.folder, stored_layout(self.spec, self.folder, root), token="")

    def _reusable(self, values: Mapping[str, NDArray[Any]]) -> Booleans:
        """The points whose labels a longer run cannot change: equilibria, cycles and blow-ups."""
        system, settings = self.spec.binding.system, self.spec.settings
        schedule = schedule_for(system, settings, settings.stepping.step)
        # After a long wait, and in the last window, a slow decline may pass as an extinction.
        long_wait = schedule.long_wait * tick_time(system, settings)
        early = values["elapsed"] < min(long_wait, (settings.max_time or 0) / 2)
        early &= system.kind.yearly or "step" not in settings.per_point  # or else each has its own wait

        def holds(prefix: str, early: Booleans) -> Booleans:
            regime, period, reason = (values[prefix + name] for name in ("regime", "period", "reason"))
            periodic = (period > 0) & (reason == Reason.NONE) & ((regime != Regime.EXTINCTION) | early)
            periodic &= ~(values[f"{prefix}lyapunov"] > 0)
            return np.asarray(periodic | (regime == Regime.DIVERGENT) | (regime == Regime.INVALID))

        if self.spec.starts == 1:
            return holds("", early)
        # Every start must be confirmed.
        # No time is stored for a further start, so only the default one can vouch for an extinction.
        alike = (values["start_attractor"] == values["start_attractor"][:, :1]) & early[:, None]
        return np.asarray(holds("start_", alike).all(axis=1))


def _integrator(settings: Settings) -> str:
    if settings.tolerance is None:
        return f"fixed steps of {settings.step:g}"
    return f"error control at {settings.tolerance:g}"
