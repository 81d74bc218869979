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
class Crew:
    """Who will compute a scan."""

    backends: frozenset[str]
    threads: int
    batch_points: int
    excuse: str = ""  # why a cluster's worker fell back to NumPy


def choose_tiling(shape: tuple[int, ...], crew: Crew) -> Tiling:
    points = math.prod(shape)
    balanced = min(crew.batch_points, math.ceil(points / (_TILES_PER_THREAD * crew.threads)))
    worth_a_file = min(crew.batch_points // 64, points // (2 * crew.threads))
    return Tiling.of_size(shape, min(max(balanced, worth_a_file, points // _MOST_TILES, 1), _LARGEST_TILE))


def group_tiles(tiles: Sequence[int], tiling: Tiling, crew: Crew) -> list[list[int]]:
    """The tiles of each task. There are as many tasks for one thread as for another."""
    per_batch = max(1, round(crew.batch_points / tiling.tile_points))
    # A GPU's two threads take turns, so two tasks would only mean two tails.
    at_once = max(1, crew.threads // 2) if crew.backends == {"cuda"} else crew.threads
    count = min(len(tiles), max(1, round(len(tiles) / (per_batch * at_once))) * at_once)
    spread = sorted(tiles, key=lambda tile: tile * GOLDEN % 1)
    return [sorted(spread[k * len(tiles) // count : (k + 1) * len(tiles) // count]) for k in range(count)]
