"""One field of a scan: over a plane, along a line, or at scattered points."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_rgba_array
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter
from numpy.typing import NDArray

from gpu_kernels.arrays import Floats
from scan._classify.outcomes import Regime, shown_class
from scan._errors import InputError
from scan._model.kinds import KINDS
from scan._plot import categories, palette
from scan._plot.categories import LabelColours
from scan._plot.colouring import Colouring
from scan._plot.scales import Scale, Style, is_growth_rate, make_scale, noise_level
from scan._plot.text import (
    add_legend,
    has_layout,
    label_axes,
    set_plain_title,
    set_wrapped_text,
    shares_figure,
)
from scan._plot.view import View, require_one_value
from scan._run.survivors import MOTION_VARIABLES, motion_of

SCALE_OPTIONS = {"limits", "log", "cmap"}
COUNT_FIELDS = ("period", "start_period", "peaks")
_NOISE_MARGIN = 10
_LONGEST_SHADED = 64  # longer periods are rare, and would squeeze the short ones into one shade
# Viridis without its yellow, which is the colour of unresolved points.
_PERIOD_SHADES = ListedColormap(colormaps["viridis"](np.linspace(0.75, 0, 192)))
_HATCHED: dict[str, Any] = {"facecolor": "white", "edgecolor": "#aaaaaa", "hatch": "/////"}


class _SpacedTicks(MaxNLocator):
    """Round ticks, no more than have room: a narrow range has long labels, and a small panel little width."""

    def __init__(self) -> None:
        super().__init__(7, steps=[1, 2, 5, 10])

    def __call__(self) -> Sequence[float]:
        assert isinstance(self.axis, Axis)
        for count in range(7, 1, -1):
            self.set_params(nbins=count)
            ticks = super().__call__()
            letters = max(len(f"{tick:.6g}") for tick in ticks)
            # Matplotlib's room for a label is three font sizes, which holds about four digits and a gap.
            if (len(ticks) - 2) * (letters + 1) <= 5 * self.axis.get_tick_space():
                break
        return ticks


def draw_frame(ax: Axes, view: View) -> None:
    """Set the scales, ticks, captions and title of a view's axes."""
    if view.axes[0].log:
        ax.set_xscale("log")
        plain_log_ticks(ax.xaxis, *view.axes[0].ends)
    else:
        ax.xaxis.set_major_locator(_SpacedTicks())
    if len(view.axes) == 2 and view.axes[1].log:
        ax.set_yscale("log")
        plain_log_ticks(ax.yaxis, *view.axes[1].ends)
    label_axes(ax, *(view.captions.axis(axis.name) for axis in view.axes))
    set_plain_title(ax, view.title)


class Shading(NamedTuple):
    """The colours of a field: labels alone, or a scale of numbers with labels where there is no number."""

    labels: LabelColours
    scale: Scale | None = None

    def panel(self, place: tuple[int, ...]) -> "Shading":
        """The part for one panel, whose position in a view's leading dimensions is `place`."""
        scale = self.scale and replace(self.scale, values=self.scale.values[place])
        return Shading(replace(self.labels, codes=self.labels.codes[place]), scale)


def shade_field(view: View, field: str, style: Style, colouring: Colouring) -> Shading | None:
    """Return the colours of a field, or None for numbers along one axis, which are drawn as heights."""
    if len(view.axes) == 2:
        require_one_value(view.data, field)
    as_numbers = field in COUNT_FIELDS and style.changed & SCALE_OPTIONS
    labels, scale = None if as_numbers else paint_field(view, field, style.detail, colouring), None
    if labels is None and len(view.axes) == 1:
        return None
    if labels is None:
        scale, labels = scale_field(view, field, style)
        labels = labels.recoloured(colouring)
    legend = dict(zip(labels.names, labels.colours, strict=True))
    colouring.check(legend, _populations(view), field, style.detail)
    return Shading(labels, scale)


def draw_field(
    ax: Axes, view: View, field: str, style: Style, shading: Shading | None
) -> ScalarMappable | None:
    """Draw one variable, with its frame and its legend's entries. Returns what needs a colour bar."""
    draw_frame(ax, view)
    if shading is None:
        _draw_along_axis(ax, view, field, style)
        return None
    labels, scale = shading
    drawn = _draw_numbers(ax, view, scale) if scale else None
    _draw_painting(ax, view, labels, zorder=-1 if scale else 0)
    add_legend(ax, legend_patches(labels), labels.names, labels.title, below=scale is not None)
    return drawn


