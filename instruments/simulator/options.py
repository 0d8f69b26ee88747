from typing import Annotated, Literal

from pydantic import Field

from procedures.parameters import About, Declared


class SimulationOptions(Declared):
    """The defaults give a healthy battery on a faultless rig."""

    sim_seed: Annotated[int, Field(ge=0), About("Seed of the noise")] = 0
    sim_capacity_pct: Annotated[
        float,
        Field(ge=10, le=130),
        About("Capacity", "%", help="Of a healthy battery's, which is 4 % above its rating."),
    ] = 100.0
    sim_resistance_pct: Annotated[float, Field(ge=10, le=2000), About("Internal resistance", "%")] = 100.0
    sim_self_discharge: Annotated[float, Field(ge=0, le=1000), About("Self-discharge", "× usual")] = 1.0
    sim_ageing: Annotated[float, Field(ge=0, le=10_000), About("Ageing", "× usual")] = 1.0
    sim_knee_pct: Annotated[
        Annotated[float, Field(gt=0, le=100)] | None,
        About("Ageing knee", "%", help="Below this share of its first capacity the battery ages four times as fast."),
    ] = None
    sim_formed: Annotated[
        bool, About("Already formed", help="A new lead or nickel battery gains capacity at first.")
    ] = False
    sim_soc_pct: Annotated[float, Field(ge=0, le=100), About("State of charge on arrival", "%")] = 70.0
    sim_bms: Annotated[
        Literal["signal", "contactor", "none"],
        About("Management system", help="How it ends a discharge. It is connected only in steps that wait for it."),
    ] = "signal"
    sim_chamber: Annotated[bool, About("The rig has a chamber")] = True
    sim_room_c: Annotated[float, Field(ge=-30, le=60), About("Room temperature", "°C")] = 25.0
    sim_probes: Annotated[
        Annotated[int, Field(ge=0, le=200)] | None, About("Temperature probes", help="Empty gives one per six cells.")
    ] = None
    sim_cell_voltages: Annotated[bool, About("Measure each cell's voltage")] = False
    sim_noise: Annotated[float, Field(ge=0, le=100), About("Noise", "× usual")] = 1.0
    sim_current_error_pct: Annotated[float, Field(ge=-50, le=50), About("Error of the current", "%")] = 0.0
    sim_current_drift_pct_h: Annotated[
        float, Field(ge=-50, le=50), About("Drift of the current within a step", "%/h")
    ] = 0.0
    sim_chamber_error_k: Annotated[float, Field(ge=-50, le=50), About("Error of the chamber", "K")] = 0.0
    sim_chamber_drift_k_h: Annotated[
        float, Field(ge=-50, le=50), About("Drift of the chamber since it was set", "K/h")
    ] = 0.0
    sim_head_start_days: Annotated[
        float, Field(ge=0, le=5000), About("Head start", "days", help="A run goes flat out for this much test time.")
    ] = 0.0
