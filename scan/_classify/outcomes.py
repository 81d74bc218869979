"""The labels, and the variables that a classified point has."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_kernels.arrays import Values
from scan._model.system import System

# Results that a store may lack, and whose names a model or an axis may use.
OPTIONAL = ("lyapunov_error", "peaks")


class Regime(IntEnum):
    """A point's long-term behaviour, as the result `regime` codes it."""

    PENDING = 0
    EXTINCTION = 1
    EQUILIBRIUM = 2
    CYCLE = 3
    QUASIPERIODIC = 4
    CHAOS = 5
    DIVERGENT = 6
    UNRESOLVED = 7
    INVALID = 8


class Reason(IntEnum):
    """Why a point is unresolved, or why what outlives an extinction is."""

    NONE = 0
    STILL_SETTLING = 1
    EXPONENT_UNCERTAIN = 2
    UNDERFLOW = 3
    STEP_TOO_LONG = 4
    DRIFTING = 5
    TOO_STIFF = 6
    ROUNDING = 7
    HETEROCLINIC = 8
    NO_SLIDING = 9
    EVENTS_PILE_UP = 10
    INDEX_OUT_OF_RANGE = 11
    DELAY_OUT_OF_RANGE = 12

    @property
    def advice(self) -> str:
        """What it means, and what the user can do about it."""
        return _ADVICE[self]


_ADVICE = {
    Reason.NONE: "",
    Reason.STILL_SETTLING: "still settling when time ran out, as on a boundary: raise --max-time or --effort",
    Reason.EXPONENT_UNCERTAIN: "the exponent cannot be told from zero: raise --max-time or --effort",
    Reason.DRIFTING: "a state that is no population keeps creeping upward: check that it has a limit",
    Reason.UNDERFLOW: "a population underflowed that may grow when rare: "
    "use --precision 64, and compute it as a product or a sum, not as a difference of larger numbers. "
    "If its state is never negative, give it log = true",
    Reason.STEP_TOO_LONG: "the step is too long, and what it shows is an artefact: "
    "lower --step or --tolerance",
    Reason.TOO_STIFF: "too stiff to finish, as its fastest process keeps the steps tiny: put that process "
    "at its equilibrium in the model, or raise --max-time",
    Reason.ROUNDING: "rounding holds it where it cannot stay: "
    "use --precision 64, and no needlessly small --step",
    Reason.HETEROCLINIC: "",  # an answer in itself
    Reason.NO_SLIDING: "it is held on two switches at once, where sliding is not defined: "
    "smooth one of them, say with tanh",
    Reason.EVENTS_PILE_UP: "an event fires ever sooner, without end: "
    "let it move the state clear of its own condition",
    Reason.INDEX_OUT_OF_RANGE: "an index left its list: lengthen that, or bound the index with min and max",
    Reason.DELAY_OUT_OF_RANGE: "a delay left the range from 0 to max_delay: "
    "raise max_delay in the model, or bound the delay with min and max",
}


# The codes of `Regime` are frozen. Summaries and pictures have one class more.
HETEROCLINIC = len(Regime)
CLASS_NAMES = (*(regime.name.lower() for regime in Regime), "heteroclinic")


def shown_class(regime: Any, reason: Any) -> Any:
    """The index into `CLASS_NAMES`, for one point or for arrays."""
    heteroclinic = (regime == Regime.UNRESOLVED) & (reason == Reason.HETEROCLINIC)
    return np.where(heteroclinic, np.uint8(HETEROCLINIC), regime)


@dataclass(frozen=True)
class ResultVariable:
    """The type, the fill value and the attributes of one result."""

    dtype: np.dtype[Any]
    fill: float  # its value at a point that is pending or invalid
    attrs: dict[str, Any]
    width: int | None = None  # of a last dimension, if it has several values at a point

    def blank(self, count: int) -> NDArray[Any]:
        """An array of the fill value for so many points."""
        return np.full((count,) if self.width is None else (count, self.width), self.fill, self.dtype)


def join_values(parts: Sequence[Values]) -> Values:
    """The results of all the parts, one part after another."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def free_name(name: str, taken: Collection[str]) -> str:
    """`name`, with `_` added for as long as it is among the `taken` ones."""
    while name in taken:
        name += "_"
    return name


def reported_names(system: System) -> list[str]:
    """The quantities X that get `mean_X`, `min_X` and `max_X`."""
    names = [state.name for state in system.states if state.scalar]
    names += [quantity.name for quantity in (*system.populations, *system.outputs)]
    return list(dict.fromkeys(names))


def result_variables(system: System, taken: Collection[str] = ()) -> dict[str, ResultVariable]:
    """Every variable that classifying a point of `system` gives, with attributes fit for JSON.

    An optional one gives way to the `taken` names.
    """
    unit = system.kind.time_unit
    count = len(system.populations)

    def real(long_name: str) -> ResultVariable:
        return ResultVariable(np.dtype(np.float64), np.nan, {"long_name": long_name})

    def flags(long_name: str, labels: type[IntEnum]) -> ResultVariable:
        meanings = " ".join(label.name.lower() for label in labels)
        attrs = {"long_name": long_name, "flag_values": [*map(int, labels)], "flag_meanings": meanings}
        return ResultVariable(np.dtype(np.uint8), 0, attrs)

    extinct = {
        "long_name": "extinct populations",
        "flag_masks": [1 << k for k in range(count)],
        "flag_meanings": " ".join(population.name for population in system.populations),
    }
    variables = {
        "regime": flags("regime", Regime),
        "reason": flags("why unresolved", Reason),
        "extinct": ResultVariable(np.min_scalar_type(2**count - 1), 0, extinct),
        "period": ResultVariable(np.dtype(np.int32), 0, {"long_name": "period"}),
        "peaks": ResultVariable(np.dtype(np.int32), 0, {"long_name": "maxima in one period"}),
        "cycle_time": real(f"cycle time ({unit}s)"),
        "lyapunov": real(f"Lyapunov exponent (per {unit})"),
        "lyapunov_error": real(f"standard error of the Lyapunov exponent (per {unit})"),
        "elapsed": real(f"model time spent ({unit}s)"),
    }
    if system.kind.yearly:
        del variables["peaks"]
    for name in reported_names(system):
        for statistic in ("mean", "min", "max"):
            variables[f"{statistic}_{name}"] = real(f"{statistic} {name}")
    return {name: v for name, v in variables.items() if not (name in OPTIONAL and name in taken)}
