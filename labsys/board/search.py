"""One box that finds samples, types, campaigns, runs and reports."""

import re
from typing import Any

from django.db.models import Q

from labsys.campaigns.models import Campaign
from labsys.core.listing import containing
from labsys.reports.models import PrintedSerial, Report
from labsys.reports.search import with_serial_like
from labsys.runs.models import Run
from labsys.samples.models import BatteryType, Sample
from labsys.samples.serials import tidied

MOST_HITS = 20


def search(query: str) -> dict[str, list[Any]]:
    query = tidied(query) or query
    once_printed = PrintedSerial.objects.filter(containing(query, ["serial"])).values("sample")
    samples = Sample.objects.filter(
        containing(query, ["serial", "customer", "external_id"]) | Q(pk__in=once_printed)
    ).select_related("battery_type")
    campaigns = Campaign.objects.filter(containing(query, ["name", "customer", "external_id"]))
    hits: dict[str, list[Any]] = {
        "samples": list(samples.order_by("-pk")[:MOST_HITS]),
        "types": list(BatteryType.objects.filter(containing(query, ["maker", "name", "external_id"]))[:MOST_HITS]),
        "campaigns": list(campaigns.order_by("-pk")[:MOST_HITS]),
    }
    numbered = re.fullmatch(r"(?:run\s*)?#?([0-9]{1,15})", query, re.IGNORECASE)
    runs = Run.objects.select_related("sample", "campaign").order_by("-pk")
    hits["runs"] = list(runs.filter(pk=numbered[1])) if numbered else []
    hits["runs"] += [run for run in runs.filter(sample__in=hits["samples"])[:MOST_HITS] if run not in hits["runs"]]
    reports = Report.objects.filter(
        containing(query, ["number"])
        | with_serial_like(query)
        | Q(run__in=hits["runs"])
        | Q(campaign__in=hits["campaigns"])
    )
    hits["reports"] = list(
        reports.only("pk", "number", "revision", "status", "run", "campaign").order_by("-pk")[:MOST_HITS]
    )
    return hits
