"""One cell of each chemistry.

Currents are rates: amperes per ampere-hour of the charge that the cell holds, so one set of figures serves every size.
"""

from dataclasses import dataclass, replace
from math import exp


@dataclass(frozen=True, kw_only=True, slots=True)
class Chemistry:
    # Open-circuit voltage over the state of charge s at the electrodes' surface:
    # base + slope s + cubic s³ − knee exp(−s / knee_width) + top exp((s − 1) / 0.01)
    base_v: float
    slope_v: float
    cubic_v: float = 0.0
    knee_v: float
    knee_width: float
    top_v: float = 0.0
    final_v: float  # where a 3 h discharge usually ends

    ohmic_v: float  # at a rate of 1 and 25 °C
    polarisation_v: float
    polarisation_s: float = 40.0
    resistance_per_k: float  # its logarithm's rise per kelvin of cold

    # Diffusion keeps y / (1 + y) of the charge out of reach, with y = lag × rate ^ lag_exponent.
    lag: float
    lag_exponent: float = 1.0
    lag_s: float
    lag_per_k: float

    # Near full charge the cell takes a rate of acceptance × (1 − state of charge), and the rest makes gas.
    acceptance: float = 0.0  # 0: it takes everything, and cannot gas
    gassing_rate: float = 1.0
    gassing_v: float = 0.0  # per e-fold of the gassing current
    gas_heat_v: float = 0.0  # heat per ampere of gassing; high where the gas recombines
    overcharge_sag_v: float = 0.0

    heat_j_k: float  # per ampere-hour, as is the next
    cooling_w_k: float  # in a chamber's moving air
    self_discharge_per_day: float  # at 25 °C
    unformed: float = 0.0  # the share of capacity that a new cell has yet to gain
    cycle_life: float  # turnovers of the charge held until a fifth of it is lost, at 25 °C
    calendar_life_days: float
    ageing_per_k: float

    def open_circuit_v(self, surface: float) -> float:
        voltage_v = self.base_v + surface * (self.slope_v + self.cubic_v * surface * surface)
        if surface < 0.7:
            return voltage_v - self.knee_v * exp(-surface / self.knee_width if surface > -0.5 else 20)
        return voltage_v + self.top_v * exp(min(surface - 1, 0.1) / 0.01) if self.top_v else voltage_v


# fmt: off
VENTED_LEAD = Chemistry(
    base_v=1.96, slope_v=0.165, knee_v=0.3, knee_width=0.035, final_v=1.68,
    ohmic_v=0.14, polarisation_v=0.07, resistance_per_k=0.012,
    lag=2.0, lag_exponent=0.8, lag_s=500, lag_per_k=0.02,
    acceptance=1.0, gassing_rate=0.0006, gassing_v=0.115, gas_heat_v=0.9,
    heat_j_k=55, cooling_w_k=0.03, self_discharge_per_day=0.0025, unformed=0.075,
    cycle_life=420, calendar_life_days=4000, ageing_per_k=0.02,
)
VRLA = replace(
    VENTED_LEAD, base_v=1.97, slope_v=0.17, ohmic_v=0.11, lag=1.7, acceptance=1.2, gassing_rate=0.0003,
    gassing_v=0.1, gas_heat_v=2.2, self_discharge_per_day=0.001, cycle_life=300,
)
NICD = Chemistry(
    base_v=1.2, slope_v=0.05, cubic_v=0.09, knee_v=0.28, knee_width=0.03, final_v=1.0,
    ohmic_v=0.03, polarisation_v=0.015, resistance_per_k=0.02,
    lag=0.12, lag_exponent=0.8, lag_s=200, lag_per_k=0.025,
    acceptance=5.0, gassing_rate=0.002, gassing_v=0.035, gas_heat_v=0.8, overcharge_sag_v=0.1,
    heat_j_k=28, cooling_w_k=0.04, self_discharge_per_day=0.005, unformed=0.06,
    cycle_life=600, calendar_life_days=6000, ageing_per_k=0.02,
)
NIMH = replace(
    NICD, cubic_v=0.11, gassing_v=0.025, gas_heat_v=1.4, overcharge_sag_v=0.06, lag_per_k=0.035,
    heat_j_k=22, self_discharge_per_day=0.007, cycle_life=500,
)
# Heated inside an insulated case, so the weather hardly matters. Its temperature here is that of the case.
SODIUM_NICKEL = Chemistry(
    base_v=2.46, slope_v=0.12, knee_v=0.35, knee_width=0.04, top_v=0.09, final_v=2.2,
    ohmic_v=0.12, polarisation_v=0.05, resistance_per_k=0.0,
    lag=0.1, lag_s=300, lag_per_k=0.0,
    heat_j_k=60, cooling_w_k=0.15, self_discharge_per_day=0.0,
    cycle_life=600, calendar_life_days=5000, ageing_per_k=0.0,
)
LITHIUM_ENERGY = Chemistry(
    base_v=3.48, slope_v=0.3, cubic_v=0.42, knee_v=0.75, knee_width=0.04, final_v=3.0,
    ohmic_v=0.03, polarisation_v=0.02, polarisation_s=25, resistance_per_k=0.026,
    lag=0.04, lag_s=200, lag_per_k=0.055,
    heat_j_k=20, cooling_w_k=0.03, self_discharge_per_day=0.0004,
    cycle_life=4000, calendar_life_days=5000, ageing_per_k=0.04,
)
LITHIUM_POWER = replace(
    LITHIUM_ENERGY, ohmic_v=0.008, polarisation_v=0.005, lag=0.012, heat_j_k=40, cooling_w_k=0.12, cycle_life=60_000,
)
# fmt: on
LITHIUM_FULL_V = 4.2
