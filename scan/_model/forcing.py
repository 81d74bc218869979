"""Finds where the forcing of a seasonal model does not fit its year, as when `t` is meant in other units."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gpu_kernels.arrays import Booleans, Floats
from scan._model.graph import (
    COMPARISONS,
    ONE,
    TIME,
    ZERO,
    Node,
    apply,
    const,
    divisor_of,
    evaluate,
    leaf,
    leaves,
    ordered,
    rebuilt,
    rewrite,
    substitute,
)
from scan._model.system import Points, System

_WAVE = leaf("wave")  # stands for any periodic term
_WAVES = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi}  # the period of each
_SPARE_TURNS, _SPARE_SHARE = 0.01, 0.001  # enough for 6.28 in place of 2*pi, and for 365.25 in place of 365
_FAR, _NEVER = 5, 1000  # in years. A nearer date may wrap a season round, and a further one switch it off
_MANY_TURNS = 10
_SHORTEST_COUNTED_YEAR = 12  # a year of months, weeks or days
_LONGEST_PULSE = 0.2  # a date in the first unit of such a year is taken for a fraction from here on
_TRIALS = 16  # states and times at which the equations are compared


def forcing_misfit(system: System, points: Points) -> str | None:
    """A warning if the forcing does not fit the year at the valid ones of these points."""
    if system.year is None or not points.valid.any():
        return None
    with np.errstate(all="ignore"):
        forcing = _Forcing(system, system.year, points.take(points.valid))
        return forcing.broken_period() or forcing.late_date() or forcing.long_year()


def _as_present(node: Node, args: list[Node]) -> Node:
    """The equations are tried at states that have no past."""
    return leaf("state", node.index) if node.op == "past" else rebuilt(node, args)


class _Forcing:
    """The periodic terms and the dates in a model's equations, with their values at some points."""

    def __init__(self, system: System, year: Node, points: Points) -> None:
        self.points, self.year_node = points, year
        roots = [*system.equations, *(trigger.when for trigger in system.triggers)]
        self.roots = rewrite([*roots, *(output.value for output in system.outputs)], _as_present)
        sizes = np.where(points.initial == 0, 1, points.initial)[:, None]
        self.states = sizes * 10 ** np.random.default_rng(0).uniform(-1, 1, (len(sizes), _TRIALS, 1))
        self.timed: set[Node] = {TIME}
        self.varying: set[Node] = set()  # with the time or a state
        self.slopes: dict[Node, Node] = {TIME: ONE}  # of what is linear in time, or the floor of that
        self.periods: dict[Node, Node] = {}
        for node in ordered(self.roots):
            if node.op in ("state", "time") or not self.varying.isdisjoint(node.args):
                self.varying.add(node)
            if not self.timed.isdisjoint(node.args):
                self.timed.add(node)
                self._add(node)
        self.aperiodic = ordered(substitute(self.roots, dict.fromkeys(self.periods, _WAVE)))
        self.year = self._values([year])[0]
        self.event_dates = self._values([event.at for event in system.events])
        comparisons = [node.args for node in self.aperiodic if node.op in COMPARISONS]
        for node in self.aperiodic:
            if node.op == "interp" and node.table:  # the last knots may rightly lie beyond the year
                knots = node.table.numbers.reshape(2, -1)[0]
                comparisons.append((node.args[0], const(knots[3 * (len(knots) - 1) // 4])))
        self.dates = self._values([*self._zeros(comparisons)])
        shifts = [node for node in self.aperiodic if node.op in ("add", "sub") and TIME in node.args]
        origins = [*self._zeros([(node, ZERO) for node in shifts])]  # such as the middle of a bell curve
        floors = [node for node in self.aperiodic if node.op == "floor" and node in self.slopes]
        self.origins = self._values([*origins, *(1 / apply("abs", self.slopes[node]) for node in floors)])

    def broken_period(self) -> str | None:
        """The warning for a periodic term that the end of the year cuts short."""
        for node, period in zip(self.periods, self._values([*self.periods.values()]), strict=True):
            turns = self.year / period
            whole = np.maximum(np.round(turns), 1)
            broken = (abs(turns - whole) > _SPARE_TURNS + _SPARE_SHARE * whole) & (period < math.inf)
            if broken.any() and (broken := broken & self._is_cut(node, turns)).any():
                k = broken.argmax()
                # The square of a sine repeats twice as often. A term that is switched off repeats anyhow.
                halved, quartered = (self._repeats(node, self.periods[node] / n)[k] for n in (2, 4))
                period /= 2 if halved and not quartered else 1
                cure = f"year = {period[k]:.6g}"
                if np.ptp(period[broken]) > 0:
                    cure = "`year` to the period, as an expression of the parameters"
                elif len(set(self.periods.values())) > 1:
                    cure = "`year` to a common multiple of the periods"
                return (
                    f"the forcing repeats every {period[k]:.6g}, but `year` is {self.year[k]:.6g}, and t "
                    f"starts again from 0 after each year, which cuts the forcing short. Set {cure}. "
                    'For forcing that no year fits, use kind = "flow" with time as a state, s = "1"'
                )
        return None

    def late_date(self) -> str | None:
        """The warning for a date that the year never reaches."""
        compared = np.concatenate([self.dates, self.event_dates])
        is_forced = bool(self.periods) or ((compared > 0) & (compared < self.year)).any()
        beyond = 1 + _SPARE_SHARE
        for dates, nearest, furthest in (
            (self.dates, *((_FAR, _NEVER) if is_forced else (beyond, math.inf))),
            (self.origins, _FAR, _NEVER),
            (self.event_dates, beyond, math.inf),
        ):
            late = (dates >= nearest * self.year) & (dates < furthest * self.year)
            late &= late.mean(axis=1, keepdims=True) > 0.5  # an axis may run past the end of the year
            for which, k in np.argwhere(late)[:1]:
                return (
                    f"the model has the date t = {dates[which, k]:.6g}, but `year` is {self.year[k]:.6g}, "
                    "and t starts again from 0 after each year, so that date never comes. Set `year` to the "
                    "length of the year in the units of t, such as year = 365 for days"
                )
        return None

    def long_year(self) -> str | None:
        """The warning for forcing that is written for a year of 1, in a longer one."""
        dates = self.dates[(self.dates > 0) & (self.dates < self.year)]
        if ((self.event_dates >= 1) & (self.event_dates < self.year)).any() or (dates >= 1).any():
            return None
        if self.periods:
            periods = self._values([*self.periods.values()]).max(axis=0)
            only_waves = TIME not in self.aperiodic and all(node.op in _WAVES for node in self.periods)
            if only_waves and not len(self.event_dates) and (self.year >= _MANY_TURNS * periods).all():
                return (
                    f"all the forcing repeats every {periods[0]:.6g}, but `year` is {self.year[0]:.6g}, so "
                    f"the model is sampled too seldom to show its cycles. Set year = {periods[0]:.6g}, or "
                    "write the forcing in the units of `year`"
                )
        elif dates.max(initial=0) >= _LONGEST_PULSE and self.year.min() >= _SHORTEST_COUNTED_YEAR:
            return (
                f"all the seasons are over by t = {dates.max():.6g}, but `year` is {self.year[0]:.6g}. "
                "If the dates are fractions of the year, multiply them by its length, or set year = 1"
            )
        return None

    def _add(self, node: Node) -> None:
        """Records the slope of a function of time, or its period."""
        if any(a in self.timed and a not in self.slopes for a in node.args):
            return
        slopes = [self.slopes.get(a, ZERO) for a in node.args]
        if node.op in _WAVES:
            self.periods[node] = _WAVES[node.op] / apply("abs", slopes[0])
        elif divisor := divisor_of(node):
            self.periods[node] = 1 / apply("abs", self.slopes.get(node.args[0] / divisor, ZERO))
        elif node.op in ("add", "sub", "neg"):
            self.slopes[node] = apply(node.op, *slopes)
        elif node.op == "floor":
            self.slopes[node] = slopes[0]
        elif node.op in ("mul", "div") and node.args[1] not in self.varying:
            self.slopes[node] = apply(node.op, slopes[0], node.args[1])
        elif node.op == "mul" and node.args[0] not in self.varying:
            self.slopes[node] = node.args[0] * slopes[1]

    def _zeros(self, pairs: Sequence[tuple[Node, ...]]) -> Iterator[Node]:
        """The time at which the two sides of each pair are equal, if they are lines that meet."""
        for left, right in pairs:
            if all(side in self.slopes or side not in self.varying for side in (left, right)):
                slope = self.slopes.get(left, ZERO) - self.slopes.get(right, ZERO)
                [gap] = substitute([right - left], {TIME: ZERO})
                if slope is not ZERO and not leaves([gap], "state", "wave"):
                    yield gap / slope

    def _is_cut(self, term: Node, turns: Floats) -> Booleans:
        """Where a term acts across the turn of the year, and would have gone on otherwise than it does.

        That spares an arch of a sine within a season, or over the whole year, and the likes of cos(pi*t)^2.
        """
        is_cut = ~self._repeats(term, self.year_node) | (turns < 0.5)
        if term.op not in _WAVES:
            return np.asarray(is_cut)

        def acts(share: float) -> Booleans:
            first, *others = (self._rates(term, const(value), share) for value in (-1, 0.1, 1, 1e6))
            return np.asarray(np.any([abs(other - first) > 0 for other in others], axis=(0, 1, 2)))

        [at_start] = self._values(substitute([term], {TIME: ZERO}))
        is_arch = (abs(turns - 0.5) < _SPARE_TURNS) & (abs(at_start) < _SPARE_TURNS)
        return np.asarray(is_cut & ~is_arch & acts(1e-9) & acts(1 - 1e-9))

    def _repeats(self, term: Node, shift: Node) -> Booleans:
        """Where the equations stay the same if a term is moved on in time."""
        [moved] = substitute([term], {TIME: TIME + shift})
        shares = (np.arange(_TRIALS)[:, None] + 1 / math.e) / _TRIALS
        now, later = self._rates(term, term, shares), self._rates(term, moved, shares)
        return np.asarray(np.isclose(now, later, rtol=1e-9, atol=0, equal_nan=True).all(axis=(0, 1)))

    def _rates(self, term: Node, replacement: Node, share: Floats | float) -> Floats:
        """(roots, trials, points): the equations with a term replaced, at these shares of the year."""
        inputs = {"param": self.points.parameters, "state": self.states, "time": [share * self.year]}
        values = evaluate(substitute(self.roots, {term: replacement}), inputs)
        return np.array([np.broadcast_to(value, self.states.shape[1:]) for value in values], float)

    def _values(self, nodes: Sequence[Node]) -> Floats:
        """(nodes, points): the values of nodes that do not read the time."""
        count = len(self.points.valid)
        values = evaluate(nodes, {"param": self.points.parameters, "state": self.states[:, 0]})
        return np.array([np.broadcast_to(value, count) for value in values], float).reshape(-1, count)
