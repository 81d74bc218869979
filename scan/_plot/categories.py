"""Fields that hold labels: which colour and which words each point gets."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_kernels.arrays import Booleans
from scan._classify.outcomes import CLASS_NAMES, HETEROCLINIC, Regime
from scan._plot import palette
from scan._plot.colouring import Colouring

ReadField = Callable[[str], NDArray[Any]]  # gives a variable of the view by its name

NO_RESULT = (HETEROCLINIC, Regime.DIVERGENT, Regime.UNRESOLVED, Regime.INVALID, Regime.PENDING)
_USUAL_PERIODS, _FEWEST_LONG_PERIODS, _MOST_LONG_PERIODS = 8, 3, 6  # that a regime map names


@dataclass
class LabelColours:
    """A field of labels, ready to draw: the legend's entries, and each point's index into them.

    `codes` has the view's shape, and is -1 where a point has no colour. Only labels that occur are listed.
    """

    codes: NDArray[np.int8]
    title: str = ""
    names: list[str] = field(default_factory=list)
    colours: list[str] = field(default_factory=list)

    @classmethod
    def blank(cls, shape: tuple[int, ...], title: str = "") -> "LabelColours":
        return cls(np.full(shape, -1, np.int8), title)

    def paint(self, where: Booleans, name: str, colour: str) -> None:
        """Add a legend entry for those of the points in `where` that have no colour yet."""
        where = where & (self.codes < 0)
        if where.any():
            self.codes[where] = len(self.names)
            self.names.append(name)
            self.colours.append(colour)

    def paint_regimes(
        self, regime: NDArray[Any], labels: tuple[int, ...], where: Booleans | bool = True
    ) -> None:
        """Give each of the regimes in `labels` its usual name and colour."""
        for label in labels:
            self.paint((regime == label) & where, CLASS_NAMES[label], palette.REGIMES[label])

    def recoloured(self, colouring: Colouring) -> "LabelColours":
        """The same in the user's colours. Entries that then have one name become one."""
        if not colouring.chosen:
            return self
        new = LabelColours.blank(self.codes.shape, self.title)
        entries = [colouring.entry(*entry) for entry in zip(self.names, self.colours, strict=True)]
        for entry in dict.fromkeys(entries):
            new.paint(np.isin(self.codes, [k for k, each in enumerate(entries) if each == entry]), *entry)
        return new


def paint_regime(read: ReadField, populations: list[str], detail: bool, colouring: Colouring) -> LabelColours:
    """Colour by regime; with `detail`, also by who died out and by each cycle's period."""
    regime = read("regime")
    painting = LabelColours.blank(regime.shape)
    if detail and len(populations) > 1:
        _paint_extinctions(painting, read("extinct"), regime == Regime.EXTINCTION, populations, colouring)
    unused_colour = palette.EXTINCTIONS[-1 if detail and len(populations) > 1 else 0]
    painting.paint(regime == Regime.EXTINCTION, "extinction", unused_colour)
    painting.paint_regimes(regime, (Regime.EQUILIBRIUM,))
    if detail and (regime == Regime.CYCLE).any():
        period = np.where(regime == Regime.CYCLE, read("period"), 0)
        _paint_each_period(painting, period, "cycle, period {}", colouring, _USUAL_PERIODS)
        painting.paint(regime == Regime.CYCLE, "cycle, other periods", palette.OTHER_PERIODS)
    painting.paint_regimes(regime, (Regime.CYCLE, Regime.QUASIPERIODIC, Regime.CHAOS, *NO_RESULT))
    return painting


def paint_extinct(read: ReadField, populations: list[str], colouring: Colouring) -> LabelColours:
    """Colour by the set of populations that die out."""
    regime, extinct = read("regime"), read("extinct")
    painting = LabelColours.blank(regime.shape, "dies out")
    settled = ~np.isin(regime, NO_RESULT) & ~np.isnan(regime)  # `ds.where` masks a point with NaN
    painting.paint(settled & (extinct == 0), "none", palette.REGIMES[Regime.EQUILIBRIUM])
    masks = _most_common(extinct[settled & (extinct > 0)], len(palette.SERIES))
    for mask, colour in colouring.assign(("sets", *populations), masks, palette.SERIES, len(masks)).items():
        painting.paint(extinct == mask, _population_names(mask, populations), colour)
    painting.paint(settled, "other sets", palette.OTHER_PERIODS)
    painting.paint_regimes(regime, NO_RESULT)
    return painting


def paint_reason(read: ReadField, attrs: Mapping[str, Any]) -> LabelColours:
    """Colour by why a point is unresolved. `attrs` holds the variable's CF flags."""
    regime, reason = read("regime"), read("reason")
    painting = LabelColours.blank(regime.shape, "why unresolved")
    words = str(attrs.get("flag_meanings", "")).split()
    meanings = dict(zip(attrs.get("flag_values", ()), words, strict=False))
    for value in np.unique(reason[reason > 0]).tolist():
        name = meanings.get(value, f"reason {value}").replace("_", " ")
        painting.paint(reason == value, name, palette.REASONS[(value - 1) % len(palette.REASONS)])
    painting.paint_regimes(regime, (Regime.INVALID, Regime.PENDING))
    painting.paint(reason == 0, "resolved", palette.NOT_APPLICABLE)
    return painting


