"""Which arrays a scan has, and the root document that marks a folder as a store of ours."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from scan._classify.outcomes import Variable, free_name
from scan._errors import InputError
from scan._store.arrays import StoredArray, has_our_encoding
from scan._store.documents import METADATA as METADATA
from scan._store.documents import read_document
from scan._store.folder import Folder
from scan._store.ownership import occupants, orphaned_arrays
from scan._store.tiling import Tiling

FORMAT_VERSION = 1
GENERATOR = "regimescan"
START = "start"  # the dimension of variables that have a value for each start
EXPONENT = "exponent"  # that of the spectrum
COORDINATE_CHUNK = 2**20
_RECORD_LOST = "record_lost"

Shape = tuple[int, ...]


class Column(Protocol):
    """The values of a coordinate."""

    @property
    def name(self) -> str: ...

    @property
    def log(self) -> bool: ...

    def __len__(self) -> int: ...

    def blocks(self, size: int) -> Iterator[NDArray[np.float64]]: ...


@dataclass(frozen=True)
class Layout:
    dims: tuple[str, ...]
    tiling: Tiling
    columns: Sequence[Column]  # one for each dimension, or all along the only one
    per_point: Mapping[str, Variable]
    per_start: Mapping[str, Variable]
    starts: int
    derived: Mapping[str, Variable]  # computed from the whole scan, after its last tile
    stored_as: Mapping[str, str] = field(default_factory=dict)  # see `case_proof_names`

    @cached_property
    def arrays(self) -> dict[str, StoredArray]:
        """The results, without the coordinates."""
        shape, chunks = self.tiling.shape, self.tiling.chunks
        labels = " ".join(self._alias(each.name) for each in self.columns if each.name not in self.dims)
        arrays = {}
        for name, variable in {**self.per_point, **self.per_start, **self.derived}.items():
            if labels:  # how xarray learns of coordinates that are not dimensions
                variable = replace(variable, attrs={**variable.attrs, "coordinates": labels})
            further = {START: self.starts} if name in self.per_start else {}
            further |= {self._exponent: variable.width} if variable.width else {}
            lengths = tuple(further.values())
            arrays[name] = self._array(
                name, variable, (*self.dims, *further), shape + lengths, chunks + lengths
            )
        return arrays

    @cached_property
    def tiled(self) -> list[str]:
        """The variables that a tile is made of."""
        return [*self.per_point, *self.per_start]

    def coordinates(self) -> Iterator[tuple[StoredArray, Iterator[NDArray[Any]]]]:
        """Each coordinate, with the values of its chunks."""
        for column in self.columns:
            variable = Variable(np.dtype(np.float64), np.nan, {"scale": "log"} if column.log else {})
            dims = (column.name,) if column.name in self.dims else self.dims
            size = min(len(column), COORDINATE_CHUNK)
            yield self._array(column.name, variable, dims, (len(column),), (size,)), column.blocks(size)
        if self.per_start:
            variable = Variable(np.dtype(np.int64), 0, {"long_name": "start (0 is the default one)"})
            array = self._array(START, variable, (START,), (self.starts,), (self.starts,))
            yield array, iter([np.arange(self.starts)])
        for count in {variable.width for variable in self.per_point.values() if variable.width}:
            variable = Variable(np.dtype(np.int64), 0, {"long_name": "exponent (1 is the largest)"})
            array = self._array(self._exponent, variable, (self._exponent,), (count,), (count,))
            yield array, iter([np.arange(1, count + 1)])

    @property
    def _exponent(self) -> str:
        return free_name(EXPONENT, [column.name for column in self.columns])

    def metadata(self) -> dict[str, dict[str, Any]]:
        arrays = [*(array for array, _ in self.coordinates()), *self.arrays.values()]
        return {array.name: array.metadata() for array in arrays}

    def root(self, attrs: Mapping[str, Any]) -> dict[str, Any]:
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

    def case_proof_names(self) -> dict[str, str]:
        """New names for arrays such as `mean_N` beside `mean_n`, for file systems that ignore case."""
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
        self, name: str, variable: Variable, dims: Sequence[str], shape: Shape, chunks: Shape
    ) -> StoredArray:
        return StoredArray(self._alias(name), variable, tuple(map(self._alias, dims)), shape, chunks)


def read_root(folder: Folder) -> dict[str, Any] | None:
    """The root document of a store of ours, or None where there is nothing yet. Anything else is refused.

    For a store that has lost its own, a stand-in lists the arrays. `check_format` refuses that.
    """
    if not occupants(folder):
        return None
    root = read_document(folder, METADATA)
    if root is None and (arrays := orphaned_arrays(folder)) is not None:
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


def is_stand_in(root: Mapping[str, Any]) -> bool:
    return _RECORD_LOST in root["attributes"]


def check_format(folder: Folder, root: Mapping[str, Any]) -> None:
    if is_stand_in(root):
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
    """The arrays' metadata as the root document repeats it."""
    consolidated = root.get("consolidated_metadata")
    listed = consolidated.get("metadata") if isinstance(consolidated, dict) else None
    return listed if isinstance(listed, dict) else {}


def stored_tiling(folder: Folder, root: Mapping[str, Any], shape: tuple[int, ...]) -> Tiling:
    """The tiles that a store was begun with."""
    try:
        regime = listed_arrays(root)["regime"]
        tiling = Tiling(shape, tuple(regime["chunk_grid"]["configuration"]["chunk_shape"]))
        sizes = zip(tiling.chunks, shape, strict=True)
        if (
            all(type(chunk) is int and 1 <= chunk <= length for chunk, length in sizes)
            and tiling.is_slabs
            and has_our_encoding(regime)
        ):
            return tiling
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError(f"{folder.label} was rewritten by another program, so it can be read but not resumed")
