"""What the demo shows: the four standards, each verdict, tests under way, a prompt and a report to review."""

from labsys import progress
from labsys.demo.stage import Stage
from labsys.reports.use_cases import approve_report, draft_report, issue_report, submit_report
from labsys.rigs.models import Rig
from labsys.runs.models import Run
from labsys.runs.observations import log_observation
from labsys.samples.models import BatteryType
from labsys.written.examples import example_texts
from labsys.written.use_cases import release_revision, save_revision

VENTED = {
    "chemistry": "lead-acid",
    "construction": "vented",
    "cells": 6,
    "monobloc": True,
    "nominal_capacity_ah": 230,
    "one_hour_current_a": 132,
    "declared_cycles": 1200,
    "charge_factor": 1.15,
    "charge_method": "iui",
}
VALVE_REGULATED = {
    "chemistry": "lead-acid",
    "construction": "vrla",
    "cells": 6,
    "monobloc": True,
    "nominal_capacity_ah": 110,
    "one_hour_current_a": 64,
    "declared_cycles": 600,
}
NICKEL = {
    "chemistry": "nimh",
    "cells": 10,
    "rated_capacity_ah": 85,
    "high_current_a": 130,
    "low_current_a": 35,
    "regen_current_a": 60,
    "dynamic_final_voltage_v": 0.95,
}
LITHIUM = {
    "chemistry": "li-ion",
    "application": "bev",
    "rated_capacity_ah": 60,
    "min_voltage_v": 2.8,
    "max_voltage_v": 4.2,
    "max_discharge_current_a": 180,
    "max_charge_current_a": 90,
    "max_temperature_c": 60,
    "charge_method": "cc-cv",
}


def fill(engineer_password: str) -> None:
    stage = Stage()
    quick = stage.rig("Rig 6", 5000)
    stage.rig("Rig 5", 600)
    progress.report(detail="1 of 4: lead-acid tests and their reports")
    _reports(stage, *_lead_acid(stage, quick), engineer_password)
    progress.report(detail="2 of 4: an endurance test")
    _endurance(stage)
    progress.report(detail="3 of 4: road vehicle tests")
    _road_vehicle(stage, quick)
    progress.report(detail="4 of 4: lithium-ion tests")
    _lithium(stage, quick)


def _lead_acid(stage: Stage, rig: Rig) -> tuple[Run, Run]:
    vented = stage.battery_type("12 V 230 Ah tubular", VENTED)
    serials = ["TUB-0101", "TUB-0102", "TUB-0103", "TUB-0104"]
    campaign = stage.campaign(
        "Tubular bloc type test", vented, serials, ["iec60254-1-capacity", "iec60254-1-high-rate"]
    )
    passed = stage.complete(campaign, serials[0], rig)
    log_observation(stage.technician, passed.sample, passed, kind="maintenance", text="Example note: cells topped up.")
    stage.complete(campaign, serials[0], rig)
    stage.complete(campaign, serials[1], rig, sim_capacity_pct=102)
    stage.complete(campaign, serials[1], rig, sim_capacity_pct=102, sim_formed=True)
    failed = stage.complete(campaign, serials[2], rig, sim_capacity_pct=78)
    stage.start(campaign, serials[3], stage.rig("Rig 1", 600))  # its first step asks for the electrolyte's density
    return passed, failed


def _reports(stage: Stage, issued: Run, to_review: Run, engineer_password: str) -> None:
    report = submit_report(stage.technician, draft_report(stage.technician, issued))
    unverified = [check["key"] for check in report.unverified_checks]
    approve_report(stage.engineer, report, password=engineer_password, acknowledged=unverified)
    issue_report(report.pk)
    submit_report(stage.technician, draft_report(stage.technician, to_review))


def _endurance(stage: Stage) -> None:
    sealed = stage.battery_type("12 V 110 Ah gel", VALVE_REGULATED)
    procedure_ids = ["iec60254-1-capacity", "iec60254-1-endurance"]
    campaign = stage.campaign("Gel bloc endurance", sealed, ["GEL-0201", "GEL-0202", "GEL-0203"], procedure_ids)
    stage.complete(campaign, "GEL-0201", stage.rig("Rig 2", 1000, sim_formed=True, sim_head_start_days=170))


def _road_vehicle(stage: Stage, rig: Rig) -> None:
    nickel = stage.battery_type("12 V 85 Ah NiMH (example pulse currents)", NICKEL)
    rated = stage.campaign("NiMH module capacity", nickel, ["NMH-0301", "NMH-0302"], ["iec61982-1-capacity"])
    stage.complete(rated, "NMH-0301", rig)
    stage.complete(rated, "NMH-0302", rig, sim_current_drift_pct_h=0.6, sim_formed=True)
    procedure_ids = ["iec61982-2-conditioning", "iec61982-2-dynamic-capacity"]
    dynamic = stage.campaign("NiMH dynamic capacity", nickel, ["NMH-0303"], procedure_ids)
    stage.complete(dynamic, "NMH-0303", stage.rig("Rig 3", 10, sim_formed=True, sim_cell_voltages=True))


def _written(stage: Stage, cell: BatteryType, rig: Rig) -> None:
    """Every example as a released procedure, and a cell that has been through two of them."""
    ids = {}
    for key, text in example_texts().items():
        revision = save_revision(stage.engineer, None, text, "The example that comes with labsys.")
        ids[key] = release_revision(stage.engineer, revision).procedure_id
    receipt = stage.campaign(
        "Cells on receipt", cell, ["LIB-0406"], [ids["incoming-inspection"], ids["pulse-resistance"]]
    )
    stage.complete(receipt, "LIB-0406", rig)
    stage.complete(receipt, "LIB-0406", rig)


def _lithium(stage: Stage, rig: Rig) -> None:
    cell = stage.battery_type("60 Ah prismatic cell", LITHIUM)
    serials = ["LIB-0401", "LIB-0402", "LIB-0403"]
    energy = stage.campaign("Cell energy", cell, serials, ["iec62660-1-energy"])
    for serial, capacity_pct in zip(serials, (100, 98.5, 101), strict=True):
        stage.complete(energy, serial, rig, sim_capacity_pct=capacity_pct)
    _written(stage, cell, rig)
    power = stage.campaign("Cell power", cell, ["LIB-0404"], ["iec62660-1-power"])
    stage.complete(power, "LIB-0404", rig)
    capacity = stage.campaign("Cell capacity at three temperatures", cell, ["LIB-0405"], ["iec62660-1-capacity"])
    stage.start(capacity, "LIB-0405", stage.rig("Rig 4", 30))
