"""The numbers in the rules that depend on the precision."""

from dataclasses import dataclass, replace

import numpy as np


@dataclass(frozen=True)
class Tolerances:
    """The thresholds of the rules at one precision. All but `tiny` and `huge` are relative."""

    tiny: float  # below this a plain state has underflowed
    huge: float  # above this it has blown up
    rounding: float  # a residual that rounding alone explains
    cancellation: float  # a population below this share of its terms is zero, as 1 - p may be
    newton: float  # a Newton step after which the orbit is found
    still: float  # a movement that is none
    floor: float  # a state that heads for zero is measured against this share of its peak
    closed: float  # how well the crossings of a flow's cycle repeat
    neutral: float  # a log multiplier, or a log growth over a window, that is zero
    exact: float  # a return that is no mere near miss
    noise: float  # a movement that rounding, or the error of the steps, may still explain
    moving: float  # one that they cannot
    drift: float = 0  # what the error of the steps may add to the tangent's log growth in one tick
    jitter: float = 0  # the range of a resting state under steps that hover at their limit of stability

    def with_error_control(self, tolerance: float) -> "Tolerances":
        """The thresholds under error control, where an orbit is only smooth to about the `tolerance`."""
        return replace(
            self,
            still=np.maximum(self.still, 3 * tolerance),
            closed=np.maximum(self.closed, 5 * tolerance),
            noise=np.maximum(self.noise, 10 * tolerance),
            moving=np.maximum(self.moving, 30 * tolerance),
            exact=np.maximum(self.exact, np.minimum(tolerance, 1e-6)),
            drift=5 * tolerance,
            jitter=10 * tolerance,
        )


TOLERANCES = {
    64: Tolerances(
        1e-290, 1e60, 2e-13, 1e-11, 1e-7, 1e-9, 1e-6, 3e-4, 1e-9, exact=1e-9, noise=1e-7, moving=1e-6
    ),
    32: Tolerances(
        1e-35, 1e30, 2e-7, 2e-5, 2e-4, 2e-5, 1e-2, 1e-3, 2e-6, exact=2e-5, noise=2e-3, moving=2e-2
    ),
}
