"""Pictures as files. No window system is needed, and matplotlib is only imported to draw."""

from __future__ import annotations

import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scan._errors import InputError
from scan._store.replacing import replacing, writable_target

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

FORMATS = (".png", ".svg", ".pdf")


def check_target(path: str | os.PathLike[str]) -> Path:
    """Return a picture's real path, or raise an InputError if it could not be written. Call it early."""
    if Path(path).suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a picture's name must end in .png, .svg or .pdf")
    return writable_target(path)


def save(
    ds: xr.Dataset,
    path: str | os.PathLike[str],
    field: str | None = "regime",
    *,
    sel: Mapping[str, float] | None = None,
    x: str | None = None,
    y: str | None = None,
    col: str | None = None,
    row: str | None = None,
    middle: bool = False,
    dpi: int = 300,
    curves: pd.DataFrame | None = None,
    **style: Any,
) -> None:
    """Write what `scan.plot` draws. With `middle`, axes beyond the second are cut at their middle."""
    target = check_target(path)

    import matplotlib
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    from scan._plot.draw import AxisRoles, draw
    from scan._plot.scales import Style
    from scan._plot.view import middle_value

    if middle:
        further = [dim for dim in map(str, ds["regime"].dims) if ds.sizes[dim] > 1][2:]
        sel = {dim: middle_value(ds, dim) for dim in further} | dict(sel or {})
    figure = Figure(layout="constrained")

    def sized(size: tuple[float, float]) -> Figure:
        figure.set_size_inches(size)
        return figure

    draw(ds, field, None, sized, AxisRoles(sel or {}, x, y, row, col), Style(**style), curves)
    options: dict[str, Any] = {}
    layout = figure.get_layout_engine()
    if target.suffix.lower() == ".png" and layout:
        # Half the time of the usual level 6, for a quarter more bytes.
        options["pil_kwargs"] = {"compress_level": 3}
        # To find the layout, savefig would resample the whole map once more.
        FigureCanvasAgg(figure)
        figure.set_dpi(dpi)
        layout.execute(figure)
        figure.set_layout_engine(None)
    # Journals refuse the default Type 3 fonts.
    with matplotlib.rc_context({"pdf.fonttype": 42}), replacing(target, path) as partial:
        picture = io.BytesIO()  # so that no partial file lies about during the drawing, which is slow
        figure.savefig(picture, format=target.suffix[1:].lower(), dpi=dpi, **options)
        partial.write_bytes(picture.getvalue())
