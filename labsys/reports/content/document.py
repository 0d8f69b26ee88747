"""The first page, and the order of the sections."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from io import BytesIO
from typing import Any

from django.utils import timezone
from django.utils.text import capfirst

from labsys.core.models import Lab
from labsys.reports.content import blocks, general, revision, standard
from labsys.reports.content.items import NAMES, Item, battery_type_of, items_of, with_former
from labsys.reports.content.omissions import warnings_for
from labsys.reports.content.run_section import period, run_section
from labsys.reports.content.verdicts import glance
from labsys.reports.models import Report
from labsys.reports.scope import LAYOUT, Scope
from labsys.runs.models import Run, RunSource
from labsys.runs.testers import corrections_before, testers_of
from procedures.checks import Kind, Status, Verdict
from procedures.errors import InputError

_MOST_NAMED = 3
_LOGO_PIXELS = (900, 300)


@dataclass(frozen=True)
class Built:
    content: dict[str, Any]
    warnings: list[str]
    serials: list[tuple[int, str]]  # each that is printed, with its sample's id


def build(report: Report, scope: Scope) -> Built:
    with timezone.override(scope.lab.time_zone):
        items = items_of(report, scope)
        serials = [
            (item.sample.pk, serial) for item in items for serial in (item.now("serial"), *item.former("serial"))
        ]
        return Built(_content(report, scope, items), warnings_for(report, scope, items), serials)


def _content(report: Report, scope: Scope, items: Sequence[Item]) -> dict[str, Any]:
    lab, unverified, particulars = scope.lab, _unverified(scope), _particulars(report, scope, items)
    sections = [
        *revision.changes_section(report, scope, items, particulars),
        *general.items_section(scope, items),
        *general.campaign_section(scope),
        *standard.written_sections(scope),
        *(section for each in scope.evaluations for section in run_section(each, scope, own_place=not report.place)),
        *general.instruments_section(scope),
        *general.decision_section(scope),
        *blocks.section("Remarks of the laboratory", blocks.text(report.remarks)),
    ]
    return {
        "format": LAYOUT,
        "lab": {"name": lab.name, "address": lab.address, "logo": _logo(lab), "time_zone": lab.time_zone},
        "subject": scope.campaign.name if scope.campaign_verdict else scope.runs[0].procedure.title,
        "standard": standard.title(scope),
        "serials": ", ".join(item.now("serial") for item in items),
        "items": {str(item.sample.pk): {key: item.now(key) for key in NAMES} for item in items},
        "simulated": scope.simulated,
        "replaces": revision.replaces(report),
        "particulars": blocks.facts(particulars),
        "verdict": str(scope.verdict),
        "statement": standard.statement(scope),
        "reservations": _reservations(scope, len(unverified)),
        "glance": glance(scope),
        "testers": ", ".join(dict.fromkeys(name for each in scope.evaluations for name in testers_of(each).names)),
        "sections": sections,
        "unverified": unverified,
        "closing": "The results apply only to the items tested, as they were received. Ratings and other data "
        "marked as declared come from the customer, and the results depend on them. "
        "This report may be reproduced only in full, unless the laboratory agrees in writing.",
        "issue": None,
    }


def _particulars(report: Report, scope: Scope, items: Sequence[Item]) -> list[tuple[str, str]]:
    received = ", ".join(with_former(items, "received_on"))
    return [
        ("Customer", report.customer or "\n".join(scope.customers) or "Not stated"),
        ("Order number", scope.campaign.external_id),
        ("Test item", battery_type_of(items)),
        ("Serial numbers" if len(items) > 1 else "Serial number", ", ".join(with_former(items, "serial"))),
        ("Received on", capfirst(received) or ""),
        ("Tested", period(scope.runs)),
        ("Place of testing", report.place or _places(scope.runs)),
        *standard.particulars(scope),
        ("Decision rule", "; ".join(dict.fromkeys(run.get_decision_rule_display() for run in scope.runs))),
    ]


def _places(runs: Sequence[Run]) -> str:
    """The lab's own rigs stand in the lab. Where a file was recorded is known only if someone has said so."""
    found: dict[str, list[Run]] = {}
    for run in runs:
        own = "Not stated" if run.source == RunSource.FILE else "This laboratory"
        found.setdefault("None: the data is simulated" if run.simulated else run.place or own, []).append(run)
    return "\n".join(place + f" ({general.named_runs(there)})" * (len(found) > 1) for place, there in found.items())


def _reservations(scope: Scope, unverified: int) -> list[str]:
    """Return the reservations that someone who reads only the first page must not miss."""
    departures = sum(len(run.deviations) + len(general.departures_of(run)) for run in scope.runs)
    counts = (
        ("Checks that the recording could not verify", unverified),
        ("Deviations and agreed conditions", departures),
    )
    corrections = [correction for each in scope.evaluations for correction in corrections_before(each)]
    earlier = dict.fromkeys(c.superseded.document["verdict"] if c.superseded else "none" for c in corrections)
    corrected = f"Corrections after the first evaluation: {len(corrections)}. Earlier verdict: {', '.join(earlier)}."
    return [
        *_named(scope, "Conditions violated", Kind.CONDITION, Status.VIOLATED),
        *_named(scope, "Requirements missed", Kind.REQUIREMENT, Status.VIOLATED),
        *_named(scope, "Requirements not shown to be met", Kind.REQUIREMENT, Status.UNVERIFIED),
        *(f"{name}: {count}." for name, count in counts if count),
        *[corrected] * bool(corrections),
        *["A file of this report is also the recording of another sample."] * bool(scope.shared_files),
        *standard.too_few_samples(scope),
    ]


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
            "serial": evaluation.run.sample.serial,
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
