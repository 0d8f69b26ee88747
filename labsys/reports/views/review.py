"""Drafting, reviewing and correcting reports."""

from collections.abc import Callable
from typing import Any

from django import forms
from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse
from django.views.decorators.debug import sensitive_post_parameters
from django.views.decorators.http import require_POST

from labsys.accounts.requests import UserRequest
from labsys.campaigns.models import Campaign
from labsys.core.forms import errors_as_messages, errors_on
from labsys.core.roles import Role, allow
from labsys.core.templatetags.ui import when
from labsys.reports import use_cases
from labsys.reports.forms import ApprovalForm, NumbersForm, ReasonForm, ReturnForm, TextsForm
from labsys.reports.models import NumberHold, Report, ReportStatus
from labsys.reports.numbering import last_known_number
from labsys.reports.scope import what_changed
from labsys.reports.views.pages import show_report
from labsys.runs.models import Run


@allow(Role.TECHNICIAN)
@require_POST
def draft(request: UserRequest, pk: int, model: type[Run] | type[Campaign]) -> HttpResponse:
    subject: Any = get_object_or_404(model, pk=pk)
    with errors_as_messages(request):
        return redirect(use_cases.draft_report(request.user, subject))
    return redirect(subject)


@allow(Role.TECHNICIAN)
@require_POST
def submit(request: UserRequest, pk: int) -> HttpResponse:
    report = get_object_or_404(Report, pk=pk)
    with errors_as_messages(request):
        use_cases.submit_report(request.user, report)
        messages.success(request, "The report is in the engineers' queue.")
    return redirect(report)


@allow(Role.TECHNICIAN)
@require_POST
def discard(request: UserRequest, pk: int) -> HttpResponse:
    report = get_object_or_404(Report, pk=pk)
    with errors_as_messages(request):
        return redirect(use_cases.discard_revision(request.user, report))
    return redirect(report)


@allow(Role.ENGINEER)
@require_POST
@sensitive_post_parameters("password")
def approve(request: UserRequest, pk: int) -> HttpResponse:
    report = get_object_or_404(Report, pk=pk)
    form = ApprovalForm(report, request.POST)
    if form.is_valid():
        with errors_on(form):
            use_cases.approve_report(request.user, report, **form.cleaned_data)
            return redirect(report)
    report.refresh_from_db()
    is_as_read = request.POST.get("content_sha256") == report.content_sha256 and not what_changed(report)
    if (
        report.status == ReportStatus.IN_REVIEW
        and is_as_read
        and not (report.is_being_sealed or NumberHold.objects.exists())
    ):
        return show_report(request, report, form)
    messages.error(request, " ".join(map(str, form.non_field_errors())) or "The report has changed. Read it again.")
    return redirect(report)


@allow(Role.TECHNICIAN)
def edit(request: UserRequest, pk: int) -> HttpResponse:
    intro = "To correct a serial number, a date or the maker, edit the sample or its type, and submit the report."
    return _ask(request, pk, TextsForm, use_cases.edit_report, "Customer and remarks", intro, "Save")


@allow(Role.ENGINEER)
def send_back(request: UserRequest, pk: int) -> HttpResponse:
    intro = "The report becomes a draft again. Your comments show beside it, and are not printed."
    return _ask(request, pk, ReturnForm, use_cases.return_report, "Return the report", intro, "Return")


@allow(Role.TECHNICIAN)
def revise(request: UserRequest, pk: int) -> HttpResponse:
    intro = (
        "The revision is reviewed like any report, and supersedes this one once it is issued. The reason is printed. "
        "It takes the samples' serial numbers, dates and maker as they are on record now, and prints the old ones too."
    )
    return _ask(request, pk, ReasonForm, use_cases.revise_report, "Revise the report", intro, "Draft the revision")


@allow(Role.ENGINEER)
def withdraw(request: UserRequest, pk: int) -> HttpResponse:
    intro = "This cannot be undone. From now on the report's QR code shows that it is withdrawn."
    return _ask(request, pk, ReasonForm, use_cases.withdraw_report, "Withdraw the report", intro, "Withdraw")


@allow(Role.ADMINISTRATOR)
def numbers(request: UserRequest) -> HttpResponse:
    hold, back = NumberHold.objects.first(), reverse("reports:list")
    if hold is None:
        return redirect(back)
    form = NumbersForm(request.POST or None)
    if form.is_valid():
        with errors_on(form):
            use_cases.state_last_numbers(request.user, form.cleaned_data["references"])
            messages.success(request, "Reports can be approved again.")
            return redirect(back)
    intro = (
        f"This lab was restored from a backup of {when(hold.backup_made_at)}, and does not know the reports that were "
        f"issued after it. The last number that it knows is {last_known_number() or 'none'}."
    )
    context = {"form": form, "title": "Report numbers", "intro": intro, "submit": "Save", "cancel_url": back}
    return render(request, "core/form_page.html", context)


def _ask(
    request: UserRequest,
    pk: int,
    form_class: type[forms.Form],
    use_case: Callable[..., Report],
    title: str,
    intro: str,
    submit: str,
) -> HttpResponse:
    report = get_object_or_404(Report, pk=pk)
    data = request.POST if request.method == "POST" else None
    form = form_class(data, initial={"customer": report.customer, "remarks": report.remarks, "place": report.place})
    if form.is_valid():
        with errors_on(form):
            return redirect(use_case(request.user, report, **form.cleaned_data))
    context = {"form": form, "title": title, "intro": intro, "submit": submit, "cancel_url": report.get_absolute_url()}
    return render(request, "reports/form.html", {**context, "report": report})
