"""The form that leads from a recording to a verdict, and the wait for it."""

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import get_object_or_404, redirect, render

from labsys.accounts.requests import UserRequest
from labsys.core.roles import Role, allow
from labsys.recordings import analyses, verdicts
from labsys.recordings.forms import VerdictForm
from labsys.recordings.models import Recording
from procedures.errors import InputError


@allow(Role.TECHNICIAN)
def verdict_form(request: UserRequest, pk: int) -> HttpResponse:
    recording = get_object_or_404(Recording, pk=pk)
    if recording.series is None:
        return redirect(recording)
    stored = analyses.stored_for(recording.series)
    # Another test or battery type needs other fields, which the page fetches with what has been typed.
    sent = request.method == "POST" and not request.headers.get("HX-Request")
    form = VerdictForm(recording, stored.guesses if stored else {}, request.POST or request.GET, bound=sent)
    if sent and (battery_type := form.chosen_type()):
        user, serial = request.user, form.cleaned_data["serial"]
        try:
            run = verdicts.plan_run_for(user, recording, form.test.id, serial, battery_type, form.settings.values)
        except InputError as error:
            form.show_refusal(error.field, str(error))
        else:
            if request.POST.get("action") == "follow":
                messages.success(request, f"{recording} is now checked as {run}, which stays planned.")
                return redirect(recording)
            try:
                verdicts.ask_for_verdict(user, recording, **form.details)
            except InputError as error:  # type, sample and run exist by now
                messages.error(request, str(error))
            return redirect("recordings:waiting", pk)
    return render(request, "recordings/verdict.html", {"recording": recording, "form": form, **form.groups()})


@allow(Role.TECHNICIAN)
def waiting(request: UserRequest, pk: int) -> HttpResponse:
    recording = get_object_or_404(Recording, pk=pk)
    polled, run = request.headers.get("HX-Request"), recording.run
    if recording.verdict_asked_by_id:
        return (
            HttpResponse(status=204) if polled else render(request, "recordings/waiting.html", {"recording": recording})
        )
    address = (run or recording).get_absolute_url()
    if run and not run.has_ended and hasattr(run, "file_import"):
        messages.warning(
            request, "The run has not been evaluated yet. Look at the provisional verdict and the findings."
        )
        address = run.file_import.get_absolute_url()
    return HttpResponse(headers={"HX-Redirect": address}) if polled else redirect(address)
