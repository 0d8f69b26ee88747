"""The lists of the runs and the issued reports that today's rules would judge differently."""

from django.http import HttpResponse
from django.shortcuts import render
from django.views.decorators.http import require_safe

from labsys.accounts.requests import UserRequest
from labsys.core.listing import Filter, list_rows
from labsys.core.roles import Role, allow
from labsys.rechecks.models import Recheck, RecheckOutcome
from labsys.rechecks.summary import affected_reports, new_verdict_of, rechecks_of, totals

_DIFFERENCES = [choice for choice in RecheckOutcome.choices if choice[0] != RecheckOutcome.SAME]


@allow(Role.VIEWER)
@require_safe
def run_list(request: UserRequest) -> HttpResponse:
    listing = list_rows(
        request,
        Recheck.objects.differing().select_related("run__sample"),
        sorts={"run": "run"},
        default_sort="-run",
        search=["run__sample__serial", "run__campaign__name"],
        filters=[Filter("outcome", "Difference", "outcome", _DIFFERENCES)],
    )
    return render(request, "rechecks/run_list.html", {"listing": listing, "totals": totals()})


@allow(Role.VIEWER)
@require_safe
def report_list(request: UserRequest) -> HttpResponse:
    listing = list_rows(
        request,
        affected_reports(),
        sorts={"number": "number"},
        default_sort="-number",
        search=["number", "title", "campaign__customer"],
    )
    for report in listing.page:
        report.rechecks = rechecks_of(report)
        report.new_verdict = new_verdict_of(report, report.rechecks)
    return render(request, "rechecks/report_list.html", {"listing": listing, "totals": totals()})
