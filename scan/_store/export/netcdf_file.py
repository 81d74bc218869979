"""Export as NetCDF-4, with labels as CF flags."""

import contextlib
import json
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from scan._classify.outcomes import Regime
from scan._store.export.subset import BlockCallback, Subset
from scan._store.layout import COORDINATE_CHUNK

_FLAGS = ("flag_values", "flag_masks")
# On Windows the library misreads any other path: https://github.com/Unidata/netcdf4-python/issues/1482
_NEEDS_ASCII_PATH = sys.platform == "win32"


def write_netcdf(subset: Subset, path: Path, after_block: BlockCallback) -> None:
    """Write the subset to `path`, a block of points at a time."""
    try:
        with _path_for_library(path) as usable, netCDF4.Dataset(usable, "w", format="NETCDF4") as file:
            file.setncatts({"Conventions": "CF-1.11", **_attributes(subset.data.attrs)})
            _write_variables(file, subset, after_block)
    except RuntimeError as error:  # all that the library says of a full disk is "HDF error"
        raise OSError(f"{error}; is the disk full?") from None


@contextlib.contextmanager
def _path_for_library(path: Path) -> Iterator[Path]:
    """Yield `path` if the library can write to it. Otherwise yield a scratch file, and copy that to `path`.

    Changing the working directory would affect other threads, and not every disk has short (8.3) names.
    """
    if str(path).isascii() or not _NEEDS_ASCII_PATH:
        yield path
        return
    scratch = _make_ascii_folder()
    try:
        yield scratch / "export.nc"
        shutil.copyfile(scratch / "export.nc", path)  # a move would keep the scratch folder's permissions
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _make_ascii_folder() -> Path:
    """Make a scratch folder with an ASCII path. The usual place for one has the user's name in its path."""
    for parent in (tempfile.gettempdir(), os.environ.get("PUBLIC"), os.environ.get("PROGRAMDATA")):
        if parent and parent.isascii():
            folder = Path(parent, f"regimescan-{secrets.token_hex(8)}")
            with contextlib.suppress(OSError):
                folder.mkdir(mode=0o700)  # on Windows, mkdtemp may keep trying where it has no permission
                return folder
    raise OSError("the NetCDF library needs a folder whose path is all ASCII; set TEMP to one")


def _write_variables(file: netCDF4.Dataset, subset: Subset, after_block: BlockCallback) -> None:
    data = subset.data
    used = dict.fromkeys([*subset.dims, *(dim for name in subset.fields for dim in subset.extra_dims(name))])
    for dim in used:
        file.createDimension(dim, data.sizes[dim])
    coordinates = [name for name in subset.coordinates if set(data[name].dims) <= used.keys()]
    for name in coordinates:
        _copy_coordinate(file, subset, name)
    auxiliary = " ".join(name for name in coordinates if name not in used)
    variables = {name: _create_field(file, subset, name, auxiliary) for name in subset.fields}
    for region in subset.regions():
        pending = subset.read("regime", region) == Regime.PENDING
        for name, variable in variables.items():
            values = subset.read(name, region)
            if pending.any():  # a tile that was cut short holds half of its results
                values = values.copy()
                values[pending] = np.nan if values.dtype.kind == "f" else 0
            variable[(*region.values(), ...)] = values
        after_block(pending)


def _copy_coordinate(file: netCDF4.Dataset, subset: Subset, name: str) -> None:
    array = subset.data[name]
    variable = file.createVariable(name, _stored_type(array), tuple(map(str, array.dims)), fill_value=False)
    variable.setncatts(_attributes(array.attrs))
    if len(array.dims) != 1:
        variable[...] = array.values
        return
    for first in range(0, array.size, COORDINATE_CHUNK):
        block = slice(first, min(first + COORDINATE_CHUNK, array.size))
        variable[block] = array.isel({str(array.dims[0]): block}).values


def _create_field(file: netCDF4.Dataset, subset: Subset, name: str, auxiliary: str) -> Any:
    array, extra_dims = subset.data[name], subset.extra_dims(name)
    dtype = _stored_type(array)
    chunks = (*subset.tiling.chunks, *(subset.data.sizes[dim] for dim in extra_dims))
    packing: dict[str, Any] = {"compression": "zlib", "complevel": 1, "chunksizes": chunks} if chunks else {}
    fill: Any = np.nan if dtype.kind == "f" else False
    variable = file.createVariable(name, dtype, (*subset.dims, *extra_dims), fill_value=fill, **packing)
    if chunks:  # each is written once and whole, so a cache would only grow
        variable.set_var_chunk_cache(size=1)
    attrs = _attributes({key: value for key, value in array.attrs.items() if key not in _FLAGS})
    flags = {key: np.array(array.attrs[key]) for key in _FLAGS if key in array.attrs}
    flags = {key: codes.astype(dtype) for key, codes in flags.items() if codes.dtype.kind == "i"}
    if not flags:  # CF has no empty list of flags, as of a model without populations
        attrs.pop("flag_meanings", None)
    variable.setncatts(attrs | flags | ({"coordinates": auxiliary} if auxiliary else {}))
    return variable


def _stored_type(array: xr.DataArray) -> np.dtype[Any]:
    """Return a variable's type in the file.

    Readers take an unsigned type's largest value as missing, so a bit mask that can reach it is widened.
    """
    dtype = np.dtype(array.dtype.name)  # without zarr's explicit byte order, which the library warns of
    masks = array.attrs.get("flag_masks")
    full = isinstance(masks, list) and len(masks) == 8 * dtype.itemsize
    return np.promote_types(dtype, np.int8) if full or dtype.kind == "b" else dtype


def _attributes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Return attributes that NetCDF can hold: lists and tables become JSON text."""

    converted: dict[str, Any] = {}
    for key, value in attrs.items():
        if not key.isidentifier() or key.startswith("_"):  # the library keeps those with _ for itself
            continue
        if type(value) is int and abs(value) < 2**31:
            converted[key] = np.int32(value)
        else:
            converted[key] = value if isinstance(value, str | float) else json.dumps(value)
    return converted
