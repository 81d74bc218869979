"""heyoka's Taylor method, which compiles the equations and steps a batch of points on SIMD lanes."""

import heyoka
import numpy as np

TOLERANCE = 1e-9  # of the largest state, so a looser one loses a rare predator
VECTORS = 4  # in a batch, so that a call from Python costs little beside its work


def _propagate(integrator, span, z, p, total):
    """A point that stops being finite halts its whole batch. It gets no exponent, and the others go on."""
    state, parameters = integrator.state, integrator.pars
    state[:], parameters[:] = z, p[: len(parameters)]
    integrator.set_time(0.0)
    integrator.propagate_until(span)
    while not np.isfinite(state).all():
        lost = ~np.isfinite(state).all(axis=0)
        state[:, lost], total[lost] = 1.0, np.nan
        integrator.set_time(np.where(lost, span, integrator.time))
        integrator.propagate_until(span)
    z[:] = state


def in_batches(workload):
    """It chooses its own steps. NumPy does the jumps and renormalises, for all points. Not for maps."""
    size, rows = len(workload.initial), len(workload.start)
    lanes = VECTORS * heyoka.recommended_simd_size()
    variables = tuple(heyoka.make_vars(*(f"z{row}" for row in range(rows))))

    def integrator(rates):
        system = zip(variables, rates(variables, (heyoka.par[0], heyoka.par[1])), strict=True)
        return heyoka.taylor_adaptive_batch(
            [(variable, heyoka.expression(rate)) for variable, rate in system],
            np.ones((rows, lanes)),
            tol=TOLERANCE,
            fast_math=True,
        )

    phases = [(integrator(f), step * steps) if step else (f, None) for f, step, steps in workload.phases(np)]
    every = workload.renormalise_every if len(phases) == 1 else 1

    def exponents(parameters):
        count = parameters.shape[1]
        p = np.pad(parameters, ((0, 0), (0, -count % lanes)), "edge")
        z, total = np.tile(np.array(workload.start)[:, None], p.shape[1]), np.zeros(p.shape[1])
        for _ in range(workload.ticks // every):
            for phase, span in phases:
                if span is None:
                    z = np.array(phase(z, p))
                    continue
                for some in (slice(first, first + lanes) for first in range(0, p.shape[1], lanes)):
                    _propagate(phase, span * every, z[:, some], p[:, some], total[some])
            norm = abs(z[size:]).sum(axis=0)
            z[size:] /= norm
            total += np.log(norm)
        return total[:count] / (workload.ticks * workload.tick_time)

    return exponents
