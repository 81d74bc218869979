"""The roots of a characteristic equation: eigenvalues, or with delays the rightmost of infinitely many.

Those start as eigenvalues of the equation's generator on a Chebyshev grid (Breda, Maset and Vermiglio 2005),
and are then made exact by Newton's method, which also exposes any that belong to the grid alone.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from gpu_kernels.interface import Array

MOST_UNKNOWNS = 512  # states and nodes, in the generator
_NODES = (12, 16, 24, 32, 48, 64, 96, 128)
_VALUES_AT_ONCE = 2**20
_ITERATIONS = 3
_CLOSE = 0.05  # over the longest delay: how near its root an eigenvalue of the generator must be


@dataclass(frozen=True)
class Linear:
    """The change of each state is `jacobian` times inputs, each a state some time ago. Points come first."""

    jacobian: Array  # (points, states, inputs); the first inputs are the present states
    delays: Array  # (points, inputs)
    sources: Array  # the state of each input

    @property
    def size(self) -> int:
        return int(self.jacobian.shape[1])

    @property
    def is_delayed(self) -> bool:
        return len(self.sources) > self.size

    def take(self, points: Array) -> "Linear":
        return replace(self, jacobian=self.jacobian[points], delays=self.delays[points])

    def history(self, root: Array, vector: Array) -> Array:
        """The inputs of the solution that is `vector` now, and grows at the rate `root`."""
        return vector[..., self.sources] * np.exp(-root[..., None] * self.delays)

    def gathered(self, factors: Array) -> Array:
        """The square matrices in which each input counts by its factor. `factors` may have a middle axis."""
        jacobian = self.jacobian if factors.ndim == 2 else self.jacobian[:, None]
        terms = jacobian * factors[..., None, :]
        return terms @ np.eye(self.size)[self.sources] if self.is_delayed else terms

    def matrix(self, root: Array) -> Array:
        """Singular at a root. `root` is (points,), or (points, several)."""
        delays = self.delays if root.ndim == 1 else self.delays[:, None]
        return root[..., None, None] * np.eye(self.size) - self.gathered(np.exp(-root[..., None] * delays))

    def slope(self, root: Array) -> Array:
        """The derivative of `matrix`."""
        return np.eye(self.size) + self.gathered(self.delays * np.exp(-root[:, None] * self.delays))


def leading_roots(linear: Linear, count: int, kept: Array = None) -> Array:
    """(points, count), from the right; NaN where there are no more, or none can be found.

    `kept` marks the states that take part, at each point.
    """
    roots = np.full((len(linear.jacobian), count), np.nan, complex)
    kept = np.ones((len(roots), linear.size), bool) if kept is None else kept
    patterns, which = np.unique(kept, axis=0, return_inverse=True) if len(roots) else ((), kept)
    for number, states in enumerate(patterns):
        points, inputs = np.flatnonzero(which.ravel() == number), states[linear.sources]
        jacobian, delays = linear.jacobian[points][:, states][:, :, inputs], linear.delays[points][:, inputs]
        sound = np.isfinite(jacobian).all(axis=(1, 2)) & np.isfinite(delays).all(axis=1) & states.any()
        part = Linear(jacobian, delays, (np.cumsum(states) - 1)[linear.sources[inputs]]).take(sound)
        if sound.any():
            roots[points[sound]] = _roots(part, count)
    return roots


def polished(linear: Linear, roots: Array, iterations: int = _ITERATIONS) -> tuple[Array, Array]:
    """Newton's method on the determinant, from (points, several) guesses. Also gives the last correction."""
    nudge = 1e-6 * (abs(roots) + 1 / linear.delays.max(axis=1, keepdims=True))
    for _ in range(iterations):
        (sign, size), *beside = (np.linalg.slogdet(linear.matrix(roots + k * nudge)) for k in (0, 1, -1))
        above, below = (other / sign * np.exp(its - size) for other, its in beside)
        correction = np.where(sign == 0, 0, 2 * nudge / (above - below))
        roots = roots - correction
    return roots, abs(correction)


