"""A model as a reader wants to see it: its equations, and tables of its names."""

from collections.abc import Iterator, Mapping
from html import escape
from typing import Any

from scan._model.description import Description
from scan._model.toml.format import read_toml

_LONGEST_LIST = 6
_OUTPUT_TIMES = {"average": "yearly average of ", "highest": "yearly highest ", "lowest": "yearly lowest "}


def equations(text: str) -> list[str]:
    """The lines of mathematics in a model file: its equations, definitions, events and populations."""
    file = read_toml(text)[1]
    lines = [*_assignments(file.get("next", {}), "next {}"), *_assignments(file.get("rates", {}), "d{}/dt")]
    if definitions := [*_assignments(file.get("let", {}))]:
        lines += ["where", *(f"  {line}" for line in definitions)]
    for event in file.get("events", ()):
        moment = f"at t = {event['at']}" if "at" in event else f"when {event.get('when')}"
        lines += [f"{moment}:", *(f"  {line}" for line in _assignments(event.get("set", {})))]
    if "year" in file:
        lines.append(f"year = {file['year']}")
    for section in ("populations", "outputs"):
        if file.get(section):
            lines += [f"{section}:", *(f"  {line}" for line in _assignments(file[section]))]
    return lines


def name_tables(description: Description) -> list[list[tuple[str, ...]]]:
    """A table, with its heading first, for each of sizes, parameters and states that the model has."""
    tables = {
        ("size", "default"): [
            (name, _text(s.default), s.domain, s.doc) for name, s in description.sizes.items()
        ],
        ("parameter", "default"): [
            (name, _text(p.default) + (" *" if p.assumed else ""), p.domain, p.doc)
            for name, p in description.parameters.items()
        ],
        ("state", "initial"): [
            (name, _text(s.initial), s.domain, s.doc) for name, s in description.states.items()
        ],
    }
    return [[(*heading, "valid", "meaning"), *rows] for heading, rows in tables.items() if rows]


def footnotes(description: Description) -> list[str]:
    """What the marks in `name_tables` mean."""
    assumed = any(parameter.assumed for parameter in description.parameters.values())
    return ["* assumed: the source does not give this value"] if assumed else []


def as_html(name: str, description: Description) -> str:
    """The model for a notebook. Its texts may be a stranger's, so none is read as HTML or as TeX."""

    def element(tag: str, text: str, style: str = "text-align: left") -> str:
        return f'<{tag} style="{style}">{escape(text)}</{tag}>'

    paragraphs = (description.doc, description.source and f"Source: {description.source}")
    parts = [element("b", f"{name} ({description.kind.name})")]
    parts += [element("p", paragraph) for paragraph in paragraphs if paragraph]
    parts.append(element("pre", "\n".join(equations(description.text)), "white-space: pre-wrap"))
    for table in name_tables(description):
        rows = ("".join(element("td" if k else "th", cell) for cell in row) for k, row in enumerate(table))
        parts.append(f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>")
    parts += [element("p", note) for note in footnotes(description)]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _assignments(table: Mapping[str, Any], left: str = "{}") -> Iterator[str]:
    return (f"{left.format(name)} = {_text(value)}" for name, value in table.items())


def _text(value: Any) -> str:
    if isinstance(value, list):
        shown = [*map(_text, value[:_LONGEST_LIST]), *["..."] * (len(value) > _LONGEST_LIST)]
        return f"[{', '.join(shown)}]"
    if isinstance(value, dict):
        rest = {key: each for key, each in value.items() if key not in ("value", "doc", *_OUTPUT_TIMES)}
        taken = "".join(words for key, words in _OUTPUT_TIMES.items() if value.get(key))
        parts = [taken + _text(value["value"])] if "value" in value else []
        return ", ".join([*parts, *_assignments(rest)])
    return f"{value:.10g}" if isinstance(value, float) else " ".join(str(value).split())
