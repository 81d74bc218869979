"""Which arrays a scan has, and the root document that marks a folder as a store of ours."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gpu_kernels.arrays import Floats
from scan._classify.outcomes import ResultVariable, free_name
from scan._errors import InputError
from scan._store.arrays import StoredArray, has_our_encoding
from scan._store.documents import METADATA as METADATA
from scan._store.documents import read_document
from scan._store.folder import Folder
from scan._store.ownership import occupied_names, orphaned_arrays
from scan._store.tiling import Tiling

FORMAT_VERSION = 1
GENERATOR = "regimescan"
START = "start"  # the dimension of variables that have a value for each start
EXPONENT = "exponent"  # the dimension of the Lyapunov spectrum
COORDINATE_CHUNK = 2**20
_RECORD_LOST = "record_lost"

Shape = tuple[int, ...]


class CoordinateValues(Protocol):
    """The values of an axis, or of a table's column, as a request supplies them."""

    @property
    def name(self) -> str: ...

    @property
    def log(self) -> bool: ...

    def __len__(self) -> int: ...

    def blocks(self, size: int) -> Iterator[Floats]: ...


@dataclass(frozen=True)
class Layout:
    """The arrays of one scan: their names, dimensions, types and chunks."""

    dims: tuple[str, ...]
    tiling: Tiling
    columns: Sequence[CoordinateValues]  # one for each dimension, or all along the only one
    per_point: Mapping[str, ResultVariable]
    per_start: Mapping[str, ResultVariable]
    starts: int
    derived: Mapping[str, ResultVariable]  # computed from the whole scan, after its last tile
    stored_as: Mapping[str, str] = field(default_factory=dict)  # see `case_insensitive_aliases`

    @cached_property
    def arrays(self) -> dict[str, StoredArray]:
        """The result arrays by variable name, without the coordinates."""
        shape, chunks = self.tiling.shape, self.tiling.chunks
        table_columns = " ".join(
            self._alias(each.name) for each in self.columns if each.name not in self.dims
        )
        arrays = {}
        for name, variable in {**self.per_point, **self.per_start, **self.derived}.items():
            if table_columns:  # how xarray learns of coordinates that are not dimensions
                variable = replace(variable, attrs={**variable.attrs, "coordinates": table_columns})
            extra = {START: self.starts} if name in self.per_start else {}
            if variable.width:
                extra[self._exponent] = variable.width
            lengths = tuple(extra.values())
            arrays[name] = self._array(
                name, variable, (*self.dims, *extra), shape + lengths, chunks + lengths
            )
        return arrays

    @cached_property
    def tile_variables(self) -> list[str]:
        """The names of the variables that are computed and written tile by tile."""
        return [*self.per_point, *self.per_start]

    def coordinates(self) -> Iterator[tuple[StoredArray, Iterator[NDArray[Any]]]]:
        """Yield each coordinate's array, with an iterator over the values of its chunks."""
        for column in self.columns:
            variable = ResultVariable(np.dtype(np.float64), np.nan, {"scale": "log"} if column.log else {})
            dims = (column.name,) if column.name in self.dims else self.dims
            size = min(len(column), COORDINATE_CHUNK)
            yield self._array(column.name, variable, dims, (len(column),), (size,)), column.blocks(size)
        if self.per_start:
            variable = ResultVariable(np.dtype(np.int64), 0, {"long_name": "start (0 is the default one)"})
            array = self._array(START, variable, (START,), (self.starts,), (self.starts,))
            yield array, iter([np.arange(self.starts)])
        for count in {variable.width for variable in self.per_point.values() if variable.width}:
            variable = ResultVariable(np.dtype(np.int64), 0, {"long_name": "exponent (1 is the largest)"})
            array = self._array(self._exponent, variable, (self._exponent,), (count,), (count,))
            yield array, iter([np.arange(1, count + 1)])

    @property
    def _exponent(self) -> str:
        return free_name(EXPONENT, [column.name for column in self.columns])

    def metadata(self) -> dict[str, dict[str, Any]]:
        """Return the zarr metadata of every array, by its stored name."""
        arrays = [*(array for array, _ in self.coordinates()), *self.arrays.values()]
        return {array.name: array.metadata() for array in arrays}

    def root(self, attrs: Mapping[str, Any]) -> dict[str, Any]:
        """Return the root document: the scan's attributes, and a copy of every array's metadata."""
        return {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": dict(attrs),
            "consolidated_metadata": {
                "kind": "inline",
                "must_understand": False,
                "metadata": self.metadata(),
            },
        }

    def case_insensitive_aliases(self) -> dict[str, str]:
        """Return new names for arrays that differ only by case, such as `mean_N` and `mean_n`."""
        names, taken, aliases = list(self.metadata()), set(), {}
        for name in sorted(names, key=lambda name: name != name.casefold()):
            alias = name
            while alias.casefold() in taken or (alias != name and alias in names):
                alias = aliases[name] = alias + "_"
            taken.add(alias.casefold())
        return aliases

    def _alias(self, name: str) -> str:
        return self.stored_as.get(name, name)

    def _array(
        self, name: str, variable: ResultVariable, dims: Sequence[str], shape: Shape, chunks: Shape
    ) -> StoredArray:
        return StoredArray(self._alias(name), variable, tuple(map(self._alias, dims)), shape, chunks)


