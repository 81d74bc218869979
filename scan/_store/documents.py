"""The JSON files of a store, any of which may be damaged."""

import json
from collections.abc import Mapping
from typing import Any

from scan._store.folder import Folder

METADATA = "zarr.json"


def to_json(document: Mapping[str, Any]) -> bytes:
    return json.dumps(document, indent=1, allow_nan=False).encode()


def parse_document(data: bytes | None) -> dict[str, Any] | None:
    """None for anything but a JSON object."""
    try:
        document = json.loads(data or b"")
    except (ValueError, RecursionError):
        return None
    return document if isinstance(document, dict) else None


def read_document(folder: Folder, key: str) -> dict[str, Any] | None:
    return parse_document(folder.read(key))


def is_blank(data: bytes | None) -> bool:
    """As a power cut leaves a file that was not synced: empty, or all zeros."""
    return data is not None and not data.strip(b"\0")
