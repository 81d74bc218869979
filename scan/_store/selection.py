"""Choosing variables and slices of a scan by name, for pictures and exports alike."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from scan._errors import InputError
from scan._model.text import suggest

if TYPE_CHECKING:
    import xarray as xr


def require(name: str, valid: list[str], what: str) -> None:
    """Raise an InputError, with the nearest spelling, unless `name` is valid. `what` is such as "axis"."""
    if name not in valid:
        raise InputError(f"no {what} '{name}'{suggest(name, valid)}")


def select_nearest(ds: "xr.Dataset", sel: Mapping[str, float]) -> tuple["xr.Dataset", dict[str, float]]:
    """Slice each axis in `sel` at its nearest scanned value. Returns the slice and those values."""
    fixed = {}
    for name, wanted in sel.items():
        require(name, [str(dim) for dim in ds.sizes], "axis")
        try:
            value = float(wanted)
        except (TypeError, ValueError):
            raise InputError(f"--sel {name}: {wanted!r} is not a number") from None
        values = ds[name].data  # a very long axis is lazy, and stays so
        low, high = float(values.min()), float(values.max())
        # Forgive an end that was typed with fewer digits than it has.
        if not low - 1e-4 * abs(low) <= value <= high + 1e-4 * abs(high):
            raise InputError(f"--sel {name}={value:g} is outside the scan, which has {low:g} to {high:g}")
        nearest = int(abs(values - value).argmin())
        fixed[name] = float(values[nearest])
        ds = ds.isel({name: nearest})
    return ds, fixed
