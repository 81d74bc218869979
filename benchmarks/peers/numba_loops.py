"""Numba with `prange` and fastmath, in two forms. States are tuples, so nothing is allocated in a loop."""

import numba
import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem
from numba.extending import intrinsic

from benchmarks.workloads import rk4

OPTIONS = {"fastmath": True, "error_model": "numpy"}
inlined = numba.njit(forceinline=True, **OPTIONS)
BLOCK = 64  # points whose states stay in the first-level cache


@intrinsic
def add_multiple(context, x, a, y):
    def generate(context, builder, signature, arguments):
        result, factor, other = arguments
        for i in range(len(x)):
            product = builder.fmul(factor, builder.extract_value(other, i), flags=["fast"])
            total = builder.fadd(builder.extract_value(result, i), product, flags=["fast"])
            result = builder.insert_value(result, total, i)
        return result

    return x(x, numba.float64, x), generate


def _steps(workload):
    for function, step, steps in workload.phases(np):
        yield inlined(rk4(inlined(function), step, add_multiple) if step else function), steps


def composed_tick(workload):
    def then(before, step, steps):
        def tick(z, p):
            z = before(z, p)
            for _ in range(steps):
                z = step(z, p)
            return z

        return inlined(tick)

    tick = inlined(lambda z, p: z)
    for step, steps in _steps(workload):
        tick = then(tick, step, steps)
    return tick


def point_by_point(workload):
    """The usual form: each thread takes a point through its whole run."""
    tick = composed_tick(workload)
    start, size, every = workload.start, len(workload.initial), workload.renormalise_every
    rounds = workload.ticks // every

    @numba.njit(parallel=True, **OPTIONS)
    def growth(parameters):
        totals = np.empty(parameters.shape[1])
        for point in numba.prange(len(totals)):
            totals[point] = orbit((parameters[0, point], parameters[1, point]))
        return totals

    @numba.njit(**OPTIONS)
    def orbit(p):
        z, total = start, 0.0
        for _ in range(rounds):
            for _ in range(every):
                z = tick(z, p)
            norm = 0.0
            for i in range(size, 2 * size):
                norm += abs(z[i])
            total += np.log(norm)
            for i in range(size, 2 * size):
                z = tuple_setitem(z, i, z[i] / norm)
        return total

    return lambda parameters: growth(parameters) / (workload.ticks * workload.tick_time)


def in_blocks(workload):
    """The loop over points is innermost, so LLVM vectorises it wherever no library function is called."""
    start, size, every = workload.start, len(workload.initial), workload.renormalise_every
    rounds, rows = workload.ticks // every, 2 * size

    # One flat array at constant offsets lets LLVM see that no two rows overlap.
    @intrinsic
    def column(context, block, lane):
        def generate(context, builder, signature, arguments):
            cells = _cells(context, builder, signature, arguments, rows)
            return context.make_tuple(builder, signature.return_type, [builder.load(cell) for cell in cells])

        return numba.types.UniTuple(numba.float64, rows)(block, numba.intp), generate

    @intrinsic
    def set_column(context, block, lane, z):
        def generate(context, builder, signature, arguments):
            for row, cell in enumerate(_cells(context, builder, signature, arguments, rows)):
                builder.store(builder.extract_value(arguments[2], row), cell)

        return numba.void(block, numba.intp, z), generate

    def then(before, step, steps):
        def tick(block):
            before(block)
            for _ in range(steps):
                for lane in range(BLOCK):
                    p = block[rows * BLOCK + lane], block[(rows + 1) * BLOCK + lane]
                    set_column(block, lane, step(column(block, lane), p))

        return inlined(tick)

    tick = inlined(lambda block: None)
    for step, steps in _steps(workload):
        tick = then(tick, step, steps)

    @numba.njit(**OPTIONS)
    def orbits(parameters, totals):
        block, norms = np.empty((rows + 2) * BLOCK), np.empty(BLOCK)
        for lane in range(BLOCK):
            set_column(block, lane, start)
            block[rows * BLOCK + lane], block[(rows + 1) * BLOCK + lane] = (
                parameters[0, lane],
                parameters[1, lane],
            )
        for _ in range(rounds):
            for _ in range(every):
                tick(block)
            for lane in range(BLOCK):
                norm = 0.0
                for row in range(size, rows):
                    norm += abs(block[row * BLOCK + lane])
                for row in range(size, rows):
                    block[row * BLOCK + lane] /= norm
                norms[lane] = norm
            for lane in range(BLOCK):
                totals[lane] += np.log(norms[lane])

    @numba.njit(parallel=True, **OPTIONS)
    def growth(parameters):
        totals = np.zeros(parameters.shape[1])
        for block in numba.prange(len(totals) // BLOCK):
            orbits(parameters[:, block * BLOCK :], totals[block * BLOCK :])
        return totals

    return lambda parameters: growth(parameters) / (workload.ticks * workload.tick_time)


def _cells(context, builder, signature, arguments, rows):
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    first = builder.gep(data, [arguments[1]], inbounds=True)
    return [
        builder.gep(first, [context.get_constant(numba.intp, row * BLOCK)], inbounds=True)
        for row in range(rows)
    ]