def read_root(folder: Folder) -> dict[str, Any] | None:
    """Return a store's root `zarr.json`, or None for an empty folder. Any other folder is refused.

    If a store has lost that file, a placeholder lists its arrays, so that `--overwrite` can remove them.
    """
    if not occupied_names(folder):
        return None
    root = read_document(folder, METADATA)
    arrays = orphaned_arrays(folder) if root is None else None
    if arrays is not None:
        return {
            "attributes": {"generator": GENERATOR, _RECORD_LOST: True},
            "consolidated_metadata": {"metadata": {name: {} for name in arrays}},
        }
    attrs = (root or {}).get("attributes")
    if not isinstance(attrs, dict) or attrs.get("generator") != GENERATOR:
        raise InputError(
            f"{folder.label} is not a regimescan store, and is left alone: "
            f"it holds other files, or its {METADATA} is damaged"
        )
    return root


def is_placeholder_root(root: Mapping[str, Any]) -> bool:
    """Whether `read_root` made this document up, because the store has lost its own."""
    return _RECORD_LOST in root["attributes"]


def check_format(folder: Folder, root: Mapping[str, Any]) -> None:
    """Raise an InputError if the store has lost its root document, or has a newer format."""
    if is_placeholder_root(root):
        raise InputError(
            f"{folder.label} has lost the record of its scan: its {METADATA} is missing, empty or damaged, "
            "as after a power cut. To compute it afresh, repeat the command that began it with --overwrite"
        )
    attrs = root["attributes"]
    version = attrs.get("format_version")
    if type(version) is not int or version < 1:
        raise InputError(f"{folder.label}: format_version is missing or damaged")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder.label} has store format {version}, written by regimescan {attrs.get('version')}; "
            f"this version reads formats up to {FORMAT_VERSION}. Upgrade regimescan."
        )


def listed_arrays(root: Mapping[str, Any]) -> dict[str, Any]:
    """Return the root document's copy of each array's metadata (zarr's consolidated metadata)."""
    consolidated = root.get("consolidated_metadata")
    listed = consolidated.get("metadata") if isinstance(consolidated, dict) else None
    return listed if isinstance(listed, dict) else {}


def stored_tiling(folder: Folder, root: Mapping[str, Any], shape: tuple[int, ...]) -> Tiling:
    """Return the tiling that a store was begun with. Another program's copy is refused."""
    try:
        regime = listed_arrays(root)["regime"]
        tiling = Tiling(shape, tuple(regime["chunk_grid"]["configuration"]["chunk_shape"]))
        sizes = zip(tiling.chunks, shape, strict=True)
        chunks_fit = all(type(chunk) is int and 1 <= chunk <= length for chunk, length in sizes)
        if chunks_fit and tiling.is_slabs and has_our_encoding(regime):
            return tiling
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError(f"{folder.label} was rewritten by another program, so it can be read but not resumed")
