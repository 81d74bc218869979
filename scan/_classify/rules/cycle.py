"""A cycle, by observation."""

from dataclasses import replace

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.records import KEPT, Run
from scan._classify.evidence.context import Context
from scan._classify.evidence.loops import Loops
from scan._classify.evidence.summary import WindowSummary, within
from scan._classify.rules.equilibrium import DRIFT_GROWTH, NO_GROWTH
from scan._codegen.rules.vocabulary import evaluated, max_of, min_of

_FEWEST_PERIODS = 8
# A doubling is real if the repeat beats every shorter one by this much, which no dying alternation does,
_DECISIVE = 1e-3
# or by this much, with a gap that holds from window to window.
_CLEAR, _SAME_GAP = 0.2, 0.03
# A rough repeat is noise, as at a kink, if so many loops repeat no better than before, at the same size.
_NOISY_LOOPS, _SAME_ERROR, _SAME_SIZE = 48, 0.4, 0.01
_DYING = 2  # the range of the window before, over this one's
_YEARLY_DRIFT = 1e-5
_LOCKED = -1  # a log growth over a window
_ROUGH_PHASE = 0.01  # of a loop, over all the crossings that are kept


def repeats(context: Context, now: WindowSummary, before: WindowSummary) -> Booleans:
    """A map's cycle that Newton's method cannot reach: the same exact return in both windows."""
    tolerances = context.tolerances
    # For its own size, or a small spiral that dies slowly would pass.
    most = np.minimum(
        tolerances.exact, tolerances.exact * now.size + tolerances.rounding * now.returns.period
    )
    exact: Booleans = (now.returns.best <= most) & (before.returns.best <= most)
    same: Booleans = (now.returns.period == before.returns.period) & (now.returns.period > 1)
    return exact & same & (now.size > tolerances.moving) & (now.growth < NO_GROWTH)


def repeats_but_for_drift(context: Context, now: WindowSummary, before: WindowSummary) -> Booleans:
    """The errors in a delayed total move each return on, but by far less than a torus would."""
    period, gap = now.returns.period, np.maximum(now.returns.best, before.returns.best)
    near: Booleans = (gap <= _YEARLY_DRIFT * period) & (gap * period <= _DECISIVE * now.size)
    same: Booleans = (period == before.returns.period) & (period > 1)
    same = same & within(now.size, before.size, _SAME_SIZE)
    return near & same & (now.size > context.tolerances.moving) & (now.growth < DRIFT_GROWTH)


def closes(context: Context, now: WindowSummary, before: WindowSummary, final: Booleans) -> Booleans:
    """A cycle in continuous time: its crossings of the section repeat, over enough periods."""
    loops, earlier = now.loops, before.loops
    shrinkage = _least_shrinkage(context, now, before)
    # In a plane there is nothing else for a rough repeat to be, once time has run out.
    no_better = within(loops.error, earlier.error, _SAME_ERROR) | (final & context.program.planar)
    noise = (loops.period == earlier.period) & (loops.count >= _NOISY_LOOPS)
    noise = noise & no_better & within(now.size, before.size, _SAME_SIZE) & (shrinkage <= 1 + _SAME_SIZE)
    seen_often = (loops.period > 0) & (loops.count > _FEWEST_PERIODS * loops.period)
    # A few long loops are all that there will be.
    seen_enough: Booleans = seen_often | (final & (loops.period == 1) & loops.closed)
    repeating: Booleans = loops.closed | noise
    # The last loops of a spiral that dies away seem to repeat, since they differ by so little of its range.
    lasts: Booleans = shrinkage <= _DYING
    return seen_enough & repeating & lasts & _period_is_least(loops, earlier)


def _least_shrinkage(context: Context, now: WindowSummary, before: WindowSummary) -> Floats:
    """The earlier range over the present one, of the moving state that shrinks least.

    The windows' sizes do not show a spiral into zero, whose scales shrink with it.
    """
    ranges = now.high - now.low
    moves = ranges > context.tolerances.noise * now.scale
    return min_of(np.where(moves, (before.high - before.low) / ranges, np.inf))


def in_phase(context: Context, run: Run, loops: Loops, growth: Floats) -> Loops:
    """The loops, without a repeat that slips against a clock's periodic drive.

    A torus passes close to one ratio or another at any parameters. So unless the tangent shrinks, as it does
    where the drive has locked the motion, a longer period must keep its phase the more exactly.
    """
    turns = abs(evaluated(context.program.frequencies, run.parameters)) * (loops.duration * context.span_time)
    slip = max_of(np.where(turns > 0, abs(turns - np.rint(turns)) / turns, 0)) * np.minimum(loops.count, KEPT)
    allowed = np.where(growth < _LOCKED, _ROUGH_PHASE, context.tolerances.closed / loops.period)
    slips = (loops.period > 0) & (slip > allowed)
    return replace(
        loops,
        period=np.where(slips, 0, loops.period),
        duration=np.where(slips, loops.duration / loops.period, loops.duration),
        closed=loops.closed & ~slips,
    )


def _period_is_least(loops: Loops, earlier: Loops) -> Booleans:
    """An alternation that is dying away has a gap that shrinks, and is none."""
    coverage = np.minimum(1, KEPT / loops.count)
    lasting: Booleans = (loops.period == earlier.period) & (loops.error <= _CLEAR * loops.gap)
    lasting = lasting & within(loops.gap, earlier.gap, _SAME_GAP)
    return np.equal(loops.period, 1) | (loops.error <= _DECISIVE * coverage * loops.gap) | lasting
