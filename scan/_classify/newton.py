"""Confirms equilibria and cycles by Newton's method."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpu_kernels.interface import Array
from gpu_kernels.records import VANISHED
from scan._classify.outcomes import Reason, Regime
from scan._classify.results import Decided, Verdicts
from scan._classify.rules import artefacts
from scan._classify.rules import orbit as rules
from scan._classify.trends import Gauge, Trends
from scan._integrate.columns import pick, some, to_host, where
from scan._integrate.evidence import Batch, Eigenvalue, Orbit, Window
from scan._integrate.kernels import NEWTON_PASSES
from scan._integrate.sizes import MOST_NEWTON_STATES

_DEAREST = 2e9  # instructions for one point, on every backend; a dearer orbit is left to observation
_FEWEST_IN_A_LAUNCH = 32
_CLEARLY_GROWING = 1e3  # times a neutral log multiplier
_LOOSEST = {8: 1e-6, 4: 1e-5}  # tolerance, by the bytes in a number: a confirmed orbit is exact at any effort
_JUMPS = 3  # in tolerances: how far the yearly map may jump where a step is refused or not
_SHORTER, _PROBING = 16, 32  # a flow's step, to be exact in every direction; and the ticks that find it
_NUDGE = 10  # times the distance at which Newton's method takes two points for one


@dataclass
class _Attempt:
    """Runs, and the orbits that Newton's method found from where they are."""

    start: Batch
    trends: Trends
    period: Array
    scale: Array
    orbit: Orbit


