"""Basin maps: the attractors of a scan over initial states, numbered once the scan is complete."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scan._classify.attractors.matching import AttractorNumbering, Fingerprinter
from scan._classify.outcomes import ResultVariable
from scan._model.system import Points, System

MOST_BASINS = 63  # more than this is a continuum, as with a conserved quantity; the rest share one number
BASIN = ResultVariable(np.dtype(np.uint8), 0, {"long_name": "attractor reached (0: none)"})
_VALUES_AT_ONCE = 2**22

Region = tuple[slice, ...]


class BasinLabeller:
    """Numbers attractors from 1, in the order in which the state axes meet them.

    Each combination of the other axes is a system of its own, with its own numbers. They depend on the
    stored results alone, so a pass can be repeated or cut short at no risk.
    """

    def __init__(self, system: System, precision: int, sample: Points, on_state_axis: Sequence[bool]) -> None:
        self._fingerprinter = Fingerprinter(system, precision)
        initial = np.abs(sample.initial[:, sample.valid])
        sizes = np.median(initial, axis=1) if initial.size else np.zeros(len(system.states))
        self._floors = self._fingerprinter.floors(sizes)
        self._states = [k for k, state in enumerate(on_state_axis) if state]
        self._others = [k for k, state in enumerate(on_state_axis) if not state]

    def blocks(
        self, arrays: Mapping[str, Any], values_at_once: int = _VALUES_AT_ONCE
    ) -> Iterator[tuple[Region, NDArray[np.uint8]]]:
        """The variable `basin`, region by region, from the scan's arrays, which are read as needed."""
        shape = arrays["regime"].shape
        order = self._others + self._states
        back = np.argsort(order)
        other_shape, state_shape = ([shape[k] for k in axes] for axes in (self._others, self._states))
        points_at_once = max(1, values_at_once // len(self._fingerprinter.variables))
        # Few enough systems that their attractors can be remembered. If they are the leading axes,
        # whole ones at a time, so that each chunk is read once.
        leading = order == sorted(order)
        per_system = math.prod(state_shape) if leading else min(math.prod(state_shape), MOST_BASINS)
        for systems in slabs(other_shape, max(1, points_at_once // per_system)):
            count = math.prod(_extent(systems))
            numbering = AttractorNumbering(
                np.broadcast_to(self._floors, (count, len(self._floors))), MOST_BASINS
            )
            for starts in slabs(state_shape, max(1, points_at_once // count)):
                region = tuple((systems + starts)[k] for k in back)
                results = {
                    name: np.asarray(arrays[name][region]).transpose(order).reshape(count, -1)
                    for name in self._fingerprinter.variables
                }
                numbers = numbering.number(self._fingerprinter.fingerprints(results))
                yield region, numbers.astype(np.uint8).reshape(_extent(systems + starts)).transpose(back)


def slabs(shape: Sequence[int], most: int) -> Iterator[Region]:
    """Regions of at most `most` points that cover an array, each a run of it in C order."""
    if not shape:
        yield ()
        return
    cut = next(k for k in range(len(shape)) if math.prod(shape[k + 1 :]) <= most)
    rows = most // math.prod(shape[cut + 1 :])
    whole = tuple(slice(0, size) for size in shape[cut + 1 :])
    for outer in itertools.product(*map(range, shape[:cut])):
        for first in range(0, shape[cut], rows):
            yield (*(slice(k, k + 1) for k in outer), slice(first, min(first + rows, shape[cut])), *whole)


def _extent(region: Region) -> list[int]:
    return [part.stop - part.start for part in region]
