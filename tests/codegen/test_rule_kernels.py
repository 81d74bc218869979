"""A function of one point gives the same as a kernel as it does in NumPy."""

from dataclasses import dataclass

import numpy as np
import pytest

from fallback_cpu.native import NativeBackend
from fallback_cpu.numpy_backend.backend import NumpyBackend
from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.layout import layout, rows
from scan._codegen.lowering import lower
from scan._codegen.rules import vocabulary as v
from scan._integrate.device import Device
from scan._integrate.monitor import TaskMonitor
from scan._integrate.rule_kernels import RuleKernels
from scan._model.graph import apply, leaf
from scan._model.load import load_model

PROGRAM, POINTS = lower(load_model("henon")._system), 37
SPECIAL = [np.nan, np.inf, -np.inf, 0, 0.5, 1.5, 2.5, -0.5]


@dataclass
class Shared:
    factor: float
    flag: bool


@dataclass
class Given:
    x: Floats
    y: Floats
    marked: Booleans
    short: Floats = rows(3)
    long: Floats = rows(300)  # too long for a local array
    matrix: Floats = rows("active", 3)
    absent: Floats = rows(5, when="has_delays")


@dataclass
class Found:
    scalars: Floats = rows(16)
    vector: Floats = rows(300)
    matrix: Floats = rows(3, "active")
    marks: Booleans = rows(3)


def everything(shared: Shared, given: Given) -> Found:
    x, y, short, doubled = given.x, given.y, given.short, 2 * given.long
    graph = apply("exp", leaf("param", 0)) * leaf("state", 2)
    scalars = [
        *(function(x, y) for function in (np.fmax, np.fmin, np.maximum, np.minimum)),
        np.rint(x),
        np.ceil(x),
        np.floor(10 * short[0]) % 7,
        np.arctan2(np.floor(short[0]), np.floor(short[1])),
        np.where(given.marked & shared.flag, x * shared.factor, y),
        v.total(doubled),
        v.max_of(v.joined(short, x[None])),
        v.min_of(short[::-1][[0, 2]]),
        v.first_true(given.long > 1.5),
        v.count_of(doubled > 0),
        v.rows_at(given.long, np.floor(100 * abs(short[:1])) % 300)[0],
        v.evaluated([graph], short, short)[0],
    ]
    matrix = (given.matrix * short - v.total(given.matrix.swapaxes(0, 1))[:, None]).swapaxes(0, 1)
    marks = (short > 0) & v.constant([True, False, True], np.bool_) | v.all_of(given.matrix > 0)
    return Found(v.joined(*(value[None] for value in scalars)), doubled[::-1] - doubled, matrix, marks)


def exchange(shared: Shared, given: Given) -> None:
    given.x, given.y, given.long = given.y, given.x, given.long[::-1]


def branching(shared: Shared, given: Given) -> None:
    if given.x > 0:
        given.y = given.x


def run(backend, function):
    table = np.random.default_rng(0).normal(size=(layout(Given, PROGRAM.sizes).size, POINTS))
    table[0, : len(SPECIAL)], table[1, 1 : len(SPECIAL) + 1], table[2] = SPECIAL, SPECIAL, table[2] > 0
    with backend.acquire():
        device = Device(backend, 64, PROGRAM.sizes, TaskMonitor())
        kernels, given = RuleKernels(PROGRAM, device), device.as_records(Given, device.upload(table))
        if function is everything:
            return device.download(kernels.compute(function, Shared(3, True), given).array)
        kernels.update(function, Shared(3, True), given)
        return given.layout.view(table), given.download()


def test_every_operation_agrees_with_numpy(target):
    np.testing.assert_allclose(
        run(target, everything), run(NumpyBackend(), everything), rtol=1e-14, atol=1e-15
    )


def test_all_fields_are_read_before_any_is_written(target):
    for backend in (target, NumpyBackend()):
        before, after = run(backend, exchange)
        np.testing.assert_array_equal(
            [after.x, after.y, *after.long], [before.y, before.x, *before.long[::-1]]
        )
        np.testing.assert_array_equal(after.matrix, before.matrix)


def test_a_branch_on_a_point_is_refused():
    with pytest.raises(TypeError, match="cannot branch"):
        run(NativeBackend(), branching)


def test_records_of_another_type_or_with_too_few_rows_are_refused():
    device = Device(NativeBackend(), 64, PROGRAM.sizes, TaskMonitor())
    kernels = RuleKernels(PROGRAM, device)
    with pytest.raises(TypeError, match="takes Given"):
        kernels.update(exchange, Shared(3, True), device.records(Found, 4))
    with pytest.raises(TypeError, match="more rows"):
        kernels.update(exchange, Shared(3, True), device.as_records(Given, device.empty(9, 4)))
