"""All the curves of a plane: seeds are followed a few at a time, and a curve uses up those on it."""

import math
from dataclasses import dataclass

import numpy as np

from scan._analysis.curves.continuation import Marks
from scan._analysis.curves.families import Family
from scan._analysis.curves.lattice import Lattice
from scan._analysis.curves.orbits import Goal
from scan._analysis.curves.seeds import Seeds, spread, tongue_edges
from scan._analysis.curves.special import resonances, resonant_points
from scan._analysis.curves.tracks import Track, trace
from scan._analysis.curves.workshop import Workshop

_APART = (0.6, 0.3, 0.15, 0.08, 0.04, 0.02, 0.01, 0.005, 0.002, 0.001)  # the seeds of one type, wave by wave


@dataclass
class Findings:
    tracks: list[Track]
    rough: list[np.ndarray]  # places where an attractor ends in no smooth bifurcation
    unused: int  # seeds that were never followed


def search(shop: Workshop, lattice: Lattice) -> Findings:
    seeds = Seeds(shop, lattice)
    findings = Findings([], seeds.rough, 0)
    for family in shop.families:
        if not seeds.found[family]:
            continue
        left = Marks.joined(seeds.found[family])
        tracks: list[Track] = []
        for apart in _APART:
            if not len(left):
                break
            chosen = spread(left, apart)
            new = _keep_once(tracks, trace(family, left[chosen]), left[chosen])
            left = left[np.delete(np.arange(len(left)), chosen)]
            tongues = [edges for track in new for edges in _tongues(family, track, shop.longest)]
            left = Marks.joined([_off(left, new), *(_off(edges, tracks) for edges in tongues)])
        findings.tracks += tracks
        findings.unused += len(left)
    return findings


def _off(seeds: Marks, tracks: list[Track]) -> Marks:
    for track in tracks:
        seeds = seeds[~track.passes(seeds)]
    return seeds


def _keep_once(tracks: list[Track], new: list[Track], seeds: Marks) -> list[Track]:
    """Adds those of the new tracks that are not there yet, and returns them. The longest version stays."""
    added: list[Track] = []
    for k in sorted(range(len(new)), key=lambda k: -new[k].length):
        if not any(track.passes(seeds[[k]])[0] for track in added):
            tracks[:] = [old for old in tracks if not new[k].passes(_probes(old)).all()]
            tracks.append(new[k])
            added.append(new[k])
    return added


def _probes(track: Track) -> Marks:
    return track.marks[np.linspace(0, len(track.marks) - 1, 7).astype(int)[1:-1]]


def _tongues(family: Family, track: Track, longest: int) -> list[Marks]:
    """A tongue may be far thinner than a pixel, but its root is known."""
    if track.goal != Goal.TORUS or not family.multipliers:
        return []
    turns = [turn for turn in resonances(longest) if 3 < turn.denominator <= longest // track.period]
    # A flow's cycle is seen to shrink onto the torus only if its nodes divide up.
    turns = [turn for turn in turns if not family.timed or math.gcd(turn.denominator, family.most_nodes) > 1]
    roots = {turn: resonant_points(track, turn) for turn in turns}
    times = np.array([turn.denominator for turn, points in roots.items() for _ in range(len(points))])
    return [tongue_edges(family, Marks.joined([*roots.values()]), times)] if len(times) else []
