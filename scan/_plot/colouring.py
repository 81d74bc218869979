"""Colours that are not fixed: those that the user asks for, and those that the panels of a figure share."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from scan._classify.outcomes import CLASS_NAMES, Reason
from scan._errors import InputError
from scan._model.text import quoted, suggest

Given = dict[Hashable, dict[int, str]]  # by sort of label, and then by label

_GIVEN: WeakKeyDictionary[Axes, Given] = WeakKeyDictionary()
_PERIOD = re.compile(r"(?:cycle, period )?(\d+)")
_OTHER_WORDS = (
    "cycle, other periods",
    "other sets",
    "others",
    "none",
    "no value",
    "not numbered",
    "resolved",
)


@dataclass(frozen=True)
class Colouring:
    """The colours that the user has `chosen` by the words of the legend, and those `given` out so far."""

    chosen: Mapping[str, str] = field(default_factory=dict)
    given: Given = field(default_factory=dict)

    @classmethod
    def of_figure(cls, ax: Axes, colors: Mapping[Any, Any] | None) -> "Colouring":
        """The colouring for one more map in the figure of `ax`."""
        siblings = (ax.get_figure(root=True) or ax.figure).axes
        given = _GIVEN[ax] = next((_GIVEN[other] for other in (ax, *siblings) if other in _GIVEN), {})
        return cls(read_colors(colors), given)

    @property
    def chosen_periods(self) -> set[int]:
        return {int(match[1]) for words in self.chosen if (match := _PERIOD.fullmatch(words))}

    def assign(self, sort: Hashable, labels: Iterable[int], pool: Sequence[str], most: int) -> dict[int, str]:
        """Colours for some of the `labels`, which come in order of merit.

        A label keeps its colour from an earlier panel. Others take free ones, until `most` have one.
        """
        given = self.given.setdefault(sort, {})
        labels = [label for label in labels if label not in given or given[label] in pool]
        free = [colour for colour in pool if colour not in given.values()]
        room = max(most - sum(label in given for label in labels), 0)
        given.update(zip([label for label in labels if label not in given][:room], free, strict=False))
        return {label: given[label] for label in labels if label in given}

    def entry(self, name: str, colour: str) -> tuple[str, str]:
        """A legend's entry in the user's colour. That of "cycle" or "extinction" is for all their sorts."""
        family = (
            "cycle" if name.startswith("cycle, ") else "extinction" if name.endswith(" extinct") else name
        )
        return next(
            ((words, self.chosen[words]) for words in (name, family) if words in self.chosen), (name, colour)
        )

    def check_words(self, shown: Sequence[str], populations: Sequence[str]) -> None:
        """Refuse a colour for words that no legend of this scan could have. They need not be in this one."""
        reasons = (reason.name.lower().replace("_", " ") for reason in Reason)
        known = [*map(_plain, shown), *CLASS_NAMES, *_OTHER_WORDS, *reasons]
        for words in self.chosen:
            dead = words.removesuffix(" extinct").split(" + ")
            in_order = dead == [name for name in populations if name in dead]
            if not (words in known or in_order or _PERIOD.fullmatch(words)):
                raise InputError(f"colors: the legend has no {quoted(words)}{suggest(words, known)}")


def read_colors(colors: Mapping[Any, Any] | None) -> dict[str, str]:
    """The option `colors`, checked, with each colour in hexadecimal."""
    if not isinstance(colors, Mapping | None):
        raise InputError('colors must be a dict by the words of the legend, such as {"chaos": "black"}')
    read = {}
    for key, colour in (colors or {}).items():
        words = _plain(key.name.lower() if hasattr(key, "name") else str(key))  # a `Regime` will do too
        try:
            read[words] = to_hex(colour, keep_alpha=True)
        except (ValueError, TypeError):
            raise InputError(f"colors: {quoted(colour)}, for {quoted(words)}, is not a colour") from None
    return read


def _plain(words: str) -> str:
    """A legend's words without line breaks, and without what a seasonal model adds to them."""
    return re.sub(r"(?<=\d) years?$| \(annual cycle\)$", "", " ".join(words.split()))
