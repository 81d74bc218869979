"""The characteristic roots of the equilibria that runs of a flow or a delay equation have reached."""

import numpy as np

from gpu_kernels.arrays import Booleans, Complexes
from scan._classify.engine.probes import FinishedRuns
from scan._classify.linear.equilibria import equilibrium_roots
from scan._classify.linear.field import field_of
from scan._classify.outcomes import Reason, Regime
from scan._classify.rules.equilibrium import is_focus
from scan._codegen.algebra.logarithms import ABSENT
from scan._integrate.sizes import MOST_NEWTON_STATES

_NEUTRAL_GROWTH = 1e-3  # a log growth over the whole run that counts as none


def roots_at_equilibria(ends: FinishedRuns, count: int, kept: Booleans | None = None) -> Complexes:
    """(points, count): the rightmost roots, or NaN for a run that has not reached an equilibrium.

    `kept` is (active, points), and marks the states that take part. By default those are the survivors, or
    if there are none, the states that were present at the start.
    """
    program, roots = ends.launcher.program, np.full((len(ends), count), np.nan, complex)
    [points] = (ends.end_state.motion == Regime.EQUILIBRIUM).nonzero()
    if not len(points) or program.has_clock or program.active > MOST_NEWTON_STATES:
        return roots
    ends, active = ends.take(points), program.active
    state, weight = ends.surviving_state, ends.plain_weight
    alive = weight > 0
    if kept is None:
        present = ends.inputs.state[:active] != np.where(ends.logged[:active], ABSENT, 0)
        kept = np.where(alive.any(axis=0), alive, present | ~present.any(axis=0))
    else:
        kept = kept[:, points]
    field, neutral = field_of(ends.launcher.system), len(program.delayed_totals)
    found = equilibrium_roots(field, ends.inputs.parameters, state, weight, kept, count + neutral)
    # The start fixes a delayed total, so its root of zero is no part of the motion.
    zero = abs(found) * ends.values["elapsed"][:, None] < _NEUTRAL_GROWTH
    dropped = zero & (zero.cumsum(axis=1) <= neutral)
    roots[points] = np.take_along_axis(found, np.argsort(dropped, axis=1, kind="stable")[:, :count], axis=1)
    return roots


def use_leading_root(ends: FinishedRuns) -> None:
    """Takes the exponent and the cycle time of each equilibrium from its rightmost root, in place.

    A run shows only its largest mode, which may hide a slower one. If that one grows, the label is withdrawn.
    """
    values, root = ends.values, roots_at_equilibria(ends, 1)[:, 0]
    has_survivors = ends.end_state.weight.any(axis=0)
    # A threshold, or a start from nothing, can hold a run where it would not stay.
    repels = root.real * values["elapsed"] > _NEUTRAL_GROWTH
    found = ~np.isnan(root) & ~(repels & (values["regime"] == Regime.EXTINCTION))
    found &= has_survivors | np.isfinite(values["lyapunov"])
    values["lyapunov"][found], values["lyapunov_error"][found] = root.real[found], 0
    cycle_time = np.where(has_survivors & is_focus(root.real, root.imag), 2 * np.pi / abs(root.imag), np.nan)
    values["cycle_time"][found] = cycle_time[found]
    unstable = found & repels & has_survivors
    values["regime"][unstable], values["reason"][unstable] = Regime.UNRESOLVED, Reason.STILL_SETTLING
    values["period"][unstable], ends.end_state.motion[unstable] = 0, Regime.UNRESOLVED