class Newton:
    def __init__(self, gauge: Gauge) -> None:
        self.gauge, self.kernels, self.xp = gauge, gauge.kernels, gauge.xp
        self.program, self.tolerances = gauge.program, gauge.tolerances
        program = self.program
        self.usable = (
            not program.kind.has_delays and not program.driven and gauge.active <= MOST_NEWTON_STATES
        )
        self._exact, self._closeness = self.kernels, self.tolerances.newton
        if program.controlled and program.kind.has_seasons:
            self._exact = self.kernels.but(
                tolerance=min(self.kernels.tolerance, _LOOSEST[self.kernels.dtype.itemsize])
            )
            self._closeness = max(self._closeness, _JUMPS * self._exact.tolerance)

    def confirm(
        self, batch: Batch, window: Window, trends: Trends, wanted: Array, suspect: bool
    ) -> Iterator[Decided]:
        """Tries a fixed point, then the period of the best near-return, wherever `wanted` still holds."""
        if not self.usable:
            return
        xp, limits = self.xp, self.kernels.backend.limits
        one = xp.ones(len(batch), self.kernels.dtype)
        trials = [(wanted, one)]
        if suspect and not self.program.kind.yearly:
            trials = [(rules.has_stopped_growing(window), one)]
        elif self.program.kind.yearly:
            fixed, periodic = rules.nearly_fixed(window), rules.nearly_periodic(window, self.tolerances)
            if suspect:
                ended = rules.has_left_chaos(window, self.tolerances)
                fixed, periodic = fixed & ended, ended & (window.returns.period > 1)
            trials = [(fixed, one), (periodic, window.returns.period)]
        cost = self.kernels.tick_cost(batch) * (NEWTON_PASSES * self.gauge.active)
        for promising, period in trials:
            # An attempt may cost about as much as the window did.
            affordable = (period * self.gauge.active <= window.length) & (period * cost <= _DEAREST)
            points = where(wanted & promising & affordable)
            work = to_host(pick(period * cost, points))
            if period is not one:  # so that lanes finish together
                order = np.argsort(to_host(pick(period, points)))
                points, work = pick(points, xp.asarray(order)), work[order]
            for part in (points[run] for run in _launches(work, limits.newton_together)):
                attempt = self._attempt(batch.take(part), trends.take(part), pick(period, part))
                if confirmed := self._judge(attempt, batch, part):
                    yield confirmed

    def _attempt(self, start: Batch, trends: Trends, period: Array) -> _Attempt:
        size = abs(start.state[: self.gauge.active])
        local = trends.one_signed & ~self.gauge.logged & (size > self.tolerances.tiny)
        if self.program.turns:
            local &= ~self.gauge.angles
        scale = size if not some(~local) else self.xp.where(local, size, self.gauge.scale(trends))
        if self.program.uneven:
            self._choose_step(start, trends)
        return _Attempt(start, trends, period, scale, self._refine(start, start.state.copy(), period, scale))

    def _choose_step(self, start: Batch, trends: Trends) -> None:
        """A flow's equilibrium is sought as the fixed point of one RK4 step."""
        step = self.kernels.memory(start).step
        # Error control no longer feels what has underflowed, however fast it would move.
        if len(points := where((trends.dead & ~trends.absent)[: self.gauge.active].any(axis=0))):
            probe = start.take(points)
            probe.tangent[...] = 0
            self.kernels.measure(probe, 1 / self.gauge.peak_scale(trends.take(points)), _PROBING)
            step[points] = self.xp.minimum(step[points], self.kernels.memory(probe).step)
        step /= _SHORTER

    def _refine(self, start: Batch, state: Array, period: Array, scale: Array) -> Orbit:
        return self._exact.refine(start, state, period, scale, self._closeness, self.tolerances.rounding)

    def _judge(self, attempt: _Attempt, batch: Batch, points: Array) -> Decided | None:
        """`points` are the attempt's places in `batch`, where runs that sit on unstable orbits are nudged."""
        xp, gauge, active = self.xp, self.gauge, self.gauge.active
        orbit, start, trends = attempt.orbit, attempt.start, attempt.trends
        found = orbit.converged & (orbit.least_period > 0)
        if not some(found):
            return None
        x = orbit.state[:active]
        vanishing = xp.where(gauge.logged, x <= VANISHED, x == 0)
        offset = xp.where(vanishing, 0, abs(x - start.state[:active]) / attempt.scale).max(axis=0)
        gone, unclear = rules.lost_populations(gauge, orbit, start, trends)
        dead = gauge.left_out(trends.dead, trends, start)
        # What has underflowed cannot leave zero, so the run is drawn to the orbit whatever grows there.
        dominant = self.kernels.spectrum(_without(orbit.jacobian, dead) if some(dead) else orbit.jacobian)
        growth, neutral = dominant.log_radius, self.tolerances.neutral * attempt.period

        attracts = (growth < -neutral) & rules.is_near(
            offset, self.program.switching is not None, self.tolerances
        )
        attracts &= rules.contracts_all_the_way(orbit, growth, vanishing, dead)
        if some(vanishing):
            attracts &= rules.has_dwindled(gauge, start, trends, vanishing)
        resting = (offset == 0) & ~(vanishing & ~dead).any(axis=0) & (growth <= neutral)
        if self.program.uneven:
            doubtful = (attracts | resting) & (growth * _SHORTER >= -artefacts.NEUTRAL)
            if some(doubtful):
                frozen = doubtful & artefacts.is_frozen(gauge, start, gauge.weight(trends, start))
                attracts, resting = attracts & ~frozen, resting & ~frozen
        invaded = (gone & ~trends.dead[active:]).any(axis=0)
        stuck = where(found & (offset <= self.tolerances.still) & (growth > 0) & ~resting & ~invaded)
        nudge(gauge, batch, pick(points, stuck), pick(dead, stuck))

        accepted = found & ~unclear & (attracts | resting)
        chosen = where(accepted)
        if not len(chosen):
            return None
        orbit.least_period *= accepted
        verdicts = self._verdicts(attempt, gone, dominant)
        return Decided(pick(points, chosen), verdicts.take(chosen) if len(chosen) < len(points) else verdicts)

    def _verdicts(self, attempt: _Attempt, gone: Array, dominant: Eigenvalue) -> Verdicts:
        """A least period of zero marks the points that are not wanted."""
        xp, orbit = self.xp, attempt.orbit
        underflowed = self._keep_to_survivors(attempt, gone, dominant, self._shorten(attempt))
        turning = dominant.imaginary > 0
        focus = xp.where(turning, 2 * np.pi / xp.arctan2(dominant.imaginary, dominant.real), np.nan)
        fixed = orbit.least_period <= 1
        tick = self.kernels.memory(attempt.start).step if self.program.uneven else 1
        cycles = some(~fixed)
        verdicts = Verdicts(
            regime=xp.where(fixed, np.uint8(Regime.EQUILIBRIUM), np.uint8(Regime.CYCLE)),
            reason=xp.zeros(len(fixed), np.uint8),
            extinct=gone,
            period=orbit.least_period,
            cycle_time=xp.where(fixed, focus, attempt.period / self._revolutions(orbit))
            if cycles
            else focus * tick,
            exponent=dominant.log_radius / (attempt.period * tick),
            error=xp.zeros_like(focus),
            mean=orbit.mean,
            low=xp.where(fixed, orbit.mean, orbit.low) if cycles else orbit.mean,
            high=xp.where(fixed, orbit.mean, orbit.high) if cycles else orbit.mean,
            state=orbit.state,
        )
        verdicts.withdraw(underflowed, Reason.UNDERFLOW)
        return verdicts

    def _shorten(self, attempt: _Attempt) -> Array:
        """A fixed point found as a longer cycle has the wrong power of its Jacobian for its frequency."""
        again = where((attempt.orbit.least_period == 1) & (attempt.period > 1))
        if len(again):
            attempt.period[again] = 1
            arrays = (pick(a, again) for a in (attempt.orbit.state, attempt.period, attempt.scale))
            attempt.orbit.jacobian[..., again] = self._refine(attempt.start.take(again), *arrays).jacobian
        return again

    def _keep_to_survivors(self, attempt: _Attempt, gone: Array, dominant: Eigenvalue, stale: Array) -> Array:
        """Makes `dominant` that of the survivors. Returns where something underflowed that would regrow."""
        gauge, active, trends = self.gauge, self.gauge.active, attempt.trends
        special = (
            (trends.dead & ~trends.absent).any(axis=0) | gone.any(axis=0) | trends.dead[:active].all(axis=0)
        )
        special[stale] = True
        points = where(special & (attempt.orbit.least_period > 0))
        if not len(points):
            return points
        jacobian, trends, end = (
            pick(attempt.orbit.jacobian, points),
            trends.take(points),
            attempt.start.take(points),
        )
        end.state = pick(attempt.orbit.state, points)
        whole = self.kernels.spectrum(_without(jacobian, gauge.left_out(trends.absent, trends, end)))
        lost = gauge.left_out(self.xp.concatenate([trends.dead[:active], pick(gone, points)]), trends, end)
        # With nothing left, the exponent is the rate at which the last population dies.
        dominant.put(points, self.kernels.spectrum(_without(jacobian, lost & ~lost.all(axis=0))))
        return points[
            (whole.log_radius > _CLEARLY_GROWING * self.tolerances.neutral) & trends.dead.any(axis=0)
        ]

    def _revolutions(self, orbit: Orbit) -> Array:
        """The fewest peaks that a signal has in one period: a wrinkle adds peaks, and nothing hides one."""
        counted = self.gauge.moving_signals(orbit.low, orbit.high) & (orbit.peaks > 0)
        fewest = self.xp.where(counted, orbit.peaks, np.inf).min(axis=0)
        return self.xp.where(counted.any(axis=0), fewest, np.nan)


def nudge(gauge: Gauge, batch: Batch, points: Array, fixed: Array) -> None:
    """Pushes runs off the unstable orbits that they sit on exactly. The `fixed` states stay."""
    if not len(points):
        return
    xp, active = gauge.xp, gauge.active
    uneven = xp.asarray(np.linspace(1, 2, active, dtype=batch.state.dtype)[:, None])
    shares, x = uneven * (_NUDGE * gauge.tolerances.newton), pick(batch.state[:active], points)
    batch.state[:active, points] = xp.where(
        fixed, x, x - shares * xp.where(gauge.logged | gauge.angles, 1, x)
    )


def _launches(work: Array, most: float) -> Iterator[slice]:
    """Runs of points whose work adds up to no more than the most, unless they are very few."""
    first, done = 0, np.cumsum(work, dtype=float)
    while first < len(work):
        last = int(np.searchsorted(done, done[first] - work[first] + most, "right"))
        yield slice(first, first := max(last, first + _FEWEST_IN_A_LAUNCH))


def _without(matrix: Array, states: Array) -> Array:
    result = matrix.copy()
    result[states[:, None] | states[None, :]] = 0
    return result
