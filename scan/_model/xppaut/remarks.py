"""What the reader of a translation should know: each becomes a comment in it, and some a warning too."""

from contextlib import AbstractContextManager

from scan._model.text import located

_MOST = 20


class Remarks:
    def __init__(self) -> None:
        self._found: dict[str, tuple[int, bool]] = {}

    def warn(self, line: int, text: str) -> None:
        """For where results may differ from XPPAUT's, or from what the file seems to say."""
        self._found.setdefault(text, (line, True))

    def note(self, line: int, text: str) -> None:
        self._found.setdefault(text, (line, False))

    def listed(self, warnings_only: bool = False) -> list[str]:
        found = sorted(
            (line, text) for text, (line, warns) in self._found.items() if warns or not warnings_only
        )
        texts = [f"line {line}: {text}" for line, text in found]
        return texts if len(texts) <= _MOST else [*texts[:_MOST], f"and {len(texts) - _MOST} more remarks"]


def at_line(line: int) -> AbstractContextManager[None]:
    return located(f"line {line}")
