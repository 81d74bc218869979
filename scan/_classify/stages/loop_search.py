"""Looks for a repeat among a window's crossings, at just the points where one is worth looking for."""

from dataclasses import dataclass

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from gpu_kernels.records import KEPT, Crossings, Measurement, Run
from scan._classify.evidence.context import Context
from scan._classify.evidence.loops import FEWEST_REPEATS, Loops, read_loops, unread_loops
from scan._classify.stages.classifier import Classifier
from scan._integrate.device import RecordArray

# The crossings that one kernel compares. Its work grows with their square, and most windows have few.
_DEPTHS = (KEPT // 4, KEPT)


@dataclass
class LoopSearch:
    """A request for such a search, and what it has found."""

    depth_class: Floats  # 0 for no search, and otherwise one more than a position among the depths
    size: Floats  # of the orbit
    tick: Floats  # the mean span of one
    loops: Loops


def request_search(
    context: Context, run: Run, measured: Measurement, size: Floats, wanted: Booleans
) -> LoopSearch:
    """A search of the window that has just been run, if it is `wanted` and there are enough crossings."""
    count = measured.crossings.count
    depth_class = np.where(wanted & (count > FEWEST_REPEATS), np.where(count - 1 <= _DEPTHS[0], 1, 2), 0)
    return LoopSearch(depth_class, size, np.divide(context.span(run), context.length), unread_loops(count))


def find_loops(context: Context, search: LoopSearch, crossings: Crossings, *, depth: int) -> None:
    search.loops = read_loops(context, crossings, search.size, search.tick, depth)


def run_searches(
    classifier: Classifier,
    context: Context,
    searches: RecordArray[LoopSearch],
    measured: RecordArray[Measurement],
) -> None:
    """Fills in the loops of the searches that are requested."""
    classes = classifier.device.sort(searches["depth_class"], 1 + len(_DEPTHS))
    for key, depth in enumerate(_DEPTHS, 1):
        if classes.counts[key]:
            some, crossings = (
                searches.take(classes[key]),
                measured.inner("crossings", Crossings).take(classes[key]),
            )
            classifier.rules.update(find_loops, context, some, crossings, depth=depth)
            searches.put(classes[key], some, "loops")
