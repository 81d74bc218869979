"""What the rules conclude about one run."""

from dataclasses import dataclass, replace

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.layout import rows
from scan._classify.outcomes import Reason, Regime


@dataclass
class Verdict:
    """Times and rates are in spans. `regime` describes what remains once the extinct are gone."""

    regime: Floats
    reason: Floats
    period: Floats
    peaks: Floats  # in one period of a cycle in continuous time
    cycle_time: Floats
    exponent: Floats
    error: Floats  # the exponent's standard error
    confirmed: Booleans  # by Newton's method
    state: Floats = rows("states")  # on the orbit, if it is confirmed
    extinct: Booleans = rows("populations")
    mean: Floats = rows("observables")
    low: Floats = rows("observables")
    high: Floats = rows("observables")

    def withdrawn(self, is_false: Booleans, reason: Reason) -> "Verdict":
        """Unresolved for that reason where `is_false`, and otherwise as it is."""
        return replace(
            self,
            regime=np.where(is_false, Regime.UNRESOLVED, self.regime),
            reason=np.where(is_false, reason, self.reason),
            extinct=self.extinct & ~is_false,
            period=np.where(is_false, 0, self.period),
            cycle_time=np.where(is_false, np.nan, self.cycle_time),
            exponent=np.where(is_false, np.nan, self.exponent),
            error=np.where(is_false, np.nan, self.error),
        )
