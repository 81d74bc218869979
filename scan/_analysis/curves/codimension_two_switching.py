"""Starting points on the curves that begin at points of codimension two, or pass through them."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpu_kernels.arrays import Floats, Integers
from scan._analysis.curves.branch_switching import doubled_cycles, small_cycles
from scan._analysis.curves.codimension_two import AnnotatedCurve
from scan._analysis.curves.context import ContinuationContext
from scan._analysis.curves.continuation import CurvePoints, correct, is_admissible
from scan._analysis.curves.detection import crosses, further_roots
from scan._analysis.curves.orbits import STATE, STATE_WEIGHT, TIME, CurveType, Orbits, unit
from scan._analysis.curves.problems import Problem
from scan._analysis.curves.shooting import condense, finite_or_zero

_FOLD, _BRANCH, _FLIP, _TORUS = CurveType.FOLD, CurveType.BRANCH, CurveType.FLIP, CurveType.TORUS
# By a special point and the type of the curve that it lies on: the other curve of the same orbit.
OF_SAME_ORBIT = {
    ("bogdanov-takens", _FOLD): _TORUS,
    ("bogdanov-takens", _TORUS): _FOLD,
    ("resonance 1:1", _FOLD): _TORUS,
    ("resonance 1:1", _TORUS): _FOLD,
    ("resonance 1:2", _FLIP): _TORUS,
    ("resonance 1:2", _TORUS): _FLIP,
    ("zero-hopf", _FOLD): _TORUS,
    ("zero-hopf", _TORUS): _FOLD,
    ("double-hopf", _TORUS): _TORUS,
    ("fold-flip", _FOLD): _FLIP,
    ("fold-flip", _FLIP): _FOLD,
}
# The curves of the cycle that is born at a Hopf point, and of the one that is born at a flip.
_OF_SMALL_CYCLE = [
    ("bautin", _FOLD),
    ("zero-hopf", _TORUS),
    ("double-hopf", _TORUS),
    ("hopf-branch", _TORUS),
    ("hopf-branch", _BRANCH),
]
_OF_DOUBLED_CYCLE = [("generalised-flip", _FOLD), ("resonance 1:2", _TORUS), ("fold-flip", _TORUS)]
_DISTANCES = STATE_WEIGHT * np.array([0.02, -0.02, 0.1, -0.1])  # from the special point, to either side
_SIZES = STATE_WEIGHT * np.array([0.04, 0.12, 0.35])  # of the cycles that are tried

Chosen = list[tuple[CurvePoints, CurveType]]  # special points, each with the type of the curve to be sought


def curves_born_at(
    context: ContinuationContext, parts: Sequence[AnnotatedCurve]
) -> Iterator[tuple[Problem, CurvePoints]]:
    """Starting points from the special points of curves of one problem."""
    problem = parts[0].curve.problem
    same: Chosen = []
    small: Chosen = []
    doubled: Chosen = []
    for part in parts:
        curve = part.curve
        for row in part.seeds:
            name, point = part.special[row], curve.points[[row]]
            if (name, curve.type) in OF_SAME_ORBIT:
                same.append((point, OF_SAME_ORBIT[name, curve.type]))
            if curve.type == _TORUS and not problem.has_multipliers:
                small += [(point, born) for at, born in _OF_SMALL_CYCLE if at == name]
            if curve.type == _FLIP and 2 * curve.period <= context.max_period:
                doubled += [(point, born) for at, born in _OF_DOUBLED_CYCLE if at == name]
    if same:
        yield problem, _of_same_orbit(problem, *_repeated(same, _DISTANCES))
    if small and context.shooting:
        points, born, sizes = _repeated(small, _SIZES)
        yield (
            context.shooting,
            _of_cycle(context.shooting, *small_cycles(problem, context.shooting, points, sizes), born),
        )
    if doubled:
        points, born, sizes = _repeated(doubled, _SIZES)
        yield problem, _of_cycle(problem, *doubled_cycles(problem, points, sizes), born)


def _repeated(chosen: Chosen, lengths: Floats) -> tuple[CurvePoints, Integers, Floats]:
    """Each point and type, once with each of the lengths."""
    rows = np.repeat(np.arange(len(chosen)), len(lengths))
    points, types = CurvePoints.concatenate([point for point, _ in chosen]), np.array([t for _, t in chosen])
    return points[rows], types[rows], np.tile(lengths, len(chosen))


def _of_same_orbit(problem: Problem, points: CurvePoints, born: Integers, distance: Floats) -> CurvePoints:
    """The orbits form a surface over the plane, on which the other curve crosses the known one."""
    guesses, condensed = points.orbits[:], condense(problem, points.orbits)
    conditions = np.zeros((len(points), 2, guesses.z.shape[1]))
    conditions[:, 0] = points.tangent
    if problem.free_period:
        conditions[:, 1][STATE] = unit(condensed.velocity.reshape(len(points), -1))
    else:
        conditions[:, 1][TIME] = 1
    equations = np.concatenate([condensed.residual, conditions @ condensed.expansion], axis=1)[..., :-1]
    across = np.linalg.svd(finite_or_zero(equations))[2][:, -1]
    normal = unit((condensed.expansion[..., :-1] @ across[..., None])[..., 0])
    # At a double Hopf point, the other curve is that of the second pair.
    further = further_roots(problem, guesses, points.properties.roots(problem), guesses.multiplicity)
    nearest = np.where(further.imag > 0, abs(problem.growth(further)), np.inf).argmin(axis=1)
    guesses.root = np.where(guesses.curve_type == born, further[np.arange(len(points)), nearest], np.nan)
    guesses.z += distance[:, None] * normal
    guesses.curve_type = born
    return _solved(problem, guesses, normal)


def _of_cycle(problem: Problem, guesses: Orbits, normal: Floats, born: Integers) -> CurvePoints:
    """A guess may lack the critical roots, so it is also tried after moving it onto a true cycle."""
    rows = np.tile(np.arange(len(guesses)), 2)
    along = guesses[rows]
    along.curve_type = np.repeat([CurveType.ALONG_FIRST, CurveType.ALONG_SECOND], len(guesses))
    cycles, found = correct(problem, along, normal[rows])
    rows = np.r_[np.arange(len(guesses)), rows[found]]
    guesses = Orbits.concatenate([guesses, cycles.orbits[found]])
    guesses.curve_type = born[rows]
    return _solved(problem, guesses, normal[rows])


def _solved(problem: Problem, guesses: Orbits, normal: Floats) -> CurvePoints:
    points, found = correct(problem, guesses, normal)
    points = points[found & points.orbits.in_plane & is_admissible(problem, points.orbits)]
    rows = np.flatnonzero(points.orbits.curve_type != _FOLD)
    is_false = np.zeros(len(points), bool)
    if len(rows):
        is_false[rows] = ~crosses(problem, points[rows])
    return points[~is_false]
