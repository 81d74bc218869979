"""Fields that hold labels: which colour and which words each point gets."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from numpy.typing import NDArray

from gpu_kernels.arrays import Booleans
from scan._classify.outcomes import CLASS_NAMES, HETEROCLINIC, Regime
from scan._plot import palette

ReadField = Callable[[str], NDArray[Any]]  # gives a variable of the view by its name

NO_RESULT = (HETEROCLINIC, Regime.DIVERGENT, Regime.UNRESOLVED, Regime.INVALID, Regime.PENDING)
MOST_ENTRIES = 12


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


def paint_regime(read: ReadField, populations: list[str], detail: bool) -> LabelColours:
    """Colour by regime; with `detail`, also by who died out and by each cycle's period."""
    regime = read("regime")
    painting = LabelColours.blank(regime.shape)
    if detail and len(populations) > 1:
        _paint_extinctions(painting, read("extinct"), regime == Regime.EXTINCTION, populations)
    unused_colour = palette.EXTINCTIONS[-1 if painting.names else 0]
    painting.paint(regime == Regime.EXTINCTION, "extinction", unused_colour)
    painting.paint_regimes(regime, (Regime.EQUILIBRIUM,))
    if detail and (regime == Regime.CYCLE).any():
        _paint_cycles(painting, read("period"), regime == Regime.CYCLE)
    painting.paint_regimes(regime, (Regime.CYCLE, Regime.QUASIPERIODIC, Regime.CHAOS, *NO_RESULT))
    return painting


def paint_extinct(read: ReadField, populations: list[str]) -> LabelColours:
    """Colour by the set of populations that die out."""
    regime, extinct = read("regime"), read("extinct")
    painting = LabelColours.blank(regime.shape, "dies out")
    settled = ~np.isin(regime, NO_RESULT)
    painting.paint(settled & (extinct == 0), "none", palette.REGIMES[Regime.EQUILIBRIUM])
    masks = _most_common(extinct[settled & (extinct > 0)], len(palette.SERIES))
    for mask, colour in zip(masks, palette.SERIES, strict=False):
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


def paint_periods(read: ReadField, name: str) -> LabelColours | None:
    """Colour by period or by peaks, from light to dark. Returns None if a legend cannot list them all."""
    period = read(name)
    painting = LabelColours.blank(period.shape, name)
    values = np.unique(period[period > 0]).tolist()
    if len(values) > MOST_ENTRIES:
        return None
    for value, shade in zip(values, np.linspace(0.85, 0.05, len(values)), strict=True):
        painting.paint(period == value, str(value), to_hex(colormaps["viridis"](shade)))
    painting.paint_regimes(read("regime"), NO_RESULT)
    painting.paint(period <= 0, "none", palette.NOT_APPLICABLE)
    return painting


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
    painting: LabelColours, extinct: NDArray[Any], where: Booleans, populations: list[str]
) -> None:
    room = len(palette.EXTINCTIONS)
    masks = _most_common(extinct[where], room)
    if len(np.unique(extinct[where])) > room:
        masks = _most_common(extinct[where], room - 1)  # the last colour is for the rest
    masks.sort(key=int.bit_count)  # the more die, the darker
    for mask, colour in zip(masks, palette.EXTINCTIONS, strict=False):
        painting.paint(where & (extinct == mask), f"{_population_names(mask, populations)} extinct", colour)


def _paint_cycles(painting: LabelColours, period: NDArray[Any], where: Booleans) -> None:
    periods = _most_common(period[where & (period > 0)], len(palette.PERIODS))
    own = dict(enumerate(palette.PERIODS, 1))
    spare = [colour for value, colour in own.items() if value not in periods]
    for value in periods:
        painting.paint(where & (period == value), f"cycle, period {value}", own.get(value) or spare.pop(0))
    painting.paint(where, "cycle, other periods", palette.OTHER_PERIODS)


def _most_common(values: NDArray[Any], most: int) -> list[int]:
    distinct, counts = np.unique(values, return_counts=True)
    return sorted(int(value) for value in distinct[np.argsort(-counts, kind="stable")[:most]])


def _population_names(mask: int, populations: list[str]) -> str:
    return " + ".join(name for bit, name in enumerate(populations) if mask >> bit & 1)


def _describe(regime: Regime, extinct: int, period: int, populations: list[str]) -> str:
    if regime == Regime.EXTINCTION:
        return f"{_population_names(extinct, populations)} extinct" + (
            f", period {period}" if period > 1 else ""
        )
    return f"cycle, period {period}" if regime == Regime.CYCLE else regime.name.lower()
