"""Taking up a scan that a store already holds in part."""

from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import scan
from scan._classify.engine.settings import Settings
from scan._classify.outcomes import Regime
from scan._errors import InputError
from scan._run.progress import progress_bar
from scan._run.record import describe, refuse_differences, request_differences
from scan._run.request.spec import ScanSpec
from scan._run.tally import READERS, Tally, tallied
from scan._run.vanishing import Thresholds
from scan._store.folder import Folder
from scan._store.layout import check_format
from scan._store.writing import StoreWriter


@dataclass
class StoreContents:
    """What a store holds of its scan, and what is left to compute."""

    tally: Tally = field(default_factory=Tally)  # of the points that are there
    pending: list[int] = field(default_factory=list)  # the tiles still to compute
    partial: set[int] = field(default_factory=set)  # those of them that hold some points already


def defaulted(spec: ScanSpec) -> list[str]:
    """The names of the settings that the user left to their defaults."""
    return [name for name in ("step", "tolerance", "max_time") if getattr(spec.settings, name) is None]


def with_stored_defaults(spec: ScanSpec, folder: Folder, root: Mapping[str, Any]) -> ScanSpec:
    """Check that the store holds this scan, and give `spec` the defaults that the store was begun with.

    They are not worked out afresh, since another machine's pilot run might differ.
    """
    check_format(folder, root)
    stored = root["attributes"]
    try:
        differences = list(request_differences(stored, describe(spec)))
        kept = _kept_settings(spec, stored)
        aliases = stored.get("stored_as", {})
        if not all(alias.rstrip("_") == name.rstrip("_") for name, alias in aliases.items()):
            raise ValueError("stored_as")
        split_backends(stored["backend"])
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(f"{folder.label}: the record of its scan is damaged ({error!r})") from None
    refuse_differences(folder.label, differences)
    return spec.with_settings(replace(spec.settings, **kept))


def _kept_settings(spec: ScanSpec, stored: Mapping[str, Any]) -> dict[str, Any]:
    asked, old = spec.settings, Settings.from_record(stored)
    if (asked.effort or "standard") != old.effort:
        return {}
    names = {name for name in defaulted(spec) if name in stored["defaulted"]}
    if asked.step is not None or asked.tolerance is not None:  # the user has chosen the integrator
        names -= {"step", "tolerance"}
    if asked.wait_precision:
        names.add("wait_precision")
    return {name: getattr(old, name) for name in (*names, "longest_step", "per_point")}


def check_tiles(writer: StoreWriter, thresholds: Thresholds) -> StoreContents:
    """Find the finished tiles of a store, verifying every chunk's checksum, and count their labels."""
    tiling = writer.layout.tiling

    def inspect(tile: int) -> Tally | None:
        values = writer.read_finished(tile, tallied(thresholds))
        return None if values is None else Tally.of(values, thresholds)

    contents = StoreContents()
    with ThreadPoolExecutor(READERS) as pool, progress_bar("checking", tiling.count) as bar:
        try:
            for tile, found in enumerate(pool.map(inspect, range(tiling.count))):
                if found is None or found.regimes[Regime.PENDING]:
                    contents.pending.append(tile)
                if found is not None:
                    if found.regimes[Regime.PENDING]:
                        contents.partial.add(tile)
                    found.regimes[Regime.PENDING] = 0
                    contents.tally.add(found)
                bar.show(tile + 1)
        finally:
            pool.shutdown(cancel_futures=True)
    return contents


def versions_of(attrs: Mapping[str, Any]) -> list[str]:
    """The version of regimescan that began a scan, and then any others that computed a part of it."""
    later = attrs.get("continued_by")
    return [str(version) for version in (attrs.get("version"), *(later if isinstance(later, list) else ()))]


def version_warning(label: str, versions: list[str], is_continued: bool) -> str:
    """What to say when a run finds that other `versions` have computed its store, or a part of it."""
    others = " and ".join(version for version in versions if version != scan.__version__)
    cure = f"`regimescan run {label} --out NEW` computes them all afresh"
    if is_continued:
        verb = "continued" if versions[0] == scan.__version__ else "begun"
        return (
            f"{label} was {verb} by regimescan {others}, and is continued by {scan.__version__}; "
            f"their labels may differ. {cure}"
        )
    return f"{label} holds labels from regimescan {others}, and {scan.__version__} may give others. {cure}"


def join_backends(backends: Iterable[str]) -> str:
    """Several backends as the attribute `backend` holds them, such as "cuda+native"."""
    return "+".join(sorted(backends))


def split_backends(text: str) -> list[str]:
    """The names in the attribute `backend`."""
    return text.split("+")
