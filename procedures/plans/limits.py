"""The maker's limits, which every plan, the safety trip and the simulated battery keep to."""

from procedures.procedure import RecordedParameters
from procedures.rated import rating
from procedures.ratings import MaxCurrent


class MakersLimits(RecordedParameters):
    """Name it before the base that holds the main ratings, so that forms list those first."""

    min_voltage_v: float | None = rating("min_voltage_v", default=None)
    max_voltage_v: float | None = rating("max_voltage_v", default=None)
    max_discharge_current_a: MaxCurrent | None = rating("max_discharge_current_a", default=None)
    max_charge_current_a: MaxCurrent | None = rating("max_charge_current_a", default=None)
    min_temperature_c: float | None = rating("min_temperature_c", default=None)
    max_temperature_c: float | None = rating("max_temperature_c", default=None)
