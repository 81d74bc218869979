"""Reads populations as options give them: names, NAME=EXPRESSION, or a dict."""

import re
from collections.abc import Iterator, Mapping
from itertools import chain

from scan._errors import InputError
from scan._model.text import quoted


def population_entries(populations: object) -> Iterator[tuple[str, str]]:
    """Each name, with its expression if it has one."""
    if isinstance(populations, Mapping):
        for name, value in populations.items():
            if not (isinstance(name, str) and isinstance(value, str) and value.strip()):
                raise InputError(f'{quoted(name)} needs an expression in quotes, as in {{"hosts": "S + I"}}')
            yield name, value.strip()
        return
    texts = [populations] if isinstance(populations, str) else populations
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise InputError("give a list of names, or a dict from names to expressions")
    for entry in chain.from_iterable(map(_split, texts)):
        found = re.fullmatch(r"([^\s=+*/()\[\]-]+)\s*(?:=\s*(\S.*))?", entry, re.DOTALL)
        if not found:
            raise InputError(f"{quoted(entry)}: write a state's name, or NAME=EXPRESSION as in hosts=S+I")
        yield found[1], found[2] or ""


def _split(text: str) -> Iterator[str]:
    """Split the text at the commas outside brackets."""
    depth = first = 0
    for place, character in enumerate(text):
        depth += (character in "([") - (character in ")]")
        if character == "," and depth == 0:
            yield text[first:place].strip()
            first = place + 1
    yield text[first:].strip()
