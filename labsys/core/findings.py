"""What the checks before a start find. It is here because both `rigs` and `runs` make such checks."""

from dataclasses import dataclass
from enum import StrEnum


class Weight(StrEnum):
    BLOCKS = "blocks"
    NEEDS_DEVIATION = "needs-deviation"  # blocks until an engineer records a deviation
    WARNS = "warns"


@dataclass(frozen=True)
class Finding:
    """Something that speaks against starting a run.

    A deviation names it by its text, so the text must not change from one minute to the next.
    """

    weight: Weight
    text: str
