"""How far points lie from bifurcation curves, by closed forms and SciPy alone.

Every distance is a share of the plane's width: both axes run from 0 to 1.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq, root
from scipy.special import exprel, lambertw

from gpu_kernels.arrays import Complexes, Floats

_NUDGE = 1e-5


@dataclass(frozen=True)
class Plane:
    """A model's scan over two parameters, and distances within it. `log` names a logarithmic axis."""

    model: str
    ends: dict[str, tuple[float, float]]
    log: str = ""
    keywords: dict[str, Any] = field(default_factory=dict)

    def axes(self, size: int) -> dict[str, str]:
        """The axes of a scan with so many points a side."""
        return {n: f"{a}:{b}:{size}" + ":log" * (n == self.log) for n, (a, b) in self.ends.items()}

    def shares(self, rows: Any) -> Floats:
        """(points, 2): the rows of a table of curves, scaled to the unit square."""
        scaled = {name: np.log if name == self.log else np.asarray for name in self.ends}
        return np.column_stack(
            [(f(rows[n]) - f(self.ends[n][0])) / np.ptp(f(self.ends[n])) for n, f in scaled.items()]
        )

    def values(self, shares: Floats) -> list[float]:
        pairs = zip(self.ends.items(), shares, strict=True)
        return [a * (b / a) ** s if name == self.log else a + (b - a) * s for (name, (a, b)), s in pairs]

    def from_zero(self, rows: Any, test: Callable[[float, float], float]) -> float:
        """The furthest that a point is from where `test` vanishes."""

        def distance(at: Floats) -> float:
            here, across, up = (test(*self.values(at + d)) for d in (0, *_NUDGE * np.eye(2)))
            return abs(here) * _NUDGE / np.hypot(across - here, up - here)

        return max(map(distance, self.shares(rows)))

    def from_solutions(
        self, rows: Any, equations: Callable[..., Floats], guesses: Callable[..., Sequence[Floats]]
    ) -> float:
        """The same for a system of a state and the two parameters, which has one equation to spare."""

        def distance(at: Floats) -> float:
            found = [np.inf]
            for guess in guesses(*self.values(at)):
                for way in np.eye(2):
                    solved = root(
                        lambda u, way=way: equations(u[:-1], *self.values(at + u[-1] * way)),
                        [*guess, 0],
                        options={"eps": 1e-12},
                    )
                    if abs(solved.fun).max() < 1e-7:
                        found.append(abs(solved.x[-1]))
                if min(found) < 1e-7:
                    break
            return min(found)

        with np.errstate(all="ignore"):
            return max(map(distance, self.shares(rows)))


def jacobian(function: Callable[[Complexes], Complexes], x: Floats) -> Floats:
    """The Jacobian at `x`, by complex steps, which are exact."""
    return np.column_stack([np.imag(function(x + 1e-30j * e)) * 1e30 for e in np.eye(len(x))])


def fixed_point(function: Callable[[Complexes], Complexes], guess: Sequence[float]) -> Floats:
    """A fixed point of a map, by Newton's method."""
    x = np.array(guess, float)
    for _ in range(40):
        move = np.linalg.solve(jacobian(function, x) - np.eye(len(x)), function(x).real - x)
        x = x - move
        if abs(move).max() < 1e-9 * abs(x).max():
            return x
    raise ArithmeticError("no fixed point")


def some(table: Any, kind: str, period: int = 1, count: int = 12) -> Any:
    """Points spread over the curves of one type, of which there must be some."""
    rows = table[(table["type"] == kind) & (table["period"] == period)]
    return rows.iloc[np.linspace(0, len(rows) - 1, count + 2).astype(int)[1:-1]]


def special(plane: Plane, table: Any, name: str, place: Sequence[float]) -> float:
    """The largest distance from `place` of the special points of that name."""
    exact = plane.shares(dict(zip(plane.ends, np.reshape(place, (2, 1)), strict=True)))
    return float(np.linalg.norm(plane.shares(table[table["special"] == name]) - exact, axis=1).max())


SCHOUTEN = Plane("schouten-discrete-death", {"delta": (0.1, 1), "theta": (0.5, 30)})


def _schouten(x: Complexes, delta: float, theta: float, years: int = 1) -> Complexes:
    for _ in range(years):
        j, a = x
        beta = delta * (1 - a / 40) - 0.01
        net = beta - np.log(1 + delta / 40 * j * np.expm1(beta) / beta)
        x = np.array([a * net, a + theta * j * np.exp(net)]) / 2
    return x


