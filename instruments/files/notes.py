"""Collects the warnings of one reading. A repair made many times is one warning, with its count and first place."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

# A place is one number, so that it can travel beside the samples: the sheet's index times this, plus the line.
SHEET_STRIDE = 10**10


class Notes:
    def __init__(self, sheets: Sequence[str] = ()) -> None:
        self._sheets = sheets
        self._found: dict[str, tuple[int, float] | None] = {}

    def copy(self) -> "Notes":
        twin = Notes(self._sheets)
        twin._found = dict(self._found)
        return twin

    def place(self, place: float) -> str:
        sheet, line = divmod(int(place), SHEET_STRIDE)
        return f"row {line} of sheet {self._sheets[sheet]!r}" if any(self._sheets) else f"line {line}"

    def add(self, text: str) -> None:
        self._found[text] = None

    def add_at(self, text: str, places: NDArray[Any] | Sequence[float]) -> None:
        if len(places):
            count, first = self._found.get(text) or (0, places[0])
            self._found[text] = count + len(places), first

    def warnings(self) -> list[str]:
        return [f"{text} ({self._where(*found)})." if found else text for text, found in self._found.items()]

    def _where(self, count: int, first: float) -> str:
        return self.place(first) if count == 1 else f"{count:,} times, first at {self.place(first)}"


def quoted(text: object) -> str:
    """A file's own text, short enough for a message."""
    text = str(text).strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")
