"""The roots of a characteristic equation: eigenvalues, or with delays the rightmost of infinitely many.

The slow ones start as eigenvalues of the equation's generator on a Chebyshev grid, and the fast ones from a
row of guesses up to a bound on their frequency. Newton's method makes them exact, and exposes any that belong
to the grid alone.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import TypeVar

import numpy as np

from gpu_kernels.arrays import Booleans, Complexes, Floats, Integers
from scan._integrate.matrices import eigenvalues

_MOST_UNKNOWNS = 1024  # states and nodes, in the generator
_SPARE_NODES = 10  # beyond those, a node resolves 1.5 radians of a root's turn over the longest delay
_MOST_GUESSES = 4096
_VALUES_AT_ONCE = 2**20
_CLOSE = 0.05  # over the longest delay: how near its root an eigenvalue of the generator must be

Numbers = TypeVar("Numbers", Floats, Complexes)


@dataclass(frozen=True)
class LinearSystem:
    """Linear equations, one for each point, perhaps with delays. Arrays have points first.

    The rates are `jacobian` times the inputs, and each input is a state, now or some time ago."""

    jacobian: Floats  # (points, states, inputs); the first inputs are the present states
    delays: Floats  # (points, inputs)
    input_states: Integers  # the state that each input reads

    @property
    def size(self) -> int:
        return int(self.jacobian.shape[1])

    @property
    def is_delayed(self) -> bool:
        return len(self.input_states) > self.size

    def take(self, points: Integers | Booleans) -> "LinearSystem":
        return replace(self, jacobian=self.jacobian[points], delays=self.delays[points])

    def mode_inputs(self, root: Complexes, vector: Complexes) -> Complexes:
        """The inputs of the solution that is `vector` now, and grows at the rate `root`."""
        return np.asarray(vector[..., self.input_states] * np.exp(-root[..., None] * self.delays))

    def weighted_sum(self, factors: Numbers) -> Numbers:
        """The square matrices that sum each state's inputs, times their `factors`.

        Those are (points, inputs), or (points, several, inputs)."""
        jacobian = self.jacobian if factors.ndim == 2 else self.jacobian[:, None]
        terms = jacobian * factors[..., None, :]
        return terms @ np.eye(self.size)[self.input_states] if self.is_delayed else terms

    def matrix(self, root: Numbers) -> Numbers:
        """The characteristic matrix, singular at a root. `root` is (points,) or (points, several)."""
        return root[..., None, None] * np.eye(self.size) - self.weighted_sum(self._decays(root)[1])

    def matrix_slope(self, root: Numbers) -> Numbers:
        """The derivative of `matrix` by the root."""
        delays, decays = self._decays(root)
        return np.asarray(np.eye(self.size) + self.weighted_sum(delays * decays))

    def _decays(self, root: Numbers) -> tuple[Floats, Numbers]:
        delays = self.delays if root.ndim == 1 else self.delays[:, None]
        return delays, np.exp(-root[..., None] * delays)


def leading_roots(
    linear: LinearSystem, count: int, kept: Booleans | None = None, growing: bool = False
) -> Complexes:
    """(points, count): the rightmost roots in order. NaN where there are no more, or none can be found.

    `kept` marks the states that take part, at each point. If only the `growing` roots matter, fast ones that
    decay may be missed.
    """
    roots = np.full((len(linear.jacobian), count), np.nan, complex)
    kept = np.ones((len(roots), linear.size), bool) if kept is None else kept
    patterns, which = np.unique(kept, axis=0, return_inverse=True) if len(roots) else ((), kept)
    for number, states in enumerate(patterns):
        points, inputs = np.flatnonzero(which.ravel() == number), states[linear.input_states]
        jacobian, delays = linear.jacobian[points][:, states][:, :, inputs], linear.delays[points][:, inputs]
        finite = np.isfinite(jacobian).all(axis=(1, 2)) & np.isfinite(delays).all(axis=1) & states.any()
        part = LinearSystem(jacobian, delays, (np.cumsum(states) - 1)[linear.input_states[inputs]]).take(
            finite
        )
        if finite.any():
            roots[points[finite]] = _rightmost_roots(part, count, growing)
    return roots


def refine_roots(linear: LinearSystem, roots: Complexes, iterations: int) -> Complexes:
    """Newton's method on the determinant, from (points, several) guesses. NaN where it does not converge."""
    roots, found = roots.astype(complex), np.zeros(roots.shape, bool)
    busy = np.isfinite(roots)
    for _ in range(iterations):
        point, which = busy.nonzero()
        part, root = linear.take(point), roots[point, which]
        size = abs(root) + 1 / part.delays.max(axis=1)
        matrix, slope = part.matrix(root), part.matrix_slope(root)
        correction = 1 / np.trace(_quotient(slope, matrix), axis1=1, axis2=2)
        roots[point, which], found[point, which] = root - correction, abs(correction) < 1e-8 * size
        busy &= ~found & np.isfinite(roots)
    return np.where(found, roots, np.nan)


def _quotient(slope: Complexes, matrix: Complexes) -> Complexes:
    """The inverse of each matrix times its slope. It is huge where the matrix is singular, as on a root."""
    identity = np.eye(matrix.shape[1])
    singular = (np.linalg.slogdet(matrix).logabsdet == -np.inf)[:, None, None]
    return np.where(singular, 1e300 * identity, np.linalg.solve(np.where(singular, identity, matrix), slope))


