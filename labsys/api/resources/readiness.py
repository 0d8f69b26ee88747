"""Which rigs suit a planned run, and what stands in its way."""

from typing_extensions import TypedDict

from labsys.api.request_models import ABSENT, Body, Id, referred
from labsys.core.findings import Weight
from labsys.rigs.models import Rig
from labsys.runs.checklists import checklist_for
from labsys.runs.models import Run
from labsys.runs.readiness import Readiness, is_simulated_on, readiness_by_hand, readiness_on_rig
from labsys.runs.start import require_planned
from procedures.errors import InputError


class Finding(TypedDict):
    weight: Weight
    text: str


class RigChoice(TypedDict):
    """`ready` says that the run would start on this rig now."""

    rig: int
    name: str
    simulated: bool
    ready: bool
    findings: list[Finding]


class RunReadiness(TypedDict):
    """`findings` hold whatever the rig. `checklist` is what a technician confirms. Ready, real rigs come first."""

    needs_rig: bool
    checklist: list[str]
    expected_duration_s: float | None
    findings: list[Finding]
    rigs: list[RigChoice]


class ReadinessQuery(Body):
    rig: Id = ABSENT
    """Only this rig, which is quicker. Without it, every rig that is in service."""


def readiness_of(run: Run, query: ReadinessQuery) -> RunReadiness:
    require_planned(run)
    needs_rig = run.procedure.needs_rig
    duration_s = None
    try:
        readiness = readiness_on_rig(run, None, {}) if needs_rig else readiness_by_hand(run, [], {})
        findings, duration_s = findings_of(readiness), readiness.demands.duration_s if readiness.demands else None
    except InputError as error:
        findings = [Finding(weight=Weight.BLOCKS, text=str(error))]
    offered = [referred(Rig, query.rig, "rig")] if query.rig else list(Rig.objects.filter(in_service=True))
    rigs = [_choice(run, rig) for rig in offered] if needs_rig else []
    rigs.sort(key=lambda choice: (not choice["ready"], choice["simulated"]))
    checklist = checklist_for(run, simulated=is_simulated_on(offered[0] if query.rig else None, run))
    return RunReadiness(
        needs_rig=needs_rig, checklist=checklist, expected_duration_s=duration_s, findings=findings, rigs=rigs
    )


def _choice(run: Run, rig: Rig) -> RigChoice:
    try:
        findings = findings_of(readiness_on_rig(run, rig, {}))
    except InputError as error:
        findings = [Finding(weight=Weight.BLOCKS, text=str(error))]
    ready = all(finding["weight"] is Weight.WARNS for finding in findings)
    return RigChoice(rig=rig.pk, name=rig.name, simulated=rig.simulated, ready=ready, findings=findings)


def findings_of(readiness: Readiness) -> list[Finding]:
    return [Finding(weight=finding.weight, text=finding.text) for finding in readiness.findings]
