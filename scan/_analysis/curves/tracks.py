"""Whole curves: followed both ways from their seeds, filled in, and each kept once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from gpu_kernels.interface import Array
from scan._analysis.curves.continuation import End, Marks, Path, between, follow, hermite
from scan._analysis.curves.families import Family
from scan._analysis.curves.orbits import PLACE, Goal, dot

_MOST_STEPS = 600  # each way
_MOST_PIECES = 24  # into which one step is cut
_FINER = np.arange(8) / 8
_SHORTEST = 100  # a curve, in the distances at which two are one


@dataclass
class Track:
    family: Family
    marks: Marks
    ends: tuple[End, End]

    @property
    def goal(self) -> Goal:
        return Goal(self.marks.orbits.goal[0])

    @property
    def period(self) -> int:
        return int(self.marks.orbits.period[0])

    @property
    def length(self) -> float:
        return float(np.linalg.norm(np.diff(self.marks.orbits.place, axis=0), axis=1).sum())

    @property
    def is_a_point(self) -> bool:
        return self.length < _SHORTEST * self.family.precision.same

    @cached_property
    def _line(self) -> Array:
        return _smooth_line(self.marks)

    def passes(self, marks: Marks) -> Array:
        """Through which of those bifurcations. Mirror images of an orbit share their curve."""
        orbits = marks.orbits
        same = (orbits.goal == self.goal) & ((orbits.period == self.period) | self.family.timed)
        if same.any():
            same[same] = distance_to_line(orbits.place[same], self._line) < self.family.precision.same
        return same


def _smooth_line(marks: Marks) -> Array:
    """A path in the plane, with points between its marks."""
    z, tangent = marks.orbits.z[:, None], marks.tangent[:, None]
    line = hermite(z[:-1], z[1:], tangent[:-1], tangent[1:], _FINER[:, None], PLACE).reshape(-1, 2)
    return np.concatenate([line, marks.orbits.place[[-1, -1]]])


def distance_to_line(places: Array, line: Array) -> Array:
    chords, found = np.diff(line, axis=0), np.empty(len(places))
    squares = dot(chords, chords) + 1e-300
    for row, place in enumerate(places):
        offsets = place - line[:-1]
        offsets -= chords * (dot(offsets, chords) / squares).clip(0, 1)[:, None]
        found[row] = np.sqrt(np.nanmin(dot(offsets, offsets)))
    return found


def trace(family: Family, seeds: Marks) -> list[Track]:
    """One track for each seed."""
    paths = follow(family, both_ways(seeds), 0.0, 1.0, _MOST_STEPS)
    tracks = [joined(family, forth, back) for forth, back in zip(paths[::2], paths[1::2], strict=True)]
    return [_without_retracing(track) for track in filled(tracks, PLACE)]


def both_ways(marks: Marks) -> Marks:
    starts = marks[np.repeat(np.arange(len(marks)), 2)]
    starts.tangent[1::2] *= -1
    return starts


def joined(family: Family, forth: Path, back: Path) -> Track:
    if End.CLOSED in (forth.end, back.end):
        marks = (forth if forth.end == End.CLOSED else back).marks
        return Track(family, _cut_at_start(family, marks), (End.CLOSED, End.CLOSED))
    earlier = back.marks[:0:-1]
    earlier.tangent *= -1
    marks = Marks.joined([earlier, forth.marks])
    # A path comes up to its end in ever shorter steps, which say nothing.
    along = np.r_[0, np.linalg.norm(np.diff(marks.orbits.z, axis=0), axis=1).cumsum()]
    kept = np.minimum(along, along[-1] - along) > 10 * family.precision.same
    kept[[0, -1]] = True
    return Track(family, marks[kept], (back.end, forth.end))


def _cut_at_start(family: Family, marks: Marks) -> Marks:
    """The last step of a closed path has passed its start."""
    first, second = marks[-2:-1], marks[-1:]
    chord = (second.orbits.place - first.orbits.place)[0]
    share = np.array([dot(marks.orbits.place[0] - first.orbits.place[0], chord) / dot(chord, chord)])
    for _ in range(3):
        last, found = between(family, first, second, share)
        share += dot(marks.orbits.place[0] - last.orbits.place[0], chord) / dot(chord, chord)
    return Marks.joined([marks[:-1], last]) if found[0] else marks


def filled(tracks: Sequence[Track], part: object, chord: float | None = None) -> list[Track]:
    """With so many more points that straight lines between them keep to `part` of the curve."""
    family, marks = tracks[0].family, Marks.joined([track.marks for track in tracks])
    owner = np.repeat(np.arange(len(tracks)), [len(track.marks) for track in tracks])
    z, tangent = marks.orbits.z, marks.tangent
    ends = z[:-1][part], z[1:][part]
    direction = (ends[1] - ends[0]) / (np.linalg.norm(ends[1] - ends[0], axis=1, keepdims=True) + 1e-300)
    offsets = hermite(z[:-1], z[1:], tangent[:-1], tangent[1:], np.array([[[0.3]], [[0.7]]]), part) - ends[0]
    stray = np.linalg.norm(offsets - direction * dot(offsets, direction)[..., None], axis=-1).max(axis=0)
    pieces = (
        np.ceil(np.sqrt(1.2 * stray / (chord or family.precision.chord))).clip(1, _MOST_PIECES).astype(int)
    )
    more = np.where(owner[1:] == owner[:-1], pieces - 1, 0)
    rows = np.repeat(np.arange(len(more)), more)
    if not len(rows):
        return list(tracks)
    share = (np.arange(len(rows)) - (np.cumsum(more) - more)[rows] + 1) / pieces[rows]
    new, found = between(family, marks[rows], marks[rows + 1], share)
    found &= ((new.orbits.place >= 0) & (new.orbits.place <= 1)).all(axis=1)
    order = np.argsort(np.r_[np.arange(len(marks)), (rows + share)[found]])
    marks, owner = Marks.joined([marks, new[found]])[order], np.r_[owner, owner[rows[found]]][order]
    return [replace(track, marks=marks[owner == k]) for k, track in enumerate(tracks)]


def reversals(marks: Marks) -> Array:
    """The marks after which a path turns back in the plane."""
    heading = marks.tangent[PLACE]
    return np.flatnonzero(dot(heading[:-1], heading[1:]) < 0)


def sharp_turns(track: Track) -> Array:
    """The reversals with a long way on both sides. Error alone makes short ones, where a cycle is small."""
    turns, steps = reversals(track.marks), np.linalg.norm(np.diff(track.marks.orbits.place, axis=0), axis=1)
    arms = np.diff(np.r_[0, steps.cumsum()[turns], steps.sum()])
    return turns[np.minimum(arms[:-1], arms[1:]) > _SHORTEST * track.family.precision.same]


def _without_retracing(track: Track) -> Track:
    """Where a symmetric model's orbit passes into its mirror image, the path runs back over itself."""
    turns, marks = reversals(track.marks), track.marks
    edges = np.r_[0, turns + 1, len(marks)]
    arms = [marks[first:last] for first, last in pairwise(edges)]
    for k in range(len(turns)):
        for covered, (short, long) in enumerate(((arms[k], arms[k + 1]), (arms[k + 1], arms[k]))):
            places = short.orbits.place[np.linspace(0, len(short) - 1, 9).astype(int)[1:-1]]
            spanned = np.ptp(places, axis=0).max() > _SHORTEST * track.family.precision.same
            if spanned and (distance_to_line(places, _smooth_line(long)) < track.family.precision.same).all():
                rest = marks[: edges[k + 1]] if covered else marks[edges[k + 1] :]
                ends = (track.ends[0], End.RETRACE) if covered else (End.RETRACE, track.ends[1])
                return _without_retracing(Track(track.family, rest, ends))
    return track
