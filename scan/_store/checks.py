"""Checks of a store's metadata before any chunk is read. The store may be damaged, or a stranger's."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from scan._classify.outcomes import Regime
from scan._errors import InputError
from scan._model.text import quoted
from scan._store.folder import Folder

# zarr would load any codec that a store names. These only move and unpack bytes, and they cover
# both our stores and copies made with `Dataset.to_zarr`.
_CODECS = ("bytes", "blosc", "zstd", "gzip", "crc32c")
_TYPES = ("bool", "float32", "float64", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64)))
_MOST_CHUNKS = 2**20
_LARGEST_CHUNK = 2**28


def check_array(folder: Folder, name: str, metadata: Mapping[str, Any]) -> None:
    """Raise an InputError unless the array holds numbers, in chunks that are safe to decode."""
    where = f"{folder.label}: array {quoted(name)}"
    if not name.isidentifier():
        raise InputError(f"{where} does not have a plain name")
    for codec in metadata["codecs"]:
        if codec["name"] not in _CODECS:
            raise InputError(
                f"{where} needs the codec {quoted(codec['name'])}, which regimescan does not load"
            )
    if metadata["data_type"] not in _TYPES:
        raise InputError(f"{where} does not hold numbers")
    layout = metadata["chunk_grid"]["name"], metadata["chunk_key_encoding"]["name"]
    if layout != ("regular", "default") or metadata.get("storage_transformers"):
        raise InputError(f"{where} has a chunk layout that regimescan does not read")
    chunks = metadata["chunk_grid"]["configuration"]["chunk_shape"]
    count = math.prod(
        math.ceil(length / chunk) for length, chunk in zip(metadata["shape"], chunks, strict=True)
    )
    if not 0 < count <= _MOST_CHUNKS or math.prod(chunks) > _LARGEST_CHUNK:
        raise InputError(f"{where} has more chunks, or larger ones, than any scan")


def check_scan_metadata(attrs: Mapping[str, Any], variables: Mapping[str, Any]) -> None:
    """Raise a KeyError or a TypeError unless the attributes and labels have a scan's types."""
    for key in ("model", "model_name", "kind", "backend"):
        if not isinstance(attrs[key], str):
            raise TypeError(f"{key} is not text")
    for name in ("regime", "reason"):
        if variables[name].dtype != np.min_scalar_type(max(Regime)):
            raise TypeError(f"{name} does not hold labels")
