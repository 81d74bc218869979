"""How many tangents a kernel carries together with one state."""

import math

from gpu_kernels.interface import Limits
from scan._codegen.printers.statements import is_taped
from scan._codegen.program import Program

_MOST = 6  # the state's share of the work is then small, and more would only lengthen the build


def tangents_together(program: Program, wanted: int, limits: Limits) -> int:
    """The fewest that take no more runs for the `wanted` ones than the most that fit would."""
    # A history and the jumps at a switch are kept for one tangent, and calls of a tape share no work.
    if program.kind.has_delays or program.switching or is_taped(program):
        return 1
    fitting = max(1, min(_MOST, (limits.stacked_rows - program.rows) // max(program.active, 1)))
    return math.ceil(wanted / math.ceil(wanted / fitting)) if wanted else 1
