"""How large the tiles are, and which of them make up each task.

Cost varies a thousandfold across a plane, and every call of the engine ends with a few slow points.
So tiles are small and many, and a task is a full batch of tiles drawn from all over the scan: tasks
then cost about the same, however few there are.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from scan._run.request.spec import GOLDEN
from scan._store.tiling import Tiling

_LARGEST_TILE = 2**17  # a megabyte of float64
_TILES_PER_THREAD = 32
_MOST_TILES = 2**12  # unless the tiles are at their largest


@dataclass(frozen=True)
class Resources:
    """The backends and threads that will compute a scan, on one machine or a whole cluster."""

    backends: frozenset[str]
    threads: int
    batch_points: int  # how many points a thread classifies at once
    gpus: int = 0
    fallback_reason: str = ""  # why a cluster's worker passed over a GPU or fell back to NumPy


def choose_tiling(shape: tuple[int, ...], resources: Resources) -> Tiling:
    """Tiles small enough to share out evenly among the threads, and large enough to be worth a file each."""
    points = math.prod(shape)
    balanced = min(resources.batch_points, math.ceil(points / (_TILES_PER_THREAD * resources.threads)))
    worth_a_file = min(resources.batch_points // 64, points // (2 * resources.threads))
    tile_points = max(balanced, worth_a_file, points // _MOST_TILES, 1)
    return Tiling.of_size(shape, min(tile_points, _LARGEST_TILE))


def group_tiles(tiles: Sequence[int], tiling: Tiling, resources: Resources) -> list[list[int]]:
    """Group the tiles into tasks of about one batch each, the same number of tasks for every thread."""
    per_batch = max(1, round(resources.batch_points / tiling.tile_points))
    # A GPU takes one task at a time, and each task has a tail of slow points.
    at_once = resources.threads
    if resources.backends == {"cuda"}:
        at_once = min(at_once, max(1, resources.gpus))
    tasks_per_thread = max(1, round(len(tiles) / (per_batch * at_once)))
    count = min(len(tiles), tasks_per_thread * at_once)
    spread = sorted(tiles, key=lambda tile: tile * GOLDEN % 1)
    return [sorted(spread[k * len(tiles) // count : (k + 1) * len(tiles) // count]) for k in range(count)]
