"""Cuts long work into launches of a fraction of a second each. The cuts change no bit of any result.

That keeps Ctrl-C prompt. It also keeps a GPU that drives a display from its watchdog, which on Windows ends
a launch after two seconds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from gpu_kernels.interface import DeviceArray, Module
from scan._integrate.device import Device

_SLICE_SECONDS = 0.15
_MOST_GROWTH = 8.0  # of a slice over the one before
_HARDER = 8  # times the steps that were expected, for a point that has used up its allowance
_MARGIN = 2  # of the allowance over the steps that are expected


@dataclass(frozen=True)
class Work:
    """So many units for every point, where a unit is a tick, a stride or an interval."""

    kernel: str
    arrays: Sequence[
        DeviceArray
    ]  # the kernel's first arguments, of which the fourth is the `Control` records
    numbers: Sequence[int | float]  # its next ones, which the first and the last unit of a launch follow
    ticks: float  # in a unit, for the forecast
    steps: float  # that a typical point is expected to take in a unit
    step_cost: int  # instructions
    allowance: slice | None  # its row in `Control`, if a unit takes as many steps as it turns out to need
    block: int = 1  # the units that are never cut apart
    last_numbers: Sequence[int] = ()

    @property
    def count(self) -> int:
        return self.arrays[0].shape[1]


def run_in_slices(module: Module, device: Device, work: Work, first: int, end: int) -> None:
    """Runs the units from `first` to `end`, in slices that grow until each takes `_SLICE_SECONDS`."""
    limits = device.backend.limits
    steps_a_second = min(limits.speed_alone, limits.speed_together / work.count) / work.step_cost
    allowance = limits.launch_seconds * steps_a_second if work.allowance else math.inf
    units = _SLICE_SECONDS * steps_a_second / work.steps
    while first < end:
        most_units = allowance / (_MARGIN * work.steps)
        fits = most_units >= work.block
        if not fits and work.count > limits.speed_together / limits.speed_alone:
            return _run_in_halves(module, device, work, first, end)
        # If one block does not fit and fewer points would be no faster, no launch can be shorter than this.
        last = min(end, first + work.block * max(1, int(min(units, most_units) / work.block)))
        seconds, work = _launch(module, device, work, first, last, allowance if fits else math.inf)
        units = (last - first) * min(_MOST_GROWTH, _SLICE_SECONDS / (seconds + 1e-9))
        first = last


def _launch(
    module: Module, device: Device, work: Work, first: int, last: int, allowance: float
) -> tuple[float, Work]:
    """One slice. Gives its seconds, and the work with more steps expected if many points needed more.

    A point that uses up its `allowance` of steps stops, and then does the slice again among fewer points.
    """
    device.monitor.check()
    left = work.arrays[3][work.allowance or slice(0)]
    bounded = allowance < math.inf
    before = [device.joined([array]) for array in work.arrays] if bounded else []
    if bounded:
        device.fill(left, allowance)
    seconds = module.launch(
        work.kernel, work.count, *work.arrays, *work.numbers, first, last, *work.last_numbers
    )
    device.monitor.spend(seconds, int(work.count * (last - first) * work.ticks), work.count)
    if not bounded:
        return seconds, work
    stopped = device.sort(left, 2)[0]
    device.fill(left, math.inf)
    if not len(stopped):
        return seconds, work
    harder = replace(work, steps=_HARDER * max(work.steps, allowance / (last - first) / _MARGIN))
    again = [device.take(array, stopped) for array in before]
    run_in_slices(module, device, replace(harder, arrays=again, ticks=0), first, last)
    for array, columns in zip(work.arrays, again, strict=True):
        device.put(array, stopped, columns)
    return seconds, harder if 2 * len(stopped) > work.count else work


def _run_in_halves(module: Module, device: Device, work: Work, first: int, end: int) -> None:
    everywhere = device.sort(device.zeros(1, work.count), 1)
    for half in (everywhere.between(0, work.count // 2), everywhere.between(work.count // 2, work.count)):
        arrays = [device.take(array, half) for array in work.arrays]
        run_in_slices(module, device, replace(work, arrays=arrays), first, end)
        for array, columns in zip(work.arrays, arrays, strict=True):
            device.put(array, half, columns)
