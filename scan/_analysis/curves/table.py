"""The curves as a table, and the report that goes with it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from scan._analysis.curves.continuation import End
from scan._analysis.curves.lattice import Labels
from scan._analysis.curves.orbits import Goal
from scan._analysis.curves.search import Findings
from scan._analysis.curves.special import Annotated, annotate
from scan._analysis.curves.tracks import Track
from scan._analysis.curves.walks import gives_way
from scan._analysis.curves.workshop import Workshop
from scan._classify.outcomes import free_name

_COLUMNS = ("curve", "type", "period", "orbit", "criticality", "special")
_ORDER = (Goal.BRANCH, Goal.FOLD, Goal.TORUS, Goal.FLIP)
_SLOWING = 0.02  # a rise of the charted period over a track's last marks


def type_name(goal: int, multipliers: bool) -> str:
    return ("neimark-sacker" if multipliers else "hopf") if goal == Goal.TORUS else Goal(goal).name.lower()


def make_table(shop: Workshop, findings: Findings, labels: Labels, notes: list[str]) -> pd.DataFrame:
    parts: list[Annotated] = []
    for family in shop.families:
        tracks = [
            _forwards(track) for track in findings.tracks if track.family is family and not track.is_a_point
        ]
        tracks.sort(
            key=lambda track: (track.period, _ORDER.index(track.goal), *track.marks.orbits.place[0].round(6))
        )
        parts += annotate(tracks, shop.longest) if tracks else []
    axes = [side.name for side in shop.plane.sides]
    names = {column: free_name(column, axes) for column in _COLUMNS}
    frames = [pd.DataFrame(_columns(shop, number, part, names)) for number, part in enumerate(parts, 1)]
    blank = {names["curve"]: int, names["type"]: str, names["period"]: int, names["orbit"]: str}
    blank |= dict.fromkeys(axes, float) | {names["criticality"]: str, names["special"]: str}
    empty = pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in blank.items()})
    table = pd.concat(frames, ignore_index=True) if frames else empty

    visible = [
        np.where(gives_way(p.track.family, p.track.marks)[:, None], p.track.marks.orbits.place, np.nan)
        for p in parts
    ]
    boundary = int(labels.boundary.sum())
    table.attrs = {
        "axes": axes,
        "boundary_pixels": boundary,
        "explained": float((labels.boundary & labels.beside(visible)).sum() / boundary)
        if boundary
        else float("nan"),
        "abandoned": [
            line for number, part in enumerate(parts, 1) for line in _abandoned(shop, number, part.track)
        ],
        "notes": notes + _notes(shop, findings),
    }
    return table


def _forwards(track: Track) -> Track:
    """From left to right."""
    place = track.marks.orbits.place
    if tuple(place[0].round(6)) <= tuple(place[-1].round(6)):
        return track
    marks = track.marks[::-1]
    marks.tangent *= -1
    return Track(track.family, marks, track.ends[::-1])


def _columns(shop: Workshop, number: int, part: Annotated, names: dict[str, str]) -> dict[str, Any]:
    track = part.track
    return {
        names["curve"]: number,
        names["type"]: type_name(track.goal, track.family.multipliers),
        names["period"]: track.period,
        names["orbit"]: "cycle" if track.family.timed or track.period > 1 else "equilibrium",
        **shop.plane.columns(track.marks.orbits.place.clip(0, 1)),
        names["criticality"]: part.criticality,
        names["special"]: part.special,
    }


def _abandoned(shop: Workshop, number: int, track: Track) -> list[str]:
    return [
        f"curve {number} was abandoned at {shop.plane.describe(track.marks.orbits.place[row])}: "
        f"{why(shop, track, row)}"
        for row, end in zip((0, -1), track.ends, strict=True)
        if end >= End.SLOW or (end == End.RETRACE and shop.has_kinks)
    ]


def why(shop: Workshop, track: Track, row: int) -> str:
    """`row` is 0 or -1."""
    end, time = track.ends[row], track.marks.orbits.z[:, -3]
    if end == End.SLOW or (track.family.timed and time[row] == time.max() > time.min() + 5 * _SLOWING):
        return "the cycle grows ever slower, as near a homoclinic loop"
    if end == End.LENGTH:
        return "it took too many steps"
    if shop.has_kinks:
        return "the model is not smooth there, or the orbit is too unstable to follow"
    return "Newton's method fails there, as where the orbit is very unstable or the bifurcation degenerate"


def _notes(shop: Workshop, findings: Findings) -> list[str]:
    notes = []
    stubs: Sequence[Track] = [t for t in findings.tracks if t.is_a_point and max(t.ends) >= End.SLOW]
    if stubs:
        where = shop.plane.describe(stubs[0].marks.orbits.place[0])
        notes.append(
            f"{len(stubs)} bifurcation points could not be continued, as at {where}: {why(shop, stubs[0], 0)}"
        )
    if findings.rough and shop.has_kinks:
        notes.append(
            f"the model is not smooth, and at {len(findings.rough)} places an attractor ends in no smooth "
            f"bifurcation, as at {shop.plane.describe(findings.rough[0])}. "
            "A collision with a switch gets no curve"
        )
    if findings.unused:
        notes.append(f"{findings.unused} bifurcation points were not followed, so curves may be missing")
    return notes
