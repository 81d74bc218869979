"""What a picture calls its axes and its fields, from the model file that the results carry."""

import contextlib
from collections.abc import Mapping
from typing import Any

from scan._errors import InputError
from scan._model.seasonal_wording import in_years, per_year
from scan._model.text import canonical
from scan._model.toml.format import read_toml

_OVER_YEAR = {"average": "average", "highest": "highest value", "lowest": "lowest value"}


class Captions:
    """Results may have lost their model, or be a stranger's. Then names stand alone."""

    def __init__(self, attrs: Mapping[str, Any]) -> None:
        self._kind, self._file = attrs.get("kind"), dict[str, Any]()
        with contextlib.suppress(InputError):
            self._file = read_toml(text)[1] if isinstance(text := attrs.get("model"), str) else {}

    def axis(self, name: str) -> str:
        state = self._entry("state", name)
        doc = (self._entry("parameters", name) or state or {}).get("doc")
        head = name if state is None else f"initial {name}"
        return f"{head}: {' '.join(doc.split())}" if isinstance(doc, str) and doc.strip() else head

    def label(self, words: str) -> str:
        return in_years(words) if self._kind == "seasonal" else words

    def period(self) -> str:
        return "period (years; 1 is the annual cycle)" if self._kind == "seasonal" else "period"

    def exponent_unit(self) -> str:
        return per_year(self._file.get("year", 1)) if self._kind in ("map", "seasonal") else "per time unit"

    def field(self, name: str, long_name: str) -> str:
        if self._kind != "seasonal":
            return long_name
        statistic, _, quantity = (name := name.removeprefix("start_")).partition("_")
        if name == "period":
            return self.period()
        if statistic not in ("mean", "min", "max"):
            return long_name.replace("(per year)", f"({self.exponent_unit()})")
        return f"{long_name} (of {self._taken(quantity)})"

    def samples(self, quantity: str) -> str:
        return f"{quantity} ({self._taken(quantity)})" if self._kind == "seasonal" else quantity

    def _taken(self, quantity: str) -> str:
        output = self._entry("outputs", quantity) or {}
        taken = (f"each year's {words}" for key, words in _OVER_YEAR.items() if output.get(key))
        return next(taken, "one sample a year")

    def _entry(self, section: str, name: str) -> Mapping[str, Any] | None:
        table = self._file.get(section)
        for key, entry in table.items() if isinstance(table, dict) else ():
            if canonical(key) == canonical(name):
                return entry if isinstance(entry, dict) else {}
        return None
