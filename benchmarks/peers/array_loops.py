"""Loops over time on arrays of points: jitted by JAX, or in plain NumPy. Threads share out the chunks."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.timing import cores
from benchmarks.workloads import add_multiple, rk4

JAX_CHUNK = 1024
NUMPY_CHUNK = 8192


def _exponents(workload, xp, repeat):
    """`repeat(times, function, state)` applies a function over and over."""
    steps = [(rk4(f, h, add_multiple) if h else f, times) for f, h, times in workload.phases(xp)]
    size, every = len(workload.initial), workload.renormalise_every

    def exponents(parameters):
        p = tuple(parameters)

        def tick(z):
            for step, times in steps:
                z = repeat(times, lambda z, step=step: step(z, p), z)
            return z

        def renormalised(state):
            z = repeat(every, tick, state[:-1])
            norm = sum((abs(v) for v in z[size + 1 :]), abs(z[size]))
            shrink = 1 / norm
            return (*z[:size], *(v * shrink for v in z[size:]), state[-1] + xp.log(norm))

        state = tuple(xp.full_like(p[0], value) for value in (*workload.start, 0.0))
        return repeat(workload.ticks // every, renormalised, state)[-1] / (
            workload.ticks * workload.tick_time
        )

    return exponents


def _in_chunks(function, chunk, threads):
    def run(parameters):
        chunks = (parameters[:, first : first + chunk] for first in range(0, parameters.shape[1], chunk))
        with ThreadPoolExecutor(threads) as pool:
            return np.concatenate(list(pool.map(lambda part: np.asarray(function(part)), chunks)))

    return run


def jitted(workload):
    import jax

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_cpu_enable_async_dispatch", False)  # else all threads feed one queue

    def repeat(times, function, state):
        return function(state) if times == 1 else jax.lax.fori_loop(0, times, lambda _, s: function(s), state)

    return _in_chunks(jax.jit(_exponents(workload, jax.numpy, repeat)), JAX_CHUNK, cores())


def plain(workload):
    """On one thread."""

    def repeat(times, function, state):
        with np.errstate(all="ignore"):
            for _ in range(times):
                state = function(state)
        return state

    return _in_chunks(_exponents(workload, np, repeat), NUMPY_CHUNK, 1)
