"""Equilibria and cycles as vectors of unknowns, many at once. Arrays have orbits first."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from types import EllipsisType
from typing import Any, Self

import numpy as np

from gpu_kernels.arrays import Booleans, Complexes, Floats, Integers
from scan._classify.linear.characteristic import Numbers

# In arclength, an e-fold change of a state or a period counts as this fraction of the plane's width.
STATE_WEIGHT = 0.12
STATE, TIME, POSITION = np.s_[..., :-3], np.s_[..., -3], np.s_[..., -2:]  # the parts of `Orbits.z`

Coordinates = EllipsisType | tuple[EllipsisType, slice]  # all the unknowns, or `POSITION`


class CurveType(IntEnum):
    """The condition that, with an orbit's own equations, defines a curve."""

    ALONG_FIRST = 0  # a branch, along which only the first parameter changes
    ALONG_SECOND = 1
    FOLD = 2
    BRANCH = 3  # a branch point: transcritical or pitchfork
    FLIP = 4
    TORUS = 5  # a complex pair is critical: Neimark-Sacker, or Hopf


@dataclass
class ArrayRecord:
    """A record of arrays of one length, whose rows are read, written and joined together."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, which: Any) -> Self:
        """A copy of those rows."""
        return self.take(np.arange(len(self))[which], axis=0)

    def take(self, rows: Integers, axis: int) -> Self:
        """Like an array's `take`, which is faster than indexing it."""
        return type(self)(*[value.take(rows, axis) for value in vars(self).values()])

    def __setitem__(self, which: Any, other: Self) -> None:
        for name, value in vars(self).items():
            value[which] = getattr(other, name)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        def join(values: list[Any]) -> Any:
            nested = isinstance(values[0], ArrayRecord)
            return type(values[0]).concatenate(values) if nested else np.concatenate(values)

        return cls(**{name: join([getattr(part, name) for part in parts]) for name in vars(parts[0])})


@dataclass
class Orbits(ArrayRecord):
    """Each is given by its states at the nodes of multiple shooting: one a year, or for a flow's cycle
    several at even times. Nodes that an orbit does not need are zero.

    A state that cannot turn negative is transformed to its logarithm, unless it is zero. Any other is
    transformed to the inverse hyperbolic sine of itself over a scale."""

    z: Floats  # the unknowns: the transformed STATE at each node, a flow's log period (TIME), the POSITION
    scale: Floats  # (orbits, states); zero for a logarithm
    period: Integers  # in years, or loops; 1 for an equilibrium
    curve_type: Integers
    root: Complexes  # for a TORUS, an estimate of the critical root; NaN if there is none
    multiplicity: Integers  # of the critical root, which exceeds 1 where patches or species are alike

    @property
    def position(self) -> Floats:
        return self.z[POSITION]

    @property
    def nodes(self) -> Floats:
        """A view of the transformed states, shaped (orbits, nodes, states)."""
        return by_node(self.z, self.scale.shape[1])

    @property
    def states(self) -> Floats:
        """The nodes in the model's own units."""
        return untransform(self.nodes, self.scale[:, None])

    @property
    def cycle_time(self) -> Floats:
        """The period of a flow's cycle, in time."""
        return np.asarray(np.exp(self.z[TIME] / STATE_WEIGHT))

    @property
    def absent(self) -> Booleans:
        """(orbits, states): the states that are zero at every node."""
        return np.asarray((self.scale > 0) & ~self.nodes.any(axis=1))

    @property
    def in_plane(self) -> Booleans:
        """Which lie within the scanned ranges."""
        return np.asarray(((self.position >= 0) & (self.position <= 1)).all(axis=1))


def by_node(z: Floats, size: int) -> Floats:
    """A view of the states among the unknowns, shaped (orbits, nodes, states)."""
    return z[STATE].reshape(len(z), (z.shape[1] - 3) // size, size)


def transform(state: Floats, scale: Floats | float) -> Floats:
    """States in the coordinates that `Orbits` describes."""
    e_folds: Floats = np.log(state)
    if np.any(scale > 0):
        e_folds = np.where(scale > 0, np.arcsinh(state / scale), e_folds)
    return STATE_WEIGHT * e_folds


def untransform(transformed: Floats, scale: Floats) -> Floats:
    """The inverse of `transform`."""
    e_folds, signed = transformed / STATE_WEIGHT, scale > 0
    state: Floats = np.exp(e_folds)
    return np.where(signed, scale * np.sinh(e_folds), state) if np.any(signed) else state


def untransform_slope(state: Floats, scale: Floats) -> Floats:
    """The derivative of a state by its transformed value."""
    return (np.hypot(state, scale) if np.any(scale) else abs(state)) / STATE_WEIGHT


def norm(vectors: Floats) -> Floats:
    """Euclidean lengths along the last axis."""
    return np.asarray(np.linalg.norm(vectors, axis=-1))


def unit(vectors: Floats) -> Floats:
    """The vectors along the last axis, scaled to length 1."""
    return vectors / norm(vectors)[..., None]


def dot(a: Floats | Complexes, b: Numbers) -> Numbers:
    """Products along the last axis, without conjugation."""
    return np.asarray(np.einsum("...i,...i->...", a, b))
