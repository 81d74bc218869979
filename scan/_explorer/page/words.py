"""Every word on the page passes through here, because names and docs come from strangers' files.

Bokeh would read a string as HTML, and anything between `$$` as TeX.
"""

import re
from collections.abc import Callable
from html import escape
from typing import Any

from bokeh.models.widgets import Div

Act = Callable[[Callable[[], None]], None]  # does what the user asked for, and shows any mistake in it

FAINT = {"color": "#555"}
CODE = {"font-family": "monospace", "font-size": "11.5px"}
ALARM = {"color": "#8a1c00", "background": "#fdeee8", "padding": "4px 8px", "border-radius": "4px"}


def block(name: str | None = None, styles: dict[str, str] | None = None, **more: Any) -> Div:
    usual: dict[str, Any] = {"sizing_mode": "stretch_width", "margin": (2, 5)}
    return Div(name=name, disable_math=True, styles=dict(styles or {}), **usual | more)


def plain(words: str) -> str:
    """As HTML."""
    return words and f'<span style="white-space: pre-wrap; overflow-wrap: anywhere">{escape(words)}</span>'


def tabular(words: str) -> str:
    """As HTML in which prose wraps, and the rows of a table do not."""
    row = '<span style="white-space: pre">{}</span>'
    return "".join(
        row.format(escape(line)) if len(re.findall(r"\S  ", line)) > 1 else plain(line)
        for line in words.splitlines(keepends=True)
    )


def unbroken(words: str) -> str:
    """As HTML in which a line ends at a space, and not at a hyphen."""
    box = '<span style="display: inline-block; max-width: 100%; overflow-wrap: anywhere">{}</span>'
    boxes = " ".join(box.format(escape(word)) for word in words.split(" "))
    return f'<span style="white-space: pre-wrap">{boxes}</span>'


def heading(words: str) -> Div:
    return block(text=f"<b>{plain(words)}</b>", margin=(10, 5, 0, 5))


def write(target: Div, words: str, keep_columns: bool = False) -> None:
    target.update(text=tabular(words) if keep_columns else plain(words), visible=bool(words))
