"""How many points to run at once."""

from gpu_kernels.layout import layout
from gpu_kernels.records import Crossings, Run
from scan._codegen.program import Program
from scan._integrate.histories import history_rows
from scan._integrate.kernels import ModelKernels, step_cost

MOST_NEWTON_STATES = 64  # beyond this, a Jacobian for every point is too large
_FEWEST_ON_A_GPU = 4096
# What the classifier keeps of a point at one time. A test holds these against what it allocates.
_COPIES, _JACOBIANS = 4, 12
_FIXED_ROWS, _ROWS_A_LEVEL, _ROWS_AN_OBSERVABLE = 350, 35, 20


def point_work(program: Program, steps_in_a_tick: float, patience: float) -> float:
    """A guess at the instructions for one point. `patience` is a multiple of the standard."""
    return patience * program.kind.typical_ticks * steps_in_a_tick * step_cost(program)


def point_bytes(kernels: ModelKernels, span: float) -> float:
    """About the most that one point takes, packed copies included. `span` is the longest delay."""
    program = kernels.program
    history = history_rows(program, span, kernels.step)
    rows = _COPIES * (layout(Run, program.sizes).size + history) + _FIXED_ROWS
    rows += _ROWS_A_LEVEL * program.sizes.levels + _ROWS_AN_OBSERVABLE * len(program.observables)
    if not program.kind.has_delays and program.active <= MOST_NEWTON_STATES:
        rows += _JACOBIANS * program.active**2
    if not program.kind.yearly:  # a window's crossings, and those of the search for loops
        rows += 2 * layout(Crossings, program.sizes).size
    return float(rows * kernels.device.dtype.itemsize)


def batch_size(kernels: ModelKernels, span: float) -> int:
    """The points in one launch."""
    program, limits = kernels.program, kernels.backend.limits
    fitting = max(1, kernels.backend.memory_budget() / point_bytes(kernels, span))
    steps = program.kind.block_ticks * (1 + span / kernels.step if program.kind.has_seasons else 1)
    prompt = max(_FEWEST_ON_A_GPU, limits.block_work / (steps * step_cost(program)))
    most = limits.delay_batch_points if program.remembered else limits.batch_points
    if program.kind.has_rates:
        most = min(most, limits.stepped_batch_points)
    return int(min(fitting, prompt, most))
