"""Confirms equilibria and cycles by Newton's method."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpu_kernels.interface import Array
from scan._classify.outcomes import Reason, Regime
from scan._classify.results import Verdicts
from scan._classify.trends import Gauge, Trends
from scan._measure.columns import pick, total, where
from scan._measure.kernels import Batch, Orbit, Window

_NEAR = 0.05  # the relative distance within which an orbit may be said to approach another
_MOST_STATES = 64
_PASSES = 6  # over the orbit, for each column of the Jacobian, in a typical refinement
_VANISHED = -800  # as in newton.cuh
# The most instructions of one point, and of all, in a launch. These launches cannot be sliced in time.
_LAUNCH_LIMITS = {"cuda": (1e8, 5e10), "native": (2e9, 4e9), "numpy": (2e9, 4e9)}


@dataclass
class Confirmed:
    points: Array
    verdicts: Verdicts


class Newton:
    def __init__(self, gauge: Gauge) -> None:
        self.gauge, self.kernels, self.xp = gauge, gauge.kernels, gauge.xp
        self.program, self.tolerances = gauge.program, gauge.tolerances
        self.usable = (
            self.program.kind != "delay" and not self.program.driven and gauge.active <= _MOST_STATES
        )

    def confirm(self, batch: Batch, window: Window, trends: Trends, undecided: Array) -> Iterator[Confirmed]:
        """Tries a fixed point, then the period of the best near-return. Clears `undecided` as it goes."""
        if not self.usable:
            return
        xp = self.xp
        one = xp.ones(len(batch), self.kernels.dtype)
        attempts = [(undecided, one)]
        if self.program.discrete:
            step, best, period = window.returns
            contracting = True if window.study is None else window.study.growth < -0.1
            closed = best <= self.tolerances.still  # neutral orbits and unstable ones are met exactly
            attempts = [
                (step < 2 * _NEAR, one),
                ((period > 1) & (best < _NEAR) & (contracting | closed), period),
            ]
        cost = self.kernels.tick_cost(batch.parameters) * (_PASSES * self.gauge.active)
        alone, together = _LAUNCH_LIMITS[self.kernels.backend.name]
        for promising, period in attempts:
            # An attempt may cost about as much as the window did.
            affordable = (period * self.gauge.active <= window.length) & (period * cost <= alone)
            points = where(undecided & promising & affordable)
            if period is not one:
                points = pick(points, xp.argsort(pick(period, points)))  # so that lanes finish together
            work = float(pick(period * cost, points).sum())
            size = max(32, int(len(points) * together / max(work, 1)))
            for first in range(0, len(points), size):
                part = points[first : first + size]
                confirmed = self._attempt(batch, trends, part, pick(period, part))
                if confirmed:
                    undecided[confirmed.points] = False
                    yield confirmed

    def _attempt(self, batch: Batch, trends: Trends, points: Array, period: Array) -> Confirmed | None:
        xp, gauge, active = self.xp, self.gauge, self.gauge.active
        start, trends = batch.take(points), trends.take(points)
        size = abs(start.state[:active])
        local = trends.one_signed & ~gauge.logged & (size > self.tolerances.tiny)
        scale = size if bool(local.all()) else xp.where(local, size, gauge.scale(trends))
        orbit = self._refine(start.parameters, start.state.copy(), period, scale)
        found = orbit.converged & (orbit.least_period > 0)
        if not bool(found.any()):
            return None

        x, x0 = orbit.state[:active], start.state[:active]
        vanishing = xp.where(gauge.logged, x <= _VANISHED, x == 0)
        offset = xp.where(vanishing, 0, abs(x - x0) / scale).max(axis=0)
        gone, unclear = self._lost_populations(orbit, start, trends)
        dead = gauge.left_out(trends.dead, trends, start)
        # What has underflowed cannot leave zero, so the run is drawn to the orbit whatever grows there.
        spectrum = self.kernels.spectrum(
            _without(orbit.jacobian, dead) if bool(dead.any()) else orbit.jacobian
        )
        growth, neutral = spectrum[0], self.tolerances.neutral * period
        steady = self._jacobian_change(orbit, vanishing, dead) <= -0.5 * xp.expm1(growth)
        approached = steady & (offset <= _NEAR)
        if bool(vanishing.any()):
            shrunk = xp.where(gauge.logged, x0, xp.log(size)) - trends.peak[:active]
            approached &= ~(vanishing & (shrunk > np.log(_NEAR))).any(axis=0)
        resting = (offset == 0) & ~(vanishing & ~dead).any(axis=0) & (growth <= neutral)
        invaded = (gone & ~trends.dead[active:]).any(axis=0)
        stuck = found & (offset <= self.tolerances.still) & (growth > 0) & ~resting & ~invaded
        nudge(gauge, batch, pick(points, where(stuck)), pick(dead, where(stuck)))

        accepted = found & ~unclear & ((approached & (growth < -neutral)) | resting)
        chosen = where(accepted)
        if not len(chosen):
            return None
        orbit.least_period *= accepted
        verdicts = self._describe(orbit, start, trends, period, scale, gone, spectrum)
        return Confirmed(
            pick(points, chosen), verdicts.take(chosen) if len(chosen) < len(points) else verdicts
        )

    def _refine(self, parameters: Array, state: Array, period: Array, scale: Array) -> Orbit:
        return self.kernels.refine(
            parameters, state, period, scale, self.tolerances.newton, self.tolerances.rounding
        )

    def _lost_populations(self, orbit: Orbit, start: Batch, trends: Trends) -> tuple[Array, Array]:
        """Which are zero all along the orbit; and the points where one is too small to tell yet."""
        xp = self.xp
        gone = xp.zeros((len(self.program.populations), len(start)), bool)
        unclear = xp.zeros(len(start), bool)
        for k, population in enumerate(self.program.populations):
            size = xp.maximum(orbit.high[population.observable], -orbit.low[population.observable])
            terms = 0 if population.removable else self.gauge.terms(k, start.parameters, orbit.state)
            gone[k] = size <= self.tolerances.cancellation * terms
            unclear |= ~gone[k] & ~(xp.log(size) > trends.level[self.gauge.active + k] - 7)
        return gone, unclear

    def _jacobian_change(self, orbit: Orbit, vanishing: Array, dead: Array) -> Array:
        """How much the return map's Jacobian changes between the run and the orbit.

        While that is less than the orbit's margin of stability, the map contracts the whole way there.
        The pull of the survivors on what vanishes is left out: it vanishes too.
        """
        change = abs(orbit.jacobian - orbit.first_jacobian)
        if bool((vanishing | dead).any()):
            change[(vanishing[:, None] & ~vanishing[None, :]) | dead[:, None] | dead[None, :]] = 0
        return total(change.swapaxes(0, 1)).max(axis=0)

    def _describe(
        self,
        orbit: Orbit,
        start: Batch,
        trends: Trends,
        period: Array,
        scale: Array,
        gone: Array,
        spectrum: Array,
    ) -> Verdicts:
        """A least period of zero marks the points that are not wanted."""
        xp, gauge, active = self.xp, self.gauge, self.gauge.active
        least = orbit.least_period
        # A fixed point found as a longer cycle has the wrong power of its Jacobian for its frequency.
        again = where((least == 1) & (period > 1))
        if len(again):
            period = period.copy()
            period[again] = 1
            arrays = (pick(a, again) for a in (start.parameters, orbit.state, period, scale))
            orbit.jacobian[..., again] = self._refine(*arrays).jacobian

        underflowed = xp.zeros(len(start), bool)
        special = (
            (trends.dead & ~trends.absent).any(axis=0) | gone.any(axis=0) | trends.dead[:active].all(axis=0)
        )
        special[again] = True
        if len(points := where(special & (least > 0))):
            jacobian, trends, start = pick(orbit.jacobian, points), trends.take(points), start.take(points)
            start.state = pick(orbit.state, points)
            whole = self.kernels.spectrum(_without(jacobian, gauge.left_out(trends.absent, trends, start)))
            underflowed[points] = (whole[0] > 1e3 * self.tolerances.neutral) & trends.dead.any(axis=0)
            lost = gauge.left_out(xp.concatenate([trends.dead[:active], pick(gone, points)]), trends, start)
            # With nothing left, the exponent is the rate at which the last population dies.
            spectrum[:, points] = self.kernels.spectrum(_without(jacobian, lost & ~lost.all(axis=0)))

        growth, real, imaginary = spectrum
        focus = xp.where(imaginary > 0, 2 * np.pi / xp.arctan2(imaginary, real), np.nan)
        fixed = least <= 1
        cycles = not bool(fixed.all())
        verdicts = Verdicts(
            regime=xp.where(fixed, np.uint8(Regime.EQUILIBRIUM), np.uint8(Regime.CYCLE)),
            reason=xp.zeros(len(least), np.uint8),
            extinct=gone,
            period=least,
            cycle_time=xp.where(fixed, focus, period / self._revolutions(orbit)) if cycles else focus,
            exponent=growth / period,
            mean=orbit.mean,
            low=xp.where(fixed, orbit.mean, orbit.low) if cycles else orbit.mean,
            high=xp.where(fixed, orbit.mean, orbit.high) if cycles else orbit.mean,
        )
        verdicts.withdraw(where(underflowed), Reason.UNDERFLOW)
        return verdicts

    def _revolutions(self, orbit: Orbit) -> Array:
        """The fewest peaks that a signal has in one period: a wrinkle adds peaks, and nothing hides one."""
        counted = moving_signals(self.gauge, orbit.low, orbit.high) & (orbit.peaks > 0)
        fewest = self.xp.where(counted, orbit.peaks, np.inf).min(axis=0)
        return self.xp.where(counted.any(axis=0), fewest, np.nan)


def moving_signals(gauge: Gauge, low: Array, high: Array) -> Array:
    """The signals whose peaks are more than rounding noise."""
    rows = list(gauge.program.signals)
    low, high = low[rows], high[rows]
    vanished = gauge.xp.asarray([[row < gauge.active and gauge.program.log[row]] for row in rows]) & (
        high <= -700
    )
    return (high - low > 100 * gauge.tolerances.still * gauge.xp.maximum(high, -low)) & ~vanished


def nudge(gauge: Gauge, batch: Batch, points: Array, fixed: Array) -> None:
    """Pushes runs off the unstable orbits that they sit on exactly. The `fixed` states stay."""
    if not len(points):
        return
    xp, active = gauge.xp, gauge.active
    shares = xp.asarray(np.linspace(1, 2, active, dtype=batch.state.dtype)[:, None]) * (
        10 * gauge.tolerances.newton
    )
    x = pick(batch.state[:active], points)
    batch.state[:active, points] = xp.where(fixed, x, x - shares * xp.where(gauge.logged, 1, x))


def _without(matrix: Array, states: Array) -> Array:
    result = matrix.copy()
    result[states[:, None] | states[None, :]] = 0
    return result
