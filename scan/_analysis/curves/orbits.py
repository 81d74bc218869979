"""Many orbits at once, as points in the space where continuation works. Arrays have orbits first."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Self

import numpy as np

from gpu_kernels.interface import Array

# An e-fold change of a state counts as this share of the plane's width.
STATE_WEIGHT = 0.12
STATE, TIME, PLACE = np.s_[..., :-3], np.s_[..., -3], np.s_[..., -2:]


class Goal(IntEnum):
    """What holds along a path, besides that it consists of orbits."""

    ACROSS = 0  # only the first parameter changes
    UP = 1  # only the second
    FOLD = 2
    BRANCH = 3
    FLIP = 4
    TORUS = 5  # a complex pair is neutral: Neimark-Sacker, or Hopf


@dataclass
class Rows:
    """A record of arrays of one length."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, which: Any) -> Self:
        """A copy."""
        return self.take(np.arange(len(self))[which], axis=0)

    def take(self, rows: Array, axis: int) -> Self:
        """Like an array's, which is faster than indexing it."""
        return type(self)(*[value.take(rows, axis) for value in vars(self).values()])

    def __setitem__(self, which: Any, other: Self) -> None:
        for name, value in vars(self).items():
            value[which] = getattr(other, name)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        def one(values: list[Any]) -> Any:
            return type(values[0]).joined(values) if isinstance(values[0], Rows) else np.concatenate(values)

        return cls(**{name: one([getattr(part, name) for part in parts]) for name in vars(parts[0])})


@dataclass
class Orbits(Rows):
    """A cycle has a node for each year, or several at even times. Those that it does not need are zero.

    A state that cannot turn negative is charted by its logarithm, unless it is zero. Any other is
    charted by the inverse hyperbolic sine of itself over a scale."""

    z: Array  # the charted STATE at each node; the logarithm of a flow's period, its TIME; and its PLACE
    scale: Array  # zero for a logarithm
    period: Array  # in years, or loops; 1 for an equilibrium
    goal: Array
    root: Array  # for a TORUS: about where the neutral root is. NaN leaves that open

    @property
    def place(self) -> Array:
        return self.z[PLACE]

    @property
    def nodes(self) -> Array:
        return by_node(self.z, self.scale.shape[1])

    @property
    def states(self) -> Array:
        """The nodes in plain values."""
        return plain(self.nodes, self.scale[:, None])

    @property
    def absent(self) -> Array:
        """The states that are zero all along."""
        return (self.scale > 0) & ~self.nodes.any(axis=1)


def by_node(z: Array, size: int) -> Array:
    """A view, shaped (orbits, nodes, states)."""
    return z[STATE].reshape(len(z), (z.shape[1] - 3) // size, size)


def plain(charted: Array, scale: Array) -> Array:
    folds, signed = charted / STATE_WEIGHT, scale > 0
    return np.where(signed, scale * np.sinh(folds), np.exp(folds)) if np.any(signed) else np.exp(folds)


def chart(state: Array, scale: Array) -> Array:
    if not np.any(signed := scale > 0):
        return STATE_WEIGHT * np.log(state)
    return STATE_WEIGHT * np.where(signed, np.arcsinh(state / scale), np.log(state))


def stretch(state: Array, scale: Array) -> Array:
    """The derivative of a plain state by its charted one."""
    return (np.hypot(state, scale) if np.any(scale) else abs(state)) / STATE_WEIGHT


def unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def dot(a: Array, b: Array) -> Array:
    return np.einsum("...i,...i->...", a, b)
