"""Matches the names in a request to those of a model from XPPAUT, where letter case makes no difference."""

import re
from collections.abc import Mapping
from typing import Any

from scan._errors import InputError
from scan._model.model import Model
from scan._model.text import canonical, quoted

# As a model's `source`. It stays with the text, so a saved translation behaves as its file does.
XPPAUT_SOURCE = "translated from XPPAUT"

_NAME = re.compile(r"(?<![\w.])[^\W\d][\w\u0300-\u036f]*+(?!\s*\()")  # not a function's


class Spelling:
    """Respells the names of a request as the model declares them, and new names as they first appear.

    It changes nothing unless the model comes from XPPAUT.
    """

    def __init__(self, model: Model) -> None:
        self._any_case = model.source == XPPAUT_SOURCE
        declared = [*model.parameters, *model.states, *model.sizes, *model._description.lets]
        self._exact = set(declared)
        self._names = {canonical(name).lower(): name for name in reversed(declared)}

    def keys(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The mapping with its keys respelt."""
        respelt: dict[str, Any] = {}
        for written, value in given.items():
            name = self._name(written)
            if self._any_case:
                self._names.setdefault(canonical(name).lower(), name)
            if name in respelt:
                raise InputError(
                    f"{quoted(name)} is given twice: letter case makes no difference in this model"
                )
            respelt[name] = value
        return respelt

    def assignments(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The mapping with its keys respelt, and also the names in the expressions that are its values."""
        return {
            name: _NAME.sub(lambda found: self._name(found[0]), value) if isinstance(value, str) else value
            for name, value in self.keys(given).items()
        }

    def _name(self, written: str) -> str:
        if not self._any_case or written in self._exact:
            return written
        return self._names.get(canonical(written).lower(), written)
