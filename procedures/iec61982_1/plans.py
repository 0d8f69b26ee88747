"""The steps that the plans of both parts share."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from math import gcd

from procedures.iec61982_1.conditions import REST_S, TYPE_TEST_TOLERANCE_K
from procedures.iec61982_1.parameters import RoadBattery
from procedures.iec61982_1.table1 import REFERENCE_TEMPERATURE_C
from procedures.plans.charging import charge, charge_and_rest
from procedures.plans.repeating import GaveUp, until_valid
from procedures.steps import Outcome, Plan, Pulse, Step

# Plan and evaluation integrate separately. A plan acts only on a result that is this clear of a limit, so that it
# never ends a test that the evaluation finds undecided.
DOUBT = 0.001
_START_WITHIN_K = 2.0  # leaves room for warming during the discharge


class Bench:
    """Charges the battery before each discharge, knowing what the last one took out."""

    def __init__(self, p: RoadBattery, *, charge_at_c: float | None = None) -> None:
        self._p, self._ratings = p, p.ratings()
        self._charge_at_c = p.test_temperature_c if charge_at_c is None else charge_at_c
        self._removed_ah: float | None = None
        self._is_full = False

    @classmethod
    def for_type_test(cls, p: RoadBattery) -> "Bench":
        """Not every battery may be charged at an extra test temperature, so that happens at 25 °C."""
        is_extra = abs(p.test_temperature_c - REFERENCE_TEMPERATURE_C) > TYPE_TEST_TOLERANCE_K
        return cls(p, charge_at_c=REFERENCE_TEMPERATURE_C if is_extra else None)

    def charge_and_rest(self) -> Plan[Outcome]:
        removed_ah, self._is_full = self._removed_ah, True
        self._removed_ah = 0.05 * self._p.rated_capacity_ah  # a top-up, should no discharge follow
        return (
            yield from charge_and_rest(
                self._ratings,
                rest_s=REST_S,
                within_c=self._p.around_test_temperature(_START_WITHIN_K),
                removed_ah=removed_ah,
                chamber_c=self._charge_at_c,
                rest_chamber_c=self._p.test_temperature_c,
            )
        )

    def discharged(self, outcome: Outcome) -> Outcome:
        self._removed_ah, self._is_full = max(outcome.net_discharge_ah, 0.05 * self._p.rated_capacity_ah), False
        return outcome

    def cycle(self, discharge: Step) -> Plan[Outcome]:
        """Charge, rest and discharge, again if an interruption makes the discharge void."""

        def attempt() -> Plan[Outcome]:
            yield from self.charge_and_rest()
            return self.discharged((yield discharge))

        return (yield from until_valid(attempt))

    def recharge(self) -> Plan[None]:
        if not self._is_full:
            yield from charge(self._ratings, removed_ah=self._removed_ah, chamber_c=self._charge_at_c)
            self._is_full = True

    def run(self, test: Callable[[], Plan[object]]) -> Plan[None]:
        """However the test ends, the battery is left charged."""
        with suppress(GaveUp):
            yield from test()
        yield from self.recharge()


def period_for(pulses: Sequence[Pulse], longest_s: int) -> float:
    """The longest sample period that divides every pulse, so that each has evenly spaced samples."""
    common_s = gcd(*(round(pulse.duration_s) for pulse in pulses))
    return float(max(period_s for period_s in range(1, longest_s + 1) if common_s % period_s == 0))
