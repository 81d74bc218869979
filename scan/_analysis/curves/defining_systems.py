"""The defining system of each type of curve, and one step of Newton's method on it.

A bifurcation adds one condition on the critical root, as in a minimally augmented system. At a branch point
that is not enough, since two branches cross there: the derivatives by the parameters must also lie in the
range of the Jacobian. Those equations outnumber their unknowns but are consistent, so all are solved by least
squares. At a multiple root that holds for every null vector, which keeps a symmetric orbit symmetric.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from gpu_kernels.arrays import Booleans, Complexes, Floats, Integers
from scan._analysis.curves.orbits import POSITION, STATE, TIME, CurveType, Orbits, norm, unit
from scan._analysis.curves.problems import Problem
from scan._analysis.curves.shooting import (
    CondensedSystem,
    OrbitProperties,
    central_differences,
    condense,
    finite_or_zero,
    jacobian_gradient,
)
from scan._classify.linear.characteristic import LinearSystem, Numbers, refine_roots

_SINGULAR, _WELL_POSED = 1e-14, 1e8
_REAL = 1e-9  # a fraction of a root, below which its imaginary part is rounding
_NEARLY_CRITICAL = 1e-3  # a growth that one correction surely removes


@dataclass
class NewtonStep:
    """One step for each orbit. It is NaN where the equations could not be evaluated."""

    correction: Floats  # (orbits, unknowns)
    tangent: Floats  # of the curve, on the side of the normal
    residual: Floats  # of the linearised equations after the correction, which least squares may leave
    converged: Booleans
    root: Complexes  # the critical one
    properties: OrbitProperties


def null_vectors(linear: LinearSystem, root: Numbers) -> tuple[Numbers, Numbers, Floats]:
    """The left and right null vectors of the characteristic matrix, and its least singular value."""
    left, sizes, right = np.linalg.svd(finite_or_zero(linear.matrix(root)))
    return left[:, :, -1].conj(), right[:, -1].conj(), sizes[:, -1]


def eigenvector_product(
    linear: LinearSystem, root: Complexes, left: Complexes, right: Complexes
) -> Complexes:
    """The product by which a left eigenvector is normalised. Without delays it is `left @ right`."""
    return (left[:, None] @ linear.matrix_slope(root) @ right[..., None])[:, 0, 0]


def newton_step(problem: Problem, orbits: Orbits, normal: Floats) -> NewtonStep:
    """The step from each orbit towards its curve, at right angles to the (orbits, unknowns) `normal`."""
    condensed, curve_type = condense(problem, orbits), orbits.curve_type
    conditions, growth, root = _conditions(problem, orbits, condensed, normal)
    nullity = np.where(curve_type == CurveType.BRANCH, orbits.multiplicity, 0)
    branching = np.zeros((len(orbits), 2 * nullity.max(initial=1), problem.size + 4))
    for count in set(nullity.tolist()) - {0}:
        rows = np.flatnonzero(nullity == count)
        branching[rows, : 2 * count] = _branch_point_conditions(problem, orbits[rows], condensed[rows], count)

    # Each condensed unknown is measured by how far it moves the whole orbit.
    lengths = np.linalg.norm(condensed.expansion, axis=1, keepdims=True)
    lengths[..., -1] = 1
    own, branching, conditions = condensed.residual / lengths, branching / lengths, conditions / lengths
    sizes = np.linalg.norm(conditions[..., :-1], axis=2, keepdims=True)
    typical_rate = np.ones(len(orbits))
    if not problem.has_multipliers:
        # In a model of one state, a branch point has no rate but that of its root's change.
        typical_rate = abs(own[..., :-1]).max(axis=(1, 2)) + sizes[:, 1, 0] * (curve_type >= CurveType.FOLD)
    branching /= np.linalg.norm(branching[..., :-1], axis=(1, 2), keepdims=True) + 1e-300
    system = np.concatenate([(own.T / typical_rate).T, branching, conditions / sizes], axis=1)
    failed = ~np.isfinite(system).all(axis=(1, 2))
    system[failed] = 0

    inverse = _pseudo_inverse(system[..., :-1], (curve_type != CurveType.BRANCH) & ~failed)
    constant = np.where(failed, np.nan, 1)[:, None, None]
    solution = np.concatenate([-inverse @ system[..., -1:], constant], axis=1)
    expansion = condensed.expansion / lengths
    correction = (expansion @ solution)[..., 0]
    tangent = unit((expansion[..., :-1] @ inverse[..., -1:])[..., 0])
    residual, tolerance = abs(system @ solution).max(axis=(1, 2)), problem.tolerances.newton
    converged = (norm(correction) <= tolerance) & (residual <= 10 * tolerance)
    converged &= (abs(growth / typical_rate) < _NEARLY_CRITICAL) & np.isfinite(tangent[:, 0])
    return NewtonStep(correction, tangent, residual, converged, root, condensed.properties)


def _conditions(
    problem: Problem, orbits: Orbits, condensed: CondensedSystem, normal: Floats
) -> tuple[Floats, Floats, Complexes]:
    """Three condensed equations: the phase condition, that of the curve's type, and that of the normal.

    Also gives the growth of the critical root, which should vanish, and that root."""
    curve_type, count = orbits.curve_type, len(orbits)
    conditions, growth = np.zeros((count, 3, orbits.z.shape[1])), np.zeros(count)
    phase, defining, conditions[:, 2] = conditions[:, 0], conditions[:, 1], normal
    if problem.free_period:  # a correction does not slide along the cycle
        phase[STATE] = condensed.velocity.reshape(count, -1)
    else:
        phase[TIME] = 1
    defining[:, -1] = curve_type == CurveType.ALONG_FIRST
    defining[:, -2] = curve_type == CurveType.ALONG_SECOND
    root = problem.critical_root(orbits)
    rows = np.flatnonzero(curve_type == CurveType.TORUS)
    if len(rows):
        part = condensed[rows]
        root[rows] = _complex_root(problem, orbits.root[rows], part.properties)
        growth[rows] = problem.growth(root[rows])
        defining[rows] = _growth_gradient(problem, orbits[rows], part, root[rows])
    rows = np.flatnonzero((curve_type >= CurveType.FOLD) & (curve_type < CurveType.TORUS))
    if len(rows):
        part = condensed[rows]
        left, right, growth[rows] = null_vectors(part.properties.linear_system(problem), root[rows].real)
        defining[rows] = -jacobian_gradient(problem, orbits[rows], part, left, right[:, problem.input_states])
    equations = conditions @ condensed.expansion
    equations[:, 1, -1] += growth
    return equations, growth, root


def _pseudo_inverse(matrices: Floats, square: Booleans) -> Floats:
    """The `square` ones have no conditions for a branch point, and elimination is several times as fast."""
    count, rows, columns = matrices.shape
    filled = np.r_[: columns - 3, rows - 3 : rows]  # those conditions precede the last three
    inverse, solved = np.zeros((count, columns, rows)), np.zeros(count, bool)
    with suppress(np.linalg.LinAlgError):
        found = np.zeros((square.sum(), columns, rows))
        found[..., filled] = np.linalg.inv(matrices[square][:, filled])
        inverse[square], solved[square] = found, abs(found).max(axis=(1, 2)) < _WELL_POSED
    if not solved.all():
        inverse[~solved] = np.linalg.pinv(matrices[~solved], _SINGULAR)
    return inverse


def _complex_root(problem: Problem, guess: Complexes, properties: OrbitProperties) -> Complexes:
    """The root nearest to the guess, or without one the most nearly critical. NaN if it has become real."""
    linear = properties.linear_system(problem)
    if linear.is_delayed and np.isfinite(guess).all():
        root = refine_roots(linear, guess[:, None], 12)[:, 0]
    else:
        found = properties.roots(problem) if linear.is_delayed else np.linalg.eigvals(linear.jacobian)
        roots = np.asarray(found, complex)
        from_critical = np.where(roots.imag > 0, abs(problem.growth(roots)), np.inf)
        distance = np.where(np.isfinite(guess)[:, None], abs(roots - guess[:, None]), from_critical)
        root = roots[np.arange(len(roots)), np.where(np.isnan(distance), np.inf, distance).argmin(axis=1)]
    return np.where(root.imag > _REAL * abs(root), root, np.nan)


def _paired_null_vectors(
    linear: LinearSystem, root: Complexes, multiplicity: Integers
) -> tuple[Complexes, Complexes]:
    """A left and a right null vector, chosen so that even at a multiple root their product is not small."""
    lefts, _, rights = np.linalg.svd(finite_or_zero(linear.matrix(root)))
    lefts, right = lefts.conj().swapaxes(1, 2), rights[:, -1].conj()
    products = (lefts @ linear.matrix_slope(root) @ right[..., None])[..., 0]
    weights = products.conj() * (np.arange(linear.size, 0, -1) <= multiplicity[:, None])
    return (weights[:, None] @ lefts)[:, 0], right


def _growth_gradient(problem: Problem, orbits: Orbits, condensed: CondensedSystem, root: Complexes) -> Floats:
    """The gradient of a complex root's growth, by all unknowns."""
    linear = condensed.properties.linear_system(problem)
    left, right = _paired_null_vectors(linear, root, orbits.multiplicity)
    inputs = linear.mode_inputs(root, right)
    slopes = jacobian_gradient(problem, orbits, condensed, left, inputs)
    by_input = (left[:, None] @ linear.jacobian)[:, 0] * inputs
    slopes[POSITION] -= root[:, None] * (by_input[:, None] @ condensed.delay_slopes)[:, 0]
    slopes /= eigenvector_product(linear, root, left, right)[:, None]
    return (slopes / root[:, None] if problem.has_multipliers else slopes).real


