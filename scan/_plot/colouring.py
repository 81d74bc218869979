"""Colours that are not fixed: those that the user asks for, and those that the panels of a figure share."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from scan._classify.outcomes import CLASS_NAMES, Reason
from scan._errors import InputError, warn
from scan._model.text import quoted, suggest

Given = dict[Hashable, dict[int, str]]  # by sort of label, and then by label

_GIVEN: WeakKeyDictionary[Axes, Given] = WeakKeyDictionary()
_PERIOD = re.compile(r"(cycle, period )?\d+")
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

    def assign(self, sort: Hashable, labels: Sequence[int], pool: Sequence[str], most: int) -> dict[int, str]:
        """Colours for some of the `labels`, which come in order of merit.

        A label keeps its colour from an earlier panel. Others among the first `most` take free ones.
        """
        given = self.given.setdefault(sort, {})
        labels = [label for label in labels if label not in given or given[label] in pool]
        free = [colour for colour in pool if colour not in given.values()]
        given.update(zip([label for label in labels[:most] if label not in given], free, strict=False))
        return {label: given[label] for label in labels if label in given}

    def entry(self, name: str, colour: str) -> tuple[str, str]:
        """A legend's entry in the user's colour. That of "cycle" or "extinction" is for all their sorts."""
        for words in (name, _family(name)):
            if words in self.chosen:
                return words, self.chosen[words]
        return name, colour

    def check(self, legend: Mapping[str, str], populations: Sequence[str], field: str, detail: bool) -> None:
        """Refuse words that no legend of this scan could have, and warn of those that this field's could not.

        `legend` has the colour of each entry that is shown. Two entries in one colour get a warning too.
        """
        shown = {_plain(words): to_hex(colour, keep_alpha=True) for words, colour in legend.items()}
        reasons = (reason.name.lower().replace("_", " ") for reason in Reason)
        known = [*shown, *CLASS_NAMES, *_OTHER_WORDS, *reasons]
        for words, colour in self.chosen.items():
            dead = words.removesuffix(" extinct").split(" + ")
            in_order = dead == [name for name in populations if name in dead]
            if not (words in known or in_order or _PERIOD.fullmatch(words)):
                raise InputError(f"colors: the legend has no {quoted(words)}{suggest(words, known)}")
            # One dict may serve many regime maps, though not each regime occurs in each.
            could_occur = field.endswith("regime") and (_family(words) if detail else words) in CLASS_NAMES
            if words not in shown and not could_occur:
                warn(f"colors: {quoted(words)} has no effect, as the legend of '{field}' has no such entry")
            for other in shown if words in shown else ():
                if other not in self.chosen and shown[other] == colour:
                    warn(f"colors: {quoted(words)} now has the same colour as {quoted(other)}")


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


def _family(words: str) -> str:
    if words.startswith("cycle, "):
        return "cycle"
    return "extinction" if words.endswith(" extinct") else words


def _plain(words: str) -> str:
    """A legend's words without line breaks, and without what a seasonal model adds to them."""
    return re.sub(r"(?<=\d) years?$| \(annual cycle\)$", "", " ".join(words.split()))
