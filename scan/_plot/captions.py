"""What a picture calls its axes and its fields, from the model file that the results carry."""

import contextlib
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from scan._errors import InputError
from scan._model.kinds import KINDS
from scan._model.seasonal_wording import in_years, per_year
from scan._model.text import canonical
from scan._model.toml.format import read_toml

_OVER_YEAR = {"average": "average", "highest": "highest value", "lowest": "lowest value"}


class Captions:
    """The captions of one result. If its attributes hold no readable model, they are the bare names."""

    def __init__(self, attrs: Mapping[str, Any]) -> None:
        kind = KINDS.get(str(attrs.get("kind")))
        self.yearly = kind is not None and kind.yearly
        self._seasonal = kind is not None and kind.has_seasons
        self._model_text = attrs.get("model")

    @cached_property
    def _file(self) -> dict[str, Any]:
        if isinstance(self._model_text, str):
            with contextlib.suppress(InputError):
                return read_toml(self._model_text)[1]
        return {}

    def axis(self, name: str) -> str:
        """Return an axis's caption, with the `doc` of its parameter or state."""
        state = self._entry("state", name)
        doc = (self._entry("parameters", name) or state or {}).get("doc")
        head = name if state is None else f"initial {name}"
        return f"{head}: {' '.join(doc.split())}" if isinstance(doc, str) and doc.strip() else head

    def label(self, words: str) -> str:
        """Return a regime's description, with periods in years if the model is seasonal."""
        return in_years(words) if self._seasonal else words

    def period(self) -> str:
        return "period (years; 1 is the annual cycle)" if self._seasonal else "period"

    def exponent_unit(self) -> str:
        return per_year(self._file.get("year", 1)) if self.yearly else "per time unit"

    def field(self, name: str, long_name: str) -> str:
        """Return a variable's caption. For a seasonal model it says how the year is sampled."""
        if not self._seasonal:
            return long_name
        name = name.removeprefix("start_")
        statistic, _, quantity = name.partition("_")
        if name == "period":
            return self.period()
        if statistic not in ("mean", "min", "max"):
            return long_name.replace("(per year)", f"({self.exponent_unit()})")
        return f"{long_name} (of {self._yearly_statistic(quantity)})"

    def samples(self, quantity: str) -> str:
        """Return the caption of a quantity in an orbit diagram."""
        return f"{quantity} ({self._yearly_statistic(quantity)})" if self._seasonal else quantity

    def _yearly_statistic(self, quantity: str) -> str:
        output = self._entry("outputs", quantity) or {}
        taken = (f"each year's {words}" for key, words in _OVER_YEAR.items() if output.get(key))
        return next(taken, "one sample a year")

    def _entry(self, section: str, name: str) -> Mapping[str, Any] | None:
        table = self._file.get(section)
        for key, entry in table.items() if isinstance(table, dict) else ():
            if canonical(key) == canonical(name):
                return entry if isinstance(entry, dict) else {}
        return None
