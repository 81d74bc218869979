"""Sorting and moving points, on every way of building the kernels and on NumPy."""

import numpy as np
import pytest

from fallback_cpu.native.memory_pool import MemoryPool
from fallback_cpu.numpy_backend.backend import NumpyBackend
from scan._codegen.lowering import lower
from scan._integrate.device import Device
from scan._integrate.monitor import TaskMonitor
from scan._model.load import load_model

COUNTS = (1, 7, 1024, 1025, 5000)


@pytest.fixture(params=[64, 32])
def devices(target, request):
    sizes = lower(load_model("ricker")._system).sizes
    with target.acquire():
        yield [Device(backend, request.param, sizes, TaskMonitor()) for backend in (target, NumpyBackend())]


@pytest.mark.parametrize("keys", [1, 2, 128])
def test_the_sort_is_stable_and_columns_go_there_and_back(devices, keys):
    for device in devices:
        for count in COUNTS:
            key = np.random.default_rng(count).integers(keys, size=count)
            table = np.arange(3.0 * count).reshape(3, count)
            array, copy = device.upload(table), device.zeros(3, count)
            partition = device.sort(device.upload(key), keys)
            assert partition.counts == np.bincount(key, minlength=keys).tolist()
            for selection, expected in [
                (partition[keys - 1], np.flatnonzero(key == keys - 1)),
                (partition.between(count // 2, count), np.argsort(key, kind="stable")[count // 2 :]),
            ]:
                taken = device.take(array, selection)
                np.testing.assert_array_equal(device.download(taken), table[:, expected])
                device.fill(copy, -1)
                device.put(copy, selection, taken)
                chosen = np.isin(range(count), expected)
                np.testing.assert_array_equal(device.download(copy), np.where(chosen, table, -1))


def test_keys_out_of_range_go_to_the_nearest_and_nan_to_the_first(devices):
    for device in devices:
        assert device.sort(device.upload([np.nan, -3, 0.5, 1, 7, np.inf]), 3).counts == [3, 1, 2]


def test_joining_repeating_and_adding_up(devices):
    left, right = np.arange(6.0).reshape(2, 3), np.arange(4000.0).reshape(2, 2000)
    for device in devices:
        joined = device.joined([device.upload(left), device.upload(right)])
        np.testing.assert_array_equal(device.download(joined), np.hstack([left, right]))
        device.repeat_rows(device.upload(left), repeated := device.empty(6, 3))
        np.testing.assert_array_equal(device.download(repeated), np.tile(left, (3, 1)))
        assert device.greatest_and_sum(device.upload([np.inf, np.nan, *range(3000)])) == (2999, 2999 * 1500)


def test_pooled_memory_is_reused_only_when_no_view_is_left():
    pool, shape = MemoryPool(), (4, 10_000)
    view = pool.empty(shape, float)[1:2].reshape(1, -1)
    address = view.ctypes.data - view.nbytes
    other = pool.empty(shape, float)
    assert not np.shares_memory(view, other)
    del view
    assert pool.empty(shape, float).ctypes.data == address
