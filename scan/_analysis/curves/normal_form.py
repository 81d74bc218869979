"""Whether a flip, a Hopf or a Neimark-Sacker point is supercritical, from the cubic term of its normal form.

That is the first Lyapunov coefficient, by the projection method. One formula serves all three, and delays
too. Second and third derivatives are differences of exact tangents.

A flow's cycle is a fixed point of the map over its period. There the quadratic terms also shift the phase,
which adds a term to the formula.
"""

from dataclasses import replace

import numpy as np

from gpu_kernels.arrays import Booleans, Complexes, Floats
from scan._analysis.curves.continuation import CurvePoints
from scan._analysis.curves.defining_systems import eigenvector_product, null_vectors
from scan._analysis.curves.orbits import STATE_WEIGHT, Orbits, dot, norm
from scan._analysis.curves.problems import NodeInputs, NodeOutputs, Problem
from scan._analysis.curves.shooting import OrbitProperties, condense, finite_or_zero

_CAUTION = 4  # the factor on the disagreement between the estimates from two sizes of difference
_WIDER = 100  # the factor on a state's scale, for a second try at the origin
_FINER = 8  # the divisor of the differences, for a second try where higher terms are strong
_SINGULAR = 1e-14
_SPURIOUS = 10  # the cubic term that the states' transformation adds, over the critical root's growth


def cubic_coefficient(problem: Problem, points: CurvePoints) -> tuple[Floats, Booleans]:
    """The coefficient at each point, negative if it is supercritical; and where its sign is certain."""
    orbits, properties = points.orbits, points.properties
    if problem.program.max_delay is not None:  # a delay that varies adds terms which the formula lacks
        return np.full(len(points), np.nan), np.zeros(len(points), bool)
    if problem.most_nodes > 1:
        orbits = _from_widest_node(problem, orbits)
        properties = condense(problem, orbits).properties
    value, error = _extrapolate(problem, orbits, properties)
    certain = abs(value) > error
    rows = np.flatnonzero(~certain)
    if len(rows):
        again, finer_error = _extrapolate(problem, orbits[rows], properties[rows], _FINER)
        # Near a zero neither sign is certain, and the search for that zero needs the better estimate.
        better = (abs(again) > finer_error) | (finer_error < error[rows])
        value[rows[better]], certain[rows] = again[better], abs(again) > finer_error
    # At the origin a state's size is only that of its start, where the model may be all but linear.
    at_origin = (abs(orbits.states) < 1e-6 * orbits.scale[:, None]).all(axis=(1, 2))
    rows = np.flatnonzero(at_origin & ~certain)
    if len(rows):
        wider = orbits[rows]
        wider.nodes[...], wider.scale = wider.nodes / _WIDER, wider.scale * _WIDER
        again, error = _extrapolate(problem, wider, condense(problem, wider).properties)
        sure = abs(again) > error
        value[rows[sure]], certain[rows[sure]] = again[sure] / _WIDER**2, True
    return value, certain


def _extrapolate(
    problem: Problem, orbits: Orbits, properties: OrbitProperties, divisor: int = 1
) -> tuple[Floats, Floats]:
    """Richardson extrapolation from two sizes of difference, and a cautious bound on its error."""
    h = problem.tolerances.normal_form / divisor
    if problem.free_period:  # whose Jacobian lacks the direction along the cycle
        columns = np.tile(np.eye(problem.size), (len(orbits), 1, 1))
        properties = replace(
            properties, jacobian=_once_round(problem, orbits, columns).derivative.swapaxes(1, 2)
        )
    near, far = (_estimate(problem, orbits, properties, k * h) for k in (1, 2))
    frequency = 1 if problem.has_multipliers else abs(orbits.root)
    spurious = _SPURIOUS * abs(problem.growth(problem.critical_root(orbits)))
    noise = (problem.tolerances.cubic * frequency * divisor**2 + spurious) / STATE_WEIGHT**2
    if problem.free_period:  # errors grow as the critical multiplier nears the cycle's own
        noise /= abs(problem.critical_root(orbits) - 1).clip(max=1)
    return (4 * near - far) / 3, np.maximum(_CAUTION * abs(near - far), noise)