def paint_field(view: View, field: str, detail: bool, colouring: Colouring) -> LabelColours | None:
    """Return the colours of a field of labels, or None for a field of numbers."""
    painting = _paint_labels(view, field, detail, colouring)
    if painting is None:
        return None
    painting = painting.recoloured(colouring)
    title = view.captions.period() if painting.title == "period" else painting.title
    return replace(painting, title=title, names=[view.captions.label(name) for name in painting.names])


def _populations(view: View) -> list[str]:
    return str(view.data["extinct"].attrs.get("flag_meanings", "")).split() if "extinct" in view.data else []


def _paint_labels(view: View, field: str, detail: bool, colouring: Colouring) -> LabelColours | None:
    prefix = _start_prefix(view, field)
    read = partial(_read_label, view, prefix)
    known = "extinct" in view.data and "period" in view.data
    populations = _populations(view) if known else []
    match field.removeprefix(prefix):
        case "regime":
            return categories.paint_regime(read, populations, detail and known, colouring)
        case "extinct":
            return categories.paint_extinct(read, populations, colouring)
        case "reason":
            return categories.paint_reason(read, view.data[field].attrs)
        case "basin" | "attractor" as name:
            one_system = name == "basin" and set(view.dims) <= set(view.data.attrs.get("state_axes", ()))
            return categories.paint_basins(read, name, populations, known and one_system)
        case "period" | "peaks" as name if len(view.axes) == 2:
            return categories.paint_periods(*_counts(view, field), name, colouring)
        case "attractors" if len(view.axes) == 2:
            return categories.paint_attractors(read)
    return None


def _start_prefix(view: View, field: str) -> str:
    return "start_" if "start" in view.data[field].coords and field.startswith("start_") else ""


def _read_label(view: View, prefix: str, name: str) -> NDArray[Any]:
    if name == "regime" and f"{prefix}reason" in view.data:
        return np.asarray(shown_class(view.read(prefix + name), view.read(f"{prefix}reason")))
    return view.read(prefix + name)


def _counts(view: View, field: str) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return periods or peaks, which are 0 where there are none, and the regime of what is counted.

    After an extinction they describe the survivors, so that regime is theirs, unless none is left. A flow's
    equilibrium gets no period, or it would look like the simplest cycle.
    """
    prefix, kind = _start_prefix(view, field), KINDS.get(str(view.data.attrs.get("kind")))
    yearly = kind is None or kind.yearly
    motion, counts = _read_label(view, prefix, "regime"), view.read(field)
    lost = motion == Regime.EXTINCTION
    if lost.any() and f"{prefix}period" in view.data and f"{prefix}extinct" in view.data:
        found = {name: view.read(prefix + name) for name in MOTION_VARIABLES if prefix + name in view.data}
        survivors = motion_of(found, yearly)
        all_died = view.read(f"{prefix}extinct") == 2 ** len(_populations(view)) - 1
        motion = np.where(lost & ~(all_died & (survivors == Regime.EQUILIBRIUM)), survivors, motion)
    none = (motion == Regime.EXTINCTION) | ((motion == Regime.EQUILIBRIUM) & (not yearly))
    return np.where(none, 0, counts), motion


def legend_patches(painting: LabelColours) -> list[Artist]:
    """Return a legend handle for each of the painting's colours."""
    return [
        _swatch(**_HATCHED) if colour == palette.CLEAR else _swatch(facecolor=colour, edgecolor=palette.INK)
        for colour in painting.colours
    ]


def _swatch(**look: Any) -> Artist:
    return PathPatch(Path(np.empty((0, 2))), linewidth=0.4, **look)


def long_name(view: View, field: str) -> str:
    """Return a variable's caption."""
    return view.captions.field(field, str(view.data[field].attrs.get("long_name", field)))


