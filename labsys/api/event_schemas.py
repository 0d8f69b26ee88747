"""The shape of each event, for the schema."""

from datetime import datetime
from typing import Literal
from uuid import UUID

from typing_extensions import TypedDict

from labsys.runs.models import RunStatus
from procedures.checks import Verdict


class RunFinished(TypedDict):
    run: int
    campaign: int
    campaign_external_id: str
    sample: int
    sample_external_id: str
    serial: str
    procedure: str
    status: RunStatus
    verdict: Verdict | None
    simulated: bool


class AlarmRaised(TypedDict):
    alarm: int
    run: int
    rig: int | None
    serial: str
    text: str
    simulated: bool


class ReportIssued(TypedDict):
    report: int
    number: str
    revision: int
    replaces: int | None
    run: int | None
    campaign: int
    campaign_external_id: str
    verdict: Verdict
    simulated: bool
    pdf_sha256: str


class _Envelope(TypedDict):
    id: UUID
    timestamp: datetime


class RunFinishedEvent(_Envelope):
    type: Literal["run.finished"]
    data: RunFinished


class AlarmRaisedEvent(_Envelope):
    type: Literal["alarm.raised"]
    data: AlarmRaised


class ReportIssuedEvent(_Envelope):
    type: Literal["report.issued"]
    data: ReportIssued


Message = RunFinishedEvent | AlarmRaisedEvent | ReportIssuedEvent