def _branch_point_conditions(
    problem: Problem, orbits: Orbits, condensed: CondensedSystem, nullity: int
) -> Floats:
    """Each parameter has no effect along any left null vector, which no move of the orbit could cancel."""
    slopes = finite_or_zero(condensed.residual[..., :-1])
    h, count = 10 * problem.tolerances.difference, len(orbits)
    left, sizes, right = np.linalg.svd(slopes[..., :-2], full_matrices=False)
    effects = left.swapaxes(1, 2) @ slopes[POSITION]
    moves = -(effects[:, :-nullity] / sizes[:, :-nullity, None]).swapaxes(1, 2) @ right[:, :-nullity]
    # Second derivatives are symmetric, so the gradient is the change of all slopes along each such move.
    moves = np.concatenate([moves, np.tile(np.eye(2), (count, 1, 1))], axis=2)
    moves = moves @ condensed.expansion[..., :-1].swapaxes(1, 2)
    beside = orbits[np.repeat(np.arange(count), 4)]
    beside.z += h * unit(np.concatenate([moves, -moves], axis=1)).reshape(beside.z.shape)
    around = condense(problem, beside).residual[..., :-1].reshape(count, 4, *slopes.shape[1:])
    gradients = left[:, None, :, -nullity:].swapaxes(2, 3) @ central_differences(around, slopes, h)
    constants = effects[:, -nullity:].swapaxes(1, 2)[..., None]
    equations = np.concatenate([gradients * norm(moves)[..., None, None], constants], axis=3)
    return equations.reshape(count, 2 * nullity, -1)
