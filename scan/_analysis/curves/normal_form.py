"""Whether a flip, a Hopf or a Neimark-Sacker point is supercritical, from the cubic term of its normal form.

That is the first Lyapunov coefficient, by the projection method. One formula serves all three, and delays
too. Second and third derivatives are differences of exact tangents.
"""

import numpy as np

from gpu_kernels.arrays import Booleans, Complexes, Floats
from scan._analysis.curves.continuation import CurvePoints
from scan._analysis.curves.defining_systems import eigenvector_product, null_vectors
from scan._analysis.curves.orbits import STATE_WEIGHT, Orbits, dot
from scan._analysis.curves.problems import NodeInputs, Problem
from scan._analysis.curves.shooting import OrbitProperties, condense, finite_or_zero

_AGREEMENT = 0.25  # of the estimates from two sizes of difference
_WIDER = 100  # the factor on a state's scale, for a second try at the origin
_FINER = 8  # the divisor of the differences, for a second try where higher terms are strong
_SINGULAR = 1e-14
_SPURIOUS = 10  # the cubic term that the states' transformation adds, over the critical root's growth


def cubic_coefficient(problem: Problem, points: CurvePoints) -> tuple[Floats, Booleans]:
    """The coefficient at each point, negative if it is supercritical; and where its sign is certain."""
    orbits, properties = points.orbits, points.properties
    if problem.most_nodes > 1:
        orbits = _from_widest_node(problem, orbits)
        properties = condense(problem, orbits).properties
    value, certain = _extrapolate(problem, orbits, properties)
    rows = np.flatnonzero(~certain)
    if len(rows):
        again, sure = _extrapolate(problem, orbits[rows], properties[rows], _FINER)
        value[rows[sure]], certain[rows[sure]] = again[sure], True
    # At the origin a state's size is only that of its start, where the model may be all but linear.
    at_origin = (abs(orbits.states) < 1e-6 * orbits.scale[:, None]).all(axis=(1, 2))
    rows = np.flatnonzero(at_origin & ~certain)
    if len(rows):
        wider = orbits[rows]
        wider.nodes[...], wider.scale = wider.nodes / _WIDER, wider.scale * _WIDER
        again, sure = _extrapolate(problem, wider, condense(problem, wider).properties)
        value[rows[sure]], certain[rows[sure]] = again[sure] / _WIDER**2, True
    return value, certain


def _extrapolate(
    problem: Problem, orbits: Orbits, properties: OrbitProperties, divisor: int = 1
) -> tuple[Floats, Booleans]:
    """Richardson extrapolation from two sizes of difference, and where they agree above the noise."""
    h = problem.tolerances.normal_form / divisor
    near, far = (_estimate(problem, orbits, properties, k * h) for k in (1, 2))
    frequency = 1 if problem.has_multipliers else abs(orbits.root)
    spurious = _SPURIOUS * abs(problem.growth(problem.critical_root(orbits)))
    noise = (problem.tolerances.cubic * frequency * divisor**2 + spurious) / STATE_WEIGHT**2
    return (4 * near - far) / 3, (abs(near - far) < _AGREEMENT * abs(near)) & (abs(near) > noise)


def _from_widest_node(problem: Problem, orbits: Orbits) -> Orbits:
    """The cycles, begun where the critical mode is largest: a small move there stays small all the way."""
    orbits, rows = orbits[:], np.arange(len(orbits))[:, None]
    condensed, used = condense(problem, orbits), problem.used_nodes(orbits.period)
    _, right, _ = null_vectors(condensed.properties.linear_system(problem), problem.critical_root(orbits))
    widest = (np.linalg.norm(condensed.propagate(right), axis=2) * used).argmax(axis=1)[:, None]
    shifted = orbits.nodes[rows, (np.arange(problem.most_nodes) + widest) % orbits.period[:, None]]
    orbits.nodes[...] = shifted * used[..., None]
    return orbits


def _estimate(problem: Problem, orbits: Orbits, properties: OrbitProperties, h: float) -> Floats:
    linear, root, first = properties.linear_system(problem), problem.critical_root(orbits), orbits.nodes[:, 0]
    z = np.repeat(np.concatenate([first, orbits.z[:, -3:]], axis=1)[:, None], 10, axis=1)
    left, right, _ = null_vectors(linear, root)
    mode = linear.mode_inputs(root, right)
    shifts = h * np.stack([mode.real, -mode.real, mode.imag, -mode.imag, 0 * mode.real] * 2, axis=1)

    def derivatives(vector: Complexes) -> tuple[Complexes, Complexes, Complexes]:
        """B(v, q), B(v, conj q) and C(v, q, conj q): the multilinear forms, for this vector and the mode."""
        vectors = np.repeat(np.stack([vector.real, vector.imag], axis=1), 5, axis=1)
        tangents = problem.evaluate(
            NodeInputs(z, orbits.scale, first, vectors, shifts, orbits.period)
        ).derivative
        a, minus_a, b, minus_b, middle = (tangents[:, :5] + 1j * tangents[:, 5:]).swapaxes(0, 1)
        real, imaginary = (a - minus_a) / (2 * h), 1j * (b - minus_b) / (2 * h)
        return real + imaginary, real - imaginary, (a + minus_a + b + minus_b - 4 * middle) / h**2

    def response(rate: Complexes, force: Complexes) -> Complexes:
        matrix = finite_or_zero(linear.matrix(rate))
        inverse = np.linalg.pinv(matrix)
        # Where a further root is critical the coefficient has a pole, which a pseudo-inverse would hide.
        inverse[np.linalg.cond(matrix) * _SINGULAR > 1] = np.nan
        return linear.mode_inputs(rate, (inverse @ force[..., None])[..., 0])

    harmonic_force, steady_force, third = derivatives(mode)
    steady = response(np.full_like(root, problem.has_multipliers), steady_force)
    harmonic = response(root**2 if problem.has_multipliers else 2 * root, harmonic_force)
    terms = third + 2 * derivatives(steady)[0] + derivatives(harmonic)[1]
    value = dot(left, terms) / eigenvector_product(linear, root, left, right)
    return (value / root if problem.has_multipliers else value).real
