"""How many points to run at once."""

import numpy as np

from scan._measure.kernels import KEPT, Kernels, step_cost
from scan._program.printing import BLOCK
from scan._program.program import Program

# Between the cache and the cost of a call. No multiple of 512, which would put all rows in one cache set.
_CPU_BATCH = 49_000
_CPU_DELAY_BATCH = 1000
_TYPICAL_TICKS = {"map": 1000, "seasonal": 2000, "flow": 100_000, "delay": 100_000}
_TASK_INSTRUCTIONS = 4e11  # some tens of seconds on a core
# A factor on that, and limits. NumPy needs large tasks, since a few points cost it as much as thousands.
_TASK_SIZES = {"cuda": (64, 2**16, 2**22), "native": (1, 128, 2**18), "numpy": (4, 4096, 2**19)}


def task_size(program: Program, steps_in_a_tick: float, backend: str) -> int:
    """Enough points that the few slow ones at the end cost little; few enough to lose in a crash."""
    points = _TASK_INSTRUCTIONS / (_TYPICAL_TICKS[program.kind] * steps_in_a_tick * step_cost(program))
    factor, fewest, most = _TASK_SIZES[backend]
    return int(np.clip(factor * points, fewest, most))


def batch_size(kernels: Kernels, span: float) -> int:
    """The points in one launch. `span` is the longest year or delay."""
    program, backend = kernels.program, kernels.backend
    history = 4 * len(program.remembered) * (span / kernels.step + 5)
    rows = 2 * (program.parameters + history) + 12 * (len(program.observables) + program.rows)
    rows += 0 if program.discrete else 6 * KEPT
    rows += 0 if program.kind == "delay" or program.active > 64 else 8 * program.active**2
    fitting = max(1, int(backend.memory_budget() / (rows * kernels.dtype.itemsize)))
    if backend.devices:
        # A launch is at least one block of ticks, and that too must end well within a watchdog's time.
        steps = BLOCK[program.kind] * (1 + span / kernels.step if program.kind == "seasonal" else 1)
        return min(fitting, max(4096, int(1e11 / (steps * step_cost(program)))))
    return min(fitting, _CPU_DELAY_BATCH if program.remembered and backend.name == "native" else _CPU_BATCH)
