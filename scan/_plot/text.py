"""Every word in a picture passes through here, because names and titles come from strangers' files.

Matplotlib would read `$...$` as mathtext, or hand the whole string to LaTeX.
"""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.text import Text

_ENTRY = "regimescan_legend_entry"
_LONGEST_TEXT = 160
_SHORTEST_LINE = 20
_LETTER_WIDTH = 0.5  # of the font's size, on average


def set_plain_text(target: Text, words: object, width: int = 70, lines: int | None = None) -> None:
    """Set a text literally, wrapped at `width` characters and cut off after `lines` lines."""
    target.set_parse_math(False)
    target.set_usetex(False)
    target.set_text(textwrap.fill(_printable(words), width, max_lines=lines, placeholder=" ..."))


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


def shares_figure(panels: Sequence[Axes]) -> bool:
    """Whether the figure of these panels has other panels too."""
    return any(ax not in panels and ax.get_label() != "<colorbar>" for ax in panels[0].figure.axes)


def advance_layout(ax: Axes) -> None:
    """Lay the figure out now. What moves with the size of `ax` needs more passes than one drawing makes."""
    figure = ax.get_figure(root=True)
    if figure and (layout := figure.get_layout_engine()):
        layout.execute(figure)


@dataclass(frozen=True)
class LegendEntry:
    """One line of a legend. It stands beside the picture, or `below` it; `lines` get long handles."""

    handle: Artist
    name: str
    title: str
    below: bool
    lines: bool
    position: int  # among the entries of its Axes


def add_legend(
    ax: Axes,
    handles: Sequence[Artist],
    names: Sequence[str],
    title: str = "",
    *,
    below: bool = False,
    lines: bool = False,
) -> None:
    """Add entries for `legends.show_legends` to draw. The handles must show nothing by themselves.

    A drawn line that looks like a handle gets its label, or else the handle is added to `ax`. So matplotlib's
    own `legend` methods find the entries too.
    """
    known = {entry.name for entry in legend_entries([ax])}
    for handle, name in zip(handles, names, strict=True):
        if name in known:
            continue
        known.add(name)
        alike = (line for line in ax.lines if _ENTRY not in vars(line) and _look(line) == _look(handle))
        artist: Artist | None = next(alike, None)
        if artist is None:
            artist = ax.add_artist(handle)
            artist.set_in_layout(False)
        # Matplotlib skips a label that begins with an underscore.
        artist.set_label(re.sub("^_", " _", _printable(name)).replace("$", r"\$"))
        vars(artist)[_ENTRY] = LegendEntry(handle, name, title, below, lines, len(known))


def legend_entries(panels: Sequence[Axes]) -> list[LegendEntry]:
    """The entries that have been added to the panels, each name once."""
    entries: dict[str, LegendEntry] = {}
    for ax in panels:
        own = (vars(artist)[_ENTRY] for artist in ax.get_children() if _ENTRY in vars(artist))
        entries |= {entry.name: entry for entry in sorted(own, key=lambda entry: entry.position)}
    return [*entries.values()]


def _look(line: Artist) -> object:
    if not isinstance(line, Line2D):
        return None
    # No public method tells one dash pattern from another.
    dashes = line.get_linestyle(), vars(line).get("_unscaled_dash_pattern")
    marker = line.get_marker(), line.get_markersize(), to_rgba(line.get_markerfacecolor())
    return to_rgba(line.get_color()), line.get_linewidth(), dashes, marker


def _printable(words: object) -> str:
    return "".join(c if c.isprintable() else " " for c in str(words)[:_LONGEST_TEXT])