def _draw_painting(ax: Axes, view: View, painting: LabelColours, zorder: float = 0) -> None:
    if not painting.names:
        return
    codes = np.ma.masked_less(painting.codes, 0)
    colouring = {"cmap": ListedColormap(painting.colours), "norm": Normalize(-0.5, len(painting.names) - 0.5)}
    if len(view.axes) == 1:
        codes = codes.reshape(len(codes), -1)  # a band, with one row for each start
        if codes.shape[1] > 1:
            label_axes(ax, view.captions.axis(view.axes[0].name), "start")
        ax.set_yticks(range(codes.shape[1]) if codes.shape[1] > 1 else [])
    if view.scattered:
        _draw_markers(ax, view, codes, painting, zorder)
        return
    if palette.CLEAR in painting.colours:
        ax.add_artist(Rectangle((0, 0), 1, 1, transform=ax.transAxes, zorder=-2, linewidth=0, **_HATCHED))
    _draw_cells(ax, view, codes, zorder=zorder, **colouring)


def _draw_cells(ax: Axes, view: View, values: NDArray[Any], **colouring: Any) -> ScalarMappable:
    edges = [axis.edges() for axis in view.axes]
    across, up = edges if len(edges) == 2 else (edges[0], np.arange(values.shape[1] + 1) - 0.5)
    if all(axis.even for axis in view.axes):
        extent = (across[0], across[-1], up[0], up[-1])
        return ax.imshow(
            values.T, origin="lower", extent=extent, aspect="auto", interpolation="nearest",
            interpolation_stage="data", **colouring,
        )  # fmt: skip
    # Rasterised, or a PDF would hold a path for every cell; unsmoothed, or labels would blend.
    return ax.pcolormesh(across, up, values.T, rasterized=True, antialiased=False, linewidth=0, **colouring)


def _draw_markers(ax: Axes, view: View, codes: NDArray[Any], painting: LabelColours, zorder: float) -> None:
    across = view.axes[0].values
    if len(view.axes) == 2:
        up = view.axes[1].values
    else:
        across, up = np.broadcast_arrays(across[:, None], np.arange(codes.shape[1]))
    shown = ~np.ma.getmaskarray(codes)
    faces = to_rgba_array(painting.colours)[np.ma.compressed(codes)]
    # Pale marks need an outline on white paper.
    rims = np.where(faces[:, :3].mean(axis=1, keepdims=True) > 0.82, [0.6, 0.6, 0.6, 1], faces)
    size = _marker_area(len(across))
    ax.scatter(
        across[shown], up[shown], s=size, c=faces, edgecolors=rims.tolist(), linewidths=size**0.5 / 15,
        zorder=zorder + 1, rasterized=len(across) > 2000,
    )  # fmt: skip


def plain_log_ticks(axis: Axis, low: float, high: float) -> None:
    """Over a decade or two, the usual labels of a log scale are too few, or run into each other."""
    if high / low < 200:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high / low > 5 else MaxNLocator(5))
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(NullFormatter())


def _marker_area(count: int) -> float:
    return float(np.clip(30_000 / count, 1, 36))


def _numbers(view: View, field: str) -> tuple[Floats, NDArray[Any]]:
    """Return a field with NaN in place of its fill values, and the regimes in the same shape."""
    per_start = field.startswith("start_") and "start_regime" in view.data
    regime = view.read("start_regime" if per_start else "regime")
    values = np.array(view.read(field), np.float64)
    if field.rstrip("_") == "spectrum" and values.shape[:-1] == regime.shape:
        regime = np.broadcast_to(regime[..., None], values.shape)
    if values.shape != regime.shape:
        raise InputError(f"'{field}' does not have one value for each point of the scan")
    values[(regime == Regime.PENDING) | (regime == Regime.INVALID)] = np.nan
    if field in COUNT_FIELDS:
        values[values == 0] = np.nan
    return values, regime


def scale_field(view: View, field: str, style: Style) -> tuple[Scale, LabelColours]:
    """Return the colour scale of a field of numbers, and the colours of the points without a value."""
    values, regime = _numbers(view, field)
    if field in COUNT_FIELDS:
        counts, regime = _counts(view, field)
        values[counts == 0] = np.nan
        if style.limits is None:
            longest = float(np.clip(np.nanmax(values, initial=0), 2, _LONGEST_SHADED))
            style = replace(style, limits=(1, longest), log=True, cmap=style.cmap or _PERIOD_SHADES)
    chaotic = (regime == Regime.CHAOS) | (regime == Regime.EXTINCTION)  # survivors may be chaotic too
    scale = make_scale(field, values, chaotic, style, noise_level(view, field, values))
    if field not in COUNT_FIELDS:
        return scale, categories.paint_gaps(regime, np.isnan(scale.values))
    gaps = LabelColours.blank(regime.shape)
    categories.paint_aperiodic(gaps, regime, np.isnan(scale.values))
    return scale, gaps