def schouten(table: Any) -> Iterator[tuple[str, float]]:
    """The largest error of each kind of curve in the table. The other cases give the same."""

    def equilibrium(delta: float, theta: float) -> Floats:
        net = lambertw(2 / theta).real
        a = brentq(lambda a: _schouten(np.array([a * net / 2, a]), delta, theta)[1] - a, 1e-3, 39)
        return np.array([a * net / 2, a])

    def modulus(delta: float, theta: float) -> float:
        return (
            np.linalg.det(jacobian(partial(_schouten, delta=delta, theta=theta), equilibrium(delta, theta)))
            - 1
        )

    def fold(x: Floats, delta: float, theta: float) -> Floats:
        four = partial(_schouten, delta=delta, theta=theta, years=4)
        apart = np.linalg.norm(_schouten(x, delta, theta, 2) - x)  # keeps it off the equilibrium
        return np.append((four(x) - x) / apart, np.linalg.det(jacobian(four, x) - np.eye(2)))

    def around(delta: float, theta: float) -> list[Floats]:
        return [
            _schouten(1.01 * equilibrium(delta, theta), delta, theta, years) for years in range(400, 520, 5)
        ]

    yield (
        "extinction",
        SCHOUTEN.from_zero(some(table, "branch"), lambda d, t: t * (d - 0.01) * np.exp(d - 0.01) - 2),
    )
    yield "Neimark-Sacker", SCHOUTEN.from_zero(some(table, "neimark-sacker"), modulus)
    edges = table[table["delta"].between(0.5, 0.8) & (abs(table["delta"] - 0.6895) > 0.01)]
    yield "edges of the 1:4 tongue", SCHOUTEN.from_solutions(some(edges, "fold", 4), fold, around)


ABEL = Plane("abel-pachepsky", {"mu": (0.05, 2), "alpha": (0.1, 25)})


def _abel_linear(mu: float, alpha: float) -> Floats:
    """At the equilibrium, in logarithms."""
    w = 20 * (1 - np.expm1(mu) / alpha) / (alpha * exprel(-mu))
    grazing = lambda t: alpha * w * t * exprel(-mu * t)  # noqa: E731
    whole = quad(lambda t: np.exp(20 * t - grazing(t)), 0, 1, epsrel=1e-13)[0]
    by_w = -quad(lambda t: grazing(t) * np.exp(20 * t - grazing(t)), 0, 1, epsrel=1e-13)[0] / whole
    share, gain = -np.expm1(-20 * np.expm1(mu) / alpha), alpha / 20 * np.exp(-mu)
    return np.array([[1 - share, -grazing(1) - share * by_w], [gain * share, 1 + gain * share * by_w]])


def abel_resonance(turns: float) -> Floats:
    """The mu and alpha at which the multipliers lie on the unit circle, at that share of a turn."""

    def miss(place: Floats) -> list[float]:
        linear = _abel_linear(*place)
        return [np.linalg.det(linear) - 1, np.trace(linear) - 2 * np.cos(2 * np.pi * turns)]

    return root(miss, [0.5, 6.7]).x


def abel(table: Any) -> Iterator[tuple[str, float]]:
    yield "extinction", ABEL.from_zero(some(table, "branch"), lambda mu, alpha: alpha - np.expm1(mu))
    yield (
        "Neimark-Sacker",
        ABEL.from_zero(some(table, "neimark-sacker"), lambda *p: np.linalg.det(_abel_linear(*p)) - 1),
    )
    yield "flip", ABEL.from_zero(some(table, "flip"), lambda *p: np.linalg.det(_abel_linear(*p) + np.eye(2)))


def _donohue_year(x: Complexes, rates: Callable[..., Complexes]) -> Complexes:
    """From (A1, A2, ...) to the same a year later. `rates` takes all states with B third, and the season."""
    state = np.insert(np.asarray(x, complex), 2, 0)
    for season, (start, end) in enumerate(((0, 152), (152, 182), (182, 335), (335, 365))):
        state = solve_ivp(
            lambda t, y, s=season: rates(y, s), (start, end), state, "DOP853", rtol=1e-10, atol=1e-13
        ).y[:, -1]
        if season == 0:
            state[0], state[2] = state[0] + state[2], 0
    return np.delete(state, 2)


