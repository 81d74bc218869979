"""The exponent and the frequency of a delay equation's equilibrium, from its characteristic equation."""

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.engine.ends import Ends
from scan._classify.linear.equilibria import rest_roots
from scan._classify.linear.field import field_of
from scan._classify.outcomes import Reason, Regime
from scan._codegen.algebra.logarithms import ABSENT
from scan._integrate.sizes import MOST_NEWTON_STATES

_NEUTRAL = 1e-3  # a log growth over the whole run


def roots_at_rest(ends: Ends, count: int, kept: Array = None) -> Array:
    """(points, count) of a flow or a delay equation; NaN where it is not at rest. By default among the
    survivors; with none, among all that were there at the start."""
    program, roots = ends.launcher.program, np.full((len(ends), count), np.nan, complex)
    [points] = (ends.resting.motion == Regime.EQUILIBRIUM).nonzero()
    if not len(points) or program.has_clock or program.active > MOST_NEWTON_STATES:
        return roots
    ends, active = ends.take(points), program.active
    state, weight = ends.survivors, ends.plain_weight
    alive = weight > 0
    if kept is None:
        present = ends.inputs.state[:active] != np.where(ends.logged[:active], ABSENT, 0)
        kept = np.where(alive.any(axis=0), alive, present | ~present.any(axis=0))
    else:
        kept = kept[:, points]
    field = field_of(ends.launcher.system)
    roots[points] = rest_roots(field, ends.inputs.parameters, state, weight, kept, count)
    return roots


def use_leading_root(ends: Ends) -> None:
    """A run shows the mode that is largest, and a slower one may be hidden beneath it."""
    values, root = ends.values, roots_at_rest(ends, 1)[:, 0]
    # A threshold, or a start from nothing, can hold a run where it would not stay.
    repels = root.real * values["elapsed"] > _NEUTRAL
    found = ~np.isnan(root) & ~(repels & (values["regime"] == Regime.EXTINCTION))
    found &= ends.resting.weight.any(axis=0) | np.isfinite(values["lyapunov"])
    values["lyapunov"][found], values["lyapunov_error"][found] = root.real[found], 0
    turning = np.where(root.imag != 0, 2 * np.pi / abs(root.imag), np.nan)
    values["cycle_time"][found] = np.where(ends.resting.weight.any(axis=0), turning, np.nan)[found]
    false = found & repels & ends.resting.weight.any(axis=0)
    values["regime"][false], values["reason"][false] = Regime.UNRESOLVED, Reason.STILL_SETTLING
    values["period"][false], ends.resting.motion[false] = 0, Regime.UNRESOLVED
