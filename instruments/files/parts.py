"""The form in which every kind of file reaches the reader: lines of text, in blocks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import polars as pl

# A block of lines, and the fraction of the part that has been read with it.
Blocks = Iterator[tuple[bytes, float]]
Batches = Iterator[tuple[pl.DataFrame, float]]


@dataclass(frozen=True)
class Part:
    """A text file, or one sheet of a workbook. It can be read more than once."""

    blocks: Callable[[], Blocks]
    sheet: str = ""
    rows: int = 0  # known for sheets only
    batches: Callable[[], Batches] | None = None  # the same rows, where the file stores them in typed columns
    about: str = ""  # what a binary file says about its test, where a text has lines above its headings
    notes: Sequence[str] = ()  # warnings from opening it