def _draw_numbers(ax: Axes, view: View, scale: Scale) -> ScalarMappable:
    if not view.scattered:
        return _draw_cells(ax, view, scale.values, cmap=scale.cmap, norm=scale.norm)
    across, up = (axis.values for axis in view.axes)
    return ax.scatter(
        across, up, s=_marker_area(len(up)), c=scale.values, cmap=scale.cmap, norm=scale.norm,
        edgecolors="#999999", linewidths=0.2 if len(up) <= 5000 else 0, rasterized=len(up) > 2000,
    )  # fmt: skip


def add_colour_bar(panels: Sequence[Axes], drawn: ScalarMappable, scale: Scale, caption: str) -> None:
    """Put one colour bar beside the panels."""
    ax = panels[-1]
    # In a grid, a layout engine would put an ordinary colour bar beyond the other panels' legends.
    in_grid = has_layout(ax) and shares_figure(panels)
    place: dict[str, Any] = {"cax": ax.inset_axes((1.03, 0, 0.04, 1))} if in_grid else {"pad": 0.03}
    bar = ax.figure.colorbar(drawn, ax=ax if len(panels) == 1 else panels, extend=scale.extend, **place)
    set_wrapped_text(bar.ax.yaxis.label, caption, 0.85 * bar.ax.bbox.height / ax.figure.dpi)
    if scale.ticks:
        labels = [f"{tick:g}".replace("-", "\N{MINUS SIGN}") for tick in scale.ticks]
        bar.set_ticks(scale.ticks, labels=labels)
    if scale.log:
        plain_log_ticks(bar.ax.yaxis, *drawn.get_clim())


def _draw_along_axis(ax: Axes, view: View, field: str, style: Style) -> None:
    values, regime = _numbers(view, field)
    across = view.axes[0].values
    # Lines would bridge the jumps between attractors, and lose a value between two gaps.
    size = float(np.clip(600 / len(across), 1.5, 5))
    ax.plot(across, values, ".", color=palette.INK, markersize=size, rasterized=values.size > 5000)
    label_axes(ax, view.captions.axis(view.axes[0].name), long_name(view, field))
    if style.log:
        ax.set_yscale("log")
    if is_growth_rate(field) and not style.log:
        fit_exponent_axis(ax, values, regime)
    elif view.data[field].dtype.kind in "iu" and not style.log:
        ax.locator_params(axis="y", integer=True, min_n_ticks=1)
    low, high = ax.get_ylim()
    if style.limits is not None:
        ax.set_ylim(style.limits)
    elif not style.log:
        noise = noise_level(view, field, values)
        if high - low < noise:  # or rounding errors would fill the picture
            ax.set_ylim(low - _NOISE_MARGIN * noise, high + _NOISE_MARGIN * noise)
    if view.scattered:
        return
    edges = view.axes[0].edges()
    ax.set_xlim(edges[0], edges[-1])
    pending = (regime == Regime.PENDING).reshape(len(across), -1).all(axis=1)
    if pending.any():
        heights = np.append(pending, False).astype(float)
        ax.fill_between(
            edges, heights, step="post", transform=ax.get_xaxis_transform(), linewidth=0, **_HATCHED
        )
        add_legend(ax, [_swatch(**_HATCHED)], ["pending"])


def fit_exponent_axis(ax: Axes, exponents: Floats, regime: NDArray[Any]) -> None:
    """Mark zero, and set limits that leave out superstable spikes and extinct points."""
    ax.axhline(0, color=palette.REGIMES[Regime.CHAOS], linewidth=0.6)
    known = np.isfinite(exponents)
    alive = known & (regime != Regime.EXTINCTION)
    finite = exponents[alive if alive.any() else known]
    if finite.any():
        high = max(finite.max(), 0)
        low = min(max(finite.min(), min(1.5 * np.quantile(finite, 0.05), -high)), 0)
        margin = 0.08 * ((high - low) or np.abs(finite).max())
        ax.set_ylim(float(low - margin), float(high + margin))