def _from_widest_node(problem: Problem, orbits: Orbits) -> Orbits:
    """The cycles, begun where the critical mode is largest: a small move there stays small all the way."""
    orbits, rows = orbits[:], np.arange(len(orbits))[:, None]
    condensed, used = condense(problem, orbits), problem.used_nodes(orbits.period)
    _, right, _ = null_vectors(condensed.properties.linear_system(problem), problem.critical_root(orbits))
    widest = (np.linalg.norm(condensed.propagate(right), axis=2) * used).argmax(axis=1)[:, None]
    count = problem.node_count(orbits.period)[:, None]
    shifted = orbits.nodes[rows, (np.arange(problem.most_nodes) + widest) % count]
    orbits.nodes[...] = shifted * used[..., None]
    return orbits


def _once_round(
    problem: Problem, orbits: Orbits, vectors: Floats, shifts: Floats | float = 0.0
) -> NodeOutputs:
    """The map over a whole period, or the rates, at each orbit's first node. Each vector is a variant."""
    first, segments = orbits.nodes[:, 0], problem.node_count(orbits.period)
    z = np.repeat(np.concatenate([first, orbits.z[:, -3:]], axis=1)[:, None], vectors.shape[1], axis=1)
    return problem.evaluate(NodeInputs(z, orbits.scale, first, vectors, shifts, segments))


def _estimate(problem: Problem, orbits: Orbits, properties: OrbitProperties, h: float) -> Floats:
    linear, root = properties.linear_system(problem), problem.critical_root(orbits)
    left, right, _ = null_vectors(linear, root)
    mode = linear.mode_inputs(root, right)
    shifts = h * np.stack([mode.real, -mode.real, mode.imag, -mode.imag, 0 * mode.real] * 2, axis=1)

    # The direction of a flow's cycle, and its change along the mode. Other orbits have neither.
    along, turning = np.zeros(right.shape), np.zeros_like(right)
    if problem.free_period:
        velocity = _once_round(problem, orbits, 0 * shifts[:, :5], shifts[:, :5]).velocity
        a, minus_a, b, minus_b, along = velocity.swapaxes(0, 1) / norm(velocity[:, 4])[:, None]
        turning = (a - minus_a + 1j * (b - minus_b)) / (2 * h)

    def derivatives(vector: Complexes) -> tuple[Complexes, Complexes, Complexes]:
        """B(v, q), B(v, conj q) and C(v, q, conj q): the multilinear forms, for this vector and the mode."""
        vectors = np.repeat(np.stack([vector.real, vector.imag], axis=1), 5, axis=1)
        tangents = _once_round(problem, orbits, vectors, shifts).derivative
        a, minus_a, b, minus_b, middle = (tangents[:, :5] + 1j * tangents[:, 5:]).swapaxes(0, 1)
        real, imaginary = (a - minus_a) / (2 * h), 1j * (b - minus_b) / (2 * h)
        return real + imaginary, real - imaginary, (a + minus_a + b + minus_b - 4 * middle) / h**2

    def response(rate: Complexes, force: Complexes) -> tuple[Complexes, Complexes]:
        """The displacement that a quadratic term causes, and its shift of the phase in one period."""
        neutral = along * (rate == 1)[:, None]
        matrix = finite_or_zero(linear.matrix(rate) + neutral[:, :, None] * neutral[:, None])
        inverse = np.linalg.pinv(matrix)
        # Where a further root is critical the coefficient has a pole, which a pseudo-inverse would hide.
        inverse[np.linalg.cond(matrix) * _SINGULAR > 1] = np.nan
        displacement = (inverse @ force[..., None])[..., 0]
        return linear.mode_inputs(rate, displacement), dot(neutral, displacement)[:, None]

    harmonic_force, steady_force, third = derivatives(mode)
    steady, steady_shift = response(np.full_like(root, problem.has_multipliers), steady_force)
    harmonic, harmonic_shift = response(root**2 if problem.has_multipliers else 2 * root, harmonic_force)
    terms = third + 2 * derivatives(steady)[0] + derivatives(harmonic)[1]
    terms -= (2 * steady_shift + harmonic_shift) * turning
    value = dot(left, terms) / eigenvector_product(linear, root, left, right)
    return (value / root if problem.has_multipliers else value).real
