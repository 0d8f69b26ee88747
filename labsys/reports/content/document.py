"""The first page, and the order of the sections."""

import base64
from io import BytesIO
from typing import Any

from django.utils import timezone

from labsys.core.models import Lab
from labsys.reports.content import blocks, general
from labsys.reports.content.run_section import method, period, run_section
from labsys.reports.content.verdicts import glance
from labsys.reports.models import Report
from labsys.reports.scope import Scope
from procedures.checks import Kind, Status, Verdict
from procedures.errors import InputError

FORMAT = 1
_MOST_NAMED = 3
_LOGO_PIXELS = (900, 300)
_STATEMENTS = {
    Verdict.PASS: "The items tested conform to the requirements listed in this report.",
    Verdict.FAIL: "At least one item tested missed a requirement, and does not conform.",
    Verdict.MEASURED: "The values were measured as the standard describes. There is no pass mark for them.",
    Verdict.INCOMPLETE: "No statement of conformity is made: the data does not allow a decision.",
    Verdict.INVALID: "No statement of conformity is made: a test condition was violated. "
    "Results are for information only.",
}


def content_of(report: Report, scope: Scope) -> dict[str, Any]:
    with timezone.override(scope.lab.time_zone):
        lab, standard = scope.lab, scope.campaign.standard
        serials = list(dict.fromkeys(run.sample_facts["serial"] for run in scope.runs))
        unverified = _unverified(scope)
        sections = [
            *general.items_section(scope),
            *general.campaign_section(scope),
            *(section for evaluation in scope.evaluations for section in run_section(evaluation, scope)),
            *general.instruments_section(scope),
            *general.decision_section(scope),
            *blocks.section("Remarks of the laboratory", blocks.text(report.remarks)),
        ]
        return {
            "format": FORMAT,
            "lab": {"name": lab.name, "address": lab.address, "logo": _logo(lab), "time_zone": lab.time_zone},
            "subject": scope.campaign.name if scope.campaign_verdict else scope.runs[0].procedure.title,
            "standard": f"{standard.name}, {standard.title}",
            "serials": ", ".join(serials),
            "simulated": scope.simulated,
            "replaces": _replaces(report),
            "particulars": blocks.facts(_particulars(report, scope, serials)),
            "verdict": str(scope.verdict),
            "statement": _statement(scope),
            "reservations": _reservations(scope, len(unverified)),
            "glance": glance(scope),
            "testers": ", ".join(dict.fromkeys(str(run.started_by) for run in scope.runs if run.started_by)),
            "sections": sections,
            "unverified": unverified,
            "closing": "The results apply only to the items tested, as they were received. Ratings and other data "
            "marked as declared come from the customer, and the results depend on them. "
            "This report may be reproduced only in full, unless the laboratory agrees in writing.",
            "issue": None,
        }


def _replaces(report: Report) -> str:
    old = report.replaces
    if old is None:
        return ""
    named = f"report {old.reference} of {old.content['issue']['date']}"
    return f"This is revision {report.revision}. It replaces {named}. Reason: {report.revision_reason}"


def _particulars(report: Report, scope: Scope, serials: list[str]) -> list[tuple[str, str]]:
    def distinct(pattern: str, separator: str) -> str:
        return separator.join(dict.fromkeys(pattern.format_map(run.sample_facts) for run in scope.runs)).strip()

    return [
        ("Customer", report.customer or distinct("{customer}", "\n") or "Not stated"),
        ("Test item", distinct("{maker} {type}", "\n")),
        ("Serial numbers" if len(serials) > 1 else "Serial number", ", ".join(serials)),
        ("Received on", distinct("{received_on}", ", ").replace("None", "Not recorded")),
        ("Tested", period(scope.runs)),
        ("Method", method(scope.campaign.standard, scope.runs)),
        ("Decision rule", "; ".join(dict.fromkeys(run.get_decision_rule_display() for run in scope.runs))),
    ]


def _statement(scope: Scope) -> str:
    if scope.simulated:
        return "This verdict rests on simulated data. No statement of conformity is made about any real battery."
    return _STATEMENTS[Verdict(scope.verdict)]


def _reservations(scope: Scope, unverified: int) -> list[str]:
    """Return the reservations that someone who reads only the first page must not miss."""
    departures = sum(len(run.deviations) + len(general.departures_of(run)) for run in scope.runs)
    counts = (
        ("Checks that the recording could not verify", unverified),
        ("Deviations and agreed conditions", departures),
    )
    found = [
        *_named(scope, "Conditions violated", Kind.CONDITION, Status.VIOLATED),
        *_named(scope, "Requirements missed", Kind.REQUIREMENT, Status.VIOLATED),
        *_named(scope, "Requirements not shown to be met", Kind.REQUIREMENT, Status.UNVERIFIED),
        *(f"{name}: {count}." for name, count in counts if count),
    ]
    if scope.campaign_verdict:
        unmet = [check for check in scope.campaign_verdict.checks if check.status is not Status.MET]
        return found + [f"{check.text} is {check.measured}; {check.limit} required." for check in unmet]
    procedure = scope.runs[0].procedure
    if procedure.min_samples > 1 or procedure.min_cells > scope.runs[0].ratings.get("cells", 1):
        least = f"{procedure.min_samples} samples" if procedure.min_samples > 1 else f"{procedure.min_cells} cells"
        found.append(f"This report covers one sample; the standard asks for at least {least}.")
    return found


def _named(scope: Scope, title: str, kind: Kind, status: Status) -> list[str]:
    names = list(
        dict.fromkeys(
            f"{check['text']} ({check['clause']})"
            for evaluation in scope.evaluations
            for check in evaluation.document["checks"]
            # An invalid test says nothing about the battery.
            if (check["kind"], check["status"]) == (kind, status)
            and (kind is Kind.CONDITION or evaluation.document["verdict"] != Verdict.INVALID)
        )
    )
    more = f"; and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return [f"{title}: {'; '.join(names[:_MOST_NAMED])}{more}."] if names else []


def _unverified(scope: Scope) -> list[dict[str, Any]]:
    return [
        {
            "key": f"{evaluation.pk}-{index}",
            "run": evaluation.run_id,
            "serial": evaluation.run.sample_facts["serial"],
            "procedure": evaluation.run.procedure.title,
            **{name: check[name] for name in ("clause", "text", "measured")},
        }
        for evaluation in scope.evaluations
        for index, check in enumerate(evaluation.document["checks"])
        if check["status"] == Status.UNVERIFIED
    ]


def _logo(lab: Lab) -> str:
    """Return the logo as a PNG in base64. It is copied in, so that a new logo does not reach an old report."""
    if not lab.logo:
        return ""
    from PIL import Image

    png = BytesIO()
    try:
        with lab.logo.open("rb") as file, Image.open(file) as image:
            image.thumbnail(_LOGO_PIXELS)
            image.convert("RGBA").save(png, "PNG")
    except OSError:
        raise InputError("The lab's logo cannot be read. Upload it again, as PNG or JPEG, in the settings.") from None
    return base64.b64encode(png.getvalue()).decode()
