"""Whether a flip, a Hopf or a Neimark-Sacker point is supercritical, from the cubic term of its normal form.

One formula serves all three, and delays too. Second and third derivatives are differences of exact tangents.
"""

import numpy as np

from gpu_kernels.interface import Array
from scan._analysis.curves.continuation import Marks
from scan._analysis.curves.equations import null_vectors
from scan._analysis.curves.families import Family, Trials
from scan._analysis.curves.orbits import STATE_WEIGHT, Goal, Orbits, dot
from scan._analysis.curves.shooting import finite, shoot

_AGREEMENT = 0.25  # of the estimates from two sizes of difference
_WIDER = 100
_CHART = 10


def cubic_term(family: Family, marks: Marks) -> tuple[Array, Array]:
    """Negative if the new orbit is stable along the neutral directions; and where its sign is certain."""
    marks = _from_widest_node(family, marks) if family.most_nodes > 1 else marks
    value, certain = _judged(family, marks)
    # At the origin a state's size is only that of its start, where the model may be all but linear.
    orbits = marks.orbits
    at_origin = (abs(orbits.states) < 1e-6 * orbits.scale[:, None]).all(axis=(1, 2))
    if len(rows := np.flatnonzero(at_origin & ~certain)):
        wider = orbits[rows]
        wider.nodes[...], wider.scale = wider.nodes / _WIDER, wider.scale * _WIDER
        again, sure = _judged(family, Marks(wider, marks.tangent[rows], shoot(family, wider).local))
        value[rows[sure]], certain[rows[sure]] = again[sure] / _WIDER**2, True
    return value, certain


def _judged(family: Family, marks: Marks) -> tuple[Array, Array]:
    near, far = (_estimate(family, marks, k * family.precision.probe) for k in (1, 2))
    pace = 1 if family.multipliers else abs(marks.orbits.root)
    # In charted states even a linear model has a cubic term, in proportion to the growth that is left.
    left = _CHART * abs(family.growth(_root(marks.orbits)))
    noise = (family.precision.cubic * pace + left) / STATE_WEIGHT**2
    return (4 * near - far) / 3, (abs(near - far) < _AGREEMENT * abs(near)) & (abs(near) > noise)


def _from_widest_node(family: Family, marks: Marks) -> Marks:
    """A small move there stays small all the way round a cycle."""
    orbits, rows = marks.orbits[:], np.arange(len(marks))[:, None]
    shots, used = shoot(family, orbits), family.used(orbits.period)
    vectors = shots.carried(null_vectors(shots.local.linear(family), _root(orbits))[1])
    widest = (np.linalg.norm(vectors, axis=2) * used).argmax(axis=1)[:, None]
    turned = orbits.nodes[rows, (np.arange(family.most_nodes) + widest) % orbits.period[:, None]]
    orbits.nodes[...] = turned * used[..., None]
    return Marks(orbits, marks.tangent, shoot(family, orbits).local)


def _root(orbits: Orbits) -> Array:
    return np.where(orbits.goal == Goal.TORUS, orbits.root, -1)


def _estimate(family: Family, marks: Marks, h: float) -> Array:
    orbits, linear = marks.orbits, marks.local.linear(family)
    root, first = _root(orbits), orbits.nodes[:, 0]
    z = np.repeat(np.concatenate([first, orbits.z[:, -3:]], axis=1)[:, None], 10, axis=1)
    left, right, _ = null_vectors(linear, root)
    mode = linear.history(root, right)

    def derivatives(vector: Array) -> tuple[Array, Array, Array]:
        """The second derivative along `vector` and the mode, and its conjugate; the third along all three."""
        shifts = h * np.stack([mode.real, -mode.real, mode.imag, -mode.imag, 0 * mode.real], axis=1)
        vectors = np.repeat(np.stack([vector.real, vector.imag], axis=1), 5, axis=1)
        change = family.push(
            Trials(z, orbits.scale, first, vectors, np.tile(shifts, (1, 2, 1)), orbits.period)
        ).change
        a, minus_a, b, minus_b, middle = (change[:, :5] + 1j * change[:, 5:]).swapaxes(0, 1)
        real, imaginary = (a - minus_a) / (2 * h), 1j * (b - minus_b) / (2 * h)
        return real + imaginary, real - imaginary, (a + minus_a + b + minus_b - 4 * middle) / h**2

    def response(rate: Array, force: Array) -> Array:
        inverse = np.linalg.pinv(finite(linear.matrix(rate)))
        return linear.history(rate, (inverse @ force[..., None])[..., 0])

    double, steady, third = derivatives(mode)
    rates = (root**2, np.ones_like(root)) if family.multipliers else (2 * root, np.zeros_like(root))
    terms = (
        third + 2 * derivatives(response(rates[1], steady))[0] + derivatives(response(rates[0], double))[1]
    )
    value = dot(left, terms) / (left[:, None] @ linear.slope(root) @ right[..., None])[:, 0, 0]
    return (value / root if family.multipliers else value).real
