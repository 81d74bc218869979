"""Figures as bytes: a point's orbits for the side of the page, and the view as a file."""

import io
import tempfile
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from scan._plot.captions import Captions
from scan._plot.dynamics import draw_leading_series, draw_portrait, series_shape
from scan._plot.files import save
from scan._plot.scales import Style
from scan._plot.text import set_plain_title

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_WIDTH, _SERIES_HEIGHT, _PORTRAIT_HEIGHT = 4.2, 0.85, 2.2  # inches
_DPI = 180  # about twice the size at which it is shown
_SMALL: dict[Any, Any] = {"font.size": 8}
_matplotlib = threading.Lock()  # its settings and its text layout are shared by all threads


def orbit_png(trajectory: "xr.Dataset") -> bytes:
    """A point's time series above its phase portrait, as in `point --plot`."""
    rows, columns = series_shape(trajectory)
    heights = [_SERIES_HEIGHT * rows + 0.4, _PORTRAIT_HEIGHT + 0.6 * (rows == 2)]
    with _matplotlib, rc_context(_SMALL):
        figure = Figure((_WIDTH, sum(heights)), layout="constrained")
        grid = figure.add_gridspec(2, height_ratios=heights)
        above, below = (figure.add_subfigure(grid[k]) for k in range(2))
        draw_leading_series(above, above.add_gridspec(rows, columns), trajectory, Style())
        draw_portrait(below.add_subplot(), trajectory, None, None, Style())
        return _png(figure)


def attractors_png(trajectories: Sequence["xr.Dataset"]) -> bytes:
    """A phase portrait of each attractor, all on the same scales."""
    rows, leading = -(-len(trajectories) // 2), trajectories[0].attrs["leading"]
    with _matplotlib, rc_context(_SMALL):
        figure, first = Figure((_WIDTH, 1.9 * rows), layout="constrained"), None
        for number, trajectory in enumerate(trajectories, 1):
            ax = figure.add_subplot(rows, 2, number, sharex=first, sharey=first)
            first = first or ax
            draw_portrait(
                ax, trajectory.assign_attrs(leading=leading), None, None, Style(legend=False), plane=False
            )
            summary = Captions(trajectory.attrs).label(trajectory.attrs["summary"])
            set_plain_title(ax, f"{number}: {summary}")
            ax.title.set_wrap(True)
        return _png(figure)


def view_file(
    results: "xr.Dataset", field: str, names: Sequence[str], suffix: str, curves: "pd.DataFrame | None"
) -> bytes:
    """The file that `regimescan plot` would write for those results."""
    with _matplotlib, tempfile.TemporaryDirectory(prefix="regimescan-") as folder:
        path = Path(folder, f"view.{suffix}")
        save(results, path, field, x=names[0], y=names[1], curves=curves)
        return path.read_bytes()


def _png(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=_DPI)
    return picture.getvalue()
