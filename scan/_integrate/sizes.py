"""How many points to run at once."""

from gpu_kernels.records import KEPT
from scan._codegen.program import Program
from scan._integrate.kernels import ModelKernels, step_cost

MOST_NEWTON_STATES = 64  # beyond this, a Jacobian for every point is too large
_FEWEST_ON_A_GPU = 4096
_RULES_ROWS, _RING_COPIES = 128, 16


def point_work(program: Program, steps_in_a_tick: float, patience: float) -> float:
    """A guess at the instructions for one point. `patience` is a multiple of the standard."""
    return patience * program.kind.typical_ticks * steps_in_a_tick * step_cost(program)


def point_bytes(kernels: ModelKernels, span: float) -> float:
    """The most that one point takes. `span` is the longest year or delay."""
    program = kernels.program
    history = 4 * len(program.remembered) * (span / kernels.step + 5)
    rows = 2 * (program.parameters + history) + 12 * (len(program.observables) + program.rows)
    rows += 0 if program.kind.has_delays or program.active > MOST_NEWTON_STATES else 8 * program.active**2
    # The search for a repeat copies the rings several times over, and indexes them in 64 bits.
    ring = 0 if program.kind.yearly else KEPT
    return float((rows + _RULES_ROWS + _RING_COPIES * ring) * kernels.device.dtype.itemsize + 8 * 2 * ring)


def batch_size(kernels: ModelKernels, span: float) -> int:
    """The points in one launch."""
    program, limits = kernels.program, kernels.backend.limits
    fitting = max(1, kernels.backend.memory_budget() / point_bytes(kernels, span))
    steps = program.kind.block_ticks * (1 + span / kernels.step if program.kind.has_seasons else 1)
    prompt = max(_FEWEST_ON_A_GPU, limits.block_work / (steps * step_cost(program)))
    most = limits.delay_batch_points if program.remembered else limits.batch_points
    return int(
        min(fitting, prompt, most, most if not program.kind.has_rates else limits.stepped_batch_points)
    )
