"""An exactly symmetric run stays so, even on chaos or a cycle that the least asymmetry would destroy."""

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.records import Run
from scan._classify.evidence.context import Context
from scan._classify.evidence.summary import WindowSummary
from scan._codegen.rules.vocabulary import any_of, total

_MOST_PAIRS = 8192  # with more, only near rows are compared: a symmetric array has such a pair
_LARGEST_FLAG = 2**16
_CLOSED, _OPENED = 1e-10, 0.01  # relative gaps; a greater one that grows keeps the loops from repeating
_CLEAR_GROWTH = 0.1  # of the tangent's logarithm, over a window


def has_twin(state: Floats, share: float = 0) -> Booleans:
    """For each row: whether one of the rows after it, counted round, has its size, to within this `share`.

    Whole numbers are left out. They are zeros, flags or counts, which must stay as they are.
    """
    count, size = len(state), abs(state)
    later = (np.arange(1, min(count, max(_MOST_PAIRS // count, 2) + 1))[:, None] + np.arange(count)) % count
    whole = np.equal(size, np.floor(size)) & (size < _LARGEST_FLAG)
    return any_of(abs(size[later] - size[None]) <= share * size[None]) & ~whole


def may_break(context: Context, run: Run, now: WindowSummary) -> Booleans:
    """Whether a gap between twins has neither closed nor opened yet. Loops may then repeat, and yet repel.

    A tangent shows that only late, since on a cycle it lies along the flow at first.
    """
    state = run.state[: context.active]
    apart = has_twin(state, _OPENED) & ~has_twin(state, _CLOSED)
    is_undecided = (context.age < context.schedule.long_wait) | (now.growth > _CLEAR_GROWTH)
    return is_undecided & (2 * total(np.where(apart, 1, 0)) >= context.active)
