"""Codimension-two points: each is where a test changes sign along a curve."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from gpu_kernels.interface import Array
from scan._analysis.curves.continuation import End, Marks, between
from scan._analysis.curves.equations import null_vectors
from scan._analysis.curves.families import Family
from scan._analysis.curves.normal_form import cubic_term
from scan._analysis.curves.orbits import PLACE, Goal, dot, unit
from scan._analysis.curves.tracks import Track, sharp_turns

_ITERATIONS = 10
_THROUGH_ZERO = 0.02  # of a test's values on either side; more is a jump or a pole
_STRONG = 4  # resonances up to this order are marked at any longest period
_MET = 0.03  # of its highest frequency, at which a pair of roots has met on the real axis

Test = Callable[[Marks, Array], Array]  # of marks, and the rows that begin their steps


@dataclass
class Annotated:
    """A track, with its special points among its marks."""

    track: Track
    criticality: Array  # text
    special: Array


def annotate(tracks: Sequence[Track], longest: int) -> list[Annotated]:
    """The tracks are of one family."""
    family, marks = tracks[0].family, Marks.joined([track.marks for track in tracks])
    owner = np.repeat(np.arange(len(tracks)), [len(track.marks) for track in tracks])
    goal, criticality = marks.orbits.goal, np.full(len(marks), "", object)
    steps = np.flatnonzero(
        (owner[1:] == owner[:-1])
        & (abs(np.diff(marks.orbits.place, axis=0)).max(axis=1) > family.precision.same)
    )
    found: list[tuple[Array, Marks, str]] = []

    def search(name: str, test: Test, rows: Array) -> None:
        if len(rows):
            found.append((*_zeros(family, marks, rows, test), name))

    folds, flips = (steps[goal[steps] == each] for each in (Goal.FOLD, Goal.FLIP))
    firsts = np.searchsorted(owner, range(len(tracks)))
    turns = np.concatenate([first + sharp_turns(track) for first, track in zip(firsts, tracks, strict=True)])
    search("cusp", partial(_onward, unit(marks.tangent[PLACE])), turns[goal[turns] == Goal.FOLD])
    search("resonance 1:1" if family.multipliers else "bogdanov-takens", partial(_second_root, family), folds)
    search("resonance 1:2", partial(_second_root, family), flips)
    for turn in resonances(longest) if family.multipliers else ():
        if turn.numerator == 1:
            search(
                f"resonance 1:{turn.denominator}", partial(_beyond, turn), steps[goal[steps] == Goal.TORUS]
            )
    if not family.timed and len(rows := np.flatnonzero(goal >= Goal.FLIP)):
        value, certain = np.full(len(marks), np.nan), np.zeros(len(marks), bool)
        value[rows], certain[rows] = cubic_term(family, marks[rows])
        criticality[certain] = np.where(value[certain] < 0, "super", "sub")
        # A degenerate curve has no sign to change, but noise. One point may be too near the zero to tell.
        sure = np.convolve(certain, [1, 1])
        turning = steps[(value[steps] * value[steps + 1] < 0) & (sure[steps] > 0) & (sure[steps + 2] > 0)]
        for each, name in (
            (Goal.FLIP, "generalised-flip"),
            (Goal.TORUS, "chenciner" if family.multipliers else "bautin"),
        ):
            search(name, lambda some, _: cubic_term(family, some)[0], turning[goal[turning] == each])

    position = np.concatenate([np.arange(len(marks)), *(at for at, _, _ in found)])
    special = np.array([""] * len(marks) + [name for at, _, name in found for _ in at], object)
    order = np.argsort(position, kind="stable")
    marks, owner = (
        Marks.joined([marks, *(points for _, points, _ in found)])[order],
        owner[position.astype(int)][order],
    )
    criticality, special = (
        np.r_[criticality, np.full(len(special) - len(criticality), "", object)][order],
        special[order],
    )
    parts = [
        Annotated(Track(family, marks[owner == k], track.ends), criticality[owner == k], special[owner == k])
        for k, track in enumerate(tracks)
    ]
    for part in parts:
        _name_ends(part)
    return parts


def resonances(longest: int) -> Iterator[Fraction]:
    """The shares of a turn, below a half, at which a torus locks with a period up to that."""
    orders = range(3, max(longest, _STRONG) + 1)
    return (Fraction(p, q) for q in orders for p in range(1, (q + 1) // 2) if math.gcd(p, q) == 1)


def resonant_points(track: Track, turn: Fraction) -> Marks:
    return _zeros(track.family, track.marks, np.arange(len(track.marks) - 1), partial(_beyond, turn))[1]


def _zeros(family: Family, marks: Marks, rows: Array, test: Test) -> tuple[Array, Marks]:
    """In the steps that begin at `rows`: where, counted in marks, and the points. By the Illinois rule."""
    values = np.stack([test(marks[rows + k], rows) for k in (0, 1)]) if len(rows) else np.zeros((2, 0))
    crosses = (values[0] < 0) != (values[1] < 0)
    rows, values = (
        rows[crosses & np.isfinite(values).all(axis=0)],
        values[:, crosses & np.isfinite(values).all(axis=0)],
    )
    if not len(rows):
        return rows, marks[:0]
    size, columns = abs(values).min(axis=0) + abs(values).max(axis=0) * _THROUGH_ZERO, np.arange(len(rows))
    shares, last = np.array([[0.0], [1.0]]) * np.ones(len(rows)), np.full(len(rows), -1)
    for _ in range(_ITERATIONS):
        share = shares[0] + (shares[1] - shares[0]) * values[0] / (values[0] - values[1])
        points, found = between(family, marks[rows], marks[rows + 1], np.nan_to_num(share, nan=0.5))
        value = test(points, rows)
        if not (abs(value) > 1e-7 * size).any():
            break
        side = ((value < 0) == (values[1] < 0)).astype(int)
        values[1 - side, columns] /= np.where(side == last, 2, 1)
        shares[side, columns], values[side, columns], last = share, value, side
    true = found & (abs(value) <= _THROUGH_ZERO * size)
    return (rows + share.clip(1e-9, 1 - 1e-9))[true], points[true]


def _onward(headings: Array, marks: Marks, rows: Array) -> Array:
    """At a cusp a curve comes to rest in the plane. A mere sharp bend keeps its speed, so here it jumps."""
    heading = marks.tangent[PLACE]
    return np.linalg.norm(heading, axis=1) * np.sign(dot(heading, headings[rows]))


def _beyond(turn: Fraction, marks: Marks, rows: Array) -> Array:
    return np.angle(marks.orbits.root) - 2 * np.pi * float(turn)


def _second_root(family: Family, marks: Marks, rows: Array) -> Array:
    """The slope of the determinant at the neutral root. The invasion of what is absent plays no part."""
    linear, root = marks.local.linear(family), family.neutral(marks.orbits.goal)
    absent = marks.orbits.absent & family.positive
    h = 1e-5 * (
        1
        if family.multipliers
        else 1 / (1 / abs(linear.jacobian).max(axis=(1, 2)) + linear.delays.max(axis=1))
    )
    above, below = (
        np.linalg.det(
            np.where(absent[:, None] | absent[:, :, None], np.eye(family.size), linear.matrix(root + k * h))
        )
        for k in (1, -1)
    )
    return (above - below) / h


def _name_ends(part: Annotated) -> None:
    """Where a neutral pair meets on the real axis, its two vectors become one."""
    track = part.track
    family, roots = track.family, track.marks.orbits.root
    for row, end in zip((0, -1), track.ends, strict=True):
        if (
            track.goal != Goal.TORUS
            or end in (End.CLOSED, End.RUN_OFF)
            or not roots[row].imag < _MET * roots.imag.max()
        ):
            continue
        linear, root = track.marks.local[[row]].linear(family), roots[[row]]
        left, right, _ = null_vectors(linear, root)
        if end == End.REAL and abs(left[0] @ linear.slope(root)[0] @ right[0]) < 10 * _MET:
            names = ("resonance 1:1", "resonance 1:2") if family.multipliers else ("bogdanov-takens",) * 2
            part.special[row], part.criticality[row] = names[bool(root[0].real < 0)], ""
