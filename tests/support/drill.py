"""A procedure that lasts seconds, with one step of each kind, for tests that drive rigs in real time."""

from dataclasses import replace
from typing import Annotated

import numpy as np

from procedures.catalogue import PROCEDURES, STANDARDS
from procedures.checks import Check, Kind, Status
from procedures.evaluation import Evaluation
from procedures.parameters import About
from procedures.procedure import Parameters, Procedure, Result
from procedures.recording import STEP_COUNT, STEP_TIME, Label
from procedures.steps import OPEN_CIRCUIT, Ask, Entry, Hold, Interruption, Mode, Profile, Pulse, Setpoint

CURRENT_A = 36.0  # 0.01 Ah a second
CHARGE, DISCHARGE = Setpoint(Mode.CURRENT, CURRENT_A, None, 4.2), Setpoint(Mode.CURRENT, -CURRENT_A)


class DrillParameters(Parameters):
    charge_s: Annotated[float, About("Charge")] = 1
    rest_s: Annotated[float, About("Rest")] = 1
    discharge_s: Annotated[float, About("Measuring discharge")] = 2
    attempts: Annotated[int, About("Attempts at it")] = 2
    cycles: Annotated[int, About("Ageing cycles of 2 s")] = 0
    chamber_c: Annotated[float | None, About("Temperature")] = None
    then_chamber_c: Annotated[float | None, About("Temperature of the discharge")] = None
    asks: Annotated[bool, About("Begins with a prompt")] = False


def _hold(role, setpoint, duration_s, interruption, chamber_c):
    return Hold(
        text=f"Drill {role}.",
        label=Label(role),
        setpoint=setpoint,
        duration_s=duration_s,
        interruption=interruption,
        chamber_c=chamber_c,
    )


def plan(p):
    if p.asks:
        yield Ask(text="Weigh the cell.", label=Label("rest"), entries=(Entry("mass_kg", "Mass", "kg", 1.0),))
    if p.cycles:
        pulses = (Pulse(1, CHARGE), Pulse(1, DISCHARGE))
        yield Profile(text="Drill ageing.", label=Label("ageing"), pulses=pulses, repeats=p.cycles, duration_s=3600)
    for _ in range(p.attempts):
        yield _hold("charge", CHARGE, p.charge_s, Interruption.RESUMES, p.chamber_c)
        yield _hold("rest", OPEN_CIRCUIT, p.rest_s, Interruption.GOES_ON, p.chamber_c)
        outcome = yield _hold("measure", DISCHARGE, p.discharge_s, Interruption.VOID, p.then_chamber_c)
        if not outcome.void:
            return


def evaluate(recording, p):
    """It passes if the last measuring discharge was not interrupted, and gave all its charge."""
    measured = [count for count, label in recording.labels.items() if label.role == "measure"]
    rows = recording.rows()
    if not (measured and len(rows)):
        return Evaluation(checks=[], complete=False)
    if recording.labels[measured[-1]].void:
        spoiled = Check(clause="1", kind=Kind.CONDITION, status=Status.VIOLATED, text="The discharge is unbroken")
        return Evaluation(checks=[spoiled], complete=True)
    rows = rows[rows.get(STEP_COUNT) == measured[-1]]
    capacity_ah = -float(np.sum(rows.current_a * np.diff(rows.get(STEP_TIME), prepend=0))) / 3600
    status = Status.MET if capacity_ah >= 0.98 * CURRENT_A * p.discharge_s / 3600 else Status.VIOLATED
    enough = Check(clause="2", kind=Kind.REQUIREMENT, status=status, text="Capacity")
    return Evaluation(checks=[enough], complete=True, results={"capacity_ah": capacity_ah})


DRILL = Procedure(
    id="iec62660-1-drill",
    title="Drill",
    clause="0",
    summary="Charge, rest and discharge for a few seconds.",
    parameters=DrillParameters,
    results=[Result("capacity_ah", "Capacity", "Ah")],
    plan=plan,
    evaluate=evaluate,
    example=dict,
)


def register(set_item=dict.__setitem__):
    """Pass `monkeypatch.setitem` in a process that runs other tests too."""
    standard = STANDARDS["iec62660-1"]
    set_item(PROCEDURES, DRILL.id, DRILL)
    set_item(STANDARDS, standard.id, replace(standard, procedures=[*standard.procedures, DRILL]))


def started_drill(rig, **settings):
    from labsys.runs.start import start_run
    from tests.support import factories

    run = factories.campaign([DRILL.id]).runs.get()
    return start_run(factories.user("engineer"), run, rig, settings, confirmed=True, deviation_reason="Emulated.")


def rig_of(setups, bench="local"):
    """Each setup is a dict of an instrument's name, driver and settings. Rigs share an instrument by its port."""
    from labsys.rigs.models import Instrument, Rig

    rig = Rig.objects.create(name=f"Rig {Rig.objects.count() + 1}", bench=bench, cutoff_statement="A timer relay.")
    for setup in setups:
        name = f"{setup['name']} {setup['settings']['port']}"
        rig.instruments.add(Instrument.objects.get_or_create(name=name, defaults=setup | {"name": name})[0])
    return rig
