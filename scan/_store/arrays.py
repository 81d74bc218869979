"""One zarr array of a store: its metadata, and the bytes of its chunks.

Chunks are encoded here, on the thread that computed them. Through zarr's own `Array`, every chunk of
every variable would cross one event loop, which takes seven times the CPU time (docs/performance.md).
"""

import math
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import blosc
from numpy.typing import NDArray

from scan._classify.outcomes import ResultVariable

_COMPRESSION_LEVEL = 1
_BLOCK_BYTES = 2**15  # shuffled and compressed while still in the nearest cache
_BLOSC_HEADER_BYTES = 16
_CHECKSUM_BYTES = 4


@dataclass(frozen=True)
class StoredArray:
    """A zarr format 3 array whose chunks are compressed with Blosc and end in a CRC-32C."""

    name: str
    variable: ResultVariable
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]

    def metadata(self) -> dict[str, Any]:
        """Return the contents of the array's `zarr.json`."""
        dtype, fill = self.variable.dtype, self.variable.fill
        compression = {
            "cname": "lz4",
            "clevel": _COMPRESSION_LEVEL,
            "shuffle": "shuffle",
            "typesize": dtype.itemsize,
            "blocksize": _BLOCK_BYTES,
        }
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "data_type": dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(self.chunks)}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": "NaN" if math.isnan(fill) else dtype.type(fill).item(),
            "codecs": [
                {"name": "bytes", "configuration": {"endian": "little"}},
                {"name": "blosc", "configuration": compression},
                {"name": "crc32c"},
            ],
            "dimension_names": list(self.dims),
            "attributes": self.variable.attrs,
        }

    def key(self, position: tuple[int, ...]) -> str:
        """Return the path of the chunk at a tile's `position`. Extra dimensions are a single chunk long."""
        places = (*position, *[0] * (len(self.shape) - len(position)))
        return ".".join([f"{self.name}/c", *map(str, places)])

    def encode(self, values: NDArray[Any]) -> bytes:
        """Return the bytes of a chunk, from its values in C order. A short last chunk is padded."""
        flat = np.ascontiguousarray(values, dtype=self._dtype).reshape(-1)
        if missing := math.prod(self.chunks) - flat.size:
            flat = np.concatenate([flat, np.full(missing, self.variable.fill, self._dtype)])
        packed: bytes = blosc.compress(flat, b"lz4", _COMPRESSION_LEVEL, blosc.SHUFFLE, _BLOCK_BYTES)
        return packed + _checksum(packed)

    def is_intact(self, data: bytes | None) -> bool:
        """Whether `data` is a chunk of the right size and with the right checksum."""
        if data is None or not self.has_length(data, len(data)):
            return False
        return _checksum(data[:-_CHECKSUM_BYTES]) == data[-_CHECKSUM_BYTES:]

    def has_length(self, start: bytes, length: int) -> bool:
        """Whether a chunk that begins with `start` should be `length` bytes long, by Blosc's header."""
        if len(start) < _BLOSC_HEADER_BYTES:
            return False
        sizes = struct.unpack_from("<4xI4xI", start)  # plain, and packed
        return sizes == (math.prod(self.chunks) * self._dtype.itemsize, length - _CHECKSUM_BYTES)

    def decode(self, data: bytes) -> NDArray[Any]:
        """Return the values of an intact chunk, flat and with their padding."""
        return np.frombuffer(blosc.decompress(data[:-_CHECKSUM_BYTES]), self._dtype)

    @property
    def _dtype(self) -> np.dtype[Any]:
        return self.variable.dtype.newbyteorder("<")


def has_our_encoding(metadata: Mapping[str, Any]) -> bool:
    """Whether an array is stored as a scan writes it, and not as another program's copy."""
    try:
        separator = metadata["chunk_key_encoding"]["configuration"]["separator"]
        codecs = [codec["name"] for codec in metadata["codecs"]]
    except (KeyError, TypeError):
        return False
    return (separator, codecs) == (".", ["bytes", "blosc", "crc32c"])


def _checksum(data: bytes) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(_CHECKSUM_BYTES, "little")
