"""A text, and the difference between two, as numbered lines."""

from dataclasses import dataclass
from difflib import SequenceMatcher


@dataclass(frozen=True)
class ShownLine:
    number: int | None  # None for a line that was taken out
    text: str
    change: str = ""  # "added" or "removed"


def shown_lines(text: str, earlier: str | None = None) -> list[ShownLine]:
    """The lines of a text; with an earlier text, marked by what has changed."""
    new = text.rstrip("\n").split("\n")
    old = new if earlier is None else earlier.rstrip("\n").split("\n")
    lines = []
    for kind, old_from, old_to, new_from, new_to in SequenceMatcher(None, old, new).get_opcodes():
        changed = kind != "equal"
        lines += [ShownLine(None, line, "removed") for line in old[old_from:old_to] if changed]
        lines += [ShownLine(place + 1, new[place], "added" * changed) for place in range(new_from, new_to)]
    return lines
