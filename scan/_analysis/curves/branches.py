"""The equilibria and cycles along one parameter, stable or not, and their bifurcations."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpu_kernels.interface import Array
from scan._analysis.curves.continuation import End, Marks, Path, correct, follow, is_allowed
from scan._analysis.curves.families import Family
from scan._analysis.curves.orbits import STATE_WEIGHT, TIME, Goal
from scan._analysis.curves.seeds import spread
from scan._analysis.curves.tracks import Track, both_ways, distance_to_line, filled, joined
from scan._analysis.curves.walks import changes, gives_way, locate, offshoots
from scan._analysis.curves.workshop import Workshop
from scan._classify.exponents.invasion import invaders

_MOST_STEPS, _MOST_BRANCHES, _WAVES = 400, 80, 12
_APART = 0.4  # the starts of one period that are followed together
_CHORD, _SAME = 2e-4, 2e-3
_LOOP_WEIGHT = 0.02  # of the mean of a flow's nodes, which depends on where they fall
_BOX = np.array([0, -np.inf]), np.array([1, np.inf])


@dataclass
class Branch:
    track: Track
    stable: Array
    bifurcation: Array  # a `Goal` at each mark: `ACROSS` where there is none


def find_branches(shop: Workshop, places: Array, wanted: Array, centres: Array) -> list[Branch]:
    """From the attractors at the (places, starts) that are `wanted`; and from plain states, in the model's
    order, near which there may be equilibria."""
    starts: dict[Family, list[Marks]] = defaultdict(list)
    for family, marks, _ in shop.find_attractors(places, wanted):
        starts[family].append(marks)
    starts[shop.families[0]].append(_unstable_equilibria(shop, places, centres))
    born: dict[Family, list[Marks]] = defaultdict(list)
    branches: list[Branch] = []
    for _ in range(_WAVES):
        for family in shop.families:
            tracks = []
            if starts[family] and len(left := Marks.joined(starts.pop(family))):
                left = left[~_lie_on(family, left, branches)]
                chosen = spread(left, _APART)
                starts[family].append(left[np.delete(np.arange(len(left)), chosen)])
                paths = follow(family, both_ways(left[chosen]), *_BOX, _MOST_STEPS) if len(chosen) else []
                tracks += [joined(family, *pair) for pair in zip(paths[::2], paths[1::2], strict=True)]
            if born[family] and len(young := Marks.joined(born.pop(family))):
                tracks += [
                    Track(family, path.marks, (End.COLLAPSE, path.end))
                    for path in follow(family, young, *_BOX, _MOST_STEPS)
                ]
            for its_family, offshoot in _add_new(
                shop, [track for track in tracks if len(track.marks) > 1], branches
            ):
                born[its_family].append(offshoot)
    return branches


def _unstable_equilibria(shop: Workshop, places: Array, centres: Array) -> Marks:
    """At the middle of each attractor; and there without each population, and without all."""
    family, gone = (
        shop.families[0],
        [states for states in invaders(shop.system).values() if not isinstance(states, str)],
    )
    origin = family.program.origin[: family.size]
    cuts = [
        ~np.isin(origin, [*states])
        for states in dict.fromkeys([frozenset[int](), *gone, frozenset[int]().union(*gone)])
    ]
    states = np.concatenate([centres[:, origin] * kept for kept in cuts])
    ones = np.ones(len(states), int)
    guesses = family.through(states, np.tile(places, (len(cuts), 1)), ones, ones)
    marks, found = correct(family, guesses, family.axes[0], 10 * STATE_WEIGHT)
    return marks[found & is_allowed(family, marks.orbits)]


def _add_new(shop: Workshop, tracks: list[Track], branches: list[Branch]) -> Iterator[tuple[Family, Marks]]:
    """Yields the orbits that are born on the new branches."""
    for track in sorted(filled(tracks, ..., _CHORD) if tracks else [], key=lambda track: -len(track.marks)):
        family, marks = track.family, track.marks
        probes = marks[np.linspace(0, len(marks) - 1, 9).astype(int)[1:-1]]
        if len(branches) >= _MOST_BRANCHES or _lie_on(family, probes, branches).all():
            continue
        _, _, count, at = changes(family, [Path(marks, End.OPEN)])
        first, last = _told_apart(track)
        count, at = count[np.arange(len(marks)).clip(first, last)], at[(first <= at) & (at < last)]
        branch = Branch(track, count == 0, np.full(len(marks), Goal.ACROSS))
        if len(at):
            events, smooth = locate(family, marks[at], marks[at + 1])
            events, at = events[smooth], at[smooth]
            order = np.argsort(np.r_[np.arange(len(marks)), at + 0.5])
            whole = Track(family, Marks.joined([marks, events.marks])[order], track.ends)
            stable, goal = (
                np.r_[count == 0, np.zeros(len(at), bool)],
                np.r_[branch.bifurcation, events.marks.orbits.goal],
            )
            branch = Branch(whole, stable[order], goal[order])
            simple = (events.marks.orbits.period == 1) & (not family.timed)
            yield from offshoots(shop, family, events[simple | gives_way(family, events.marks)])
        branches.append(branch)


def _told_apart(track: Track) -> tuple[int, int]:
    """The first and last marks whose multipliers count. Towards a homoclinic loop the parameter comes to
    rest, and they drown in the integrator's error."""
    place, family = track.marks.orbits.place[:, 0], track.family
    resting = [
        (abs(way - way[0]) > family.precision.closeness).argmax() * (family.timed and end >= End.RUN_OFF)
        for way, end in zip((place, place[::-1]), track.ends, strict=True)
    ]
    first, last = int(resting[0]), len(place) - 1 - int(resting[1])
    return min(first, last), max(first, last)


def _lie_on(family: Family, marks: Marks, branches: Sequence[Branch]) -> Array:
    lie, looks = np.zeros(len(marks), bool), _looks(family, marks)
    for track in (branch.track for branch in branches if branch.track.family is family):
        rows = np.flatnonzero(~lie & ((marks.orbits.period == track.period) | family.timed))
        lie[rows] = distance_to_line(looks[rows], _looks(family, track.marks)) < _SAME
    return lie


def _looks(family: Family, marks: Marks) -> Array:
    """The same whichever point of a cycle comes first."""
    orbits = marks.orbits
    mean = orbits.states.mean(axis=1, where=family.used(orbits.period)[..., None])
    sizes = STATE_WEIGHT * np.arcsinh(10 * mean / family.typical) * (_LOOP_WEIGHT if family.timed else 1)
    return np.column_stack([orbits.place[:, 0], orbits.z[TIME], sizes])
