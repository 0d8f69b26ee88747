"""The end of a battery's life."""

from collections.abc import Sequence
from itertools import pairwise


def first_of_two_low(lows: Sequence[bool]) -> int | None:
    """The index of the first of two low results in a row. A single dip is forgiven."""
    return next((index for index, pair in enumerate(pairwise(lows)) if all(pair)), None)
