"""Where the boundaries of four planes lie, from closed forms and SciPy alone.

Each plane says what an infinitely patient observer would see near its equilibrium, at every pixel.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter
from scipy.optimize import elementwise, fsolve
from scipy.special import exprel, roots_legendre

EXTINCT, STABLE, UNSTABLE = 1, 2, 3
_UNRESOLVED = 7
_JITTERS = 8

Map = Callable[..., tuple[Any, Any]]


@dataclass(frozen=True)
class Plane:
    model: str
    axes: dict[str, Any]
    expected: Any  # EXTINCT, STABLE or UNSTABLE; for Ricker's map, the period
    # Whether plain iteration from the default start misses the stable equilibrium at the given pixels.
    goes_elsewhere: Callable[[Any], Any] | None = None


@dataclass(frozen=True)
class Errors:
    wrong: int
    unresolved: int  # where the theory gives a label
    off_the_curves: int  # of those two, how many do not touch a boundary
    coexisting: int  # left out: the default start leads to another attractor


def errors(plane: Plane, results: Any) -> Errors:
    regime, expected = results["regime"].values, plane.expected
    if plane.model == "ricker":
        differs = results["period"].values != expected
    else:
        differs = np.where(expected == UNSTABLE, regime <= STABLE, regime != expected)
    near = maximum_filter(expected, 3, mode="nearest") != minimum_filter(expected, 3, mode="nearest")
    unresolved = (regime == _UNRESOLVED) & (differs | near)
    wrong = differs & ~unresolved
    elsewhere = np.zeros_like(wrong)
    if plane.goes_elsewhere:
        suspects = wrong & (expected == STABLE) & (regime > STABLE)
        elsewhere[suspects] = plane.goes_elsewhere(suspects)
    wrong &= ~elsewhere
    return Errors(*(int(a.sum()) for a in (wrong, unresolved, (wrong | unresolved) & ~near, elsewhere)))


def _plane_of_a_map(
    model: str, axes: dict[str, Any], year: Map, equilibrium: Map, persists: Any, start: tuple[float, float]
) -> Plane:
    grid = np.meshgrid(*axes.values(), indexing="ij")
    alive = persists(*grid)
    parameters = [g[alive] for g in grid]
    x, y = equilibrium(*parameters)
    columns = []
    for dx, dy in ((1e-6, 0), (0, 1e-6)):  # relative, which leaves the eigenvalues as they are
        above, below = (np.array(year(x * (1 + s * dx), y * (1 + s * dy), *parameters)) for s in (1, -1))
        columns.append((above - below) / np.array([x, y]) / 2e-6)
    radius = abs(np.linalg.eigvals(np.transpose(columns))).max(axis=1)
    expected = np.full(alive.shape, EXTINCT)
    expected[alive] = np.where(radius < 1, STABLE, UNSTABLE)

    def goes_elsewhere(pixels: Any) -> Any:
        # After a chaotic transient, rounding picks the attractor. So the start is taken many times over.
        jitter = 1 + 1e-9 * np.arange(_JITTERS)
        parameters = [np.repeat(g[pixels], _JITTERS) for g in grid]
        state = tuple(np.tile(value * jitter, pixels.sum()) for value in start)
        centre = equilibrium(*parameters)[1]
        reach = np.zeros_like(centre)
        with np.errstate(all="ignore"):
            for tick in range(1024):
                state = year(*state, *parameters)
                reach = np.maximum(reach * (tick > 960), abs(state[1] / centre - 1))
        return ~(reach.reshape(-1, _JITTERS) < 0.05).all(axis=1)

    return Plane(model, axes, expected, goes_elsewhere)


def schouten(side: int) -> Plane:
    rho, q, survival = 40, 0.01, 0.5

    def year(j: Any, a: Any, delta: Any, theta: Any) -> tuple[Any, Any]:
        beta = delta * (1 - a / rho) - q
        net = beta - np.log1p(delta / rho * j * exprel(beta))
        return survival * a * net, survival * (a + theta * j * np.exp(net))

    def equilibrium(delta: Any, theta: Any) -> tuple[Any, Any]:
        # The adults' equation fixes net*exp(net); the season then fixes their number.
        net = elementwise.find_root(
            lambda net, theta: theta * survival**2 * net * np.exp(net) - (1 - survival), (0, 2), args=(theta,)
        ).x

        def surplus(a: Any, delta: Any, net: Any) -> Any:
            return year(survival * a * net, a, delta, 1)[0] / (survival * a) - net

        a = elementwise.find_root(surplus, (1e-12, rho), args=(delta, net)).x
        return survival * a * net, a

    def persists(delta: Any, theta: Any) -> Any:
        return theta * (delta - q) * survival**2 * np.exp(delta - q) > 1 - survival

    axes = {"delta": np.linspace(0.1, 1, side), "theta": np.linspace(0.5, 30, side)}
    return _plane_of_a_map("schouten-discrete-death", axes, year, equilibrium, persists, (1, 1))


def abel(side: int) -> Plane:
    rho = 20
    nodes, weights = roots_legendre(48)
    times = (nodes[:, None] + 1) / 2

    def year(v: Any, w: Any, mu: Any, alpha: Any) -> tuple[Any, Any]:
        u = rho * v * (weights / 2 @ np.exp(rho * times - alpha * w * times * exprel(-mu * times)))
        return v * np.exp(rho - alpha * w * exprel(-mu)) / (1 + u), w * np.exp(-mu) * (
            1 + alpha / rho * np.log1p(u)
        )

    def equilibrium(mu: Any, alpha: Any) -> tuple[Any, Any]:
        w = rho * (1 - np.expm1(mu) / alpha) / (alpha * exprel(-mu))
        intake = rho * (weights / 2 @ np.exp(rho * times - alpha * w * times * exprel(-mu * times)))
        return np.expm1(rho * np.expm1(mu) / alpha) / intake, w

    axes = {"mu": np.linspace(0.2, 2, side), "alpha": np.linspace(0.5, 25, side)}
    return _plane_of_a_map(
        "abel-pachepsky", axes, year, equilibrium, lambda mu, alpha: alpha > np.expm1(mu), (0.5, 0.5)
    )


def ricker(count: int) -> Plane:
    """Periods 1 to 16: a cycle doubles where its multiplier is -1."""

    def flip(period: int, guess: float) -> float:
        def conditions(unknowns: Any) -> list[float]:
            x, r = unknowns
            slope = 1.0
            for _ in range(period):
                x, slope = x * np.exp(r * (1 - x)), slope * (1 - r * x) * np.exp(r * (1 - x))
            return [x - unknowns[0], slope + 1]

        x = 0.3
        for _ in range(4000):
            x *= np.exp(guess * (1 - x))
        return float(fsolve(conditions, [x, guess], xtol=1e-12)[1])

    flips = [2, flip(2, 2.52), flip(4, 2.655), flip(8, 2.684)]
    r = np.linspace(1.5, 2.69, count)
    return Plane("ricker", {"r": r}, 2 ** np.searchsorted(flips, r))


def bazykin(side: int) -> Plane:
    a, c, d = 0.6, 0.4, 0.2
    axes = {"eps": np.linspace(0.35 / side, 0.35, side), "alpha": np.linspace(0, 0.6, side)}
    eps, alpha = np.meshgrid(*axes.values(), indexing="ij")
    cycles = eps < a * alpha * (d - c * alpha) / (d + c * alpha)
    return Plane(
        "vancoller-bazykin-prey", axes, np.where(eps > a * (d / c - alpha), EXTINCT, STABLE + cycles)
    )
