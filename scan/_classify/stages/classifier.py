"""What every stage works with."""

from collections.abc import Callable
from dataclasses import dataclass

from scan._classify.stages.results import ResultBuffer
from scan._integrate.device import Device
from scan._integrate.kernels import ModelKernels
from scan._integrate.rule_kernels import RuleKernels


@dataclass(frozen=True)
class Classifier:
    """The kernels that integrate and those that decide, and the place for what is decided."""

    kernels: ModelKernels
    rules: RuleKernels
    results: ResultBuffer
    wait_kernels: Callable[[], ModelKernels] | None = None  # gives those that wait out chaos in float32

    @property
    def device(self) -> Device:
        return self.kernels.device
