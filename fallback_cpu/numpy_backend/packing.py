"""The kernels of packing.cuh, which describes them."""

from collections.abc import Callable

import numpy as np

from gpu_kernels.arrays import Floats, Integers


def _keys_of(key: Floats, keys: int) -> Integers:
    return np.array(np.fmin(np.fmax(key[0], 0), keys - 1), np.intp)


def tally_keys(key: Floats, key_count: int, size: int, keys: int, tallies: Floats) -> None:
    cells = _keys_of(key, keys) * tallies.shape[1] + np.arange(key_count) // size
    tallies[:] = np.bincount(cells, minlength=tallies.size).reshape(tallies.shape)


def add_tallies(tallies: Floats, tallies_count: int, totals: Floats) -> None:
    totals[:] = tallies.sum(axis=1)
    tallies[:] = tallies.cumsum(axis=1) - tallies


def order_by_key(
    key: Floats, key_count: int, size: int, tallies: Floats, totals: Floats, keys: int, order: Floats, _: int
) -> None:
    order[:] = np.argsort(_keys_of(key, keys).astype(np.uint8), kind="stable")


def gather(rows: int, source: Floats, source_count: int, positions: Floats, target: Floats) -> None:
    np.take(source[:rows], positions[0].astype(np.intp), axis=1, out=target[:rows], mode="clip")


def scatter(rows: int, source: Floats, positions: Floats, target: Floats, target_count: int) -> None:
    target[:rows, positions[0].astype(np.intp)] = source[:rows]


def copy_columns(
    rows: int, source: Floats, source_rows: int, target: Floats, target_count: int, offset: int
) -> None:
    repeated = source if rows == source_rows else source[np.arange(rows) % source_rows]
    target[:rows, offset : offset + source.shape[1]] = repeated


def convert(rows: int, source: Floats, target: Floats) -> None:
    with np.errstate(over="ignore"):
        target[:rows] = source


def fill(rows: int, target: Floats, value: float) -> None:
    target[:rows] = value


def summarise_blocks(values: Floats, values_count: int, size: int, summary: Floats) -> None:
    finite, starts = np.where(values[0] < np.inf, values[0], 0), np.arange(0, values_count, size)
    summary[:] = np.maximum.reduceat(finite, starts), np.add.reduceat(finite, starts)


KERNELS: dict[str, Callable[..., None]] = {
    kernel.__name__: kernel
    for kernel in (
        tally_keys,
        add_tallies,
        order_by_key,
        gather,
        scatter,
        copy_columns,
        convert,
        fill,
        summarise_blocks,
    )
}
