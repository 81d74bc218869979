"""Escapes all text on the page, because names and docs come from strangers' files.

Bokeh would read a string as HTML, and anything between `$$` as TeX.
"""

import re
from html import escape
from typing import Any

from bokeh.models.widgets import Div

MUTED = {"color": "#555"}
CODE = {"font-family": "monospace", "font-size": "11.5px"}
ERROR = {"color": "#8a1c00", "background": "#fdeee8", "padding": "4px 8px", "border-radius": "4px"}


def block(name: str | None = None, styles: dict[str, str] | None = None, **more: Any) -> Div:
    """An element for text, in which TeX is not interpreted."""
    usual: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (2, 5)}
    return Div(name=name, disable_math=True, styles=dict(styles or {}), **usual | more)


def plain(text: str) -> str:
    """The text as HTML that wraps anywhere."""
    return text and f'<span style="white-space: pre-wrap; overflow-wrap: anywhere">{escape(text)}</span>'


def tabular(text: str) -> str:
    """The text as HTML in which prose wraps, and the rows of a table do not."""
    row = '<span style="white-space: pre">{}</span>'
    return "".join(
        row.format(escape(line)) if len(re.findall(r"\S  ", line)) > 1 else plain(line)
        for line in text.splitlines(keepends=True)
    )


def unbroken(text: str) -> str:
    """The text as HTML in which a line ends at a space, and not at a hyphen."""
    box = '<span style="display: inline-block; max-width: 100%; overflow-wrap: anywhere">{}</span>'
    boxes = " ".join(box.format(escape(word)) for word in text.split(" "))
    return f'<span style="white-space: pre-wrap">{boxes}</span>'


def heading(text: str) -> Div:
    """An element with the text in bold."""
    return block(text=f"<b>{plain(text)}</b>", margin=(10, 5, 0, 5))


def write(target: Div, text: str, keep_columns: bool = False) -> None:
    """Puts the text into the element, which is hidden while it is empty."""
    target.update(text=tabular(text) if keep_columns else plain(text), visible=bool(text))
