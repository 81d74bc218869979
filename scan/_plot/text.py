"""Every word in a picture passes through here, because names and titles come from strangers' files.

Matplotlib would read `$...$` as mathtext, or hand the whole string to LaTeX.
"""

import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation

_LEGEND_BELOW = "legend-below"
_LONGEST_TEXT = 160
_SHORTEST_LINE = 20
_LETTER_WIDTH = 0.5  # of the font's size, on average


def set_plain_text(target: Text, words: object, width: int = 70, lines: int | None = None) -> None:
    """Set a text literally, wrapped at `width` characters and cut off after `lines` lines."""
    printable = "".join(c if c.isprintable() else " " for c in str(words)[:_LONGEST_TEXT])
    target.set_parse_math(False)
    target.set_usetex(False)
    target.set_text(textwrap.fill(printable, width, max_lines=lines, placeholder=" ..."))


def label_axes(ax: Axes, across: object = "", up: object = "") -> None:
    """Set the captions of both axes, each wrapped to fit its side."""
    width, height = ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi
    set_wrapped_text(ax.xaxis.label, across, 0.8 * width)  # a legend may yet take the rest
    set_wrapped_text(ax.yaxis.label, up, height)


def set_wrapped_text(target: Text, words: object, inches: float) -> None:
    """Set a text in at most two lines, each about `inches` long."""
    letters = max(_SHORTEST_LINE, int(inches * 72 / (_LETTER_WIDTH * float(target.get_fontsize()))))
    set_plain_text(target, words, letters, lines=2)


def set_plain_title(ax: Axes, words: object, pad: float | None = None) -> None:
    """Set the title of the axes, as plain text."""
    set_plain_text(ax.set_title("", fontsize="medium", pad=pad), words)


def has_layout(ax: Axes) -> bool:
    """Whether the figure has a layout engine, which makes room for legends."""
    figure = ax.get_figure(root=True)
    return figure is not None and figure.get_layout_engine() is not None


def add_legend(
    ax: Axes,
    handles: Sequence[Artist],
    names: Sequence[str],
    title: str = "",
    *,
    below: bool = False,
    lines: bool = False,
) -> None:
    """Put a legend beside or `below` the axes. A legend of `lines` is added to any that is there."""
    if not handles:
        return
    earlier = ax.get_legend() if lines else None
    if earlier and earlier.get_gid() == _LEGEND_BELOW:
        handles = [*handles, *filter(None, earlier.legend_handles)]
        names = [*names, *(text.get_text() for text in earlier.get_texts())]
    elif earlier:
        ax.add_artist(earlier).set_clip_on(False)  # or the layout would leave it no room
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.02, 1)}
    if below:
        extra_lines = ax.get_xlabel().count("\n") * 1.2 * float(ax.xaxis.label.get_fontsize()) / 72
        under_label = ax.transAxes + ScaledTranslation(0, -0.55 - extra_lines, ax.figure.dpi_scale_trans)
        place = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, 0),
            "bbox_transform": under_label,
            "ncols": 3 if lines else 4,
        }
    if not has_layout(ax):  # make room, as a colour bar does, or the figure's edge would cut the legend off
        left, bottom, width, height = ax.get_position().bounds
        if below:
            ax.set_position((left, bottom + 0.12 * height, width, 0.88 * height))
        else:
            ax.set_position((left, bottom, 0.78 * width, height))
    dashed = any(isinstance(handle, Line2D) and handle.is_dashed() for handle in handles)
    legend = ax.legend(
        handles, ["x"] * len(names), title="x" if title else None, frameon=False, fontsize="small",
        title_fontsize="small", alignment="left", borderaxespad=0,
        handlelength=3 if lines else 2 if dashed else 1.3, **place,
    )  # fmt: skip
    legend.set_gid(_LEGEND_BELOW if below else None)
    set_plain_text(legend.get_title(), title, 26)
    for text, name in zip(legend.get_texts(), names, strict=True):
        set_plain_text(text, name, 26)