def _migrants(y: Complexes, season: int, c2: float = 0.001) -> Complexes:
    move = 0.25 * {1: -y[0], 3: y[1]}.get(season, 0)
    return np.array(
        [move - 0.001 * y[0], -move - c2 * y[1], 0.1 * y[0] * (1 - y[2] / 50) * (season == 0) - 0.001 * y[2]]
    )


GENERALIST = Plane("donohue-generalist", {"P": (0, 1), "c2": (0, 0.015)}, keywords={"tolerance": 1e-5})


def generalist(table: Any, count: int = 6) -> Iterator[tuple[str, float]]:
    """An equilibrium with a given A1 needs one P. Its extremes over A1 are the folds."""

    def predators(log_adults: float, c2: float, guess: float) -> float:
        def miss(u: Floats) -> Floats:
            def rates(y: Complexes, season: int) -> Complexes:
                hunted = np.array([y[0], 0, y[2]]) ** 2
                return _migrants(y, season, c2) - u[0] * hunted / (4 + 2 * hunted.sum())

            start = np.exp([log_adults, u[1]])
            return np.log(_donohue_year(start, rates).real / start)

        return float(root(miss, [guess, log_adults - 7.5], options={"eps": 1e-12}).x[0])

    def extreme(c2: float, guess: float, sense: int, at: float) -> float:
        for h in (0.4, 0.2, 0.05, 0.02):
            low, middle, high = (predators(at + k * h, c2, guess) for k in (-1, 0, 1))
            bend = low - 2 * middle + high
            at -= np.clip(
                h * (high - low) / (2 * bend) if sense * bend < 0 else sense * (low - high) * 1e9, -0.7, 0.7
            )
        return predators(at, c2, guess)

    folds = table[(table["type"] == "fold") & (table["period"] == 1)].reset_index(drop=True)
    [cusp] = np.flatnonzero(folds["special"] == "cusp")
    for name, arm, sense, at in (("low state", folds[:cusp], -1, 0.0), ("high state", folds[cusp:], 1, 2.7)):
        rows = some(arm[arm["c2"] < 0.009], "fold", count=count // 2)
        yield (
            f"fold of the {name}",
            max(abs(extreme(c2, P, sense, at) - P) for P, c2 in rows[["P", "c2"]].to_numpy()),
        )

    def flat(u: Floats) -> Floats:
        values = [predators(u[0] + 0.03 * k, u[1] / 100, 0.0224) for k in (-2, -1, 0, 1, 2)]
        return 1e3 * np.array([[1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]]) @ values

    at, c2 = root(flat, [1.0, 1.204], options={"eps": 1e-6, "xtol": 1e-6}).x / [1, 100]
    yield "cusp", special(GENERALIST, table, "cusp", (predators(at, c2, 0.0224), c2))


SPECIALIST = Plane("donohue-specialist", {"e1": (0, 0.1), "eB": (0, 0.5)}, keywords={"effort": "quick"})


def specialist(table: Any, count: int = 6) -> Iterator[tuple[str, float]]:
    def year(e1: float, eB: float) -> Callable[[Complexes], Complexes]:
        def rates(y: Complexes, season: int) -> Complexes:
            eaten = np.array([e1 * y[0], 0, eB * y[2]]) / (1 + 2 * e1 * y[0] + 2 * eB * y[2])
            return np.append(_migrants(y, season) - eaten * y[3], (0.1 * eaten.sum() - 0.02) * y[3])

        return partial(_donohue_year, rates=rates)

    alone = np.append(fixed_point(partial(_donohue_year, rates=_migrants), [100, 0.05]), 0)

    def modulus(e1: float, eB: float) -> float:
        in_logs = lambda u: np.log(year(e1, eB)(np.exp(u)))  # noqa: E731
        solved = root(
            lambda u: in_logs(u).real - u,
            np.log([40, 0.02, 0.1]),
            jac=lambda u: jacobian(in_logs, u) - np.eye(3),
            tol=1e-11,
        )
        return float(abs(np.linalg.eigvals(jacobian(in_logs, solved.x))).max() - 1)

    invasion = lambda *p: np.log(np.imag(year(*p)(alone + np.array([0, 0, 1e-30j]))[2]) * 1e30)  # noqa: E731
    yield "the predator's invasion", SPECIALIST.from_zero(some(table, "branch", count=count), invasion)
    yield "Neimark-Sacker", SPECIALIST.from_zero(some(table, "neimark-sacker", count=count), modulus)


BAZYKIN = Plane("vancoller-bazykin-predator", {"alpha": (0.01, 0.3), "mu": (0.005, 0.3)})


def bazykin(table: Any) -> Iterator[tuple[str, float]]:
    a, b, c, d = 0.6, 0.3, 0.4, 0.2

    def hopf(alpha: float, mu: float) -> float:
        w = alpha * c / (d - alpha * a)
        return mu - b * w * (1 - w)

    yield "Hopf", BAZYKIN.from_zero(table[table["type"] == "hopf"], hopf)
    yield (
        "fold",
        BAZYKIN.from_zero(
            table[table["type"] == "fold"], lambda x, mu: mu - b * (d - c * x) ** 2 / (4 * a * d * x)
        ),
    )

    def split(alpha: float, mu: float) -> float:
        """Between the saddle's two separatrices, where they cross the prey's isocline beyond the focus."""

        def rates(_: float, u: Floats) -> Floats:
            fed, y = 1 / (np.exp(-u[0]) + alpha), np.exp(u[1])
            return np.array([a - b * y * fed * np.exp(-u[0]), d * fed - c - mu * y])

        prey = np.roots([mu * a / b * alpha**2, 2 * mu * a / b * alpha + c * alpha - d, mu * a / b + c]).max()
        saddle = np.log([prey, a / b * (1 + alpha * prey)])
        roots, vectors = np.linalg.eig(jacobian(partial(rates, 0), saddle))

        def isocline(t: float, u: Floats) -> float:
            return float(rates(t, u)[0]) if u[0] < saddle[0] - 1e-3 else float(side)

        crossings = []
        for rate, vector in zip(roots, vectors.T, strict=True):
            side, start = -np.sign(rate), saddle - 1e-6 * vector * np.sign(vector[0])
            isocline.terminal = True  # type: ignore[attr-defined]
            run = solve_ivp(rates, (0, 1e3 / rate), start, "DOP853", events=isocline, rtol=1e-11, atol=1e-12)
            crossings.append(run.y[0, -1] * np.sign(rate))
        return float(sum(crossings))

    loop = table[(table["type"] == "homoclinic") & table["alpha"].between(0.04, 0.165)]
    yield "homoclinic", BAZYKIN.from_zero(some(loop, "homoclinic"), split)
    yield "Bogdanov-Takens", special(BAZYKIN, table, "bogdanov-takens", (1 / 6, 1 / 15))


GOURLEY_LIU = Plane("gourley-liu-migration", {"D": (0.001, 0.15), "r": (0.001, 100)}, "r")


def gourley_liu_ratio(
    D: float, r: float, rate: complex = 0, mu_fj: float = 0.004, mu_fa: float = 0.002
) -> complex:
    """Recruits over losses, for a rare population that grows at `rate`. At a rate of 0 it is R0."""
    W = lambertw(D * 270 * np.exp((0.0015 + D - mu_fj) * 270)).real
    p = W / 270 - 0.0015 - D
    kappa = p + mu_fj - mu_fa - rate
    recruits = r * np.exp((p - rate) * 365) / (1 + W) * (1 + W * np.expm1(kappa * 270) / (kappa * 270))
    return recruits / (rate + 0.0005 + D * (1 - np.exp(-(mu_fa + rate) * 270)))


def gourley_liu_root(D: float, r: float, guess: complex, **deaths: float) -> complex:
    """Of the characteristic equation at the equilibrium."""
    R0 = gourley_liu_ratio(D, r, **deaths).real

    def miss(u: Floats) -> Floats:
        value = gourley_liu_ratio(D, r, complex(*u), **deaths) * (1 - np.log(R0)) / R0 - 1
        return [value.real, value.imag]

    return complex(*root(miss, [guess.real, guess.imag], tol=1e-13).x)


def gourley_liu(table: Any) -> Iterator[tuple[str, float]]:
    yield (
        "R0 = 1",
        GOURLEY_LIU.from_zero(some(table, "branch"), lambda D, r: np.log(gourley_liu_ratio(D, r).real)),
    )
    yield (
        "Hopf",
        GOURLEY_LIU.from_zero(some(table, "hopf"), lambda D, r: gourley_liu_root(D, r, 0.0052j).real),
    )


CASES = {
    "schouten": (SCHOUTEN, schouten),
    "abel": (ABEL, abel),
    "generalist": (GENERALIST, generalist),
    "specialist": (SPECIALIST, specialist),
    "bazykin": (BAZYKIN, bazykin),
    "gourley-liu": (GOURLEY_LIU, gourley_liu),
}
