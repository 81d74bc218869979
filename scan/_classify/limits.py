"""The numbers in the rules that depend on the precision or on the kind of model."""

from dataclasses import dataclass

from scan._model.system import Kind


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


TOLERANCES = {
    64: Tolerances(1e-290, 1e60, 2e-13, 1e-11, 1e-7, 1e-9, 1e-6, 3e-4, 1e-9),
    32: Tolerances(1e-35, 1e30, 2e-7, 2e-5, 2e-4, 2e-5, 1e-2, 1e-3, 2e-6),
}


@dataclass(frozen=True)
class Schedule:
    """Times in ticks: years, or RK4 steps."""

    first: int  # the first window; each later one is as long as all before it
    study: int  # windows from this age on carry a tangent
    patience: int  # until then, irregular motion may be a transient
    long_wait: int  # until then, a decline that slows may be levelling off
    longest: int
    care: float = 1  # how many times the default length that is

    def windows(self) -> list[int]:
        lengths = [min(self.first, self.longest)]
        while (age := sum(lengths)) < self.longest:
            left = self.longest - age
            lengths.append(age if left >= 2 * age else left)
        return lengths


SCHEDULES: dict[Kind, Schedule] = {
    "map": Schedule(32, 256, 8192, 2**14, 2**17),
    "seasonal": Schedule(16, 256, 4096, 2**13, 2**15),
    "flow": Schedule(256, 1024, 2**15, 2**18, 2**22),
    "delay": Schedule(256, 0, 2**15, 2**17, 2**21),
}
