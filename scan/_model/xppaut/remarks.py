"""What the user should know about a translation. Each remark is a comment in it; some also warn."""

from contextlib import AbstractContextManager

from scan._model.text import located

_MOST_LISTED = 20


class Remarks:
    """The remarks on one file. Each text is kept once, with the line at which it first arose."""

    def __init__(self) -> None:
        self._found: dict[str, tuple[int, bool]] = {}

    def warn(self, line: int, text: str) -> None:
        """Add a warning: results may differ from XPPAUT's, or from what the file seems to say."""
        self._found.setdefault(text, (line, True))

    def note(self, line: int, text: str) -> None:
        """Add a remark that is only a comment in the translation."""
        self._found.setdefault(text, (line, False))

    def listed(self, warnings_only: bool = False) -> list[str]:
        """The first remarks in the order of their lines, and a count of the rest."""
        found = sorted(
            (line, text) for text, (line, warns) in self._found.items() if warns or not warnings_only
        )
        texts = [f"line {line}: {text}" for line, text in found]
        if len(texts) <= _MOST_LISTED:
            return texts
        return [*texts[:_MOST_LISTED], f"and {len(texts) - _MOST_LISTED} more remarks"]


def at_line(line: int) -> AbstractContextManager[None]:
    """Put the line's number in front of the message of an `InputError` raised within."""
    return located(f"line {line}")
