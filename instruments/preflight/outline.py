"""Thousands of steps as a page of text, with repeats folded."""

import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

_LONGEST_REPEAT = 40
_MOST_LINES = 150

Folded = list["str | tuple[int, Folded]"]  # each a step's text, or a count and what is repeated


@dataclass(frozen=True)
class Line:
    text: str
    depth: int = 0  # how many repeats it lies inside


class Outline:
    """Each kind of step is one character, so that regular expressions can find the repeats."""

    def __init__(self) -> None:
        self._symbols: dict[Hashable, str] = {}
        self._meanings: dict[str, str | tuple[int, str]] = {}
        self._steps: list[str] = []

    def add(self, kind: Hashable, text: str) -> None:
        """Steps of one kind count as repeats, and are shown in the words of the first."""
        self._steps.append(self._symbol(kind, text))

    def folded(self) -> Folded:
        folded = "".join(self._steps)
        length = 1
        while length <= _LONGEST_REPEAT:
            folded, found = re.subn(rf"(.{{{length}}})\1+", self._fold, folded)
            length = 1 if found else length + 1  # folding makes short repeats of repeats
        return self._unfold(folded)

    def lines(self) -> tuple[Line, ...]:
        lines = list(_lines(self.folded(), 0))
        if len(lines) > _MOST_LINES:
            lines[_MOST_LINES - 20 : -19] = [Line("… and so on, until:")]
        return tuple(lines)

    def _symbol(self, kind: Hashable, meaning: str | tuple[int, str]) -> str:
        symbol = self._symbols.setdefault(kind, chr(0x10000 + len(self._symbols)))
        self._meanings.setdefault(symbol, meaning)
        return symbol

    def _fold(self, match: re.Match[str]) -> str:
        repeat = (len(match[0]) // len(match[1]), match[1])
        return self._symbol(repeat, repeat)

    def _unfold(self, symbols: str) -> Folded:
        meanings = (self._meanings[symbol] for symbol in symbols)
        return [each if isinstance(each, str) else (each[0], self._unfold(each[1])) for each in meanings]


def _lines(folded: Folded, depth: int) -> Iterator[Line]:
    for item in folded:
        if isinstance(item, str):
            yield Line(item, depth)
        else:
            yield Line(f"{item[0]} times:", depth)
            yield from _lines(item[1], depth + 1)
