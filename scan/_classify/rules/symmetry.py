"""A run that is exactly symmetric stays so, even on chaos that the least asymmetry would destroy."""

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from scan._codegen.rules.vocabulary import any_of

_MOST_PAIRS = 8192  # with more, only near rows are compared: a symmetric array has such a pair
_LARGEST_FLAG = 2**16


def has_twin(state: Floats) -> Booleans:
    """For each row: whether one of the rows after it, counted round, has exactly its size.

    Whole numbers are left out. They are zeros, flags or counts, which must stay as they are.
    """
    count, size = len(state), abs(state)
    later = (np.arange(1, min(count, max(_MOST_PAIRS // count, 2) + 1))[:, None] + np.arange(count)) % count
    whole = np.equal(size, np.floor(size)) & (size < _LARGEST_FLAG)
    return any_of(size[later] == size[None]) & ~whole