def _roots(linear: Linear, count: int) -> Array:
    roots = _rightmost(np.linalg.eigvals(linear.gathered(np.ones_like(linear.delays))), count)
    longest = linear.delays.max(axis=1)
    nodes = np.zeros(len(roots), int)
    for edge in (np.zeros(len(roots)), None) if linear.is_delayed else ():
        # The further left the roots that are wanted, the faster they may oscillate.
        edge = np.fmin(np.fmin.reduce(roots.real, axis=1), 0) if edge is None else edge
        needed = np.where(longest > 0, _nodes_for(linear, edge, count), 0)
        for size in np.unique(needed[needed > nodes]).tolist():
            points = np.flatnonzero((needed == size) & (needed > nodes))
            unknowns = linear.size + size * len(set(linear.sources[linear.size :]))
            at_once = max(1, _VALUES_AT_ONCE // (unknowns * max(unknowns, linear.jacobian[0].size)))
            for part in np.split(points, range(at_once, len(points), at_once)):
                roots[part] = (
                    _delayed_roots(linear.take(part), size, count) if unknowns <= MOST_UNKNOWNS else np.nan
                )
        nodes = np.maximum(nodes, needed)
    return roots


def _nodes_for(linear: Linear, edge: Array, count: int) -> Array:
    """By Gershgorin's bound on the frequency of the roots to the right of `edge`."""
    coupling = abs(linear.jacobian) * (1 - np.eye(*linear.jacobian.shape[1:]))
    bound = replace(linear, jacobian=coupling).gathered(
        np.exp(np.minimum(-edge[:, None] * linear.delays, 50))
    )
    turning = abs(np.linalg.eigvals(bound)).max(axis=1) * linear.delays.max(axis=1)
    most = (MOST_UNKNOWNS - linear.size) // len(set(linear.sources[linear.size :]))
    choices = np.array([nodes for nodes in _NODES if nodes <= most] or _NODES[:1])
    return choices[
        np.searchsorted(choices, np.maximum(0.6 * turning, 2 * count) + 8).clip(max=len(choices) - 1)
    ]


def _delayed_roots(linear: Linear, nodes: int, count: int) -> Array:
    guesses = np.linalg.eigvals(_generator(linear, nodes)).astype(complex)
    roots, last = polished(linear, guesses)
    near = _CLOSE / linear.delays.max(axis=1, keepdims=True) + 1e-6 * abs(guesses)
    true = (abs(roots - guesses) < near) & (last < 1e-2 * near)
    return _rightmost(np.where(true, np.where(guesses.imag == 0, roots.real, roots), np.nan), count)


def _generator(linear: Linear, nodes: int) -> Array:
    """Its unknowns: the states, and then for each one with a past, its values at the other nodes."""
    size, longest = linear.size, linear.delays.max(axis=1)
    places, weights, derivative = _grid(nodes)
    remembered = sorted(set(linear.sources[size:]))
    matrix = np.zeros((len(longest), *[size + nodes * len(remembered)] * 2))
    matrix[:, :size, :size] = linear.jacobian[:, :, :size]
    offsets = (linear.delays / longest[:, None])[..., None] - places
    terms = weights / np.where(offsets == 0, 1e-200, offsets)
    interpolation = terms / terms.sum(axis=-1, keepdims=True)
    for number, state in enumerate(remembered):
        rows = slice(size + number * nodes, size + (number + 1) * nodes)
        columns = np.r_[state, rows]
        inputs = size + np.flatnonzero(linear.sources[size:] == state)
        matrix[:, :size, columns] += linear.jacobian[:, :, inputs] @ interpolation[:, inputs]
        matrix[:, rows, columns] = -derivative[1:] / longest[:, None, None]
    return matrix


@cache
def _grid(nodes: int) -> tuple[Array, Array, Array]:
    """Chebyshev's points from 0 to 1, their barycentric weights, and the matrix that differentiates."""
    places = (1 - np.cos(np.pi * np.arange(nodes + 1) / nodes)) / 2
    weights = (-1.0) ** np.arange(nodes + 1) * np.r_[0.5, np.ones(nodes - 1), 0.5]
    derivative = weights / weights[:, None] / (places[:, None] - places + np.eye(nodes + 1))
    return places, weights, derivative - np.diag(derivative.sum(axis=1))


def _rightmost(roots: Array, count: int) -> Array:
    roots = np.pad(
        roots.astype(complex), [(0, 0), (0, max(0, count - roots.shape[1]))], constant_values=np.nan
    )
    return np.take_along_axis(roots, np.argsort(-roots.real, axis=1, kind="stable")[:, :count], axis=1)
