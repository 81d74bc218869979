"""Whether a flip, a Hopf or a Neimark-Sacker point is supercritical, from the cubic term of its normal form.

One formula serves all three, and delays too. Second and third derivatives are differences of exact tangents.
"""

import numpy as np

from gpu_kernels.interface import Array
from scan._curves.continuation import Marks
from scan._curves.equations import null_vectors
from scan._curves.families import EXACT, Family
from scan._curves.orbits import STATE_WEIGHT, Goal, dot

_AGREEMENT = 0.25  # of the estimates from two sizes of difference


def cubic_term(family: Family, marks: Marks) -> tuple[Array, Array]:
    """Negative if the new orbit is stable along the neutral directions; and where its sign is certain."""
    near, far = (_estimate(family, marks, k * family.precision.probe) for k in (1, 2))
    pace = 1 if family.multipliers else abs(marks.orbits.root)
    noise = (1e-7 if family.precision is EXACT else 1e-4) * pace / STATE_WEIGHT**2
    return (4 * near - far) / 3, (abs(near - far) < _AGREEMENT * abs(near)) & (abs(near) > noise)


def _estimate(family: Family, marks: Marks, h: float) -> Array:
    orbits, linear = marks.orbits, marks.local.linear(family)
    root = np.where(orbits.goal == Goal.TORUS, orbits.root, -1)
    left, right, _ = null_vectors(linear, root)
    mode = linear.history(root, right)

    def derivatives(vector: Array) -> tuple[Array, Array, Array]:
        """The second derivative along `vector` and the mode, and its conjugate; the third along all three."""
        shifts = h * np.stack([mode.real, -mode.real, mode.imag, -mode.imag, 0 * mode.real], axis=1)
        vectors = np.repeat(np.stack([vector.real, vector.imag], axis=1), 5, axis=1)
        change = family.push(orbits, np.zeros(family.size + 3), vectors, np.tile(shifts, (1, 2, 1))).change
        a, minus_a, b, minus_b, middle = (change[:, :5] + 1j * change[:, 5:]).swapaxes(0, 1)
        real, imaginary = (a - minus_a) / (2 * h), 1j * (b - minus_b) / (2 * h)
        return real + imaginary, real - imaginary, (a + minus_a + b + minus_b - 4 * middle) / h**2

    def response(rate: Array, force: Array) -> Array:
        inverse = np.linalg.pinv(np.nan_to_num(linear.matrix(rate), posinf=0, neginf=0))
        return linear.history(rate, (inverse @ force[..., None])[..., 0])

    double, steady, third = derivatives(mode)
    rates = (root**2, np.ones_like(root)) if family.multipliers else (2 * root, np.zeros_like(root))
    terms = (
        third + 2 * derivatives(response(rates[1], steady))[0] + derivatives(response(rates[0], double))[1]
    )
    value = dot(left, terms) / (left[:, None] @ linear.slope(root) @ right[..., None])[:, 0, 0]
    return (value / root if family.multipliers else value).real
