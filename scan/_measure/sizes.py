"""How many points to run at once."""

import numpy as np

from gpu_kernels.interface import Limits
from scan._measure.kernels import Kernels, step_cost
from scan._program.printing import BLOCK
from scan._program.program import Program

MOST_NEWTON_STATES = 64  # beyond this, a Jacobian for every point is too large
_TYPICAL_TICKS = {"map": 1000, "seasonal": 2000, "flow": 100_000, "delay": 100_000}
_FEWEST_ON_A_GPU = 4096


def task_size(program: Program, steps_in_a_tick: float, limits: Limits, patience: float) -> int:
    """`patience` is a multiple of the standard."""
    work = patience * _TYPICAL_TICKS[program.kind] * steps_in_a_tick * step_cost(program)
    return int(np.clip(limits.task_work / work, *limits.task_points))


def batch_size(kernels: Kernels, span: float) -> int:
    """The points in one launch. `span` is the longest year or delay."""
    program, limits = kernels.program, kernels.backend.limits
    history = 4 * len(program.remembered) * (span / kernels.step + 5)
    rows = 2 * (program.parameters + history) + 12 * (len(program.observables) + program.rows)
    rows += 3 * program.records.crossings.size
    rows += 0 if program.kind == "delay" or program.active > MOST_NEWTON_STATES else 8 * program.active**2
    fitting = max(1, kernels.backend.memory_budget() / (rows * kernels.dtype.itemsize))
    steps = BLOCK[program.kind] * (1 + span / kernels.step if program.kind == "seasonal" else 1)
    prompt = max(_FEWEST_ON_A_GPU, limits.block_work / (steps * step_cost(program)))
    most = limits.delay_batch_points if program.remembered else limits.batch_points
    return int(min(fitting, prompt, most, most if program.kind == "map" else limits.stepped_batch_points))
