"""What the endurance tests of both parts share: life ends with two low cycles in a row."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from procedures.analysis.life import first_of_two_low
from procedures.checks import Check
from procedures.iec61982_1.parameters import RoadBattery
from procedures.judging import requirement
from procedures.parameters import About
from procedures.presentation import LIFE_NOT_ENDED
from procedures.procedure import Result
from procedures.rated import rating

SHARE = 0.8  # of the first full discharge: what a cycle takes out, and where life ends
COUNT_READING = "Endurance is the number of cycles before the first of the two low ones."
COUNT_RESULTS = (Result("endurance_cycles", "Endurance", "cycles"), Result("cycle_count", "Cycles done"))


class EnduranceParameters(RoadBattery):
    declared_cycles: int | None = rating("declared_cycles", default=None)
    max_cycles: Annotated[
        int, Field(ge=1), About("Stop after", "cycles", help="Ends the test even if the battery's life has not ended.")
    ] = 5000
    cycling_sample_period_s: Annotated[
        int, Field(ge=1, le=5), About("Sample period in ageing cycles", "s", help="Full discharges always use 1 s.")
    ] = 1


@dataclass(frozen=True)
class Endurance:
    """From one flag for each finished cycle, up to the end of life at most."""

    lows: Sequence[bool]
    declared_cycles: int | None

    @property
    def ended(self) -> bool:
        return first_of_two_low(self.lows) is not None

    @property
    def cycles(self) -> int:
        """The endurance, or before the end of life the least that it can turn out to be."""
        first = first_of_two_low(self.lows)
        return len(self.lows) - sum(self.lows[-1:]) if first is None else first

    @property
    def decided(self) -> bool:
        return self.ended or (self.declared_cycles is not None and self.cycles >= self.declared_cycles)

    @property
    def results(self) -> dict[str, int]:
        return {"endurance_cycles": self.cycles, "cycle_count": len(self.lows)}

    @property
    def notes(self) -> list[str]:
        return [] if self.ended else [f"{LIFE_NOT_ENDED}, so the endurance is at least {self.cycles} cycles."]

    def requirements(self, clause: str) -> list[Check]:
        if self.declared_cycles is None:
            return []
        met = self.cycles >= self.declared_cycles if self.decided else None
        measured = f"{'' if self.ended else 'at least '}{self.cycles} cycles"
        limit = f"≥ {self.declared_cycles} cycles"
        return [requirement(clause, "Endurance reaches the declared cycles", met, limit=limit, measured=measured)]
