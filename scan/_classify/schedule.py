"""How long each kind of model runs, and in which windows."""

from dataclasses import dataclass

from scan._model.system import Kind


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
