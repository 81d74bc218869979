"""How long each kind of model runs, in which windows, and how closely its chaos is measured."""

from dataclasses import dataclass, field, replace

EFFORTS = ("quick", "standard", "thorough")
# A loose tolerance will do for chaos, but it blurs a cycle, and can make one of a weak focus.
CLOSER_TOLERANCE = 1e-5


@dataclass(frozen=True)
class ChaosCriteria:
    """What chaos must show. Growths are those of the tangent's logarithm."""

    # One escape from an unstable orbit can grow the tangent by 1/epsilon, about e^36, but no more.
    growth: float = 50
    errors: float = 5  # standard errors between the exponent and zero
    relative_error: float = 0.02
    yearly_error: float = 0.008  # an absolute one that will do for a map or a seasonal model
    enough_growth: float = 2000  # measured, after which any error will do for the others
    # Those have no year, so a transient is waited out for so much growth, or so many loops.
    lasting_growth: float = 750
    lasting_loops: float = 2500
    measured_share: float = 0.25  # the share of the wait, at its end, that carries a tangent


@dataclass(frozen=True)
class Schedule:
    """The lengths of a run's windows and waits, in ticks: years, or steps."""

    first: int  # the first window; each later one is as long as all before it
    tangent_from: int  # windows from this age on carry a tangent
    judged_from: int  # and from this age on they are judged by it
    patience: int  # until then, irregular motion may be a transient
    long_wait: int  # until then, a decline that slows may be levelling off
    longest: int
    chaos: ChaosCriteria = field(default_factory=ChaosCriteria)
    # If not 0: from this age on, what does not look chaotic is followed at `CLOSER_TOLERANCE`.
    closer_from: int = 0
    length_ratio: float = 1  # the run's length over the standard one, and at least 1
    max_time: float = float("inf")  # with variable steps, a run ends at this time or at `longest` ticks

    def windows(self) -> list[int]:
        """The length of each window. They add up to `longest`."""
        lengths = [min(self.first, self.longest)]
        while (age := sum(lengths)) < self.longest:
            left = self.longest - age
            lengths.append(age if left >= 2 * age else left)
        return lengths


_STANDARD: dict[str, Schedule] = {
    "map": Schedule(32, 256, 256, 8192, 2**14, 2**17),
    # A year of differential equations costs a hundred of a map's, so its exponent is measured less closely.
    "seasonal": Schedule(16, 64, 256, 5120, 2**13, 2**15, ChaosCriteria(yearly_error=0.016)),
    "flow": Schedule(256, 1024, 1024, 2**15, 2**18, 2**22),
    "delay": Schedule(256, 0, 0, 2**15, 2**17, 2**21),
    "variable-step flow": Schedule(128, 0, 0, 2**13, 2**16, 2**22),
}
_QUICK_CHAOS = ChaosCriteria(20, 3, 0.1, 0.05, enough_growth=100, lasting_growth=80, lasting_loops=300)
_QUICK: dict[str, Schedule] = {
    "map": Schedule(32, 128, 128, 1024, 2**14, 2**11, _QUICK_CHAOS),
    "seasonal": Schedule(16, 64, 128, 1024, 2**13, 2**12, _QUICK_CHAOS, closer_from=256),
    "flow": Schedule(256, 1024, 1024, 2**13, 2**18, 2**18, _QUICK_CHAOS),
    "delay": Schedule(256, 0, 0, 2**13, 2**17, 2**17, _QUICK_CHAOS),
    "variable-step flow": Schedule(128, 0, 0, 2**11, 2**16, 2**18, _QUICK_CHAOS, closer_from=512),
}
_THOROUGH_LENGTH = 8


def usual_schedule(name: str, effort: str) -> Schedule:
    """The schedule for a kind's name or "variable-step flow", before it is fitted to `max_time`."""
    if effort == "quick":
        return _QUICK[name]
    usual = _STANDARD[name]
    if effort == "standard":
        return usual
    # A thorough run also waits longer, since `schedule_for` scales the waits with the length.
    closer = replace(usual.chaos, relative_error=0.01, yearly_error=usual.chaos.yearly_error / 2)
    return replace(usual, longest=usual.longest * _THOROUGH_LENGTH, chaos=closer)
