"""5.5.3: the cycle of vented and of valve-regulated cells."""

from typing import Annotated, Literal

from pydantic import Field

from procedures.charge_methods import Positive
from procedures.iec60254_1 import common
from procedures.parameters import About, Source
from procedures.rated import rating
from procedures.ratings import Celsius
from procedures.steps import HOUR_S

CYCLE, RECHARGE, CHECK = "cycle", "recharge", "check"  # roles
CYCLING_RANGE_C = (33.0, 43.0)
END_OF_LIFE_SHARE = 0.8
MIN_CELLS = 3  # 5.1.2
VENTED_RECHARGE_S = 9 * HOUR_S
VRLA_FINISH_S = 2 * HOUR_S

_SERIES_RANGE = (45, 55)
_PUT_BACK_SHARE = {1.15: 0.864, 1.25: 0.937, 1.05: 0.787}  # Table 1: of CN, by charge factor


class EnduranceParameters(common.LeadAcidParameters):
    construction: Literal["vented", "vrla"] = rating("construction")
    declared_cycles: int = rating("declared_cycles")
    charge_factor: float = rating("charge_factor", default=1.15)
    actual_capacity_ah: Annotated[Positive | None, common.CARRIED_CAPACITY] = None

    chamber_temperature_c: Annotated[
        Celsius | None, About("Chamber temperature", "°C", help="The cells run warmer, and must stay at 33 to 43 °C.")
    ] = 34.0
    floor_voltage_v: Annotated[
        float, Field(ge=1, le=1.7), About("Safety floor per cell", "V", help="Ends a cycle's discharge early.")
    ] = 1.60
    stop_when_passed: Annotated[bool, About("Stop once the declared cycles are proven")] = False
    max_cycles: Annotated[int, Field(ge=1), About("Stop at the first check after", "cycles")] = 5000
    series_cycles: Annotated[
        int, Field(ge=1, le=500), About("Cycles in a series", "", Source.DEVIATION, "The standard allows 45 to 55.")
    ] = 50
    vrla_recharge_voltage_v: Annotated[
        float, Field(ge=2.2, le=2.7), About("VRLA recharge voltage per cell", "V", Source.AGREED)
    ] = 2.40
    vrla_recharge_h: Annotated[float, Field(ge=3, le=48), About("Longest VRLA recharge", "h", Source.AGREED)] = 14.0
    end_current_a: Annotated[
        Positive | None,
        About("Highest current at the end of a recharge", "A", Source.AGREED, "Empty takes the standard's."),
    ] = None

    def departures(self) -> list[dict[str, str]]:
        allowed = self.series_range == _SERIES_RANGE
        return [found for found in super().departures() if not (allowed and found["key"] == "series_cycles")]

    @property
    def vented(self) -> bool:
        return self.construction == "vented"

    @property
    def clause(self) -> str:
        return "5.5.3.1" if self.vented else "5.5.3.2"

    @property
    def cycle_current_a(self) -> float:
        return self.nominal_capacity_ah / (4 if self.vented else 5)

    @property
    def cycle_s(self) -> float:
        return (3 if self.vented else 3.5) * HOUR_S

    @property
    def floor_v(self) -> float:
        return max(self.floor_voltage_v, self.min_voltage_v or 0)

    @property
    def put_back_ah(self) -> float:
        return _PUT_BACK_SHARE.get(self.charge_factor, 0.75 * self.charge_factor) * self.nominal_capacity_ah

    @property
    def end_limit_a(self) -> float:
        return self.end_current_a or self.nominal_capacity_ah / (16.66 if self.vented else 66.66)

    @property
    def end_of_life_ah(self) -> float:
        return END_OF_LIFE_SHARE * self.nominal_capacity_ah

    @property
    def series_range(self) -> tuple[int, int]:
        if _SERIES_RANGE[0] <= self.series_cycles <= _SERIES_RANGE[1]:
            return _SERIES_RANGE
        return self.series_cycles - self.series_cycles // 10, self.series_cycles + self.series_cycles // 10
