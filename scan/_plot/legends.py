"""Lays out the entries that `text.add_legend` has collected, so that the picture keeps most of its panel."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from scan._plot.text import (
    LegendEntry,
    advance_layout,
    has_layout,
    legend_entries,
    set_plain_text,
    set_wrapped_text,
    shares_figure,
)

_LEAST_POINTS = 5.5  # journals ask for type of 5 to 7 points at least
_WANTED_WIDTH, _WANTED_HEIGHT = 0.52, 0.6  # of the panel, for the picture itself
_SHARED_SHARE = 0.25  # of the figure, for a legend that its panels share
_GAP = 0.06  # inches between the picture and its legend
_OURS = "regimescan-legend"
# In font sizes: the ticks and one line of caption at the left and beneath, a title, and a colour bar.
_LEFT, _BENEATH, _TITLE, _BAR, _LINE = 5.2, 3.7, 2.2, 7.0, 1.2


@dataclass(frozen=True)
class Format:
    """How tightly a legend is set."""

    size: float  # of the type, over that of the figure
    letters: int  # in a line
    tight: bool

    @property
    def points(self) -> float:
        usual = float(rcParams["font.size"])
        return max(self.size * usual, min(_LEAST_POINTS, usual))

    def options(self, entries: Sequence[LegendEntry]) -> dict[str, Any]:
        dashed = any(isinstance(entry.handle, Line2D) and entry.handle.is_dashed() for entry in entries)
        length = 3 if any(entry.lines for entry in entries) else 2 if dashed else 1.3
        length *= 0.8 if self.tight else 1
        spacing = {"labelspacing": 0.25, "handletextpad": 0.4, "columnspacing": 0.9} if self.tight else {}
        return {
            "fontsize": self.points, "title_fontsize": self.points, "handlelength": length, "frameon": False,
            "alignment": "left", "borderaxespad": 0, "borderpad": 0.1, **spacing,
        }  # fmt: skip


_FORMATS = (
    Format(0.833, 26, False),
    Format(0.833, 26, True),
    *(Format(size, letters, True) for size in (0.75, 0.69, 0.55) for letters in (22, 17)),
)


@dataclass(frozen=True)
class Block:
    """Entries in a format and a number of columns, with the inches that they take."""

    entries: Sequence[LegendEntry]
    form: Format
    columns: int = 1
    width: float = 0
    height: float = 0

    @classmethod
    def measured(cls, ax: Axes, entries: Sequence[LegendEntry], form: Format, columns: int) -> "Block":
        box = cls(entries, form, columns).legend(partial(Legend, ax), loc="upper left").get_window_extent()
        return cls(entries, form, columns, box.width / ax.figure.dpi, box.height / ax.figure.dpi)

    @classmethod
    def narrowest(cls, ax: Axes, entries: Sequence[LegendEntry], form: Format, height: float) -> "Block":
        """In as few columns as keep it within `height`, but at most three."""
        block = cls(entries, form)
        for columns in range(1, 4) if entries else ():
            if (block := cls.measured(ax, entries, form, columns)).height <= height:
                break
        return block

    @classmethod
    def lowest(cls, ax: Axes, entries: Sequence[LegendEntry], form: Format, width: float) -> "Block":
        """In as many columns as fit in `width`, but at most five."""
        block = cls(entries, form)
        for columns in range(1, min(len(entries), 5) + 1):
            wider = cls.measured(ax, entries, form, columns)
            if wider.width > width and columns > 1:
                break
            block = wider
        return block

    def legend(self, make: Callable[..., Legend], **place: Any) -> Legend:
        """The legend that `make`, such as `ax.legend`, gives for these entries."""
        title = next((entry.title for entry in self.entries if entry.title), "")
        legend = make(
            [entry.handle for entry in self.entries], ["x"] * len(self.entries), title="x" if title else None,
            ncols=self.columns, **self.form.options(self.entries) | place,
        )  # fmt: skip
        set_plain_text(legend.get_title(), title, self.form.letters)
        for text, entry in zip(legend.get_texts(), self.entries, strict=True):
            set_plain_text(text, entry.name, self.form.letters)
        legend.set_label(_OURS)
        return legend


class Arrangement(NamedTuple):
    """The legends of one panel, and the inches that they leave to its picture."""

    merit: float  # 1 or more if all fits, and the picture has its share
    side: Block
    lower: Block
    width: float
    height: float


def show_legends(ax: Axes, has_bar: bool = False, others: Sequence[Axes] = ()) -> None:
    """Draw the legends beside and beneath `ax`, in the roomiest format that leaves the picture its share.

    They also hold the entries of the `others`.
    """
    for earlier in [artist for artist in ax.get_children() if artist.get_label() == _OURS]:
        earlier.remove()
    if not (entries := legend_entries([*others, ax])):
        return
    em = float(rcParams["font.size"]) / 72
    left = (_LEFT + _LINE * ax.get_ylabel().count("\n")) * em
    # Smaller type must gain something.
    found = max(_arrangements(ax, entries, has_bar, left, em), key=lambda each: round(each.merit, 2))
    _, side, lower, width, height = found
    for label, length in ((ax.xaxis.label, width), (ax.yaxis.label, height)):
        if not label.get_parse_math():  # a caption of the user's own is left alone
            set_wrapped_text(label, label.get_text(), length)
    inches = ax.figure.dpi_scale_trans
    places: list[tuple[Block, dict[str, Any]]] = []
    if side.entries:
        beside = ax.transAxes + ScaledTranslation(_GAP, 0, inches)
        places.append((side, {"loc": "upper left", "bbox_to_anchor": (1, 1), "bbox_transform": beside}))
    if lower.entries:
        # One that is wider than the picture is held by its left edge. Centred, it would squeeze the picture.
        centred = lower.width <= width
        shift = 0 if centred else -min((lower.width - width) / 2 + _GAP, left - 2 * _GAP)
        drop = (_BENEATH + _LINE * ax.get_xlabel().count("\n")) * em
        beneath = ax.transAxes + ScaledTranslation(shift, -drop, inches)
        loc = "upper center" if centred else "upper left"
        places.append((lower, {"loc": loc, "bbox_to_anchor": (0.5 * centred, 0), "bbox_transform": beneath}))
    *further, (block, place) = places
    for other, its_place in further:  # an Axes has one legend of its own
        # Unclipped, or the layout would leave it no room.
        ax.add_artist(other.legend(partial(Legend, ax), **its_place)).set_clip_on(False)
    block.legend(ax.legend, **place)
    if lower.width > width and ax.child_axes:  # it reaches beneath an inset colour bar, perhaps to the edge
        advance_layout(ax)
    if not has_layout(ax):  # make room, as a colour bar does, or the figure's edge would cut the legend off
        box, (across, up) = ax.get_position(), _figure_inches(ax)
        narrower = min((side.width + _GAP) / across, 0.7 * box.width) if side.entries else 0
        shorter = min((lower.height + 2 * em) / up, 0.7 * box.height) if lower.entries else 0
        ax.set_position((box.x0, box.y0 + shorter, box.width - narrower, box.height - shorter))
        ax.set_in_layout(True)  # so that a later `tight_layout` still moves it


def show_shared_legend(panels: Sequence[Axes], has_bar: bool) -> None:
    """Draw one legend for all panels: at the right of their figure, or beneath if a colour bar is there.

    If the figure has other panels too, its margin may be theirs as well, so the last panel gets the legend.
    """
    ax, entries = panels[0], legend_entries(panels)
    if not entries:
        return
    if shares_figure(panels):
        show_legends(panels[-1], has_bar, panels[:-1])
        return
    across, up = _figure_inches(ax)
    for form in _FORMATS:
        if has_bar:
            block = Block.lowest(ax, entries, form, across - 2 * _GAP)
        else:
            block = Block.narrowest(ax, entries, form, up - 3 * _GAP)
        if block.height <= _SHARED_SHARE * up if has_bar else block.width <= _SHARED_SHARE * across:
            break
    block.legend(ax.figure.legend, loc=f"outside {'lower' if has_bar else 'right'} center", borderaxespad=0.5)
    root = ax.get_figure(root=True)
    layout = root and root.get_layout_engine()
    width, height = block.width / across, block.height / up
    if isinstance(layout, TightLayoutEngine):  # which takes no notice of a figure's legends
        layout.set(rect=(0, height, 1, 1) if has_bar else (0, 0, 0.99 - width, 1))
    elif layout is None:
        ax.figure.subplots_adjust(**{"bottom": 0.15 + height} if has_bar else {"right": 0.96 - width})


def _arrangements(
    ax: Axes, entries: Sequence[LegendEntry], has_bar: bool, left: float, em: float
) -> Iterator[Arrangement]:
    """Ever tighter ones, until one is good enough. `left` is the margin of the caption there, in inches."""
    beside, beneath = ([entry for entry in entries if entry.below == below] for below in (False, True))
    across, up = _panel_size(ax, left, _BENEATH * em)
    # Without a layout engine, a colour bar has already taken its part of the panel.
    room = across - _BAR * em * (has_bar and has_layout(ax)) - 2 * _GAP
    # A legend may reach beneath a colour bar that is an inset, but would push any other aside.
    lower_room = across - 2 * _GAP if ax.child_axes else room
    for form in _FORMATS:
        lower = Block.lowest(ax, beneath, replace(form, letters=_FORMATS[0].letters), lower_room)
        tallest = up - _TITLE * em - lower.height - _GAP
        side = Block.narrowest(ax, beside, form, tallest)
        width, height = room - left - side.width, tallest - _BENEATH * em
        merit = min(width / (_WANTED_WIDTH * across), height / (_WANTED_HEIGHT * up))
        merit -= side.height > tallest or lower.width > lower_room
        yield Arrangement(merit, side, lower, width, height)
        if merit >= 1:
            return


def _panel_size(ax: Axes, left: float, beneath: float) -> tuple[float, float]:
    """The inches that the picture shares with its captions and legends."""
    figure, spec = ax.figure, ax.get_subplotspec()
    across, up = _figure_inches(ax)
    if spec is None or not has_layout(ax):
        box = ax.get_position()
        return box.width * across + left, box.height * up + 1.5 * beneath
    top = spec.get_topmost_subplotspec()
    grid, own, outer = top.get_gridspec(), spec.get_position(figure), top.get_position(figure)  # type: ignore[arg-type]
    widths, heights = grid.get_width_ratios(), grid.get_height_ratios()
    assert widths is not None and heights is not None

    def share(ratios: Any, span: range) -> float:
        return float(sum(ratios[k] for k in span) / sum(ratios))

    return (
        across * share(widths, top.colspan) * own.width / outer.width,
        up * share(heights, top.rowspan) * own.height / outer.height,
    )


def _figure_inches(ax: Axes) -> tuple[float, float]:
    return ax.figure.bbox.width / ax.figure.dpi, ax.figure.bbox.height / ax.figure.dpi
