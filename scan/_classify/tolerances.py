"""The numbers in the rules that depend on the precision."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerances:
    """All but the first two are relative."""

    tiny: float  # below this a plain state has underflowed
    huge: float  # above this it has blown up
    rounding: float  # a residual that rounding alone explains
    cancellation: float  # a population below this share of its terms is zero, as 1 - p may be
    newton: float  # a Newton step after which the orbit is found
    still: float  # a movement that is none
    floor: float  # a state that heads for zero is measured against this share of its peak
    closed: float  # how well the crossings of a flow's cycle repeat
    neutral: float  # a log multiplier, or a log growth over a window, that is zero

    @property
    def noise(self) -> float:
        """A movement that rounding may still explain."""
        return 100 * self.still

    @property
    def moving(self) -> float:
        """A movement that it cannot."""
        return 1e3 * self.still


TOLERANCES = {
    64: Tolerances(1e-290, 1e60, 2e-13, 1e-11, 1e-7, 1e-9, 1e-6, 3e-4, 1e-9),
    32: Tolerances(1e-35, 1e30, 2e-7, 2e-5, 2e-4, 2e-5, 1e-2, 1e-3, 2e-6),
}
