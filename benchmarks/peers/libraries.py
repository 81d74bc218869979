"""Libraries that take one point at a time, given right-hand sides compiled by Numba."""

import numba
import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from benchmarks.peers.numba_loops import OPTIONS, composed_tick, inlined


def pynamicalsys(workload):
    """It has no seasonal models, so a year is handed to it as a map, with its Jacobian."""
    import pynamicalsys as library

    size, rows, is_flow = len(workload.initial), len(workload.start), workload.is_flow
    function = inlined(workload.phases(np)[0].function) if is_flow else composed_tick(workload)

    @inlined
    def along(u, direction, p):
        z = np.zeros(rows)
        z[:size], z[size + direction] = u, 1.0
        return function(to_fixed_tuple(z, rows), (p[0], p[1]))

    @numba.njit(**OPTIONS)
    def value(u, p):
        return np.array(along(u, 0, p)[:size])

    @numba.njit(**OPTIONS)
    def jacobian(u, p, *unused):
        matrix = np.empty((size, size))
        for direction in range(size):
            matrix[:, direction] = along(u, direction, p)[size:]
        return matrix

    shape = {"system_dimension": size, "number_of_parameters": 2}
    if is_flow:
        system = library.ContinuousDynamicalSystem(
            equations_of_motion=numba.njit(lambda time, u, p: value(u, p)),
            jacobian=numba.njit(lambda time, u, p: jacobian(u, p)),
            **shape,
        )
        system.integrator("rk4", time_step=workload.step)
    else:
        system = library.DiscreteDynamicalSystem(mapping=value, jacobian=jacobian, **shape)
    length = workload.ticks * workload.tick_time if is_flow else workload.ticks

    def exponent(p):
        try:
            found = system.lyapunov(np.array(workload.initial), length, parameters=p.copy(), num_exponents=1)
        except ZeroDivisionError:
            return np.nan
        return np.ravel(found)[0]

    return lambda parameters: np.array([exponent(p) for p in parameters.T])


def solve_ivp(workload):
    """DOP853 chooses its own steps, to a tolerance near the error of our fixed ones. Not for maps."""
    from scipy.integrate import solve_ivp

    size, rows = len(workload.initial), len(workload.start)

    def compiled(function):
        function = inlined(function)
        return numba.njit(**OPTIONS)(lambda time, z, p: np.array(function(to_fixed_tuple(z, rows), p)))

    phases = [(compiled(f), step and step * steps) for f, step, steps in workload.phases(np)]
    every = workload.renormalise_every if len(phases) == 1 else 1

    def exponent(p):
        z, total = np.array(workload.start), 0.0
        for _ in range(workload.ticks // every):
            for function, span in phases:
                if span is None:
                    z = function(0.0, z, p)
                else:
                    # Populations fall by many orders of magnitude, so only a relative tolerance serves.
                    floor = np.where(z == 0, 1e-12, 1e-100)
                    z = solve_ivp(
                        function, (0, span * every), z, "DOP853", args=(p,), rtol=1e-6, atol=floor
                    ).y[:, -1]
                    z = z.copy()
            norm = abs(z[size:]).sum()
            z[size:] /= norm
            total += np.log(norm)
        return total / (workload.ticks * workload.tick_time)

    return lambda parameters: np.array([exponent(tuple(p)) for p in parameters.T])
