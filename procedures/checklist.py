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
    text_if_sealed: str = ""  # the same item in other words, for cells that cannot be opened

    def __str__(self) -> str:
        return self.text

    def applies(self, ratings: Mapping[str, Any], *, tested_before: bool) -> bool:
        return not (self.first_test and tested_before) and not (self.vented and _is_sealed(ratings))

    def text_for(self, ratings: Mapping[str, Any]) -> str:
        return self.text_if_sealed if self.text_if_sealed and _is_sealed(ratings) else self.text


def _is_sealed(ratings: Mapping[str, Any]) -> bool:
    return ratings.get("construction") == "vrla" or ratings.get("chemistry") in ("li-ion", "nanicl2")


Checklist = Sequence[str | Conditional]


def items_for(checklist: Checklist, ratings: Mapping[str, Any], *, tested_before: bool) -> list[str]:
    """Return the items that fit a sample with these ratings."""
    items = [Conditional(item) if isinstance(item, str) else item for item in checklist]
    return [item.text_for(ratings) for item in items if item.applies(ratings, tested_before=tested_before)]
