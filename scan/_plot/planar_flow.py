"""The nullclines and the equilibria of a flow of two states."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from contourpy import LineType, contour_generator

from gpu_kernels.arrays import Floats
from scan._classify.linear.field import VectorField, field_of
from scan._integrate.inputs import prepare
from scan._model.assembly import expand
from scan._model.model import Model
from scan._model.system import Points

_BISECTIONS, _NEWTON_STEPS = 30, 80
# Bisection brings a rate below this share of its size at a zero, but not at a jump or a pole.
_ZERO = 1e-3
_CONVERGED, _SAME = 1e-10, 1e-5  # of the view's size
_NEUTRAL = 1e-7  # of the largest eigenvalue's size

NOT_HYPERBOLIC = "not hyperbolic"


@dataclass(frozen=True)
class PlanarFlow:
    """The rates at one point of the parameters. Places are shaped (2, places), in the order of `names`."""

    names: tuple[str, ...]
    field: VectorField
    parameters: Floats  # (parameters, 1)
    state: Floats  # (rows, 1), for the rows that the rates do not read

    @classmethod
    def of_trajectory(cls, attrs: Mapping[str, Any]) -> "PlanarFlow | None":
        """The flow that a trajectory with these attributes follows, or None if it is no flow in a plane."""
        if attrs.get("kind") != "flow" or "parameter_values" not in attrs:
            return None
        system = expand(Model(attrs["model"])._description, attrs["sizes"]).system
        field = field_of(system)
        if field.size != 2 or field.program.has_clock:
            return None
        values = np.array(attrs["parameter_values"], float).reshape(-1, 1)
        inputs = prepare(field.program, Points(values, np.ones((len(system.states), 1)), np.ones(1, bool)))
        names = tuple(system.states[k].name for k in field.program.origin[:2])
        return cls(names, field, inputs.parameters, inputs.state)

    def rates(self, places: Floats) -> Floats:
        return np.asarray(self.field.rates(self.parameters, self.state, places, np.zeros((2, 1)), 0.0)[0])

    def jacobians(self, places: Floats) -> Floats:
        """(places, 2, 2)."""
        slopes = self.field.rates(self.parameters, self.state, places[:, None], np.eye(2)[..., None], 0.0)[1]
        return np.asarray(slopes.transpose(2, 0, 1))

    def nullclines(self, row: int, grids: list[Floats]) -> Iterator[Floats]:
        """The lines on which one rate is zero. They are NaN where it changes sign at a jump or a pole."""
        mesh = np.array(np.meshgrid(*grids))
        values = self.rates(mesh.reshape(2, -1))[row].reshape(mesh.shape[1:])
        signs = np.ma.masked_where(~np.isfinite(values), np.where(values > 0, 1.0, -1.0))
        # A population's own axis is a nullcline even where its rate only touches zero there.
        axis = np.array([grid * (k != row) for k, grid in enumerate(grids)])
        if grids[row][0] < 0 < grids[row][-1] and not self.rates(axis)[row].any():
            yield axis
        # Each vertex of these lines is in the middle of an edge of the grid, along which the sign changes.
        for line in contour_generator(z=signs, line_type=LineType.Separate).lines(0):
            low, high = (
                np.array(
                    [grid[k] for grid, k in zip(grids, ends(np.asarray(line).T).astype(int), strict=True)]
                )
                for ends in (np.floor, np.ceil)
            )
            first, last = self.rates(low)[row], self.rates(high)[row]
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                beyond = (self.rates(middle)[row] > 0) == (first > 0)
                low, high = np.where(beyond, middle, low), np.where(beyond, high, middle)
            left = np.fmax(abs(self.rates(low)[row]), abs(self.rates(high)[row]))
            yield np.where(left <= _ZERO * np.fmax(abs(first), abs(last)), low, np.nan)

    def equilibria(self, grids: list[Floats]) -> list[tuple[Floats, str]]:
        """The place and the type of each equilibrium that Newton's method finds from the nodes of a grid."""
        places = np.array(np.meshgrid(*grids)).reshape(2, -1)
        size = np.array([[np.ptp(grid)] for grid in grids])
        rates = abs(self.rates(places))
        usual = np.array(
            [[np.median(row[np.isfinite(row)]) if np.isfinite(row).any() else 1] for row in rates]
        )
        usual[usual == 0] = 1
        for _ in range(_NEWTON_STEPS):
            matrices, rates = self.jacobians(places) * size.T / usual, self.rates(places) / usual
            known = np.isfinite(matrices).all(axis=(1, 2)) & np.isfinite(rates).all(axis=0)
            moves = (np.linalg.pinv(matrices[known]) @ rates.T[known, :, None])[..., 0].T
            places = places[:, known] - size * moves / np.fmax(1, 4 * abs(moves).max(axis=0))
            if (abs(moves) < _CONVERGED**1.5).all():
                break
        solved = (abs(moves) < _SAME / 10) & (abs(self.rates(places)) < _CONVERGED * usual)
        places = places[:, solved.all(axis=0)]
        found = []
        while places.size:
            same = (
                abs(places - places[:, :1]) <= _SAME * np.fmin(size, 1e3 * abs(places[:, :1]) + 1e-6 * size)
            ).all(axis=0)
            place = np.where(abs(places[:, :1]) < 1e-14 * size, 0, places[:, :1])
            found.append(
                (place[:, 0], _equilibrium_type(self.jacobians(place)[0], float((usual / size).min())))
            )
            places = places[:, ~same]
        return found


def _equilibrium_type(jacobian: Floats, usual_rate: float) -> str:
    if not np.isfinite(jacobian).all():
        return NOT_HYPERBOLIC
    roots = np.linalg.eigvals(jacobian)
    if abs(roots.real).min() <= _NEUTRAL * max(abs(roots).max(), usual_rate):
        return NOT_HYPERBOLIC
    if roots.real.min() < 0 < roots.real.max():
        return "saddle"
    turns = abs(roots.imag).max() > _SAME * abs(roots).max()  # rounding may split a double root
    return f"{'stable' if roots.real.max() < 0 else 'unstable'} {'focus' if turns else 'node'}"
