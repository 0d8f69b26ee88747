"""Speed of the simulator behind the ordinary executor, its error against a data sheet, and the pre-flight's time.

Times are CPU time, so that a busy machine changes them little.
"""

import time

from benchmarks.figures import Figure, shown
from instruments.preflight import preflight
from instruments.simulator import SimulationOptions
from instruments.simulator.battery import Battery
from instruments.simulator.simulation import simulate_plan
from procedures.catalogue import PROCEDURES
from procedures.plans.profiles import PROFILE_A, power_pulses
from procedures.ratings import Ratings
from procedures.recording import Label
from procedures.steps import DAY_S, HOUR_S, OPEN_CIRCUIT, Hold, Mode, Plan, Profile, Setpoint, Until

CELL = Ratings(chemistry="li-ion", rated_capacity_ah=50, min_voltage_v=3.0, max_voltage_v=4.2)
T105_AH = {5: 185.0, 10: 207.0, 20: 225.0}  # Trojan's data sheet: to 1.75 V per cell at 27 °C


def measure(quick: bool) -> list[Figure]:
    days, procedure_ids = (1, list(PROCEDURES)[:3]) if quick else (20, list(PROCEDURES))
    started_s = time.process_time()
    recording = simulate_plan(_cycling(days * DAY_S), CELL)
    speed = len(recording) / (time.process_time() - started_s)
    capacities_ah = {hours: t105_capacity_ah(hours) for hours in T105_AH}
    times_s = sorted(_preflight_s(procedure_id) for procedure_id in procedure_ids)
    return [
        Figure(
            f"Simulator through the executor, {len(recording):,} samples a second apart: speed",
            speed,
            "times real time",
            50_000,
            f"the battery model alone does {shown(_model_speed())}",
            at_least=True,
        ),
        Figure(
            "Simulator against the T-105 data sheet: worst error",
            max(abs(capacities_ah[hours] / rated_ah - 1) * 100 for hours, rated_ah in T105_AH.items()),
            "%",
            5,
            ", ".join(f"{T105_AH[h]:.0f} Ah at {h} h against {capacities_ah[h]:.1f} Ah" for h in T105_AH),
        ),
        Figure(
            f"Slowest pre-flight of {len(times_s)} example tests",
            times_s[-1],
            "s",
            1,
            f"the median is {shown(times_s[len(times_s) // 2])} s",
        ),
    ]


def _model_speed() -> float:
    battery, load, seconds = Battery(CELL, SimulationOptions()), Setpoint(Mode.CURRENT, -1), 50_000
    started_s = time.process_time()
    for _ in range(seconds):
        battery.advance(load, 1, 25)
    return seconds / (time.process_time() - started_s)


def t105_capacity_ah(hours: int) -> float:
    """Of a battery that is told only the 5 h rating, and built without a maker's reserve."""
    ratings = Ratings(chemistry="lead-acid", cells=3, five_hour_capacity_ah=T105_AH[5])
    battery = Battery(ratings, SimulationOptions(sim_formed=True, sim_soc_pct=100, sim_room_c=27, sim_capacity_pct=97))
    load, seconds = Setpoint(Mode.CURRENT, -T105_AH[hours] / hours), 0
    while battery.voltage_v > 3 * 1.75:
        battery.advance(load, 10, 27)
        seconds += 10
    return -load.value * seconds / HOUR_S


def _cycling(total_s: float) -> Plan[None]:
    """Charge at constant current and voltage, rest, and discharge by a power profile, all stored each second."""
    label, pulses, full = Label("cycle"), power_pulses(PROFILE_A, 550, ceiling_v=4.2), Until(current_below_a=2.5)
    charge = Setpoint(Mode.VOLTAGE, 4.2, current_limit_a=17)
    while total_s > 0:
        for step in (
            Hold(text="Charge", label=label, duration_s=DAY_S, setpoint=charge, until=full, chamber_c=45),
            Hold(text="Rest", label=label, duration_s=HOUR_S, setpoint=OPEN_CIRCUIT),
            Profile(text="Drive", label=label, duration_s=DAY_S, pulses=pulses, until=Until(discharged_ah=40)),
        ):
            total_s -= (yield step).duration_s


def _preflight_s(procedure_id: str) -> float:
    procedure = PROCEDURES[procedure_id]
    parameters = procedure.parameters.parse(procedure.example({}))
    started_s = time.process_time()
    preflight(procedure, parameters)
    return time.process_time() - started_s
