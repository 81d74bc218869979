"""The planes that are scanned, and their equations with tangents derived by hand for the peers.

A peer's state `z` is one tuple: the model's states, then their tangents. `p` holds the two parameters that
vary. All others are constants that a peer's compiler can fold, which our kernels cannot.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

Values = tuple[Any, ...]
Function = Callable[[Values, Values], Values]


class Phase(NamedTuple):
    """Part of a tick: `steps` RK4 steps of the rates `function`, or one jump if `step` is None."""

    function: Function
    step: float | None = None
    steps: int = 1


def schouten(xp: Any) -> list[Phase]:
    rho, q, survival = 40.0, 0.01, 0.5

    def year(z: Values, p: Values) -> Values:
        j, a, dj, da = z
        delta, theta = p
        grazing = delta * (1 / rho)
        beta, dbeta = delta - q - grazing * a, -grazing * da
        gain, inverse = xp.expm1(beta), 1 / beta
        ratio = gain * inverse
        dratio = (gain + 1 - ratio) * inverse * dbeta
        crowding = grazing * j * ratio
        relief = 1 / (1 + crowding)
        net = beta - xp.log1p(crowding)
        dnet = dbeta - grazing * (dj * ratio + j * dratio) * relief
        growth = theta * (gain + 1) * relief  # theta exp(net), without a second exponential
        return (
            survival * a * net,
            survival * (a + j * growth),
            survival * (da * net + a * dnet),
            survival * (da + growth * (dj + j * dnet)),
        )

    return [Phase(year)]


def pachepsky(xp: Any) -> list[Phase]:
    rho = 20.0

    def rates(z: Values, p: Values) -> Values:
        f, c, _, df, dc, _ = z
        mu, alpha = p
        growth = rho - rho * f - alpha * c
        return f * growth, -mu * c, alpha * f, df * growth - f * (rho * df + alpha * dc), -mu * dc, alpha * df

    def births(z: Values, p: Values) -> Values:
        f, c, b, df, dc, db = z
        return f, c + b * c, 0.0 * b, df, dc + b * dc + db * c, 0.0 * db

    return [Phase(rates, 1 / 128, 128), Phase(births)]


def donohue(xp: Any) -> list[Phase]:
    r, ceiling, death, migration, handling, conversion, starvation = 0.1, 50.0, 0.001, 0.25, 2.0, 0.1, 0.02

    def season(days: int, breeding: bool = False, autumn: bool = False, spring: bool = False) -> Phase:
        def rates(z: Values, p: Values) -> Values:
            a1, a2, young, predators, da1, da2, dyoung, dpredators = z
            e1, eb = p
            met1, dmet1 = e1 * a1, e1 * da1
            metb, dmetb = (eb * young, eb * dyoung) if breeding else (0.0, 0.0)
            met, dmet = (met1 + metb, dmet1 + dmetb) if breeding else (met1, dmet1)
            free = 1 / (1 + handling * met)
            searching = predators * free
            dsearching = (dpredators - searching * handling * dmet) * free
            r1, dr1 = -death * a1 - met1 * searching, -death * da1 - dmet1 * searching - met1 * dsearching
            r2, dr2 = -death * a2, -death * da2
            rp = conversion * met * searching - starvation * predators
            drp = conversion * (dmet * searching + met * dsearching) - starvation * dpredators
            rb, drb = 0.0, 0.0  # there are no young after the breeding season
            if breeding:
                room = r - (r / ceiling) * young
                rb = a1 * room - death * young - metb * searching
                drb = (
                    da1 * room - ((r / ceiling) * a1 + death) * dyoung - dmetb * searching - metb * dsearching
                )
            if autumn or spring:
                flow, dflow = (
                    (-migration * a1, -migration * da1) if autumn else (migration * a2, migration * da2)
                )
                r1, r2, dr1, dr2 = r1 + flow, r2 - flow, dr1 + dflow, dr2 - dflow
            return r1, r2, rb, rp, dr1, dr2, drb, drp

        return Phase(rates, 0.25, 4 * days)

    def fledging(z: Values, p: Values) -> Values:
        a1, a2, young, predators, da1, da2, dyoung, dpredators = z
        return a1 + young, a2, 0.0 * young, predators, da1 + dyoung, da2, 0.0 * dyoung, dpredators

    summer, winter = season(152, breeding=True), season(153)
    return [summer, Phase(fledging), season(30, autumn=True), winter, season(30, spring=True)]


def lorenz(xp: Any) -> list[Phase]:
    beta = 8 / 3

    def rates(z: Values, p: Values) -> Values:
        x, y, height, dx, dy, dheight = z
        sigma, rho = p
        drive = rho - height
        return (
            sigma * (y - x),
            x * drive - y,
            x * y - beta * height,
            sigma * (dy - dx),
            dx * drive - x * dheight - dy,
            dx * y + x * dy - beta * dheight,
        )

    return [Phase(rates, 0.01)]


def rk4(rates: Function, h: float, add_multiple: Callable[[Values, float, Values], Values]) -> Function:
    """One step. `add_multiple(x, a, y)` is x + a y on tuples."""

    def step(z: Values, p: Values) -> Values:
        k1 = rates(z, p)
        k2 = rates(add_multiple(z, h / 2, k1), p)
        k3 = rates(add_multiple(z, h / 2, k2), p)
        k4 = rates(add_multiple(z, h, k3), p)
        return add_multiple(z, h / 6, add_multiple(add_multiple(add_multiple(k1, 2.0, k2), 2.0, k3), 1.0, k4))

    return step


def add_multiple(x: Values, a: float, y: Values) -> Values:
    return tuple(u + (v if a == 1 else a * v) for u, v in zip(x, y, strict=True))


@dataclass(frozen=True)
class Workload:
    model: str
    plane: dict[str, tuple[float, float]]
    phases: Callable[[Any], list[Phase]]  # one tick, for an array module
    initial: tuple[float, ...]
    ticks: int  # in a run of fixed length
    scan_ticks: int  # what a peer would need for a usable exponent
    side: int  # of the grid of a whole scan
    tick_time: float = 1.0  # in the exponent's unit
    renormalise_every: int = 1

    @property
    def start(self) -> tuple[float, ...]:
        """All begin with the tangent that pynamicalsys draws, so that even short runs can be compared."""
        seed, low = (13, -1) if self.is_flow else (1312, 0)
        tangent = np.random.RandomState(seed).uniform(low, 1, len(self.initial))
        return (*self.initial, *(tangent / abs(tangent).sum()).tolist())

    @property
    def is_flow(self) -> bool:
        return self.tick_time != 1

    @property
    def steps_per_tick(self) -> int:
        return sum(phase.steps for phase in self.phases(np) if phase.step) or 1

    @property
    def step(self) -> float | None:
        return self.phases(np)[0].step

    def sample(self, count: int) -> Any:
        """(2, count) points all over the plane. A longer sample begins with a shorter one."""
        low, high = np.array([*self.plane.values()]).T
        return np.ascontiguousarray(np.random.default_rng(0).uniform(low, high, (count, 2)).T)

    def axes(self, side: int) -> dict[str, Any]:
        return {name: np.linspace(*ends, side) for name, ends in self.plane.items()}


WORKLOADS = {
    workload.model: workload
    for workload in [
        Workload(
            "schouten-discrete-death",
            {"delta": (0.1, 1), "theta": (0.5, 30)},
            schouten,
            initial=(1.0, 1.0),
            ticks=4000,
            scan_ticks=4000,
            side=1024,
            renormalise_every=8,
        ),
        Workload(
            "abel-pachepsky-ode",
            {"mu": (0.2, 2), "alpha": (0.5, 25)},
            pachepsky,
            initial=(0.5, 0.5, 0.0),
            ticks=100,
            scan_ticks=1000,
            side=128,
        ),
        Workload(
            "donohue-specialist",
            {"e1": (0, 0.1), "eB": (0, 0.5)},
            donohue,
            initial=(100.0, 0.0, 0.0, 0.1),
            ticks=20,
            scan_ticks=1000,
            side=32,
        ),
        Workload(
            "lorenz",
            {"sigma": (5, 15), "rho": (0.5, 60)},
            lorenz,
            initial=(1.0, 1.0, 1.0),
            ticks=2400,
            scan_ticks=100_000,
            side=128,
            tick_time=0.01,
            renormalise_every=32,
        ),
    ]
}
