from dataclasses import dataclass
from enum import StrEnum


class Weight(StrEnum):
    BLOCKS = "blocks"
    NEEDS_DEVIATION = "needs-deviation"  # blocks until an engineer records a deviation
    WARNS = "warns"


@dataclass(frozen=True)
class Finding:
    """Something that speaks against starting a run. The text must not change from one minute to the next."""

    weight: Weight
    text: str
