"""Taking up a scan that a store already holds in part."""

from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from scan._errors import InputError
from scan._request.spec import ScanSpec
from scan._run.progress import progress_bar
from scan._run.record import describe, refuse_differences, request_differences
from scan._run.tally import TALLIED, Tally
from scan._store.folder import Folder
from scan._store.layout import check_format
from scan._store.writing import StoreWriter

_READERS = 4


def defaulted(spec: ScanSpec) -> list[str]:
    """The settings that the user left to the model or to a pilot run."""
    return [name for name in ("step", "max_time") if getattr(spec.settings, name) is None]


def continued(spec: ScanSpec, folder: Folder, root: Mapping[str, Any]) -> ScanSpec:
    """`spec` with the defaults that the store was begun with: another machine's pilot run might differ."""
    check_format(folder, root)
    stored = root["attributes"]
    try:
        differences = list(request_differences(stored, describe(spec)))
        kept = {name: stored.get(name) for name in defaulted(spec) if name in stored["defaulted"]}
        aliases = stored.get("stored_as", {})
        if not all(alias.rstrip("_") == name.rstrip("_") for name, alias in aliases.items()):
            raise ValueError("stored_as")
        split_backends(stored["backend"])
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(f"{folder.label}: the record of its scan is damaged ({error!r})") from None
    refuse_differences(folder.label, differences)
    return spec.with_settings(replace(spec.settings, **kept))


def take_stock(writer: StoreWriter) -> tuple[list[int], Tally]:
    """The tiles still to compute, and the tally of the others. Every chunk's checksum is verified."""
    tiling = writer.layout.tiling

    def inspect(tile: int) -> Tally | None:
        values = writer.finished(tile, TALLIED)
        return None if values is None else Tally.of(values)

    pending, tally = [], Tally()
    with (
        ThreadPoolExecutor(_READERS) as pool,
        progress_bar("checking", tiling.count * tiling.tile_points) as advance,
    ):
        try:
            for tile, found in enumerate(pool.map(inspect, range(tiling.count))):
                if found is None:
                    pending.append(tile)
                else:
                    tally.add(found)
                advance(tiling.tile_points)
        finally:
            pool.shutdown(cancel_futures=True)
    return pending, tally


def join_backends(backends: Iterable[str]) -> str:
    return "+".join(sorted(backends))


def split_backends(text: str) -> list[str]:
    return text.split("+")