def paint_periods(
    period: NDArray[Any], motion: NDArray[Any], name: str, colouring: Colouring
) -> LabelColours:
    """Colour by period or by peaks, as a regime map colours cycles, and the points with none by `motion`."""
    painting = LabelColours.blank(period.shape, name)
    most = len(palette.PERIODS) + len(palette.LONG_PERIODS)
    _paint_each_period(painting, period, "{}", colouring, most)
    painting.paint(period > 0, "others", palette.OTHER_PERIODS)
    paint_aperiodic(painting, motion, period <= 0)
    return painting


def paint_aperiodic(painting: LabelColours, motion: NDArray[Any], where: Booleans) -> None:
    """Say why the points in `where` have no period or no peaks. `motion` holds the codes of regimes."""
    painting.paint(where & (motion == Regime.EXTINCTION), "extinction", palette.EXTINCTIONS[0])
    painting.paint_regimes(
        motion, (Regime.EQUILIBRIUM, Regime.QUASIPERIODIC, Regime.CHAOS, *NO_RESULT), where
    )
    painting.paint(where, "none", palette.EXTINCTIONS[2])


def paint_attractors(read: ReadField) -> LabelColours:
    """Colour by the number of coexisting attractors."""
    count = read("attractors")
    painting = LabelColours.blank(count.shape, "attractors")
    for value, colour in enumerate(palette.COUNTS[:-1], 1):
        painting.paint(count == value, str(value), colour)
    painting.paint(count > 0, f"{len(palette.COUNTS)} or more", palette.COUNTS[-1])
    painting.paint_regimes(read("regime"), NO_RESULT)
    painting.paint(count == 0, "none", palette.NOT_APPLICABLE)
    return painting


def paint_basins(read: ReadField, name: str, populations: list[str], describe: bool) -> LabelColours:
    """Colour by the attractor's number. With `describe`, for fixed parameters, say what each one is."""
    regime, basin = read("regime"), read(name)
    painting = LabelColours.blank(regime.shape, "attractor")
    numbers = _most_common(basin[basin > 0], len(palette.SERIES))
    details = [read(name) for name in ("extinct", "period")] if describe else []
    for number, colour in zip(numbers, palette.SERIES, strict=False):
        where, words = basin == number, str(number)
        if describe:
            label, extinct, period = (_most_common(values[where], 1)[0] for values in (regime, *details))
            words += f": {_describe(Regime(label), extinct, period, populations)}"
        painting.paint(where, words, colour)
    painting.paint(basin > 0, "others", palette.OTHER_PERIODS)
    painting.paint_regimes(regime, NO_RESULT)
    painting.paint(basin == 0, "not numbered", palette.NOT_APPLICABLE)
    return painting


def paint_gaps(regime: NDArray[Any], gaps: Booleans) -> LabelColours:
    """Colour the points where a field of numbers has no value, by the reason."""
    painting = LabelColours.blank(regime.shape)
    painting.paint(gaps & (regime == Regime.DIVERGENT), "divergent", palette.EXTINCTIONS[2])
    painting.paint_regimes(regime, (Regime.INVALID, Regime.PENDING), gaps)
    painting.paint(gaps, "no value", palette.NOT_APPLICABLE)
    return painting


def _paint_extinctions(
    painting: LabelColours,
    extinct: NDArray[Any],
    where: Booleans,
    populations: list[str],
    colouring: Colouring,
) -> None:
    pool = palette.EXTINCTIONS[:-1]  # the last colour is for the rest
    masks = _most_common(extinct[where], len(pool))
    masks.sort(key=int.bit_count)  # the more die, the darker
    masks += [mask for mask in np.unique(extinct[where]).tolist() if mask not in masks]
    colours = colouring.assign(("extinct", *populations), masks, pool, len(pool))
    for mask in masks:
        name = f"{_population_names(mask, populations)} extinct"
        if colour := colours.get(mask) or colouring.chosen.get(name):
            painting.paint(where & (extinct == mask), name, colour)


def _paint_each_period(
    painting: LabelColours, period: NDArray[Any], words: str, colouring: Colouring, usual: int
) -> None:
    """Give an entry to all short periods, the commonest others up to `usual`, and any that the user names."""
    found = _by_frequency(period[period > 0])
    colours = {value: palette.PERIODS[value - 1] for value in found if value <= len(palette.PERIODS)}
    longer = [value for value in found if value not in colours]
    most = max(usual - len(colours), _FEWEST_LONG_PERIODS)
    pool = palette.LONG_PERIODS[: max(_MOST_LONG_PERIODS, usual - len(palette.PERIODS))]
    colours |= colouring.assign("periods", longer, pool, most)
    for value in sorted(found):
        if colour := colours.get(value) or colouring.chosen.get(words.format(value)):
            painting.paint(period == value, words.format(value), colour)


def _by_frequency(values: NDArray[Any]) -> list[int]:
    distinct, counts = np.unique(values, return_counts=True)
    return [int(value) for value in distinct[np.argsort(-counts, kind="stable")]]


def _most_common(values: NDArray[Any], most: int) -> list[int]:
    return sorted(_by_frequency(values)[:most])


def _population_names(mask: int, populations: list[str]) -> str:
    return " + ".join(name for bit, name in enumerate(populations) if mask >> bit & 1)


def _describe(regime: Regime, extinct: int, period: int, populations: list[str]) -> str:
    if regime == Regime.EXTINCTION:
        return f"{_population_names(extinct, populations)} extinct" + (
            f", period {period}" if period > 1 else ""
        )
    return f"cycle, period {period}" if regime == Regime.CYCLE else regime.name.lower()