def _rightmost_roots(linear: LinearSystem, count: int, growing: bool) -> Complexes:
    roots = _rightmost(eigenvalues(linear.weighted_sum(np.ones_like(linear.delays))), count)
    delayed, nodes = np.flatnonzero(linear.delays.max(axis=1) > 0), _SPARE_NODES + max(8, 5 * count // 2)
    unknowns = linear.size + nodes * len(set(linear.input_states[linear.size :]))
    at_once = max(1, _VALUES_AT_ONCE // (unknowns * max(unknowns, linear.jacobian[0].size)))
    for first in range(0, len(delayed), at_once):
        points = delayed[first : first + at_once]
        part = linear.take(points)
        roots[points] = _delayed_roots(part, nodes, count, growing) if unknowns <= _MOST_UNKNOWNS else np.nan
    return roots


def _delayed_roots(linear: LinearSystem, nodes: int, count: int, growing: bool) -> Complexes:
    longest = linear.delays.max(axis=1, keepdims=True)
    resolved = 1.5 * (nodes - _SPARE_NODES) / longest
    guesses = eigenvalues(_generator(linear, nodes)).astype(complex)
    resolvable = (guesses.imag >= 0) & (guesses.imag < 1.1 * resolved)
    slow = refine_roots(linear, np.where(resolvable, guesses, np.nan), 8)
    genuine = (abs(slow - guesses) < _CLOSE / longest + 1e-6 * abs(guesses)) & (slow.imag < resolved)
    slow[~genuine] = np.nan
    conjugates = np.where(guesses.imag > 0, slow.conj(), np.nan)
    slow = _rightmost(np.hstack([np.where(guesses.imag == 0, slow.real, slow), conjugates]), count)
    edge = np.fmin(np.fmin.reduce(slow.real, axis=1, keepdims=True), 0) * (not growing)
    # Roots lie about a whole turn over the longest delay apart, so there are two guesses for each.
    unresolved = _frequency_bound(linear, edge) - resolved
    numbers = np.nan_to_num(unresolved * longest / np.pi + 2).clip(0, _MOST_GUESSES)
    sizes = 2 ** np.ceil(np.log2(numbers[:, 0].clip(min=1))).astype(int)
    for size in np.unique(sizes[sizes > 1]).tolist():
        chosen = np.flatnonzero(sizes == size)
        batches = -(-len(chosen) * size * linear.jacobian[0].size // _VALUES_AT_ONCE)
        for points in np.array_split(chosen, batches):
            row = edge[points] + 1j * (resolved[points] + np.pi * (np.arange(size) - 1) / longest[points])
            row = np.where(np.arange(size) < numbers[points], row, np.nan)
            fast = refine_roots(linear.take(points), row, 10)
            fast = np.sort(np.where(fast.imag >= resolved[points], fast, np.nan), axis=1)
            fast[:, 1:][abs(np.diff(fast)) < 1e-6 * abs(fast[:, 1:])] = np.nan
            slow[points] = _rightmost(np.hstack([slow[points], fast, fast.conj()]), count)
    return slow


def _frequency_bound(linear: LinearSystem, edge: Floats) -> Floats:
    """Gershgorin's bound on the frequency of the roots to the right of `edge`."""
    own = np.eye(*linear.jacobian.shape[1:])
    coupling = replace(linear, jacobian=abs(linear.jacobian) * (1 - own))
    bound = coupling.weighted_sum(np.exp(np.minimum(-edge * linear.delays, 50)))
    radius = abs(eigenvalues(bound)).max(axis=1)
    clearance = (edge - (linear.jacobian * own).sum(axis=2)).min(axis=1).clip(min=0)
    return np.asarray(np.sqrt((radius**2 - clearance**2).clip(min=0)))[:, None]


def _generator(linear: LinearSystem, nodes: int) -> Floats:
    """The infinitesimal generator, by Chebyshev collocation.

    Its unknowns are the states, and then for each delayed one its values at the other nodes."""
    size, longest = linear.size, linear.delays.max(axis=1)
    points, weights, derivative = _chebyshev_grid(nodes)
    delayed_states = sorted(set(linear.input_states[size:]))
    matrix = np.zeros((len(longest), *[size + nodes * len(delayed_states)] * 2))
    matrix[:, :size, :size] = linear.jacobian[:, :, :size]
    offsets = (linear.delays / longest[:, None])[..., None] - points
    terms = weights / np.where(offsets == 0, 1e-200, offsets)
    interpolation = terms / terms.sum(axis=-1, keepdims=True)
    for number, state in enumerate(delayed_states):
        rows = slice(size + number * nodes, size + (number + 1) * nodes)
        columns = np.r_[state, rows]
        inputs = size + np.flatnonzero(linear.input_states[size:] == state)
        matrix[:, :size, columns] += linear.jacobian[:, :, inputs] @ interpolation[:, inputs]
        matrix[:, rows, columns] = -derivative[1:] / longest[:, None, None]
    return matrix


@cache
def _chebyshev_grid(nodes: int) -> tuple[Floats, Floats, Floats]:
    """Chebyshev's points from 0 to 1, their barycentric weights, and the matrix that differentiates."""
    points = (1 - np.cos(np.pi * np.arange(nodes + 1) / nodes)) / 2
    weights = (-1.0) ** np.arange(nodes + 1) * np.r_[0.5, np.ones(nodes - 1), 0.5]
    derivative = weights / weights[:, None] / (points[:, None] - points + np.eye(nodes + 1))
    return points, weights, derivative - np.diag(derivative.sum(axis=1))


def _rightmost(roots: Floats | Complexes, count: int) -> Complexes:
    missing = max(0, count - roots.shape[1])
    padded = np.pad(np.asarray(roots, complex), [(0, 0), (0, missing)], constant_values=np.nan)
    return np.take_along_axis(padded, np.argsort(-padded.real, axis=1, kind="stable")[:, :count], axis=1)
