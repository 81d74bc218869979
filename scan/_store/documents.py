"""The JSON files of a store, any of which may be damaged."""

import json
from collections.abc import Mapping
from typing import Any

from scan._store.folder import Folder

METADATA = "zarr.json"


def to_json(document: Mapping[str, Any]) -> bytes:
    """Return the bytes of a JSON file. NaN is refused, since JSON does not have it."""
    return json.dumps(document, indent=1, allow_nan=False).encode()


def parse_document(data: bytes | None) -> dict[str, Any] | None:
    """Return the JSON object in `data`, or None if it holds anything else."""
    try:
        document = json.loads(data or b"")
    except (ValueError, RecursionError):
        return None
    return document if isinstance(document, dict) else None


def read_document(folder: Folder, key: str) -> dict[str, Any] | None:
    """Return the JSON object in a file, or None if the file is missing or damaged."""
    return parse_document(folder.read(key))


def is_blank(data: bytes | None) -> bool:
    """Whether a file is empty or all zeros, as a power cut leaves one that was not synced."""
    return data is not None and not data.strip(b"\0")
