"""What sets one vendor's exports apart from a plain table."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from instruments.files.options import DateOrder
from instruments.files.units import readings
from instruments.files.vocabulary import Names


class Layers(Protocol):
    """Turns an export whose lines are of several kinds into one table, line for line."""

    @property
    def headings(self) -> list[str]: ...

    def flattener(self) -> Callable[[str], str]: ...


@dataclass(frozen=True, kw_only=True)
class Profile:
    format: str
    # The file is this vendor's if, in any one of these groups, each pattern matches the name of a column.
    signatures: Sequence[Sequence[str]] = ()
    title: str = ""  # or if this pattern occurs above the header
    names: Names = ()  # tried before the common vocabulary
    start: str = ""  # finds, above the header, when test time was zero
    date_order: DateOrder | None = None  # where the software ignores the computer's regional settings
    layers: Callable[[Sequence[list[str]], list[str], str], Layers | None] | None = None
    # A cycler's export has rows of equal length, s, V, A and Ah where it names no unit, and a negative discharge.
    is_cycler: bool = True

    def matches(self, headings: Sequence[str], preamble: str) -> bool:
        names = {name for heading in headings for name, _ in readings(heading)}
        return bool(self.title and re.search(self.title, preamble, re.IGNORECASE)) or any(
            all(any(re.fullmatch(pattern, name) for name in names) for pattern in group) for group in self.signatures
        )
