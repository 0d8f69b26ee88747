"""What only a person can see, and confirms before a test."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Conditional:
    """An item of a checklist that is true of some samples only."""

    text: str
    first_test: bool = False  # only of a sample that has had no test before
    vented: bool = False  # only of cells whose electrolyte can be topped up

    def __str__(self) -> str:
        return self.text

    def applies(self, ratings: Mapping[str, Any], *, tested_before: bool) -> bool:
        sealed = ratings.get("construction") == "vrla" or ratings.get("chemistry") in ("li-ion", "nanicl2")
        return not (self.first_test and tested_before) and not (self.vented and sealed)


Checklist = Sequence[str | Conditional]


def items_for(checklist: Checklist, ratings: Mapping[str, Any], *, tested_before: bool) -> list[str]:
    """Return the items that fit a sample with these ratings."""
    return [
        str(item) for item in checklist if isinstance(item, str) or item.applies(ratings, tested_before=tested_before)
    ]
